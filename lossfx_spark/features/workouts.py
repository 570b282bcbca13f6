"""What became of accounts after their first default, as it was known in any month.

Only the rows of accounts that have defaulted are kept, from the first default on. `estimators.ecl.lgd`
follows them, in tasks that each hold whole accounts.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lossfx_spark.estimators.ecl.lgd.episodes import (
    CURED,
    EPISODES,
    FLOWS,
    IN_DEFAULT,
    OPEN,
    PERFORMING,
    Workouts,
    follow,
)
from lossfx_spark.estimators.ecl.lgd.histories import ACCOUNT_COLUMNS, PANEL_COLUMNS, ReportingCalendar, prepare
from lossfx_spark.estimators.ecl.lgd.rules import WorkoutRules
from lossfx_spark.months import month_date, month_numbers
from lossfx_spark.spark import expressions
from lossfx_spark.spark.expressions import ACCOUNT_KEY, month_number
from lossfx_spark.warehouse.schema import ARROW_TYPES, to_arrow, to_pandas, to_spark

_ROWS_PER_TASK = 250_000
_FOLLOWED = {"known_in": "long", **EPISODES, **FLOWS}
"""An episode's row has no `month`."""


@dataclass(frozen=True)
class DefaultHistory:
    """Methods take a month number, and use nothing that was reported later."""

    accounts: DataFrame
    panel: DataFrame
    rules: WorkoutRules
    calendar: ReportingCalendar
    rows: DataFrame
    tasks: int
    defaulted: int
    """How many accounts have."""
    last_month: int
    """Of the tapes, or of a recovery that they date later."""
    keep: Callable[[DataFrame], DataFrame]
    followed: dict[int, DataFrame] = field(default_factory=dict)
    """By month: the episodes and flows that were known then, in one frame. Each month is followed only once."""

    @classmethod
    def read(
        cls,
        accounts: DataFrame,
        panel: DataFrame,
        rules: WorkoutRules | None = None,
        keep: Callable[[DataFrame], DataFrame] = lambda frame: frame,
    ) -> DefaultHistory:
        """`keep` stores a frame that is read many times."""
        rows = keep(_rows_since_default(accounts, panel))
        ends = _source_ends(accounts, rows)
        calendar = ReportingCalendar.of(to_pandas(to_arrow(panel.select("bank", "month").distinct())), ends)
        tasks = 1 + int(ends["followed"].sum()) // _ROWS_PER_TASK
        defaulted = int(ends["defaulted"].sum())
        last_month = int(ends["latest"].max())
        return cls(accounts, panel, rules or WorkoutRules(), calendar, rows, tasks, defaulted, last_month, keep)

    def defaulted_by(self, month: int) -> int:
        return self.rows.where(F.col("defaulted") & (F.col("month") <= month_date(month))).count()

    def sampled(self, share: float, seed: int) -> DefaultHistory:
        """With only this share of the accounts that defaulted."""
        is_drawn = expressions.account_draw("recovery sample", seed) < share
        followed = {month: frame.where(is_drawn) for month, frame in self.followed.items()}
        return replace(self, rows=self.rows.where(is_drawn), followed=followed)

    def episodes(self, month: int) -> DataFrame:
        """One row for each default, with the columns of `EPISODES`."""
        self.follow_to([month])
        return self.followed[month].where(F.col("month").isNull()).select(*EPISODES)

    def flows(self, month: int) -> DataFrame:
        """`write_offs` and `recoveries` by account, `episode` and `month`, which is a date."""
        self.follow_to([month])
        flows = self.followed[month].where(F.col("month").isNotNull()).select(*FLOWS)
        return flows.withColumn("month", expressions.month_date(F.col("month")))

    def standing(self, month: int, *, ever_defaulted: bool = False) -> DataFrame:
        """One row for each account seen by then. `credit_status` and `balance` are null once it is off the books."""
        in_default = F.col("ending") == OPEN
        cured = F.col("after_cure").eqNullSafe(OPEN)
        since_cure = F.when(cured, month - F.col("end_month"))
        latest = self.episodes(month).where("latest")
        after_default = latest.select(
            *ACCOUNT_KEY,
            (in_default | cured).alias("on_books"),
            F.when(in_default, IN_DEFAULT).when(cured, CURED).alias("credit_status"),
            F.when(in_default, month - F.col("default_month") + F.col("entry")).alias("months_in_default"),
            since_cure.alias("months_since_cure"),
            F.coalesce(since_cure < self.rules.probation_months, F.lit(False)).alias("on_probation"),
            F.when(in_default | cured, F.col("balance")).alias("balance"),
            F.when(in_default | cured, F.col("days_past_due")).cast("int").alias("days_past_due"),
        )
        return after_default if ever_defaulted else after_default.union(self._never_defaulted(month))

    def follow_to(self, months: Iterable[int]) -> None:
        """Follow the accounts up to each of these months. Naming them all at once saves passes over the rows."""
        wanted, rules, calendar = sorted(set(months) - set(self.followed)), self.rules, self.calendar
        if not wanted:
            return

        def each(rows: pd.DataFrame) -> pd.DataFrame:
            prepared = prepare(rows, rules, calendar)
            return _as_rows([follow(prepared, month, rules.cure_days_past_due) for month in wanted])

        rows = self.rows.where(F.col("month") <= month_date(wanted[-1]))
        rows = rows.withColumn("task", F.pmod(F.xxhash64(*ACCOUNT_KEY), F.lit(self.tasks)))
        schema = ", ".join(f"{name} {kind}" for name, kind in _FOLLOWED.items())
        followed = self.keep(rows.groupBy("task").applyInPandas(each, schema))
        self.followed.update({month: followed.where(F.col("known_in") == month) for month in wanted})

    def _never_defaulted(self, month: int) -> DataFrame:
        due = self.calendar.last_reports(month)
        earliest = 0 if self.rules.open_sources or due.empty else int(due["due"].min())
        recent = self.panel.where(F.col("month") <= month_date(month))
        recent = recent.where(F.col("month") >= month_date(earliest)) if earliest else recent
        seen = recent.groupBy(*ACCOUNT_KEY).agg(
            F.max(month_number("month")).alias("seen"),
            *(F.max_by(name, "month").alias(name) for name in ("status", "balance", "days_past_due")),
        )
        opened, outcome = month_number("vintage"), F.col("outcome")
        last_at_risk = opened + F.col("last_age")
        from_loans = _among(self.rules.loan_sources)
        accounts = self.accounts.select(
            *ACCOUNT_KEY, "source", "vintage", "outcome", "amount", "first_age", "last_age", "last_balance",
            "last_days_past_due",
        )  # fmt: skip
        accounts = accounts.where(F.when(from_loans, opened).otherwise(opened + F.col("first_age")) <= month)
        accounts = accounts.where((outcome != "default") | (last_at_risk > month))
        schema = pa.schema([("source", pa.string()), ("bank", pa.string()), ("due", pa.int64())])
        due_in = to_spark(accounts.sparkSession, pa.Table.from_pandas(due, schema, preserve_index=False))
        accounts = accounts.join(F.broadcast(due_in), ["source", "bank"], "left").join(seen, ACCOUNT_KEY, "left")

        reported = F.col("seen") == F.col("due")
        goes_on = last_at_risk > month
        # An account that drops off the tape is `removed` as of its last row, but that shows only a month later.
        not_yet_missed = (outcome == "removed") & ~from_loans & reported & ~F.col("status").eqNullSafe("removed")
        still_there = reported | from_loans | _among(self.rules.open_sources)
        on_books = F.coalesce(
            F.when(goes_on, still_there).otherwise((outcome == "open") | not_yet_missed), F.lit(False)
        )
        balance_then = F.when(F.col("seen").isNull(), F.col("amount")).otherwise(F.col("balance"))
        balance = F.when(goes_on, balance_then).otherwise(F.col("last_balance"))
        days_past_due = F.when(goes_on, F.col("days_past_due")).otherwise(F.col("last_days_past_due"))
        return accounts.select(
            *ACCOUNT_KEY,
            on_books.alias("on_books"),
            F.when(on_books, PERFORMING).alias("credit_status"),
            F.lit(None).cast("long").alias("months_in_default"),
            F.lit(None).cast("long").alias("months_since_cure"),
            F.lit(False).alias("on_probation"),
            F.when(on_books, balance).alias("balance"),
            F.when(on_books, days_past_due).alias("days_past_due"),
        )


