"""Column expressions shared by the stages."""

from __future__ import annotations

from collections.abc import Sequence

from pyspark.sql import Column
from pyspark.sql import functions as F

ACCOUNT_KEY = ["bank", "account_id"]


def column(name: str) -> Column:
    """The column with exactly this name, whatever dots or backticks it holds."""
    return F.col("`" + name.replace("`", "``") + "`")


def month_number(month: Column | str) -> Column:
    """`lossfx_spark.months.month_number`, in Spark."""
    return (F.year(month) - 1970) * 12 + F.month(month) - 1


def month_date(number: Column) -> Column:
    return F.add_months(F.lit("1970-01-01").cast("date"), number.cast("int"))


def row_hash(columns: Sequence[str | Column]) -> Column:
    """Spark's own hash skips nulls, so alone it would not tell (null, 1) from (1, null)."""
    return F.xxhash64(*columns, *map(F.isnull, columns))


def account_draw(purpose: str, seed: int) -> Column:
    """A number in [0, 1) fixed by the account, so samples and splits ignore partitioning and later data.

    Draws for different purposes are independent.
    """
    hashed = F.xxhash64(F.lit(f"{purpose}:{seed}"), *ACCOUNT_KEY)
    return F.shiftrightunsigned(hashed, 11) / float(2**53)
