"""The back end that needs no jars: Spark writes the Parquet files, and delta-rs commits them."""

from __future__ import annotations

import json
import os
import posixpath
import uuid
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable, Schema, write_deltalake
from deltalake.transaction import AddAction
from pyarrow.fs import FileInfo, FileSelector, FileType, SubTreeFileSystem

from lossfx_spark.errors import LossfxError
from lossfx_spark.files import filesystem, native_url
from lossfx_spark.spark.session import LazySpark
from lossfx_spark.spark.storage import engine_path, read_parquet, write_parquet
from lossfx_spark.warehouse.store import Scratch, Store, new_table_properties, require_ours
from lossfx_spark.warehouse.tables import Table

if TYPE_CHECKING:
    import pyarrow.dataset
    from pyspark.sql import DataFrame

SCRATCH = "_lossfx_scratch"
_WITHOUT_FOLDERS = ("s3", "gcs")


class EmbeddedStore(Store):
    def __init__(self, location: str, spark: LazySpark) -> None:
        super().__init__(location, spark)
        if unusable := sorted(set(location.replace(os.sep, "/")) & set("[]|\\")):
            fix = "Set `warehouse` to a path without it."
            raise LossfxError(f"Delta cannot store tables under {location}, which holds {unusable[0]!r}. {fix}")
        self._files, self._root = filesystem(location)

    def version(self, table: str) -> int | None:
        folder = self._files.get_file_info(f"{self._root}/{table}")
        if folder.type == FileType.NotFound:
            return None
        if not folder.is_file and DeltaTable.is_deltatable(self._uri(table)):
            delta = DeltaTable(self._uri(table))
            require_ours(self._uri(table), delta.metadata().configuration)
            return delta.version()
        # A run killed while making the table leaves at most a log folder with no commit in it.
        if folder.is_file or any("/_delta_log/" not in file.path for file in self._list(table)):
            require_ours(self._uri(table), {})
        return None

    def operations(self, table: str, count: int) -> Mapping[int, str]:
        commits = DeltaTable(self._uri(table)).history(count)
        return {commit["version"]: commit.get("operation", "") for commit in commits}

    def set_properties(self, table: str, properties: Mapping[str, str]) -> None:
        delta = DeltaTable(self._uri(table))
        stored = delta.metadata().configuration
        if lacking := {key: value for key, value in properties.items() if stored.get(key) != value}:
            delta.alter.set_table_properties(lacking, raise_if_not_exists=False)

    def read(self, table: str, version: int) -> DataFrame:
        from pyspark.sql.types import StructType

        delta = DeltaTable(self._uri(table), version=version)
        schema = StructType.fromJson(json.loads(delta.schema().to_json()))
        folder = f"{self.location}/{table}"
        files = [f"{folder}/{path}" for path in self._data_files(delta)]
        return read_parquet(self.spark(), files, schema, folder)

    def read_arrow(
        self, table: str, version: int, columns: Sequence[str] | None = None, limit: int | None = None
    ) -> pa.Table:
        dataset, names = self._dataset(table, version), None if columns is None else list(columns)
        return dataset.to_table(columns=names) if limit is None else dataset.head(limit, columns=names)

    def batches(self, table: str, version: int) -> Iterable[pa.RecordBatch]:
        return self._dataset(table, version).to_batches(batch_readahead=2, fragment_readahead=1)

    def count(self, table: str, version: int) -> int:
        return self._dataset(table, version).count_rows()

    def scratch(self, frame: DataFrame, partition_by: str | None = None) -> Scratch:
        folder = f"{SCRATCH}/{uuid.uuid4().hex}"
        counted = write_parquet(frame, f"{self.location}/{folder}", partition_by)
        rows = sum(count for _, count in self._parquet_files(folder))
        if counted is not None and counted != rows:
            raise LossfxError(
                f"Spark wrote {counted:,} rows under {self.location}, and this machine finds {rows:,} there, so the "
                "cluster does not share that folder. Set `warehouse` to a URL, a catalog.schema, or a folder that is "
                "mounted at the same path on every machine."
            )
        written = self.spark().read.schema(frame.schema).parquet(engine_path(self.spark(), f"{self.location}/{folder}"))
        return Scratch(written.select(*map(_quoted, frame.columns)), folder, rows)

    def clear_scratch(self) -> None:
        # Stores differ in the error they raise for a folder that is not there.
        if self._files.get_file_info(f"{self._root}/{SCRATCH}").type != FileType.NotFound:
            with suppress(FileNotFoundError):  # some S3 servers drop an emptied folder, and show it for a while
                self._files.delete_dir(f"{self._root}/{SCRATCH}")

    def commit(self, table: Table, rows: Scratch, replace: Collection[Any] | None = None) -> int:
        schema = Schema.from_json(rows.frame.schema.json())
        delta = self._open_or_create(table, schema)
        if replace is not None and not replace:
            return delta.version()
        # Even a full overwrite is safe to interrupt: moved files belong to no version until the commit.
        actions = [self._adopt(table, rows, file, count) for file, count in self._parquet_files(rows.location) if count]
        chosen = None if replace is None else [(str(table.partition_by), "in", sorted(map(str, replace)))]
        delta.create_write_transaction([*actions], "overwrite", schema, _partitions(table), chosen)
        return DeltaTable(self._uri(table.name)).version()

    def commit_arrow(self, table: Table, rows: pa.Table, *, append: bool = False) -> int:
        delta = self._open_or_create(table, Schema.from_arrow(rows.schema))
        if append:
            write_deltalake(delta, rows, mode="append", schema_mode="merge")
        else:
            write_deltalake(delta, rows, mode="overwrite", schema_mode="overwrite", partition_by=_partitions(table))
        return delta.version()

    def compact(self, table: str, keep_hours: int) -> None:
        delta = DeltaTable(self._uri(table))
        delta.optimize.compact()
        # `full` also finds the files of a run that died between writing and committing them.
        delta.vacuum(keep_hours, dry_run=False, enforce_retention_duration=False, full=True)

    def _open_or_create(self, table: Table, schema: Schema) -> DeltaTable:
        """A table that an earlier release partitioned otherwise starts afresh, and keeps its earlier versions."""
        if exists := self.version(table.name) is not None:
            self._mark_as_current(table.name)
            delta = DeltaTable(self._uri(table.name))
            if delta.metadata().partition_columns == (_partitions(table) or []):
                return delta
        return DeltaTable.create(
            self._uri(table.name),
            schema,
            mode="overwrite" if exists else "error",
            partition_by=_partitions(table),
            description=table.about,
            configuration=new_table_properties(table.name),
            raise_if_key_not_exists=False,
        )

    def _adopt(self, table: Table, rows: Scratch, file: FileInfo, count: int) -> AddAction:
        relative = posixpath.relpath(file.path, f"{self._root}/{rows.location}")
        folder = posixpath.dirname(relative)
        self._move(file.path, f"{self._root}/{table.name}/{relative}")
        partition = {table.partition_by: folder.partition("=")[2]} if table.partition_by else {}
        stats = json.dumps({"numRecords": count})
        return AddAction(relative, file.size, partition, (file.mtime_ns or 0) // 10**6, True, stats)

    def _move(self, source: str, target: str) -> None:
        if self._files.type_name not in _WITHOUT_FOLDERS:
            self._files.create_dir(posixpath.dirname(target))
        try:
            self._files.move(source, target)
        except pa.ArrowNotImplementedError:  # Azure without a hierarchical namespace. `clear_scratch` does the rest
            self._files.copy_file(source, target)

    def _parquet_files(self, folder: str) -> list[tuple[FileInfo, int]]:
        files = [file for file in self._list(folder) if file.extension == "parquet"]
        return [(file, pq.read_metadata(file.path, filesystem=self._files).num_rows) for file in files]

    def _list(self, folder: str) -> list[FileInfo]:
        selector = FileSelector(f"{self._root}/{folder}", recursive=True, allow_not_found=True)
        return sorted((f for f in self._files.get_file_info(selector) if f.is_file), key=lambda f: f.path)

    def _dataset(self, table: str, version: int) -> pyarrow.dataset.Dataset:
        # Arrow's own file system: the Python one that delta-rs supplies can abort the interpreter at exit.
        files = SubTreeFileSystem(f"{self._root}/{table}", self._files)
        return DeltaTable(self._uri(table), version=version).to_pyarrow_dataset(filesystem=files)

    @staticmethod
    def _data_files(delta: DeltaTable) -> list[str]:
        return sorted(unquote(path) for path in pa.table(delta.get_add_actions())["path"].to_pylist())

    def _folder(self, name: str) -> str:
        return engine_path(self.spark(), f"{self.location}/{name}", literal=False)

    def _uri(self, table: str) -> str:
        return f"{native_url(self.location)}/{table}"


def _partitions(table: Table) -> list[str] | None:
    return [table.partition_by] if table.partition_by else None


def _quoted(name: str) -> Any:
    from lossfx_spark.spark.expressions import column

    return column(name)
