"""The delta-spark back end for a `catalog.schema`. Everything goes through the session, as on Databricks."""

from __future__ import annotations

import uuid
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from lossfx_spark.errors import LossfxError
from lossfx_spark.spark.session import has_delta
from lossfx_spark.warehouse.delta_spark import partitions_predicate, split_by_partition
from lossfx_spark.warehouse.schema import to_arrow, to_spark
from lossfx_spark.warehouse.store import (
    FILE_RETENTION,
    FORMAT_PROPERTY,
    HISTORY_DAYS,
    KEEP_HISTORY,
    Scratch,
    Store,
    is_working_table,
    new_table_properties,
    require_ours,
)
from lossfx_spark.warehouse.tables import Table

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

SCRATCH_PREFIX = "lossfx_scratch_"
_SHORTEST_RETENTION_HOURS = 168  # Delta's own guard for readers and writers that are still at work


class CatalogStore(Store):
    _schema_found = False

    def version(self, table: str) -> int | None:
        return self._latest(table) if self._exists(table) else None

    def operations(self, table: str, count: int) -> Mapping[int, str]:
        return {commit["version"]: commit["operation"] for commit in self._history(table, count)}

    def set_properties(self, table: str, properties: Mapping[str, str]) -> None:
        if not properties.items() <= self._properties(table).items():
            # All of them, as Delta checks one retention against the other in this statement, or else its default.
            settings = ", ".join(f"'{key}' = '{value}'" for key, value in properties.items())
            self._session().sql(f"ALTER TABLE {self._name(table)} SET TBLPROPERTIES ({settings})").collect()

    def read(self, table: str, version: int) -> DataFrame:
        return self._session().sql(f"SELECT * FROM {self._name(table)} VERSION AS OF {version:d}")

    def read_arrow(
        self, table: str, version: int, columns: Sequence[str] | None = None, limit: int | None = None
    ) -> pa.Table:
        from lossfx_spark.spark.expressions import column

        frame = self.read(table, version)
        frame = frame if columns is None else frame.select(*map(column, columns))
        return to_arrow(frame if limit is None else frame.limit(limit))

    def batches(self, table: str, version: int) -> Iterable[pa.RecordBatch]:
        rows = iter(self.read(table, version).toLocalIterator())
        while chunk := [row.asDict() for row in islice(rows, 10_000)]:
            yield pa.RecordBatch.from_pylist(chunk)

    def count(self, table: str, version: int) -> int:
        return self.read(table, version).count()

    def scratch(self, frame: DataFrame, partition_by: str | None = None) -> Scratch:
        table = f"{SCRATCH_PREFIX}{uuid.uuid4().hex}"
        self._replace(table, frame, None)
        written = self._session().table(self._name(table))
        return Scratch(written, table, written.count())

    def clear_scratch(self) -> None:
        for row in self._session().sql(f"SHOW TABLES IN {self._name()} LIKE '{SCRATCH_PREFIX}*'").collect():
            if FORMAT_PROPERTY in self._properties(row["tableName"]):
                self._session().sql(f"DROP TABLE {self._name(row['tableName'])}").collect()

    def commit(self, table: Table, rows: Scratch, replace: Collection[Any] | None = None) -> int:
        from pyspark.sql import functions as F

        if self._exists(table.name):
            self._mark_as_current(table.name)
        if replace is None:
            self._replace(table.name, rows.frame, table.partition_by)
        elif replace:
            replacing, added = split_by_partition(table, rows.frame, replace)
            replacing.writeTo(self._name(table.name)).overwrite(F.expr(partitions_predicate(table, replace)))
            if added is not None:
                added.writeTo(self._name(table.name)).append()
        return self._latest(table.name)

    def commit_arrow(self, table: Table, rows: pa.Table, *, append: bool = False) -> int:
        frame = to_spark(self._session(), rows).coalesce(1)
        if exists := self._exists(table.name):
            self._mark_as_current(table.name)
        if exists and append:
            frame.writeTo(self._name(table.name)).option("mergeSchema", "true").append()
        else:
            self._replace(table.name, frame, table.partition_by)
        return self._latest(table.name)

    def compact(self, table: str, keep_hours: int) -> None:
        self._session().sql(f"OPTIMIZE {self._name(table)}").collect()
        if is_working_table(table):
            self._session().sql(f"VACUUM {self._name(table)}").collect()
            return
        # Delta 4 and Databricks ignore `RETAIN n HOURS`, and go by this property.
        hours = min(max(keep_hours, _SHORTEST_RETENTION_HOURS), HISTORY_DAYS * 24)
        self.set_properties(table, KEEP_HISTORY | {FILE_RETENTION: f"interval {hours:d} hours"})
        try:
            self._session().sql(f"VACUUM {self._name(table)}").collect()
        finally:
            self.keep_history(table)

    def _exists(self, table: str) -> bool:
        """Refuses a table that is not ours."""
        found = self._session().catalog.tableExists(self._name(table))
        if found:
            require_ours(f"{self.location}.{table}", self._properties(table))
        return found

    def _replace(self, table: str, frame: DataFrame, partition_by: str | None) -> None:
        """One commit, which keeps the table's history."""
        from pyspark.errors import AnalysisException

        writer = frame.writeTo(self._name(table)).using("delta")
        for key, value in new_table_properties(table).items():
            writer = writer.tableProperty(key, value)
        writer = writer.partitionedBy(frame[partition_by]) if partition_by else writer
        try:
            writer.createOrReplace()
        except AnalysisException as error:
            # Delta 3.3 cannot replace a table by name on Spark 3.5.6 or later: delta-io/delta issue 4671.
            if "does not support truncate" not in str(error):
                raise
            if self._session().catalog.tableExists(self._name(table)):
                self._replace_by_path(table, frame, partition_by)
            else:
                writer.create()

    def _replace_by_path(self, table: str, frame: DataFrame, partition_by: str | None) -> None:
        location = self._session().sql(f"DESCRIBE DETAIL {self._name(table)}").collect()[0]["location"]
        writer = frame.write.format("delta").options(overwriteSchema="true", partitionOverwriteMode="static")
        writer.save(location, mode="overwrite", partitionBy=partition_by)

    def _latest(self, table: str) -> int:
        return self._history(table, 1)[0]["version"]

    def _history(self, table: str, count: int) -> list[Any]:
        return self._session().sql(f"DESCRIBE HISTORY {self._name(table)} LIMIT {count:d}").collect()

    def _properties(self, table: str) -> dict[str, str]:
        rows = self._session().sql(f"SHOW TBLPROPERTIES {self._name(table)}").collect()
        return {row["key"]: row["value"] for row in rows}

    def _name(self, *table: str) -> str:
        return ".".join(f"`{part}`" for part in (*self.location.split("."), *table))

    def _session(self) -> SparkSession:
        spark = self.spark()
        if not self._schema_found:
            folder = f"If you meant a folder, write ./{self.location}."
            if not has_delta(spark):
                fix = "Run where Spark has Delta, as docs/operations.md shows."
                raise LossfxError(
                    f"The warehouse {self.location} is a catalog.schema, which needs Delta. {fix} {folder}"
                )
            if not _has_schema(spark, self._name()):
                raise LossfxError(f"There is no schema {self.location}. Run CREATE SCHEMA {self.location}. {folder}")
            self._schema_found = True
        return spark


def _has_schema(spark: SparkSession, name: str) -> bool:
    from pyspark.errors import AnalysisException

    try:
        return spark.catalog.databaseExists(name)
    except AnalysisException:  # no such catalog
        return False
