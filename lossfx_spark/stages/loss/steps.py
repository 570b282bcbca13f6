"""Expected credit loss, from frames to frames: fit the model, project the book, add overlays, and backtest."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from lossfx_spark.config.loss import NO_FEATURES, Loss
from lossfx_spark.config.methods import HAZARD
from lossfx_spark.config.root import Config
from lossfx_spark.errors import LossfxError
from lossfx_spark.estimators.ecl.experience_sums import experience_of
from lossfx_spark.estimators.ecl.lgd.rules import WorkoutRules
from lossfx_spark.estimators.ecl.methods import Experience
from lossfx_spark.estimators.ecl.model import MEASURES, EclModel
from lossfx_spark.estimators.ecl.ranges import range_factors
from lossfx_spark.estimators.learners.curves import Curves
from lossfx_spark.estimators.learners.learner import Learner
from lossfx_spark.estimators.learners.model import Model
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
from lossfx_spark.stages.loss.backtest import backtest_metrics
from lossfx_spark.stages.loss.cautions import cautions
from lossfx_spark.stages.loss.checks import Survey, refuse_problems, refuse_running_total
from lossfx_spark.stages.loss.columns import BookTables, named_columns
from lossfx_spark.stages.loss.fitting import EclFit, Procedure, fit_ecl
from lossfx_spark.stages.loss.history import AccountSample, collect_history, draw_accounts
from lossfx_spark.stages.loss.inputs import loss_inputs
from lossfx_spark.stages.loss.origins import Backtester, origins
from lossfx_spark.stages.loss.overlays import apply_overlays
from lossfx_spark.stages.loss.past_forecast import PastForecast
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
    defaults: DefaultHistory | None = None
    """Those of the same frames, if they have been read already."""
    past_forecasts: Sequence[PastForecast] = ()
    """An earlier run's, from origins up to which the panel has not changed since."""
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
    past_forecasts: Sequence[PastForecast] = ()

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
    defaults = options.defaults or DefaultHistory.read(accounts, panel, tapes.rules, keep=options.keep)
    defaults.follow_to([survey.today])
    stored = {name: tapes.find(name) for _, name in named_columns(settings)}
    lgd_source = LgdSource(defaults, config, options.lgd_features, macro, stored)
    described = tapes.described([*_features(procedure, options), *_also_kept(options)])
    with step("Fitting the loss model"):
        sample = draw_accounts(described, survey.today, config, options.keep)
        history = collect_history(tapes, sample, survey.today)
        refuse_running_total(history, settings.revolving.payments)
        lgd = lgd_source.fit(survey.today)
        whole_experience = _whole_experience(tapes, sample)
        fit = fit_ecl(history, macro, lgd, whole_experience or experience_of(history), procedure)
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
    if not origins(settings, survey.today):
        return results
    if isinstance(hazard, Model):
        procedure = replace(procedure, score=Learner(hazard.kind, list(hazard.features), seed=procedure.seed))
    backtester = Backtester(
        tapes=tapes,
        features=_features(procedure, options),
        history=history,
        is_sampled=sample.strata is not None,
        whole_experience=whole_experience,
        lgd=lgd_source,
        procedure=procedure,
        config=config,
        keep=options.keep,
        warn=warn,
    )
    if forecasts := backtester.forecasts(options.past_forecasts):
        table = backtester.compare(forecasts, lgd, results.accounts.where(F.col("scenario") == model.headline))
        found |= {"loss_backtest": table, "metrics": backtest_metrics(table)}
    return replace(results, past_forecasts=forecasts)


def tapes_of(accounts: DataFrame, panel: DataFrame, config: Config, stored: Mapping[str, str]) -> BookTables:
    return BookTables(accounts, panel, config.loss or Loss(), WorkoutRules.of(config, source_names(config)), stored)


def overlay_attributes(tapes: BookTables, today: int) -> DataFrame:
    """For each account, the columns that an overlay's filter may name."""
    monthly = [column(name) for name in tapes.panel.columns if name not in tapes.accounts.columns]
    rows = tapes.panel.where(F.col("month") == month_date(today)).select(*ACCOUNT_KEY, *monthly)
    return tapes.accounts.join(rows, ACCOUNT_KEY, "left")


def _whole_experience(tapes: BookTables, sample: AccountSample) -> Experience | None:
    """Challengers read the accounts that the hazard model does. A simple method that is booked reads them all."""
    if sample.strata is None or all(each.method == HAZARD for each in tapes.settings.methods):
        return None
    return read_experience(tapes.accounts.withColumn("pool", tapes.pool), tapes.panel, int(sample.strata["rows"].sum()))


def _features(procedure: Procedure, options: LossOptions) -> list[str]:
    """Those that a fit reads."""
    names = list(options.lgd_features.of_accounts)
    names += [name for each in procedure.settings.methods for name in each.columns]
    names += procedure.score.features if procedure.score else ()
    return list(dict.fromkeys([*names, *(procedure.given.columns if procedure.given else ())]))


def _also_kept(options: LossOptions) -> list[str]:
    return [*options.also_keep, *(options.closed_model.features if options.closed_model else ())]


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
