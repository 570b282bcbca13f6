"""What a hazard knows of an account in a month, besides its age and the economy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lossfx_spark.estimators.ecl.collateral import original_ltv, unindexed_ltv, value_growth
from lossfx_spark.estimators.ecl.paths import ScenarioPath, SeriesPath

CURRENT_LTV, INCENTIVE, PRICE_GROWTH = "current_ltv", "refinance_incentive", "price_growth"
BURNOUT = "burnout"
LTV_BY_SIZE = "ltv_by_size"
"""Current LTV, times how much larger the loan is than most. Borrowers weigh their negative equity in money, so large
loans respond more to it (Guiso, Sapienza and Zingales, 2013)."""
USABLE_INCENTIVE = "usable_incentive"
"""For payoff alone: the incentive, as far as the borrower has the equity to act on it. Moving house needs neither, so
without this term a rise in rates and a fall in prices would together stop nearly all payoffs."""
_REFINANCING_LTVS = (80, 120)
"""All of the incentive is usable up to the first, and none from the second."""
KNOTS = {
    CURRENT_LTV: np.array([10.0, 60, 80, 100, 120, 180]),
    INCENTIVE: np.array([-1.5, 0, 0.5, 1, 2, 6]),
    USABLE_INCENTIVE: np.array([0.0, 2]),
    PRICE_GROWTH: np.array([-30.0, 20]),
}
"""Each of these features acts along straight lines between its knots, and is level beyond them."""
UNITS = {
    CURRENT_LTV: 20.0,
    INCENTIVE: 1.0,
    USABLE_INCENTIVE: 1.0,
    PRICE_GROWTH: 10.0,
    LTV_BY_SIZE: 20.0,
    BURNOUT: 0.5,
    "score": 1.0,
    "log_amount": 1.0,
    "original_ltv": 20.0,
    "spread": 1.5,
}
"""A typical difference between two accounts. The priors are in these units."""
_PRICE_ELASTICITY = 3.0
"""For burnout alone: a fall of 10% in prices is taken to have raised an account's risk by about 30%."""
_BURNOUT_MONTHS = 60
_SPREADS = (-4, 6)
_USUAL_LTV, _MAX_LTV_GAP = 80, 60
_MAX_LOG_SIZE = 2.0
BALLOON_SHARE = 0.25
"""A loan that owes this share of its amount as its term ends has a balloon to pay."""


@dataclass(frozen=True)
class AccountMonths:
    """Arrays that broadcast together: a flat list of account-months, or accounts by months."""

    accounts: pd.DataFrame
    """Their state, with `score` and `log_size`."""
    account: np.ndarray
    """Positions in `accounts`."""
    month: np.ndarray
    owed: np.ndarray
    """At the start of the month."""

    def of(self, name: str) -> np.ndarray:
        return self.accounts[name].to_numpy()[self.account]

    @property
    def age(self) -> np.ndarray:
        return self.month - self.of("vintage")

    @property
    def balloon_due(self) -> np.ndarray:
        term = self.of("term")
        return (term > 0) & (self.age >= term - 1) & (self.owed > BALLOON_SHARE * self.of("amount"))

    def burnout(self, prices: SeriesPath | None) -> np.ndarray:
        """How much risk the account has come through. Those who survive much are sounder than their features say.

        It has the form that gamma frailty gives (Vaupel, Manton and Stallard, 1979): the log of one plus the risk to
        date, here by its score and the fall in prices since it was opened, against five years of average risk.
        """
        months = self.age
        if prices is not None:
            rows, vintage = prices.rows_of(self.accounts), self.accounts["vintage"].to_numpy()
            places, place = np.unique(rows, return_inverse=True)
            span = np.arange(vintage.min(), max(self.month.max(initial=0), vintage.max()) + 1)
            risk = np.exp(-_PRICE_ELASTICITY * prices.at(places[:, None], span)) * np.ones((len(places), 1))
            total, start = risk.cumsum(axis=1), (place, vintage - span[0])
            since = total[place[self.account], self.month - span[0]] - total[start][self.account]
            months = since / risk[start][self.account]
        return burnout_after(np.exp(self.accounts["score"].to_numpy())[self.account] * months)

    def ltv_by_size(self, current_ltv: np.ndarray) -> np.ndarray:
        gap = np.clip(np.nan_to_num(current_ltv - _USUAL_LTV), -_MAX_LTV_GAP, _MAX_LTV_GAP)
        return self.of("log_size") * gap

    def moving(self, path: ScenarioPath, depreciation: float | None) -> dict[str, np.ndarray]:
        """The features that the scenario sets. `depreciation` is None if the loans are not secured."""
        features = {}
        if "score" in self.accounts:
            features[BURNOUT] = self.burnout(path.log_prices)
        if depreciation is not None:
            growth = value_growth(self.accounts, self.account, self.month, path.log_prices, depreciation)
            features[CURRENT_LTV] = unindexed_ltv(self.accounts, self.account, self.owed) * np.exp(-growth)
            if "log_size" in self.accounts:
                features[LTV_BY_SIZE] = self.ltv_by_size(features[CURRENT_LTV])
        if (prices := path.log_prices) is not None:
            rows = prices.rows_of(self.accounts)[self.account]
            growth = 100 * (prices.at(rows, self.month) - prices.at(rows, self.month - 12))
            features[PRICE_GROWTH] = np.broadcast_to(growth, self.owed.shape)
        if path.market_rate is not None:
            features[INCENTIVE] = self.of("apr") - path.market_rate.national(self.month)
        if {CURRENT_LTV, INCENTIVE} <= set(features):
            equity = np.interp(features[CURRENT_LTV], _REFINANCING_LTVS, (1, 0))
            features[USABLE_INCENTIVE] = equity * np.clip(features[INCENTIVE], *KNOTS[USABLE_INCENTIVE])
        return features


