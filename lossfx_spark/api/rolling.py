"""Which accounts will go bad: behavioural models, refitted and tested through time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from lossfx_spark.api.calls import TablesInMemory, configured, require_whole, working
from lossfx_spark.api.macro import with_economy
from lossfx_spark.api.tables import ResultTables
from lossfx_spark.display import line_chart
from lossfx_spark.estimators.learners.model import Model, saved_model
from lossfx_spark.features.book import Book
from lossfx_spark.stages.rolling.spec import FEATURE_ROWS, ROLLING, SCORES, WATCH_LIST
from lossfx_spark.stages.rolling.steps import run_study

if TYPE_CHECKING:
    from plotly.graph_objects import Figure
    from pyspark.sql import DataFrame

    from lossfx_spark.api.macro import MacroInput


@dataclass(frozen=True, eq=False, repr=False)
class RollingStudy(ResultTables):
    """The results of `rolling_study`: a mapping from the names of the `rolling` stage's tables to pandas frames.

    Example:
        ```python
        study["watch_list"]
        study.model("xgboost", bank=book.summary()["bank"][0])
        ```
    """

    def __repr__(self) -> str:
        return f"RollingStudy({len(self['models'])} models)"

    @property
    def metrics(self) -> pd.DataFrame:
        """Each model's out-of-time metrics, by bank, refit month and horizon."""
        return self["metrics"]

    @property
    def scores(self) -> DataFrame:
        """A Spark frame with each open account's probability of default, from the latest models."""
        return self._tables.read(SCORES.name)

    def model(
        self, name: str, *, bank: str | None = None, window: str | None = None, horizon: int | None = None
    ) -> Model:
        """One of the fitted models. Of several refit months (windows), the latest."""
        return saved_model(self["models"].assign(stage=ROLLING.name), name, bank=bank, window=window, horizon=horizon)

    def summary(self) -> pd.DataFrame:
        """For each model and horizon, the number of out-of-time tests and their mean, least and greatest AUC."""
        aucs = self.metrics.query("metric == 'auc'").groupby(["horizon", "model"])["value"]
        return aucs.agg(tests="count", auc="mean", least_auc="min", greatest_auc="max").reset_index()

    def plot(self) -> Figure:
        """Each model's AUC by refit month, averaged over banks."""
        aucs = self.metrics.query("metric == 'auc'").groupby(["horizon", "model", "window"])["value"].mean()
        options = {"color": "model", "facet_col": "horizon", "markers": True}
        return line_chart(aucs.reset_index(name="AUC"), "window", "AUC", "Out-of-time AUC", **options)


def rolling_study(book: Book, *, macro: MacroInput | None = None, **settings: Any) -> RollingStudy:
    """Fit behavioural models for each bank at each refit month, test them out of time, and score the open accounts.

    Args:
        book: From `build_panel`.
        macro: As for `join_macro`. Its regional series then join the default features.
        **settings: Keys of the config's `rolling` section, such as `models`, `horizons` or `sample`.

    Example:
        ```python
        study = fx.rolling_study(book, models=["logit"], horizons=[12], refit_months=24, min_defaults=10)
        study.summary()
        ```
    """
    require_whole(book, "Pass the whole book, with `sample={'accounts': N}` to train on a sample.")
    config, warnings = configured(book, "rolling", settings), list[str]()
    with working(config, warnings) as workspace:
        output = run_study(with_economy(book, macro), workspace)
    tables: dict[Any, Any] = {table: output.tables.get(table) for table in ROLLING.writes if table != FEATURE_ROWS}
    if output.live:
        tables |= {SCORES: output.live.scores, WATCH_LIST: output.live.watch_list}
    return RollingStudy(TablesInMemory(config, book.accounts.sparkSession, tables), tuple(warnings))
