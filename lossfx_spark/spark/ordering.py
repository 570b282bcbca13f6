"""Handing rows to Python in order, which the two engines must be asked for differently."""

from __future__ import annotations

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from lossfx_spark.spark.sail import is_sail


def clustered_by(rows: DataFrame, number: str) -> DataFrame:
    """Rows with the same 64-bit hash in the column `number` share a task, and each task's are in ascending order.

    On Sail they gain a column, which has to be passed on with them.
    """
    if not is_sail(rows.sparkSession):
        return rows.repartition(number).sortWithinPartitions(number)
    # Sail silently drops a sort that only a Python function needs. It keeps one that a window needs.
    in_order = Window.partitionBy(F.shiftright(number, 56)).orderBy(number)
    return rows.withColumn("_position", F.row_number().over(in_order))
