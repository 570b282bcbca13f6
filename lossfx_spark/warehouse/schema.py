"""Holding what a stage writes to the table's declared columns and types."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pyarrow as pa

from lossfx_spark.warehouse.tables import Table

if TYPE_CHECKING:
    import pandas as pd
    from pyspark.sql import DataFrame, SparkSession

ARROW_TYPES = {
    "string": pa.string(),
    "int": pa.int32(),
    "bigint": pa.int64(),
    "long": pa.int64(),
    "double": pa.float64(),
    "boolean": pa.bool_(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us", "UTC"),
    "array<int>": pa.list_(pa.int32()),
    "array<double>": pa.list_(pa.float64()),
    "array<string>": pa.list_(pa.string()),
}
"""By their names in Spark SQL."""


def arrow_schema(table: Table) -> pa.Schema:
    return pa.schema([(name, ARROW_TYPES[kind]) for name, kind in table.types.items()])


def conform_pandas(table: Table, frame: pd.DataFrame) -> pa.Table:
    if len(frame) == 0:
        return arrow_schema(table).empty_table()
    extra = _extra_columns(table, frame.columns)
    columns = {name: _array(frame[name], ARROW_TYPES[kind]) for name, kind in table.types.items()}
    return pa.table(columns | {name: pa.array(frame[name], from_pandas=True) for name in extra})


def conform_spark(table: Table, frame: DataFrame) -> DataFrame:
    from lossfx_spark.spark.expressions import column

    declared = [column(name).cast(kind).alias(name) for name, kind in table.types.items()]
    return frame.select(*declared, *map(column, _extra_columns(table, frame.columns)))


def to_pandas(rows: pa.Table) -> pd.DataFrame:
    return rows.to_pandas(date_as_object=False, coerce_temporal_nanoseconds=True)


def to_spark(spark: SparkSession, rows: pa.Table) -> DataFrame:
    from pyspark.sql.pandas.types import from_arrow_schema

    rows = rows.combine_chunks()  # Spark takes an empty chunk for the end of the rows
    # Spark 3.5 takes no Arrow table, and pandas would turn its whole numbers with nulls into floats.
    data = rows if int(spark.version.split(".")[0]) >= 4 and rows.num_rows else rows.to_pylist()
    return spark.createDataFrame(data, from_arrow_schema(rows.schema))


def to_arrow(frame: DataFrame) -> pa.Table:
    from pyspark.sql.pandas.types import to_arrow_schema

    if hasattr(type(frame), "toArrow"):
        return frame.toArrow()
    return pa.Table.from_pandas(frame.toPandas(), to_arrow_schema(frame.schema), preserve_index=False)


def _array(values: pd.Series, kind: pa.DataType) -> pa.Array:
    if values.isna().all():
        return pa.nulls(len(values), kind)
    return pa.array(values, from_pandas=True).cast(kind)


def _extra_columns(table: Table, given: Iterable[str]) -> list[str]:
    given = list(given)
    missing = [name for name in table.types if name not in given]
    extra = [name for name in given if name not in table.types]
    if missing or (extra and not table.open_ended):
        raise ValueError(f"Rows for {table.name} lack the columns {missing} or have the undeclared {extra}.")
    return extra
