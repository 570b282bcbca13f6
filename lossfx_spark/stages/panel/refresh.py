"""What has changed since the last run, and whether reading just those files is enough."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import pandas as pd
from pyspark.sql import DataFrame

from lossfx_spark.config.root import Config
from lossfx_spark.ingest import reasons
from lossfx_spark.ingest.feeds import source_names
from lossfx_spark.ingest.loading import Entry
from lossfx_spark.stages.panel.categories import Spellings
from lossfx_spark.warehouse.tables import Table

_TOO_FEW_TO_JUDGE = 20
_DATED_AHEAD = {"recovery_month": "recovery_month", "_default_date": "default_date"}
"""Columns in which a row may name a later month than its own, so that `as_of` bears on how past rows are read."""


class CannotAppend(Exception):
    """Updating the stored tables might not equal a rebuild, so every file must be read. Holds the reason."""


@dataclass(frozen=True)
class Cut:
    """The `as_of` of the last build, and of this one."""

    was: date | None
    now: date | None

    @property
    def has_moved(self) -> bool:
        return self.was != self.now

    @property
    def toggles_hindsight(self) -> bool:
        """Hindsight columns are hidden under any `as_of`, and shown without one."""
        return (self.was is None) != (self.now is None)

    def crosses(self, months: pd.Series) -> pd.Series:
        """Whether each month is within one build's reach, and beyond the other's."""
        was, now = (months > (pd.Timestamp(cut) if cut else pd.Timestamp.max) for cut in (self.was, self.now))
        return was != now


@dataclass(frozen=True)
class Earlier:
    """What the last build stored, under the same code and the same settings but for `as_of`."""

    entries: list[Entry]
    evidence: pd.DataFrame
    account_counts: pd.DataFrame
    spellings: Spellings
    cut: Cut
    read: Callable[[Table], DataFrame | None]
    read_pandas: Callable[[Table], pd.DataFrame | None]

    def files(self, *roles: str) -> set[str]:
        return {entry.file for entry in self.entries if entry.role in roles}

    def without(self, files: Collection[str]) -> Earlier:
        """As if these monthly files had not been read."""
        entries = [entry for entry in self.entries if entry.file not in files]
        return replace(self, entries=entries, evidence=self.evidence[~self.evidence["file"].isin(list(files))])

    def restated_files(self, entries: Sequence[Entry]) -> set[str]:
        """The monthly files that have changed or gone, must now be read another way, or that `as_of` has crossed."""
        changed = {entry.file for entry in set(self.entries) - set(entries) if entry.role == "months"}
        rows = self.evidence[self.evidence["role"] == "months"]
        return changed | set(rows.loc[self.cut.crosses(rows["month"]), "file"])

    def require_same_past(self, given: Collection[str]) -> None:
        """`given` names the columns of the monthly tapes."""
        for ours, name in _DATED_AHEAD.items():
            if self.cut.has_moved and ours in given:
                raise CannotAppend(f"as_of has moved, and with it which values of `{name}` are known")

    def require_like_files(self, entries: Sequence[Entry]) -> None:
        """Attributes may change freely: they are read whole each time, and reach the panel only as the vintage."""
        now, then = set(entries), set(self.entries)
        if any(entry.role == "loans" for entry in now | then):
            raise CannotAppend("a file of loans is a snapshot of every month")
        for entry in sorted(then - now, key=lambda entry: entry.file):
            if entry.role == "bureau":
                raise CannotAppend(f"{entry.file} has changed or gone, or must now be read another way")
        if _layouts(now) != _layouts(then):
            raise CannotAppend("the monthly files now have other columns, or other types")
        rows = self.evidence[(self.evidence["role"] == "months") & (self.evidence["reason"] != reasons.LATER)]
        if 2 * rows.loc[rows["file"].isin(self.restated_files(entries)), "rows"].sum() > rows["rows"].sum():
            raise CannotAppend("the files that have changed or gone, or that as_of has crossed, held most of the rows")
        relisted = any(entry.role == "attributes" for entry in (now | then if self.cut.has_moved else now ^ then))
        if relisted and (self.evidence["reason"] == reasons.EARLY).any():
            raise CannotAppend("new attributes may admit rows that were dated before their account opened")
        if self.files("months") & self.files("attributes", "bureau"):
            raise CannotAppend("one file plays two parts")

    def require_same_banks(self, usual: Mapping[str, str]) -> None:
        """`usual` gives the name for each stray spelling."""
        stored = self.evidence[self.evidence["role"] == "months"].dropna(subset="bank")
        if (stored["bank_as_written"].replace(dict(usual)) != stored["bank"]).any():
            raise CannotAppend("a bank's name is now spelled another way")

    def late_rows(self, new: pd.DataFrame) -> pd.DataFrame:
        """Of the counts of `new` files, those of usable rows that are not after their bank's last month."""
        read = self.evidence[(self.evidence["role"] == "months") & (self.evidence["reason"] != reasons.LATER)]
        new = new[new["reason"].isna()]
        return new[new["month"] <= read.groupby("bank")["month"].max().reindex(new["bank"]).to_numpy()]


def _layouts(entries: Collection[Entry]) -> set[tuple[str, str]]:
    """Each source with the columns and types of its monthly files, which an entry's `reading` begins with."""
    return {(e.source, json.dumps(json.loads(e.reading)[:2])) for e in entries if e.role == "months"}


def shortfalls(stored: pd.DataFrame, intake: pd.DataFrame, config: Config) -> list[str]:
    """A delivery cut off at the end of a line can be told only by its size, against that of the last run."""
    limits = dict(zip(source_names(config), (source.max_shrink for source in config.sources), strict=True))
    fix = "If it was cut short, get the whole delivery. If it is right, run once with --full."
    problems = []
    before, after = (rows.groupby(["source", "role", "file"])["rows"].sum() for rows in (stored, intake))
    for (source, _, file), was, rows in _pairs(before, after):
        if rows < (1 - limits[source]) * was:
            problems.append(f"{source}: {file} had {was:,} rows and now has {rows:,}, a fall past `max_shrink`. {fix}")
    before, after = (_monthly_rows(rows) for rows in (stored, intake))
    for (source, bank), counts in after.groupby(["source", "bank"]):
        if len(counts) < 2 or counts.index[-1] in before.index:
            continue
        was, rows, month = counts.iloc[-2], counts.iloc[-1], counts.index[-1][-1]
        if was >= _TOO_FEW_TO_JUDGE and rows < (1 - limits[source]) * was:
            found = f"{bank} has {rows:,} rows for {month:%Y-%m} against {was:,} the time before"
            problems.append(f"{source}: {found}, a fall past `max_shrink`. {fix}")
    return problems


def _pairs(before: pd.Series, after: pd.Series) -> list[tuple]:
    return [(key, before[key], rows) for key, rows in after.items() if key in before.index]


def _monthly_rows(intake: pd.DataFrame) -> pd.Series:
    rows = intake[(intake["role"] == "months") & intake["reason"].isna()]
    return rows.groupby(["source", "bank", "month"])["rows"].sum()
