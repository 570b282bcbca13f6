"""Expected credit loss, from frames to frames: fit the model, project the book, add overlays, and backtest."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from lossfx_spark.config.loss import NO_FEATURES, Loss
from lossfx_spark.config.methods import HAZARD
from lossfx_spark.config.root import Config
from lossfx_spark.distributed.batches import Narrow
from lossfx_spark.errors import LossfxError
from lossfx_spark.estimators.ecl.history import LoanHistory
from lossfx_spark.estimators.ecl.inputs import PERFORMING
from lossfx_spark.estimators.ecl.lgd.fitting import LgdFit
from lossfx_spark.estimators.ecl.lgd.rules import WorkoutRules
from lossfx_spark.estimators.ecl.methods import Experience, NoExperience
from lossfx_spark.estimators.ecl.model import MEASURES, EclModel
from lossfx_spark.estimators.ecl.ranges import range_factors
from lossfx_spark.estimators.learners.curves import Curves
from lossfx_spark.estimators.learners.learner import Learner
from lossfx_spark.estimators.learners.model import Model
from lossfx_spark.estimators.learners.outcomes import InsufficientDataError
from lossfx_spark.features.experience import read_experience
from lossfx_spark.features.lgd_source import LgdSource
from lossfx_spark.features.macro_paths import Macro
from lossfx_spark.features.scenario_choice import Warn, choose_scenarios, lacking_series, warn_of_idle_scenarios
from lossfx_spark.features.selection import Features
from lossfx_spark.features.workouts import DefaultHistory
from lossfx_spark.ingest.feeds import source_names
from lossfx_spark.months import month_date
from lossfx_spark.progress import log, step
from lossfx_spark.spark.expressions import ACCOUNT_KEY, column
from lossfx_spark.stages.loss import tables
from lossfx_spark.stages.loss.backtest import Hindsight, backtest, backtest_metrics, origins
from lossfx_spark.stages.loss.cautions import cautions
from lossfx_spark.stages.loss.checks import Survey, refuse_problems, refuse_running_total
from lossfx_spark.stages.loss.columns import BookTables, named_columns
from lossfx_spark.stages.loss.fitting import EclFit, Procedure, fit_ecl
from lossfx_spark.stages.loss.history import BYTES_PER_ROW, AccountSample, collect_history, draw_accounts
from lossfx_spark.stages.loss.inputs import after_default, loss_inputs
from lossfx_spark.stages.loss.overlays import apply_overlays
from lossfx_spark.stages.loss.pool_methods import side_by_side
from lossfx_spark.stages.loss.projecting import SUMS, add_up, project, sample_inputs


@dataclass(frozen=True)
class LossOptions:
    """What a run knows besides the frames. The defaults suit frames that came from elsewhere."""

    config: Config = field(default_factory=lambda: Config(warehouse="."))
    """For its `default`, `recovery`, `sources`, `seed` and memory budget."""
    stored: Mapping[str, str] = field(default_factory=dict)
    """The column that holds a name, where the two differ."""
    lgd_features: Features = field(default_factory=lambda: Features((), ()))
    given: Curves | None = None
    closed_model: EclModel | None = None
    """To book with, in place of the fit."""
    also_keep: tuple[str, ...] = ()
    """More features for `inputs`, so that earlier models can be run on it."""
    keep: Callable[[DataFrame], DataFrame] = lambda frame: frame
    """Computes a frame once."""
    warn: Warn = lambda subject, message: log.warning("%s: %s", subject, message)


@dataclass(frozen=True)
class LossResults:
    model: EclModel
    today: int
    inputs: DataFrame
    accounts: DataFrame
    """The rows of `account_losses`."""
    tables: dict[str, pd.DataFrame]
    """The other tables, by name."""

    @property
    def totals(self) -> pd.DataFrame:
        return self.tables["loss_totals"]


def expected_credit_loss(
    accounts: DataFrame,
    panel: DataFrame,
    hazard: Learner | Model | None = None,
    macro: Macro | None = None,
    settings: Loss | None = None,
    options: LossOptions | None = None,
) -> LossResults:
    """`accounts` and `panel` are like those tables. `hazard` scores accounts by what was known at origination.

    A learner is fitted here. A fitted model is used as it is, and only its kind and features reach the backtests.
    """
    macro, settings, options = macro or Macro(), settings or Loss(), options or LossOptions()
    config, warn = options.config.model_copy(update={"loss": settings}), options.warn
    tapes, survey = tapes_of(accounts, panel, config, options.stored), Survey.of(accounts, panel)
    refuse_problems(tapes, survey, macro)
    procedure = Procedure(settings, hazard, options.given, config.default.days_past_due, config.seed)
    defaults = DefaultHistory.read(accounts, panel, tapes.rules, keep=options.keep)
    defaults.follow_to([*origins(settings, survey.today), survey.today])
    stored = {name: tapes.find(name) for _, name in named_columns(settings)}
    lgd_source = LgdSource(defaults, config, options.lgd_features, macro, stored)
    described = tapes.described(_features(procedure, options))
    with step("Fitting the loss model"):
        max_rows = config.memory_budget_bytes // BYTES_PER_ROW
        sample = draw_accounts(described, max_rows, config.seed, options.keep)
        history = collect_history(tapes, sample, survey.today)
        refuse_running_total(history, settings.revolving.payments)
        lgd = lgd_source.fit(survey.today)
        experience = _experience(tapes, sample, options.keep)
        fit = fit_ecl(history, macro, lgd, experience, procedure)
    for subject, message in cautions(survey, history, fit, procedure, accounts.columns):
        warn(subject, message)
    model, refit = _with_scenarios(fit, options.closed_model, warn)
    inputs = options.keep(loss_inputs(tapes, described, defaults, survey.today, survey.stalest or survey.today))
    with step(f"Projecting {survey.open:,} open accounts"):
        results = _project(tapes, inputs, model, fit, survey.today, options)
    score = fit.pd.book.score if fit.pd else None
    found = results.tables
    found["loss_basis"] = tables.basis_table(model, refit, f"{score.kind}_apc" if score else NO_FEATURES, survey)
    found["coefficients"] = tables.coefficient_table(model, None if refit else fit.pd)
    found["loss_environment"] = tables.environment_table(model, survey.today)
    if origins(settings, survey.today):
        found |= _backtests(_hindsight(results, history, lgd, experience), macro, lgd_source, procedure, warn)
    return results


def tapes_of(accounts: DataFrame, panel: DataFrame, config: Config, stored: Mapping[str, str]) -> BookTables:
    return BookTables(accounts, panel, config.loss or Loss(), WorkoutRules.of(config, source_names(config)), stored)


def overlay_attributes(tapes: BookTables, today: int) -> DataFrame:
    """For each account, the columns that an overlay's filter may name."""
    monthly = [column(name) for name in tapes.panel.columns if name not in tapes.accounts.columns]
    rows = tapes.panel.where(F.col("month") == month_date(today)).select(*ACCOUNT_KEY, *monthly)
    return tapes.accounts.join(rows, ACCOUNT_KEY, "left")


