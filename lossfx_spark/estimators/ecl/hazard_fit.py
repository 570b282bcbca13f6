"""Fitting one event's hazard to account-months: its curves, its covariates and its macro link, in one model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import logit

from lossfx_spark.estimators.apc.design import Design
from lossfx_spark.estimators.apc.empirical_bayes import GaussianPosterior, Prior, autoregression, fit_gaussian
from lossfx_spark.estimators.apc.posterior import CellLikelihood
from lossfx_spark.estimators.ecl import link
from lossfx_spark.estimators.ecl.covariates import (
    BURNOUT,
    LTV_BY_SIZE,
    AccountMonths,
    Response,
    Spline,
    burnout_after,
    fixed_covariates,
)
from lossfx_spark.estimators.ecl.hazard import FROM_MATURITY, Hazard
from lossfx_spark.estimators.ecl.layout import GROUPS, HazardLayout, age_in_term
from lossfx_spark.estimators.ecl.link import CandidateDriver, LinkLikelihood, LinkTerm
from lossfx_spark.estimators.ecl.paths import ScenarioPath
from lossfx_spark.estimators.learners.curves import IMPOSSIBLE, Curves

_SLOPE_SDS = {"log_amount": 0.2, "original_ltv": 0.3, "spread": 0.2, LTV_BY_SIZE: 0.2}
_SLOPE_SD = 0.5
_BEND_SD = 0.2
_MATURITY_SD = 3.0
_POOL_TIGHTENING = 4.0
"""A pool's slopes may differ from the book's by about half as much as the book's may from zero."""
_GIVEN_SD = 0.02
"""How closely the month effects are held to a given environment."""
_USUAL_PERSISTENCE = 0.9
_MAX_RESIDUAL_SD = 0.4
"""A wider spread comes from one spike, such as that of 2020, and not from shocks that will recur."""
_OPEN_ENDED_MONTHS = 120
"""How far past the oldest age seen the lifecycle is drawn, for accounts with no term."""

Links = dict[str, link.Linked]


@dataclass(frozen=True, eq=False)
class Observations:
    """Months at risk of one event."""

    rows: AccountMonths
    events: np.ndarray
    at_risk: np.ndarray
    moving: Mapping[str, np.ndarray]
    path: ScenarioPath
    today: int
    first_age: int
    score_prior: tuple[float, float] = (0.0, _SLOPE_SD)
    """The mean and standard deviation of the slope on the accounts' score."""
    given: Curves | None = None

    @cached_property
    def covariates(self) -> dict[str, np.ndarray]:
        fixed = fixed_covariates(self.rows.accounts, self.path)
        found = {name: values[self.rows.account] for name, values in fixed.items()} | dict(self.moving)
        # Burnout grows with age, so it would undo a given lifecycle. With no score or prices it is age alone.
        if self.given is not None or (self.path.log_prices is None and not fixed["score"].any()):
            found.pop(BURNOUT, None)
        return found

    def layout(self) -> HazardLayout:
        rows, first_month = self.rows, self.rows.month.min()
        if self.given is not None:
            first_month = min(first_month, self.given.first_month)
        groups = {name: pd.Index(rows.accounts[name].dropna().unique()).sort_values() for name in GROUPS}
        splines = (Spline.of(name, values, self.at_risk) for name, values in self.covariates.items())
        return HazardLayout(
            terms=np.unique(rows.accounts["term"]),
            first_age=self.first_age,
            oldest=int(rows.age.max()),
            months=np.arange(first_month, self.today + 1),
            first_vintage=int(rows.accounts["vintage"].min()),
            groups={name: values for name, values in groups.items() if len(values) > 1},
            splines=[each for each in splines if each],
            own_lifecycle=self.given is None,
            oldest_in_term=int(age_in_term(rows.of("term"), rows.age).max()),
        )

    def counts(self) -> CellLikelihood:
        offset = np.zeros(len(self.events))
        if self.given is not None:
            ages = np.minimum(self.rows.age, self.given.lifecycle.shape[1] - 1)
            offset = self.given.lifecycle[self.rows.of("segment"), ages]
        return CellLikelihood("binomial", self.events, self.at_risk, offset)

    def only(self, kept: np.ndarray) -> Observations:
        rows = replace(self.rows, **{name: getattr(self.rows, name)[kept] for name in ("account", "month", "owed")})
        moving = {name: values[kept] for name, values in self.moving.items()}
        return replace(self, rows=rows, events=self.events[kept], at_risk=self.at_risk[kept], moving=moving)

    def gap(self, term: LinkTerm) -> np.ndarray:
        places = self.path.features[term.feature].rows_of(self.rows.accounts)
        return term.gap(self.path, places[self.rows.account], self.rows.month)


