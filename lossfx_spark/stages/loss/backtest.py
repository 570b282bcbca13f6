"""A past forecast, beside what then happened. No Spark."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lossfx_spark.config.loss import Loss
from lossfx_spark.estimators.ecl.ead_fit import still_owed
from lossfx_spark.estimators.ecl.history import LoanHistory
from lossfx_spark.estimators.ecl.inputs import IN_DEFAULT, PERFORMING
from lossfx_spark.estimators.ecl.lgd.fitting import LgdFit
from lossfx_spark.estimators.ecl.model import EclModel
from lossfx_spark.features.macro_paths import Macro
from lossfx_spark.months import month_dates, month_numbers
from lossfx_spark.stages.loss.past_forecast import PastForecast, accounts_then
from lossfx_spark.threads import in_threads
from lossfx_spark.warehouse.tables import ALL

FORECAST = ["defaults", "gross_loss", "net_loss"]
ACTUALS = [f"actual_{name}" for name in FORECAST]
_KEY = ["bank", "account_id"]


@dataclass(frozen=True)
class Hindsight:
    """What is known today."""

    history: LoanHistory
    lgd: LgdFit
    reserves: pd.DataFrame
    """bank, account_id and the `net_loss` still expected, for the accounts that are cured or in default."""
    removals: pd.DataFrame
    """bank, account_id and `last_month`, for the accounts of the history and of the forecasts that were removed."""

    @cached_property
    def bank_ends(self) -> pd.Series:
        """The last month in which each bank reported."""
        accounts = self.history.accounts
        seen = pd.Series(self.history.month).groupby(self.history.account).max().reindex(accounts.index)
        return seen.groupby(accounts["bank"]).max()


def backtest(forecast: PastForecast, hindsight: Hindsight, macro: Macro, settings: Loss) -> pd.DataFrame:
    """Rows of `loss_backtest`. In a sampled book, the actuals come from today's sample, which holds more defaults."""
    lifetime = forecast.model.book.ead.open_ended_months
    followed = accounts_then(hindsight.history.as_of(forecast.origin), forecast.after_default)
    actual = _actual(followed, _months_watched(followed, hindsight, lifetime), hindsight, settings)
    watched = _months_watched(forecast.inputs, hindsight, lifetime)
    models = forecast.forecasters(macro, settings)
    expected = in_threads(lambda model: _forecast(model, forecast.inputs, watched), models.values())
    tables = [
        rows.merge(actual, "outer", ["pool", "month"]).fillna(0.0).assign(model=name)
        for name, rows in zip(models, expected, strict=True)
    ]
    table = pd.concat(tables, ignore_index=True)
    if not hindsight.lgd.measured:
        table["actual_net_loss"] = np.nan
    return table.assign(origin=month_dates([forecast.origin])[0], month=month_dates(table["month"]))


def backtest_metrics(table: pd.DataFrame) -> pd.DataFrame:
    """Rows of `metrics`: forecast over actual at each origin, and its mean distance from 1."""
    totals = table.groupby(["model", "origin"], as_index=False)[[*FORECAST, *ACTUALS]].sum()
    parts = []
    for prefix, measure in (("", "gross_loss"), ("net_", "net_loss")):
        known = totals[totals[f"actual_{measure}"] > 0]
        ratios = known[["model"]].assign(
            window=known["origin"].dt.strftime("%Y-%m"),
            metric=f"{prefix}forecast_over_actual",
            value=known[measure] / known[f"actual_{measure}"],
        )
        errors = (ratios["value"] - 1).abs().groupby(ratios["model"]).mean().reset_index()
        parts += [ratios, errors.assign(window=ALL, metric=f"{prefix}mean_absolute_error")]
    return pd.concat([part for part in parts if len(part)] or parts).assign(bank=ALL, horizon=None)