def _experience(tapes: BookTables, sample: AccountSample, keep: Callable[[DataFrame], DataFrame]) -> Experience:
    """Challengers read the accounts that the hazard model does. A simple method that is booked reads them all."""
    if sample.strata is None or any(each.method != HAZARD for each in tapes.settings.methods):
        return read_experience(tapes.accounts.withColumn("pool", tapes.pool), tapes.panel, keep)
    rows = tapes.panel.join(sample.accounts.select(*ACCOUNT_KEY), ACCOUNT_KEY, "left_semi")
    return read_experience(sample.accounts, rows, keep, F.col("weight"))


def _features(procedure: Procedure, options: LossOptions) -> list[str]:
    names = [*options.lgd_features.of_accounts, *options.also_keep]
    names += [name for each in procedure.settings.methods for name in each.columns]
    for source in (procedure.score, options.closed_model):
        names += source.features if source else ()
    return list(dict.fromkeys([*names, *(procedure.given.columns if procedure.given else ())]))


def _with_scenarios(fit: EclFit, closed: EclModel | None, warn: Warn) -> tuple[EclModel, EclModel | None]:
    """The model to book with and, if that is a closed month's, the fresh fit."""
    economy = fit.economy
    weights = choose_scenarios(economy.macro, economy.today, economy.settings, warn)
    if closed and (lacking := lacking_series(economy.macro, closed)):
        raise LossfxError(f"loss.closed_model needs the macro series {lacking[0]!r}. Load it, or remove the key.")
    model = economy.given_to(closed or fit.model, weights)
    series = (*model.macro_features, model.price_index, model.market_rate)
    warn_of_idle_scenarios(economy.macro, weights, filter(None, series), warn)
    return model, economy.given_to(fit.model, weights) if closed else None


