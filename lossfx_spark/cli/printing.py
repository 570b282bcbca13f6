"""Tables on the terminal, and as CSV."""

from __future__ import annotations

import csv
import json
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from lossfx_spark.report.spreadsheet import as_text
from lossfx_spark.warehouse.results import Results

SHOWN_ROWS = 50


def print_tables(results: Results, table: str | None, *, as_csv: bool) -> None:
    if table is None:
        listing = [(name, results._count(name), results._tables[name].about) for name in results]
        (_print_csv if as_csv else _print_aligned)(["table", "rows", "about"], listing)
        return
    head = results._head(table, SHOWN_ROWS)
    if as_csv:
        _print_csv(head.column_names, (row for batch in results._batches(table) for row in _rows(batch)))
        return
    _print_aligned(head.column_names, _rows(head))
    total = results._count(table)
    if total > SHOWN_ROWS:
        print(f"The first {SHOWN_ROWS} of {total:,} rows. Add --csv for all of them.", file=sys.stderr)


def _rows(batch: Any) -> list[tuple[Any, ...]]:
    return list(zip(*(column.to_pylist() for column in batch.columns), strict=True))


def _print_csv(names: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(as_text, names))
    writer.writerows([json.dumps(v) if isinstance(v, list) else as_text(v) for v in row] for row in rows)


def _print_aligned(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    lines = [[_cell(value) for value in row] for row in [names, *rows]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    numeric = [any(isinstance(row[i], int | float) for row in rows) for i in range(len(names))]
    for line in lines:
        cells = zip(line, widths, numeric, strict=True)
        print("  ".join(text.rjust(width) if right else text.ljust(width) for text, width, right in cells).rstrip())


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.2f}" if abs(value) >= 1e4 else f"{value:.6g}"
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", "" if value is None else str(value))  # no terminal escapes
    return text if len(text) <= 100 else text[:99] + "…"
