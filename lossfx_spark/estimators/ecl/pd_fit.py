"""Fitting the hazards of default and of payoff, for the whole book and then for each pool."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from lossfx_spark.estimators.ecl.behaviour import fit_behaviour
from lossfx_spark.estimators.ecl.covariates import USABLE_INCENTIVE, AccountMonths
from lossfx_spark.estimators.ecl.cured import AfterCure, cured_rows, fit_after_cure
from lossfx_spark.estimators.ecl.hazard import Hazard
from lossfx_spark.estimators.ecl.hazard_fit import HazardFit, Observations, fit_curves, fit_hazard, pool_departure
from lossfx_spark.estimators.ecl.history import LoanHistory
from lossfx_spark.estimators.ecl.inputs import features_of
from lossfx_spark.estimators.ecl.lgd.redefault import Redefault
from lossfx_spark.estimators.ecl.link import CandidateDriver
from lossfx_spark.estimators.ecl.paths import ScenarioPath
from lossfx_spark.estimators.ecl.pd_model import EventModel, PdModel
from lossfx_spark.estimators.ecl.risk_rows import EVENTS, RiskRows
from lossfx_spark.estimators.learners.curves import Curves
from lossfx_spark.estimators.learners.learner import MIN_EVENTS, Learner
from lossfx_spark.estimators.learners.model import Model
from lossfx_spark.estimators.learners.outcomes import InsufficientDataError
from lossfx_spark.estimators.learners.targets import Rows
from lossfx_spark.threads import in_threads

MIN_DEFAULTS = 10
MIN_POOL_EVENTS = 50
"""A pool with fewer takes the book's curves, at a level of its own."""
MIN_POOL_DEFAULTS = 300
"""A pool with fewer takes the book's effects of arrears and its measures of exposure."""
_RIDGE = 10.0
"""A prior of about 0.3 in log-odds for one standard deviation of a feature."""
_SCORE_SD = 0.7
"""The spread of log-odds that a whole score is expected to have. The more terms share it, the less each may take."""


@dataclass(frozen=True)
class PdSpecification:
    path: ScenarioPath = field(default_factory=ScenarioPath)
    """Only its history is read."""
    drivers: Mapping[str, Sequence[CandidateDriver]] = field(default_factory=dict)
    """By event."""
    score: Learner | Model | None = None
    """What to fit to the features known at origination, or a model to use as it is."""
    given: Curves | None = None
    depreciation: float | None = None
    """None if the loans are not secured."""
    months_late: int = 3
    seed: int = 0


@dataclass(frozen=True)
class PdFit:
    book: PdModel
    pools: dict[str, PdModel]
    fits: dict[str, HazardFit]
    """The book's, by event. There is none for payoff if it has hardly been seen."""
    departures: dict[str, dict[str, np.ndarray]]
    """By event and pool: what it adds to the book's parameters."""
    age_curves: PdModel
    """The naive baseline: past rates by age alone."""


def require_defaults(count: int) -> None:
    if count < MIN_DEFAULTS:
        raise InsufficientDataError(
            f"The history holds {count} defaults, and the hazard model needs at least {MIN_DEFAULTS}. Supply a longer "
            "history, or choose peer rates or your own assumptions in loss.methods."
        )


