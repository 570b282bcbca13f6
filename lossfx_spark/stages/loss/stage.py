"""The `loss` stage: read what `steps.expected_credit_loss` needs, and write what it gives."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from lossfx_spark.config.vintage import DELTA_APR
from lossfx_spark.errors import LossfxError
from lossfx_spark.estimators.ecl.model import EclModel
from lossfx_spark.estimators.learners.curves import Curves
from lossfx_spark.features.book import Book
from lossfx_spark.features.cells import Segments, find_segments
from lossfx_spark.features.offset import Offset
from lossfx_spark.features.scenario_choice import read_scenarios
from lossfx_spark.months import month_date, month_number
from lossfx_spark.progress import step
from lossfx_spark.stage import Context
from lossfx_spark.stages.loss import past_forecast, spec
from lossfx_spark.stages.loss.changes import LastRun, explain_changes
from lossfx_spark.stages.loss.checks import Survey
from lossfx_spark.stages.loss.from_book import book_options, book_tapes, refuse_unusable_settings, score_learner
from lossfx_spark.stages.loss.overlay_spec import closed_model
from lossfx_spark.stages.loss.steps import expected_credit_loss
from lossfx_spark.warehouse.tables import ALL


def check(context: Context) -> None:
    refuse_unusable_settings(Book(context), context.config)


def run(context: Context) -> None:
    book, workspace = Book(context), context.workspace
    tapes, macro = book_tapes(book, context.config), read_scenarios(context)
    settings, today = tapes.settings, Survey.of(tapes.accounts, tapes.panel).today
    last_run = _last_run(context, today)
    body = closed_model(context.closes, settings, month_date(today), context.warn)
    closed = EclModel.from_json(body) if body else None
    fixed = {*tapes.accounts.columns, DELTA_APR}
    for name in closed.features if closed else ():
        if tapes.find(name) not in fixed and name not in settings.behaviour:
            raise LossfxError(f"loss.closed_model needs the column {name!r}. Supply it, or remove the key.")
    options = replace(
        book_options(book, tapes, workspace),
        given=_given_offset(context),
        closed_model=closed,
        past_forecasts=_past_forecasts(context),
        also_keep=tuple(name for name in (last_run.model.features if last_run else ()) if tapes.find(name) in fixed),
    )
    results = expected_credit_loss(
        tapes.accounts, tapes.panel, score_learner(book, workspace), macro, settings, options
    )
    inputs = context.write(spec.INPUTS, results.inputs)
    accounts = context.write(spec.ACCOUNT_LOSSES, results.accounts)
    for table in spec.LOSS.writes:
        if table.name in results.tables:
            context.write_pandas(table, results.tables[table.name])
    context.write_pandas(spec.PAST_FORECASTS, past_forecast.to_rows(results.past_forecasts))
    if last_run:
        with step("Explaining the change since the last run"):
            changes = explain_changes(last_run, results.model, inputs, accounts, macro, settings, today, context.warn)
        context.write_pandas(spec.CHANGES, changes)


def _given_offset(context: Context) -> Curves | None:
    if not spec.has_given_offset(context.config):
        return None
    effects = context.read_pandas("vintage_apc")
    return Offset(
        effects, Segments() if set(effects["segment"]) == {ALL} else find_segments(Book(context), context.workspace)
    ).curves


def _past_forecasts(context: Context) -> list[past_forecast.PastForecast]:
    """The stored ones whose origins come before every month of the panel that has changed."""
    rewritten = context.rewritten.get("panel")
    stored = None if rewritten is None else context.previous_pandas(spec.PAST_FORECASTS)
    if stored is None:
        return []
    return past_forecast.from_rows(stored[stored["origin"] < pd.Timestamp(min(rewritten))] if rewritten else stored)


def _last_run(context: Context, today: int) -> LastRun | None:
    """None if there was none, or if it saw later months than this run may."""
    saved, accounts = context.previous_pandas(spec.BASIS), context.previous(spec.ACCOUNT_LOSSES)
    if saved is None or saved.empty or accounts is None or month_number(saved["month"].iloc[0]) > today:
        return None
    return LastRun(month_number(saved["month"].iloc[0]), EclModel.from_json(saved["body"].iloc[0]), accounts)
