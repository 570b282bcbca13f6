"""Charts and listings as the data that the page's script draws from."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import fields
from datetime import date
from typing import Any

import pandas as pd

from lossfx_spark.report.blocks import Chart, Format, Listing, Section
from lossfx_spark.warehouse.tables import ALL


def describe(block: str | Chart | Listing, figures: list[dict[str, Any]]) -> dict[str, Any]:
    """What the template needs to place a block. A figure's data is added to `figures`."""
    if isinstance(block, str):
        return {"type": "text", "text": block}
    if block.data.empty:
        return {"type": "empty"}
    data = block.data
    figure = {field.name: getattr(block, field.name) for field in fields(block) if field.name != "data"}
    if isinstance(block, Chart):
        used = [block.x, block.y, block.series, block.lower, block.upper, block.choose]
        missing = [name for name in used if name is not None and name not in data]
        if missing:
            raise ValueError(f"The chart {block.title!r} has no columns {missing}.")
        figure |= {"type": "chart", "x_format": block.x_format or _format_of(data[block.x])}
    else:
        formats = {str(name): block.formats.get(name) or _format_of(data[name]) for name in data}
        figure |= {"type": "listing", "formats": formats}
    figure |= {"index": len(figures), "by_bank": _follows_filter(block)}
    figures.append(figure | {"columns": [[str(name), [_plain(v) for v in data[name].tolist()]] for name in data]})
    return figure


def banks_in(sections: Iterable[Section]) -> list[str]:
    filtered = [b for s in sections for b in s.blocks if not isinstance(b, str) and _follows_filter(b)]
    return sorted({str(bank) for block in filtered for bank in block.data["bank"].dropna()} - {ALL})


def _follows_filter(block: Chart | Listing) -> bool:
    on_show = (block.x, block.y, block.series, block.choose) if isinstance(block, Chart) else ()
    return "bank" in block.data and "bank" not in on_show


def _format_of(values: pd.Series) -> Format:
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind in ("datetime64", "datetime", "date"):
        return "month"
    if kind == "integer":
        return "count"
    return "number" if kind in ("floating", "mixed-integer-float", "decimal") else "text"


def _plain(value: Any) -> Any:
    if value is None or value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, date):
        return f"{value:%Y-%m}"
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        return round(value, 2) if abs(value) >= 1e4 else float(f"{value:.6g}")  # keeps the page small
    if hasattr(value, "item"):
        return _plain(value.item())
    return value if isinstance(value, bool | int | str) else str(value)
