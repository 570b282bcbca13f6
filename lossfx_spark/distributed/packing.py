"""Keeping rows on the executors as compressed Arrow batches, for work that passes over them many times.

Spark converts rows for Python one value at a time, which costs more than a likelihood does. Packed rows are converted
once, and from then on Spark only copies their bytes. The embedded engine keeps nothing between queries, but its tasks
run on this machine, so there they write the batches to files of their own.
"""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from lossfx_spark.distributed.batches import BatchFunction, Narrow
from lossfx_spark.spark.intermediate import kept_on_disk, task_folder

_PIECE_BYTES = 512
"""Spark limits an Arrow batch by its number of rows, so a row has to be small."""
_PIECES = "piece binary, is_last boolean"
_BATCHES_TOGETHER = 4
"""Tasks in one process take turns in the interpreter, so there the cost of each batch counts for more."""


@dataclass(frozen=True)
class Packed(Narrow):
    """Rows whose passes in Python read the packed copy. Queries in Spark still read the source."""

    pieces: DataFrame
    unpack: BatchFunction
    """From the batches of `pieces` to those that were packed."""
    packed_names: tuple[str, ...]

    def select(self, names: Iterable[str]) -> Packed:
        chosen = super().select(names)
        return Packed(chosen.frame, chosen.names, self.pieces, self.unpack, self.packed_names)

    def map_batches(self, function: BatchFunction, schema: str) -> DataFrame:
        positions = [self.packed_names.index(name) for name in self.names]
        own_names, unpack = self.frame.columns, self.unpack

        def on_unpacked(pieces: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            return function(pa.record_batch(batch.select(positions).columns, own_names) for batch in unpack(pieces))

        return self.pieces.mapInArrow(on_unpacked, schema)

    def where_given(self, name: str) -> Narrow:
        position = self.names.index(name)

        def given(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            return (batch.filter(batch.column(position).is_valid()) for batch in batches)

        schema = ", ".join(f"{column} {kind}" for column, kind in self.frame.dtypes)
        return Narrow(self.map_batches(given, schema), self.names)


@contextmanager
def packed(rows: Narrow) -> Iterator[Narrow]:
    """The rows, packed until the block ends. Where the engine keeps nothing, they are given back as they are."""
    with task_folder(rows.frame.sparkSession) as folder:
        if folder is not None:
            yield _packed_in_files(rows, folder)
            return
    with kept_on_disk(rows.map_batches(pack, _PIECES)) as pieces:
        yield rows if pieces is None else Packed(rows.frame, rows.names, pieces, unpack, rows.names)


def _packed_in_files(rows: Narrow, folder: str) -> Packed:
    def write(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        if (first := next(batches, None)) is not None:
            path = os.path.join(folder, uuid.uuid4().hex)
            with pa.ipc.new_stream(path, first.schema, options=_write_options()) as stream:
                remaining = chain([first], batches)
                while together := list(islice(remaining, _BATCHES_TOGETHER)):
                    stream.write_table(pa.Table.from_batches(together).combine_chunks())
            yield pa.record_batch([pa.array([path])], ["path"])

    paths = [row["path"] for row in rows.map_batches(write, "path string").collect()]

    def read(numbers: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for number in (number for batch in numbers for number in batch[0].to_pylist()):
            with pa.OSFile(paths[number]) as file:
                yield from _read_stream(file)

    files = rows.frame.sparkSession.range(0, len(paths), 1, max(len(paths), 1))
    return Packed(rows.frame, rows.names, files, read, rows.names)


def _read_stream(source: bytes | pa.NativeFile) -> Iterable[pa.RecordBatch]:
    return pa.ipc.open_stream(source, options=pa.ipc.IpcReadOptions(use_threads=False))


def _write_options() -> pa.ipc.IpcWriteOptions:
    return pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


def pack(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Each batch as an Arrow stream of its own, cut into pieces."""
    for batch in batches:
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, batch.schema, options=_write_options()) as stream:
            stream.write_batch(batch)
        content = sink.getvalue()
        edges = np.append(np.arange(0, content.size, _PIECE_BYTES), content.size).astype(np.int32)
        pieces = pa.Array.from_buffers(pa.binary(), len(edges) - 1, [None, pa.py_buffer(edges), content])
        yield pa.record_batch([pieces, pa.array(edges[1:] == content.size)], ["piece", "is_last"])


def unpack(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The batches that were packed, however Spark has since grouped their pieces."""
    waiting: list[bytes] = []
    for batch in batches:
        pieces = batch.column("piece").to_pylist()
        start = 0
        for last in np.flatnonzero(batch.column("is_last")).tolist():
            yield from _read_stream(b"".join(waiting + pieces[start : last + 1]))
            waiting = []
            start = last + 1
        waiting += pieces[start:]
    if waiting:
        raise RuntimeError("A packed batch of rows was cut short.")
