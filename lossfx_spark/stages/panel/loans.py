"""Accounts from one row for each loan, and the months rebuilt from them."""

from __future__ import annotations

from collections.abc import Collection
from datetime import date

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lossfx_spark.config.root import Config
from lossfx_spark.ingest.feeds import source_names
from lossfx_spark.ingest.formats import format_of
from lossfx_spark.ingest.reasons import LATER
from lossfx_spark.spark.expressions import month_number
from lossfx_spark.stages.panel.schedule import scheduled_balance
from lossfx_spark.stages.panel.spec import LAST_YEAR, STILL_REPORTED

_LONGEST_TERM = 1200


def snapshots(intake: pd.DataFrame, config: Config) -> dict[int, date]:
    """The month that each source of loans describes, by its place in the config."""
    found = {}
    for number, (source, name) in enumerate(zip(config.sources, source_names(config), strict=True)):
        rows = intake[(intake["source"] == name) & (intake["role"] == "loans")]
        rows = rows[rows["reason"].isna() | (rows["reason"] == LATER)]
        if len(rows):
            from_payments = format_of(source.format).ending is not None and rows["latest"].notna().any()
            latest = rows["latest"].max() if from_payments else rows[["latest", "month"]].max().max()
            found[number] = source.snapshot or latest.date()
    return found


def standing(loans: DataFrame, snapshot_of: dict[int, date], config: Config) -> DataFrame:
    """How each loan had ended by `as_of`, in the columns of `accounts` and of `accounts.WORKING_COLUMNS`."""
    snapshot = F.try_element_at(
        F.create_map(*(F.lit(item) for pair in snapshot_of.items() for item in pair)), F.col("_source")
    )
    loans = _with_closing_dates(loans, snapshot, snapshot_of, config)

    as_of = F.lit(config.as_of or date.max)
    status, closed = F.col("status"), F.col("closed")
    exit_month = F.greatest(closed, F.add_months("opened", 1))
    ended = (status != "open") & (closed <= snapshot) & (exit_month <= as_of)
    cut = (as_of < snapshot) | ((status != "open") & (closed > snapshot))
    last_month = F.when(ended, exit_month).otherwise(F.least(snapshot, as_of))
    last_age = F.greatest(month_number(last_month) - month_number("opened"), F.lit(0))
    defaulted, current = ended & (status == "default"), ~cut & (status == "open")
    known = defaulted & F.coalesce(F.col("recovery_month") <= as_of, ~cut)
    return loans.withColumns(
        {
            "vintage": F.col("opened"),
            "exit_month": F.when(ended, exit_month),
            "outcome": F.when(ended, status).otherwise("open"),
            "first_age": F.lit(1),
            "last_age": last_age,
            "missed_ages": F.array().cast("array<int>"),
            "last_balance": _last_balance(defaulted, current, last_age),
            "last_credit_limit": F.lit(None).cast("double"),
            "last_days_past_due": F.when(current, F.col("days_past_due")),
            "recovered": F.when(known, F.col("recovered")),
            "recovery_month": F.when(known, F.col("recovery_month")),
            LAST_YEAR: F.when(ended, F.year(exit_month)).otherwise(STILL_REPORTED),
            "_cut": cut,
            "_undated_payoff": F.col("_undated_payoff") & ended,
            "_owed": F.when(current & (F.col("balance") > 0), F.col("balance")),
            "_owed_at": last_age,
            "_terms_file": F.col("_file"),
        }
    )


def _with_closing_dates(loans: DataFrame, snapshot: Column, sources: Collection[int], config: Config) -> DataFrame:
    """For formats that give only a last payment, and for payoffs that have no date at all."""
    for number in sources:
        if ending := format_of(config.sources[number].format).ending:
            own, values = F.col("_source") == number, ending(snapshot, config.default.days_past_due)
            loans = loans.withColumns({name: F.when(own, new).otherwise(F.col(name)) for name, new in values.items()})
    loans = loans.withColumn("_undated_payoff", (F.col("status") == "paid") & F.col("closed").isNull())
    maturity = F.add_months("opened", F.least("term", F.lit(_LONGEST_TERM)))
    return loans.withColumn(
        "closed", F.when(F.col("_undated_payoff"), F.least(maturity, snapshot)).otherwise(F.col("closed"))
    )


def _last_balance(defaulted: Column, current: Column, last_age: Column) -> Column:
    balance = F.col("balance")
    written_off = (balance == 0) & F.col("recovered").isNull()
    reported = F.when(current | (defaulted & ~written_off), F.greatest(balance, balance * 0))
    return F.coalesce(reported, scheduled_balance(last_age))


def rebuild_months(accounts: DataFrame) -> DataFrame:
    """A row for each age from 1, with the scheduled balance until the last."""
    age = F.col("_age")
    rows = accounts.where(F.col("last_age") > 0).withColumn("_age", F.explode(F.sequence(F.lit(1), "last_age")))
    return rows.select(
        "bank",
        "account_id",
        "vintage",
        "exit_month",
        "outcome",
        F.add_months("vintage", age).alias("month"),
        F.when(age == F.col("last_age"), F.col("last_balance")).otherwise(scheduled_balance(age)).alias("balance"),
        F.lit(None).cast("int").alias("days_past_due"),
        F.lit(None).cast("string").alias("status"),
        F.lit(None).cast("double").alias("recovered"),
        F.lit(None).cast("date").alias("recovery_month"),
    )