def _project(
    tapes: BookTables, inputs: DataFrame, model: EclModel, fit: EclFit, today: int, options: LossOptions
) -> LossResults:
    projected, month = project(inputs, model, options.keep), month_date(today)
    attributes = overlay_attributes(tapes, today)
    overlaid = apply_overlays(
        projected.accounts, attributes, tapes.settings, month=month, headline=model.headline, warn=options.warn
    )
    accounts = options.keep(overlaid.accounts) if len(overlaid.table) else overlaid.accounts
    by_status = add_up(accounts, "credit_status", "ifrs9_stage", "stage_reason")
    totals = by_status.groupby("scenario")[SUMS].sum()
    totals = totals.reindex(list(dict.fromkeys([*model.weights, model.headline])), fill_value=0)
    factors, found = pd.DataFrame(1.0, totals.index, MEASURES), {}
    if len(by_status):
        sizes = by_status[by_status["scenario"] == model.headline].groupby("pool")["accounts"].sum()
        sample = sample_inputs(inputs, sizes, options.config.seed)
        fitted = fit.economy.given_to(fit.model, model.weights) if options.closed_model else model
        factors = range_factors(fitted, fit.pd, sample, options.config.seed)
        others = {name: fit.economy.given_to(each, model.weights) for name, each in fit.others.items()}
        found["pool_losses"] = side_by_side(model, others, by_status, sample)
    totals = tables.with_ranges(totals, factors).assign(month=month, weight=pd.Series(model.weights))
    found |= {
        "losses": projected.by_month,
        "status_losses": by_status,
        "vintage_losses": add_up(accounts, "vintage", "ifrs9_stage"),
        "state_losses": add_up(accounts, "state"),
        "loss_totals": totals.rename_axis("scenario").reset_index(),
        "overlays": overlaid.table,
    }
    return LossResults(model, today, inputs, accounts, found)


def _hindsight(results: LossResults, history: LoanHistory, lgd: LgdFit, experience: Experience) -> Hindsight:
    rows = results.accounts.where(
        (F.col("scenario") == results.model.headline) & (F.col("credit_status") != PERFORMING)
    )
    return Hindsight(history, lgd, experience, _collected(rows.select(*ACCOUNT_KEY, "net_loss")))


def _backtests(
    hindsight: Hindsight, macro: Macro, lgd: LgdSource, procedure: Procedure, warn: Warn
) -> dict[str, pd.DataFrame]:
    if isinstance(score := procedure.score, Model):
        procedure = replace(procedure, score=Learner(score.kind, list(score.features), seed=procedure.seed))
    settings, found = procedure.settings, []
    for origin in origins(settings, hindsight.history.today):
        label = f"{month_date(origin):%Y-%m}"
        try:
            with step(f"Backtesting losses from {label}"):
                troubled = _collected(after_default(lgd.history, origin))
                found.append(backtest(origin, hindsight, macro, lgd.fit(origin), troubled, procedure))
        except (InsufficientDataError, NoExperience) as error:
            if settings.backtest is not None:
                warn("backtest", f"There is none from {label}. {error.problems[0].partition('. ')[0]}.")
    if not found:
        warn("backtest", "There is none: the history was too thin at every origin. See loss.backtest.")
        return {}
    table = pd.concat(found, ignore_index=True)
    return {"loss_backtest": table, "metrics": backtest_metrics(table)}


def _collected(rows: DataFrame) -> pd.DataFrame:
    found = Narrow.of(rows, rows.columns).collect()
    return found.astype(dict.fromkeys(found.select_dtypes("category"), object))
