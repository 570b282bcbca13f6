"""The rows of `panel`, and which of its months need writing."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from lossfx_spark.config.root import Config
from lossfx_spark.ingest.features import TapeFeature
from lossfx_spark.ingest.formats.base import IN_FULL
from lossfx_spark.spark.expressions import ACCOUNT_KEY, broadcast_if_few, month_number, row_hash
from lossfx_spark.stages.panel import joined
from lossfx_spark.stages.panel.accounts import Accounts
from lossfx_spark.stages.panel.duplicates import kept
from lossfx_spark.stages.panel.inputs import PanelInputs
from lossfx_spark.stages.panel.restatement import Restatement
from lossfx_spark.stages.panel.spec import PANEL_TABLE
from lossfx_spark.warehouse.schema import conform_spark

REPORTED = ("month", "balance", "days_past_due", "status", "recovered", "recovery_month")
"""The columns of the panel that come straight from a monthly row."""
ENDING = ("vintage", "exit_month", "outcome")
"""The columns that a monthly row needs from its account."""


def reported_months(inputs: PanelInputs, accounts: Accounts, config: Config) -> tuple[DataFrame, list[TapeFeature]]:
    """The monthly tapes' rows with the key, `REPORTED`, `ENDING` and the monthly features, which are also returned."""
    monthly = inputs.monthly
    rows = kept(inputs.rows["months"].frame).select(*ACCOUNT_KEY, *REPORTED, *(f.stored_as for f in monthly))
    rows = rows.join(broadcast_if_few(accounts.frame.select(*ACCOUNT_KEY, *ENDING), accounts.count), ACCOUNT_KEY)
    if "bureau" in inputs.rows:
        taken = {feature.name for feature in (*monthly, *accounts.features)}
        bureau = joined.apart_from(inputs.rows["bureau"], taken, "bureau_{}".format)
        rows = joined.join_bureau(rows, bureau.frame, bureau.features, config)
        monthly = [*monthly, *bureau.features]
    hidden = {f.stored_as: F.when(F.lit(False), F.col(f.stored_as)) for f in monthly if f.hindsight}
    return rows.withColumns(hidden) if hidden and config.as_of else rows, monthly


def panel_rows(rows: DataFrame, features: Sequence[TapeFeature]) -> DataFrame:
    """From rows with the key, `REPORTED`, `ENDING` and the features."""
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
        "status",
        F.when(F.col("recovered") != IN_FULL, F.col("recovered")).alias("recovered"),
        "recovery_month",
        *(feature.stored_as for feature in features),
    )
    return conform_spark(PANEL_TABLE, frame)


def months_to_write(
    rows: DataFrame, stored: DataFrame | None, added: list[date] | None
) -> tuple[DataFrame, list[date] | None]:
    """The rows to write, and the months that they replace, or None for all.

    With `added`, `rows` join those stored for these months. Else they are the whole panel.
    """
    if stored is not None and added is not None:
        return stored.where(F.col("month").isin(added)).unionByName(rows), added
    if stored is not None and stored.dtypes == rows.dtypes:
        changed = _changed_months(stored, rows)
        return rows.where(F.col("month").isin(changed)), changed
    return rows, None


def restated_months(rows: DataFrame, stored: DataFrame, restatement: Restatement) -> tuple[DataFrame, list[date]]:
    """The rows to write and the months that they replace, where `rows` are all those of the accounts redone."""
    changed = _changed_months(restatement.own(stored), rows)
    is_changed = F.col("month").isin(changed)
    return restatement.others(stored.where(is_changed)).unionByName(rows.where(is_changed)), changed


def _changed_months(stored: DataFrame, rows: DataFrame) -> list[date]:
    """A row on both sides cancels itself out."""
    both = stored.union(rows).groupBy("month").agg(F.bit_xor(row_hash(stored.columns)).alias("_left"))
    return sorted(month for month, left in both.collect() if left)


def whole_panel(written: DataFrame, stored: DataFrame | None, replaced: list[date] | None) -> DataFrame:
    if stored is None or replaced is None:
        return written
    return stored.where(~F.col("month").isin(replaced)).unionByName(written)
