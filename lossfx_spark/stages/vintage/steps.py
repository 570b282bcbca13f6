"""Scores and hazards of default, and what they leave unexplained in each vintage."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from pyspark.sql import Column, DataFrame

from lossfx_spark.config.vintage import (
    DELTA_APR,
    HAZARDS,
    PROBABILITIES,
    SCORES,
    THROUGH_THE_CYCLE,
    WITHOUT_DELTA_APR,
    Vintage,
)
from lossfx_spark.estimators.learners.draws import DRAW
from lossfx_spark.estimators.learners.learner import InsufficientDataError, Learner
from lossfx_spark.estimators.learners.model import Model
from lossfx_spark.estimators.learners.targets import Loans, Rows, Target
from lossfx_spark.features.book import Book
from lossfx_spark.features.cells import (
    SEGMENT_NUMBER,
    Segments,
    apc_model,
    count_cells,
    effective_weight,
    find_segments,
    has_months,
)
from lossfx_spark.features.loans import HISTORY, at_origination, loan_rows, vintage_features, vintage_learner
from lossfx_spark.features.offset import Offset
from lossfx_spark.features.selection import Features
from lossfx_spark.progress import step
from lossfx_spark.stages.vintage.given import fit_to_book, given_effects
from lossfx_spark.stages.vintage.grid import WEIGHT
from lossfx_spark.stages.vintage.labels import BAD, labelled_loans
from lossfx_spark.stages.vintage.monthly import OFFSET, monthly_rows
from lossfx_spark.stages.vintage.probability import fit_probabilities
from lossfx_spark.stages.vintage.refit import refit_offset
from lossfx_spark.stages.vintage.rows import FOLD, ModelRows, account_columns, model_rows
from lossfx_spark.stages.vintage.spec import needs_offset
from lossfx_spark.stages.vintage.study import CrossValidation, EvaluatedModel
from lossfx_spark.stages.vintage.through_the_cycle import CYCLE_OFFSET, CYCLE_WEIGHT, with_cycle_weights
from lossfx_spark.workspace import Workspace

_COMPARED_WITHOUT_DELTA_APR = (*SCORES, "logit_apc")


@dataclass(frozen=True, eq=False)
class HazardDesign:
    """Everything that the hazards are fitted to."""

    rows: ModelRows
    learners: Mapping[str, Learner]
    target: Target
    offset: Offset
    monthly: list[str]
    """The features that change from month to month."""

    def completed(self, model: Model) -> Model:
        """A fitted hazard, with the curves by which it scores new loans."""
        extras = {"segments": self.offset.segments.labels, "monthly": self.monthly}
        return replace(model, curves=self.offset.curves, extras=extras)


@dataclass(frozen=True, eq=False)
class VintageModels:
    """The `vintage` settings resolved against a book, and the fits that follow from them."""

    book: Book
    workspace: Workspace
    study: CrossValidation
    chosen: Features
    segments: Segments
    loans: DataFrame
    earlier: Mapping[str, Model] = field(default_factory=dict)
    """The last run's models by name, from which the linear ones start."""

    @classmethod
    def of(cls, book: Book, workspace: Workspace) -> VintageModels:
        settings = workspace.config.vintage or Vintage()
        chosen = vintage_features(book, workspace)
        if DELTA_APR in chosen.names and "apr" in chosen.names:
            workspace.warn(
                "vintage.features",
                f"`apr` less `{DELTA_APR}` is the same for all of a lender's vintage, so with both a model can tell "
                "the vintages apart and hide their residuals. Keep one.",
            )
        segments = find_segments(book, workspace) if needs_offset(settings) else Segments()
        study = CrossValidation(
            settings, count_cells(book, segments), sorted(book.cells["bank"].unique()), workspace.warn
        )
        _ = book.accounts  # no column can be built before the engine has started
        keep: list[str | Column] = [segments.number(), *account_columns(workspace.config, settings.folds)]
        keep += ["zip", "state"] if chosen.macro else []
        keep += [effective_weight(book).alias(WEIGHT)] if book.weight else []
        return cls(book, workspace, study, chosen, segments, loan_rows(book, chosen, keep).where(has_months()))

    def given_offset(self) -> Offset:
        """The lifecycle and environment that `vintage.offset` names."""
        effects = fit_to_book(given_effects(self.workspace), self.study.cells, self.workspace.warn)
        return Offset(effects, self.segments)

    def hazard_design(self, offset: Offset) -> tuple[HazardDesign | None, Offset]:
        """What the hazards are fitted to, or None if none is asked for; and the offset, refitted."""
        settings = self.study.settings
        fixed = at_origination(self.chosen)
        weight = WEIGHT if self.book.weight else None
        learners = self._learners(HAZARDS, self.chosen.names)
        scorer = Learner("logit", fixed)
        monthly = [name for name in self.chosen.names if name not in fixed]
        refitting = settings.refit_apc and not settings.offset and bool(fixed)
        if refitting or (learners and not monthly):
            rows = self._model_rows(self.loans, [*HISTORY, *fixed], [scorer, *(() if monthly else learners.values())])
            offset = self._refit(rows, offset, scorer) if refitting else offset
        if not learners:
            return None, offset
        target: Target = Loans(offset.curves, segment=SEGMENT_NUMBER, weight=weight)
        if monthly:
            cells = self.study.cells
            months = monthly_rows(self.book, self.loans, self.chosen, cells, offset.curves, lagged=settings.lag_monthly)
            names = ["age", "defaulted", OFFSET, *self.chosen.names]
            rows = self._model_rows(months, names, list(learners.values()), int(cells["at_risk"].sum()))
            target = Rows("defaulted", weight, OFFSET)
        return HazardDesign(rows, learners, target, offset, monthly), offset

    def hazards(self, design: HazardDesign) -> dict[str, EvaluatedModel]:
        """Each hazard, with its metrics and its residuals by vintage."""
        evaluated = self.study.run(design.rows, design.learners, design.target, offset=design.offset)
        return {name: replace(each, model=design.completed(each.model)) for name, each in evaluated.items()}

    def scores(self, offset: Offset | None) -> dict[str, EvaluatedModel]:
        """The models of default within the window."""
        workspace = self.workspace
        study = self.study
        fixed = at_origination(self.chosen)
        plain = self._learners(SCORES, fixed)
        cyclical = self._learners(THROUGH_THE_CYCLE, fixed) if offset else {}
        if not (plain or cyclical or any(name in PROBABILITIES for name in study.settings.models)):
            return {}
        window = study.settings.window
        labelled = labelled_loans(self.book, self.loans, window, workspace.config.default)
        names = [BAD, *fixed]
        if offset and cyclical:
            labelled = with_cycle_weights(labelled, offset.curves, study.cells, window)
            names += [CYCLE_WEIGHT, CYCLE_OFFSET]
        labelled = workspace.materialise(labelled)
        if labelled.isEmpty():
            workspace.warn(
                "vintage",
                f"No loan has been watched from its opening for the {window} months of vintage.window, "
                "so no score is fitted. Shorten the window, or use a hazard such as logit_apc.",
            )
            return {}
        evaluated = {
            name: EvaluatedModel(*each) for name, each in fit_probabilities(labelled, fixed, workspace).items()
        }
        if plain or cyclical:
            data = self._model_rows(labelled, names, [*plain.values(), *cyclical.values()])
            evaluated |= study.run(data, plain, Rows(BAD))
            evaluated |= study.run(
                data, cyclical, Rows(BAD, weight=CYCLE_WEIGHT), evaluated_on=Rows(BAD, offset=CYCLE_OFFSET)
            )
        return evaluated

    def _learners(self, family: Collection[str], features: Sequence[str]) -> Mapping[str, Learner]:
        config = self.workspace.config
        settings = self.study.settings
        learners = dict[str, Learner]()
        trusted = self.chosen.of_panel if settings.lag_monthly else ()
        for name in (name for name in settings.models if name in family):
            learners[name] = replace(vintage_learner(config, name, features), trusted=trusted)
            if DELTA_APR in features and len(features) > 1 and name in _COMPARED_WITHOUT_DELTA_APR:
                others = [each for each in features if each != DELTA_APR]
                learners[name + WITHOUT_DELTA_APR] = replace(learners[name], features=others)
        return {name: replace(each, start=self.earlier.get(name)) for name, each in learners.items()}

    def _model_rows(
        self, frame: DataFrame, names: list[str], learners: list[Learner], count: int | None = None
    ) -> ModelRows:
        columns = ["bank", "vintage", SEGMENT_NUMBER, DRAW, FOLD, *names, *([WEIGHT] if self.book.weight else [])]
        return model_rows(frame, columns, learners, count or int(self.book.outcomes["accounts"].sum()), self.workspace)

    def _refit(self, loans: ModelRows, offset: Offset, scorer: Learner) -> Offset:
        try:
            with step("Refitting the APC effects with the loans' scores"):
                return refit_offset(loans, self.study.cells, offset, scorer, apc_model(self.workspace.config))
        except InsufficientDataError as error:
            self.workspace.warn("vintage", f"The APC effects are used as they are, not refitted. {error}")
            return offset
