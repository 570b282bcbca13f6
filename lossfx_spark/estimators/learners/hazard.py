"""The discrete-time hazard likelihood with a fixed offset, from one row for each loan.

With features fixed at origination a loan's months differ only in the offset. Write the odds of a month as
c·z·(1 + d), where z is the exponential of the margin, c is half the loan's largest exp(offset), and so |d| ≤ 1. Then

    Σ log(1 + odds) = n·log(1 + c·z) + Σₖ (−1)ᵏ⁺¹ qᵏ/k · Σ dᵏ,    q = c·z / (1 + c·z).

The sums Σdᵏ do not depend on the margin, so a pass costs the same however long the loans live. The series is used
where it is exact to rounding; loans with higher hazards are summed month by month.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from lossfx_spark.errors import LossfxError
from lossfx_spark.estimators.learners.curves import Curves
from lossfx_spark.estimators.learners.outcomes import Outcomes, softplus
from lossfx_spark.estimators.learners.profiles import read_numbers

_TERMS = 8
_ROUGH_TERMS = 4
_SERIES_LIMIT = 0.05  # of q: the relative error in Σp is below q ** _TERMS, or 4e-11
_CHUNK = 16_384  # loans worked on at once, so that temporaries stay in the processor's cache


@dataclass(frozen=True)
class OffsetRuns:
    """The distinct runs of offsets. Loans of one segment and vintage, at risk at the same ages, share one."""

    offsets: np.ndarray
    """All the runs, end to end."""
    starts: np.ndarray
    lengths: np.ndarray
    totals: np.ndarray
    log_centre: np.ndarray
    moments: np.ndarray
    """Row k − 1 holds (−1)ᵏ⁺¹ Σdᵏ. The series is summed in their precision."""

    @classmethod
    def of(cls, offsets: np.ndarray, lengths: np.ndarray) -> OffsetRuns:
        starts = np.cumsum(lengths) - lengths
        log_centre = np.maximum.reduceat(offsets, starts) - np.log(2)
        gap = 1 - np.exp(offsets - np.repeat(log_centre, lengths))
        moments = np.empty((_TERMS, len(lengths)))
        power = -gap
        for row in moments:
            row[:] = np.add.reduceat(power, starts)
            power *= gap
        return cls(offsets, starts, lengths, np.add.reduceat(offsets, starts), log_centre, moments)

    def log_odds(self, history: np.ndarray, margin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every month of these loans, and where each loan's months start."""
        lengths = self.lengths[history]
        positions, starts = _runs(self.starts[history], lengths)
        return self.offsets[positions] + np.repeat(margin, lengths), starts


class _Chunk(NamedTuple):
    """What the series needs of some consecutive loans, in the symbols of this module's docstring."""

    rows: slice
    months: np.ndarray
    moments: np.ndarray
    log_centre_odds: np.ndarray
    """log(c·z)."""
    q: np.ndarray


