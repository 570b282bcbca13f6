"""The steps of the panel build, in order."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from datetime import date
from functools import partial
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from lossfx_spark.errors import LossfxError
from lossfx_spark.ingest.features import TapeFeature
from lossfx_spark.ingest.feeds import source_names
from lossfx_spark.ingest.loading import TapeLoader
from lossfx_spark.ingest.reasons import LATER
from lossfx_spark.progress import log, step
from lossfx_spark.spark.expressions import union_by_name
from lossfx_spark.spark.options import option_set, option_set_if_allowed, short_methods
from lossfx_spark.stages.panel import account_months, categories, checks, counts, endings, intake, joined, loans
from lossfx_spark.stages.panel.accounts import (
    Accounts,
    combine_accounts,
    count_accounts,
    describe_accounts,
    recount_accounts,
)
from lossfx_spark.stages.panel.cautions import account_cautions
from lossfx_spark.stages.panel.duplicates import kept
from lossfx_spark.stages.panel.inputs import PanelInputs, read_inputs
from lossfx_spark.stages.panel.refresh import CannotAppend, Earlier, shortfalls
from lossfx_spark.stages.panel.scope import REDONE, Scope
from lossfx_spark.stages.panel.spec import (
    ACCOUNT_COUNTS,
    ACCOUNTS,
    BOOK,
    DELIVERIES,
    EVIDENCE,
    INTAKE,
    PANEL_BASIS,
    PANEL_TABLE,
    REJECTS,
)
from lossfx_spark.stages.panel.workspace import PanelWorkspace
from lossfx_spark.warehouse.schema import arrow_schema, conform_pandas, conform_spark, to_pandas, to_spark
from lossfx_spark.warehouse.tables import Table
from lossfx_spark.workspace import Workspace


@contextmanager
def reading_rules(spark: SparkSession) -> Iterator[None]:
    """A user's expression gives null for a value it cannot use, in any Spark; and a timestamp's month is UTC's."""
    with (
        option_set(spark, "spark.sql.session.timeZone", "UTC"),
        # Where ANSI mode must stay on, users' SQL is rewritten.
        option_set_if_allowed(spark, "spark.sql.ansi.enabled", "false"),
    ):
        yield


def build_tables(workspace: Workspace, spark: SparkSession) -> dict[Table, DataFrame | pd.DataFrame]:
    """A first build, with no warehouse. The large tables are Spark frames, and the small ones are pandas frames."""
    large: dict[Table, DataFrame] = {}

    def write(table: Table, frame: DataFrame, *, replace: Collection[Any] | None = None) -> DataFrame:
        large[table] = workspace.materialise(conform_spark(table, frame))
        return large[table]

    with reading_rules(spark):
        tapes = TapeLoader(workspace.config, spark, workspace.warn)
        small = write_tables(tapes, PanelWorkspace(workspace.config, workspace.materialise, workspace.warn, write))
    large.setdefault(REJECTS, to_spark(spark, arrow_schema(REJECTS).empty_table()))
    return {**large, **{table: to_pandas(conform_pandas(table, rows)) for table, rows in small.items()}}


def write_tables(
    tapes: TapeLoader,
    workspace: PanelWorkspace,
    earlier: Earlier | None = None,
    last_intake: pd.DataFrame | None = None,
) -> dict[Table, pd.DataFrame]:
    """Gives the large tables to `workspace.write`, and returns the small ones. Call it under `reading_rules`.

    `earlier` is a build to add to, if the new files allow. `last_intake` is what the files are not to fall short of.
    """
    if tapes.problems:
        raise LossfxError(*tapes.problems, *_problems_in_rows(tapes, workspace, last_intake))
    if earlier:
        try:
            earlier.require_like_files(tapes.entries())
            earlier.require_same_past(frozenset().union(*tapes.given("months").values()))
            return _build(tapes, workspace, earlier, last_intake, append=True)
        except CannotAppend as reason:
            log.info("panel: reading every file, because %s", reason)
    return _build(tapes, workspace, earlier, last_intake, append=False)


