"""The `rolling` stage: hand the stored windows to `steps`, and write what it gives."""

from datetime import date
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from lossfx_spark.features.book import Book
from lossfx_spark.months import month_number
from lossfx_spark.progress import log
from lossfx_spark.stage import Context
from lossfx_spark.stages.rolling.monthly_features import MonthlyFeatures
from lossfx_spark.stages.rolling.spec import FEATURE_ROWS, SCORES, WATCH_LIST
from lossfx_spark.stages.rolling.steps import REUSED_TABLES, run_study
from lossfx_spark.stages.rolling.study import plan_study


def check(context: Context) -> None:
    plan_study(Book(context), context.workspace)


def run(context: Context) -> None:
    stored = {table: context.previous_pandas(table) for table in REUSED_TABLES if context.can_reuse}
    earlier = {table: rows for table, rows in stored.items() if rows is not None}
    output = run_study(Book(context), context.workspace, earlier, partial(_stored_features, context))
    for table, rows in output.tables.items():
        context.write_pandas(table, rows)
    if output.live:
        context.write(SCORES, output.live.scores)
        if output.live.watch_list is not None:
            context.write(WATCH_LIST, output.live.watch_list)


def _stored_features(context: Context, monthly: MonthlyFeatures) -> DataFrame:
    """Brings `rolling_features` up to date, and returns all its rows."""
    rewritten = context.rewritten.get("panel")
    stored = None if rewritten is None else context.previous(FEATURE_ROWS)
    months = None if stored is None else monthly.months_to_redo(stored, list(map(date.fromisoformat, rewritten or ())))
    if stored is None or months is None:
        return context.write(FEATURE_ROWS, monthly.rows())
    log.info("rolling: keeping the features of the months before %s", f"{months[0]:%Y-%m}")
    written = context.write(FEATURE_ROWS, monthly.rows(month_number(months[0])), replace=months)
    return written.unionByName(stored.where(F.col("month") < months[0]))