@dataclass(frozen=True)
class SurvivalOutcomes(Outcomes):
    """Each loan's months at risk. The event, if any, fell in the last of them."""

    histories: OffsetRuns
    history: np.ndarray

    @classmethod
    def of(
        cls, loans: pd.DataFrame, curves: Curves, segment: np.ndarray, event: str, weight: np.ndarray
    ) -> SurvivalOutcomes:
        vintage, first, last = _spans(loans)
        gaps, missed = _gaps(loans)
        history = _number_rows(segment, vintage, first, last, gaps)
        example = np.zeros(history.max(initial=-1) + 1, int)
        example[history] = np.arange(len(history))
        parts = (values[example] for values in (segment, vintage, first, last, gaps))
        happened = (loans["outcome"] == event).to_numpy(float, na_value=0.0)
        return cls(happened, weight, _histories(curves, missed, *parts), history)

    @property
    def trials(self) -> np.ndarray:
        return self.histories.lengths[self.history].astype(float)

    @property
    def offset_total(self) -> np.ndarray:
        return self.histories.totals[self.history]

    def loss(self, margin: np.ndarray) -> np.ndarray:
        loss = np.empty(len(margin))
        for rows, months, moments, log_centre_odds, q in self._chunks(margin):
            series = np.zeros_like(q)
            for k in range(len(moments), 0, -1):
                series += moments[k - 1] / k
                series *= q
            loss[rows] = series + months * softplus(log_centre_odds)
            if (high := rows.start + np.flatnonzero(q > _SERIES_LIMIT)).size:
                log_odds, starts = self.histories.log_odds(self.history[high], margin[high])
                loss[high] = np.add.reduceat(softplus(log_odds), starts)
        ended = np.flatnonzero(self.event)
        loss[ended] -= margin[ended] + self._last_offset(ended)
        return loss

    def derivatives(self, margin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expected = np.empty(len(margin))
        variance = np.empty(len(margin))
        for rows, months, moments, _, q in self._chunks(margin):
            series = moments[-1].copy()
            slope = np.zeros_like(q)
            rest = 1 - q
            for moment in moments[-2::-1]:  # Horner's rule, for a polynomial and its derivative
                slope *= q
                slope += series
                series *= q
                series += moment
            expected[rows] = q * (months + rest * series)
            variance[rows] = q * rest * (months + (rest - q) * series + q * rest * slope)
            if (high := rows.start + np.flatnonzero(q > _SERIES_LIMIT)).size:
                log_odds, starts = self.histories.log_odds(self.history[high], margin[high])
                chance = expit(log_odds)
                expected[high] = np.add.reduceat(chance, starts)
                variance[high] = np.add.reduceat(chance * (1 - chance), starts)
        return expected, variance

    def take(self, rows: np.ndarray | slice) -> SurvivalOutcomes:
        return replace(self, event=self.event[rows], weight=self.weight[rows], history=self.history[rows])

    def rough(self) -> SurvivalOutcomes:
        moments = self.histories.moments[:_ROUGH_TERMS].astype(np.float32)
        return replace(self, histories=replace(self.histories, moments=moments))

    def event_month_only(self, rows: np.ndarray) -> SurvivalOutcomes:
        table = self.histories
        last = self._last_offset(rows)
        history = self.history.copy()
        history[rows] = len(table.lengths) + np.arange(len(last))
        longer = OffsetRuns.of(np.append(table.offsets, last), np.append(table.lengths, np.ones(len(last), int)))
        return replace(self, histories=longer, history=history)

    def _last_offset(self, rows: np.ndarray) -> np.ndarray:
        table = self.histories
        history = self.history[rows]
        return table.offsets[table.starts[history] + table.lengths[history] - 1]

    @cached_property
    def _by_loan(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each loan's months, moments and log c. Looking them up on every pass would cost more than the arithmetic."""
        table = self.histories
        months = self.trials.astype(table.moments.dtype)
        return months, table.moments.take(self.history, axis=1), table.log_centre[self.history]

    def _chunks(self, margin: np.ndarray) -> Iterator[_Chunk]:
        months, moments, log_centre = self._by_loan
        for start in range(0, len(margin), _CHUNK):
            rows = slice(start, start + _CHUNK)
            centre = (margin[rows] + log_centre[rows]).astype(moments.dtype, copy=False)
            odds = np.exp(np.minimum(centre, 30))
            yield _Chunk(rows, months[rows], moments[:, rows], centre, q=odds / (1 + odds))


def _spans(loans: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    last = loans["last_age"].to_numpy(float, na_value=np.nan)
    first = loans["first_age"].to_numpy(float, na_value=np.nan) if "first_age" in loans else np.ones(len(loans))
    vintage = np.round((read_numbers(loans["vintage"], "date") - 1970) * 12)
    wrong = ~((first >= 0) & (first <= last)) | np.isnan(vintage)
    if wrong.any():
        at = wrong.argmax()
        raise LossfxError(
            f"{wrong.sum():,} loans have no months at risk, such as one with vintage {loans['vintage'].iloc[at]}, "
            f"first_age {first[at]:g} and last_age {last[at]:g}. Each needs a vintage, and 0 <= first_age <= last_age."
        )
    return vintage.astype(int), first.astype(int), last.astype(int)


def _gaps(loans: pd.DataFrame) -> tuple[np.ndarray, list[tuple[int, ...]]]:
    """Each loan's index into the distinct lists of missed ages, of which the first is empty."""
    gaps = np.zeros(len(loans), int)
    distinct = dict.fromkeys([()], 0)
    if "missed_ages" in loans:
        missed = loans["missed_ages"].to_numpy()
        given = np.flatnonzero(pd.notna(missed))
        gaps[given] = [distinct.setdefault(tuple(ages), len(distinct)) if len(ages) else 0 for ages in missed[given]]
    return gaps, list(distinct)


def _number_rows(*columns: np.ndarray) -> np.ndarray:
    """A number from 0 up for each distinct row of these columns of whole numbers."""
    lowest = [values - values.min(initial=0) for values in columns]
    return pd.factorize(np.ravel_multi_index(lowest, [values.max(initial=0) + 1 for values in lowest]))[0]


def _runs(firsts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Runs of consecutive numbers, end to end, and where each starts."""
    starts = np.cumsum(lengths) - lengths
    return np.arange(lengths.sum()) + np.repeat(firsts - starts, lengths), starts


def _histories(curves: Curves, missed: list[tuple[int, ...]], *spans: np.ndarray) -> OffsetRuns:
    segment, vintage, first, last, gaps = spans
    lengths = last - first + 1
    ages, starts = _runs(first, lengths)
    offsets = curves.offset(np.repeat(vintage, lengths), ages, np.repeat(segment, lengths))
    present = np.ones(len(ages), bool)
    for history in np.flatnonzero(gaps):
        skipped = np.array(missed[gaps[history]], int)
        if skipped.min() <= first[history] or skipped.max() >= last[history]:
            raise LossfxError(
                f"A loan has the missed_ages {skipped.tolist()}. "
                f"They must lie between its first_age, {first[history]}, and its last_age, {last[history]}."
            )
        present[starts[history] + skipped - first[history]] = False
    return OffsetRuns.of(offsets[present], np.add.reduceat(present.astype(int), starts))
