"""Deciding each column's type from all its values, and how to read those that could be read two ways."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from lossfx_spark.config.sources import fold_name
from lossfx_spark.errors import LossfxError
from lossfx_spark.files import with_credentials
from lossfx_spark.ingest.deliveries import Delivery, Feed, names_in
from lossfx_spark.ingest.files.delimited import EndsInQuote, read_blocks
from lossfx_spark.ingest.files.layout import empty, spans
from lossfx_spark.ingest.parsing.dates import from_yymmdd
from lossfx_spark.ingest.parsing.numbers import customary_mark
from lossfx_spark.ingest.parsing.values import QUESTIONS, LogicalType, ValueCounts, as_text, is_text, survey
from lossfx_spark.ingest.reasons import RAGGED
from lossfx_spark.ingest.shapes import epochs, percents, year_first, zones
from lossfx_spark.spark.session import useful_tasks

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

DRIVER_BYTES = 16 << 20
"""Up to this much text is surveyed on the driver, which is quicker than starting tasks."""
MIN_TYPED_SHARE = 0.9
"""A column is numbers, or dates, if this share of its values are."""

_UNEXAMINED: LogicalType = "text"
"""Of text, the survey keeps only a count, so no value of an excluded column is stored as an example."""

Span = tuple[int, int] | None


@dataclass
class DeliveryProfile:
    """What one delivery holds."""

    rows: int = 0
    columns: dict[str, ValueCounts] = field(default_factory=dict)
    spans: list[Span] = field(default_factory=list)

    def add(self, other: DeliveryProfile) -> None:
        self.rows += other.rows
        self.spans += other.spans
        for name, evidence in other.columns.items():
            self.columns[name] = self.columns.get(name, ValueCounts()) + evidence

    def to_json(self) -> str:
        columns = {name: [evidence.counts, evidence.examples] for name, evidence in self.columns.items()}
        return json.dumps([self.rows, columns, self.spans])

    @classmethod
    def from_json(cls, text: str) -> DeliveryProfile:
        rows, columns, ranges = json.loads(text)
        evidence = {name: ValueCounts(Counter(counts), examples) for name, (counts, examples) in columns.items()}
        return cls(rows, evidence, [span and tuple(span) for span in ranges])


@dataclass(frozen=True)
class Reading:
    """How a feed is to be read."""

    profiles: Mapping[str, DeliveryProfile]
    logical_types: Mapping[str, LogicalType]
    types: Mapping[str, str]
    """Spark's. Numbers and dates are `string` if some values may be neither, so that none is lost unseen."""
    answers: Mapping[str, Mapping[str, Mapping[str, str]]]
    """By delivery and column."""
    unread: Mapping[str, tuple[int, str]]
    """For a column of numbers or dates: how many values are not, and one of them."""


def plan_reading(feed: Feed, known: Mapping[str, DeliveryProfile], spark: SparkSession | None) -> Reading:
    """`known` holds the profiles of files that have not changed since they were taken."""
    excluded = {*feed.format.exclude, *map(fold_name, feed.source.exclude)} - set(names_in(feed.columns.values()))
    asked = {**feed.logical_types, **dict.fromkeys(excluded, _UNEXAMINED)}
    profiles = {d.label: known[d.label] for d in feed.deliveries if d.part and d.label in known}
    profiles |= _survey_text([d for d in feed.deliveries if d.layout and d.label not in known], asked, spark)
    unseen = [d for d in feed.deliveries if d.label not in profiles]
    sampled = {id(d.sample): d for d in unseen}  # a database's batches share one sample
    by_sample = {key: _survey_sample(delivery, asked) for key, delivery in sampled.items()}
    profiles |= {d.label: by_sample[id(d.sample)] for d in unseen}
    # Spark leaves empty part files beside full ones.
    parts = {d.label for d in feed.deliveries if d.sample is not None and "/part-" in d.label}
    problems = [str(empty(label)) for label, profile in profiles.items() if not profile.rows and label not in parts]
    if not problems and not any(profile.rows for profile in profiles.values()):
        problems.append(str(empty(feed.deliveries[0].label)))
    pooled = DeliveryProfile()
    for delivery in feed.deliveries:
        pooled.add(profiles[delivery.label])
    used = {n: e for n, e in pooled.columns.items() if n not in excluded and (e.counts or n in feed.mentioned)}
    logical_types = {name: feed.logical_types.get(name) or _likely(evidence) for name, evidence in used.items()}
    answers = {d.label: _answers(feed, d, profiles[d.label], pooled, logical_types, problems) for d in feed.deliveries}
    problems = _doubtful_dates(feed, profiles) or _doubtful_conventions(feed, pooled) or problems
    for label, profile in profiles.items():
        numbers = {name: evidence for name, evidence in profile.columns.items() if logical_types.get(name) == "number"}
        problems += percents.mixed_formats(numbers, label)
    if problems:
        raise LossfxError(*problems[:10])
    unread = {
        name: _unread(name, logical_type, profiles, answers)
        for name, logical_type in logical_types.items()
        if logical_type not in ("text", "key")
    }
    unread = {name: found for name, found in unread.items() if found[0]}
    types = {name: _type(logical_types[name], evidence, name in unread) for name, evidence in used.items()}
    return Reading(profiles, logical_types, types, answers, unread)


