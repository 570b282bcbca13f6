"""A pass over monthly rows in Arrow batches that each hold whole accounts, with their months in order.

Both engines work out window functions a row at a time. On these batches NumPy does the same a column at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql import types as T

from lossfx_spark.distributed.batches import by_position
from lossfx_spark.estimators.timeline import Timeline
from lossfx_spark.spark.expressions import ACCOUNT_KEY, account_number, column
from lossfx_spark.spark.ordering import clustered_by

_NUMBER = "_account_number"


def map_accounts(
    rows: DataFrame, month: str, compute: Callable[[pa.Table, Timeline], pa.Table], schema: T.StructType
) -> DataFrame:
    """What `compute` gives for each batch, in the columns of `schema`. `month` is a column of month numbers."""
    # One number sorts far faster than the key and the month do, and the rest of the order is found in each batch.
    together = clustered_by(rows.withColumn(_NUMBER, account_number()), _NUMBER)
    names = together.columns
    by_number = T.StructType([T.StructField(f"c{n}", field.dataType) for n, field in enumerate(schema)])
    wanted, labels = schema.names, by_number.names

    def each(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for table in whole_accounts(pa.table(batch.columns, names) for batch in batches):
            yield from compute(*in_order(table, month)).select(wanted).rename_columns(labels).to_batches()

    return together.select(*by_position(map(column, names))).mapInArrow(each, by_number).toDF(*wanted)


def whole_accounts(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """The same rows, cut only where the account's number changes."""
    unfinished = None
    for table in (table for table in tables if table.num_rows):
        rows = table if unfinished is None else pa.concat_tables([unfinished, table])
        numbers = rows[_NUMBER].to_numpy()
        if (numbers[1:] < numbers[:-1]).any():
            raise RuntimeError("The engine did not keep each account's rows together.")
        last_account = int(np.searchsorted(numbers, numbers[-1]))
        if last_account:
            yield rows.slice(0, last_account)
        unfinished = rows.slice(last_account)
    if unfinished is not None:
        yield unfinished


def in_order(rows: pa.Table, month: str) -> tuple[pa.Table, Timeline]:
    """By account and month. Accounts are told apart by their keys, as two may share a number."""
    bank, account_id = (pc.dictionary_encode(rows[name].combine_chunks()).indices.to_numpy() for name in ACCOUNT_KEY)
    account = account_id.astype(np.int64) * (int(bank.max()) + 1) + bank
    order, timeline = Timeline.sorting(account, rows[month].to_numpy())
    return rows.take(order), timeline
