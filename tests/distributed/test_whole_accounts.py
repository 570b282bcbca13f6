import numpy as np
import pyarrow as pa
import pytest
from pyspark.sql import functions as F
from pyspark.sql import types as T

from lossfx_spark.distributed.whole_accounts import in_order, map_accounts, whole_accounts

ACCOUNTS, MONTHS = 9_000, 23


@pytest.mark.both_engines
def test_each_account_arrives_whole_and_in_order_from_rows_filed_by_month(spark):
    """There are rows enough for several batches in each task, and both banks use every id."""
    account = F.col("id") % ACCOUNTS
    month = MONTHS - 1 - F.floor(F.col("id") / ACCOUNTS)
    rows = spark.range(0, ACCOUNTS * MONTHS, 1, 7).select(
        (account % 2).cast("string").alias("bank"),
        F.floor(account / 2).cast("string").alias("account_id"),
        month.cast("int").alias("month"),
        (account * 100 + month).cast("double").alias("a.b"),
    )

    def last_rows(table, timeline):
        values = table["a.b"].to_numpy()
        growth = pa.array(values - timeline.lag(values, MONTHS - 1))
        return table.append_column("growth", growth).filter(timeline.is_last)

    schema = T.StructType([rows.schema["a.b"], T.StructField("growth", T.DoubleType())])
    found = sorted(map(tuple, map_accounts(rows, "month", last_rows, schema).collect()))
    assert found == [(number * 100 + MONTHS - 1, MONTHS - 1) for number in range(ACCOUNTS)]


def numbered(*numbers):
    return pa.table({"_account_number": pa.array(numbers, pa.int64())})


def test_an_account_may_span_several_batches():
    cut = whole_accounts([numbered(1, 2), numbered(), numbered(2, 2), numbered(2, 3), numbered(3)])
    assert [table[0].to_pylist() for table in cut] == [[1], [2, 2, 2, 2], [3, 3]]


def test_rows_out_of_order_are_a_fault_and_not_a_wrong_answer():
    with pytest.raises(RuntimeError, match="together"):
        list(whole_accounts([numbered(1, 2), numbered(1)]))


def test_two_accounts_that_share_a_number_stay_apart():
    rows = pa.table({"bank": ["x"] * 4, "account_id": ["a", "b", "a", "b"], "month": [1, 0, 0, 1], "n": [1, 2, 3, 4]})
    rows, timeline = in_order(rows, "month")
    np.testing.assert_array_equal(timeline.lag(rows["n"].to_numpy() * 1.0, 1), [np.nan, 3, np.nan, 2])