def needs_parsing(kind: pa.DataType, logical_type: LogicalType | None) -> bool:
    return is_text(kind) or (logical_type == "date" and not pa.types.is_temporal(kind) and not pa.types.is_null(kind))


def _evidence(text: pa.Array, logical_type: LogicalType | None) -> ValueCounts:
    evidence = survey(text, logical_type)
    if logical_type == "date":
        epochs.note_counts(text, evidence)
        year_first.note_year_first(text, evidence)
        zones.note_zones(text, evidence)
    return evidence


def _survey_sample(delivery: Delivery, logical_types: Mapping[str, LogicalType]) -> DeliveryProfile:
    assert delivery.sample is not None
    profile = DeliveryProfile(delivery.sample.num_rows)
    for name, column in zip(delivery.names, delivery.sample.columns, strict=True):
        if not name:
            continue
        kind, evidence = column.type, ValueCounts()
        if needs_parsing(kind, logical_types.get(name)):
            evidence = _evidence(as_text(column), logical_types.get(name))
            evidence.note("sampled", 1)
        elif not pa.types.is_null(kind):
            held = "dates" if pa.types.is_temporal(kind) else "flags" if pa.types.is_boolean(kind) else "numbers"
            for label in ("values", held, *(["fractions"] if held == "numbers" and "int" not in str(kind) else [])):
                evidence.note(label, max(1, len(column) - column.null_count))
            if logical_types.get(name) == "date" and zones.zone_of(kind):
                zones.note_zones(as_text(column.cast(pa.timestamp(kind.unit, "UTC"))), evidence)
        profile.columns[name] = evidence
    return profile


def _survey_span(delivery: Delivery, span: Span, logical_types: Mapping[str, LogicalType]) -> list[Any]:
    """A profile as JSON, or else what went wrong and whether it may be the span's fault."""
    assert delivery.part and delivery.layout
    profile = DeliveryProfile(columns={name: ValueCounts() for name in delivery.names if name}, spans=[span])
    try:
        for block in read_blocks(delivery.part, delivery.layout, span):
            shaped = delivery.shaped(block.columns)
            columns = {n: _evidence(c, logical_types.get(n)) for n, c in zip(delivery.names, shaped, strict=True) if n}
            for name, values in zip(delivery.names, shaped, strict=True) if delivery.part.sheet else ():
                if name and logical_types.get(name) in ("number", None):
                    percents.note_percents(values, columns[name])
            ragged = sum(reason == RAGGED for reason, _ in block.set_aside)
            profile.add(DeliveryProfile(len(shaped[0]) + ragged, columns))
    except LossfxError as error:
        return [None, str(error), isinstance(error, EndsInQuote)]
    return [profile.to_json(), None, False]


