"""Column expressions shared by the stages."""

from __future__ import annotations

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

ACCOUNT_KEY = ["bank", "account_id"]
BROADCAST_ACCOUNTS = 2_000_000
"""Up to this many fit in every task's memory, with a few columns each."""
TEN_THOUSANDTHS = 10_000
_NO_FRACTIONS = 1.5 * 2.0**52
"""Doubles of about this size are all whole numbers."""


def column(name: str) -> Column:
    """The column with exactly this name, whatever dots or backticks it holds."""
    return F.col("`" + name.replace("`", "``") + "`")


def broadcast_if_few(accounts: DataFrame, count: int) -> DataFrame:
    """For a join to the monthly rows, which spares them a shuffle while the accounts fit in memory."""
    return F.broadcast(accounts) if count <= BROADCAST_ACCOUNTS else accounts


def month_number(month: Column | str) -> Column:
    """`lossfx_spark.months.month_number`, in Spark."""
    return (F.year(month) - 1970) * 12 + F.month(month) - 1


def month_date(number: Column) -> Column:
    return F.add_months(F.lit("1970-01-01").cast("date"), number.cast("int"))


def row_hash(columns: Sequence[str | Column]) -> Column:
    """Spark's own hash skips nulls, so alone it would not tell (null, 1) from (1, null)."""
    return F.xxhash64(*columns, *map(F.isnull, columns))


def account_number() -> Column:
    """One number that names an account more cheaply than its bank and id do.

    In a book of ten million accounts, the chance that any two share one is 1 in 370,000.
    """
    return F.xxhash64(*ACCOUNT_KEY)


def account_draw(purpose: str, seed: int) -> Column:
    """A number in [0, 1) fixed by the account, so samples and splits ignore partitioning and later data.

    Draws for different purposes are independent.
    """
    hashed = F.xxhash64(F.lit(f"{purpose}:{seed}"), *ACCOUNT_KEY)
    return F.shiftrightunsigned(hashed, 11) / float(2**53)


def rounded(number: Column) -> Column:
    """A double's nearest whole number, with a half going to the even one. Exact up to 2**51.

    `rint` differs between the engines, and Spark's `bround` makes a decimal of every value, which is slow.
    """
    return (number + _NO_FRACTIONS) - _NO_FRACTIONS


def in_ten_thousandths(amount: Column) -> Column:
    """Whole numbers, whose sums do not depend on the order of the rows. So a refresh gives a rebuild's digits."""
    return rounded(amount * TEN_THOUSANDTHS)


def to_int(number: Column) -> Column:
    """The number as an `int`, or the nearest that fits. A plain cast fails on some engines and settings."""
    return _within(number, 2**31 - 1).cast("int")


def to_long(number: Column) -> Column:
    """A double as a `bigint`, held within the range in which a double counts in ones."""
    return _within(number, 2.0**53).cast("bigint")


def _within(number: Column, limit: float) -> Column:
    return F.when(number > limit, limit).when(number < -limit, -limit).otherwise(number)


def to_date(value: Column) -> Column:
    """The value as a date, or null if it is none. A plain cast fails in ANSI mode, which serverless keeps on."""
    return value.try_cast("date") if hasattr(Column, "try_cast") else value.cast("date")  # Spark 3.5 has none


def without(values: Column, dropped: Column) -> Column:
    """The array `values`, less the elements of `dropped`. Sail's `array_except` refuses arrays from a file."""
    return F.filter(values, lambda value: ~F.array_contains(dropped, value))


def union_by_name(frames: Sequence[DataFrame]) -> DataFrame:
    """The rows of all, with null in the columns that a frame lacks. Sail would leave such a column without a type."""
    types = {field.name: field.dataType for frame in frames for field in frame.schema}

    def completed(frame: DataFrame) -> DataFrame:
        present = set(frame.columns)
        return frame.select(
            *(column(name) if name in present else F.lit(None).cast(kind).alias(name) for name, kind in types.items())
        )

    return frames[0] if len(frames) == 1 else union_all([completed(frame) for frame in frames])


def union_all(frames: Sequence[DataFrame]) -> DataFrame:
    """The rows of all, by position. The plan is a balanced tree, so thousands of frames do not overflow a stack."""
    if len(frames) == 1:
        return frames[0]
    half = len(frames) // 2
    return union_all(frames[:half]).union(union_all(frames[half:]))
