"""Recoveries, which a tape gives either as a running total or as each month's cash."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from lossfx_spark.ingest.meaning.doubts import Doubt
from lossfx_spark.ingest.meaning.evidence import totals
from lossfx_spark.spark.expressions import ACCOUNT_KEY, TEN_THOUSANDTHS, in_ten_thousandths

MIN_SHARE = 0.2
"""A running total can fall when costs are netted from it, but not for this share of the accounts."""


def as_running_totals(
    rows: DataFrame, sources: Collection[int], defaults: Column, before: DataFrame | None
) -> DataFrame:
    """Adds up the monthly `recovered` of these sources, from each account's first default on.

    `defaults` is true of a row in default. `before` has the key and `_total_before` of earlier defaults.
    """
    if before is None:
        rows = rows.withColumn("_total_before", F.lit(None).cast("double"))
    else:
        rows = rows.join(before, ACCOUNT_KEY, "left")
    so_far = Window.partitionBy(*ACCOUNT_KEY).orderBy("month").rowsBetween(Window.unboundedPreceding, 0)
    usable, cash = F.col("_reason").isNull(), F.col("recovered")
    rows = rows.withColumn("_defaulted", F.max(defaults & usable).over(so_far) | F.col("_total_before").isNotNull())
    counted = F.when(usable & F.col("_defaulted"), in_ten_thousandths(cash))
    carried = F.coalesce(in_ten_thousandths(F.col("_total_before")), F.lit(0))
    total = (carried + F.sum(counted).over(so_far)) / TEN_THOUSANDTHS
    recovered = F.when(F.col("_source").isin(list(sources)), F.when(counted.isNotNull(), total)).otherwise(cash)
    return rows.withColumn("recovered", recovered).drop("_defaulted", "_total_before")


def recovery_tests(*, monthly: bool) -> dict[str, Column]:
    """Tests of an account's `recovered` and `last_balance`, and, if `monthly`, of the folds of its monthly values."""
    followed = F.col("_recovered_in") > F.col("_cash_in")
    falls = (F.col("_recovered") < 0.9 * F.col("_recovered_most")) | (F.col("_no_cash_in") > F.col("_cash_in"))
    recovered, owed = F.col("recovered"), F.col("last_balance")
    known = (recovered > 0) & (owed > 0) & (recovered != owed)
    return {
        **({"recovery_followed": followed, "recovery_falls": followed & falls} if monthly else {}),
        "recovery_known": known,
        "recovery_over_exposure": known & (recovered > 1.25 * owed),
        "recovery_many_times_exposure": known & (recovered > 5 * owed),
        "recovery_like_a_share": known & (recovered < owed / 500),
    }


def recovery_doubts(accounts: pd.DataFrame, source: str, setting: str | None) -> Iterator[Doubt]:
    """`accounts` holds one source's counts of accounts, and `setting` is how its recoveries are read."""
    counts = ["recovery_followed", "recovery_falls", "recovery_known", "recovery_over_exposure"]
    for bank, found in totals(accounts, ["bank"], counts).iterrows():
        if setting is None and found.recovery_falls > MIN_SHARE * found.recovery_followed:
            yield Doubt(
                source,
                "recovered",
                f"`recovered` is read as the total so far, but it falls for {found.recovery_falls:,} of the "
                f"{found.recovery_followed:,} accounts of {bank} that have it in more than one month.",
                "If it is each month's cash, set `recoveries: monthly`. If it is a total, set `recoveries: total`.",
                confirmable=False,
            )
        if setting == "monthly" and found.recovery_over_exposure > max(MIN_SHARE * found.recovery_known, 1):
            yield Doubt(
                source,
                "recovered",
                f"`recovered` is read as each month's cash, but it adds up to far more than was owed for "
                f"{found.recovery_over_exposure:,} of the {found.recovery_known:,} defaults of {bank} that have any.",
                "If it is the total so far, set `recoveries: total`.",
            )
