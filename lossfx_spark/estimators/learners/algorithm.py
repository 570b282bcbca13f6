"""What a kind of learner must provide. `registry.ALGORITHMS` lists the kinds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lossfx_spark.config.learners import Learners
from lossfx_spark.estimators.learners.encoding import Encoding
from lossfx_spark.estimators.learners.outcomes import Outcomes
from lossfx_spark.estimators.learners.predictor import FitResult, Predictor
from lossfx_spark.estimators.learners.profiles import Profile


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The rows of one fit, with everything that has been worked out about them, and the user's options."""

    frame: pd.DataFrame
    outcomes: Outcomes
    keys: np.ndarray
    """A number fixed by each row's account, for splits that keep an account on one side."""
    encoding: Encoding
    profiles: Mapping[str, Profile]
    is_weighted: bool
    settings: Learners
    seed: int
    ridge: float
    stepwise: bool
    threads: int
    start: Predictor | None = None
    """An earlier fit, for a search that ends in the same place wherever it starts."""


class Algorithm(ABC):
    """One kind of learner. Sampling, calibration, the leakage guard, saving and scoring are shared, and come free."""

    predictor: type[Predictor]
    """What it leaves behind, and so how a saved model is read."""
    takes_offset = False
    """Whether it can fit on top of given log-odds, and so be a hazard model."""
    is_linear = False
    is_calibrated = False
    """Whether its predicted events already equal the actual ones."""
    overfits = False
    """Whether it fits its own rows so closely that a high AUC on them is no sign of a leak."""
    bins_by_quantile = False
    """Whether it takes split points from the features' quantiles, which lets tasks pool their histograms."""

    @abstractmethod
    def fit(self, training: TrainingSet) -> FitResult: ...

    def matrix_bytes(self, features: int, terms: int) -> int:
        """The memory for one row of its own copy of the features."""
        return 4 * terms
