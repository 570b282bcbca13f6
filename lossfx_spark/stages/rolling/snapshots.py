"""Features and outcomes, for every bank, window and horizon at once.

Columns of our own start with an underscore, which keeps them apart from the features.
"""

from __future__ import annotations

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from lossfx_spark.features.book import Book
from lossfx_spark.features.macro_join import with_macro
from lossfx_spark.spark.expressions import ACCOUNT_KEY, broadcast_if_few, column, month_date, month_number, without
from lossfx_spark.stages.rolling.attributes import AGE, MONTH
from lossfx_spark.stages.rolling.monthly_features import (
    BALANCE,
    OPEN,
    SNAPSHOT,
    MonthlyFeatures,
    cut_column,
    cut_quarters,
)
from lossfx_spark.stages.rolling.study import RollingPlan

LIVE = "_live"
"""Whether it is an open account's latest."""
CONTENT = "_content"
"""A hash of the row's key and features."""
DEFAULT_MONTH = "_default_month"
BALANCE_AT_DEFAULT = "_balance_at_default"
FIRST_SNAPSHOT = "_first_snapshot"
SEGMENT = "_segment"
"""The sampling segment that the account was in at its first snapshot."""
_MAX_BROADCAST_FEATURES = 8


def bad_column(horizon: int) -> str:
    """The label: 1, 0, or null where the account was lost from sight before the horizon."""
    return f"_bad_{horizon}"


def known_column(horizon: int) -> str:
    """The month in which the label became known."""
    return f"_known_{horizon}"


def build_snapshots(monthly: MonthlyFeatures, rows: DataFrame) -> DataFrame:
    """`rows` are those that `monthly` makes. They gain what is fixed for each account, the economy and the labels."""
    book, study = monthly.book, monthly.study
    own = [name for name in rows.columns if name.startswith("_")]
    named = (column(stored).alias(name) for name, stored in monthly.names.items())
    rows = rows.select(*ACCOUNT_KEY, month_number("month").alias(MONTH), *own, *named)
    wanted = sorted({*study.columns, *study.segments}.intersection(study.tape) - set(monthly.names))
    fixed = (column(study.tape[name].stored_as).alias(name) for name in wanted)
    accounts = book.accounts.select(*ACCOUNT_KEY, *_endings(), *fixed)
    if len(wanted) <= _MAX_BROADCAST_FEATURES:
        accounts = broadcast_if_few(accounts, book.accounts.count())
    rows = rows.join(accounts, ACCOUNT_KEY, "left")
    rows = rows.select("*", *_strata(study))
    rows = rows.withColumn(LIVE, (F.col("_outcome") == "open") & (F.col(AGE) == F.col("_last_age")))
    rows = rows.where((F.col(SNAPSHOT) | F.col(LIVE)) & (F.col(OPEN) | (F.col("_outcome") == "default")))
    return _finished(_with_macro(book, study, rows), study)


def _strata(study: RollingPlan) -> list[Column]:
    if not study.settings.sample.accounts:
        return []
    segment = F.to_json(F.array(F.lit(""), *(column(name).cast("string") for name in study.segments)))
    history = Window.partitionBy(*ACCOUNT_KEY).orderBy(MONTH)
    return [
        F.first(F.when(F.col(SNAPSHOT), values), ignorenulls=True).over(history).alias(name)
        for name, values in ((FIRST_SNAPSHOT, F.col(MONTH)), (SEGMENT, segment))
    ]


def _endings() -> list[Column]:
    names = ("outcome", "last_age", "missed_ages", "last_balance", "zip", "state")
    return [month_number("exit_month").alias("_exit_month"), *(F.col(name).alias(f"_{name}") for name in names)]


def _with_macro(book: Book, study: RollingPlan, rows: DataFrame) -> DataFrame:
    if not study.features.macro:
        return rows
    rows = rows.withColumns({"zip": F.col("_zip"), "state": F.col("_state"), "_date": month_date(F.col(MONTH))})
    return with_macro(book, rows, study.features.macro, month="_date")


def _outcome(horizon: int) -> list[Column]:
    ended = F.col("_outcome").isin("default", "paid") & (F.col("_exit_month") <= F.col(MONTH) + horizon)
    # An account that skips the horizon's last month is known to have lasted only when it is next reported.
    due = F.col(AGE) + horizon
    missed = F.col("_missed_ages")
    next_reported = F.array_min(without(F.sequence(due, due + F.size(missed)), missed))
    seen = F.when(F.array_contains(missed, due), next_reported).otherwise(due)
    lasted = due <= F.col("_last_age")
    return [
        F.when(ended, (F.col("_outcome") == "default").cast("int")).when(lasted, 0).alias(bad_column(horizon)),
        F.when(ended, F.col("_exit_month")).when(lasted, F.col(MONTH) - F.col(AGE) + seen).alias(known_column(horizon)),
    ]


def _finished(rows: DataFrame, study: RollingPlan) -> DataFrame:
    kinds = {name: study.features.kinds.get(name, "number") for name in study.columns}
    features = {name: column(name).cast("float") if kind == "number" else column(name) for name, kind in kinds.items()}
    # The hash skips nulls, so without a stand-in a value could move between two columns unnoticed.
    hashed = [
        F.coalesce(values, F.lit(float("nan"))) if kinds[name] == "number" else F.concat_ws("", values.cast("string"))
        for name, values in features.items()
    ]
    defaulted = F.col("_outcome") == "default"
    return rows.select(
        *ACCOUNT_KEY,
        *(MONTH, SNAPSHOT, LIVE, BALANCE),
        F.xxhash64(*ACCOUNT_KEY, MONTH, *hashed).alias(CONTENT),
        F.when(defaulted, F.col("_exit_month")).alias(DEFAULT_MONTH),
        F.when(defaulted, F.col("_last_balance")).alias(BALANCE_AT_DEFAULT),
        *(values for horizon in study.settings.horizons for values in _outcome(horizon)),
        *map(cut_column, cut_quarters(study)),
        *((FIRST_SNAPSHOT, SEGMENT) if study.settings.sample.accounts else ()),
        *(values.alias(name) for name, values in features.items()),
    )
