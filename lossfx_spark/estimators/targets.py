"""What a learner predicts: a label on each row, or the month in which each loan ends."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lossfx_spark.errors import LossfxError, did_you_mean
from lossfx_spark.estimators.draws import DRAW
from lossfx_spark.estimators.hazard import Exposure
from lossfx_spark.estimators.outcomes import Trials

__all__ = ["DRAW", "Curves", "Loans", "Rows", "Target", "require_columns"]

IMPOSSIBLE = -30.0
"""The log-odds that stand for no chance at all."""


@dataclass(frozen=True, eq=False)
class Curves:
    """The offset F(age) + H(month) in log-odds, with a row for each segment. Past either end the last value holds."""

    lifecycle: np.ndarray
    """Column j is age j."""
    environment: np.ndarray
    """Column j is the month numbered `first_month` + j. One row may serve every segment."""
    first_month: int
    """In months since January 1970."""

    def __post_init__(self) -> None:
        for name in ("lifecycle", "environment"):
            values = np.maximum(np.atleast_2d(np.asarray(getattr(self, name), float)), IMPOSSIBLE)
            if values.size == 0 or not np.isfinite(values).all():
                raise LossfxError(f"The {name} is empty or has a missing value. Give log-odds for every position.")
            object.__setattr__(self, name, values)
        if len(self.environment) not in (1, len(self.lifecycle)):
            raise LossfxError(
                f"The lifecycle has {len(self.lifecycle)} segments and the environment {len(self.environment)}. "
                "Give one environment, or one for each segment."
            )

    def offset(self, vintage: Any, age: Any, segment: Any = 0) -> np.ndarray:
        """`vintage` is in months since January 1970."""
        month = np.clip(vintage + age - self.first_month, 0, self.environment.shape[1] - 1)
        lifecycle = self.lifecycle[segment, np.clip(age, 0, self.lifecycle.shape[1] - 1)]
        return lifecycle + self.environment[segment if len(self.environment) > 1 else 0, month]

    def to_data(self) -> dict[str, Any]:
        curves = {"lifecycle": self.lifecycle.tolist(), "environment": self.environment.tolist()}
        return curves | {"first_month": int(self.first_month)}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Curves:
        return cls(**data)


@dataclass(frozen=True)
class Rows:
    """A yes-or-no label on each row. The fields name columns. Rows with no label are not used."""

    label: str
    weight: str | None = None
    """Sampling weights: how many rows of the population each stands for."""
    offset: str | None = None
    """Log-odds that reach the prediction with coefficient 1."""

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.label, self.weight, self.offset) if name]

    @property
    def known(self) -> str:
        """The column that is null where a row has no outcome."""
        return self.label

    @property
    def has_offset(self) -> bool:
        return self.offset is not None

    def outcomes(self, frame: pd.DataFrame) -> Trials:
        label = _numbers(frame, self.label)
        _require(frame, self.label, (label == 0) | (label == 1), "A label must be 0 or 1, or true or false.")
        offset = np.maximum(_numbers(frame, self.offset), IMPOSSIBLE) if self.offset else np.zeros(len(frame))
        _require(frame, self.offset, np.isfinite(offset), "Every row needs an offset, in log-odds.")
        return Trials(label, _weights(frame, self.weight), offset)


@dataclass(frozen=True)
class Loans:
    """A monthly hazard, from one row for each loan, with `curves` as a fixed offset.

    The frame has `vintage`, `last_age` and `outcome`, as the `accounts` table does. It may have `first_age`
    (otherwise 1) and `missed_ages`.
    """

    curves: Curves
    event: str = "default"
    """The `outcome` whose hazard is modelled. Any other just ends the time at risk."""
    segment: str | None = None
    """A column that numbers the rows of `curves`, from 0."""
    weight: str | None = None

    known = "last_age"
    has_offset = True

    @property
    def columns(self) -> list[str]:
        return [name for name in ("vintage", "last_age", "outcome", self.segment, self.weight) if name]

    def outcomes(self, frame: pd.DataFrame) -> Exposure:
        return Exposure.of(frame, self)

    def weights(self, frame: pd.DataFrame) -> np.ndarray:
        return _weights(frame, self.weight)

    def segments(self, frame: pd.DataFrame) -> np.ndarray:
        count = len(self.curves.lifecycle)
        if self.segment is None and count > 1:
            raise LossfxError(f"The curves have {count} segments. Name the column that gives each loan's.")
        segment = _numbers(frame, self.segment) if self.segment else np.zeros(len(frame))
        valid = (segment >= 0) & (segment < count) & (segment == np.floor(segment))
        _require(frame, self.segment, valid, f"The curves' segments are numbered 0 to {count - 1}.")
        return segment.astype(int)


Target = Rows | Loans


def require_columns(present: Iterable[str], needed: Iterable[str]) -> None:
    names = [str(name) for name in present]
    missing = [name for name in dict.fromkeys(needed) if name not in names]
    if missing:
        raise LossfxError(*(f"The frame has no column {name!r}. {did_you_mean(name, names)}" for name in missing))


def _numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    return pd.to_numeric(frame[name], errors="coerce").to_numpy(float, na_value=np.nan)


def _weights(frame: pd.DataFrame, name: str | None) -> np.ndarray:
    weight = _numbers(frame, name) if name else np.ones(len(frame))
    _require(frame, name, np.isfinite(weight) & (weight >= 0), "A weight must be a number, zero or more.")
    return weight


def _require(frame: pd.DataFrame, name: str | None, valid: np.ndarray, rule: str) -> None:
    if not valid.all():
        found = frame[name].iloc[[valid.argmin()]].tolist()[0]
        raise LossfxError(f"The column {name!r} holds {found!r}. {rule}")
