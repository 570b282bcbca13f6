"""The columns of an account's summary, and how each is folded from its monthly rows."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

from pyspark.sql import Column
from pyspark.sql import functions as F

from lossfx_spark.ingest.meaning.defaults import CLOSINGS, is_material, lent_or_limit

OUTCOMES = ("default", "paid", "removed")
"""A summary holds an outcome as its place here."""
DEFAULT, PAID = OUTCOMES.index("default"), OUTCOMES.index("paid")
STANDING = {"balance": "double", "credit_limit": "double", "days_past_due": "int"}
MAX_LATENESS = 28
"""`_lateness` has a bit for each value of `days_past_due` up to this, which stands for all higher ones too."""

_TRIVIAL_BALANCE = 0.005


@dataclass(frozen=True)
class Fold:
    name: str
    type: str
    how: Literal["min", "max", "sum", "bit_or"]
    value: Column | None
    """Its value for an account that has just this row. None if the tape lacks what it needs, so that it is null."""
    by: str | None = None
    """With this, the value is taken from the row at which the fold so named has its `min` or `max`.

    That fold is a date, and an `int` taken by it is never negative.
    """

    def aggregate(self) -> Column:
        if self.by and self.type == "int":
            return self._aggregate_with_date(self.by).alias(self.name)
        if self.by:
            return getattr(F, f"{self.how}_by")(self.name, self.by).alias(self.name)
        return getattr(F, self.how)(self.name).alias(self.name)

    def _aggregate_with_date(self, date: str) -> Column:
        """As one number, with the date in its upper half. On Sail a `max_by` costs ten times what a `max` does."""
        lower_half = F.coalesce(F.col(self.name).cast("long") + 1, F.lit(0))
        both = F.unix_date(date).cast("long") * 2**32 + lower_half
        value = getattr(F, self.how)(both).bitwiseAND(2**32 - 1) - 1
        return F.when(value >= 0, value).cast("int")

    def result(self) -> Column:
        return F.lit(None).cast(self.type).alias(self.name) if self.value is None else F.col(self.name)


def is_live(given: Collection[str], reopenable: Column) -> Column:
    """Whether a row shows that an earlier closing did not last: it owes money, or it is charged off."""
    status = F.col("status")
    owes = is_material(F.col("balance"), _TRIVIAL_BALANCE, lent_or_limit()) if "balance" in given else status == "open"
    return reopenable & ((status == "default") | (owes & ~F.coalesce(status.isin(*CLOSINGS), F.lit(False))))


def account_folds(given: Collection[str], defaults: Column, live: Column) -> list[Fold]:
    """For a tape that has the columns `given`. `defaults` and `live` are tests of a row."""
    month, status, days = F.col("month"), F.col("status"), F.col("days_past_due")
    recovered, reversed_closing = F.col("recovered"), F.col("_reversed")
    outcome = F.when(defaults, DEFAULT).when(status == "paid", PAID).when(status == "removed", 2)
    lateness = F.call_function("shiftleft", F.lit(1), F.least(days, F.lit(MAX_LATENESS)))

    def first(name: str, test: Column) -> Fold:
        return Fold(name, "date", "min", F.when(test, month))

    def last(name: str, test: Column) -> Fold:
        return Fold(name, "date", "max", F.when(test, month))

    def needing(column: str, *folds: Fold) -> list[Fold]:
        return [fold if column in given else replace(fold, value=None) for fold in folds]

    folds = [
        Fold("_rows", "bigint", "sum", F.lit(1).cast("long")),
        Fold("_first", "date", "min", month),
        Fold("_last", "date", "max", month),
        Fold("_source", "int", "max", F.col("_source"), by="_last"),
        first("_exit", outcome.isNotNull()),
        Fold("_outcome", "int", "min", outcome, by="_exit"),
    ]
    for name, kind in STANDING.items():
        at_last = Fold(f"_last_{name}", kind, "max", F.col(name), by="_last")
        folds += needing(name, at_last, Fold(f"_exit_{name}", kind, "min", F.col(name), by="_exit"))
    return [
        *folds,
        *needing(
            "balance",
            last("_owed_in", F.col("balance") > 0),
            Fold("_owed", "double", "max", F.col("balance"), by="_owed_in"),
        ),
        *needing(
            "status",
            first("_paid_in", status == "paid"),
            first("_closed_in", status.isin(*CLOSINGS)),
            first("_written_off_in", status == "default"),
            first("_reversed_in", reversed_closing),
            last("_live_in", live),
        ),
        *needing(
            "recovered",
            first("_default_in", defaults),
            last("_recovered_in", recovered.isNotNull()),
            Fold("_recovered", "double", "max", recovered, by="_recovered_in"),
            Fold("_recovery_month", "date", "max", F.coalesce("recovery_month", month), by="_recovered_in"),
            Fold("_recovered_most", "double", "max", recovered),
            first("_cash_in", recovered > 0),
            last("_no_cash_in", recovered == 0),
        ),
        *needing(
            "opened",
            first("_opened_in", F.col("opened").isNotNull()),
            Fold("_opened", "date", "min", F.col("opened"), by="_opened_in"),
            Fold("_opened_least", "date", "min", F.col("opened")),
            Fold("_opened_most", "date", "max", F.col("opened")),
        ),
        *needing(
            "amount",
            Fold("_amount_least", "double", "min", F.col("amount")),
            Fold("_amount_most", "double", "max", F.col("amount")),
        ),
        *needing("days_past_due", Fold("_lateness", "int", "bit_or", F.when(days > 0, lateness))),
        *needing("_default_date", Fold("_default_date", "date", "min", F.col("_default_date"))),
    ]
