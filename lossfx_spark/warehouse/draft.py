"""The warehouse as a run sees it: the recorded versions, overlaid with writes not yet committed."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from lossfx_spark.warehouse.schema import (
    arrow_schema,
    conform_pandas,
    conform_spark,
    to_arrow,
    to_pandas,
    to_spark,
)
from lossfx_spark.warehouse.store import Scratch, Store
from lossfx_spark.warehouse.tables import Table

if TYPE_CHECKING:
    import pandas as pd
    from pyspark.sql import DataFrame


@dataclass(frozen=True)
class _Write:
    table: Table
    rows: pa.Table | Scratch | None  # None: keep what is stored
    replace: Collection[Any] | None = None


class Draft:
    def __init__(self, store: Store, versions: dict[str, int]) -> None:
        self.store = store
        self.versions = versions
        self.shared: dict[str, Any] = {}
        """What stages hand on in memory. It may rest on scratch rows, so it lasts just as long as they do."""
        self._writes: dict[str, dict[str, _Write]] = {}

    def is_stored(self, table: str) -> bool:
        return table in self.versions

    def read(self, name: str, *, stored: bool = False) -> DataFrame:
        from pyspark.sql import functions as F

        table, _, stage = name.partition("/")
        write = None if stored else self._pending(table, stage)
        if write is None:
            frame = self.store.read(table, self.versions[table])
            return frame.where(F.col("stage") == stage) if stage else frame
        if not isinstance(write.rows, Scratch):
            return to_spark(self.store.spark(), write.rows)
        if write.replace is None:
            return write.rows.frame
        untouched = ~F.col(str(write.table.partition_by)).isin(list(write.replace))
        return self.read(table, stored=True).where(untouched).unionByName(write.rows.frame)

    def read_pandas(self, name: str, columns: Sequence[str] | None = None, *, stored: bool = False) -> pd.DataFrame:
        table, _, stage = name.partition("/")
        write = None if stored else self._pending(table, stage)
        if write is None:
            rows = self.store.read_arrow(table, self.versions[table], None if stage else columns)
            rows = rows.filter(pc.field("stage") == stage) if stage else rows
        else:
            rows = to_arrow(self.read(name)) if isinstance(write.rows, Scratch) else write.rows
        return to_pandas(rows if columns is None else rows.select(list(columns)))

    def write(self, stage: str, table: Table, frame: DataFrame, replace: Collection[Any] | None) -> DataFrame:
        if table.shared:
            raise ValueError(f"{table.name} is shared, and small. Write it from pandas.")
        rows = self.store.scratch(conform_spark(table, frame), table.partition_by)
        if replace is not None:
            self._require_fit(table, rows, replace)
        self._writes.setdefault(stage, {})[table.name] = _Write(table, rows, replace)
        return rows.frame

    def write_pandas(self, stage: str, table: Table, frame: pd.DataFrame) -> None:
        rows = conform_pandas(table, frame.assign(stage=stage) if table.shared else frame)
        self._writes.setdefault(stage, {})[table.name] = _Write(table, rows)

    def keep(self, stage: str, table: Table) -> None:
        if not self.is_stored(table.name):
            raise ValueError(f"There is no {table.name} table to keep.")
        self._writes.setdefault(stage, {})[table.name] = _Write(table, None)

    def empty_unwritten(self, stage: str, tables: Collection[Table]) -> None:
        """So that nothing from an earlier config passes for a result of this one."""
        for table in tables:
            empty = _Write(table, arrow_schema(table).empty_table())
            self._writes.setdefault(stage, {}).setdefault(table.name, empty)

    def materialise(self, frame: DataFrame) -> DataFrame:
        return self.store.scratch(frame).frame

    def has_writes(self) -> bool:
        return bool(self._writes)

    def rows_written(self, stage: str) -> int:
        written = [write.rows for write in self._writes.get(stage, {}).values() if write.rows is not None]
        return sum(rows.rows if isinstance(rows, Scratch) else rows.num_rows for rows in written)

    def partitions_written(self, stage: str) -> dict[str, list[str]]:
        """For each table of which a stage replaces only a part, the values of the partition column."""
        writes = self._writes.get(stage, {}).items()
        return {name: sorted(map(str, write.replace)) for name, write in writes if write.replace is not None}

    def commit(self, stage: str) -> dict[str, int]:
        """Commit a stage's writes, table by table, and return their versions."""
        writes = self._writes.pop(stage, {})
        for name, write in writes.items():
            if isinstance(write.rows, Scratch):
                self.versions[name] = self.store.commit(write.table, write.rows, write.replace)
            elif write.rows is not None:
                self._commit_small(stage, write.table, write.rows)
        return {name: self.versions[name] for name in writes}

    def _commit_small(self, stage: str, table: Table, rows: pa.Table) -> None:
        if table.shared and self.is_stored(table.name):
            stored = self.store.read_arrow(table.name, self.versions[table.name])
            others = stored.filter(pc.field("stage") != stage)
            if rows.num_rows == 0 and others.num_rows == stored.num_rows:
                return
            rows = pa.concat_tables([rows, others], promote_options="permissive")
        self.versions[table.name] = self.store.commit_arrow(table, rows)

    def _pending(self, table: str, stage: str) -> _Write | None:
        writers = [self._writes.get(stage, {})] if stage else self._writes.values()
        return next((w[table] for w in writers if table in w and w[table].rows is not None), None)

    def _require_fit(self, table: Table, rows: Scratch, replace: Collection[Any]) -> None:
        """delta-rs does not open the files it commits, so it would catch neither mistake."""
        from pyspark.sql import functions as F

        if rows.frame.dtypes != self.read(table.name, stored=True).dtypes:
            raise ValueError(f"Part of {table.name} cannot be replaced by rows with other columns.")
        if not table.appends and not rows.frame.where(~F.col(str(table.partition_by)).isin(list(replace))).isEmpty():
            raise ValueError(f"Some rows for {table.name} lie outside the partitions they replace.")
