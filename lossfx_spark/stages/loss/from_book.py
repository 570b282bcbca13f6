"""The arguments of `steps.expected_credit_loss`, from a book and the settings. The stage and the call both use them."""

from __future__ import annotations

from lossfx_spark.config.loss import NO_FEATURES, Loss
from lossfx_spark.config.root import Config
from lossfx_spark.config.sources import feature_name
from lossfx_spark.estimators.learners.learner import Learner
from lossfx_spark.features.book import Book
from lossfx_spark.features.lgd_source import default_history, recovery_features
from lossfx_spark.features.loans import at_origination, vintage_features, vintage_learner
from lossfx_spark.features.selection import Features, offered_by
from lossfx_spark.stages.loss import spec
from lossfx_spark.stages.loss.checks import Survey, refuse_problems
from lossfx_spark.stages.loss.columns import BookTables, named_columns
from lossfx_spark.stages.loss.overlays import overlay_problems
from lossfx_spark.stages.loss.steps import LossOptions, overlay_attributes, tapes_of
from lossfx_spark.workspace import Workspace


def book_tapes(book: Book, config: Config) -> BookTables:
    stored = {name: each.stored_as for name, each in offered_by(book).items()}
    for _, name in named_columns(config.loss or Loss()):
        # The config may spell a column as the tape does.
        stored.setdefault(name, stored.get(ours := feature_name(name, config.sources), ours))
    return tapes_of(book.accounts, book.panel, config, stored)


def refuse_unusable_settings(book: Book, config: Config) -> None:
    tapes = book_tapes(book, config)
    survey = Survey.of(tapes.accounts, tapes.panel)
    problems = overlay_problems(overlay_attributes(tapes, survey.today), tapes.settings)
    if (name := spec.hazard_name(config)) != NO_FEATURES and (not config.vintage or name not in config.vintage.models):
        problems.append(f"loss.model is {name}, which the vintage stage does not fit. Add it to vintage.models.")
    hindsight = {each.stored_as for each in offered_by(book).values() if each.is_hindsight}
    for key, name in named_columns(tapes.settings):
        if tapes.find(name) in hindsight:
            problems.append(f"loss.{key}: {name!r} is filled in after the outcome, so it would leak it. Remove it.")
    refuse_problems(tapes, survey, book.macro, *problems)


def book_options(book: Book, tapes: BookTables, workspace: Workspace) -> LossOptions:
    has_fixed_rate = tapes.settings.loss_rate is not None
    return LossOptions(
        config=workspace.config,
        stored=tapes.stored,
        lgd_features=Features((), ()) if has_fixed_rate else recovery_features(book, workspace),
        defaults=default_history(book, workspace, tapes.rules),
        keep=workspace.materialise,
        warn=workspace.warn,
    )


def score_learner(book: Book, workspace: Workspace) -> Learner | None:
    """The vintage stage's learner, on those of its features that are known at origination."""
    name = spec.hazard_name(workspace.config)
    if name == NO_FEATURES:
        return None
    chosen = vintage_features(book, workspace)
    hindsight = {each.name for each in chosen.stored if each.is_hindsight}
    features = [each for each in at_origination(chosen) if each not in hindsight]
    if unknown := [each for each in chosen.names if each not in features]:
        left_out = ", ".join(unknown)
        workspace.warn(name, f"For losses it is refitted without {left_out}, whose future values are not known.")
    return vintage_learner(workspace.config, name, features) if features else None