def _problems_in_rows(
    tapes: TapeLoader, workspace: PanelWorkspace, last_intake: pd.DataFrame | None
) -> tuple[str, ...]:
    """For when some files cannot be read at all, so that one attempt shows what is wrong with the others."""
    try:
        if tapes.given("months") or tapes.given("loans"):
            _checked_inputs(tapes, workspace, None, last_intake)
    except LossfxError as error:
        return error.problems
    return ()


def _build(
    tapes: TapeLoader,
    workspace: PanelWorkspace,
    earlier: Earlier | None,
    last_intake: pd.DataFrame | None,
    *,
    append: bool,
) -> dict[Table, pd.DataFrame]:
    base = earlier if append else None
    with step("panel: reading the rows"):
        inputs = _checked_inputs(tapes, workspace, base, last_intake)
    with step("panel: writing the accounts"), short_methods(tapes.spark):
        accounts = _write_accounts(tapes, inputs, workspace, base)
    with step("panel: writing the months"):
        tables = _write_months(inputs, accounts, workspace, earlier, append=append)
        _write_rejects(inputs, workspace, base)
    spellings = json.dumps(accounts.spellings, sort_keys=True)
    return tables | {
        ACCOUNT_COUNTS: accounts.counts,
        BOOK: accounts.book,
        DELIVERIES: pd.DataFrame(map(asdict, tapes.entries())),
        EVIDENCE: inputs.evidence,
        PANEL_BASIS: pd.DataFrame({"as_of": [workspace.config.as_of], "spellings": [spellings]}),
        INTAKE: intake.intake_table(inputs.evidence),
    }


def _checked_inputs(
    tapes: TapeLoader, workspace: PanelWorkspace, base: Earlier | None, last_intake: pd.DataFrame | None
) -> PanelInputs:
    """Raises all that is wrong with the rows together."""
    inputs = read_inputs(tapes, workspace, base)
    problems = checks.row_problems(inputs, workspace)
    if last_intake is not None:
        problems += shortfalls(last_intake, inputs.evidence, workspace.config)
    if problems:
        raise LossfxError(*problems)
    return inputs


def _write_accounts(
    tapes: TapeLoader, inputs: PanelInputs, workspace: PanelWorkspace, base: Earlier | None
) -> Accounts:
    config, histories = workspace.config, inputs.histories
    taken = {feature.name for feature in inputs.monthly}
    fixed = {feature.name: feature for feature in (histories.fixed if histories else [])}
    listed = {}
    for role in ("attributes", "loans"):
        if rows := inputs.rows.get(role):
            listed[role] = joined.apart_from(rows, taken, "{}_at_opening".format)
            fixed |= {feature.name: feature for feature in listed[role].features}
    parts = []
    if histories:
        described = histories.frame
        described = joined.join_attributes(described, listed["attributes"]) if "attributes" in listed else described
        parts.append(endings.standing(described, inputs.evidence, config))
    if "loans" in listed:
        parts.append(loans.standing(kept(listed["loans"].frame), loans.snapshots(inputs.evidence, config), config))
    features = [feature.at_account_level() for feature in fixed.values()]
    frame = combine_accounts(parts, features, config)
    count = partial(count_accounts, features=features, given=inputs.given)
    scope = None if base is None or base.cut.toggles_hindsight else inputs.scope
    found = recount_accounts(frame, count, scope, base.account_counts) if base and scope else count(frame)
    if base and (found["default_after_rows"].any() or base.account_counts["default_after_rows"].any()):
        raise CannotAppend("a default is dated after the last row of its account")
    if problems := checks.meaning_problems(tapes, inputs, frame, found, workspace):
        raise LossfxError(*problems)
    for source, message in account_cautions(found, frame, inputs.evidence):
        workspace.warn(source, message)

    return describe_accounts(found, features, lambda kept: _store_accounts(frame, kept, scope, base, workspace))


