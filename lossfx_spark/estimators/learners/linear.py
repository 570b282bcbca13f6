"""Logit, probit and linear probability models."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, logit

from lossfx_spark.estimators.learners import leakage
from lossfx_spark.estimators.learners.algorithm import Algorithm, TrainingSet
from lossfx_spark.estimators.learners.encoding import Encoding
from lossfx_spark.estimators.learners.newton import (
    SEPARATION_PRIOR_SD,
    Evaluator,
    LikelihoodTotals,
    NewtonSolution,
    solve,
)
from lossfx_spark.estimators.learners.outcomes import LikelihoodTerms, Outcomes
from lossfx_spark.estimators.learners.predictor import FitResult, Predictor

LINKS = ("logit", "probit", "linear")
_MIN_PROBABILITY = 1e-6  # a linear probability is held this far inside (0, 1)
_BLOCK = 32_768
_KEPT_BYTES = 128 * 2**20
_CHUNK = 2048  # rows that stay in the processor's cache


@dataclass(frozen=True, eq=False)
class LinearPredictor(Predictor):
    """A generalised linear model's coefficients and their covariance."""

    link: str
    beta: np.ndarray
    """On the encoding's centred terms. A term that was left out has zero here and in `covariance`."""
    covariance: np.ndarray

    def margin(self, frame: pd.DataFrame) -> np.ndarray:
        index = self.encoding.design(frame) @ self.beta
        if self.link == "probit":
            return log_ndtr(index) - log_ndtr(-index)
        return index if self.link == "logit" else logit(np.clip(index, _MIN_PROBABILITY, 1 - _MIN_PROBABILITY))

    def contributions(self, frame: pd.DataFrame) -> np.ndarray:
        return self.encoding.design(frame) @ (self.beta[:, None] * self.encoding.membership)

    def coefficients(self) -> pd.DataFrame:
        terms = self.encoding.terms
        own_units = np.diag([1 / term.scale for term in terms])
        own_units[0, 1:] = [-term.centre / term.scale for term in terms[1:]]
        table = {
            "term": [term.name for term in terms],
            "estimate": own_units @ self.beta,
            "std_error": np.sqrt(np.maximum((own_units @ self.covariance @ own_units.T).diagonal(), 0)),
        }
        return pd.DataFrame(table)[self.covariance.diagonal() > 0].reset_index(drop=True)

    def to_data(self) -> dict[str, Any]:
        triangle = self.covariance[np.triu_indices(len(self.beta))]
        return {"link": self.link, "beta": self.beta.tolist(), "covariance": triangle.tolist()}

    @classmethod
    def from_data(cls, encoding: Encoding, data: dict[str, Any]) -> LinearPredictor:
        covariance = np.empty((len(data["beta"]),) * 2)
        upper = np.triu_indices(len(data["beta"]))
        covariance[upper] = covariance.T[upper] = data["covariance"]
        return cls(encoding, data["link"], np.array(data["beta"]), covariance)


