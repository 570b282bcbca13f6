"""Looking back and ahead along each account's months. Values are floats, and NaN is a missing one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

_ACCOUNT_STEP = 2**16  # far more months than lie between any two dates that a tape may hold


def account_month_keys(account: np.ndarray, month: np.ndarray) -> np.ndarray:
    """One number for each pair of whole numbers, which sorts by account and then by month."""
    return np.asarray(account, np.int64) * _ACCOUNT_STEP + month


@dataclass(frozen=True, eq=False)
class Timeline:
    """Rows in order of account and month, with at most one for each. A month that was not reported has none."""

    keys: np.ndarray
    """Those of one account differ by the months between them."""
    _rows_before: dict[int, np.ndarray] = field(default_factory=dict)

    @classmethod
    def sorting(cls, account: np.ndarray, month: np.ndarray) -> tuple[np.ndarray, Timeline]:
        """The order of rows with these whole numbers, and their timeline once they are in it."""
        keys = account_month_keys(account, month)
        order = np.argsort(keys)
        return order, cls(keys[order])

    @property
    def is_last(self) -> np.ndarray:
        return np.append(np.diff(self.keys) > _ACCOUNT_STEP // 2, True)

    def previous(self, values: np.ndarray) -> np.ndarray:
        """The value in the account's row before, however long ago that was."""
        return np.where(np.roll(self.is_last, 1), np.nan, np.roll(values, 1))

    def lag(self, values: np.ndarray, months: int) -> np.ndarray:
        """The value some calendar months before."""
        if months not in self._rows_before:
            row = np.searchsorted(self.keys, self.keys - months)
            self._rows_before[months] = np.where(self.keys[row] == self.keys - months, row, -1)
        return np.append(values, np.nan)[self._rows_before[months]]

    def highest(self, values: np.ndarray, months: range) -> np.ndarray:
        """Of the values that lie so many `months` after each row. Those before it are negative."""
        found = np.full(len(values), np.nan)
        for rows, others, counted in self._pairs(months):
            np.fmax(found[rows], values[others], out=found[rows], where=counted)
        return found

    def mean(self, values: np.ndarray, months: range) -> np.ndarray:
        """Of the same values as `highest`."""
        total, count = np.zeros((2, len(values)))
        known, filled = ~np.isnan(values), np.nan_to_num(values)
        for rows, others, counted in self._pairs(months):
            total[rows] += filled[others] * counted
            count[rows] += known[others] & counted
        return total / np.where(count > 0, count, np.nan)

    def _pairs(self, months: range) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """Rows, the rows at some distance from them, and whether each of those lies in their `months`."""
        size = len(self.keys)
        for distance in range(max(min(months[0], 1), 1 - size), min(max(months[-1], -1), size - 1) + 1):
            rows = slice(max(-distance, 0), size - max(distance, 0))
            others = slice(rows.start + distance, rows.stop + distance)
            apart = self.keys[others] - self.keys[rows]
            yield rows, others, (apart >= months[0]) & (apart <= months[-1])
