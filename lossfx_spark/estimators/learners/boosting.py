"""Gradient-boosted trees. XGBoost grows them from our gradients, so rows and loans are trained alike."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lossfx_spark.config.learners import Boosting
from lossfx_spark.estimators.learners.algorithm import Algorithm, TrainingSet
from lossfx_spark.estimators.learners.draws import held_out
from lossfx_spark.estimators.learners.encoding import MAX_LEVELS, CategoricalColumn, Encoding
from lossfx_spark.estimators.learners.outcomes import AllReduce, Outcomes, balancing_shift
from lossfx_spark.estimators.learners.predictor import SPLIT_COLUMNS, FitResult, Predictor
from lossfx_spark.estimators.learners.profiles import Profile

if TYPE_CHECKING:
    import xgboost

_BINS = 128


@dataclass(frozen=True, eq=False)
class BoostedPredictor(Predictor):
    """Boosted trees, whose sum with the intercept is the margin."""

    trees: str
    """In XGBoost's own JSON format."""
    intercept: float

    def margin(self, frame: pd.DataFrame) -> np.ndarray:
        margin = self._booster.inplace_predict(self.encoding.codes(frame), predict_type="margin")
        return margin.astype(float) + self.intercept

    def contributions(self, frame: pd.DataFrame) -> np.ndarray:
        import xgboost

        rows = xgboost.DMatrix(self.encoding.codes(frame), **_feature_types(self.encoding))
        return self._booster.predict(rows, pred_contribs=True)[:, :-1].astype(float)

    def splits(self) -> pd.DataFrame:
        found = []
        for tree in json.loads(self.trees)["learner"]["gradient_booster"]["model"]["trees"]:
            nodes = [(0, 0)]
            for node, depth in nodes:
                if tree["left_children"][node] >= 0:
                    feature = self.encoding.features[tree["split_indices"][node]]
                    found.append((feature, depth, tree["sum_hessian"][node], tree["loss_changes"][node]))
                    nodes += [(tree[side][node], depth + 1) for side in ("left_children", "right_children")]
        return pd.DataFrame(found, columns=SPLIT_COLUMNS)

    def to_data(self) -> dict[str, Any]:
        return {"trees": self.trees, "intercept": self.intercept}

    @classmethod
    def from_data(cls, encoding: Encoding, data: dict[str, Any]) -> BoostedPredictor:
        return cls(encoding, data["trees"], data["intercept"])

    def __getstate__(self) -> dict[str, Any]:
        """A Spark task gets the text, and loads a booster of its own if it needs one."""
        return {name: value for name, value in vars(self).items() if name != "_booster"}

    @cached_property
    def _booster(self) -> xgboost.Booster:
        import xgboost

        return xgboost.Booster(model_file=bytearray(self.trees, "utf-8"))


def split_points(encoding: Encoding, profiles: Mapping[str, Profile]) -> np.ndarray:
    """Where trees may split, as a small table. XGBoost's own sketch would vary with the partitioning."""
    points = np.full((_BINS + 1, len(encoding.columns)), np.nan, np.float32)
    for index, column in enumerate(encoding.columns):
        profile = profiles[column.name]
        if isinstance(column, CategoricalColumn):
            values = np.arange(len(column.labels), dtype=float)
        else:
            values = np.clip(np.r_[profile.counts.index[0], profile.edges(_BINS), profile.highest], -1e30, 1e30)
        points[: len(values), index] = values
    return points


def reference_matrix(encoding: Encoding, points: np.ndarray) -> xgboost.QuantileDMatrix:
    import xgboost

    return xgboost.QuantileDMatrix(points, nthread=1, **_feature_types(encoding))


