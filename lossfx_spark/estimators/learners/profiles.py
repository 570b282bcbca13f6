"""Reading a raw feature, and the summary of it from which its encoding is chosen."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lossfx_spark.errors import LossfxError

CELLS_PER_LOG_UNIT = 5000
"""Quantiles are read from counts in cells 0.02% wide, which, unlike a sketch, add up alike in any order."""
CELL_ORIGIN = 50.00007
"""Added to log|x|, so that cells are numbered upwards from zero and no round number sits on a boundary."""


@dataclass(frozen=True)
class Profile:
    """The counts and moments of one feature, from which its encoding is chosen."""

    kind: str
    """`number`, `date` or `category`."""
    rows: int
    missing: int
    counts: pd.Series = field(default_factory=lambda: pd.Series(dtype=int))
    """Rows by level. For a number, where quantiles are wanted, rows by the least value in each cell, ascending."""
    mean: float = 0.0
    sd: float = 0.0
    highest: float = 0.0
    zeros: int = 0

    @classmethod
    def of(cls, column: pd.Series, *, quantiles: bool, repeats: np.ndarray | None = None) -> Profile:
        """Summarise a column. In the quantiles, each row counts `repeats` times."""
        kind = kind_of(column)
        if kind == "category":
            codes, levels = read_levels(column)
            counts = pd.Series(np.bincount(codes + 1, minlength=len(levels) + 1)[1:], levels).groupby(level=0).sum()
            return cls(kind, len(column), int((codes < 0).sum()), counts[counts > 0])
        values = read_numbers(column, kind)
        present = ~np.isnan(values)
        values = values[present]
        repeats = None if repeats is None else repeats[present]
        if not len(values):
            return cls(kind, len(column), len(column))
        counts = _cell_counts(values, repeats) if quantiles else pd.Series(dtype=int)
        moments = values.mean(), values.std(), values.max(), int((values == 0).sum())
        return cls(kind, len(column), len(column) - len(values), counts, *moments)

    def pooled_with(self, other: Profile) -> Profile:
        """The profile of both sets of rows, but for its counts. The formula is Chan, Golub and LeVeque's (1979)."""
        rows = self.rows + other.rows
        missing = self.missing + other.missing
        parts = [each for each in (self, other) if each.rows > each.missing]
        if not parts:
            return Profile(self.kind, rows, missing)
        share = (parts[-1].rows - parts[-1].missing) / (rows - missing)
        first, last = parts[0], parts[-1]
        gap = last.mean - first.mean
        variance = (1 - share) * first.sd**2 + share * last.sd**2 + share * (1 - share) * gap**2
        moments = first.mean + share * gap, float(np.sqrt(variance)), max(first.highest, last.highest)
        return Profile(self.kind, rows, missing, pd.Series(dtype=int), *moments, self.zeros + other.zeros)

    def edges(self, bins: int) -> np.ndarray:
        """Values that start a new bin, for bins of about equal size. Where there are few values, each starts one."""
        values = self.counts.index.to_numpy(float)
        counts = self.counts.to_numpy()
        if len(values) <= bins:
            return values[1:]
        below = np.cumsum(counts) - counts
        starts = np.searchsorted(below * bins, counts.sum() * np.arange(1, bins))
        return values[np.unique(np.minimum(starts, len(values) - 1))]


def kind_of(column: pd.Series) -> str:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "category"
    found = pd.api.types.infer_dtype(column, skipna=True)
    if found in ("date", "datetime", "datetime64"):
        return "date"
    numeric = ("boolean", "decimal", "empty", "floating", "integer", "mixed-integer-float")
    return "number" if found in numeric else "category"


def read_numbers(column: pd.Series, kind: str) -> np.ndarray:
    """Floats, with NaN for what is missing or infinite. A date counts in years, by whole months."""
    try:
        if kind == "date":
            if kind_of(column) == "number" and column.notna().any():
                raise ValueError(f"it holds the number {column.dropna().iloc[0]}")
            dates = pd.to_datetime(column.astype(object) if column.dtype == "category" else column).dt
            return (dates.year + (dates.month - 1) / 12).to_numpy(float, na_value=np.nan)
        if pd.api.types.is_datetime64_any_dtype(column):
            raise ValueError("it holds dates")
        values = (column if column.dtype == float else pd.to_numeric(column)).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        reason = str(error).splitlines()[0]
        raise LossfxError(f"The model needs a {kind} for {column.name!r}, but: {reason}. Convert it first.") from None
    infinite = np.isinf(values)
    return np.where(infinite, np.nan, values) if infinite.any() else values


def read_levels(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's index into the levels, or −1 where it is missing. 36, 36.0 and "36" are spelt alike."""
    codes, levels = pd.factorize(column)
    return codes, [str(int(level) if isinstance(level, float) and level.is_integer() else level) for level in levels]


def _cell_counts(values: np.ndarray, repeats: np.ndarray | None) -> pd.Series:
    place, distinct = pd.factorize(values + 0.0, sort=True)
    counts = np.bincount(place, repeats).astype(int)
    magnitude = np.log(np.maximum(np.abs(distinct), 1e-20)) + CELL_ORIGIN
    cells = np.sign(distinct) * np.floor(magnitude * CELLS_PER_LOG_UNIT)
    firsts = np.flatnonzero(np.diff(cells, prepend=-np.inf))
    return pd.Series(np.add.reduceat(counts, firsts), distinct[firsts])