def collect_workouts(
    history: DefaultHistory, month: int, described: Callable[[DataFrame], DataFrame] = lambda episodes: episodes
) -> Workouts:
    """The defaults known in a month, in pandas.

    `described` adds what is known of their accounts. It gets each default's `month`, as a date, and `age`.
    """
    opened = history.accounts.select(*ACCOUNT_KEY, month_number("vintage").alias("opened"))
    episodes = history.episodes(month).join(opened, ACCOUNT_KEY)
    episodes = episodes.select(
        *EPISODES,
        expressions.month_date(F.col("default_month")).alias("month"),
        (F.col("default_month") - F.col("opened")).alias("age"),
    )
    episodes = described(episodes)
    flows = to_pandas(to_arrow(history.flows(month).where(F.col("recoveries") != 0)))
    return Workouts(to_pandas(to_arrow(episodes)), flows.assign(month=month_numbers(flows["month"])), month)


def _as_rows(known: Sequence[Workouts]) -> pd.DataFrame:
    """In the columns of `_FOLLOWED`. Arrow joins the parts, as pandas would inspect every value of a null column."""
    tables = []
    for part in (part.assign(known_in=each.month) for each in known for part in (each.episodes, each.flows)):
        own = {name: pa.array(values, from_pandas=True) for name, values in part.items()}
        columns = {name: own.get(name, pa.nulls(len(part))).cast(ARROW_TYPES[kind]) for name, kind in _FOLLOWED.items()}
        tables.append(pa.table(columns))
    return pa.concat_tables(tables).combine_chunks().to_pandas(types_mapper=pd.ArrowDtype)


