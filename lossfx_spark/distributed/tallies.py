"""Passes over Spark rows in pandas batches."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from lossfx_spark.distributed.batches import Narrow, to_frame
from lossfx_spark.warehouse.schema import ARROW_TYPES, to_arrow, to_pandas


def in_batches(rows: Narrow, compute: Callable[[pd.DataFrame], pd.DataFrame], types: Mapping[str, str]) -> DataFrame:
    names, schema = rows.names, pa.schema([(name, ARROW_TYPES[kind]) for name, kind in types.items()])

    def each(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            if batch.num_rows:
                found = compute(to_frame(batch, names)).reindex(columns=schema.names)
                columns = [pa.array(found[field.name], from_pandas=True).cast(field.type) for field in schema]
                yield pa.record_batch(columns, schema=schema)

    return rows.frame.mapInArrow(each, ", ".join(f"{name} {kind}" for name, kind in types.items()))


def summed(frame: DataFrame, keys: Sequence[str], sums: Sequence[str]) -> pd.DataFrame:
    totals = frame.groupBy(*keys).agg(*(F.sum(name).alias(name) for name in sums))
    return to_pandas(to_arrow(totals)).sort_values(list(keys), ignore_index=True)


def tally(
    rows: Narrow, compute: Callable[[pd.DataFrame], pd.DataFrame], keys: dict[str, str], sums: Sequence[str]
) -> pd.DataFrame:
    return summed(in_batches(rows, compute, keys | dict.fromkeys(sums, "double")), list(keys), sums)
