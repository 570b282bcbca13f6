"""Writing `panel`, `cells` and `features`."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from lossfx_spark.panel.accounts import Accounts
from lossfx_spark.panel.duplicates import digest
from lossfx_spark.panel.intake import exact_sum
from lossfx_spark.panel.plan import CELLS, FEATURES, PANEL_TABLE
from lossfx_spark.progress import log
from lossfx_spark.spark.expressions import ACCOUNT_KEY, month_number
from lossfx_spark.stage import Context
from lossfx_spark.tapes.features import Feature
from lossfx_spark.tapes.formats import ORIGINATION
from lossfx_spark.warehouse.schema import conform_spark


@dataclass(frozen=True)
class Panel:
    whole: DataFrame
    written: DataFrame
    replaced: Collection[date] | None
    """The months that `written` stands in for. None for all."""


def panel_rows(rows: DataFrame, features: Sequence[Feature]) -> DataFrame:
    """`rows` carry their account's `vintage`, `exit_month` and `outcome`."""
    month, exit_month = F.col("month"), F.col("exit_month")
    leaves = month.eqNullSafe(exit_month)
    frame = rows.select(
        *ACCOUNT_KEY,
        "month",
        (month_number("month") - month_number("vintage")).alias("age"),
        (exit_month.isNull() | (month <= exit_month)).alias("at_risk"),
        (leaves & (F.col("outcome") == "default")).alias("defaulted"),
        (leaves & (F.col("outcome") == "paid")).alias("paid_off"),
        "balance",
        "days_past_due",
        *(feature.stored_as for feature in features),
    )
    return conform_spark(PANEL_TABLE, frame)


def write_panel(context: Context, rows: DataFrame, added: Collection[date] | None, *, by_month: bool) -> Panel:
    """With `added`, the rows join those stored for these months. Else they are the whole panel.

    `by_month` says that each task already has the rows of just one month, so that they need no shuffle.
    """
    stored = context.previous(PANEL_TABLE) if context.can_reuse else None
    replaced = added
    if stored is not None and added is not None:
        rows = stored.where(F.col("month").isin(list(added))).unionByName(rows)
    elif stored is not None and stored.dtypes == rows.dtypes:
        replaced = _changed_months(stored, rows)
        rows = rows.where(F.col("month").isin(replaced))
    if replaced is not None:
        log.info("panel: rewriting %d months", len(replaced))
    written = context.write(PANEL_TABLE, rows if by_month else rows.repartition("month"), replace=replaced)
    if stored is None or replaced is None:
        return Panel(written, written, None)
    return Panel(stored.where(~F.col("month").isin(list(replaced))).unionByName(written), written, replaced)


def _changed_months(stored: DataFrame, rows: DataFrame) -> list[date]:
    """A row on both sides cancels itself out."""
    both = stored.union(rows).groupBy("month").agg(F.bit_xor(digest(stored.columns)).alias("_left"))
    return sorted(month for month, left in both.collect() if left)


def write_cells(context: Context, panel: Panel, accounts: DataFrame) -> None:
    """What defaults owed comes from `accounts`, since a tape may show it already written off."""
    month, age = F.col("month"), F.col("age")
    counts = panel.written.where("at_risk").groupBy("bank", "month", "age")
    counts = counts.agg(
        F.count("*").alias("at_risk"),
        F.count_if("defaulted").alias("defaults"),
        F.count_if("paid_off").alias("payoffs"),
        exact_sum(F.col("balance")).alias("balance"),
    ).withColumn("vintage", F.add_months(month, -age))
    if panel.replaced is not None and (stored := context.previous(CELLS)) is not None:
        counts = counts.unionByName(stored.where(~month.isin(list(panel.replaced))).drop("defaulted_balance"))
    defaults = accounts.where(F.col("outcome") == "default").groupBy("bank", "vintage", F.col("last_age").alias("age"))
    owed = defaults.agg(exact_sum(F.col("last_balance")).alias("_owed"))
    defaulted_balance = F.when(F.col("defaults") == 0, 0.0).otherwise(F.col("_owed"))
    cells = counts.join(owed, ["bank", "vintage", "age"], "left").withColumn("defaulted_balance", defaulted_balance)
    context.write(CELLS, cells.drop("_owed").coalesce(1))


def write_features(
    context: Context, accounts: Accounts, panel: Panel, monthly: Sequence[Feature], *, rebuilt: bool
) -> None:
    """`rebuilt` says that some months were rebuilt from a snapshot, which knew how each loan ended."""
    standing = [Feature(name, "number", hindsight=rebuilt) for name in ("balance", "days_past_due")]
    monthly = [*standing, *monthly]
    total, *counts = panel.whole.agg(F.count("*"), *(F.count(feature.stored_as) for feature in monthly)).collect()[0]
    fixed = [Feature(name, "category" if want == "text" else "number") for name, want in ORIGINATION.items()]
    shares = {"bank": 0.0} | accounts.missing_share
    listed = [(f, "accounts", f.stored_as, shares[f.stored_as]) for f in (Feature("bank", "category"), *fixed)]
    listed = [entry for entry in listed if entry[-1] < 1]
    listed += [(f, "accounts", f.stored_as, shares[f.stored_as]) for f in accounts.features]
    for feature, count in zip(monthly, counts, strict=True):
        if count or (feature.hindsight and feature not in standing):
            listed.append((feature, "panel", feature.stored_as, 1 - count / max(total, 1)))
        elif feature.name == "days_past_due" and rebuilt:
            listed.append((feature, "accounts", "last_days_past_due", shares["last_days_past_due"]))
    timings = {"accounts": "origination", "panel": "monthly"}
    rows = [
        (f.name, table, stored_as, f.kind, "hindsight" if f.hindsight else timings[table], share)
        for f, table, stored_as, share in listed
    ]
    context.write_pandas(FEATURES, pd.DataFrame(rows, columns=list(FEATURES.types)))