@dataclass(frozen=True, eq=False)
class HazardFit:
    layout: HazardLayout
    posterior: GaussianPosterior
    drivers: np.ndarray
    """The centred value of each national term, by month."""
    persistence: float
    given: Curves | None
    log_bayes_factor: float = -np.inf
    """For linking some optional driver against none."""

    def hazard(self, parameters: np.ndarray | None = None) -> Hazard:
        """At the posterior mode, or at a draw."""
        layout = self.layout
        parameters = self.posterior.mean if parameters is None else parameters
        of = {name: parameters[block] for name, block in layout.blocks.items()}
        responses = {spline.name: spline.response(of[spline.name]) for spline in layout.splines}
        lifecycle = (self._grid @ parameters).reshape(len(layout.terms), -1)
        if BURNOUT in responses:
            lifecycle -= self._burnout_beyond_data(responses[BURNOUT])
        lifecycle[:, : layout.first_age] = IMPOSSIBLE
        return Hazard(
            terms=layout.terms,
            lifecycle=lifecycle,
            balloon=of["balloon"],
            first_vintage=layout.first_vintage,
            quality=self._quality @ parameters,
            last_month=int(layout.months[-1]),
            past=of["month"] + of["blip"],
            residual=float(of["month"][-1] - self.drivers[-1] @ of["national"]),
            persistence=self.persistence,
            link=self._link(of["national"], of["regional"]),
            groups={name: dict(zip(values, of[name].tolist(), strict=True)) for name, values in layout.groups.items()},
            responses=responses,
            given=self.given,
            residual_sd=min(self.innovation_sd / float(np.sqrt(1 - self.persistence**2)), _MAX_RESIDUAL_SD),
            slope_covariance=self.posterior.covariance[layout.blocks["national"], layout.blocks["national"]],
        )

    def slopes(self, block: str) -> np.ndarray:
        return self.posterior.mean[self.layout.blocks[block]]

    def errors(self, block: str) -> np.ndarray:
        return np.sqrt(self.posterior.covariance.diagonal()[self.layout.blocks[block]])

    @property
    def innovation_sd(self) -> float:
        """Of the environment's residual from one month to the next."""
        return self.posterior.precisions["month"] ** -0.5

    def _link(self, national: np.ndarray, regional: np.ndarray) -> tuple[LinkTerm, ...]:
        terms = {}
        for term, slope, error in zip(self.layout.national, national, self.errors("national"), strict=True):
            terms[term.feature] = replace(term, slope=float(slope), std_error=float(error))
        for term, slope, error in zip(self.layout.regional, regional, self.errors("regional"), strict=True):
            terms[term.feature] = replace(
                terms.get(term.feature, term), regional_slope=float(slope), regional_std_error=float(error)
            )
        return tuple(terms.values())

    def _burnout_beyond_data(self, response: Response) -> np.ndarray:
        """By term and age: what burnout goes on adding for an average account, past the oldest age seen.

        The lifecycle was fitted to make up for that part, and it stays level there. Burnout must not go on alone.
        """
        oldest = self.layout.oldest_in_term
        ages = np.maximum(age_in_term(self.layout.terms[:, None], self._ages), oldest)
        return response.at(burnout_after(ages)) - response.at(burnout_after(np.array([oldest])))

    @cached_property
    def _ages(self) -> np.ndarray:
        layout = self.layout
        last = max(layout.oldest, layout.terms.max() + FROM_MATURITY[-1])
        return np.arange(last + 1 + (0 if layout.terms.all() else _OPEN_ENDED_MONTHS))

    @cached_property
    def _grid(self) -> sparse.csr_matrix:
        terms = self.layout.terms
        return self.layout.lifecycle(np.repeat(terms, len(self._ages)), np.tile(self._ages, len(terms)))

    @cached_property
    def _quality(self) -> sparse.csr_matrix:
        return self.layout.quality(self.layout.vintages)


