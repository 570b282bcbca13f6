"""What is known only today, such as arrears, utilisation and a refreshed score, and how its effect fades.

Each such feature has a coefficient for each horizon, after Breeden and Crook (2022), *Multihorizon discrete time
survival models*. They are fitted with the hazard's own log-odds as an offset.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from lossfx_spark.estimators.apc.design import interpolation
from lossfx_spark.estimators.ecl.history import LoanHistory
from lossfx_spark.estimators.ecl.inputs import feature_column
from lossfx_spark.estimators.ecl.risk_rows import RiskRows
from lossfx_spark.estimators.learners.curves import IMPOSSIBLE
from lossfx_spark.estimators.learners.newton import LikelihoodTotals, solve
from lossfx_spark.estimators.learners.outcomes import softplus
from lossfx_spark.threads import in_threads

UTILISATION, NO_BALANCE = "utilisation", "no_balance"
ARREARS = np.array([1, 30, 60, 90, 120, 150])
"""The days past due at which each bucket after the first starts."""
BUCKETS = len(ARREARS) + 2
"""The last is for arrears that are not known."""
HORIZONS = (1, 2, 3, 4, 5, 6, 7, 9, 12, 18, 24, 36, 48)
MIN_EVENTS = 20
_FADE_MONTHS = 36
_MAX_DEVIATIONS = 5


@dataclass(frozen=True)
class Behaviour:
    """Coefficients by horizon. Between horizons they are interpolated, and after the last they stay as they are."""

    horizons: np.ndarray
    scales: dict[str, tuple[float, float]]
    """Each feature's mean and standard deviation."""
    slopes: np.ndarray
    """By horizon and column of `terms`."""
    damping: np.ndarray
    """By horizon: the share of the hazard's distance from `centre` that a late account loses. Once an account is
    late, its score and the economy still matter, but less."""
    centre: float

    def adjust(self, log_odds: np.ndarray, today: Mapping[str, np.ndarray]) -> np.ndarray:
        """Log-odds by account and month, from next month on, given each account's `readings` and `score`."""
        by_month = interpolation(np.arange(1, log_odds.shape[1] + 1), self.horizons)
        adjusted = log_odds + terms(today, self.scales) @ (by_month @ self.slopes).T
        late = today["days_past_due"] >= 30
        adjusted[late] -= (by_month @ self.damping) * (log_odds[late] - self.centre)
        return adjusted


def readings(columns: Mapping[str, np.ndarray], names: Sequence[str]) -> dict[str, np.ndarray]:
    """From the monthly columns of `inputs`, and `term`."""
    balance, limit = columns["balance"], columns["credit_limit"]
    revolves = (columns["term"] == 0) & ~np.isnan(balance)
    return {
        "days_past_due": columns["days_past_due"],
        UTILISATION: np.clip(balance / np.where(limit > 0, limit, np.nan), 0, 1.2),
        NO_BALANCE: np.where(revolves, balance <= 0, np.nan),
        **{feature_column(name): columns[feature_column(name)] for name in names},
    }


def terms(today: Mapping[str, np.ndarray], scales: Mapping[str, tuple[float, float]]) -> np.ndarray:
    """By account: its bucket of arrears, then each feature, then each again for late accounts alone."""
    days = today["days_past_due"]
    bucket = np.where(np.isnan(days), BUCKETS - 1, np.searchsorted(ARREARS, days, side="right"))
    columns = np.zeros((len(days), BUCKETS + 2 * len(scales)), order="F")
    columns[np.arange(len(days)), bucket] = 1
    for position, (name, (mean, sd)) in enumerate(scales.items(), BUCKETS):
        columns[:, position] = np.clip(np.nan_to_num((today[name] - mean) / sd), -_MAX_DEVIATIONS, _MAX_DEVIATIONS)
        columns[:, position + len(scales)] = columns[:, position] * (days >= 30)
    return columns


