"""Collecting the accounts' histories, or a weighted sample of them, to fit the loss model in this process."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from lossfx_spark.config.root import Config
from lossfx_spark.distributed.batches import Narrow
from lossfx_spark.distributed.tallies import summed
from lossfx_spark.estimators.ecl.history import LoanHistory, build_history
from lossfx_spark.spark.expressions import ACCOUNT_KEY, BROADCAST_ACCOUNTS, account_draw, account_number, month_number
from lossfx_spark.stages.loss.columns import BookTables, last_month
from lossfx_spark.warehouse.schema import to_spark

_BYTES_PER_ROW = 256
"""Of the memory budget, for each row of the panel: its columns, and the copies that a backtest makes."""
_STRATUM = ["bank", "pool", "defaulted"]


@dataclass(frozen=True)
class AccountSample:
    accounts: DataFrame
    """Rows of `BookTables.described`, each with the `weight` that undoes its chance of being drawn."""
    strata: pd.DataFrame | None
    """The book's `accounts` and `rows` at risk, in each vintage of each stratum. None if all were taken."""


def draw_accounts(
    described: DataFrame, month: int, config: Config, keep: Callable[[DataFrame], DataFrame]
) -> AccountSample:
    """As many accounts as the memory budget holds, by what was known in a month.

    Defaults and small pools are sampled last.
    """
    max_rows, seed = config.memory_budget_bytes // _BYTES_PER_ROW, config.seed
    last_age = F.least(last_month(), F.lit(month)) - month_number("vintage")
    rows_at_risk = F.greatest(last_age - F.col("first_age") + 1, F.lit(1))
    described = described.withColumn("defaulted", (F.col("outcome") == "default") & (last_month() <= month))
    counted = described.withColumns({"rows": rows_at_risk, "accounts": F.lit(1)})
    strata = summed(counted, [*_STRATUM, "vintage"], ["rows", "accounts"])
    chances = strata.groupby(_STRATUM, as_index=False)["rows"].sum()
    chances["chance"] = _chances(chances, max_rows)
    if (chances["chance"] == 1).all():
        return AccountSample(described.withColumn("weight", F.lit(1.0)), None)
    table = to_spark(described.sparkSession, pa.Table.from_pandas(chances[[*_STRATUM, "chance"]]))
    drawn = described.join(F.broadcast(table), _STRATUM).where(account_draw("loss history", seed) < F.col("chance"))
    return AccountSample(keep(drawn.withColumn("weight", 1 / F.col("chance")).drop("chance")), strata)


def collect_history(tapes: BookTables, sample: AccountSample, today: int) -> LoanHistory:
    described = sample.accounts.withColumn("account", account_number())
    accounts = Narrow.of(described, described.columns).collect().set_index("account")
    months = tapes.monthly(described, ["account"], are_few=len(accounts) <= BROADCAST_ACCOUNTS).drop(*ACCOUNT_KEY)
    accounts = accounts.astype(dict.fromkeys(["defaulted", "rebuilt", "stays_open"], bool))
    accounts = accounts.astype(dict.fromkeys([*ACCOUNT_KEY, "pool", "outcome"], object))
    if sample.strata is not None:
        accounts["weight"] = _weights(accounts, sample.strata)
    accounts = accounts.drop(columns=["defaulted", "first_age", "last_credit_limit", "last_days_past_due"])
    return build_history(accounts, Narrow.of(months, months.columns).collect(), today, tapes.settings.behaviour)


def _chances(strata: pd.DataFrame, max_rows: int) -> np.ndarray:
    """Each stratum may take the same number of rows, and what the small ones leave goes to the large."""
    rows = strata["rows"].to_numpy(float)
    ordered = np.sort(rows)
    level = (max_rows - (np.cumsum(ordered) - ordered)) / np.arange(len(rows), 0, -1)
    return np.minimum(level[ordered > level][0] / rows, 1) if rows.sum() > max_rows else np.ones(len(rows))


def _weights(accounts: pd.DataFrame, strata: pd.DataFrame) -> np.ndarray:
    """So that the sample has the book's number of accounts in each vintage of each stratum, and in each stratum."""
    key = [*_STRATUM, "vintage"]
    rows = accounts[key].astype({"vintage": "datetime64[ns]"}).merge(strata, on=key, how="left")
    rows["weight"] = rows["accounts"] / rows.groupby(key)["accounts"].transform("size")
    wanted = rows[_STRATUM].join(strata.groupby(_STRATUM)["accounts"].sum(), on=_STRATUM)["accounts"]
    return (rows["weight"] * wanted / rows.groupby(_STRATUM)["weight"].transform("sum")).to_numpy()
