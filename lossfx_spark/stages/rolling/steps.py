"""The rolling study: build the features, fit what has changed, test it, and score the open accounts."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd
from pyspark.sql import DataFrame

from lossfx_spark.features.book import Book
from lossfx_spark.months import month_date
from lossfx_spark.progress import log, step
from lossfx_spark.stages.rolling import spec
from lossfx_spark.stages.rolling.backtest import RollingBacktest
from lossfx_spark.stages.rolling.cautions import cautions
from lossfx_spark.stages.rolling.fits import FitKey, WindowFit
from lossfx_spark.stages.rolling.live import LiveScores, score_open_accounts
from lossfx_spark.stages.rolling.monthly_features import MonthlyFeatures
from lossfx_spark.stages.rolling.rankings import agreement, rank_attributes
from lossfx_spark.stages.rolling.result_rows import result_rows
from lossfx_spark.stages.rolling.snapshots import build_snapshots
from lossfx_spark.stages.rolling.study import RollingPlan, plan_study
from lossfx_spark.stages.rolling.training import WindowSize, WindowTrainer
from lossfx_spark.stages.rolling.windows import Refit, month_label
from lossfx_spark.warehouse.tables import COEFFICIENTS, METRICS, MODELS, Table
from lossfx_spark.workspace import Workspace

_FIT = ["model", "bank", "window", "horizon"]
WindowSizes = Mapping[tuple[Refit, int], WindowSize]


REUSED_TABLES = (spec.WINDOWS, MODELS, *spec.TEST_TABLES)
Tables = Mapping[Table, pd.DataFrame]


@dataclass(frozen=True)
class RollingOutput:
    """Everything that the study gives."""

    tables: Tables
    """The small tables."""
    live: LiveScores | None = None


def run_study(
    book: Book,
    workspace: Workspace,
    earlier: Tables | None = None,
    feature_rows: Callable[[MonthlyFeatures], DataFrame] = MonthlyFeatures.rows,
) -> RollingOutput:
    """Fit, test and score.

    `earlier` has the `REUSED_TABLES` of a study with the same settings, whose fits stand where their data do.
    `feature_rows` may take some of the rows from an earlier study too.
    """
    study = plan_study(book, workspace)
    stored = {table: pd.DataFrame(columns=list(table.types)) for table in REUSED_TABLES} | dict(earlier or {})
    planned, output = dict[FitKey, WindowFit](), RollingOutput({})
    if study.calendar.refits:
        with step(f"rolling: building {len(study.columns)} features"):
            monthly = MonthlyFeatures(book, study)
            snapshots = workspace.materialise(build_snapshots(monthly, feature_rows(monthly)))
        planned, output = _study(snapshots, study, stored, workspace)
    for subject, message in cautions(study, planned):
        workspace.warn(subject, message)
    return output


def _study(
    snapshots: DataFrame, study: RollingPlan, stored: Tables, workspace: Workspace
) -> tuple[dict[FitKey, WindowFit], RollingOutput]:
    training = WindowTrainer(workspace, study, snapshots)
    sizes = training.sizes()
    planned = _fit(training, sizes, stored)
    fits = {key: fit for key, fit in sorted(planned.items()) if fit.body}
    backtest = RollingBacktest(workspace, study, snapshots, fits)
    hashes = backtest.hashes({key: sizes[place].hash for place in sizes for key in _keys(study, *place)})
    tables = _test(backtest, hashes, stored)
    tested = set(tables[METRICS].reindex(columns=_FIT).itertuples(index=False, name=None))
    rankings = rank_attributes(fits)
    tables |= {
        spec.WINDOWS: _windows(study, sizes, planned, hashes, tested),
        MODELS: pd.DataFrame([key.columns | {"body": fit.body} for key, fit in fits.items()]),
        COEFFICIENTS: _stacked([fit.model.coefficients().assign(**key.columns) for key, fit in fits.items()]),
        spec.RANKINGS: rankings,
        spec.AGREEMENT: agreement(rankings),
    }
    with step("rolling: scoring the open accounts"):
        live = score_open_accounts(study, snapshots, fits, workspace)
    if live:
        tables[spec.SCORE_SUMMARY] = live.summary
    return planned, RollingOutput(tables, live)


def _keys(study: RollingPlan, refit: Refit, horizon: int) -> list[FitKey]:
    return [FitKey(model, refit.bank, refit.month, horizon) for model in study.learners]


def _fit(training: WindowTrainer, sizes: WindowSizes, earlier: Tables) -> dict[FitKey, WindowFit]:
    """Every planned fit. A stored one is kept if its training data, labels and weights hash as they did."""
    study = training.study
    planned = dict[FitKey, WindowFit]()
    wanted = dict[Refit, list[int]]()
    before = earlier[spec.WINDOWS].merge(earlier[MODELS], "left", _FIT)
    stored: dict[tuple, WindowFit] = {
        (row.model, row.bank, row.window, row.horizon, row.training_hash): (
            WindowFit(reason=row.reason) if row.status == "skipped" else WindowFit(row.body)
        )
        for row in before.itertuples()
    }
    for (refit, horizon), found in sizes.items():
        keys = _keys(study, refit, horizon)
        kept = [stored.get((*key.columns.values(), found.hash)) for key in keys]
        if reason := _reason_to_skip(found, study.settings.min_defaults):
            planned |= dict.fromkeys(keys, WindowFit(reason=reason))
        elif all(kept):
            planned |= dict(zip(keys, filter(None, kept), strict=True))
        else:
            wanted.setdefault(refit, []).append(horizon)
    if unchanged := sum(fit.body is not None for fit in planned.values()):
        log.info("rolling: keeping %d models whose training data have not changed", unchanged)
    return planned | training.fit(wanted, sizes)


def _reason_to_skip(sizes: WindowSize, least: int) -> str | None:
    if sizes.defaults < least:
        return f"Too few defaults: the training window has {sizes.defaults}, and `min_defaults` is {least}."
    if not sizes.validation_defaults:
        return "Too few defaults: none fell among the validation accounts, so no threshold can be chosen."
    return None


def _test(backtest: RollingBacktest, hashes: Mapping[int, str], earlier: Tables) -> dict[Table, pd.DataFrame]:
    """The test tables. The rows of months whose hash holds are kept."""
    before = set(earlier[spec.WINDOWS][["window", "test_hash"]].itertuples(index=False, name=None))
    kept = {month_label(month) for month, hashed in hashes.items() if (month_label(month), hashed) in before}
    parts = {}
    for table in spec.TEST_TABLES:
        rows = earlier[table]
        parts[table] = [rows[rows["window"].isin(kept)].drop(columns="stage", errors="ignore")]
    for trial, tally in backtest.run([month for month in hashes if month_label(month) not in kept]):
        for table, rows in result_rows(trial, tally, backtest.fits[trial.key], backtest.study.settings):
            parts[table].append(rows)
    return {table: _stacked(found) for table, found in parts.items()}


def _stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    parts = [part for part in parts if len(part)]
    return pd.concat(parts, ignore_index=True).sort_values(_FIT, kind="stable") if parts else pd.DataFrame()


def _windows(
    study: RollingPlan,
    sizes: WindowSizes,
    planned: Mapping[FitKey, WindowFit],
    hashes: Mapping[int, str],
    tested: set[tuple],
) -> pd.DataFrame:
    rows = []
    for (refit, horizon), found in sizes.items():
        months = study.calendar.snapshots(refit, horizon)
        untested = f"Its test outcomes are not known until {month_label(refit.month + horizon)}."
        if study.calendar.is_closed(refit.bank, refit.month, horizon):
            untested = "No account that was open in its month has a known outcome."
        for key in _keys(study, refit, horizon):
            fit = planned[key]
            status = "tested" if tuple(key.columns.values()) in tested else "fitted" if fit.body else "skipped"
            rows.append(
                key.columns
                | {
                    "status": status,
                    "reason": untested if status == "fitted" else fit.reason,
                    "training_from": month_date(months[0]),
                    "training_to": month_date(months[-1]),
                    "rows": found.rows,
                    "defaults": found.defaults,
                    "converged": fit.model.converged if fit.body else None,
                    "threshold": fit.threshold if fit.body else None,
                    "training_hash": found.hash,
                    "test_hash": hashes.get(refit.month),
                }
            )
    return pd.DataFrame(rows)
