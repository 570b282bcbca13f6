"""The rows that a set of models is fitted to and judged on: collected once if they fit the budget, else in Spark."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lossfx_spark.config.root import Config
from lossfx_spark.distributed.batches import Narrow
from lossfx_spark.distributed.fitting import fit_models
from lossfx_spark.distributed.over_budget import bytes_per_row
from lossfx_spark.estimators.learners.draws import DRAW
from lossfx_spark.estimators.learners.learner import Learner
from lossfx_spark.estimators.learners.model import Model
from lossfx_spark.estimators.learners.targets import Target
from lossfx_spark.spark.expressions import account_draw
from lossfx_spark.threads import in_threads
from lossfx_spark.workspace import Workspace

FOLD = "_fold"
_OUTSIDE = "_outside_fold"
_BLOCK = 2**17


def account_columns(config: Config, folds: int) -> list[Column]:
    """What every row needs for sampling and splitting by account."""
    fold = F.floor(account_draw("fold", config.seed) * folds).cast("int")
    return [account_draw("learner", config.seed).alias(DRAW), fold.alias(FOLD)]


@dataclass(frozen=True, eq=False)
class LocalRows:
    """Rows that fit the memory budget, in pandas."""

    frame: pd.DataFrame

    @property
    def count(self) -> int:
        return len(self.frame)

    def sample(self, share: float) -> LocalRows:
        return LocalRows(self.frame[self.frame[DRAW] < share])

    def total(self, compute: Callable[[pd.DataFrame], np.ndarray]) -> np.ndarray:
        """The sum of a function over blocks of rows, in one order."""
        blocks = [self.frame.iloc[start : start + _BLOCK] for start in range(0, self.count, _BLOCK)]
        return sum(in_threads(compute, blocks), np.zeros(1))

    def fit(self, learner: Learner, target: Target, without_fold: int | None = None) -> Model:
        frame = self.frame if without_fold is None else self.frame[self.frame[FOLD] != without_fold]
        return learner.fit(frame, target, threads=0)


@dataclass(frozen=True, eq=False)
class SparkRows:
    """Rows that exceed the memory budget, left in Spark."""

    frame: DataFrame
    count: int
    config: Config

    def sample(self, share: float) -> SparkRows:
        return SparkRows(self.frame.where(F.col(DRAW) < share), int(self.count * share), self.config)

    def total(self, compute: Callable[[pd.DataFrame], np.ndarray]) -> np.ndarray:
        return Narrow.of(self.frame, self.frame.columns).total(compute)

    def fit(self, learner: Learner, target: Target, without_fold: int | None = None) -> Model:
        frame = self.frame
        if without_fold is not None:
            frame = frame.withColumn(_OUTSIDE, F.col(FOLD) != without_fold)
            learner = replace(learner, where=_OUTSIDE)
        return fit_models(frame, {learner.kind: learner}, target, self.config)[learner.kind]


ModelRows = LocalRows | SparkRows


def model_rows(
    frame: DataFrame, names: Sequence[str], learners: Sequence[Learner], at_most: int, workspace: Workspace
) -> ModelRows:
    """These columns of a frame that has `at_most` rows."""
    rows = Narrow.of(frame, names)
    if at_most * max(bytes_per_row(rows, learner) for learner in learners) <= workspace.config.memory_budget_bytes:
        return LocalRows(rows.collect())
    return SparkRows(workspace.materialise(rows.frame).toDF(*rows.names), at_most, workspace.config)
