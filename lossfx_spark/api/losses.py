"""What to reserve: the expected credit loss of a whole book."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from lossfx_spark.api.calls import TablesInMemory, configured, require_whole, working
from lossfx_spark.api.hazards import BookHazard
from lossfx_spark.api.macro import with_economy
from lossfx_spark.api.tables import ResultTables
from lossfx_spark.config.loss import Loss
from lossfx_spark.display import line_chart
from lossfx_spark.errors import LossfxError
from lossfx_spark.estimators.learners.learner import Learner
from lossfx_spark.estimators.learners.model import Model
from lossfx_spark.features.book import Book
from lossfx_spark.stages.loss import spec, steps
from lossfx_spark.stages.loss.from_book import book_options, book_tapes, refuse_unusable_settings, score_learner

if TYPE_CHECKING:
    from plotly.graph_objects import Figure
    from pyspark.sql import DataFrame

    from lossfx_spark.api.macro import MacroInput

_SHOWN = ["scenario", "weight", "accounts", "balance", "net_loss", "allowance", "overlay", "booked_allowance"]


@dataclass(frozen=True, eq=False, repr=False)
class ExpectedCreditLoss(ResultTables):
    """The results of `expected_credit_loss`. It also maps the names of the `loss` stage's tables to pandas frames.

    Example:
        ```python
        ecl.totals
        ecl["vintage_losses"]
        ```
    """

    def __repr__(self) -> str:
        headline = self.totals.iloc[-1]
        return f"ExpectedCreditLoss({headline['month']:%Y-%m}: {headline['booked_allowance']:,.0f})"

    @property
    def totals(self) -> pd.DataFrame:
        """The `loss_totals` table: one row for each scenario and, if there are several, one for their weighted sum."""
        return self[spec.TOTALS.name]

    @property
    def accounts(self) -> DataFrame:
        """The `account_losses` table as a Spark frame: every account on the books, in each scenario."""
        return self._tables.read(spec.ACCOUNT_LOSSES.name)

    def summary(self) -> pd.DataFrame:
        """The allowance in each scenario, and its coverage: the booked allowance as a share of the balance."""
        totals = self.totals[_SHOWN]
        return totals.assign(coverage=totals["booked_allowance"] / totals["balance"])

    def plot(self) -> Figure:
        """The net loss expected from the defaults up to each future month, in each scenario."""
        monthly = self[spec.LOSSES.name].groupby(["scenario", "month"])["net_loss"].sum()
        to_date = monthly.groupby("scenario").cumsum().reset_index(name="net loss to date")
        return line_chart(to_date, "month", "net loss to date", "Expected net loss", color="scenario")


def expected_credit_loss(
    book: Book,
    hazard: Model | None = None,
    *,
    macro: MacroInput | None = None,
    recovery: Mapping[str, Any] | None = None,
    **settings: Any,
) -> ExpectedCreditLoss:
    """The expected credit loss (ECL) and the allowance, for every balance on the books in the tape's last month.

    Args:
        book: From `build_panel`.
        hazard: Scores each account by what was known when it was opened. One that `fit_hazard` fitted to this book
            gives its kind, features and settings, and is fitted again inside the loss model, as in a run. Any other
            model's scores are used as they are. Default: no score.
        macro: As for `join_macro`. It holds the history and the scenarios.
        recovery: Keys of the config's `recovery` section, for the loss given default (LGD).
        **settings: Keys of the config's `loss` section, such as `standard`, `scenarios`, `collateral` or `loss_rate`.

    Example:
        ```python
        ecl = fx.expected_credit_loss(book, hazard, macro=macro, standard="cecl", loss_rate=0.45, backtest=[])
        ecl.summary()
        ```
    """
    require_whole(book, "Pass the whole book.")
    book = with_economy(book, macro)
    config = configured(book, "loss", settings, recovery=dict(recovery or {}))
    assert config.loss is not None
    _refuse_what_needs_a_run(config.loss, hazard)
    own = hazard if isinstance(hazard, BookHazard) and hazard.is_of(book) else None
    if own:
        config = config.model_copy(update={"vintage": own.models.study.settings})
    warnings: list[str] = []
    with working(config, warnings) as workspace:
        refuse_unusable_settings(book, config)
        tapes = book_tapes(book, config)
        options = book_options(book, tapes, workspace)
        score: Learner | Model | None = hazard
        if own:
            score = score_learner(book.with_macro(own.models.book.macro), workspace)
            options = replace(options, given=own.curves if own.models.study.settings.offset else None)
        results = steps.expected_credit_loss(tapes.accounts, tapes.panel, score, book.macro, tapes.settings, options)
    tables = {table: results.tables.get(table.name) for table in spec.LOSS.writes if table != spec.PAST_FORECASTS}
    tables |= {spec.ACCOUNT_LOSSES: results.accounts, spec.INPUTS: results.inputs}
    return ExpectedCreditLoss(TablesInMemory(config, book.accounts.sparkSession, tables), tuple(warnings))


def _refuse_what_needs_a_run(settings: Loss, hazard: Any) -> None:
    if hazard is not None and not isinstance(hazard, Model):
        raise LossfxError(f"`hazard` is a {type(hazard).__name__}. Pass what `fit_hazard` gave, or leave it out.")
    if hazard is not None and hazard.curves is None:
        raise LossfxError("`hazard` predicts default within a fixed horizon, not month by month. Use `fit_hazard`.")
    if settings.model:
        raise LossfxError("`model` names one of a run's hazards. Here, pass the hazard itself.")
    if settings.closed_model or settings.forecast_tables:
        raise LossfxError("`closed_model` and a scenario's `forecasts` need a warehouse. Use `run`.")