def fit_pd(
    history: LoanHistory,
    spec: PdSpecification,
    episodes: pd.DataFrame | None = None,
    redefault: Redefault | None = None,
) -> PdFit:
    """`episodes` are the past defaults, and `redefault` the usual rates after a cure."""
    require_defaults(history.defaults)
    rows = RiskRows.of(history, spec.seed)
    never = Hazard.never()
    unscored = PdModel(EventModel(replace(never, given=spec.given)), EventModel(never), None, _usual_amount(history))
    sample = _Sample(history, spec, rows, unscored.scored(history.state, history.accounts))
    score, start = _fit_score(sample)
    sample = sample.scored(score)
    fitted = [event for event in EVENTS if rows.events[event].sum() >= MIN_EVENTS]
    seen = {event: sample.observations(event) for event in fitted}

    def fit_event(event: str) -> HazardFit:
        return fit_hazard(seen[event], spec.drivers.get(event, ()), start if event == "default" else None)

    fits = dict(zip(fitted, in_threads(fit_event, fitted), strict=True))
    hazards = {event: fit.hazard() for event, fit in fits.items()}
    if spec.given is not None and "default" in seen:
        sample = replace(sample, own_curves={"default": fit_curves(replace(seen["default"], given=None)).hazard()})
    cured = None if episodes is None else replace(sample, rows=cured_rows(history, episodes))
    book = {event: sample.event_model(event, hazard, cured, redefault) for event, hazard in hazards.items()}

    def pd_model(events: Mapping[str, EventModel]) -> PdModel:
        return PdModel(events["default"], events.get("paid", unscored.payoff), score, unscored.usual_amount)

    pools, departures = {}, {event: dict[str, np.ndarray]() for event in fitted}
    pool_of = history.state["pool"].to_numpy()
    for pool in sorted(set(pool_of)) if len(set(pool_of)) > 1 else ():
        member, own = pool_of == pool, dict(book)
        part = replace(sample, rows=rows.only(member[rows.account]))
        for event in (event for event in fitted if part.rows.events[event].sum() >= MIN_POOL_EVENTS):
            departure = pool_departure(seen[event].only(member[seen[event].rows.account]), fits[event])
            departures[event][pool] = departure
            own[event] = replace(book[event], hazard=fits[event].hazard(fits[event].posterior.mean + departure))
            if part.rows.events["default"].sum() >= MIN_POOL_DEFAULTS:
                own[event] = replace(own[event], behaviour=part.event_model(event, own[event].hazard).behaviour)
        pools[pool] = pd_model(own)
    return PdFit(pd_model(book), pools, fits, departures, sample.age_curves())


def _usual_amount(history: LoanHistory) -> float | None:
    """The geometric mean of the amounts lent."""
    amount, weight = history.state["amount"].to_numpy(), history.accounts["weight"].to_numpy(float)
    known = amount > 0
    return float(np.exp(np.average(np.log(amount[known]), weights=weight[known]))) if known.any() else None


