"""Numbers and periods, as publishers and spreadsheets spell them."""

from __future__ import annotations

import calendar
import math
import re
from collections.abc import Iterable
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from lossfx_spark.macro.sheets import Sheet

_MISSING = {"", ".", "..", "...", "-", "--", "–", "—", "na", "n/a", "#n/a", "n.a.", "(na)", "nd", "nan", "null", "none"}
_NUMBER = {
    ".": re.compile(r"[-+]?((\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?|\.\d+)(e[-+]?\d+)?"),
    ",": re.compile(r"[-+]?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+)(e[-+]?\d+)?"),
}
_MONTHS = {calendar.month_abbr[number].lower(): number for number in range(1, 13)}
_TIME = re.compile(r"[t ]+\d\d?:\d\d(:\d\d(\.\d+)?)?\s*([ap]m|z|utc|[-+]\d\d:?\d\d)?$")
_TWO_WAYS = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_NAMED = r"(?P<name>[a-z]{3})[a-z]*\.?"
_DAY = r"(?P<day>\d\d?)(st|nd|rd|th|\.)?"
_PERIODS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>\d{4})([-/. ]|m)(?P<month>\d\d?)([-/.](?P<day>\d\d?))?",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)?",
        r"(?P<year>\d{4})[-/: ]*q(?P<quarter>[1-4])",
        r"q(?P<quarter>[1-4])[-/ ]*(?P<year>\d{4})",
        r"(?P<quarter>[1-4])q ?(?P<year>\d{4})",
        r"(?P<year>\d{4})",
        r"(?P<month>\d\d?)[-/.](?P<year>\d{4})",
        rf"(?P<year>\d{{4}})[-/ ]+{_NAMED}",
        rf"{_NAMED}[-/ ]*(?P<year>\d{{4}}|\d\d)",
        rf"{_NAMED} {_DAY},? (?P<year>\d{{4}})",
        rf"{_DAY}[-/ ]?{_NAMED}[-/ ]?(?P<year>\d{{4}}|\d\d)",
    )
]


def plain(cell: Any) -> str:
    """A cell as text, with a spreadsheet's 6.0 as 6."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _bare(text: str) -> str:
    text = re.sub(r"[\s$€£%'’]", "", text.lower()).replace("−", "-")
    return re.sub(r"^\((.*\d)\)$|^(.*\d)-$", r"-\1\2", text)


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return any(pattern.fullmatch(_bare(cell)) for pattern in _NUMBER.values())
    return isinstance(cell, int | float | Decimal) and math.isfinite(cell)


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def numbers(sheet: Sheet, cells: pd.Series) -> pd.Series:
    """NaN where the file says there is no value. Anything else that is not a number is refused."""
    distinct = [cell for cell in cells.unique() if not is_missing(cell)]
    texts = {cell: _bare(cell) for cell in distinct if isinstance(cell, str)}
    mark = sheet.source.decimal or _decimal_mark(sheet, cells, texts)
    grouping = "," if mark == "." else "."
    parsed = {cell: float(cell) for cell in distinct if cell not in texts and is_number(cell)}
    for cell, text in texts.items():
        if _NUMBER[mark].fullmatch(text) and math.isfinite(
            value := float(text.replace(grouping, "").replace(mark, "."))
        ):
            parsed[cell] = value
    if len(parsed) < len(distinct):
        bad = cells[cells.isin([cell for cell in distinct if cell not in parsed])]
        raise sheet.refuse(bad, f"is not a number with the decimal mark {mark!r}. Correct it or leave it blank.")
    return pd.Series([parsed.get(cell, np.nan) for cell in cells], cells.index, dtype="float64")


def _decimal_mark(sheet: Sheet, cells: pd.Series, texts: dict[str, str]) -> str:
    marked = [cell for cell, text in texts.items() if "." in text or "," in text]
    fits = {mark: {cell for cell in marked if pattern.fullmatch(texts[cell])} for mark, pattern in _NUMBER.items()}
    if len(fits["."]) != len(fits[","]):
        return max(fits, key=lambda mark: len(fits[mark]))
    if fits["."] == fits[","] and fits["."]:
        unsure = cells[cells.isin(fits["."])]
        if sheet.delimiter == ";" or (sheet.delimiter != "," and any("," in cell for cell in fits["."])):
            raise sheet.refuse(unsure, "is a whole number or a fraction, depending on the decimal mark. Set `decimal`.")
    return "."


def periods(sheet: Sheet, cells: pd.Series) -> pd.DataFrame:
    """`date`, null where the cell is not one, and `months`, which is 0 unless the cell names a quarter or a year."""
    texts = {cell: _TIME.sub("", plain(cell).lower()) for cell in cells.unique()}
    two_ways = {cell: match for cell, text in texts.items() if (match := _TWO_WAYS.fullmatch(text))}
    order = (
        sheet.source.dates or _order(two_ways.values()) or ("month_first" if sheet.source.format == "fred_md" else "")
    )
    unsure = [cell for cell, match in two_ways.items() if int(match[1]) != int(match[2])]
    if unsure and order not in ("day_first", "month_first"):
        fix = "Set `dates` to day_first or month_first."
        raise sheet.refuse(cells[cells.isin(unsure)], f"is a date with the day first or the month first. {fix}")
    parsed = pd.DataFrame([_period(text, order) for text in texts.values()], columns=["date", "months"])
    parsed["date"] = pd.to_datetime(parsed.date)
    return parsed.iloc[pd.factorize(cells)[0]].set_axis(cells.index)


def _order(matches: Iterable[re.Match[str]]) -> str | None:
    parts = np.array([match.groups() for match in matches], dtype="int64").reshape(-1, 3)
    over_twelve = (parts[:, :2] > 12).sum(axis=0)
    if over_twelve.any():
        return "day_first" if over_twelve[0] > over_twelve[1] else "month_first"
    first, second, years = (len(set(part)) for part in parts.T)
    # Over several years, 1/1, 2/1, 3/1 are the months of each year and not a few days of each January.
    if years > 1 and (first == 1) != (second == 1):
        return "day_first" if first == 1 else "month_first"
    return None


def _period(text: str, order: str) -> tuple[date | None, int]:
    if re.fullmatch(r"[1-8]\d{4}", text) or (order == "serial" and text.isdecimal() and len(text) < 5):
        return date(1899, 12, 30) + timedelta(int(text)), 0
    if match := _TWO_WAYS.fullmatch(text):
        names = ("day", "month", "year") if order == "day_first" else ("month", "day", "year")
        parts = dict(zip(names, match.groups(), strict=True))
    else:
        parts = next((match.groupdict() for pattern in _PERIODS if (match := pattern.fullmatch(text))), {})
    if not parts:
        return None, 0
    if "quarter" in parts:
        month, months = 3 * int(parts["quarter"]) - 2, 3
    elif "name" in parts:
        month, months = _MONTHS.get(parts["name"], 0), 0
    else:
        month, months = (int(parts["month"]), 0) if "month" in parts else (1, 12)
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 1900 if year >= 40 else 2000
    try:
        return date(year, month, int(parts.get("day") or 1)) if 1700 <= year < 2200 else None, months
    except ValueError:
        return None, 0
