"""A macro file as a grid of cells, whatever it was saved as."""

from __future__ import annotations

import codecs
import csv
import gzip
import io
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from lossfx_spark.config.macro import MacroSource
from lossfx_spark.config.sources import fold_name
from lossfx_spark.errors import LossfxError, did_you_mean
from lossfx_spark.files import open_file

MOST_BYTES = 512 * 2**20
_HEADER_WITHIN = 50


class WrongLayout(LossfxError):
    """The sheet is not in the format named. Another sheet of the workbook may be."""


@dataclass(frozen=True)
class Sheet:
    name: str
    cells: pd.DataFrame
    """Trimmed text, or the numbers and dates of a typed file. Blank is "". The index is the line number."""
    source: MacroSource
    delimiter: str | None = None

    def headed(self, is_header: Callable[[list[str]], bool], wanted: str) -> Sheet:
        """The rows below the header, under its names. Title lines, and the header where it is repeated, are dropped."""
        for line, *row in self.cells.head(_HEADER_WITHIN).itertuples():
            names = [str(cell) for cell in row]
            if is_header([fold_name(name) for name in names]):
                body = self.cells.loc[line + 1 :].set_axis(names, axis=1)
                return replace(self, cells=body[(body != names).any(axis=1)])
        first = ", ".join(str(cell) for cell in self.cells.head(1).to_numpy().ravel() if cell != "")
        raise WrongLayout(
            f"{self.name} has no header with {wanted}, as format {self.source.format} needs. "
            f"It begins {first[:80]!r}. Check the path and the format."
        )

    def column(self, *names: str) -> pd.Series | None:
        """The first of these columns that there is, whatever its case and spacing."""
        folded = [fold_name(name) for name in self.cells.columns]
        found = [folded.index(fold_name(name)) for name in names if fold_name(name) in folded]
        return self.cells.iloc[:, found[0]] if found else None

    def refuse(self, cells: pd.Series, problem: str) -> LossfxError:
        more = f" So are {len(cells) - 1:,} more." if len(cells) > 1 else ""
        cause, _, fix = problem.partition(". ")
        return LossfxError(f"{self.name}, line {cells.index[0]}: {str(cells.iloc[0])[:60]!r} {cause}.{more} {fix}")


def read_sheets(path: str, source: MacroSource) -> Iterator[Sheet]:
    try:
        with open_file(path) as file:
            yield from _sheets(path, _bounded(path, file), source)
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile, csv.Error) as error:
        raise LossfxError(f"{path} cannot be read: {error}. Download or export it again.") from error


def _bounded(name: str, stream: Any) -> bytes:
    data = bytearray()
    while piece := stream.read(2**22):
        data += piece
        _require_small(name, len(data))
    return bytes(data)


def _require_small(name: str, size: int) -> None:
    if size > MOST_BYTES:
        raise LossfxError(f"{name} holds over {MOST_BYTES // 2**20} MB, the limit for a macro file. Split it.")


def _sheets(name: str, data: bytes, source: MacroSource) -> Iterator[Sheet]:
    if data.startswith(b"\x1f\x8b"):
        data = _bounded(name, gzip.GzipFile(fileobj=io.BytesIO(data)))
    if data.startswith(b"PAR1"):
        table = pd.read_parquet(io.BytesIO(data))
        table = table.reset_index() if any(table.index.names) else table
        yield _sheet(name, [list(table), *table.astype(object).where(table.notna(), "").to_numpy().tolist()], source)
    elif data.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        _require_small(name, sum(member.file_size for member in archive.infolist()))
        if "xl/workbook.xml" in archive.namelist():
            yield from _workbook(name, data, source)
        else:
            for member in sorted(archive.namelist()):
                if not member.endswith("/") and not member.startswith(("__MACOSX", ".")):
                    yield _text(f"{name}/{member}", archive.read(member), source)
    else:
        yield _text(name, data, source)


def _workbook(name: str, data: bytes, source: MacroSource) -> Iterator[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if source.sheet and source.sheet not in book.sheet_names:
            raise LossfxError(f"{name} has no sheet {source.sheet!r}. {did_you_mean(source.sheet, book.sheet_names)}")
        for title in [source.sheet] if source.sheet else book.sheet_names:
            yield _sheet(f"{name} ({title})", book.get_sheet_by_name(title).to_python(skip_empty_area=False), source)
    except CalamineError as error:
        raise ValueError(str(error)) from error


def _text(name: str, data: bytes, source: MacroSource) -> Sheet:
    if source.encoding:
        text = data.decode(source.encoding)
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16")
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
    text = text.lstrip("\ufeff")

    def fit(delimiter: str) -> tuple[int, int]:
        widths = Counter(len(row) for row in csv.reader(text[:50_000].splitlines(), delimiter=delimiter))
        return max(((n, delimiter != ",") for width, n in widths.items() if width > 1), default=(0, 0))

    delimiter = source.delimiter or max(",;\t|", key=fit)
    rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True))
    return replace(_sheet(name, rows, source), delimiter=delimiter)


def _sheet(name: str, rows: Sequence[Sequence[Any]], source: MacroSource) -> Sheet:
    width = max(map(len, rows), default=0)
    trimmed = [[c.strip() if type(c) is str else c for c in row] + [""] * (width - len(row)) for row in rows]
    cells = pd.DataFrame(trimmed, index=range(1, len(rows) + 1), dtype=object)
    filled = cells != ""
    cells = cells.loc[filled.any(axis=1), filled.any()]
    return Sheet(name, cells.set_axis(range(cells.shape[1]), axis=1), source)
