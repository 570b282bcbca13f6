"""Set each account beside its last close, and write the tables that follow from that."""

from __future__ import annotations

from datetime import date
from itertools import pairwise

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from lossfx_spark.config.loss import Loss
from lossfx_spark.config.sources import feature_name
from lossfx_spark.distributed.tallies import summed
from lossfx_spark.estimators.ecl.inputs import feature_column
from lossfx_spark.estimators.ecl.lgd.rules import WorkoutRules
from lossfx_spark.estimators.ecl.model import EclModel
from lossfx_spark.estimators.ecl.timing import is_timed
from lossfx_spark.features.book import Book
from lossfx_spark.features.lgd_source import default_history
from lossfx_spark.features.pools import pool_of
from lossfx_spark.features.scenario_choice import lacking_series, read_scenarios
from lossfx_spark.features.scenario_paths import under
from lossfx_spark.ingest.feeds import source_names
from lossfx_spark.months import month_number
from lossfx_spark.progress import step
from lossfx_spark.spark.expressions import account_draw
from lossfx_spark.stage import Context
from lossfx_spark.stages.allowance import accounts, monitoring, movement, spec
from lossfx_spark.stages.allowance.repricing import repriced
from lossfx_spark.warehouse.booked import INPUTS, decode_inputs, headline_scenario
from lossfx_spark.warehouse.closes import Close, Closes, is_closed_figure
from lossfx_spark.warehouse.schema import to_arrow, to_pandas

_DRIFT_SAMPLE = 50_000


def run(context: Context) -> None:
    closes, totals = context.closes, context.read_pandas("loss_totals")
    month = totals["month"].iloc[0].date()
    close = closes.before(month)
    parts = _this_run(context, headline_scenario(totals), close, month)
    if close:
        model = EclModel.from_json(closes.table(close, "loss_basis")["body"].iloc[0])
        parts += [accounts.at_close(closes.accounts(close)), *_repriced(context, closes.accounts(close), model, month)]
    with step(f"Rolling forward from the close of {close.month:%Y-%m}" if close else "Adding up the allowance"):
        classified = accounts.classified(parts, _on_tape(context), month)
        cells = summed(classified, movement.KEYS, [*movement.SUMS, *accounts.OUTCOMES])
    summary = movement.summary(cells)
    cents = movement.in_cents(cells, summary, closes.table(close, spec.SUMMARY.name) if close else None)
    by_year = movement.vintage_disclosure(cents).assign(month=month)
    context.write_pandas(spec.SUMMARY, summary.assign(month=month))
    context.write_pandas(spec.DISCLOSURE, by_year if close else by_year.assign(write_offs=None, recoveries=None))
    _warn_if_unlike_close(context, closes.standing.get(month), summary)
    open_period = None
    if close:
        period = {"since": pd.Timestamp(close.month), "month": pd.Timestamp(month)}
        bridge = movement.bridge(cents).assign(**period)
        open_period = movement.rollforward(bridge)
        context.write_pandas(spec.BRIDGE, bridge)
        context.write_pandas(spec.TRANSFERS, movement.transfers(cents).assign(**period))
        _warn_of_restated_flows(context, close, closes.table(close, spec.DISCLOSURE.name), by_year)
        _monitor(context, closes, close, model, cells, month, int(summary["accounts"].sum()))
    _write_rollforward(context, closes, month, open_period)


def _settings(context: Context) -> Loss:
    assert context.config.loss is not None
    return context.config.loss


def _on_tape(context: Context) -> DataFrame:
    features = context.read_pandas("features")
    by_name = dict(zip(features["name"], features["stored_as"], strict=True))
    ours = {name: feature_name(name, context.config.sources) for name in _settings(context).pools}
    stored = {name: by_name.get(feature, feature) for name, feature in ours.items()} | by_name
    return accounts.on_tape(context.read("accounts"), pool_of(_settings(context), stored))


def _this_run(context: Context, headline: str, close: Close | None, month: date) -> list[DataFrame]:
    rules = WorkoutRules.of(context.config, source_names(context.config))
    history = default_history(Book(context), context.workspace, rules)
    return [
        accounts.today(context.read("account_losses").where(F.col("scenario") == headline)),
        accounts.last_ending(history.episodes(month_number(month))),
        accounts.cash_flows(history.flows(month_number(month)), close.month if close else None, month),
    ]


