"""A fitted monthly hazard, of default or of payoff, as plain data.

log-odds = lifecycle(term, age) + environment(month, state) + quality(vintage) + groups + responses to covariates
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lossfx_spark.estimators.ecl.covariates import AccountMonths, Response, fixed_covariates
from lossfx_spark.estimators.ecl.link import LinkTerm
from lossfx_spark.estimators.ecl.paths import ScenarioPath, SeriesPath
from lossfx_spark.estimators.learners.curves import IMPOSSIBLE, Curves

FROM_MATURITY = np.arange(-1, 8)
"""Months from the contract's end that have a term of their own. The last stands for all later ones."""
_MONTHS_AHEAD = 720


@dataclass(frozen=True)
class Hazard:
    """In log-odds. Months and vintages are month numbers."""

    terms: np.ndarray
    lifecycle: np.ndarray
    """By term and age. Past the last column its value holds."""
    balloon: np.ndarray = field(default_factory=lambda: np.zeros(len(FROM_MATURITY)))
    """Added at `FROM_MATURITY` for a loan with a balloon to pay."""
    first_vintage: int = 0
    quality: np.ndarray = field(default_factory=lambda: np.zeros(1))
    last_month: int = 0
    past: np.ndarray = field(default_factory=lambda: np.zeros(1))
    """The national environment in each month up to the last."""
    residual: float = 0.0
    """The part of the last month's environment that lasts, and that the drivers do not explain."""
    persistence: float = 0.9
    """The share of that residual which, in the past, was left a month later."""
    link: tuple[LinkTerm, ...] = ()
    groups: dict[str, dict[str, float]] = field(default_factory=dict)
    """By column and value: how each bank, state and pool departs from the rest."""
    responses: dict[str, Response] = field(default_factory=dict)
    given: Curves | None = None
    """A lifecycle from elsewhere, to which `lifecycle` adds. Accounts then have its `segment`."""
    residual_sd: float = 0.0
    """How far the residual strays from zero in the long run."""
    slope_covariance: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Of the national slopes, whose terms come first in `link`."""

    @classmethod
    def age_curve(cls, events: pd.Series, at_risk: pd.Series) -> Hazard:
        """The raw rate at each age, from counts indexed by age. An age not seen takes the one before."""
        rate = (events / at_risk).reindex(range(at_risk.index.max() + 1)).ffill().fillna(0).clip(1e-13, 1 - 1e-13)
        return cls(np.zeros(1), np.log(rate / (1 - rate)).to_numpy()[None])

    @classmethod
    def never(cls) -> Hazard:
        return cls(np.zeros(1), np.full((1, 1), IMPOSSIBLE))

    def own(self, months: AccountMonths, path: ScenarioPath) -> np.ndarray:
        """The part that was known when the account was opened. A term not seen takes the nearest one's lifecycle."""
        accounts, age, term = months.accounts, months.age, months.of("term")
        level = self.respond(fixed_covariates(accounts, path)) + np.zeros(len(accounts))
        for name, levels in self.groups.items():
            codes, values = pd.factorize(accounts[name])
            level += np.array([*(levels.get(value, 0.0) for value in values), 0.0])[codes]
        row = np.searchsorted((self.terms[1:] + self.terms[:-1]) / 2, term)
        total = self.lifecycle[row, np.clip(age, 0, self.lifecycle.shape[1] - 1)] + level[months.account]
        if self.given is not None:
            total += self.given.lifecycle[months.of("segment"), np.clip(age, 0, self.given.lifecycle.shape[1] - 1)]
        if (due := months.balloon_due).any():
            total[due] += np.interp((age - term)[due], FROM_MATURITY, self.balloon)
        return total

    def news(self, months: AccountMonths, environment: SeriesPath, moving: Mapping[str, np.ndarray]) -> np.ndarray:
        """The rest: its vintage's quality, the economy, and the features that the economy moves."""
        economy = environment.at(environment.rows_of(months.accounts)[months.account], months.month)
        return self.quality_of(months.of("vintage")) + economy + self.respond(moving)

    def respond(self, covariates: Mapping[str, np.ndarray]) -> np.ndarray:
        parts = (each.at(covariates[name]) for name, each in self.responses.items() if name in covariates)
        return sum(parts, np.zeros(1))

    def quality_of(self, vintage: np.ndarray) -> np.ndarray:
        """A vintage later than the fit is like the last, and less so the later it is."""
        position = vintage - self.first_vintage
        fading = VINTAGE_PERSISTENCE ** np.maximum(position - len(self.quality) + 1, 0)
        return self.quality[np.clip(position, 0, len(self.quality) - 1)] * fading

    def environment(self, path: ScenarioPath) -> SeriesPath:
        """As fitted up to the last month. After it, the link and what is left of the residual."""
        ahead = np.arange(1, _MONTHS_AHEAD)
        spared = np.minimum(ahead, path.supportable_months)
        left = self.persistence**spared * path.reversion.left(ahead - spared)
        future = self.explained(path, self.last_month + ahead) + self.residual * left
        # An error upward adds more to the odds than one downward takes away. This gives their mean.
        nation = np.r_[self.past, future + self._variance(path, ahead, left) / 2]
        first = self.last_month + 1 - len(self.past)
        regional = [term for term in self.link if term.regional_slope]
        if not regional:
            return SeriesPath(first, nation)
        places = path.features[regional[0].feature].places
        rows, months = np.arange(len(places) + 1)[:, None], first + np.arange(len(nation))
        gaps = sum(term.regional_slope * term.gap(path, rows, months) for term in regional)
        return SeriesPath(first, nation, places, np.asarray(gaps))

    def _variance(self, path: ScenarioPath, ahead: np.ndarray, left: np.ndarray) -> np.ndarray:
        """Of the national environment so many months ahead: from the shocks still to come, and from the slopes."""
        variance = self.residual_sd**2 * (1 - left**2)
        if terms := self.link[: len(self.slope_covariance)]:
            months = self.last_month + np.r_[0, ahead]
            drivers = np.array([term.national(path, months) - term.centre for term in terms])
            # An error in a slope is made up for by today's residual, for as long as that lasts.
            moves = drivers[:, 1:] - left * drivers[:, :1]
            variance = variance + (moves * (self.slope_covariance @ moves)).sum(axis=0)
        return variance

    def explained(self, path: ScenarioPath, months: np.ndarray) -> np.ndarray:
        """The link's part of the national environment."""
        parts = (term.slope * (term.national(path, months) - term.centre) for term in self.link)
        return sum(parts, np.zeros(len(months)))


VINTAGE_PERSISTENCE = 0.9
"""The share of a vintage's quality that the next month's vintage is expected to have."""
