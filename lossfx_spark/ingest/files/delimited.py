"""Parsing delimited text in bounded memory, with every line either a row or set aside for a reason."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from lossfx_spark.errors import LossfxError
from lossfx_spark.ingest import reasons
from lossfx_spark.ingest.files.containers import Part
from lossfx_spark.ingest.files.layout import MAX_LINE_BYTES, TextLayout, line_too_long, split_line, squash
from lossfx_spark.ingest.files.text import text_blocks
from lossfx_spark.ingest.parsing.values import trimmed

_ENOUGH_ROWS = 16_000
_MAX_JOINED = 8
_SENTINEL = "\0"
_TOTAL = r"(?i)^(grand |sub)?totals?( |:|$)"


class EndsInQuote(LossfxError):
    """Either the file is at fault, or the span that was read of it ends inside a record."""


@dataclass
class TextBlock:
    columns: list[pa.Array]
    """Trimmed text, null where empty, in the header's order."""
    set_aside: list[tuple[str, str]]
    """The reason and the text of each line that is not a row."""


def read_blocks(part: Part, layout: TextLayout, span: tuple[int, int] | None = None) -> Iterator[TextBlock]:
    """A wide file's blocks have few rows, and every column of a block has a fixed cost. So they are joined."""
    waiting: list[TextBlock] = []
    for block in _parsed_blocks(part, layout, span):
        waiting.append(block)
        if len(waiting) == _MAX_JOINED or sum(len(each.columns[0]) for each in waiting) >= _ENOUGH_ROWS:
            yield _joined(waiting)
            waiting = []
    if waiting:
        yield _joined(waiting)


def _joined(blocks: Sequence[TextBlock]) -> TextBlock:
    if len(blocks) == 1:
        return blocks[0]
    columns = [pa.concat_arrays(parts) for parts in zip(*(block.columns for block in blocks), strict=True)]
    return TextBlock(columns, [line for block in blocks for line in block.set_aside])


def _parsed_blocks(part: Part, layout: TextLayout, span: tuple[int, int] | None) -> Iterator[TextBlock]:
    first = not span or span[0] == 0
    skip = layout.start if first else 0
    if first and layout.titles:
        titles = [(reasons.NOTE if any(split_line(t, layout.delimiter)) else reasons.BLANK, t) for t in layout.titles]
        yield TextBlock([pa.array([], pa.string())] * len(layout.header), titles)
    pending = b""
    for text in text_blocks(part, layout.encoding, span):
        pending, skip = pending + text[skip:].replace(b"\0", b""), max(0, skip - len(text))
        for cut in _cuts(pending) if len(pending) > MAX_LINE_BYTES else ():
            if (block := _parse(pending[:cut], part, layout)) is not None:
                pending = pending[cut:]
                yield block
                break
        if len(pending) > 2 * MAX_LINE_BYTES:
            raise line_too_long(part.label)
    if (block := _parse(pending, part, layout)) is None:
        raise EndsInQuote(f"{part.label} ends inside a quoted value. It is truncated, or has a stray quote: mend it.")
    last_line = pending[max(pending.rfind(b"\n"), pending.rfind(b"\r")) + 1 :].decode()
    if last_line and last_line.count(layout.delimiter) < len(layout.header) - 1:
        cut_short = (reasons.RAGGED, last_line) in block.set_aside
        if cut_short:
            raise LossfxError(f"{part.label} looks truncated: it ends at {last_line[-60:]!r}. Get the whole file.")
    yield block


def _cuts(data: bytes) -> list[int]:
    """Line ends to try. One after an even number of quotes ends a record, unless there is a stray quote."""
    newline = b"\n" if b"\n" in data else b"\r"
    end = data.rfind(newline) + 1
    quotes = data.count(b'"', 0, end)
    found: dict[int, int] = {}
    for _ in range(2000):
        if end:
            found.setdefault(quotes % 2, end)
        if not end or not quotes or len(found) == 2:
            break
        start = data.rfind(newline, 0, end - 1) + 1
        quotes, end = quotes - data.count(b'"', start, end), start
    return [found[parity] for parity in sorted(found)]


