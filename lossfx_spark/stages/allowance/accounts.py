"""Each account at the close and now, side by side: what became of it, and which cause moved its allowance."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lossfx_spark.estimators.ecl.lgd.episodes import IN_DEFAULT, PERFORMING, REPAID, WRITTEN_OFF
from lossfx_spark.spark.expressions import ACCOUNT_KEY, union_all
from lossfx_spark.stages.allowance.movement import HELD, KEYS, NEW, OFF_BOOKS, SUMS
from lossfx_spark.stages.allowance.repricing import REPRICED

OUTCOMES = ("defaults", "prepayments", "losses", "opening_balance_squared")
"""What monitoring compares: the first defaults and payoffs of the close's accounts."""

_TYPES = dict.fromkeys(["opening_pool", "from_stage", "opening_status"], "string") | {"opening_vintage": "date"}
_TYPES |= dict.fromkeys([*(f"opening_{name}" for name in HELD), *REPRICED], "double")
"""The columns that come from a close. They are null if there is none."""


def at_close(closed: DataFrame) -> DataFrame:
    return closed.select(
        *ACCOUNT_KEY,
        F.col("pool").alias("opening_pool"),
        F.col("ifrs9_stage").cast("string").alias("from_stage"),
        F.col("credit_status").alias("opening_status"),
        *(F.col(name).alias(f"opening_{name}") for name in HELD),
        F.col("vintage").alias("opening_vintage"),
    )


def today(losses: DataFrame) -> DataFrame:
    stage = F.col("ifrs9_stage").cast("string").alias("stage")
    return losses.select(*ACCOUNT_KEY, "pool", stage, "credit_status", *HELD)


def on_tape(accounts: DataFrame, pool: Column) -> DataFrame:
    return accounts.select(
        *ACCOUNT_KEY,
        pool.alias("tape_pool"),
        F.col("vintage").alias("tape_vintage"),
        "outcome",
        "exit_month",
        "last_balance",
    )


def last_ending(episodes: DataFrame) -> DataFrame:
    return episodes.where("latest").select(*ACCOUNT_KEY, F.coalesce("after_cure", "ending").alias("ending"))


def cash_flows(flows: DataFrame, since: date | None, month: date) -> DataFrame:
    """Write-offs and recoveries by account. With no close, the period is empty."""
    in_period = F.col("month") > F.lit(since or month)
    this_year = F.year("month") == month.year
    sums = {
        "write_offs": F.when(in_period, F.col("write_offs")),
        "recoveries": F.when(in_period, F.col("recoveries")),
        "write_offs_ytd": F.when(this_year, F.col("write_offs")),
        "write_offs_to_date": F.col("write_offs"),
        "recoveries_to_date": F.col("recoveries"),
    }
    return flows.groupBy(*ACCOUNT_KEY).agg(*(F.sum(value).alias(name) for name, value in sums.items()))


def classified(parts: Sequence[DataFrame], tape: DataFrame, month: date) -> DataFrame:
    """`KEYS`, `SUMS` and `OUTCOMES` for each account. `tape` is from `on_tape`, and `parts` from the others above."""
    # One grouping of all the parts would do too, but its state is so wide that Sail cannot spill it.
    rows = union_all([part.select(*ACCOUNT_KEY) for part in parts]).distinct()
    for part in (*parts, tape):
        rows = rows.join(part, ACCOUNT_KEY, "left")
    lacking = _TYPES.keys() - set(rows.columns)
    rows = rows.select("*", *(F.lit(None).cast(_TYPES[name]).alias(name) for name in sorted(lacking)))
    was_held, is_held = F.col("from_stage").isNotNull(), F.col("stage").isNotNull()
    rows = rows.where(was_held | is_held | F.col("write_offs_to_date").isNotNull())
    is_new = ~was_held & (is_held | (F.col("write_offs") > 0))
    fate = _fate()
    columns = {
        "bank": F.col("bank"),
        "opening_pool": F.coalesce("opening_pool", "pool", "tape_pool"),
        "pool": F.coalesce("pool", "opening_pool", "tape_pool"),
        "origination_year": F.year(F.coalesce("tape_vintage", "opening_vintage")),
        "from_stage": F.coalesce("from_stage", F.when(is_new, NEW), F.lit(OFF_BOOKS)),
        "to_stage": F.coalesce("stage", F.when(was_held | is_new, fate), F.lit(OFF_BOOKS)),
        "cause": _cause(is_new, was_held, is_held, fate),
        "accounts": F.lit(1),
    }
    amounts = _repricing_steps(columns["cause"]) | _outcomes(month)
    for name in (*SUMS, *OUTCOMES):
        columns.setdefault(name, F.coalesce(amounts.get(name, F.col(name)), F.lit(0.0)))
    return rows.select(*(columns[name].alias(name) for name in (*KEYS, *SUMS, *OUTCOMES)))


def _fate() -> Column:
    """How an account left the books."""
    is_paid = (F.col("outcome") == "paid") | (F.col("ending") == REPAID)
    return F.when(F.col("ending") == WRITTEN_OFF, "written_off").when(is_paid, "paid").otherwise("removed")


def _cause(is_new: Column, was_held: Column, is_held: Column, fate: Column) -> Column:
    has_defaulted = (
        (F.col("credit_status") == IN_DEFAULT)
        | (~is_held & (fate == "written_off"))
        | ((F.col("opening_status") == PERFORMING) & (F.col("outcome") == "default"))
    )
    return (
        F.when(is_new, "new_accounts")
        .when(~was_held | (F.col("opening_status") == IN_DEFAULT), "workouts")
        .when(has_defaulted, "defaults")
        .when(is_held, "ageing")
        .when(fate == "paid", "payoffs")
        .otherwise("removals")
    )


def _repricing_steps(cause: Column) -> dict[str, Column]:
    """For accounts held at both dates. Where the closed model could not be run, its step falls to `model`."""
    aged = F.coalesce("aged", "opening_allowance")
    rescenarioed = F.coalesce("rescenarioed", aged)
    could_split = F.col("aged").isNotNull() | (cause == "ageing")
    return {
        "stage_changes": F.when(cause == "ageing", F.col("aged") - F.col("aged_in_old_stage")),
        "scenario": rescenarioed - aged,
        "model": F.when(could_split, F.col("allowance") - rescenarioed),
    }


def _outcomes(month: date) -> dict[str, Column]:
    has_left = (F.col("opening_status") == PERFORMING) & (F.col("exit_month") <= F.lit(month))
    defaulted = has_left & (F.col("outcome") == "default")
    was_cured = F.col("opening_status").isNotNull() & ~F.col("opening_status").isin(PERFORMING, IN_DEFAULT)
    paid = (has_left & (F.col("outcome") == "paid")) | (was_cured & (F.col("ending") == REPAID))
    return {
        "defaults": F.when(defaulted, 1.0),
        "prepayments": F.when(paid, 1.0),
        "losses": F.when(defaulted, F.col("last_balance")),
        "opening_balance_squared": F.col("opening_balance") * F.col("opening_balance"),
    }