def fit_behaviour(
    history: LoanHistory, rows: RiskRows, event: str, log_odds: np.ndarray, score: np.ndarray
) -> Behaviour | None:
    """`log_odds` are the hazard's for `rows`, and `score` is by account. None if the tapes say nothing of conduct."""
    if rows.events[event].sum() < MIN_EVENTS:
        return None
    names = ["balance", "credit_limit", "days_past_due", *map(feature_column, history.behaviour)]
    columns = {name: history.column(name) for name in names}
    known = readings(columns | {"term": history.state["term"].to_numpy()[history.account]}, history.behaviour)
    scales = _scales({name: values for name, values in known.items() if name != "days_past_due"}, history, rows)
    if not scales and not (known["days_past_due"] > 0).any():
        return None
    if scales and score.std() > 0:
        known["score"], scales["score"] = score[history.account], (float(score.mean()), float(score.std()))
    weight, happened = rows.scaled_weight(event), rows.events[event]
    centre = float(np.average(log_odds[happened], weights=weight[happened]))

    def fit_at(horizon: int) -> tuple[float, np.ndarray] | None:
        """The horizon as the rows' spans leave it, and the coefficients there."""
        then = history.row_at(rows.account, rows.month - horizon)
        used = (then >= 0) & (rows.month - horizon >= rows.since) & (log_odds > IMPOSSIBLE / 2)
        if happened[used].sum() < MIN_EVENTS:
            return None
        today = {name: values[then[used]] for name, values in known.items()}
        design = np.c_[terms(today, scales), (today["days_past_due"] >= 30) * (centre - log_odds[used])]
        counts = weight[used] * happened[used], weight[used] * rows.span[used]
        coefficients = _fit(design, *counts, log_odds[used], horizon, len(scales))
        return horizon - (np.median(rows.span[used]) - 1) / 2, coefficients

    horizons, fitted = list[float](), list[np.ndarray]()
    for horizon, coefficients in filter(None, in_threads(fit_at, HORIZONS)):
        fitted.append(coefficients)
        horizons.append(max(horizon, 1 + len(horizons) / 100))
    if not fitted:
        return None
    table = np.array([*fitted, np.zeros_like(fitted[0])])
    knots = np.array([*horizons, horizons[-1] + max(horizons[-1], _FADE_MONTHS)])
    return Behaviour(knots, scales, table[:, :-1], np.clip(table[:, -1], 0, 1), centre)


def _scales(known: Mapping[str, np.ndarray], history: LoanHistory, rows: RiskRows) -> dict[str, tuple[float, float]]:
    scales, before = {}, history.row_from(rows.account, rows.month - rows.span.astype(int))
    for name, values in known.items():
        seen = np.isfinite(values[before])
        if seen.any() and np.ptp(values[before][seen]) > 0:
            mean = np.average(values[before][seen], weights=rows.weight[seen])
            variance = np.average((values[before][seen] - mean) ** 2, weights=rows.weight[seen])
            scales[name] = float(mean), float(np.sqrt(variance))
    return scales


def _fit(
    design: np.ndarray, events: np.ndarray, at_risk: np.ndarray, offset: np.ndarray, horizon: int, features: int
) -> np.ndarray:
    """A logit with normal priors. Arrears can settle the next months, but not far ones."""
    arrears_sd = 5.0 if horizon <= 7 else 0.7
    sd = np.r_[np.full(BUCKETS, arrears_sd), np.full(features, 0.5), np.full(features, 0.3), 0.25]
    mean = np.r_[np.zeros(len(sd) - 1), 0.5 if horizon <= 7 else 0.2]
    offset = offset + design @ mean  # so that the solver's ridge, which pulls towards zero, is the prior

    def totals(departure: np.ndarray) -> LikelihoodTotals:
        log_odds = design @ departure + offset
        chance = expit(log_odds)
        loss = at_risk @ softplus(log_odds) - events @ log_odds
        hessian = (design.T * (at_risk * chance * (1 - chance))) @ design
        return LikelihoodTotals(loss, (at_risk * chance - events) @ design, hessian, np.zeros_like(hessian))

    return mean + solve(totals, np.zeros(len(mean)), sd**-2, np.asarray(design.any(axis=0)), keep_redundant=True).beta
