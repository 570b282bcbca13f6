"""The `vintage` stage: keep the stored models if they are not due, or else write what `steps` fits."""

from __future__ import annotations

from dataclasses import replace

from lossfx_spark.config.vintage import Vintage
from lossfx_spark.estimators.learners.model import Model
from lossfx_spark.features.book import Book
from lossfx_spark.features.cells import count_cells, find_segments, require_defaults
from lossfx_spark.features.loans import at_origination, vintage_features
from lossfx_spark.features.offset import Offset
from lossfx_spark.spark.session import LazySpark
from lossfx_spark.stage import Context
from lossfx_spark.stages.vintage.given import fit_to_book, given_effects
from lossfx_spark.stages.vintage.given_source import given_versions
from lossfx_spark.stages.vintage.schedule import RefitSchedule
from lossfx_spark.stages.vintage.spec import SCHEDULE, VINTAGE, needs_offset
from lossfx_spark.stages.vintage.steps import VintageModels
from lossfx_spark.stages.vintage.tables import vintage_tables
from lossfx_spark.warehouse.tables import MODELS, WARNINGS


def check(context: Context) -> None:
    book = Book(context)
    workspace = context.workspace
    settings = context.config.vintage or Vintage()
    require_defaults(book, context.config)
    vintage_features(book, workspace)
    if settings.offset and needs_offset(settings):
        fit_to_book(given_effects(workspace), count_cells(book, find_segments(book, workspace)), context.warn)


def run(context: Context) -> None:
    models = VintageModels.of(Book(context), context.workspace)
    schedule = RefitSchedule(
        refit_months=models.study.settings.refit_months,
        latest_month=models.book.cells["month"].max().date(),
        loans=models.loans,
        features=at_origination(models.chosen),
        segments=models.segments,
        given=given_versions(context.config, LazySpark(context.config.spark, context.spark)),
    )
    if _keep_stored_models(context, schedule):
        return
    models = replace(models, earlier=_earlier_logits(context))
    offset = _offset(context, models)
    design = None
    if offset:
        design, offset = models.hazard_design(offset)
    hazards = models.hazards(design) if design else {}
    for table, rows in vintage_tables(hazards, models.scores(offset), offset, context.workspace).items():
        context.write_pandas(table, rows)
    context.write_pandas(SCHEDULE, schedule.after_fit())


def _earlier_logits(context: Context) -> dict[str, Model]:
    stored = context.previous_pandas(MODELS) if context.can_reuse else None
    if stored is None:
        return {}
    logits = {row.model: Model.from_json(row.body) for row in stored.itertuples() if row.model.startswith("logit")}
    return {name: model for name, model in logits.items() if model.converged}  # the others have no one solution


def _offset(context: Context, models: VintageModels) -> Offset | None:
    settings = models.study.settings
    if not needs_offset(settings):
        return None
    if settings.offset:
        return models.given_offset()
    offset = Offset.of_tables(context.read_pandas("apc"), context.read_pandas("apc_draws"), models.segments)
    if offset is None:
        context.warn("vintage", "There are too few defaults for an offset, so no model that needs one is fitted.")
    return offset


def _keep_stored_models(context: Context, schedule: RefitSchedule) -> bool:
    """Keep every stored table of the stage, with its warnings, and say whether that was possible."""
    stored = context.previous_pandas(SCHEDULE) if schedule.refit_months > 1 and context.can_reuse else None
    models = None if stored is None or stored.empty else context.previous_pandas(MODELS)
    if stored is None or models is None or models.empty:
        return False
    notice = schedule.why_models_stand(stored)
    if notice is None:
        return False
    for table in VINTAGE.writes:
        context.keep(table)
    if (warnings := context.previous_pandas(WARNINGS)) is not None:
        for subject, message in warnings[["subject", "message"]].itertuples(index=False):
            context.warn(subject, message)
    context.warn("vintage.refit_months", notice)
    return True
