"""Where each of a hazard's terms lies among its parameters, and the priors that also say what lies beyond the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from lossfx_spark.estimators.apc.design import Factor, indicators, interpolation
from lossfx_spark.estimators.apc.empirical_bayes import autoregression, random_walk
from lossfx_spark.estimators.apc.posterior import Penalty
from lossfx_spark.estimators.ecl.covariates import AccountMonths, Spline
from lossfx_spark.estimators.ecl.hazard import FROM_MATURITY, VINTAGE_PERSISTENCE
from lossfx_spark.estimators.ecl.link import LinkTerm

GROUPS = ("bank", "state", "pool")
_SHARE_KNOTS = np.linspace(0, 1, 25)
_VINTAGE_STEP = 3
_TYPICAL_SD = 0.05
"""Counts as one observation of each prior's spread, so that little data cannot pass for no variation."""
_TYPICAL_SDS = {"pool": 0.5, "bank": 0.2, "term": 0.2, "vintage": 0.1}


def age_in_term(term: np.ndarray, age: np.ndarray) -> np.ndarray:
    return np.where(term > 0, np.minimum(age, term), age)


@dataclass(frozen=True, eq=False)
class HazardLayout:
    terms: np.ndarray
    """The distinct contract lengths, ascending. Zero stands for none."""
    first_age: int
    """The event cannot happen before this age."""
    oldest: int
    months: np.ndarray
    first_vintage: int
    groups: dict[str, pd.Index]
    splines: Sequence[Spline] = ()
    national: Sequence[LinkTerm] = ()
    regional: Sequence[LinkTerm] = ()
    own_lifecycle: bool = True
    oldest_in_term: int = 0
    """Like `oldest`, where a loan's age stops at its term."""

    @cached_property
    def age_knots(self) -> np.ndarray:
        last = max(self.oldest, self.first_age + 1)
        return np.unique(np.round(np.geomspace(self.first_age + 1, last + 1, 30))) - 1

    @cached_property
    def vintage_knots(self) -> np.ndarray:
        return np.arange(self.months[-1], self.first_vintage - _VINTAGE_STEP - 1, -_VINTAGE_STEP)[::-1]

    @cached_property
    def blocks(self) -> dict[str, slice]:
        """The national slopes touch no row: they set the prior mean of the month effects."""
        sizes = {
            "intercept": 1,
            "term": len(self.terms),
            "age": len(self.age_knots),
            "share": len(_SHARE_KNOTS),
            "maturity": len(FROM_MATURITY),
            "balloon": len(FROM_MATURITY),
            "month": len(self.months),
            "blip": len(self.months),
            "vintage": len(self.vintage_knots),
            **{name: len(values) for name, values in self.groups.items()},
            "national": len(self.national),
            **{spline.name: spline.size for spline in self.splines},
            "regional": len(self.regional),
        }
        ends = np.cumsum(list(sizes.values())).tolist()
        return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}

    @property
    def size(self) -> int:
        return self.blocks["regional"].stop

    def placed(self, block: str, matrix: np.ndarray | sparse.csr_matrix) -> sparse.csr_matrix:
        """A matrix on one block's parameters, as one on them all."""
        return sparse.csr_matrix(matrix) @ sparse.identity(self.size, format="csr")[self.blocks[block]]

    def lifecycle(self, term: np.ndarray, age: np.ndarray) -> sparse.csr_matrix:
        dated = term > 0
        within = age_in_term(term, age)
        ending = dated & (age - term >= FROM_MATURITY[0])
        parts = {
            "intercept": np.ones((len(age), 1)),
            "term": indicators(np.searchsorted(self.terms, term), len(self.terms)),
            "maturity": sparse.diags(ending * 1.0) @ interpolation(age - term, FROM_MATURITY),
        }
        if self.own_lifecycle:
            parts["age"] = interpolation(within, self.age_knots)
            parts["share"] = sparse.diags(dated * 1.0) @ interpolation(within / np.maximum(term, 1), _SHARE_KNOTS)
        return sum(self.placed(name, part) for name, part in parts.items())

    def quality(self, vintage: np.ndarray) -> sparse.csr_matrix:
        return self.placed("vintage", interpolation(vintage, self.vintage_knots))

    def factors(self, rows: AccountMonths) -> tuple[Factor, ...]:
        width = self.oldest + 1
        cell, codes = pd.factorize((rows.of("term") * width + rows.age) * 2 + rows.balloon_due)
        term, age = np.divmod(codes // 2, width)
        balloon = self.placed("balloon", sparse.diags(codes % 2 * 1.0) @ interpolation(age - term, FROM_MATURITY))
        each_month = np.eye(len(self.months))
        factors = [
            Factor(cell, self.lifecycle(term, age) + balloon),
            Factor(rows.month - self.months[0], self.placed("month", each_month) + self.placed("blip", each_month)),
            Factor(rows.of("vintage") - self.first_vintage, self.quality(self.vintages)),
        ]
        if self.groups:
            codes = np.column_stack([values.get_indexer(rows.accounts[name]) for name, values in self.groups.items()])
            combined = np.ravel_multi_index(tuple(codes.T + 1), [len(values) + 1 for values in self.groups.values()])
            _, first, group = np.unique(combined, return_index=True, return_inverse=True)
            parts = zip(self.groups.items(), codes[first].T, strict=True)
            basis = sum(self.placed(name, own[:, None] == np.arange(len(values))) for (name, values), own in parts)
            factors.append(Factor(group[rows.account], basis))
        return tuple(factors)

    @property
    def vintages(self) -> np.ndarray:
        return np.arange(self.first_vintage, self.months[-1] + 1)

    def penalties(self, drivers: np.ndarray, persistence: float, typical_sd: float | None = None) -> list[Penalty]:
        """`drivers` holds the centred value of each national term, by month."""
        innovations = autoregression(len(self.months), persistence)
        shapes = {
            "term": np.eye(len(self.terms)),
            "age": random_walk(np.log1p(self.age_knots)),
            "share": random_walk(_SHARE_KNOTS),
            "blip": np.eye(len(self.months)),
            "vintage": autoregression(len(self.vintage_knots), VINTAGE_PERSISTENCE**_VINTAGE_STEP),
            **{name: np.eye(len(values)) for name, values in self.groups.items()},
        }
        differences = {name: self.placed(name, shape) for name, shape in shapes.items()}
        differences["month"] = self.placed("month", innovations) - self.placed("national", innovations @ drivers)
        sds = {name: typical_sd or _TYPICAL_SDS.get(name, _TYPICAL_SD) for name in differences}
        return [Penalty(name, each, sds[name] ** 2 / 2) for name, each in differences.items()]
