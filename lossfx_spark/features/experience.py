"""The sums from which the simple methods take their rates."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from lossfx_spark.estimators.ecl.methods.experience import (
    AGE_BAND,
    BUCKETS,
    BY_AGE,
    BY_ROLL,
    DEFAULTED,
    PAID,
    SUMS,
    Experience,
)
from lossfx_spark.spark.expressions import ACCOUNT_KEY, month_number
from lossfx_spark.warehouse.schema import to_arrow, to_pandas


def read_experience(
    accounts: DataFrame,
    panel: DataFrame,
    keep: Callable[[DataFrame], DataFrame] = lambda frame: frame,
    weight: Column | None = None,
) -> Experience:
    """`accounts` has a `pool` besides the table's columns. `keep` stores a frame that is read twice.

    `weight` is for a sample of accounts.
    """
    earlier = Window.partitionBy(*ACCOUNT_KEY).orderBy("month")
    rows = panel.where("at_risk").select(
        *ACCOUNT_KEY,
        *("month", "age", "defaulted", "paid_off", "days_past_due"),
        *(F.lag(name).over(earlier).alias(f"earlier_{name}") for name in ("age", "balance", "days_past_due")),
    )
    weight = F.lit(1.0) if weight is None else weight
    described = accounts.select(*ACCOUNT_KEY, "pool", "term", "amount", "last_balance", weight.alias("weight"))
    rows = rows.join(described, ACCOUNT_KEY)
    # A loan first seen at age 1 came from its opening. One that enters later has no earlier report.
    is_new = F.col("earlier_age").isNull() & (F.col("age") == 1) & F.col("amount").isNotNull()
    rows = rows.where(is_new | F.col("earlier_age").isNotNull())
    known = F.when(is_new, F.col("amount")).otherwise(F.col("earlier_balance"))
    owed = F.greatest(F.coalesce(known, F.lit(1.0)), F.lit(0.0))  # With no amounts, accounts count alike.
    defaulted, term = F.col("defaulted"), F.coalesce("term", F.lit(0))
    prepaid = F.col("paid_off") & ((term <= 0) | (F.col("age") < term))
    measured = defaulted & (known > 0) & F.col("last_balance").isNotNull()
    keys = {
        "pool": F.col("pool"),
        "month": month_number("month"),
        "term_years": F.when(term > 0, F.greatest(F.floor((term + 6) / 12), F.lit(1))).otherwise(0),
        "age_band": F.floor((F.col("age") - 1) / AGE_BAND),
        "from_bucket": _bucket("earlier_days_past_due"),
        "to_bucket": F.when(defaulted, DEFAULTED).when(prepaid, PAID).otherwise(_bucket("days_past_due")),
    }
    sums = {
        "accounts": F.lit(1.0),
        "balance": owed,
        "balance_months": owed * (F.col("age") - F.coalesce("earlier_age", F.lit(0))),
        "defaulted": F.when(defaulted, owed).otherwise(0.0),
        "paid": F.when(prepaid, owed).otherwise(0.0),
        "owed_before": F.when(measured, owed).otherwise(0.0),
        "owed_at_default": F.when(measured, F.col("last_balance")).otherwise(0.0),
    }
    sums = {name: value * F.col("weight") for name, value in sums.items()}
    rows = rows.select(*(value.alias(name) for name, value in (keys | sums).items()))
    totals = keep(rows.groupBy(*keys).agg(*(F.sum(name).alias(name) for name in SUMS)))

    def by(names: list[str]) -> pd.DataFrame:
        summed = totals.groupBy(*names).agg(*(F.sum(name).alias(name) for name in SUMS))
        return to_pandas(to_arrow(summed)).sort_values(names, ignore_index=True)

    return Experience(by(BY_AGE), by(BY_ROLL))


def _bucket(days: str) -> Column:
    return F.least(F.floor(F.coalesce(days, F.lit(0)) / 30), F.lit(BUCKETS - 1)).cast("int")
