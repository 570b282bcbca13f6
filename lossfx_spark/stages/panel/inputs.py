"""Reading and counting the rows of every role, up to the accounts' histories."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from lossfx_spark.config.root import Config
from lossfx_spark.ingest import reasons
from lossfx_spark.ingest.features import TapeFeature
from lossfx_spark.ingest.formats import format_of
from lossfx_spark.ingest.formats.base import Role
from lossfx_spark.ingest.loading import TapeLoader
from lossfx_spark.ingest.meaning.recoveries import as_running_totals
from lossfx_spark.ingest.meaning.spellings import bank_spellings, respelled
from lossfx_spark.ingest.rows import TapeRows
from lossfx_spark.progress import log
from lossfx_spark.spark.expressions import ACCOUNT_KEY, union_all, union_by_name
from lossfx_spark.stages.panel import intake, joined
from lossfx_spark.stages.panel.duplicates import all_kept, is_regular, kept, mark_duplicates
from lossfx_spark.stages.panel.histories import Histories, build_histories, default_test
from lossfx_spark.stages.panel.refresh import CannotAppend, Earlier
from lossfx_spark.stages.panel.restatement import Restatement, bank_months, files_in, find_restatement
from lossfx_spark.stages.panel.scope import Scope, find_scope, is_reached
from lossfx_spark.stages.panel.spec import HISTORIES, PANEL_TABLE
from lossfx_spark.stages.panel.workspace import PanelWorkspace


@dataclass(frozen=True)
class PanelInputs:
    rows: Mapping[Role, TapeRows]
    """The rows that this run read, each with its `_reason` if it is left out.

    The build adds `_bank_as_written`, and to monthly rows `_reversed`, which marks a closing that did not last.
    """
    evidence: pd.DataFrame
    """The counts of every row, those of earlier runs included."""
    histories: Histories | None
    new_months: list[date]
    """The months of the monthly rows that this run read."""
    by_month: bool
    """Whether each task has the rows of just one month, so that the panel needs no shuffle."""
    carried: set[str]
    """The monthly files whose counts and rejects are those of an earlier run."""

    @property
    def scope(self) -> Scope | None:
        return self.histories.scope if self.histories else None

    @property
    def given(self) -> frozenset[str]:
        return frozenset().union(*(rows.given for rows in self.rows.values()))

    @property
    def monthly(self) -> list[TapeFeature]:
        """The tapes' features that change from month to month."""
        if self.histories is None:
            return []
        limit = [TapeFeature("credit_limit", "number")] if "credit_limit" in self.rows["months"].given else []
        return [*limit, *self.histories.monthly]


def recoveries_setting(config: Config, number: int) -> str | None:
    source = config.sources[number]
    return source.recoveries or (None if "recovered" in source.columns else format_of(source.format).recoveries)


def read_inputs(tapes: TapeLoader, workspace: PanelWorkspace, base: Earlier | None) -> PanelInputs:
    """With a `base` to add to, its monthly files are read again only for the accounts of a restatement."""
    reader = _Reader(tapes, workspace, base)
    reader.read("months", "loans")
    reader.restate()
    histories = None
    if "months" in reader.rows and intake.has_usable_rows(reader.evidence):
        reader.read("attributes", "bureau", count=False)
        histories = reader.follow()
    new = reader.counts.get("months", reader.evidence[:0])
    new = new[new["reason"].isna()]
    is_sorted = "bureau" in reader.rows or "loans" in reader.rows or bool(reader.with_monthly_cash)
    by_month = not is_sorted and not reader.restatement and bool((new.groupby("file")["month"].nunique() == 1).all())
    new_months = sorted(set(new["month"].dt.date))
    return PanelInputs(reader.rows, reader.evidence, histories, new_months, by_month, reader.carried)