def fit_curves(seen: Observations, start: HazardFit | None = None) -> HazardFit:
    """The hazard with no macro link."""
    return _fit(seen, seen.layout(), {}, {}, _USUAL_PERSISTENCE, start)


def fit_hazard(
    seen: Observations, candidates: Sequence[CandidateDriver] = (), start: HazardFit | None = None
) -> HazardFit:
    """First with no drivers, which shows what each might add, and then with those that the evidence supports."""
    fit = fit_curves(seen, start)
    has_states = "state" in fit.layout.groups
    varied = [each.feature for each in candidates if has_states and seen.path.features[each.feature].places]
    of_states = _regional_evidence(seen, fit, candidates) if varied else []
    weighing = link.weigh(candidates, link.pooled_evidence(_national_evidence(seen, fit, candidates), of_states))
    national = link.shrunk(candidates, weighing)
    regional = {name: each for name, each in national.items() if name in varied}
    if regional:
        fit, regional = _fit_with_signs(seen, fit, {}, regional, fit.persistence)
    # What moves one state against another is taken to move the nation too, unless the nation's history says otherwise.
    for term in fit.hazard().link:
        own = national[term.feature]
        if own.prior.prior_sd:
            spread = max(float(np.hypot(term.regional_slope, term.regional_std_error)), own.prior.prior_sd / 2)
            national[term.feature] = replace(own, prior=replace(own.prior, slope=term.regional_slope, slope_sd=spread))
    fit, _ = _fit_with_signs(seen, fit, national, regional, weighing.persistence)
    return replace(fit, log_bayes_factor=weighing.log_bayes_factor)


def _fit_with_signs(
    seen: Observations, start: HazardFit, national: Links, regional: Links, persistence: float
) -> tuple[HazardFit, Links]:
    """A driver whose slope comes out with the wrong sign is dropped, and the rest refitted. Gives the regional left."""
    while True:
        fit = start = _fit(seen, start.layout, national, regional, persistence, start)
        kept = [
            {
                name: each
                for (name, each), slope in zip(links.items(), fit.slopes(block), strict=True)
                if each.allows(slope)
            }
            for block, links in (("national", national), ("regional", regional))
        ]
        if kept == [national, regional]:
            return fit, regional
        national, regional = kept


def pool_departure(seen: Observations, book: HazardFit) -> np.ndarray:
    """What one pool adds to each of the book's parameters. The less the pool shows, the nearer this is to zero."""
    layout, mean = book.layout, book.posterior.mean
    design, counts = _design(seen, layout), seen.counts()
    precision = _POOL_TIGHTENING * _known_prior(replace(seen, given=None), layout, {}).precision.diagonal()
    precision[0] = _SLOPE_SD**-2
    for block in (layout.blocks["national"], layout.blocks["regional"]):
        precision[block] = _POOL_TIGHTENING / np.maximum(mean[block] ** 2, 1e-12)
    prior = Prior(np.diag(precision), np.zeros(layout.size), layout.penalties(book.drivers, book.persistence, 0.02))
    counts = replace(counts, offset=counts.offset + design.predict(mean))
    precisions = dict.fromkeys(book.posterior.precisions, 2500.0)
    return fit_gaussian(counts, design, prior, np.zeros(layout.size), precisions).mean


def _regional_evidence(
    seen: Observations, plain: HazardFit, candidates: Sequence[CandidateDriver]
) -> list[LinkLikelihood]:
    gaps = np.array([seen.gap(term) for each in candidates for term in each.at_each_lag()])
    design, posterior, block = _design(seen, plain.layout), plain.posterior, plain.layout.blocks["state"]
    expected, weight, _ = seen.counts().cumulants(design.predict(posterior.mean))
    crossed = np.array([design.gather(weight * each) for each in gaps])
    coupling = posterior.covariance @ crossed.T
    fitted = LinkLikelihood(gaps @ (seen.events - expected), (gaps * weight) @ gaps.T - crossed @ coupling)
    states = posterior.mean[block], posterior.covariance[block, block], coupling[block], posterior.precisions["state"]
    return list(link.regional_evidence(fitted, *states))


