"""One way to fit every kind of account-level model."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np
import pandas as pd
from pydantic import ValidationError
from pydantic_core import ErrorDetails
from scipy.special import expit

from lossfx_spark.config.learners import Learners
from lossfx_spark.errors import LossfxError, did_you_mean
from lossfx_spark.estimators.learners import boosting, leakage
from lossfx_spark.estimators.learners.algorithm import Algorithm, TrainingSet
from lossfx_spark.estimators.learners.draws import account_keys, draw
from lossfx_spark.estimators.learners.encoding import Encoding
from lossfx_spark.estimators.learners.model import Model
from lossfx_spark.estimators.learners.outcomes import InsufficientDataError, Outcomes, balancing_shift
from lossfx_spark.estimators.learners.predictor import FitResult
from lossfx_spark.estimators.learners.profiles import Profile
from lossfx_spark.estimators.learners.registry import ALGORITHMS
from lossfx_spark.estimators.learners.targets import Loans, Target, require_columns

__all__ = ["InsufficientDataError", "Learner"]

MIN_EVENTS = 5
_EVENTS_PER_TERM = 5
_FEW_EVENTS = 50


@dataclass(frozen=True)
class Learner:
    """A kind of account-level model, with its features and settings. `fit` takes a pandas frame, and gives a `Model`.

    Example:
        ```python
        learner = Learner("xgboost", ["score", "ltv"], {"xgboost": {"trees": 20}})
        learner.fit(loans, Rows("bad")).summary()
        ```
    """

    kind: str
    """`logit`, `probit`, `linear`, `xgboost`, `network`, `tree` or `forest`."""
    features: Sequence[str]
    settings: Learners = field(default_factory=Learners)
    """Or a mapping with the config's keys for the learners, such as `{"xgboost": {"trees": 100}}`."""
    _: KW_ONLY
    seed: int = 0
    ridge: float = 0.0
    """Linear kinds: adds ridge·Σβ²/2 to the loss, with numbers scaled to one standard deviation."""
    bins: int = 0
    """Linear kinds: cut each number into this many bins of equal size."""
    stepwise: bool = False
    """Linear kinds: drop the features that do not lower the AIC."""
    undersample: float | None = None
    """Other kinds: train on every event, and this many times as many accounts that had none."""
    where: str | None = None
    """A true-or-false column that picks the rows to train on."""
    trusted: Collection[str] = ()
    """Features known to be honest however well they predict, as current delinquency does."""

    start: Model | None = field(default=None, repr=False, compare=False)
    """Linear kinds: an earlier model of the same kind to start from. That saves passes, and changes no estimate."""

    def __post_init__(self) -> None:
        problems = []
        try:
            object.__setattr__(self, "settings", Learners.model_validate(self.settings))
        except ValidationError as error:
            problems += [f"{'.'.join(map(str, ('settings', *each['loc'])))}: {_fault(each)}" for each in error.errors()]
        if self.kind not in ALGORITHMS:
            problems.append(f"There is no learner {self.kind!r}. {did_you_mean(self.kind, ALGORITHMS)}")
        if isinstance(self.features, str):
            problems.append(f"`features` must be a list of names. Write [{self.features!r}].")
        if not self.ridge >= 0:
            problems.append(f"`ridge` is {self.ridge}. It must be 0 or more.")
        if self.bins != 0 and self.bins < 3:
            problems.append(f"`bins` is {self.bins}. It must be at least 3, or 0 for none.")
        if self.undersample is not None and not self.undersample > 0:
            problems.append(f"`undersample` is {self.undersample}. It must be above 0, such as 4.")
        if problems:
            raise LossfxError(*problems)

    def fit(self, frame: pd.DataFrame, target: Target, threads: int = 1) -> Model:
        """Fit a model of the target to a pandas frame. `threads` is for XGBoost and forests; 0 means every core."""
        if not isinstance(frame, pd.DataFrame):
            raise LossfxError("`Learner.fit` takes a pandas frame. For a Spark frame, call `lossfx_spark.fit`.")
        self.check(frame.columns, target)
        used = frame[target.known].notna().to_numpy()
        if self.where:
            used = used & frame[self.where].to_numpy(bool, na_value=False)
        frame = frame if used.all() else frame[used]
        outcomes = target.outcomes(frame)
        keys = account_keys(frame)
        counted = outcomes.weight > 0
        events = int(outcomes.event @ counted)
        require_events(events, int(outcomes.trials @ counted))
        # Counted by its months, a loan offers the trees the same split points as its rows of the panel would.
        repeats = outcomes.trials if self.algorithm.bins_by_quantile else None
        profiles = {n: Profile.of(frame[n], quantiles=self.needs_quantiles, repeats=repeats) for n in self.features}
        training = TrainingSet(
            frame=frame,
            outcomes=outcomes,
            keys=keys,
            encoding=self.encoding(profiles),
            profiles=profiles,
            is_weighted=target.weight is not None,
            settings=self.settings,
            seed=self.seed,
            ridge=self.ridge,
            stepwise=self.stepwise,
            threads=threads,
            start=self.start.predictor if self.start else None,
        )
        fitted = self._fit_undersampled(training) if self.is_undersampled else self.algorithm.fit(training)
        return self.finish_model(fitted, target, frame, outcomes, int(counted.sum()), events)

    # The steps of `fit` that the distributed path shares.

    @property
    def algorithm(self) -> Algorithm:
        return ALGORITHMS[self.kind]

    @property
    def is_linear(self) -> bool:
        return self.algorithm.is_linear

    @property
    def is_undersampled(self) -> bool:
        return bool(self.undersample) and not self.is_linear

    @property
    def needs_quantiles(self) -> bool:
        return self.algorithm.bins_by_quantile or (self.is_linear and self.bins > 0)

    def check(self, columns: Collection[str], target: Target) -> None:
        require_columns(columns, [*self.features, *target.columns, *([self.where] if self.where else [])])
        if target.has_offset and not self.algorithm.takes_offset:
            able = ", ".join(kind for kind, algorithm in ALGORITHMS.items() if algorithm.takes_offset)
            raise LossfxError(f"A {self.kind} model takes no offset. Use one of: {able}.")
        answers = ("outcome", "last_age") if isinstance(target, Loans) else (target.label,)
        if given := [name for name in answers if name in self.features]:
            raise LossfxError(f"{given[0]!r} is the outcome, so it cannot be a feature. Remove it.")

    def encoding(self, profiles: Mapping[str, Profile]) -> Encoding:
        encoding = Encoding.fit({name: profiles[name] for name in self.features}, self.bins if self.is_linear else 0)
        if not encoding.columns and not self.is_linear:
            raise InsufficientDataError(f"A {self.kind} model needs a feature that varies, and has none. Name one.")
        return encoding

    def finish_model(
        self, fitted: FitResult, target: Target, frame: pd.DataFrame, outcomes: Outcomes, rows: int, events: int
    ) -> Model:
        """Calibrate a predictor and check it, on the population or on a weighted sample of it."""
        model = Model(self.kind, fitted.predictor, rows, events, has_offset=target.has_offset)
        if self.is_undersampled or not self.algorithm.is_calibrated:
            margin = model.margin(frame)
            model = replace(model, shift=balancing_shift(lambda shift: outcomes.totals(margin + shift)))
        keys = account_keys(frame)
        sampled_rows, sample = leakage.case_control_sample(outcomes, keys)
        frame = frame.iloc[sampled_rows]
        untrusted = [name for name in model.features if name not in self.trusted]
        leaks = leakage.suspect_features(frame, untrusted, sample, keys[sampled_rows])
        if not leaks and len(untrusted) == len(model.features) and not self.algorithm.overfits:
            leaks = leakage.suspect_model(expit(model.margin(frame)), sample)
        return replace(
            model,
            curves=target.curves if isinstance(target, Loans) else None,
            converged=fitted.converged,
            statistics=fitted.statistics,
            importance=_importance(model, frame, sample.weight),
            warnings=(*leaks, *fitted.warnings, *self._small_sample_warnings(fitted, events)),
            notes=(*fitted.predictor.encoding.notes, *fitted.notes),
        )

    def _fit_undersampled(self, training: TrainingSet) -> FitResult:
        assert self.undersample
        rows, outcomes, share = _undersample(training.outcomes, training.keys, self.undersample, self.seed)
        sample = replace(training, frame=training.frame.iloc[rows], outcomes=outcomes, keys=training.keys[rows])
        fitted = self.algorithm.fit(sample)
        note = f"Trained on every event and {share:.1%} of the accounts, then calibrated to all of them."
        return replace(fitted, notes=(*fitted.notes, note))

    def held_out(self, keys: np.ndarray) -> np.ndarray:
        return boosting.held_for_stopping(keys, self.seed, self.settings.xgboost)

    def _small_sample_warnings(self, fitted: FitResult, events: int) -> list[str]:
        terms = int(fitted.statistics.get("terms", 0))
        if self.is_linear and not self.ridge and events < _EVENTS_PER_TERM * terms:
            return [
                f"Only {events:,} events stand behind {terms} terms, so the fit is partly noise. Use fewer features."
            ]
        if not self.is_linear and events < _FEW_EVENTS:
            return [f"Only {events} events stand behind this model; it needs {_FEW_EVENTS} or more. Prefer a logit."]
        return []