def fit_boosting(
    encoding: Encoding,
    reference: xgboost.QuantileDMatrix,
    codes: np.ndarray,
    outcomes: Outcomes,
    held: np.ndarray,
    settings: Boosting,
    threads: int,
    total: AllReduce = np.asarray,
) -> FitResult:
    """Train on one worker's rows, and calibrate to those of all the workers.

    Held-out rows ride along with no weight, so that XGBoost keeps their margins up to date at little cost.
    """
    import xgboost

    if settings.patience:
        outcomes.require_events_either_side(held, total)
    rows = xgboost.QuantileDMatrix(codes, ref=reference, nthread=threads, **_feature_types(encoding))
    booster = xgboost.Booster(_parameters(settings, threads), [rows])
    held_rows = np.flatnonzero(held)
    rough = outcomes.rough()  # XGBoost holds gradients in single precision
    check = rough.take(held_rows)
    intercept = outcomes.intercept(total)
    # With an event's mean weight at 1, `min_child_weight` and `l2` count events whatever the sampling.
    events, weighted_events = total(np.array([outcomes.event.sum(), outcomes.weight @ outcomes.event]))
    weight = np.where(held, 0, outcomes.weight * events / weighted_events)
    margin = best_margin = np.full(len(held), intercept)
    best_trees = 0
    best_loss = np.inf
    for grown in range(1, settings.trees + 1):
        expected, variance = rough.derivatives(margin)
        booster.boost(rows, grown - 1, grad=weight * (expected - outcomes.event), hess=weight * np.maximum(variance, 0))
        margin = np.add(booster.predict(rows, output_margin=True), intercept, dtype=float)
        loss = total(np.array([check.weight @ check.loss(margin[held_rows])]))[0]
        if loss < best_loss or not settings.patience:
            best_trees = grown
            best_loss = loss
            best_margin = margin
        elif grown - best_trees >= settings.patience:
            break
    notes = []
    if settings.patience and best_trees == settings.trees:
        notes.append(
            f"The last of the {best_trees} trees still helped on held-out accounts; `xgboost.trees` allows no more."
        )
    intercept += balancing_shift(lambda shift: total(outcomes.totals(best_margin + shift)))
    predictor = BoostedPredictor(encoding, booster[:best_trees].save_raw("json").decode(), intercept)
    return FitResult(predictor, statistics={"trees": float(best_trees)}, notes=tuple(notes))


def _feature_types(encoding: Encoding) -> dict[str, Any]:
    types = ["c" if isinstance(column, CategoricalColumn) else "q" for column in encoding.columns]
    return {"feature_types": types, "enable_categorical": True}


def _parameters(settings: Boosting, threads: int) -> dict[str, Any]:
    return {
        "tree_method": "hist",
        "base_score": 0.0,
        "max_depth": settings.depth,
        "eta": settings.learning_rate,
        "min_child_weight": settings.min_child_weight,
        "lambda": settings.l2,
        "max_delta_step": 4.0,  # where events are rare, a full Newton step overshoots wildly
        "max_cat_to_onehot": MAX_LEVELS + 3,  # grouping levels by their gradients fits noise
        "nthread": threads,
    }


class GradientBoosting(Algorithm):
    """Gradient-boosted trees, stopped early on held-out accounts."""

    predictor = BoostedPredictor
    takes_offset = True
    is_calibrated = True
    bins_by_quantile = True

    def fit(self, training: TrainingSet) -> FitResult:
        encoding = training.encoding
        settings = training.settings.xgboost
        reference = reference_matrix(encoding, split_points(encoding, training.profiles))
        held = held_for_stopping(training.keys, training.seed, settings)
        codes = encoding.codes(training.frame)
        return fit_boosting(encoding, reference, codes, training.outcomes, held, settings, training.threads)

    def matrix_bytes(self, features: int, terms: int) -> int:
        return 6 * features


def held_for_stopping(keys: np.ndarray, seed: int, settings: Boosting) -> np.ndarray:
    """The rows on which early stopping is judged. There are none if it is switched off."""
    return held_out(keys, seed) & (settings.patience > 0)
