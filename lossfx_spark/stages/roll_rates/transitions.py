"""Counting the moves between arrears buckets, over the whole book."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from lossfx_spark.estimators.ecl.lgd.rules import WorkoutRules
from lossfx_spark.spark.expressions import (
    ACCOUNT_KEY,
    TEN_THOUSANDTHS,
    account_number,
    in_ten_thousandths,
    month_date,
    month_number,
)
from lossfx_spark.warehouse.schema import to_arrow, to_pandas

BUCKETS = ("current", "30-59", "60-89", "90-119", "120-149", "150-179", "180+")
_UNKNOWN, _PAID, _WRITTEN_OFF, _REMOVED = range(len(BUCKETS), len(BUCKETS) + 4)
_NAMES = np.array([*BUCKETS, "unknown", "paid", "written_off", "removed"])
_SUMS = ["accounts", "balance"]

ORIGIN = ["source", "bank", "month", "state", "in_default"]
"""The columns of `roll_moves` that say where a move starts."""
COUNTS = ["accounts", "balances", "balance_units", "closings"]
"""Those that can be added up."""


def count_moves(accounts: DataFrame, panel: DataFrame, rules: WorkoutRules) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The `roll_rates` and `arrears` tables."""
    return move_tables(sum_moves(accounts, panel, rules), rules)


def move_tables(moves: pd.DataFrame, rules: WorkoutRules) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The `roll_rates` and `arrears` tables, from the rows of `roll_moves`."""
    moves = moves.assign(balance=moves["balance_units"].where(moves["balances"] > 0))
    calendar = moves[["source", "bank", "month"]].drop_duplicates().sort_values("month")
    calendar["due"] = calendar.groupby(["source", "bank"])["month"].shift(-1)
    moves = moves[moves["state"] <= _UNKNOWN].merge(calendar)
    arrears = moves.groupby(["bank", "month", "state"], as_index=False)[_SUMS].sum(min_count=1)
    arrears["bucket"] = _NAMES[arrears.pop("state").to_numpy(int)]

    gone = moves["next_month"].isna() & ~moves["source"].isin(rules.open_sources)
    written_off = moves["in_default"] & (gone | moves["emptied"])
    moves = moves.assign(
        month=moves["next_month"].mask(gone, moves["due"]),
        next_state=np.select([written_off, gone], [_WRITTEN_OFF, _REMOVED], moves["next_state"].astype(float)),
    )
    rolls = moves.groupby(["bank", "month", "state", "next_state"], as_index=False)[_SUMS].sum(min_count=1)
    rolls["from_state"] = _NAMES[rolls.pop("state").to_numpy(int)]
    rolls["to_state"] = _NAMES[rolls.pop("next_state").to_numpy(int)]
    for table in (rolls, arrears):
        table["balance"] /= TEN_THOUSANDTHS
    return rolls, arrears


def monthly_accounts(accounts: DataFrame, rules: WorkoutRules) -> DataFrame:
    return accounts.where(~F.col("source").isin(list(rules.loan_sources))) if rules.loan_sources else accounts


def sum_moves(accounts: DataFrame, panel: DataFrame, rules: WorkoutRules) -> pd.DataFrame:
    """The rows of `roll_moves`: each row of the panel with the account's next, summed."""
    closing = F.when(F.col("status") == "default", _WRITTEN_OFF).when(F.col("status") == "paid", _PAID)
    closing = closing.when(F.col("status") == "removed", _REMOVED).when(F.col("status") == "open", -1)
    rows = _with_source(panel, accounts, rules).select(
        account_number().alias("account"),
        *("source", "bank", "month", "balance", "days_past_due"),
        closing.alias("closing"),
    )
    in_order = Window.partitionBy("account").orderBy("month")
    closed = F.col("closing")
    if _has_status_in_part(panel):  # a row with no status, after one that closed the account, leaves it closed
        so_far = in_order.rowsBetween(Window.unboundedPreceding, Window.currentRow)
        closed = F.last("closing", ignorenulls=True).over(so_far)
    rows = rows.withColumn("closed", closed)
    is_late = F.coalesce(F.col("days_past_due") >= rules.days_past_due, F.lit(False))
    empty = F.col("balance").eqNullSafe(0.0)
    state = F.when(F.col("closed") >= 0, F.col("closed")).when(is_late & empty, _WRITTEN_OFF).otherwise(_bucket())
    rows = rows.withColumns({"state": state, "in_default": is_late, "empty": empty & F.col("closing").isNull()})
    # Sail takes a microsecond a row for each `lead`, so the three things wanted of the next row are one number.
    report = (month_number("month") * len(_NAMES) + F.col("state")) * 2 + F.col("empty").cast("int")
    rows = rows.select("account", *ORIGIN, "balance", "closing", report.alias("report"))
    rows = rows.withColumn("next_report", F.lead("report").over(in_order))
    moves = rows.groupBy(*ORIGIN, "next_report").agg(
        F.count("*").alias("accounts"),
        F.count("balance").alias("balances"),
        F.coalesce(F.sum(in_ten_thousandths(F.col("balance"))), F.lit(0.0)).alias("balance_units"),
        F.count(F.when(F.col("closing") >= 0, 1)).alias("closings"),
    )
    month_and_state = F.shiftright("next_report", 1)
    next_row = {
        "next_month": month_date(F.floor(month_and_state / len(_NAMES))),
        "next_state": F.pmod(month_and_state, F.lit(len(_NAMES))).cast("int"),
        "emptied": F.pmod("next_report", F.lit(2)).eqNullSafe(1),
    }
    return to_pandas(to_arrow(moves.select(*ORIGIN, *(each.alias(name) for name, each in next_row.items()), *COUNTS)))


def _with_source(panel: DataFrame, accounts: DataFrame, rules: WorkoutRules) -> DataFrame:
    """The rows of the monthly tapes. A book with one source needs no join."""
    sources = [row.source for row in accounts.select("source").distinct().collect()]
    if len(sources) == 1 and sources[0] not in rules.loan_sources:
        return panel.withColumn("source", F.lit(sources[0]))
    return panel.join(monthly_accounts(accounts, rules).select(*ACCOUNT_KEY, "source"), ACCOUNT_KEY)


def _has_status_in_part(panel: DataFrame) -> bool:
    rows, with_status = panel.agg(F.count("*"), F.count("status")).collect()[0]
    return bool(0 < with_status < rows)


def _bucket() -> Column:
    days = F.col("days_past_due")
    return F.when(days.isNull(), _UNKNOWN).otherwise(F.least(F.floor(days / 30), F.lit(len(BUCKETS) - 1)).cast("int"))
