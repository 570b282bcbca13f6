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
TABLE_PROPERTIES = {
    FORMAT_PROPERTY: str(FORMAT_VERSION),
    "delta.enableDeletionVectors": "false",  # the embedded back end hands Spark whole Parquet files
}
_HOUSEKEEPING = ("OPTIMIZE", "VACUUM", "SET TBLPROPERTIES", "COMPUTE STATS")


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
    def operations(self, table: str, count: int) -> Iterable[str]:
        """The names of the latest commits' operations."""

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
        """In one commit, replace the table, or the given partitions of it. Returns the new version."""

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
        later = self.operations(table, latest - version) if latest > version else ()
        return latest if all(name.startswith(_HOUSEKEEPING) for name in later) else None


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