def _repriced(context: Context, closed: DataFrame, model: EclModel, month: date) -> list[DataFrame]:
    """Nothing, if today's accounts lack what the closed model needs."""
    inputs, macro = context.read(INPUTS), read_scenarios(context)
    if gone := [name for name in model.columns if name not in inputs.columns]:
        message = f"The closed model needs {gone[0]}, which is no longer an input."
        context.warn("bridge", f"{message} So `model` takes in the steps for ageing, stage changes and scenarios.")
        return []
    if gone := lacking_series(macro, model):
        message = f"The closed model needs the series {gone[0]}, which is no longer loaded."
        context.warn("bridge", f"{message} So `model` takes in the step for scenarios.")
    rescenarioed = None if gone else under(model, macro, _settings(context), month_number(month))
    with step("Running the closed model on today's accounts"):
        return [context.materialise(repriced(inputs, closed, model, rescenarioed))]


def _write_rollforward(context: Context, closes: Closes, month: date, open_period: pd.DataFrame | None) -> None:
    closed = {each: closes.table(close, spec.ROLLFORWARD.name) for each, close in closes.standing.items()}
    periods = {each: rows for each, rows in closed.items() if each <= month and len(rows)}
    if open_period is not None:
        periods.setdefault(month, open_period)
    for (ends, earlier), (_, later) in pairwise(sorted(periods.items())):
        if later["since"].iloc[0].date() != ends or abs(later["opening"].sum() - earlier["closing"].sum()) > 0.005:
            context.warn(
                "roll-forward",
                f"{later['month'].iloc[0]:%Y-%m} was closed before the standing close of {ends:%Y-%m}, so it does not "
                "open with that figure. Close it again to join the two periods.",
            )
    if periods:
        context.write_pandas(spec.ROLLFORWARD, pd.concat(periods.values()))


def _warn_if_unlike_close(context: Context, close: Close | None, summary: pd.DataFrame) -> None:
    booked = summary["booked_allowance"].sum()
    if close and not is_closed_figure(booked, close.booked_allowance):
        context.warn(
            spec.DIFFERS_FROM_CLOSE,
            f"{close.month:%Y-%m} was closed at {close.booked_allowance:,.2f}, and this run gives {booked:,.2f}. "
            "The close and its roll-forward stand. To restate the month, run `lossfx close` with --again and --reason.",
        )


def _warn_of_restated_flows(context: Context, close: Close, then: pd.DataFrame, now: pd.DataFrame) -> None:
    for name in ("write_offs", "recoveries"):
        change = now[f"{name}_to_date"].sum() - now[name].sum() - then[f"{name}_to_date"].sum()
        if abs(change) > 0.025:  # three totals, each rounded to the cent
            context.warn(
                "roll-forward",
                f"The tapes' {name.replace('_', '-')} up to {close.month:%Y-%m} have changed by {change:+,.2f} since "
                "that month was closed. No roll-forward holds the difference until that month is closed again.",
            )


def _monitor(
    context: Context, closes: Closes, close: Close, model: EclModel, cells: pd.DataFrame, month: date, accounts_now: int
) -> None:
    forecast = closes.table(close, "losses")
    is_due = forecast["month"].between(pd.Timestamp(close.month), pd.Timestamp(month), inclusive="right")
    forecast = forecast[is_due & (forecast["scenario"] == model.headline)]
    draw = account_draw("drift", context.config.seed)
    then = closes.accounts(close).where(draw < _DRIFT_SAMPLE / max(close.accounts, 1)).select("inputs")
    before = decode_inputs(to_arrow(then)["inputs"].to_pylist(), closes.tables(close)[INPUTS].schema)
    after = to_pandas(to_arrow(context.read(INPUTS).where(draw < _DRIFT_SAMPLE / max(accounts_now, 1))))
    inputs = {name: feature_column(name) for name in (*model.features, "days_past_due")}
    unchecked = monitoring.unchecked_pools(model, before)
    for pool in sorted(unchecked["losses"]):
        why = "CECL leaves out a card's later spending" if is_timed(model, pool) else "a provision matrix has no timing"
        context.warn("monitoring", f"Losses in pool {pool} are not checked against the forecast, since {why}.")
    parts = [monitoring.against_expected(forecast, cells, unchecked), monitoring.drift(before, after, inputs)]
    checks = monitoring.judged(parts, _settings(context).monitoring).assign(since=close.month, month=month)
    context.write_pandas(spec.MONITORING, checks)
    for row in checks[checks["breached"]].to_dict("records"):
        context.warn("monitoring", monitoring.describe_breach(row))
