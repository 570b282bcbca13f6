"""Each account's history: the summary of its monthly rows, with the values that never change for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from pyspark.sql import Column, DataFrame, Row, Window
from pyspark.sql import functions as F

from lossfx_spark.config.root import Config
from lossfx_spark.ingest import reasons
from lossfx_spark.ingest.features import TapeFeature
from lossfx_spark.ingest.formats.base import ORIGINATION
from lossfx_spark.ingest.meaning.defaults import CLOSINGS, in_default
from lossfx_spark.ingest.meaning.spellings import category_key
from lossfx_spark.ingest.rows import TapeRows
from lossfx_spark.months import month_numbers
from lossfx_spark.spark.expressions import ACCOUNT_KEY, broadcast_if_few
from lossfx_spark.stages.panel.categories import are_left_as_typed
from lossfx_spark.stages.panel.duplicates import content_of, give_reason, kept, mark_duplicates
from lossfx_spark.stages.panel.endings import expected_until
from lossfx_spark.stages.panel.folds import account_folds, is_live
from lossfx_spark.stages.panel.refresh import CannotAppend
from lossfx_spark.stages.panel.restatement import require_still_varying
from lossfx_spark.stages.panel.scope import Scope
from lossfx_spark.stages.panel.spec import ACCOUNTS, HISTORIES, LAST_YEAR, STILL_REPORTED
from lossfx_spark.stages.panel.summary import BLOCK, summarise
from lossfx_spark.stages.panel.workspace import PanelWorkspace

HISTORY_COLUMNS = {
    "vintage": "The month of its `opened` in the tape, else in the attributes, else of its first row.",
    "_guessed": "It has no `opened`.",
    "_listing": "A hash of its row of attributes, by which a refresh sees that the row has changed.",
    LAST_YEAR: "The year of its last row, or `STILL_REPORTED`.",
}
"""What a history holds beside the key, the folds, `SUMMARY_COLUMNS`, the terms and the fixed features."""


@dataclass(frozen=True)
class Histories:
    frame: DataFrame
    """A row for every account, those outside the `scope` included. See `HISTORY_COLUMNS` and `REDONE`."""
    rows: DataFrame
    """The rows read, now with duplicates and rows from before the opening set aside, and false closings undone."""
    settled: bool
    """Whether any row was changed in one of those ways."""
    fixed: list[TapeFeature]
    monthly: list[TapeFeature]
    scope: Scope | None
    """In a refresh, the accounts that were redone."""


def default_test(tape: TapeRows, config: Config) -> Column:
    return in_default(config.default, any(feature.name == "forbearance" for feature in tape.features))


def build_histories(
    tape: TapeRows, evidence: pd.DataFrame, listings: DataFrame | None, scope: Scope | None, workspace: PanelWorkspace
) -> Histories:
    """`evidence` counts every row of the tape, `listings` is from `joined.listings`, and `scope` is what to add to."""
    config = workspace.config
    months = evidence.loc[(evidence["role"] == "months") & evidence["reason"].isna(), "month"].drop_duplicates()
    has_stopped = F.col("_last") < expected_until(evidence, config)
    earlier = scope.inside if scope else None
    restatement = scope.restatement if scope else None
    if restatement and earlier is not None:
        earlier = restatement.others(earlier)
    stored = None if earlier is None else earlier.columns
    declared = [feature for feature in tape.features if feature.origination]
    watched = [f for f in tape.features if not f.origination and (stored is None or f.stored_as in stored)]
    terms = [name for name in ORIGINATION if name in tape.given]
    lacking = {name: F.lit(None).cast(ACCOUNTS.types[name]) for name in ORIGINATION if name not in terms}
    reopenable = [number for number, source in enumerate(config.sources) if source.after_closing == "reopen"]
    live = is_live(tape.given, F.col("_source").isin(reopenable) if reopenable else F.lit(False))

    def summary_of(rows: DataFrame) -> tuple[DataFrame, Row]:
        summary = summarise(
            kept(rows),
            earlier,
            folds=account_folds(tape.given, default_test(tape, config), live),
            blocks=sorted({int(number) // BLOCK for number in month_numbers(months)}) or [0],
            described=[*terms, *(feature.stored_as for feature in declared)],
            watched={feature.stored_as: _as_compared(feature, config) for feature in watched},
        )
        opened = F.col("_opened")
        listing = F.lit(None).cast("bigint")
        if listings is not None:
            summary = summary.join(listings, ACCOUNT_KEY, "left")
            opened = F.coalesce(opened, "_listed")
            listing = F.col("_listing")
        values = {
            "vintage": F.coalesce(opened, "_first"),
            "_guessed": opened.isNull(),
            "_listing": listing,
            LAST_YEAR: F.when(has_stopped, F.year("_last")).otherwise(STILL_REPORTED),
        }
        summary = summary.withColumns({name: values[name] for name in HISTORY_COLUMNS} | lacking)
        summary = summary.drop("_listed")
        summary = workspace.materialise(summary) if scope else workspace.write(HISTORIES, summary)
        return summary, _facts(summary, len(watched))

    rows = tape.frame.withColumn("_reversed", F.lit(False))
    summary, facts = summary_of(rows)
    if facts.moved:
        raise CannotAppend("an account's month of opening has changed")
    if facts.came_back and scope and not restatement:
        raise CannotAppend("an account that had closed is open again")
    if settled := bool(facts.irregular):
        irregular = summary.where(_irregular()).select(*ACCOUNT_KEY, F.col("vintage").alias("_vintage"))
        irregular = broadcast_if_few(irregular, facts.accounts)
        theirs = workspace.materialise(_settle(rows.join(irregular, ACCOUNT_KEY), live, config))
        rows = rows.join(irregular, ACCOUNT_KEY, "left_anti").unionByName(theirs)
        summary, facts = summary_of(rows)
    fixed = [*declared, *(feature for n, feature in enumerate(watched) if not facts[f"varies_{n}"])]
    if earlier is not None and len(fixed) < len(declared) + len(watched):
        raise CannotAppend("a column that was fixed for each account has begun to vary")
    monthly = [feature for feature in tape.features if feature not in fixed]
    if scope and restatement:
        restatement.require_same_readings(scope.inside, summary)
        require_still_varying(kept(rows), {feature.stored_as: _as_compared(feature, config) for feature in monthly})
    if names := [*terms, *(feature.stored_as for feature in fixed)]:
        until = broadcast_if_few(summary.select(*ACCOUNT_KEY, "_described_by"), facts.accounts)
        firsts = _first_values(kept(rows), until, earlier, names)
        summary = summary.join(firsts, ACCOUNT_KEY, "left")
    if scope:
        if dict(summary.dtypes) != dict(scope.stored.dtypes):
            raise CannotAppend("the tape has other columns")
        summary = scope.with_others(
            workspace.write(HISTORIES, summary.select(*scope.stored.columns), replace=scope.years)
        )
    elif names:
        summary = workspace.write(HISTORIES, summary)
    return Histories(summary, rows, settled, fixed, monthly, scope)


def _as_compared(feature: TapeFeature, config: Config) -> Column:
    """A category that is merely typed another way has not changed."""
    as_typed = are_left_as_typed(config)
    return category_key(feature.stored_as) if feature.kind == "category" and not as_typed else F.col(feature.stored_as)


def _came_back() -> Column:
    closed = F.col("_closed_in")
    return (closed < F.col("_live_in")) & F.coalesce(closed < F.col("_written_off_in"), F.lit(True))


def _irregular() -> Column:
    return F.col("_repeats") | (F.col("_first") < F.col("vintage")) | F.coalesce(_came_back(), F.lit(False))


def _facts(summary: DataFrame, watched: int) -> Row:
    return summary.agg(
        F.count("*").alias("accounts"),
        F.max(_irregular()).alias("irregular"),
        F.max(_came_back()).alias("came_back"),
        F.max(F.col("_had_vintage") != F.col("vintage")).alias("moved"),
        *(F.max(F.col("_varies")[n]).alias(f"varies_{n}") for n in range(watched)),
    ).collect()[0]


def _settle(rows: DataFrame, live: Column, config: Config) -> DataFrame:
    """`rows` are those of the irregular accounts, with their `_vintage`. No other account's are ever sorted."""
    month, status = F.col("month"), F.col("status")
    early = F.when(month < F.col("_vintage"), reasons.EARLY)
    rows = give_reason(rows, early, content_of(rows)).drop("_vintage")
    rows = mark_duplicates(rows, [*ACCOUNT_KEY, "month"], config)
    usable, account = F.col("_reason").isNull(), Window.partitionBy(*ACCOUNT_KEY)
    rows = rows.withColumns(
        {
            "_live_in": F.max(F.when(usable & live, month)).over(account),
            "_written_off_in": F.min(F.when(usable & (status == "default"), month)).over(account),
        }
    )
    rows = rows.withColumn("_closed_in", F.when(usable & status.isin(*CLOSINGS), month))
    rows = rows.withColumn("_reversed", F.coalesce(_came_back(), F.lit(False)))
    rows = rows.withColumn("status", F.when(F.col("_reversed"), "open").otherwise(status))
    return rows.drop("_live_in", "_written_off_in", "_closed_in")


def _first_values(rows: DataFrame, described: DataFrame, earlier: DataFrame | None, names: Sequence[str]) -> DataFrame:
    opening = rows.join(described, ACCOUNT_KEY).where(F.col("month") <= F.col("_described_by"))
    opening = opening.select(*ACCOUNT_KEY, "month", *names)
    if earlier is not None:
        opening = earlier.select(*ACCOUNT_KEY, F.col("_first").alias("month"), *names).union(opening)
    first = (F.min_by(name, F.when(F.col(name).isNotNull(), F.col("month"))).alias(name) for name in names)
    return opening.groupBy(*ACCOUNT_KEY).agg(*first)
