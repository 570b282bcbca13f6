"""Fitting to rows that do not fit in the memory budget."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pyspark.sql import Column
from pyspark.sql import functions as F

from lossfx_spark.distributed.batches import Narrow
from lossfx_spark.distributed.collective import boost_across_executors
from lossfx_spark.distributed.packing import packed
from lossfx_spark.distributed.profiling import profile
from lossfx_spark.estimators.learners import linear
from lossfx_spark.estimators.learners.draws import DRAW
from lossfx_spark.estimators.learners.learner import Learner, require_events
from lossfx_spark.estimators.learners.model import Model
from lossfx_spark.estimators.learners.newton import LikelihoodTotals
from lossfx_spark.estimators.learners.outcomes import balancing_shift
from lossfx_spark.estimators.learners.targets import Loans, Target
from lossfx_spark.spark.session import barrier_slots
from lossfx_spark.spark.task_memory import task_budget

_WEIGHT = "_sample_weight"
_SAMPLE_ROWS = (5_000, 500_000)
"""The fewest rows in any sample, however small the budget; and the most in one that only starts or checks a fit."""
_MIN_WORKER_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Population:
    rows: Narrow
    target: Target
    count: int
    events: int
    budget: int

    def fit(self, learner: Learner) -> Model:
        # A loan's months without the event are not counted here, so a hazard is checked again on the sample.
        require_events(self.events, self.count + (self.events if isinstance(self.target, Loans) else 0))
        own = replace(self, rows=self.rows.select(columns_for(learner, self.target, self.rows.names)))
        room = max(_SAMPLE_ROWS[0], self.budget // bytes_per_row(own.rows, learner))
        if learner.is_linear:
            return own._fit_linear(learner, min(room, _SAMPLE_ROWS[1]))
        if not learner.algorithm.bins_by_quantile or learner.undersample:
            return own._fit_to_sample(learner, room, "")
        if slots := barrier_slots(self.rows.frame.sparkSession):
            return own._fit_boosting(learner, slots, min(room, _SAMPLE_ROWS[1]))
        reason = " To train across executors, XGBoost needs Spark with barrier stages and no dynamic allocation."
        return own._fit_to_sample(learner, room, reason)

    def _fit_linear(self, learner: Learner, room: int) -> Model:
        """Start from an earlier solution or a sample's, and finish with exact passes."""
        chance = self._chance_of_sampling(room)
        marked = self.rows.with_column(_WEIGHT, F.when(self._draw() < chance, self._weight() / chance))
        with packed(marked) as rows:
            return self._fit_linear_to(rows, learner)

    def _fit_linear_to(self, rows: Narrow, learner: Learner) -> Model:
        """The rows of the sample are those that have a weight in it."""
        kind, target = learner.kind, self.target
        encoding = learner.encoding(profile(rows, learner.features, quantiles=learner.needs_quantiles))
        sample = rows.where_given(_WEIGHT).collect()
        outcomes = replace(target, weight=_WEIGHT).outcomes(sample)
        needed = rows.select(name for name in rows.names if name not in (DRAW, _WEIGHT))

        def evaluate(beta: np.ndarray) -> LikelihoodTotals:
            def of_batch(batch: pd.DataFrame) -> np.ndarray:
                outcomes = target.outcomes(batch)
                return linear.evaluator(kind, encoding, batch, outcomes, weighted=bool(target.weight))(beta).flat()

            return LikelihoodTotals.from_flat(needed.total(of_batch), len(beta))

        earlier = learner.start.predictor if learner.start else None
        start = linear.warm_start(kind, encoding, sample, outcomes, learner.ridge, earlier)
        fitted = linear.fit_linear(kind, encoding, evaluate, start, ridge=learner.ridge, stepwise=learner.stepwise)
        return learner.finish_model(fitted, target, sample, outcomes, self.count, self.events)

    def _fit_boosting(self, learner: Learner, slots: int, room: int) -> Model:
        months = _months_at_risk(self.rows) if isinstance(self.target, Loans) else None
        profiles = profile(self.rows, learner.features, quantiles=True, repeats=months)
        worker_bytes = task_budget(self.rows.frame.sparkSession, max(self.budget, _MIN_WORKER_BYTES))
        worker_rows = worker_bytes // (8 * len(learner.features) + 180)
        workers = max(1, min(slots, self.count // 1000))
        too_many = self.count > workers * worker_rows
        rows, target = self._sample(workers * worker_rows) if too_many else (self.rows, self.target)
        fitted = boost_across_executors(rows, target, learner, profiles, workers)
        rows, weighted = self._sample(room)
        sample = rows.collect()
        model = learner.finish_model(fitted, self.target, sample, weighted.outcomes(sample), self.count, self.events)
        return (
            self._stating_sample(self._calibrated(model), workers * worker_rows, " More executors would also do.")
            if too_many
            else model
        )

    def _fit_to_sample(self, learner: Learner, room: int, reason: str) -> Model:
        rows, weighted = self._sample(room)
        model = learner.fit(rows.collect(), weighted, threads=0)
        return model if room >= self.count else self._stating_sample(self._calibrated(model), model.rows, reason)

    def _sample(self, size: int) -> tuple[Narrow, Target]:
        chance = self._chance_of_sampling(size)
        sample = self.rows.where(self._draw() < chance).with_column(_WEIGHT, self._weight() / chance)
        return sample, replace(self.target, weight=_WEIGHT)

    def _chance_of_sampling(self, size: int) -> Column:
        """Events fill up to half of a sample."""
        others = max(self.count - self.events, 1)
        event_rate = min(1.0, max(size / 2, size - others) / self.events)
        other_rate = min(1.0, (size - event_rate * self.events) / others)
        return F.when(event_of(self.rows, self.target), event_rate).otherwise(other_rate)

    def _draw(self) -> Column:
        """Rows are picked by a hash of what they hold, so that the partitioning does not matter."""
        return hash_draw(0, *(self.rows[name] for name in sorted(self.rows.names)))

    def _weight(self) -> Column:
        return self.rows[self.target.weight] if self.target.weight else F.lit(1.0)

    def _calibrated(self, model: Model) -> Model:
        """The sample has calibrated it nearly, so one pass over all rows is usually enough."""
        target = self.target

        def totals(shift: float) -> np.ndarray:
            return self.rows.total(lambda batch: target.outcomes(batch).totals(model.margin(batch) + shift))

        return replace(model, shift=model.shift + balancing_shift(totals, tolerance=0.03))

    def _stating_sample(self, model: Model, size: int, reason: str) -> Model:
        said = (
            f"Trained on a weighted sample of about {size:,} of the {self.count:,} rows, then calibrated to them all. "
            f"Raise memory_budget_mb to train on more.{reason}"
        )
        statistics = model.statistics | {"sample_rows": float(size)}
        return replace(
            model, rows=self.count, events=self.events, statistics=statistics, warnings=(*model.warnings, said)
        )


def columns_for(learner: Learner, target: Target, present: Collection[str]) -> list[str]:
    optional = ("first_age", "missed_ages") if isinstance(target, Loans) else ()
    return [*learner.features, *target.columns, *(name for name in optional if name in present), DRAW]


def event_of(rows: Narrow, target: Target) -> Column:
    return rows["outcome"] == target.event if isinstance(target, Loans) else rows[target.label] == 1


def _months_at_risk(rows: Narrow) -> Column:
    first = rows["first_age"] if "first_age" in rows.names else F.lit(1)
    listed = "missed_ages" in rows.names and rows.frame.dtypes[rows.names.index("missed_ages")][1].startswith("array")
    missed = F.greatest(F.size(rows["missed_ages"]), F.lit(0)) if listed else F.lit(0)  # a null's size is −1 or null
    return rows["last_age"] - first + 1 - missed


def bytes_per_row(rows: Narrow, learner: Learner) -> int:
    """The collected frame and a copy of it, the learner's own matrix, and its working arrays."""
    terms = sum(20 if rows.kind(name) == "category" else 2 for name in learner.features)
    matrix = learner.algorithm.matrix_bytes(len(learner.features), terms)
    return 16 * len(rows.names) + matrix + (180 if "last_age" in rows.names else 100)


def hash_draw(seed: int, *columns: Column) -> Column:
    return F.shiftrightunsigned(F.xxhash64(F.lit(seed), *columns), 11) / float(2**53)
