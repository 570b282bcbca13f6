"""All the sources of a config, opened once and then read by role."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from lossfx_spark.config.root import Config
from lossfx_spark.config.sources import fold_name
from lossfx_spark.errors import LossfxError, did_you_mean
from lossfx_spark.ingest.features import TapeFeature
from lossfx_spark.ingest.feeds import Delivery, Feed, find_feeds
from lossfx_spark.ingest.formats.base import Role
from lossfx_spark.ingest.meaning.doubts import SourceColumns
from lossfx_spark.ingest.reading import plain_text
from lossfx_spark.ingest.rows import TapeRows, read_rows
from lossfx_spark.ingest.survey import DeliveryProfile, Reading, plan_reading
from lossfx_spark.spark.expressions import union_by_name
from lossfx_spark.workspace import Warn


@dataclass(frozen=True)
class Entry:
    """One delivery, as a later run needs to know it."""

    source: str
    role: str
    file: str
    version: str
    reading: str
    profile: str


class TapeLoader:
    def __init__(self, config: Config, spark: SparkSession, warn: Warn, earlier: Sequence[Entry] = ()) -> None:
        """What is wrong with a source goes in `problems`. The other sources can still be read."""
        self._as_of = config.as_of
        self.spark = spark
        self._warn = warn
        self.problems: list[str] = []
        self.feeds: list[tuple[Feed, Reading]] = []
        self._rows: list[TapeRows] = []
        feeds = find_feeds(config, lambda: spark, self.problems, warn)
        self.problems += _unknown_names([feed for feed in feeds if self._is_sound(feed)])
        for feed in feeds:
            current = {(feed.name, feed.role, delivery.label, delivery.version) for delivery in feed.deliveries}
            unchanged = [e for e in earlier if (e.source, e.role, e.file, e.version) in current]
            try:
                reading = plan_reading(feed, {e.file: DeliveryProfile.from_json(e.profile) for e in unchanged}, spark)
                self._rows.append(self._read(feed, reading, feed.deliveries))
                self.feeds.append((feed, reading))
            except LossfxError as error:
                self.problems += [f"{feed.name}: {problem}" for problem in error.problems]
        self._rows = [rows for (feed, _), rows in zip(self.feeds, self._rows, strict=True) if self._is_sound(feed)]
        self.feeds = [(feed, reading) for feed, reading in self.feeds if self._is_sound(feed)]
        for feed, reading in self.feeds:
            self._warn_of_unread_values(feed, reading)
        self._kinds = _agreed_kinds([feature for rows in self._rows for feature in rows.features])

    def entries(self) -> list[Entry]:
        return [
            Entry(
                feed.name,
                feed.role,
                delivery.label,
                delivery.version,
                json.dumps([reading.logical_types, reading.types, reading.answers[delivery.label]], sort_keys=True),
                reading.profiles[delivery.label].to_json(),
            )
            for feed, reading in self.feeds
            for delivery in feed.deliveries
        ]

    def given(self, role: Role) -> dict[int, frozenset[str]]:
        """Which of our columns each source has, in its files of that role."""
        pairs = zip(self.feeds, self._rows, strict=True)
        return {feed.number: rows.given for (feed, _), rows in pairs if feed.role == role}

    def columns(self, number: int) -> SourceColumns:
        """The names or SQL that give a source's columns."""
        tape: dict[str, str] = {}
        attributes: dict[str, str] = {}
        for (feed, _), rows in zip(self.feeds, self._rows, strict=True):
            if feed.number == number and feed.role != "bureau":
                held = {feature.name: feature.name for feature in rows.features}
                held |= {ours: theirs for ours, theirs in feed.columns.items() if ours in {*rows.given, *held}}
                (attributes if feed.role == "attributes" else tape).update(held)
        return SourceColumns(tape, attributes)

    def rows(self, role: Role, without: Collection[str] = ()) -> TapeRows | None:
        """The rows of every file that plays this role, but for the files in `without`."""
        frames, given, costly = [], frozenset[str](), False
        empty = []  # they go last: Sail fails on a union whose first part it can see to be empty
        features: dict[str, TapeFeature] = {}
        for (feed, reading), rows in zip(self.feeds, self._rows, strict=True):
            if feed.role != role:
                continue
            features |= {feature.name: self._kinds[feature.name] for feature in rows.features}
            given |= rows.given
            wanted = [delivery for delivery in feed.deliveries if delivery.label not in without]
            part = rows if len(wanted) in (0, len(feed.deliveries)) else self._read(feed, reading, wanted)
            if wanted:
                frames.append(self._conform(part))
            else:
                empty.append(self._conform(part).limit(0))
            costly |= part.costly and bool(wanted)
        if not frames and not empty:
            return None
        frame = union_by_name([*frames, *empty])
        return TapeRows(frame, list(features.values()), given, costly)

    def _is_sound(self, feed: Feed) -> bool:
        return not any(problem.startswith(f"{feed.name}: ") for problem in self.problems)

    def _read(self, feed: Feed, reading: Reading, deliveries: Sequence[Delivery]) -> TapeRows:
        return read_rows(feed, reading, deliveries, self.spark, self._as_of)

    def _conform(self, rows: TapeRows) -> DataFrame:
        changed = [feature for feature in rows.features if feature.kind != self._kinds[feature.name].kind]
        types = {"number": "double", "date": "date", "category": "string"}
        texts = {f.stored_as: plain_text(F.col(f.stored_as), types[f.kind]) for f in changed}
        return rows.frame.withColumns(texts) if texts else rows.frame

    def _warn_of_unread_values(self, feed: Feed, reading: Reading) -> None:
        ours = {fold_name(feed.columns[name]) for name in feed.standard}  # these show in `rejects`
        spent = {name for name in reading.unread if name not in feed.format.logical_types and name in feed.mentioned}
        for name, (count, example) in reading.unread.items():
            is_feature = any(name == feature.name for rows in self._rows for feature in rows.features)
            if name not in ours and (is_feature or name not in spent):
                kind = "dates" if reading.logical_types[name] == "date" else "numbers"
                found = f"The column {name!r} holds {kind}, but {count:,} of its values are not, such as {example!r}."
                self._warn(feed.name, f"{found} They are taken as missing.")


def _unknown_names(feeds: Sequence[Feed]) -> list[str]:
    """A misspelt `hindsight` would let the real column through as a feature."""
    problems = []
    for source, name in {feed.number: (feed.source, feed.name) for feed in feeds}.values():
        own = [feed for feed in feeds if feed.name == name]
        held = {column for feed in own for d in feed.deliveries for column in (*d.names, *feed.columns) if column}
        for key in ("exclude", "hindsight", "origination"):
            for column in (column for column in getattr(source, key) if fold_name(column) not in held):
                problems.append(f"{name}: `{key}` names {column!r}, which no file has. {did_you_mean(column, held)}")
    return problems


def _agreed_kinds(features: Sequence[TapeFeature]) -> Mapping[str, TapeFeature]:
    """Where sources differ on a feature's kind it is a category, and one source's word makes it hindsight."""
    agreed: dict[str, TapeFeature] = {}
    for feature in features:
        other = agreed.get(feature.name, feature)
        agreed[feature.name] = replace(
            feature,
            kind=feature.kind if feature.kind == other.kind else "category",
            hindsight=feature.hindsight or other.hindsight,
            origination=feature.origination or other.origination,
        )
    return agreed
