"""Handing Spark rows to pandas, on the driver or in tasks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from lossfx_spark.errors import LossfxError
from lossfx_spark.spark.expressions import column
from lossfx_spark.warehouse.schema import to_arrow

BatchFunction = Callable[[Iterator[pa.RecordBatch]], Iterator[pa.RecordBatch]]


@dataclass(frozen=True)
class Narrow:
    """Just the columns wanted, in plain types, and named by position: `mapInArrow` trips on a dot in a name."""

    frame: DataFrame
    names: tuple[str, ...]

    @classmethod
    def of(cls, frame: DataFrame, names: Iterable[str]) -> Narrow:
        names = tuple(dict.fromkeys(names))
        return cls(frame.select(*by_position(plain(frame, names))), names)

    def __getitem__(self, name: str) -> Column:
        return F.col(f"c{self.names.index(name)}")

    def kind(self, name: str) -> str:
        kinds = {"string": "category", "date": "date"}
        return kinds.get(self.frame.dtypes[self.names.index(name)][1], "number")

    def where(self, condition: Column) -> Narrow:
        return Narrow(self.frame.where(condition), self.names)

    def where_given(self, name: str) -> Narrow:
        return self.where(self[name].isNotNull())

    def select(self, names: Iterable[str]) -> Narrow:
        names = tuple(dict.fromkeys(names))
        return Narrow(self.frame.select(*by_position(self[name] for name in names)), names)

    def with_column(self, name: str, values: Column) -> Narrow:
        return Narrow(self.frame.select("*", values.alias(f"c{len(self.names)}")), (*self.names, name))

    def collect(self) -> pd.DataFrame:
        return to_frame(to_arrow(self.frame), self.names)

    def map_batches(self, function: BatchFunction, schema: str) -> DataFrame:
        return self.frame.mapInArrow(function, schema)

    def total(self, compute: Callable[[pd.DataFrame], np.ndarray]) -> np.ndarray:
        """One pass: the sum over all batches of a flat array computed from each."""
        names = self.names

        def add_up(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            total, problem = np.zeros(1), None
            try:
                for batch in batches:
                    total = total + (compute(to_frame(batch, names)) if batch.num_rows else 0)
            except LossfxError as error:  # raised here, it would reach the user inside a traceback
                problem = str(error)
            yield pa.record_batch([pa.array([total]), pa.array([problem], pa.string())], ["total", "problem"])

        parts = self.map_batches(add_up, "total array<double>, problem string").collect()
        if problems := sorted(part["problem"] for part in parts if part["problem"]):
            raise LossfxError(problems[0])
        return sum((np.array(part["total"]) for part in parts), np.zeros(1))


def plain(frame: DataFrame, names: Iterable[str]) -> list[Column]:
    """The columns in types that `to_frame` gives to pandas without a Python object for each value."""
    types, columns = {field.name: field.dataType for field in frame.schema}, []
    for name in names:
        values, kind = column(name), types[name]
        if isinstance(kind, T.DecimalType | T.BooleanType | T.NullType):
            values = values.cast("double")
        elif isinstance(kind, T.TimestampType | T.TimestampNTZType):
            values = values.cast("date")
        elif isinstance(kind, T.ArrayType):
            # Spark 4 sizes up a batch after each row, which for a run of null lists takes quadratic time.
            values = F.coalesce(values, F.array().cast(kind))
        columns.append(values)
    return columns


def by_position(columns: Iterable[Column]) -> list[Column]:
    return [values.alias(f"c{position}") for position, values in enumerate(columns)]


def to_frame(rows: pa.Table | pa.RecordBatch, names: Sequence[str]) -> pd.DataFrame:
    """The leading columns, under these names."""
    table = pa.table([_without_empty_lists(values) for values in rows.columns[: len(names)]], list(names))
    if not names:
        return pd.DataFrame(index=range(rows.num_rows))
    return table.to_pandas(date_as_object=False, strings_to_categorical=True, split_blocks=True)


def _without_empty_lists(values: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    if not pa.types.is_list(values.type):
        return values
    is_filled = pc.greater(pc.list_value_length(values), 0)
    if not pc.any(is_filled).as_py():
        return pa.nulls(len(values), values.type)
    return pc.if_else(is_filled, values, pa.scalar(None, values.type))