@dataclass(frozen=True, eq=False)
class _Sample:
    history: LoanHistory
    spec: PdSpecification
    rows: RiskRows
    accounts: pd.DataFrame
    """The state of all the history's accounts, with their scores."""
    score_sd: float = 0.3
    """How far the default hazard's slope on the score may be from 1."""
    own_curves: Mapping[str, Hazard] = field(default_factory=dict)
    """By event: the book's own hazard, where the one in use has given curves. Behaviour is measured against it, or
    its level at each horizon would undo the given lifecycle."""

    @cached_property
    def months(self) -> AccountMonths:
        return AccountMonths(self.accounts, self.rows.account, self.rows.month, self.rows.owed)

    @cached_property
    def moving(self) -> dict[str, np.ndarray]:
        return self.months.moving(self.spec.path, self.spec.depreciation)

    def scored(self, score: Model | None) -> _Sample:
        if score is None:
            return self
        accounts = self.accounts.assign(score=score.margin(features_of(self.history.accounts, score.features)))
        # Trees and networks fit their own rows too well for those rows to say that the score is too timid.
        return replace(self, accounts=accounts, score_sd=0.3 if score.kind == "logit" else 0.001)

    def observations(self, event: str) -> Observations:
        """Ages before the first event count as impossible, but not once an account that never paid would default."""
        happened, weight, age = self.rows.events[event], self.rows.scaled_weight(event), self.months.age
        is_default = event == "default"
        first_age = int(age[happened].min(initial=self.spec.months_late + 1 if is_default else 1))
        given = self.spec.given if is_default else None
        seen = Observations(
            rows=self.months,
            events=weight * happened,
            at_risk=weight * self.rows.span,
            moving={name: each for name, each in self.moving.items() if not is_default or name != USABLE_INCENTIVE},
            path=self.spec.path,
            today=self.history.today,
            first_age=first_age,
            score_prior=(1.0, self.score_sd) if is_default else (0.0, 0.5),
            given=given,
        )
        return seen.only(age >= first_age)

    def log_odds(self, hazard: Hazard) -> np.ndarray:
        path = self.spec.path
        return hazard.own(self.months, path) + hazard.news(self.months, hazard.environment(path), self.moving)

    def event_model(
        self, event: str, hazard: Hazard, cured: _Sample | None = None, redefault: Redefault | None = None
    ) -> EventModel:
        score = self.accounts["score"].to_numpy()
        offset = self.log_odds(self.own_curves.get(event, hazard))
        behaviour = fit_behaviour(self.history, self.rows, event, offset, score)
        if cured is None or redefault is None or not len(cured.rows.month):
            return EventModel(hazard, behaviour, AfterCure(behaviour=behaviour))
        rows, never_defaulted = cured.rows, cured.log_odds(hazard)
        usual = redefault.hazards(rows.month - rows.since - 1, 1)[EVENTS.index(event)][:, 0]
        after = fit_after_cure(rows, event, usual, never_defaulted)
        own = fit_behaviour(self.history, rows, event, after.log_odds(usual, never_defaulted), score)
        return EventModel(hazard, behaviour, replace(after, behaviour=own or behaviour))

    def age_curves(self) -> PdModel:
        weight = pd.Series(self.rows.weight)
        at_risk = (weight * self.rows.span).groupby(self.months.age).sum()
        counts = ((weight * self.rows.events[event]).groupby(self.months.age).sum() for event in EVENTS)
        default, payoff = (EventModel(Hazard.age_curve(events, at_risk)) for events in counts)
        return PdModel(default, payoff)


def _fit_score(sample: _Sample) -> tuple[Model | None, HazardFit | None]:
    """The curves and the score in turn, since curves fitted without it are flatter than any account's own."""
    learner = sample.spec.score
    if not isinstance(learner, Learner):
        return learner, None
    chooses_ridge = learner.is_linear and not learner.ridge
    score, fit = None, None
    for _ in range(2 if learner.is_linear else 1):
        fit = fit_curves(sample.scored(score).observations("default"), fit)
        if chooses_ridge:
            terms = score.statistics.get("terms", 0) if score else 0
            learner = replace(learner, ridge=max(_RIDGE, terms / _SCORE_SD**2))
        try:
            score = _fit_learner(sample, learner, fit.hazard())
        except InsufficientDataError:
            return None, fit
    return score, fit


def _fit_learner(sample: _Sample, learner: Learner, hazard: Hazard) -> Model:
    """An account's months without a default become one weighted row, at their mean hazard."""
    rows, count = sample.rows, len(sample.accounts)
    weight = rows.scaled_weight("default")
    unscored = replace(hazard, responses={name: each for name, each in hazard.responses.items() if name != "score"})
    at_risk = np.bincount(rows.account, weight * rows.span, count)
    expected = np.bincount(rows.account, weight * rows.span * expit(sample.log_odds(unscored)), count)
    defaults = np.bincount(rows.account, weight * rows.events["default"], count)
    weights = np.r_[defaults, at_risk - defaults]
    kept = np.flatnonzero((weights > 0) & np.tile(expected > 1e-9, 2))
    account, accounts = kept % count, sample.history.accounts
    frame = features_of(accounts, learner.features).assign(bank=accounts["bank"], account_id=accounts["account_id"])
    offset = logit(np.minimum(expected[account] / at_risk[account], 0.99))
    frame = frame.iloc[account].assign(_default=kept < count, _weight=weights[kept], _offset=offset)
    return learner.fit(frame.reset_index(drop=True), Rows("_default", weight="_weight", offset="_offset"))
