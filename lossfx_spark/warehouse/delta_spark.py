"""The delta-spark back end for a folder."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from deltalake import Schema

from lossfx_spark.spark.session import has_delta
from lossfx_spark.warehouse.embedded import EmbeddedStore
from lossfx_spark.warehouse.store import Scratch
from lossfx_spark.warehouse.tables import Table

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


class FolderStore(EmbeddedStore):
    """Rows go through delta-spark when the session has it.

    That is asked only once Spark is needed, and small tables always go through delta-rs, so a run that touches no
    rows starts no JVM.
    """

    def read(self, table: str, version: int) -> DataFrame:
        if not has_delta(self.spark()):
            return super().read(table, version)
        return self.spark().read.format("delta").option("versionAsOf", version).load(self._folder(table))

    def commit(self, table: Table, rows: Scratch, replace: Collection[Any] | None = None) -> int:
        if not has_delta(self.spark()):
            return super().commit(table, rows, replace)
        delta = self._open_or_create(table, Schema.from_json(rows.frame.schema.json()))
        replacing, added = split_by_partition(table, rows.frame, replace)
        writer = replacing.write.format("delta").mode("overwrite").option("partitionOverwriteMode", "static")
        if table.partition_by:
            writer = writer.partitionBy(table.partition_by)
        if replace is None:
            writer.option("overwriteSchema", "true").save(self._folder(table.name))
        elif replace:
            writer.option("replaceWhere", partitions_predicate(table, replace)).save(self._folder(table.name))
        if added is not None:
            added.write.format("delta").mode("append").save(self._folder(table.name))
        delta.update_incremental()
        return delta.version()


def split_by_partition(
    table: Table, rows: DataFrame, replace: Collection[Any] | None
) -> tuple[DataFrame, DataFrame | None]:
    """The rows that replace partitions, and those that are added to others. Delta refuses the two in one write."""
    if not replace or not table.appends:
        return rows, None
    inside = partitions_predicate(table, replace)
    return rows.where(inside), rows.where(f"NOT ({inside})")


def partitions_predicate(table: Table, values: Collection[Any]) -> str:
    """Partition values are dates or whole numbers, never a user's text."""
    kind = table.types[str(table.partition_by)]
    literals = ", ".join(f"CAST('{value}' AS {kind})" for value in sorted(values))
    return f"`{table.partition_by}` IN ({literals})"