def evaluator(link: str, encoding: Encoding, frame: pd.DataFrame, outcomes: Outcomes, *, weighted: bool) -> Evaluator:
    """A function from coefficients to the likelihood's totals over these rows.

    A large design is rebuilt block by block on each pass, and never held whole. The sandwich estimator is for sampling
    weights, and for a linear probability, whose errors never have one variance.
    """
    blocks = [slice(start, start + _BLOCK) for start in range(0, len(frame), _BLOCK)]
    terms = len(encoding.terms)
    kept = [encoding.design(frame.iloc[rows]) for rows in blocks[: _KEPT_BYTES // (8 * terms * _BLOCK)]]

    def evaluate(beta: np.ndarray) -> LikelihoodTotals:
        loss = 0.0
        gradient = np.zeros(terms)
        hessian = np.zeros((terms, terms))
        meat = np.zeros((terms, terms))
        for number, rows in enumerate(blocks):
            design = kept[number] if number < len(kept) else encoding.design(frame.iloc[rows])
            block = outcomes.take(rows)
            sums = _likelihood_terms(link, block, design @ beta)
            score = block.weight * (sums.expected - block.event)
            loss += block.weight @ sums.loss
            gradient += score @ design
            hessian += _gram(design, np.sqrt(block.weight * np.maximum(sums.variance, 0)))
            if weighted or link == "linear":
                meat += _gram(design, score)
        return LikelihoodTotals(float(loss), gradient, hessian, meat)

    return evaluate


def warm_start(
    link: str, encoding: Encoding, sample: pd.DataFrame, outcomes: Outcomes, ridge: float, earlier: Predictor | None
) -> np.ndarray:
    """The `earlier` solution, if there is one for these features, and else the solution on a weighted sample."""
    if isinstance(earlier, LinearPredictor) and _can_start_from(earlier, link, encoding):
        # New rows move the terms' centres, scales and bins, so it is the margins that carry over.
        margins = earlier.encoding.design(sample) @ earlier.beta
        return np.linalg.lstsq(encoding.design(sample), margins, rcond=None)[0]
    terms = len(encoding.terms)
    start = np.r_[outcomes.intercept() if link == "logit" else 0.0, np.zeros(terms - 1)]
    penalty = np.r_[0.0, np.full(terms - 1, max(ridge, SEPARATION_PRIOR_SD**-2))]  # a sample may lack a level's events
    return solve(evaluator(link, encoding, sample, outcomes, weighted=False), start, penalty, np.ones(terms, bool)).beta


def _can_start_from(earlier: LinearPredictor, link: str, encoding: Encoding) -> bool:
    kinds = [{(column.name, type(column)) for column in each.columns} for each in (earlier.encoding, encoding)]
    return earlier.link == link and kinds[0] == kinds[1]


def fit_linear(
    link: str, encoding: Encoding, evaluate: Evaluator, start: np.ndarray, *, ridge: float, stepwise: bool
) -> FitResult:
    penalty = np.r_[0.0, np.full(len(start) - 1, ridge)]
    solution = solve(evaluate, start, penalty, np.ones(len(start), bool))
    names = np.array([term.name for term in encoding.terms], object)
    notes = [f"{name} is left out: it is a combination of earlier terms." for name in names[~solution.active]]
    while stepwise and (weak := _weak_features(solution, encoding.membership)):
        notes += [f"{encoding.features[feature]} is left out: it does not lower the AIC." for feature in weak]
        wanted = solution.active & ~encoding.membership[:, weak].any(axis=1)
        smaller = solve(evaluate, solution.beta * wanted, penalty, wanted)
        solution = replace(smaller, passes=solution.passes + smaller.passes)
    statistics = {"terms": float(solution.active.sum()), "passes": float(solution.passes)}
    if link != "linear":
        statistics |= {"log_likelihood": -solution.loss, "aic": 2 * (solution.loss + statistics["terms"])}
    exists = solution.converged and not solution.separated.any()
    return FitResult(_predictor(link, encoding, solution), exists, statistics, _warnings(solution, names), tuple(notes))


def _likelihood_terms(link: str, outcomes: Outcomes, index: np.ndarray) -> LikelihoodTerms:
    """Each row's loss and its derivatives: `expected` less the event is the first, and `variance` the second."""
    if link == "logit":
        return outcomes.sums(index)
    if link == "linear":
        return LikelihoodTerms((index - outcomes.event) ** 2 / 2, index, np.ones(len(index)))
    sign = 2 * outcomes.event - 1
    log_chance = log_ndtr(sign * index)
    mills = np.exp(-(index**2) / 2 - log_chance) / np.sqrt(2 * np.pi)
    return LikelihoodTerms(-log_chance, outcomes.event - sign * mills, mills * (mills + sign * index))


def _gram(design: np.ndarray, scale: np.ndarray) -> np.ndarray:
    gram = np.zeros((design.shape[1],) * 2)
    for start in range(0, len(design), _CHUNK):
        scaled = design[start : start + _CHUNK] * scale[start : start + _CHUNK, None]
        gram += scaled.T @ scaled
    return gram


def _weak_features(solution: NewtonSolution, membership: np.ndarray) -> list[int]:
    """The features to drop, by backward elimination on the likelihood's quadratic approximation."""
    beta = solution.beta
    covariance = solution.covariance
    weak = []
    groups = {feature: np.flatnonzero(terms & solution.active) for feature, terms in enumerate(membership.T)}
    groups = {feature: terms for feature, terms in groups.items() if len(terms)}
    while groups:
        precision = {feature: np.linalg.pinv(covariance[np.ix_(terms, terms)]) for feature, terms in groups.items()}
        rise = {feature: beta[t] @ precision[feature] @ beta[t] - 2 * len(t) for feature, t in groups.items()}
        weakest = min(rise, key=rise.__getitem__)
        if rise[weakest] >= 0:
            break
        terms = groups.pop(weakest)
        regression = covariance[:, terms] @ precision[weakest]
        beta = beta - regression @ beta[terms]
        covariance = covariance - regression @ covariance[terms]
        weak.append(weakest)
    return weak


def _predictor(link: str, encoding: Encoding, solution: NewtonSolution) -> LinearPredictor:
    """The solution as a predictor, less the features with no term left, so that a new tape need not supply them."""
    used = solution.active @ encoding.membership
    terms = ~encoding.membership[:, ~used].any(axis=1)
    kept = encoding.only([name for name, is_used in zip(encoding.features, used, strict=True) if is_used])
    return LinearPredictor(kept, link, solution.beta[terms], solution.covariance[np.ix_(terms, terms)])


def _warnings(solution: NewtonSolution, names: np.ndarray) -> tuple[str, ...]:
    warnings = []
    if solution.separated.any():
        separated = list(names[solution.separated])
        listed = ", ".join(separated[:8]) + (f" and {len(separated) - 8} more" if len(separated) > 8 else "")
        warnings.append(
            f"Separation: the outcome is always or never seen with {listed}, so no finite estimate exists. "
            f"A weak prior (standard deviation {SEPARATION_PRIOR_SD}) holds those coefficients, which show a "
            "direction and not a size. Merge the level, or drop the feature."
        )
    if not solution.converged:
        warnings.append(
            f"The fit did not converge in {solution.passes} passes, so its estimates are unreliable. "
            "Drop features that nearly repeat others or that have extreme outliers."
        )
    return tuple(warnings)


class GeneralisedLinearModel(Algorithm):
    """A generalised linear model with one of the `LINKS`, fitted by Newton's method."""

    predictor = LinearPredictor
    is_linear = True
    is_calibrated = True

    def __init__(self, link: str) -> None:
        self.link = link
        self.takes_offset = link == "logit"

    def fit(self, training: TrainingSet) -> FitResult:
        encoding = training.encoding
        frame = training.frame
        rows, sample = leakage.case_control_sample(training.outcomes, training.keys)
        start = warm_start(self.link, encoding, frame.iloc[rows], sample, training.ridge, training.start)
        evaluate = evaluator(self.link, encoding, frame, training.outcomes, weighted=training.is_weighted)
        return fit_linear(self.link, encoding, evaluate, start, ridge=training.ridge, stepwise=training.stepwise)

    def matrix_bytes(self, features: int, terms: int) -> int:
        return 0  # it builds the design a block at a time