def _months_watched(inputs: pd.DataFrame, hindsight: Hindsight, open_ended_months: int) -> np.ndarray:
    """Each account counts for the months in which the tapes could have shown its default."""
    removed_in = inputs[_KEY].merge(hindsight.removals, "left", _KEY)["last_month"].astype(float)
    ends = removed_in.fillna(inputs["bank"].map(hindsight.bank_ends)).fillna(0).to_numpy(int)
    watched = ends - month_numbers(inputs["month"])
    # What an account with no term loses after its assumed lifetime was never forecast.
    return np.where(inputs["term"].to_numpy(float, na_value=0) > 0, watched, np.minimum(watched, open_ended_months))


def _forecast(model: EclModel, inputs: pd.DataFrame, watched: np.ndarray) -> pd.DataFrame:
    parts = []
    for whole in model.blocks(inputs):
        own = watched[whole.accounts.index]
        block = replace(whole, horizon=max(own.max(), 1))
        flows = model.flows(block, block.project(model.headline))
        counted = (block.ahead <= own[:, None]) * block.numbers("weight")[:, None]
        for pool, rows in block.accounts.groupby("pool").indices.items():
            sums = {name: (flows[name][rows] * counted[rows]).sum(axis=0) for name in FORECAST}
            parts.append(pd.DataFrame({"pool": pool, "month": block.months.month, **sums})[counted[rows].any(axis=0)])
    return pd.concat(parts).groupby(["pool", "month"], as_index=False).sum()


def _actual(inputs: pd.DataFrame, watched: np.ndarray, hindsight: Hindsight, settings: Loss) -> pd.DataFrame:
    """By pool and month of each account's next default, as the forecast is."""
    history, position = hindsight.history, inputs["position"].to_numpy()
    start = month_numbers(inputs["month"])
    later = _later_defaults(inputs.assign(start=start), hindsight)
    first = (inputs["credit_status"] == PERFORMING).to_numpy() & (history.accounts["outcome"] == "default").to_numpy()[
        position
    ]
    month = np.where(first, history.last_month[position], later["month"].fillna(-1)).astype(int)
    start_row, default_row = history.row_at(position, start), history.row_at(position, month)
    owed = np.nan_to_num(history.column("balance")[default_row], nan=settings.assumed_balance or 0.0)
    share = np.ones(len(inputs))
    if settings.standard == "cecl":
        # Only the part of a card's default that was already owed at the origin was reserved for.
        is_line = (history.state["term"].to_numpy()[position] == 0) & (owed > 0) & (month > start)
        share[is_line] = still_owed(history, start_row, default_row, settings.revolving.order)[is_line] / owed[is_line]
    weight = inputs["weight"].to_numpy()
    rows = pd.DataFrame(
        {
            "pool": inputs["pool"],
            "month": month,
            "actual_defaults": weight * first,
            "actual_gross_loss": weight * first * share * owed,
            "actual_net_loss": weight * share * later["loss"].fillna(0),
        }
    )
    return rows[(month >= start) & (month <= start + watched)].groupby(["pool", "month"], as_index=False).sum()


def _later_defaults(inputs: pd.DataFrame, hindsight: Hindsight) -> pd.DataFrame:
    """For each row: the `month` of its next default, and the `loss` since, with what is still expected on it."""
    episodes = hindsight.lgd.episodes[[*_KEY, "default_month", "end_month", "ending", "final_loss", "weight"]]
    rows = inputs[[*_KEY, "start", "credit_status"]].reset_index().merge(episodes, on=_KEY)
    unfinished = (rows["credit_status"] == IN_DEFAULT) & (
        (rows["end_month"] > rows["start"]) | (rows["ending"] == "open")
    )
    rows = rows[(rows["default_month"] > rows["start"]) | unfinished]
    rows = rows.assign(month=np.maximum(rows["default_month"], rows["start"]), loss=rows["final_loss"] * rows["weight"])
    found = rows.groupby("index").agg(month=("month", "min"), loss=("loss", "sum"), weight=("weight", "first"))
    found = found.reindex(inputs.index)
    expected = inputs[_KEY].merge(hindsight.reserves, "left", _KEY)["net_loss"].astype(float).fillna(0)
    return found.assign(loss=found["loss"] + found["weight"] * expected)