class _Reader:
    def __init__(self, tapes: TapeLoader, workspace: PanelWorkspace, base: Earlier | None) -> None:
        self.tapes = tapes
        self.workspace = workspace
        self.config = workspace.config
        self.earlier = base
        self.base = base.without(base.restated_files(tapes.entries())) if base else None
        """What is carried over of the `earlier` build."""
        self.restatement: Restatement | None = None
        self.stored = base.read(HISTORIES) if base else None
        self.rows: dict[Role, TapeRows] = {}
        self.counts: dict[Role, pd.DataFrame] = {}
        self.banks: dict[str, str] = {}
        """The stray spellings of banks, and the names that replace them."""
        self.with_monthly_cash = [n for n in tapes.given("months") if recoveries_setting(self.config, n) == "monthly"]

    @property
    def carried(self) -> set[str]:
        return self.base.files("months") if self.base else set()

    @cached_property
    def evidence(self) -> pd.DataFrame:
        """The counts so far. `_count` drops it."""
        carried = [self.base.evidence[self.base.evidence["role"] == "months"]] if self.base else []
        return intake.combine([*carried, *self.counts.values()])

    def read(self, *roles: Role, count: bool = True) -> None:
        for role in roles:
            rows = self.tapes.rows(role, self.carried if role == "months" else ())
            if rows is not None:
                self.rows[role] = replace(rows, frame=self._prepared(rows, role))
        if count:
            self._count(*roles)
            if self._found_stray_banks():
                self.read(*roles)

    def restate(self) -> None:
        """If the files read or withdrawn bear on stored months, adds their accounts' rows from the other files."""
        if self.earlier is None or self.base is None or self.stored is None:
            return
        before, new = self.earlier.evidence, self.counts["months"]
        dropped = before[~before["file"].isin(self.carried)]
        touched = bank_months(dropped).union(bank_months(self.earlier.late_rows(new)))
        if touched.empty:
            return
        if self.with_monthly_cash:
            raise CannotAppend("a stored month has changed, and with it the running totals of later recoveries")
        if before.loc[before["role"] == "months", "reason"].isin([reasons.EARLY, reasons.CONFLICT]).any():
            raise CannotAppend("a stored month has changed, which may admit rows that were early or in conflict")
        if sharing := files_in(self.base.evidence, touched):  # they may hold duplicates of the rows that changed
            self.base = self.base.without(sharing)
            self.read("months")
        panel, tape = self.earlier.read(PANEL_TABLE), self.rows["months"]
        assert panel is not None
        months = touched.union(bank_months(self.counts["months"]))
        self.restatement = find_restatement(kept(tape.frame), months, panel, self.stored, self.workspace)
        stored = bank_months(self.base.evidence)
        reached = stored.isin(set(months.get_level_values("bank")), "bank")
        reached &= stored.get_level_values("month") >= pd.Timestamp(self.restatement.since)
        files = files_in(self.base.evidence, stored[reached])
        log.info("panel: redoing the accounts of %d restated months, from %d more files", len(touched), len(files))
        if files and (others := self.tapes.rows("months", {entry.file for entry in self.tapes.entries()} - files)):
            theirs = self.restatement.own(kept(self._prepared(replace(others, costly=False), "months")))
            frame = union_by_name([self.workspace.materialise(theirs), tape.frame])
            self.rows["months"] = replace(tape, frame=frame)

    def _found_stray_banks(self) -> bool:
        """Stray spellings show only once the rows are counted. Rare as they are, those rows are then read again."""
        if any("bank" in source.confirmed for source in self.config.sources):
            return False
        known = self.banks
        self.banks = bank_spellings(self.evidence, [source.bank for source in self.config.sources if source.bank])
        if self.base:
            self.base.require_same_banks(self.banks)
        return self.banks != known

    def _prepared(self, rows: TapeRows, role: Role) -> DataFrame:
        frame = rows.frame.withColumn("_bank_as_written", F.col("bank"))
        frame = frame.withColumn("bank", respelled("bank", self.banks)) if self.banks else frame
        if role == "months":
            return self._prepared_months(rows, frame)
        lacking = [number for number, given in self.tapes.given(role).items() if "bank" not in given]
        key = [*ACCOUNT_KEY, *(["month"] if role == "bureau" else [])]
        if lacking and role != "loans":
            tapes = [kept(self.rows["months"].frame)]
            if self.stored is not None:
                tapes.insert(0, self.restatement.others(self.stored) if self.restatement else self.stored)
            frame = joined.with_banks(
                frame, union_all([tape.select("_source", *ACCOUNT_KEY) for tape in tapes]), lacking
            )
        elif not rows.costly and is_regular(frame, key):
            return all_kept(frame)
        return self.workspace.materialise(mark_duplicates(frame, key, self.config))

    def _prepared_months(self, rows: TapeRows, frame: DataFrame) -> DataFrame:
        """Their duplicates are found by the summary, without a sort, unless cash must be added up first."""
        if self.config.as_of:
            known = F.coalesce(F.col("recovery_month") <= F.lit(self.config.as_of), F.lit(True))
            frame = frame.withColumns({name: F.when(known, F.col(name)) for name in ("recovered", "recovery_month")})
        if not self.with_monthly_cash:
            return self.workspace.materialise(frame) if rows.costly else frame
        before = None
        if self.stored is not None:
            total = F.coalesce("_recovered", F.lit(0.0)).alias("_total_before")
            before = self.stored.where(F.col("_default_in").isNotNull()).select(*ACCOUNT_KEY, total)
        frame = mark_duplicates(frame, [*ACCOUNT_KEY, "month"], self.config)
        defaults = default_test(rows, self.config)
        return self.workspace.materialise(as_running_totals(frame, self.with_monthly_cash, defaults, before))

    def _count(self, *roles: Role) -> None:
        present = {role: self.rows[role] for role in roles if role in self.rows}
        if not present:
            return
        counts = intake.tally(present, self.config)
        counts = counts[~counts["file"].isin(self.carried)]
        self.counts |= {role: counts[counts["role"] == role] for role in present}
        vars(self).pop("evidence", None)
        if self.earlier and "bureau" in present:
            new = self.counts["bureau"][~self.counts["bureau"]["file"].isin(self.earlier.files("bureau"))]
            for late in self.earlier.late_rows(new).itertuples():
                raise CannotAppend(f"{late.bank} has new bureau reports for {late.month:%Y-%m}, a month that is stored")

    def _scope(self, tape: TapeRows, listings: DataFrame | None) -> Scope | None:
        if self.earlier is None or self.stored is None:
            return None
        reached = is_reached(self.earlier.evidence, self.evidence)
        return find_scope(self.stored, kept(tape.frame), listings, reached, self.restatement)

    def follow(self) -> Histories:
        tape = self.rows["months"]
        if self.counts["months"]["reason"].isna().all():
            tape = replace(tape, frame=all_kept(tape.frame))
        counts, attributes = self.evidence, self.rows.get("attributes")
        listings = joined.listings(attributes.frame) if attributes else None
        histories = build_histories(tape, counts, listings, self._scope(tape, listings), self.workspace)
        unmarked = {role: rows for role, rows in self.rows.items() if role in ("attributes", "bureau")}
        for role, rows in unmarked.items():
            self.rows[role] = replace(rows, frame=joined.mark_strangers(rows.frame, histories.frame))
        self.rows["months"] = replace(tape, frame=histories.rows)
        recounted: list[Role] = ["months"] if histories.settled else []
        self._count("attributes", "bureau", *recounted)
        for role, rows in unmarked.items():
            if not (self.counts[role]["reason"] == reasons.NO_HISTORY).any():
                self.rows[role] = rows  # which spares every later query a join
        if self._found_stray_banks():
            self.rows["months"] = tape
            self.read("attributes", "bureau", count=False)
            return self.follow()
        return histories
