"""The usual spellings of a date."""

from __future__ import annotations

import re
from datetime import date, timedelta
from functools import lru_cache

import pyarrow as pa
import pyarrow.compute as pc

ANY = "any"
"""The key of a date that has one reading, whatever the conventions."""
ORDERS = ("day_first", "month_first")

TIME_OF_DAY = (
    r"(?i)(?:[T\s:]|,\s*)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|gmt|[+-]\d\d:?(?:\d\d)?)?$"
)
LOOKS_LIKE_ONE = r"(?i)^(\d{1,4}[-/. 年]+\w|[a-z]{3,9}[-/., ]*\w*[-/., ']*\d|\d{4}m\d|\d\d?[a-z]{2}).{0,24}$"
"""A cheap filter that spares `readings` most other text."""
THREE_PAIRS = r"(\d\d)[-/.]?(\d\d)[-/.]?(\d\d)"

_MONTHS = "january february march april may june july august september october november december"
_WORD = "|".join(f"{name[:3]}(?:{name[3:]})?" for name in [*_MONTHS.split(), "sept"])
IN_A_NAME = re.compile(
    r"(?i)(?<!\d)(?:\d{4}[-_. ]\d\d?[-_. ]\d\d?|\d\d?[-_./]\d\d?[-_./]\d{4}|\d{8}|\d{6}"
    r"|\d{4}[-_. m]\d\d?|\d\d?[-_./]\d{4}"
    rf"|(?:\d\d?[-_. ]?)?(?<![a-z])(?:{_WORD})[-_. ']*(?:\d\d?[-_, ]+(?=\d{{4}}))?(?:\d{{4}}|\d\d)"
    rf"|\d{{4}}[-_. ]?(?:{_WORD})(?![a-z]))(?!\d)"
)
"""What may be a date within the name of a file or a column."""
_PIVOT = 40  # two-digit years from here on are 19xx: first credit lines go back to the 1940s


def all_iso(values: pa.Array) -> pa.Array | None:
    """The dates, if every value is a YYYY-MM-DD that `readings` would take. It spares them Python's loop."""
    given = values.drop_null()
    if not len(given) or not re.fullmatch(r"\d{4}-\d\d-\d\d", given[0].as_py()):
        return None
    ends = pc.min_max(given)
    if ends["min"].as_py() < "1900" or ends["max"].as_py() >= "2200":
        return None
    try:
        return values.cast(pa.date32())
    except pa.ArrowInvalid:
        return None


@lru_cache(maxsize=1 << 16)
def readings(text: str) -> dict[str, date]:
    """The dates that `text` could be, by the convention each assumes. A bare month is its first day."""
    text = text.lower().strip()
    if digits := re.fullmatch(r"(\d{5,13})(?:[.,]\d+)?", text, re.ASCII):
        found = _from_digits(digits[1])
    elif re.search("[a-z]{3}", text):
        found = {ANY: _from_words(text)}
    else:
        found = _from_numbers(text)
    valid = {convention: day for convention, day in found.items() if day is not None}
    return {ANY: next(iter(valid.values()))} if len(valid) == 2 and len(set(valid.values())) == 1 else valid


def _date(year: str, month: str | int, day: str | int = 1) -> date | None:
    number = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < _PIVOT else 1900)
    try:
        return date(number, int(month), int(day)) if 1900 <= number < 2200 else None
    except ValueError:
        return None


def from_yymmdd(text: str) -> date | None:
    match = re.fullmatch(THREE_PAIRS, text, re.ASCII)
    return _date(*match.groups()) if match else None


def is_edge_of_month(day: date) -> bool:
    return 1 in (day.day, (day + timedelta(1)).day)


def month_of(year: str, month: str) -> date | None:
    """From a year of two or four digits, and a month's number or name."""
    return _date(year, month) if month.isdigit() else _from_words(f"{month.lower()} {year}")


def _either_order(first: str, second: str, year: str) -> dict[str, date | None]:
    return {"day_first": _date(year, second, first), "month_first": _date(year, first, second)}


def _from_digits(text: str) -> dict[str, date | None]:
    if len(text) == 5:  # a spreadsheet's day number, or MMYYYY that lost its zero
        serial = date(1899, 12, 30) + timedelta(int(text)) if 20_000 <= int(text) < 70_000 else None
        return {"serial": serial, "month_year": _date(text[1:], text[0]) if "1950" <= text[1:] < "2100" else None}
    if len(text) == 6:
        return {ANY: _date(text[:4], text[4:])} if text[:2] > "12" else {"month_year": _date(text[2:], text[:2])}
    if len(text) in (7, 8):
        text = text.zfill(8)
        year_first = _date(text[:4], text[4:6], text[6:])
        return {ANY: year_first} if year_first else _either_order(text[:2], text[2:4], text[4:])
    if len(text) == 11:  # only SPSS counts seconds from so long ago
        day = date(1582, 10, 14) + timedelta(seconds=int(text))
        return {ANY: day if 1950 <= day.year < 2100 else None}
    if len(text) in (10, 13) or (len(text) == 9 and text >= "63"):  # Unix seconds, from 1990
        day = date(1970, 1, 1) + timedelta(seconds=int(text[:10]))
        return {ANY: day if day.year < 2100 else None}
    return {}


def _from_numbers(text: str) -> dict[str, date | None]:
    if match := re.fullmatch(r"(\d{4})[-/. 年] ?(\d\d?)[-/. 月] ?(\d\d?)[.日]?", text):
        return {ANY: _date(*match.groups())}
    if match := re.fullmatch(r"(\d{4})(?:[-/ m年]|\.(?=\d\d))(\d\d?)月?", text):
        return {ANY: _date(*match.groups())}
    if match := re.fullmatch(r"(\d\d?)[-/. ](\d{4})", text):
        return {ANY: _date(match[2], match[1])}
    if match := re.fullmatch(r"(\d\d?)\. ?(\d\d?)\. ?(\d{4}|\d\d)", text):
        return {ANY: _date(match[3], match[2], match[1])}  # where dots are used, the day comes first
    if match := re.fullmatch(r"(\d\d?)[-/ ](\d\d?)(?:[-/ ](\d{4})|/(\d\d))", text):
        return _either_order(match[1], match[2], match[3] or match[4])
    return {}


def _from_words(text: str) -> date | None:
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+|(?<=\d)(st|nd|rd|th)\b", "", text)
    words, numbers = re.findall("[a-z]+", text), re.findall("[0-9]+", text)
    months = [n for n, name in enumerate(_MONTHS.split(), 1) if len(words) == 1 and name.startswith(words[0])]
    if len(months) != 1 or any(len(number) not in (1, 2, 4) for number in numbers):
        return None
    if len(numbers) == 1:
        return _date(numbers[0], months[0])  # a spreadsheet rewrites Jan-01 as 1-Jan, so this is a year
    if len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
        return _date(year, months[0], day)
    return None
