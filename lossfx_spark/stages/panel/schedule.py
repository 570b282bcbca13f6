"""What a level-payment loan owes if it keeps to its contract."""

from __future__ import annotations

from pyspark.sql import Column
from pyspark.sql import functions as F

from lossfx_spark.spark.expressions import rounded


def scheduled_balance(age: Column) -> Column:
    """After `age` payments, from `amount`, `term` and `apr`."""
    term, growth = F.col("term"), 1 + F.col("apr") / 1200
    paid = F.least(age, term)
    share = F.when(growth == 1, 1 - paid / term).otherwise((growth**term - growth**paid) / (growth**term - 1))
    return F.when(term > 0, rounded(F.col("amount") * share * 100) / 100)
