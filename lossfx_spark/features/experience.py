"""The simple methods' `Experience` of a book that is too large for one process."""

from __future__ import annotations

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from lossfx_spark.distributed.tallies import summed
from lossfx_spark.estimators.ecl.experience_sums import KEYS, as_experience, sum_steps
from lossfx_spark.estimators.ecl.methods.experience import SUMS, Experience
from lossfx_spark.spark.expressions import ACCOUNT_KEY, account_number, month_number

_ROWS_PER_TASK = 500_000


def read_experience(accounts: DataFrame, panel: DataFrame, at_risk: int = 0) -> Experience:
    """`accounts` has a `pool` besides the table's columns. `at_risk` is about how many months at risk they have."""
    described = accounts.select(*ACCOUNT_KEY, "pool", "term", "amount", "last_balance")
    rows = panel.where("at_risk").select(
        *ACCOUNT_KEY, "month", "age", "defaulted", "paid_off", "days_past_due", "balance"
    )
    rows = rows.join(described, ACCOUNT_KEY).withColumns({"account": account_number(), "month": month_number("month")})
    rows = rows.drop(*ACCOUNT_KEY).withColumn("task", F.pmod("account", F.lit(1 + at_risk // _ROWS_PER_TASK)))

    def each(own: pd.DataFrame) -> pd.DataFrame:
        return sum_steps(own.sort_values(["account", "month"]).assign(weight=1.0))

    types = dict.fromkeys(KEYS, "long") | {"pool": "string"} | dict.fromkeys(SUMS, "double")
    totals = rows.groupBy("task").applyInPandas(each, ", ".join(f"{name} {kind}" for name, kind in types.items()))
    return as_experience(summed(totals, KEYS, SUMS))
