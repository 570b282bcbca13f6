"""The one pass over the panel: all that needs an account's months in order. A refresh redoes only the latest months.

Columns of our own start with an underscore, which keeps them apart from the features.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from lossfx_spark.distributed.whole_accounts import map_accounts
from lossfx_spark.estimators.timeline import Timeline
from lossfx_spark.features.book import Book
from lossfx_spark.months import month_date
from lossfx_spark.months import month_number as number_of
from lossfx_spark.spark.expressions import ACCOUNT_KEY, column, month_number
from lossfx_spark.stages.rolling import attributes
from lossfx_spark.stages.rolling.attributes import AGE, LOOKBACK_MONTHS, MONTH
from lossfx_spark.stages.rolling.study import DELINQUENCY, RollingPlan

SNAPSHOT = "_snapshot"
"""Whether the row is in one of the study's months. The others are there only to be scored."""
BALANCE = "_balance"
OPEN = "_open"
"""Whether the account was at risk at the end of the month. The other rows are those of accounts in default."""
_IN_DEFAULT = "_in_default"


def cut_column(quarter: int) -> str:
    """Whether the limit was lowered in that quarter after the row's month. Null unless the account was open in it."""
    return f"_cut_{quarter}"


def cut_quarters(study: RollingPlan) -> range:
    return range(1, max(study.settings.horizons) // 3 + 1 if "credit_limit" in study.numbers else 0)


@dataclass(frozen=True)
class MonthlyFeatures:
    """Makes the rows of `rolling_features`: the study's months, and the last row of each account that may be open."""

    book: Book
    study: RollingPlan

    @cached_property
    def names(self) -> dict[str, str]:
        """The features that the rows hold, each with its column there."""
        from_tape = {name: self.study.tape[name].stored_as for name in (*self._monthly, *self._fixed)}
        return from_tape | {name: name for name in self.study.features.derived}

    def rows(self, start: int | None = None) -> DataFrame:
        """From the month `start` on."""
        study, panel = self.study, self.book.panel
        panel = panel if start is None else panel.where(F.col("month") >= month_date(start - LOOKBACK_MONTHS))
        rows = self._panel_rows(panel)
        if self._fixed:
            fixed = (column(self.names[name]) for name in self._fixed)
            rows = rows.join(self.book.accounts.select(*ACCOUNT_KEY, *fixed), ACCOUNT_KEY, "left")
        kept = [*ACCOUNT_KEY, "month", AGE, SNAPSHOT, BALANCE, OPEN]
        fields = [
            *(rows.schema[name] for name in kept),
            *(T.StructField(cut_column(quarter), T.IntegerType()) for quarter in cut_quarters(study)),
            *(rows.schema[self.names[name]] for name in (*self._monthly, *self._fixed)),
            *(T.StructField(name, T.FloatType()) for name in study.features.derived),
        ]
        derivation = _Derivation(
            sources={name: self.names[name] for name in self._sources},
            attributes=study.features.derived,
            quarters=cut_quarters(study),
            stalest=self._stalest,
        )
        rows = map_accounts(rows, MONTH, derivation, T.StructType(fields))
        return rows if start is None else rows.where(F.col("month") >= month_date(start))

    def months_to_redo(self, stored: DataFrame, rewritten: list[date]) -> list[date] | None:
        """The months of the `stored` rows that change when those of the panel are `rewritten`. None for all."""
        if dict(stored.dtypes) != dict(self.rows().dtypes):
            return None
        outdated = ~F.col(SNAPSHOT)  # such a row was stored only for being its account's last
        if self._fixed:
            now = (column(self.names[name]).alias(f"_now_{n}") for n, name in enumerate(self._fixed))
            stored = stored.join(self.book.accounts.select(*ACCOUNT_KEY, *now), ACCOUNT_KEY, "left")
            for n, name in enumerate(self._fixed):
                outdated |= ~column(self.names[name]).eqNullSafe(F.col(f"_now_{n}"))
        month = month_number("month")
        changed, last, other_calendar = stored.agg(
            F.min(F.when(outdated, month)), F.max(month), F.max(F.col(SNAPSHOT) != self._is_snapshot)
        ).collect()[0]
        if last is None or other_calendar:
            return None
        lookahead = 3 * len(cut_quarters(self.study))
        starts = [self._stalest, changed, *(number_of(month) - lookahead for month in rewritten)]
        start = min(month for month in starts if month is not None)
        end = max(start, last, *map(number_of, rewritten), self._latest)
        return [month_date(month) for month in range(start, end + 1)]

    @cached_property
    def _latest(self) -> int:
        return max(months[-1] for months in self.study.calendar.reported.values())

    @cached_property
    def _stalest(self) -> int:
        """The earliest month in which an account that is open was last reported."""
        accounts = self.book.accounts.where(F.col("outcome") == "open")
        found = accounts.agg(F.min(month_number("vintage") + F.col("last_age"))).collect()[0][0]
        return self._latest + 1 if found is None else found

    @property
    def _is_snapshot(self) -> Column:
        return (month_number("month") - self.study.calendar.anchor) % self.study.settings.snapshot_months == 0

    @cached_property
    def _sources(self) -> set[str]:
        """The tapes' columns from which something is derived."""
        sources = attributes.sources(self.study.features.derived, self.study.numbers)
        return sources | ({"credit_limit"} if cut_quarters(self.study) else set())

    @cached_property
    def _monthly(self) -> list[str]:
        tape, wanted = self.study.tape, {*self.study.columns, *self.study.segments, *self._sources}
        return sorted(name for name in wanted if name in tape and tape[name].stored_in != "accounts")

    @cached_property
    def _fixed(self) -> list[str]:
        return sorted(name for name in self._sources if self.study.tape[name].stored_in == "accounts")

    def _panel_rows(self, panel: DataFrame) -> DataFrame:
        in_default = F.lit(False)
        if self.study.settings.include_defaulted:
            still_late = ~F.col("at_risk") & (F.col(DELINQUENCY) >= self.study.default.days_past_due)
            in_default = F.col("defaulted") | still_late
        return panel.select(
            *ACCOUNT_KEY,
            "month",
            month_number("month").alias(MONTH),
            self._is_snapshot.alias(SNAPSHOT),
            F.col("age").alias(AGE),
            F.col("balance").alias(BALANCE),
            (F.col("at_risk") & ~F.col("defaulted") & ~F.col("paid_off")).alias(OPEN),
            in_default.alias(_IN_DEFAULT),
            *(column(self.names[name]) for name in self._monthly),
        )


@dataclass(frozen=True)
class _Derivation:
    """Adds the attributes and the cuts to some accounts' rows, and keeps the rows that the study needs."""

    sources: Mapping[str, str]
    """The tapes' numbers from which something is derived, each with its column."""
    attributes: Sequence[str]
    quarters: range
    stalest: int

    def __call__(self, rows: pa.Table, timeline: Timeline) -> pa.Table:
        def flags(name: str) -> np.ndarray:
            return rows[name].fill_null(False).to_numpy()

        may_be_scored = timeline.is_last & (rows[MONTH].to_numpy() >= self.stalest)
        needed = np.flatnonzero((flags(SNAPSHOT) | may_be_scored) & (flags(OPEN) | flags(_IN_DEFAULT)))
        columns = {AGE: AGE, **self.sources}
        tape = {name: rows[stored].cast(pa.float64()).to_numpy() for name, stored in columns.items()}
        added = {name: (attributes.build(name, tape, timeline), pa.float32()) for name in self.attributes}
        if self.quarters:
            # A limit that is taken away at default or closure was not cut.
            limit = tape["credit_limit"]
            lowered = np.where(flags(OPEN), attributes.is_above(timeline.previous(limit), limit), np.nan)
            for quarter in self.quarters:
                months = range(3 * quarter - 2, 3 * quarter + 1)
                added[cut_column(quarter)] = timeline.highest(lowered, months), pa.int32()
        found = rows.take(needed)
        for name, (values, kind) in added.items():
            found = found.append_column(name, pa.array(values[needed], from_pandas=True).cast(kind))
        return found