def burnout_after(months: np.ndarray) -> np.ndarray:
    """The burnout that so many months of average risk give."""
    return np.log1p(months / _BURNOUT_MONTHS)


def log_size(accounts: pd.DataFrame, usual_amount: float | None) -> np.ndarray:
    """The log of each amount lent over the usual one. Zero where either is not known."""
    ratio = accounts["amount"].to_numpy() / (usual_amount or np.nan)
    return np.clip(np.log(np.where(ratio > 0, ratio, 1.0)), -_MAX_LOG_SIZE, _MAX_LOG_SIZE)


def fixed_covariates(accounts: pd.DataFrame, path: ScenarioPath) -> dict[str, np.ndarray]:
    """By account. The original LTV and spread are here so that the moving features get credit only for moving."""
    amount = accounts["amount"].to_numpy()
    market = path.market_rate.national(accounts["vintage"].to_numpy()) if path.market_rate else np.nan
    return {
        "score": accounts["score"].to_numpy(),
        "log_amount": np.log(np.where(amount > 0, amount, np.nan)),
        "original_ltv": np.clip(original_ltv(accounts), *KNOTS[CURRENT_LTV][[0, -1]]),
        "spread": np.clip(accounts["apr"].to_numpy() - market, *_SPREADS),
    }


@dataclass(frozen=True)
class Response:
    """What a covariate adds to the log-odds: straight lines between knots, level beyond them."""

    knots: np.ndarray
    log_odds: np.ndarray
    missing: float = 0.0

    def at(self, values: np.ndarray) -> np.ndarray:
        found = np.interp(values, self.knots, self.log_odds)
        found[np.isnan(found)] = self.missing
        return found


@dataclass(frozen=True)
class Spline:
    """A covariate's terms in a fit: a slope, a change of slope at each inner knot, and a level where it is missing."""

    name: str
    knots: np.ndarray
    centre: float
    has_missing: bool

    @classmethod
    def of(cls, name: str, values: np.ndarray, weight: np.ndarray) -> Spline | None:
        """None for a covariate that does not vary."""
        known = ~np.isnan(values)
        if not known.any() or np.ptp(values[known]) < 1e-9:
            return None
        centre = float(np.average(values[known], weights=weight[known]))
        return cls(name, KNOTS.get(name, centre + 30 * UNITS[name] * np.array([-1, 1])), centre, not known.all())

    def terms(self, values: np.ndarray) -> np.ndarray:
        """By row and term. All are zero at the centre."""
        inside = np.clip(np.where(np.isnan(values), self.centre, values), self.knots[0], self.knots[-1])
        # Each bend faces away from the centre, so that the first term is the slope where most accounts are.
        bends = [np.maximum(inside - k, 0) if k >= self.centre else np.minimum(inside - k, 0) for k in self.knots[1:-1]]
        columns = [each / UNITS[self.name] for each in (inside - self.centre, *bends)]
        return np.column_stack([*columns, *([np.isnan(values)] if self.has_missing else [])])

    @property
    def size(self) -> int:
        return len(self.knots) - 1 + self.has_missing

    def response(self, slopes: np.ndarray) -> Response:
        return Response(self.knots, self.terms(self.knots) @ slopes, float(slopes[-1]) if self.has_missing else 0.0)