def require_events(events: int, trials: int) -> None:
    if min(events, trials - events) < MIN_EVENTS:
        raise InsufficientDataError(
            f"There are {events:,} events in {trials:,} observations. "
            f"A fit needs at least {MIN_EVENTS} with the event and {MIN_EVENTS} without."
        )


def _fault(error: ErrorDetails) -> str:
    unknown = error["type"] == "extra_forbidden"  # a section puts its advice in the value's place
    return f"unknown key. {error['input']}" if unknown else f"{error['msg']}, but found {error['input']!r}."


def _undersample(outcomes: Outcomes, keys: np.ndarray, ratio: float, seed: int) -> tuple[np.ndarray, Outcomes, float]:
    """Every month with an event, and the other months of a share of the accounts.

    Each month without the event is then kept with the same chance, so every log-odds rises by one constant.
    """
    event = outcomes.event == 1
    with_event = len(pd.unique(keys[event]))
    share = min(1.0, ratio * with_event / max(len(pd.unique(keys)) - with_event, 1))
    sampled = draw(keys, "undersample", seed) < share
    rows = np.flatnonzero(sampled | event)
    kept = outcomes.take(rows).event_month_only(~sampled[rows])
    require_events(int(kept.event.sum()), int(kept.trials.sum()))
    return rows, kept, share


def _importance(model: Model, frame: pd.DataFrame, weight: np.ndarray) -> dict[str, float]:
    splits = model.splits()
    if len(splits):
        sizes = splits.groupby("feature")["gain"].sum().reindex(model.features, fill_value=0).to_numpy(float)
    else:
        moves = model.contributions(frame).to_numpy()
        sizes = np.sqrt(weight @ (moves - weight @ moves / weight.sum()) ** 2)
    return dict(zip(model.features, (sizes / (sizes.sum() or 1)).tolist(), strict=True))
