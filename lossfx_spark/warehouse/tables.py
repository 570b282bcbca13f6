"""How a table is declared, and the tables that several stages share."""

from __future__ import annotations

from dataclasses import dataclass

FORMAT_VERSION = 2
"""Stored on every table. Raise it, with a migration, when older code could misread what newer code writes."""

ALL = "all"
"""In `bank`, `segment` or `window`: the row is about all of them together."""


@dataclass(frozen=True)
class Table:
    name: str
    about: str
    columns: tuple[tuple[str, str, str], ...]
    """Name, Spark SQL type and meaning."""
    open_ended: bool = False
    """Whether the user's own columns may follow the declared ones."""
    partition_by: str | None = None
    """The column by whose values part of the table can be replaced."""
    appends: bool = False
    """Whether rows that lie outside the partitions being replaced are added to theirs. Otherwise they are a mistake."""
    shared: bool = False
    """Several stages write it, each replacing only the rows that carry its name in `stage`."""

    @property
    def types(self) -> dict[str, str]:
        return {name: kind for name, kind, _ in self.columns}


_STAGE = ("stage", "string", "The stage that wrote the row.")
_FIT = (
    _STAGE,
    ("model", "string", "The model's name."),
    ("bank", "string", "The bank, or `all`."),
    ("window", "string", "The refit month as `YYYY-MM`, or `all` for a fit to the whole history."),
    ("horizon", "int", "How far ahead the model looks, in months (periods for a series). Null for a hazard."),
)

COEFFICIENTS = Table(
    "coefficients",
    "One row for each term of each linear model.",
    (
        *_FIT,
        ("term", "string", "A feature, one level or bin of it, or `intercept`."),
        ("estimate", "double", "In the feature's own units."),
        ("std_error", "double", "In the same units."),
    ),
    shared=True,
)
METRICS = Table(
    "metrics",
    "How well each model did.",
    (
        *_FIT,
        ("metric", "string", "Its name. `auc` is out of sample."),
        ("value", "double", "Its value."),
    ),
    shared=True,
)
MODELS = Table(
    "models",
    "Fitted models with their preprocessing, as data.",
    (*_FIT, ("body", "string", "The model as JSON.")),
    shared=True,
)
FORECASTS = Table(
    "forecasts",
    "Backtests and live forecasts of time series.",
    (
        _STAGE,
        ("series", "string", "What is forecast."),
        ("model", "string", "`combined` is the headline model, `no_change` the baseline."),
        ("origin", "date", "The last period of the series that the forecast could see."),
        ("period", "date", "The first month of the period forecast."),
        ("horizon", "int", "Periods from `origin` to `period`."),
        ("forecast", "double", "In the series' own units."),
        ("lower", "double", "Lower end of the interval."),
        ("upper", "double", "Upper end of the interval."),
        ("actual", "double", "What happened. Null until it is known."),
        ("extrapolating", "boolean", "Whether an input was outside the range the model was fitted on."),
    ),
    shared=True,
)
WARNINGS = Table(
    "warnings",
    "What a reader should know before trusting a result.",
    (
        _STAGE,
        ("subject", "string", "The source, segment or model concerned."),
        ("message", "string", "What was found, and what to do about it."),
    ),
    shared=True,
)
RUNS = Table(
    "runs",
    "One row for each stage of each run.",
    (
        ("run_id", "string", "The run. Ids sort by starting time."),
        ("stage", "string", "The stage."),
        ("status", "string", "`succeeded`, `skipped` (nothing had changed) or `failed`."),
        ("seconds", "double", "How long it took."),
        ("rows", "bigint", "Rows written."),
        ("sequence", "bigint", "The order of the rows in this table."),
        ("finished", "timestamp", "When the stage ended, in UTC."),
        ("code_version", "string", "The release, and a hash of the source that the stage uses."),
        ("config_version", "string", "A hash of the settings that the stage depends on."),
        ("config", "string", "The whole config as JSON, with secrets masked."),
        ("input_versions", "string", "JSON: the version of each table and file read."),
        ("output_versions", "string", "JSON: the Delta version of each table written."),
        (
            "fingerprint",
            "string",
            "A hash of the code, settings and inputs. While it holds, the stage is skipped.",
        ),
        ("snapshot", "string", "On the last row of a complete run, JSON: the Delta version of every table."),
        ("error", "string", "Why it failed."),
        ("engine", "string", "`spark` or `sail`. Null if the run had needed neither by then."),
        ("partitions", "string", "JSON: for each table that was written only in part, the partitions replaced."),
    ),
)