def _store_accounts(
    frame: DataFrame, features: list[TapeFeature], scope: Scope | None, base: Earlier | None, workspace: PanelWorkspace
) -> tuple[DataFrame, categories.Spellings]:
    """Writes just the accounts that were redone, unless the others' columns or spellings have changed too."""
    names = [*ACCOUNTS.types, *(feature.stored_as for feature in features)]
    stored = base.read(ACCOUNTS) if base and scope else None
    if base is None or scope is None or stored is None:
        written = workspace.write(ACCOUNTS, frame.select(*names))
        strays = categories.stray_spellings(written, features, workspace.config, workspace.warn)
        return workspace.write(ACCOUNTS, categories.with_one_spelling(written, strays)) if strays else written, strays
    strays = categories.stray_spellings(frame, features, workspace.config, workspace.warn)
    frame = categories.with_one_spelling(frame, strays)
    redone = conform_spark(ACCOUNTS, frame.where(REDONE).select(*names))
    if strays == base.spellings and redone.dtypes == stored.dtypes:
        return workspace.write(ACCOUNTS, redone, replace=scope.years), strays
    return workspace.write(ACCOUNTS, frame.select(*names)), strays


def _write_months(
    inputs: PanelInputs, accounts: Accounts, workspace: PanelWorkspace, earlier: Earlier | None, *, append: bool
) -> dict[Table, pd.DataFrame]:
    config, parts, monthly = workspace.config, [], inputs.monthly
    if inputs.histories:
        reported, monthly = account_months.reported_months(inputs, accounts, config)
        parts.append(reported)
    rebuilt = [source_names(config)[number] for number in loans.snapshots(inputs.evidence, config)]
    if "loans" in inputs.rows:
        parts.append(loans.rebuild_months(accounts.frame.where(F.col("source").isin(rebuilt))))
    rows = account_months.panel_rows(union_by_name(parts), monthly)
    stored = earlier.read(PANEL_TABLE) if earlier else None
    if append and stored is not None and stored.dtypes != rows.dtypes:
        raise CannotAppend("the panel now has other columns")
    if append and earlier and earlier.cut.toggles_hindsight and any(feature.hindsight for feature in monthly):
        raise CannotAppend("as_of hides the monthly columns of hindsight")
    replaced: list[date] | None
    if stored is not None and inputs.scope and inputs.scope.restatement:
        rows, replaced = account_months.restated_months(rows, stored, inputs.scope.restatement)
    else:
        rows, replaced = account_months.months_to_write(rows, stored, inputs.new_months if append else None)
    if replaced is not None:
        log.info("panel: rewriting %d months", len(replaced))
    written = workspace.write(PANEL_TABLE, rows if inputs.by_month else rows.repartition("month"), replace=replaced)
    whole = account_months.whole_panel(written, stored, replaced)
    categories.warn_of_monthly_spellings(whole, monthly, accounts.count, config, workspace.warn)
    others = counts.OtherMonths(earlier.read_pandas, replaced) if earlier and replaced is not None else None
    return counts.small_tables(written, accounts, monthly, others, rebuilt="loans" in inputs.rows)


def _write_rejects(inputs: PanelInputs, workspace: PanelWorkspace, base: Earlier | None) -> None:
    """Only roles that have rejects are read. Sail fails on a union whose first part it can see to be empty."""
    reason = inputs.evidence["reason"]
    rejected = inputs.evidence[reason.notna() & (reason != LATER)]
    carried = rejected["file"].isin(inputs.carried)
    parts = []
    if roles := set(rejected.loc[~carried, "role"]):
        frames = [rows.frame for role, rows in inputs.rows.items() if role in roles]
        found = intake.rejects(frames, workspace.config)
        restated = inputs.scope and inputs.scope.restatement  # some rows of carried files were then read too
        parts.append(found.where(~F.col("file").isin(sorted(inputs.carried))) if restated else found)
    if base and carried.any() and (stored := base.read(REJECTS)) is not None:
        parts.append(stored.where(F.col("file").isin(sorted(set(rejected.loc[carried, "file"])))))
    if parts:
        workspace.write(REJECTS, union_by_name(parts))
