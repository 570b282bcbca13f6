"""HDFS as an Arrow file system, through hdfs-native. That is delta-rs's client too, and needs no `libhdfs` or JVM."""

from __future__ import annotations

import atexit
import errno
import io
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache

import pyarrow as pa
from hdfs_native import Client, FileStatus, WriteOptions
from pyarrow.fs import FileInfo, FileSelector, FileSystemHandler, FileType, PyFileSystem

# Arrow's threads let go of a Python file just after its last read, and abort the process if Python is ending by then.
atexit.register(time.sleep, 0.1)


@cache
def native_hdfs(authority: str) -> PyFileSystem:
    """The file system at a host or name service, or with none that of `fs.defaultFS` in HADOOP_CONF_DIR."""
    with _as_os_error():
        return PyFileSystem(_Handler(Client(f"hdfs://{authority}" if authority else None)))


@contextmanager
def _as_os_error() -> Iterator[None]:
    """Words hdfs-native's errors as `faults` expects those of a store."""
    try:
        yield
    except (FileNotFoundError, FileExistsError):
        raise
    except (RuntimeError, OSError) as error:
        kind = PermissionError if "Permission denied" in str(error) else OSError
        said = str(error).partition("\n\tat ")[0]  # without the name node's stack
        raise kind(f"HDFS request failed: {said}") from error


def _described(status: FileStatus) -> FileInfo:
    kind, size = (FileType.Directory, None) if status.isdir else (FileType.File, status.length)
    return FileInfo(status.path, kind, size=size, mtime_ns=status.modification_time * 10**6)


class _Handler(FileSystemHandler):
    """Arrow's adapter for fsspec would lose the time of each file, by which a corrected tape is noticed."""

    def __init__(self, client: Client) -> None:
        self._client = client

    def get_type_name(self) -> str:
        return "hdfs"

    def normalize_path(self, path: str) -> str:
        return path

    def get_file_info(self, paths: Sequence[str]) -> list[FileInfo]:
        return [self._info(path) for path in paths]

    @_as_os_error()
    def _info(self, path: str) -> FileInfo:
        try:
            return _described(self._client.get_file_info(path))
        except FileNotFoundError:
            return FileInfo(path, FileType.NotFound)

    @_as_os_error()
    def get_file_info_selector(self, selector: FileSelector) -> list[FileInfo]:
        if selector.allow_not_found and self._info(selector.base_dir).type == FileType.NotFound:
            return []
        return list(map(_described, self._client.list_status(selector.base_dir, selector.recursive)))

    @_as_os_error()
    def create_dir(self, path: str, recursive: bool) -> None:
        self._client.mkdirs(path, create_parent=recursive)

    @_as_os_error()
    def delete_dir(self, path: str) -> None:
        self._client.delete(path, recursive=True)

    @_as_os_error()
    def delete_file(self, path: str) -> None:
        self._client.delete(path)

    @_as_os_error()
    def move(self, source: str, target: str) -> None:
        self._client.rename(source, target, overwrite=True)

    @_as_os_error()
    def open_input_file(self, path: str) -> pa.NativeFile:
        return pa.PythonFile(_Reader(self._client, path), mode="r")

    open_input_stream = open_input_file

    @_as_os_error()
    def open_output_stream(self, path: str, metadata: Mapping[str, str]) -> pa.NativeFile:
        return pa.PythonFile(self._client.create(path, WriteOptions(overwrite=True)), mode="w")

    def _unused(self, *arguments: object, **keywords: object) -> None:
        raise NotImplementedError("lossfx does not do this in HDFS.")

    copy_file = delete_dir_contents = delete_root_dir_contents = open_append_stream = _unused


class _Reader(io.RawIOBase):
    """A file that may be read past its end, and whose failing store is not mistaken for damage."""

    def __init__(self, client: Client, path: str) -> None:
        self._file = client.read(path)
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._file.size}[whence]
        if position < 0:
            raise OSError(errno.EINVAL, "A seek went before the start of the file")
        self._position = position
        return position

    @_as_os_error()
    def read(self, size: int = -1) -> bytes:
        left = max(self._file.size - self._position, 0)
        size = left if size < 0 else min(size, left)
        content = self._file.read_range(self._position, size) if size else b""
        self._position += size
        return content
