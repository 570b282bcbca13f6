"""The interface that each Delta back end gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lossfx_spark.errors import LossfxError
from lossfx_spark.spark.session import LazySpark
from lossfx_spark.warehouse.tables import FORMAT_VERSION, Table

if TYPE_CHECKING:
    import pyarrow as pa
    from pyspark.sql import DataFrame

FORMAT_PROPERTY = "lossfx.format"
FILE_RETENTION = "delta.deletedFileRetentionDuration"
HISTORY_DAYS = 3650
KEEP_HISTORY = dict.fromkeys((FILE_RETENTION, "delta.logRetentionDuration"), f"interval {HISTORY_DAYS} days")
"""Delta refuses, and in time deletes, a version that was *written* longer ago than these, unless it is the latest.

A reader of the last complete run needs just such a version while a run is under way or after one has died. So Delta's
own limits are put out of reach, and only `lossfx compact` deletes anything.
"""
HOUSEKEEPING = ("OPTIMIZE", "VACUUM", "SET TBLPROPERTIES", "UNSET TBLPROPERTIES", "UPGRADE PROTOCOL", "COMPUTE STATS")
_RACING_COMMITS = 10  # that another process may make between two looks at a table


@dataclass(frozen=True)
class Scratch:
    """Rows that have been computed and written aside, but are in no table yet."""

    frame: DataFrame
    location: str
    rows: int


class Store(ABC):
    def __init__(self, location: str, spark: LazySpark) -> None:
        self.location = location
        self.spark = spark

    @abstractmethod
    def version(self, table: str) -> int | None:
        """The latest Delta version, or None if there is no such table. Refuses one that is not ours."""

    @abstractmethod
    def operations(self, table: str, count: int) -> Mapping[int, str]:
        """The operation of each of the latest commits, by version."""

    @abstractmethod
    def set_properties(self, table: str, properties: Mapping[str, str]) -> None:
        """Commit the properties, unless the table has them all. Its rows do not change."""

    @abstractmethod
    def read(self, table: str, version: int) -> DataFrame: ...

    @abstractmethod
    def read_arrow(
        self, table: str, version: int, columns: Sequence[str] | None = None, limit: int | None = None
    ) -> pa.Table: ...

    @abstractmethod
    def batches(self, table: str, version: int) -> Iterable[pa.RecordBatch]:
        """The whole table, in bounded memory."""

    @abstractmethod
    def count(self, table: str, version: int) -> int: ...

    @abstractmethod
    def scratch(self, frame: DataFrame, partition_by: str | None = None) -> Scratch: ...

    @abstractmethod
    def clear_scratch(self) -> None: ...

    @abstractmethod
    def commit(self, table: Table, rows: Scratch, replace: Collection[Any] | None = None) -> int:
        """Replace the table, or the given partitions of it. Returns the new version.

        That is one commit, but delta-spark takes a second for the rows that a table `appends`.
        """

    @abstractmethod
    def commit_arrow(self, table: Table, rows: pa.Table, *, append: bool = False) -> int: ...

    @abstractmethod
    def compact(self, table: str, keep_hours: int) -> None:
        """Merge small files, and delete those that no version of the last `keep_hours` needs."""

    def unchanged_version(self, table: str, version: int) -> int | None:
        """The latest version, if it still has the rows of `version`. After compaction it is the one to read."""
        latest = self.version(table)
        if latest is None or latest < version:
            return None
        return latest if self._last_with_rows_of(table, version, latest) == latest else None

    def version_to_read(self, table: str, version: int) -> int:
        """The last version with the rows of `version`, whose own files compaction may have merged and deleted."""
        latest = self.version(table)
        return version if latest is None else self._last_with_rows_of(table, version, latest)

    def keep_history(self, table: str) -> None:
        """Make a table's earlier versions readable, if an earlier release made it. The caller holds the write lock."""
        self.set_properties(table, KEEP_HISTORY)

    def _last_with_rows_of(self, table: str, version: int, latest: int) -> int:
        if latest <= version:
            return version
        commits = self.operations(table, latest - version + _RACING_COMMITS).items()
        changes = [number for number, name in commits if number > version and not name.startswith(HOUSEKEEPING)]
        return min([latest, *(number - 1 for number in changes)])

    def _mark_as_current(self, table: str) -> None:
        """Comes before new rows go into a stored table, so that no earlier release can ever misread them."""
        if not is_working_table(table):
            self.set_properties(table, {FORMAT_PROPERTY: str(FORMAT_VERSION)} | KEEP_HISTORY)


def is_working_table(table: str) -> bool:
    """The lease and scratch tables hold no results. They need no history, and every release can use them."""
    return table.startswith("lossfx_")


def new_table_properties(table: str) -> dict[str, str]:
    plain_files = {"delta.enableDeletionVectors": "false"}  # the embedded back end hands Spark whole Parquet files
    if is_working_table(table):
        return {FORMAT_PROPERTY: "1"} | plain_files
    return {FORMAT_PROPERTY: str(FORMAT_VERSION)} | plain_files | KEEP_HISTORY


def require_ours(where: str, properties: Mapping[str, str]) -> None:
    written = properties.get(FORMAT_PROPERTY)
    if written is None:
        fix = "Point `warehouse` at a folder or schema of its own, or move that away."
        raise LossfxError(f"{where} exists and was not made by lossfx, so it will not be touched. {fix}")
    if not written.isdigit() or int(written) > FORMAT_VERSION:
        raise LossfxError(
            f"{where} is in warehouse format {written}, and this lossfx reads up to {FORMAT_VERSION}. "
            "Upgrade lossfx, or use another warehouse."
        )
