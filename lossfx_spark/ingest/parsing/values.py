"""Text to numbers and dates, a column at a time: first what the values show, then their conversion."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from lossfx_spark.ingest.parsing import dates, numbers
from lossfx_spark.ingest.parsing.markers import MISSING, blank, matches, without_markers

LogicalType = Literal["text", "key", "number", "months", "date"]
"""What a column is needed as. A `key` is text that may have been saved as a number; `months` may be in years."""

QUESTIONS = {"decimal": (".", ","), "order": dates.ORDERS, "digits": ("serial", "month_year")}
"""What a single value can leave open, and the possible answers."""

_NUMBER_FORMAT = r"^(\d+\.0+|[1-9]\d{0,2}([,\x{a0}\x{202f}]\d{3})+(\.0+)?)$"


@dataclass
class ValueCounts:
    """Counts of a column's values by what they could be, with an example of each. They add up across files."""

    counts: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)

    def __add__(self, other: ValueCounts) -> ValueCounts:
        return ValueCounts(self.counts + other.counts, other.examples | self.examples)

    def note(self, label: str, count: int, example: str = "") -> None:
        if count:
            self.counts[label] += count
            self.examples.setdefault(label, example[:60])


def survey(text: pa.Array, logical_type: LogicalType | None) -> ValueCounts:
    evidence = ValueCounts()
    if logical_type in ("text", "key") or text.null_count == len(text):
        evidence.note("values", len(text) - text.null_count)
        return evidence
    distinct, counts = pc.value_counts(text).flatten()
    values = without_markers(distinct)
    values, counts = values.drop_null(), counts.filter(values.is_valid())

    def note(label: str, chosen: pa.Array) -> None:
        if pc.any(chosen).as_py():
            evidence.note(label, pc.sum(counts.filter(chosen)).as_py(), values.filter(chosen)[0].as_py())

    note("values", values.is_valid())
    if logical_type in ("date", None) and dates.all_iso(values) is not None:
        for label in (dates.ANY, "dates"):
            note(label, values.is_valid())
        return evidence
    read = pa.repeat(False, len(values))
    if logical_type != "date":
        plain = numbers.plain(values) is not None
        bare = values if plain else numbers.bare(values)
        point, comma = (
            values.is_valid() if plain else matches(bare, numbers.WITH_POINT),
            matches(bare, numbers.WITH_COMMA),
        )
        read = pc.or_(point, comma)
        marked = pc.and_(read, matches(bare, "[.,eE]"))
        note("numbers", read)
        note(".", pc.and_not(point, comma))
        note(",", pc.and_not(comma, point))
        note("decimal", pc.and_(pc.and_(point, comma), matches(bare, "[.,]")))
        note("fractions", pc.and_not(marked, matches(bare, r"^[-+]?\d{1,15}[.,]0{0,2}$")))
        note("codes", matches(bare, r"^(0\d+|\d{16,})$"))
        if not plain:
            note("spelled", pc.and_(read, pc.or_(pc.not_equal(bare, values), matches(bare, ","))))
    if logical_type in ("date", None) and not pc.all(read).as_py():
        days = pc.replace_substring_regex(values, dates.TIME_OF_DAY, "")
        tried = days if logical_type else pc.if_else(pc.and_not(matches(days, dates.LOOKS_LIKE_ONE), read), days, None)
        encoded = tried.dictionary_encode()
        ways = pa.array([_ways(day) for day in encoded.dictionary.to_pylist()], pa.string()).take(encoded.indices)
        for way in ways.drop_null().unique().to_pylist():
            note(way, pc.equal(ways, way).fill_null(False))
        note("dates", ways.is_valid())
        note("spelled", pc.and_not(ways.is_valid(), matches(days, r"^\d{4}-\d\d(-\d\d)?$")))
        read = pc.or_(read, ways.is_valid())
    note("unread", pc.invert(read))
    return evidence


def convert(text: pa.Array, logical_type: LogicalType, answers: Mapping[str, str], stored: pa.DataType) -> pa.Array:
    """Where `stored` is text, numbers and dates are written plainly and what cannot be read is left as it was."""
    if logical_type in ("text", "key"):
        return _plain_words(blank(text, MISSING), logical_type)
    encoded = text.dictionary_encode()
    values = without_markers(encoded.dictionary)
    parsed = _dates(values, answers) if logical_type == "date" else numbers.read(values, answers.get("decimal"))
    if logical_type == "months":
        parsed = pc.if_else(matches(values, "(?i)(years?|yrs?)$"), pc.multiply(parsed, 12), parsed)
    result = pc.coalesce(parsed.cast(stored), values) if stored == pa.string() else parsed.cast(stored, safe=False)
    return result.take(encoded.indices)


def _plain_words(text: pa.Array, logical_type: LogicalType) -> pa.Array:
    """So that one name is one category however it was typed, and an id survives being shown as a number."""
    if logical_type == "key" and pc.any(matches(text, _NUMBER_FORMAT)).as_py():
        digits = pc.replace_substring_regex(text, r"\.0+$|[^\d]", "")
        text = pc.if_else(matches(text, _NUMBER_FORMAT), digits, text)
    if pc.all(pc.string_is_ascii(text)).as_py() is not False:
        return text
    encoded = text.dictionary_encode()
    plain = [unicodedata.normalize("NFC", value).replace("\xa0", " ") for value in encoded.dictionary.to_pylist()]
    return pa.array(plain, pa.string()).take(encoded.indices)


def is_text(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return "string" in str(kind) or "binary" in str(kind)


def in_one_piece(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def as_text(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    return trimmed(in_one_piece(column.cast(pa.string())))


def trimmed(text: pa.Array) -> pa.Array:
    return blank(pc.utf8_trim_whitespace(text), [""])


def _ways(text: str) -> str | None:
    """The one convention under which `text` is a date, or the question between two."""
    found = dates.readings(text)
    if len(found) < 2:
        return next(iter(found), None)
    return next(question for question, answers in QUESTIONS.items() if set(answers) == set(found))


def _dates(values: pa.Array, answers: Mapping[str, str]) -> pa.Array:
    if (plain := dates.all_iso(values)) is not None:
        return plain
    refused = {other for question, answer in answers.items() for other in QUESTIONS[question] if other != answer}

    def read(text: str) -> date | None:
        found = [day for convention, day in dates.readings(text).items() if convention not in refused]
        return found[0] if len(found) == 1 else None

    days = pc.replace_substring_regex(values, dates.TIME_OF_DAY, "").dictionary_encode()
    return pa.array([read(day) for day in days.dictionary.to_pylist()], pa.date32()).take(days.indices)
