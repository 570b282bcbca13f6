"""Follow every default, fit the loss given default, and compare the models of severity."""

from __future__ import annotations

import pandas as pd

from lossfx_spark.estimators.ecl.lgd.rules import WorkoutRules
from lossfx_spark.features.book import Book
from lossfx_spark.features.lgd_source import LgdSource, default_history, recovery_features, stored_columns
from lossfx_spark.ingest.feeds import source_names
from lossfx_spark.progress import step
from lossfx_spark.stage import Context
from lossfx_spark.stages.recovery import tables
from lossfx_spark.stages.recovery.spec import CALIBRATION, LGD, LOSS_RATE, RECOVERIES, WORKOUT_CURVES
from lossfx_spark.warehouse.tables import ALL, COEFFICIENTS, METRICS, MODELS

_WHOLE_FIT = {"bank": ALL, "window": ALL, "horizon": None}


def check(context: Context) -> None:
    book = Book(context)
    recovery_features(book, context.workspace)
    stored_columns(book, context.config)


def run(context: Context) -> None:
    rules = WorkoutRules.of(context.config, source_names(context.config))
    with step("Following the accounts that defaulted"):
        history = default_history(Book(context), context.workspace, rules)
        month = history.last_month
        history.follow_to([month])
    with step(f"Fitting the loss given default to {history.defaulted:,} accounts"):
        fit = LgdSource.read(Book(context), context.workspace, history).fit(month, compare=True)
    for subject, message in fit.warnings:
        context.warn(subject, message)
    context.write_pandas(RECOVERIES, tables.recoveries_by_month(history.episodes(month), month - fit.workout_months))
    context.write_pandas(LOSS_RATE, tables.loss_rate(fit))
    context.write_pandas(WORKOUT_CURVES, tables.workout_curves(fit))
    metrics, calibration = tables.comparison(fit.severity.held_out)
    context.write_pandas(METRICS, metrics.assign(**_WHOLE_FIT))
    context.write_pandas(CALIBRATION, calibration)

    models = fit.severity.models
    bodies = {name: model.to_json() for name, model in models.items()} | {LGD: fit.model.to_json()}
    context.write_pandas(MODELS, pd.DataFrame(list(bodies.items()), columns=["model", "body"]).assign(**_WHOLE_FIT))
    terms = pd.concat([model.coefficients().assign(model=name) for name, model in models.items()])
    context.write_pandas(COEFFICIENTS, terms.assign(**_WHOLE_FIT))