def _national_evidence(
    seen: Observations, plain: HazardFit, candidates: Sequence[CandidateDriver]
) -> list[LinkLikelihood]:
    months, block, posterior = plain.layout.months, plain.layout.blocks["month"], plain.posterior
    innovations = autoregression(len(months), plain.persistence)
    prior = posterior.precisions["month"] * innovations.T @ innovations
    precision, pull = link.month_likelihood(posterior.mean[block], posterior.covariance[block, block], prior)
    columns = [term.national(seen.path, months) for each in candidates for term in each.at_each_lag()]
    drivers = np.column_stack([np.empty((len(months), 0)), *columns])
    return list(link.national_evidence(precision, pull, drivers - drivers.mean(axis=0)))


def _design(seen: Observations, layout: HazardLayout) -> Design:
    columns = [spline.terms(seen.covariates[spline.name]) for spline in layout.splines]
    columns += [seen.gap(term) for term in layout.regional]
    covariates = np.column_stack([np.empty((len(seen.events), 0)), *columns])
    return Design(layout.factors(seen.rows), np.asfortranarray(covariates))


def _fit(
    seen: Observations,
    layout: HazardLayout,
    national: Links,
    regional: Links,
    persistence: float,
    start: HazardFit | None,
) -> HazardFit:
    terms = [
        replace(each.term, centre=float(each.term.national(seen.path, layout.months).mean()))
        for each in national.values()
    ]
    layout = replace(layout, national=terms, regional=[each.term for each in regional.values()])
    drivers = np.array([term.national(seen.path, layout.months) - term.centre for term in terms])
    drivers = drivers.reshape(-1, len(layout.months)).T
    slopes = {
        "national": [each.prior for each in national.values()],
        "regional": [each.prior for each in regional.values()],
    }
    prior = replace(_known_prior(seen, layout, slopes), penalties=layout.penalties(drivers, persistence))
    counts, first = seen.counts(), np.zeros(layout.size)
    first[0] = logit((seen.events.sum() + 0.5) / (seen.at_risk.sum() + 1))
    first[0] -= np.average(counts.offset, weights=seen.at_risk)
    for name, block in start.layout.blocks.items() if start else ():
        if start and name in layout.blocks and first[layout.blocks[name]].size == block.stop - block.start:
            first[layout.blocks[name]] = start.posterior.mean[block]
    posterior = fit_gaussian(counts, _design(seen, layout), prior, first, start.posterior.precisions if start else None)
    return HazardFit(layout, posterior, drivers, persistence, seen.given)


def _known_prior(seen: Observations, layout: HazardLayout, slopes: Mapping[str, Sequence[CandidateDriver]]) -> Prior:
    blocks = layout.blocks
    mean, sd = np.zeros(layout.size), np.full(layout.size, np.inf)
    sd[0] = 100.0
    sd[[blocks["age"].start, blocks["share"].start]] = 1.0  # the intercept takes the walks' levels
    sd[blocks["maturity"]] = sd[blocks["balloon"]] = _MATURITY_SD
    for spline in layout.splines:
        block = blocks[spline.name]
        sd[block] = _BEND_SD
        sd[block.stop - 1] = _SLOPE_SD if spline.has_missing else _BEND_SD
        sd[block.start] = _SLOPE_SDS.get(spline.name, _SLOPE_SD)
    if "score" in blocks:
        mean[blocks["score"].start], sd[blocks["score"].start] = seen.score_prior
    for name, candidates in slopes.items():
        mean[blocks[name]] = [each.slope for each in candidates]
        sd[blocks[name]] = [max(each.prior_sd, 1e-6) for each in candidates]
    precision, pull = np.diag(sd**-2.0), mean / sd**2
    if seen.given is not None:
        environment = seen.given.environment.mean(axis=0)
        position = layout.months - seen.given.first_month
        covered = np.eye(len(position))[(position >= 0) & (position < len(environment))]
        total = (layout.placed("month", covered) + layout.placed("blip", covered)).toarray() / _GIVEN_SD
        values = covered @ environment[np.clip(position, 0, len(environment) - 1)]
        precision, pull = precision + total.T @ total, pull + total.T @ (values - values.mean()) / _GIVEN_SD
    return Prior(precision, pull)