def _among(sources: tuple[str, ...]) -> Column:
    return F.col("source").isin(list(sources)) if sources else F.lit(False)


def _rows_since_default(accounts: DataFrame, panel: DataFrame) -> DataFrame:
    rows = panel.where(F.col("defaulted") | ~F.col("at_risk"))
    rows = rows.select(*ACCOUNT_KEY, *(name for name in PANEL_COLUMNS if name in panel.columns))
    described = (F.col(name).alias(alias) for name, alias in ACCOUNT_COLUMNS.items())
    return rows.join(accounts.where(F.col("outcome") == "default").select(*ACCOUNT_KEY, *described), ACCOUNT_KEY)


def _source_ends(accounts: DataFrame, rows: DataFrame) -> pd.DataFrame:
    """By source and bank. The rows after a default may outlast every account at risk."""
    at_risk = accounts.select(
        "source",
        "bank",
        (month_number("vintage") + F.col("last_age")).alias("month"),
        month_number("recovery_month").alias("recovery_month"),
        F.lit(0).alias("followed"),
        (F.col("outcome") == "default").alias("defaulted"),
    )
    followed = rows.select(
        "source", "bank", month_number("month"), month_number("recovery_month"), F.lit(1), F.lit(False)
    )
    sources = at_risk.union(followed).groupBy("source", "bank")
    ends = sources.agg(
        F.max("month").alias("source_end"),
        F.max(F.greatest("month", "recovery_month")).alias("latest"),
        F.sum("followed").alias("followed"),
        F.count_if("defaulted").alias("defaulted"),
    )
    return to_pandas(to_arrow(ends))
