"""How each account of a monthly tape ended, from its history."""

from __future__ import annotations

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lossfx_spark.config.root import Config
from lossfx_spark.ingest.feeds import source_names
from lossfx_spark.ingest.formats.base import IN_FULL
from lossfx_spark.spark.expressions import month_number
from lossfx_spark.stages.panel.folds import DEFAULT, OUTCOMES, STANDING
from lossfx_spark.stages.panel.schedule import scheduled_balance
from lossfx_spark.stages.panel.summary import has_gaps, missed_ages


def standing(histories: DataFrame, intake: pd.DataFrame, config: Config) -> DataFrame:
    """The histories, with the columns of `accounts` and those of `accounts.WORKING_COLUMNS`."""
    histories = histories.withColumn("_expected", expected_until(intake, config))
    stops = F.coalesce(F.col("_last") < F.col("_expected"), F.lit(False))
    ended = F.col("_exit").isNotNull()
    dated = F.coalesce(~ended & stops & (F.col("_default_date") <= F.col("_expected")), F.lit(False))
    removing = [number for number, source in enumerate(config.sources) if source.vanished == "removed"]
    vanished = ~ended & ~dated & stops & (F.col("_source").isin(removing) if removing else F.lit(False))
    outcome = (
        F.when(ended, F.get(F.array(*map(F.lit, OUTCOMES)), F.col("_outcome")))
        .when(dated, "default")
        .when(vanished, "removed")
        .otherwise("open")
    )
    last_month = F.coalesce("_exit", "_last")
    last = {name: F.when(ended, F.col(f"_exit_{name}")).otherwise(F.col(f"_last_{name}")) for name in STANDING}
    first_age = month_number("_first") - month_number("vintage")
    last_age = month_number(last_month) - month_number("vintage")
    histories = histories.withColumns(
        {
            "exit_month": F.when(ended | dated | vanished, last_month),
            "outcome": outcome,
            "first_age": first_age,
            "last_age": last_age,
            "missed_ages": missed_ages(first_age, last_age),
            "last_balance": _last_balance(last["balance"], ended, last_month, last_age),
            "last_credit_limit": last["credit_limit"],
            "last_days_past_due": last["days_past_due"],
            "_vanished": vanished,
            "_unclosed_until": F.when(F.coalesce("_closed_in", "_written_off_in").isNull() & ~dated, F.col("_last")),
            "_default_after_rows": dated,
            "_redated": F.col("_opened_least") != F.col("_opened_most"),
            "_reopened": F.col("_reversed_in").isNotNull(),
            "_reused": _reused(),
            "_owed_at": month_number(F.coalesce("_owed_in", last_month)) - month_number("vintage"),
        }
    )
    return histories.withColumns(_recoveries())


def _recoveries() -> dict[str, Column]:
    """A default that is repaid with no write-off has lost nothing, whatever the tape's `recovered` says."""
    defaulted, paid_in, reported = F.col("_outcome") == DEFAULT, F.col("_paid_in"), F.col("_recovered")
    never_written_off = F.coalesce(paid_in < F.col("_written_off_in"), F.lit(True))
    repaid = defaulted & (paid_in >= F.col("_exit")) & never_written_off
    counts = defaulted & (F.col("_recovered_in") >= F.col("_exit"))
    return {
        "recovered": F.when(repaid | (counts & (reported == IN_FULL)), F.col("last_balance")).when(counts, reported),
        "recovery_month": F.when(repaid, paid_in).when(counts, F.col("_recovery_month")),
    }


def _reused() -> Column:
    """A later `opened` is a new loan if the old one had closed by then, or had dropped off the tape."""
    reopened = F.col("_opened_most")
    closed = F.least("_closed_in", "_reversed_in", "_written_off_in")
    other_amount = F.coalesce(F.col("_amount_least") != F.col("_amount_most"), F.lit(True))
    after_a_gap = (reopened > F.col("_first")) & has_gaps() & other_amount
    return (reopened > F.col("vintage")) & ((reopened >= closed) | after_a_gap)


def _last_balance(reported: Column, ended: Column, last_month: Column, last_age: Column) -> Column:
    """A zero is not believed on a default's row, where it is the write-off, nor in a new loan's first months."""
    withheld = ~ended & F.col("_owed_in").isNull() & F.col("term").isNotNull()
    doubted = (reported == 0) & ((F.col("_outcome") == DEFAULT) | withheld)
    believed = F.when(~F.coalesce(doubted, F.lit(False)), reported)
    before = F.when(F.col("_owed_in") <= last_month, F.col("_owed"))
    return F.coalesce(believed, before, scheduled_balance(last_age), reported)


def expected_until(intake: pd.DataFrame, config: Config) -> Column:
    """The last month for which an account's source has rows of its bank."""
    rows = intake[(intake["role"] == "months") & intake["reason"].isna()]
    ends, names = [], source_names(config)
    for (source, bank), month in rows.groupby(["source", "bank"])["month"].max().items():
        ends += [F.lit(f"{names.index(source)}:{bank}"), F.lit(month.date())]
    return F.try_element_at(F.create_map(*ends), F.concat_ws(":", "_source", "bank")) if ends else F.col("_last")
