"""The probability of default (PD): the hazards of default and of payoff, which compete for each account."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lossfx_spark.estimators.ecl.behaviour import Behaviour
from lossfx_spark.estimators.ecl.covariates import log_size
from lossfx_spark.estimators.ecl.cured import AfterCure
from lossfx_spark.estimators.ecl.hazard import Hazard
from lossfx_spark.estimators.ecl.inputs import features_of
from lossfx_spark.estimators.learners.model import Model


@dataclass(frozen=True)
class EventModel:
    hazard: Hazard
    behaviour: Behaviour | None = None
    after_cure: AfterCure = field(default_factory=AfterCure)


@dataclass(frozen=True)
class PdModel:
    default: EventModel
    payoff: EventModel
    score: Model | None = None
    """Of the features known at origination. Both hazards respond to it."""
    usual_amount: float | None = None
    """Lent to an account, against which its size is measured."""

    @property
    def features(self) -> tuple[str, ...]:
        given = self.default.hazard.given
        return (*(self.score.features if self.score else ()), *(given.columns if given else ()))

    def scored(self, accounts: pd.DataFrame, inputs: pd.DataFrame) -> pd.DataFrame:
        """The accounts' state, with `score`, `log_size` and `segment` from the same accounts' `inputs`."""
        features, given = features_of(inputs, self.features), self.default.hazard.given
        return accounts.assign(
            score=self.score.margin(features) if self.score else 0.0,
            log_size=log_size(accounts, self.usual_amount),
            segment=given.segment_of(features) if given else 0,
        )


@dataclass(frozen=True)
class Exits:
    """Chances as seen from today, by account and month."""

    opening: np.ndarray
    """Of being open at the start of the month."""
    defaults: np.ndarray
    payoffs: np.ndarray


def competing_risks(default: np.ndarray, payoff: np.ndarray, months_left: np.ndarray) -> Exits:
    """Both hazards are shares of the accounts open at the start of a month. Default has the first claim."""
    month = np.arange(1, default.shape[1] + 1)
    survival = np.cumprod(np.maximum(1 - default - payoff, 0) * (month < months_left[:, None]), axis=1)
    opening = np.ones_like(survival)
    opening[:, 1:] = survival[:, :-1]
    defaults = opening * default
    return Exits(opening, defaults, opening - defaults - survival)