def _survey_text(
    deliveries: Sequence[Delivery], logical_types: Mapping[str, LogicalType], spark: SparkSession | None
) -> dict[str, DeliveryProfile]:
    jobs = [(d, span) for d in deliveries if d.part and d.layout for span in spans(d.part, d.layout)]
    results = list(zip(jobs, _run(jobs, logical_types, spark), strict=True))
    # Each span starts at a record only if the one before ended at one.
    miscut = {delivery.label: delivery for (delivery, span), (_, _, in_quote) in results if span and in_quote}
    whole: list[tuple[Delivery, Span]] = [(delivery, None) for delivery in miscut.values()]
    results = [result for result in results if result[0][0].label not in miscut]
    results += zip(whole, _run(whole, logical_types, spark), strict=True)
    if problems := [problem for _, (_, problem, _) in results if problem]:
        raise LossfxError(*dict.fromkeys(problems))
    profiles = {delivery.label: DeliveryProfile() for delivery in deliveries}
    for (delivery, _), (text, _, _) in results:
        profiles[delivery.label].add(DeliveryProfile.from_json(text))
    return profiles


def _run(
    jobs: Sequence[tuple[Delivery, Span]], logical_types: Mapping[str, LogicalType], spark: SparkSession | None
) -> list[Any]:
    if spark is None or sum(map(job_bytes, jobs)) <= DRIVER_BYTES:
        return [_survey_span(delivery, span, logical_types) for delivery, span in jobs]

    def work(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for number in (number for batch in batches for number in batch[0].to_pylist()):
            delivery, span = jobs[number]
            yield pa.record_batch({"job": [number], "found": [json.dumps(_survey_span(delivery, span, logical_types))]})

    task = with_credentials(work, [delivery.part.file.path for delivery, _ in jobs if delivery.part])
    rows = spark.range(0, len(jobs), 1, task_count(jobs, spark)).mapInArrow(task, "job long, found string").collect()
    return [json.loads(found) for _, found in sorted(rows)]


def job_bytes(job: tuple[Delivery, Span]) -> int:
    delivery, span = job
    return span[1] - span[0] if span and delivery.layout else delivery.part.file.size if delivery.part else 0


def task_count(jobs: Sequence[tuple[Delivery, Span]], spark: SparkSession) -> int:
    return useful_tasks(spark, min(len(jobs), 1 + sum(map(job_bytes, jobs)) // (4 << 20)))


def _likely(evidence: ValueCounts) -> LogicalType:
    counts = evidence.counts
    if not counts["values"] or counts["flags"] == counts["values"]:
        return "text" if counts["sampled"] else "number"
    if counts["numbers"] >= MIN_TYPED_SHARE * counts["values"] and not counts["codes"]:
        return "number"
    return "date" if counts["dates"] >= MIN_TYPED_SHARE * counts["values"] else "text"


def _type(logical_type: LogicalType, evidence: ValueCounts, unread: bool) -> str:
    counts = evidence.counts
    if logical_type in ("text", "key") or unread or counts["sampled"]:
        return "string"
    if logical_type == "date":
        return "date"
    return "boolean" if counts["flags"] == counts["values"] > 0 else "double" if counts["fractions"] else "bigint"


def _unread(
    name: str,
    logical_type: LogicalType,
    profiles: Mapping[str, DeliveryProfile],
    answers: Mapping[str, Mapping[str, Mapping[str, str]]],
) -> tuple[int, str]:
    count, example = 0, ""
    for label, profile in sorted(profiles.items()):
        evidence = profile.columns.get(name, ValueCounts())
        given = answers[label].get(name, {})
        ruled_out = [other for question, answer in given.items() for other in QUESTIONS[question] if other != answer]
        for kind in ("unread", "numbers" if logical_type == "date" else "dates", *ruled_out):
            count, example = count + evidence.counts[kind], example or evidence.examples.get(kind, "")
    return count, example


def _answers(
    feed: Feed,
    delivery: Delivery,
    profile: DeliveryProfile,
    pooled: DeliveryProfile,
    logical_types: Mapping[str, LogicalType],
    problems: list[str],
) -> dict[str, dict[str, str]]:
    """A setting decides; else the column's other values; else the file's other columns; else the other files."""
    dates = feed.settings.dates or feed.format.dates
    settings = {
        "decimal": feed.settings.decimal,
        "order": dates if dates in QUESTIONS["order"] else None,
        "digits": {"serial": "serial", "month_first": "month_year"}.get(str(dates)),
    }
    answers: dict[str, dict[str, str]] = {}
    for question, choices in QUESTIONS.items():
        asked = ("number", "months") if question == "decimal" else ("date",)
        columns = {name: evidence for name, evidence in profile.columns.items() if logical_types.get(name) in asked}
        in_file = sum(columns.values(), ValueCounts())
        for name, evidence in columns.items():
            answer = settings[question]
            if answer is None and evidence.counts[question]:
                witnesses = (evidence, in_file, pooled.columns[name])
                shown = next(filter(None, ([c for c in choices if w.counts[c]] for w in witnesses)), [])
                answer = shown[0] if len(shown) == 1 else None if shown else _by_custom(question, delivery, evidence)
                if answer is None:
                    problems.append(_ambiguous(question, delivery.label, name, evidence.examples[question]))
                    break
            if answer is not None:
                answers.setdefault(name, {})[question] = answer
    return answers


def _doubtful_dates(feed: Feed, profiles: Mapping[str, DeliveryProfile]) -> list[str]:
    """Dates that can be read, but probably not as they were meant. The first file that shows it is enough."""
    month = fold_name(feed.columns.get("month", ""))
    told = feed.settings.dates == "serial" or feed.settings.dates in epochs.CONVENTIONS
    for delivery in feed.deliveries:
        columns = profiles[delivery.label].columns
        dated = {name: evidence for name, evidence in columns.items() if feed.logical_types.get(name) == "date"}
        if not told and (number := epochs.epoch_in_doubt(dated, month)):
            found = f"{delivery.label} has dates written as numbers such as {number}, and does not say from when"
            return [f"{found} they count. On the source, set {epochs.choices_for(number)}."]
        for name, evidence in dated.items():
            if stamp := zones.zone_in_doubt(evidence):
                found = f"{delivery.label} has {stamp!r} in the column {name!r}, whose month depends on the time zone."
                return [f"{found} Set `time_zone` on the source to where the books are kept, as Europe/Paris or UTC."]
    return []


def _doubtful_conventions(feed: Feed, pooled: DeliveryProfile) -> list[str]:
    """What shows only over several months, and so perhaps over several files."""
    if feed.settings.dates or feed.format.dates:
        return []
    month = fold_name(feed.columns.get("month", ""))
    for name, evidence in pooled.columns.items():
        if text := year_first.year_first_in_doubt(evidence, is_month=name == month):
            found = f"The column {name!r} has dates such as {text!r}, which may start with the year."
            fix = f"On the source, set `dates: yymmdd` if that is {from_yymmdd(text)}"
            return [f"{found} {fix}, or else `dates: day_first` or `dates: month_first`."]
        if name == month and (choices := epochs.lookalike_in_doubt(evidence)):
            found = f"The column {name!r} has dates written as numbers, which just miss the edges of months."
            return [f"{found} On the source, set {choices}."]
    return []


def _by_custom(question: str, delivery: Delivery, evidence: ValueCounts) -> str | None:
    delimiter = delivery.layout.delimiter if delivery.layout else ","
    return customary_mark(evidence.examples[question], delimiter) if question == "decimal" else None


def _ambiguous(question: str, label: str, name: str, example: str) -> str:
    doubt, fix = {
        "decimal": ("the mark could be decimal or for thousands", '`decimal: "."` or `decimal: ","`'),
        "order": ("day and month cannot be told apart", "`dates: day_first` or `dates: month_first`"),
        "digits": (
            "it could be a day number or MMYYYY",
            "`dates: serial` (a spreadsheet's), `dates: sas` or `dates: month_first`",
        ),
    }[question]
    return f"{label} has {example!r} in the column {name!r}, and {doubt}. Set {fix} on the source."