def _parse(data: bytes, part: Part, layout: TextLayout) -> TextBlock | None:
    """None if the data end inside a quoted value, which then swallows the sentinel line."""
    names, odd = [str(n) for n in range(len(layout.header))], []

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd.append(row.text)
        return "skip"

    table = pyarrow.csv.read_csv(
        pa.BufferReader(data + f"\n{_SENTINEL}\n".encode()),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 16),
        pyarrow.csv.ParseOptions(delimiter=layout.delimiter, newlines_in_values=True, invalid_row_handler=set_aside),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    if odd[-1:] != [_SENTINEL]:
        return None
    columns = [column.combine_chunks() for column in table.columns]
    longest = max(pc.max(pc.binary_length(column)).as_py() or 0 for column in columns)
    if max(longest, *map(len, odd)) > MAX_LINE_BYTES:
        raise line_too_long(part.label)
    columns = list(map(trimmed, columns))
    if f'{layout.delimiter} "'.encode() in data:  # Arrow takes a quote after a space for part of the value
        columns = [trimmed(pc.replace_substring_regex(column, '^"([^"]*)"$', r"\1")) for column in columns]
    return _sort_out(columns, odd[:-1], part, layout)


def _sort_out(columns: list[pa.Array], odd: list[str], part: Part, layout: TextLayout) -> TextBlock:
    width, header = len(columns), [squash(cell) for cell in layout.header]
    set_aside, mended = [], []
    keep = np.ones(len(columns[0]), bool)
    for row in _suspects(columns, layout):
        cells = [column[row].as_py() or "" for column in columns]
        if reason := _not_a_row(cells, header, part):
            set_aside.append((reason, layout.delimiter.join(cells)))
            keep[row] = False
    for text in odd:
        cells = split_line(text, layout.delimiter)
        reason = _not_a_row(cells, header, part)
        if not reason and len(cells) >= width and not any(cells[width:]):
            mended.append(cells)
        else:  # a stray quote can swallow many rows
            lines = text.splitlines() if text.count(layout.delimiter) >= 2 * (width - 1) else [text]
            set_aside += [(reason or reasons.RAGGED, line) for line in lines]
    if not keep.all():
        columns = [column.filter(keep) for column in columns]
    if mended:
        extra = [pa.array([cells[n] or None for cells in mended], pa.string()) for n in range(width)]
        columns = [pa.concat_arrays(pair) for pair in zip(columns, extra, strict=True)]
    return TextBlock(columns, set_aside)


def _suspects(columns: list[pa.Array], layout: TextLayout) -> list[int]:
    """The rows of the right width that may be blank, a note or a header."""
    filled = sum(column.is_valid().to_numpy(zero_copy_only=False).astype("int16") for column in columns)
    names = pa.array([cell.lower() for cell in layout.header if cell], pa.string())
    named = next((n for n, cell in enumerate(layout.header) if cell), 0)
    worded = pc.or_(
        pc.is_in(pc.utf8_lower(columns[named]), names), pc.match_substring_regex(columns[0], _TOTAL).fill_null(False)
    )
    sparse = filled <= (1 if len(columns) < 6 else 2)
    return np.flatnonzero(sparse | worded.to_numpy(zero_copy_only=False)).tolist()


def _not_a_row(cells: Sequence[str], header: list[str], part: Part) -> str | None:
    filled = [cell for cell in cells if cell]
    if not filled:
        return reasons.BLANK
    names, known = [squash(cell[:200]) for cell in filled], [name for name in header if name]
    if names == known:
        return reasons.REPEATED_HEADER
    if len(set(names) & set(known)) > max(1, len(known) / 2):
        raise LossfxError(f"{part.label} has a second header, with other columns. Split it into one file for each.")
    prose = re.search(r"^#|^-{3}|^```|[^\W\d]{2}\S* \S|^[^\W\d]+:$", filled[0]) and filled[0] == cells[0]
    if prose and len(filled) <= (1 if len(header) < 6 and len(cells) == len(header) else 2):
        return reasons.NOTE
    return reasons.NOTE if re.match(_TOTAL, cells[0]) and len(filled) < (len(known) or len(cells)) else None
