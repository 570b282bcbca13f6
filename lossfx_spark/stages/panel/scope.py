"""Which stored accounts a refresh works on.

Accounts, their histories and their counts are stored by `LAST_YEAR`: those still reported together, and the others by
the year of their last row. A refresh redoes the former, and any year that holds an account which may have changed.
An account that has stopped being reported is added to its year, whose other accounts are left alone.
"""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lossfx_spark.spark.expressions import ACCOUNT_KEY
from lossfx_spark.stages.panel.restatement import Restatement
from lossfx_spark.stages.panel.spec import LAST_YEAR, STILL_REPORTED

REDONE = "_redone"
"""In a refresh, whether an account was worked out again. The others are as stored."""


@dataclass(frozen=True)
class Scope:
    stored: DataFrame
    """Every history of the last build."""
    years: list[int]
    """The values of `LAST_YEAR` that are redone."""
    restatement: Restatement | None
    """The accounts in those years whose stored histories are thrown away, and not added to."""

    @property
    def inside(self) -> DataFrame:
        return self.stored.where(F.col(LAST_YEAR).isin(self.years))

    def with_others(self, redone: DataFrame) -> DataFrame:
        """Every history, with the column `REDONE`."""
        others = self.stored.where(~F.col(LAST_YEAR).isin(self.years))
        return redone.withColumn(REDONE, F.lit(True)).unionByName(others.withColumn(REDONE, F.lit(False)))


def find_scope(
    stored: DataFrame, rows: DataFrame, listings: DataFrame | None, reached: Column, restatement: Restatement | None
) -> Scope:
    """The scope of each account that is `reached`, has `rows`, is restated, has new attributes or awaits a default.

    `listings` has the key and `_listing`.
    """
    named = restatement.accounts if restatement else rows
    accounts = stored.where(F.col(LAST_YEAR) != STILL_REPORTED)
    accounts = accounts.select(*ACCOUNT_KEY, LAST_YEAR, "_last", "_exit", "_default_date", "_listing")
    accounts = accounts.join(named.select(*ACCOUNT_KEY, F.lit(True).alias("_named")), ACCOUNT_KEY, "left")
    may_change = reached | F.col("_named").isNotNull() | (F.col("_exit").isNull() & F.col("_default_date").isNotNull())
    if listings is not None:
        accounts = accounts.join(listings.select(*ACCOUNT_KEY, F.col("_listing").alias("_now")), ACCOUNT_KEY, "left")
        may_change |= ~F.col("_listing").eqNullSafe(F.col("_now"))
    found = accounts.where(may_change).select(LAST_YEAR).distinct().collect()
    return Scope(stored, sorted({STILL_REPORTED, *(row[0] for row in found)}), restatement)


def is_reached(before: pd.DataFrame, now: pd.DataFrame) -> Column:
    """Whether a history ends where its bank's last month was, or now is, if the evidence shows that to have moved.

    Such an account may have vanished, or ceased to have.
    """

    def ends(evidence: pd.DataFrame) -> set[tuple[str, str, pd.Timestamp]]:
        rows = evidence[(evidence["role"] == "months") & evidence["reason"].isna()]
        return {(*key, month) for key, month in rows.groupby(["source", "bank"])["month"].max().items()}

    moved = pd.DataFrame(sorted(ends(before) ^ ends(now)), columns=["source", "bank", "month"])
    reached = F.lit(False)
    for month, banks in moved.groupby("month")["bank"]:
        reached |= (F.col("_last") == F.lit(month.date())) & F.col("bank").isin(list(banks))
    return reached
