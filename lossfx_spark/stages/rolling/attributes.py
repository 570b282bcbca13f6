"""Behavioural attributes: what can be worked out from an account's own past. Each is built when its inputs exist."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

from pyspark.sql import Column, Window, WindowSpec
from pyspark.sql import functions as F

from lossfx_spark.spark.expressions import ACCOUNT_KEY

MONTH = "_month"
"""The column of month numbers by which an account's rows are ordered."""
AGE = "_age"
LOOKBACK_MONTHS = 12
"""No attribute reads further back."""
_CAP = 5.0  # a few ratios with tiny denominators would otherwise steer a logit


class Attribute(NamedTuple):
    """How one behavioural attribute is built."""

    inputs: tuple[str, ...]
    """Tape columns, or attributes listed before it."""
    build: Callable[..., Column]


def history() -> WindowSpec:
    return Window.partitionBy(*ACCOUNT_KEY).orderBy(MONTH)


def _lag(values: Column, months: int) -> Column:
    """The value some calendar months before. Null where that month was not reported."""
    return F.max(values).over(history().rangeBetween(-months, -months))


def _recent(total: Column, months: int) -> Column:
    return total.over(history().rangeBetween(1 - months, 0))


def _ratio(top: Column, bottom: Column, cap: float = _CAP) -> Column:
    # `least` and `greatest` skip nulls, so a missing top has to be kept missing.
    return F.when((bottom > 0) & top.isNotNull(), F.greatest(F.least(top / bottom, F.lit(cap)), F.lit(-cap)))


def _growth(values: Column, months: int, ago: int = 0) -> Column:
    before = _lag(values, months + ago)
    return _ratio((_lag(values, ago) if ago else values) - before, before)


def _changes(name: str, *months: int) -> dict[str, Attribute]:
    def over(span: int) -> Attribute:
        return Attribute((name,), lambda values: values - _lag(values, span))

    return {f"{name}_change_{span}": over(span) for span in months}


def _share(top: str, bottom: str) -> Attribute:
    return Attribute((top, bottom), _ratio)


def _any(name: str) -> Attribute:
    return Attribute((name,), lambda count: count > 0)


def _each(limit: str, count: str) -> Attribute:
    return Attribute((limit, count), lambda total, number: F.when(number > 0, total / number))


def _paid_minimum(payment: Column, minimum: Column) -> Column:
    return _recent(F.max((minimum > 0) & (F.abs(payment - minimum) < 0.01)), 3)


CATALOGUE: dict[str, Attribute] = {
    "months_on_book": Attribute((), lambda: F.col(AGE)),
    **_changes("days_past_due", 1, 3),
    "worst_days_past_due_3": Attribute(("days_past_due",), lambda days: _recent(F.max(days), 3)),
    "worst_days_past_due_12": Attribute(("days_past_due",), lambda days: _recent(F.max(days), 12)),
    "late_share_12": Attribute(("days_past_due",), lambda days: _recent(F.avg((days >= 30).cast("int")), 12)),
    "balance_growth_3": Attribute(("balance",), lambda balance: _growth(balance, 3)),
    "balance_to_amount": _share("balance", "amount"),
    "utilization": _share("balance", "credit_limit"),
    **_changes("utilization", 1, 3, 6),
    "monthly_utilization": _share("average_balance", "credit_limit"),
    **_changes("monthly_utilization", 1, 3, 6),
    "over_limit_3": Attribute(("balance", "credit_limit"), lambda owed, limit: _recent(F.max(owed > limit), 3)),
    "line_decrease": Attribute(("credit_limit",), lambda limit: limit < _lag(limit, 1)),
    "line_increase": Attribute(("credit_limit",), lambda limit: limit > _lag(limit, 1)),
    "limit_growth": Attribute(("credit_limit",), lambda limit: _growth(limit, 1)),
    "limit_growth_lag_1": Attribute(("credit_limit",), lambda limit: _growth(limit, 1, ago=1)),
    "payment_to_minimum": Attribute(("payment", "minimum_payment"), lambda paid, due: _ratio(paid, due, cap=20)),
    "paid_minimum_3": Attribute(("payment", "minimum_payment"), _paid_minimum),
    "purchases_to_limit": _share("purchases", "credit_limit"),
    "cash_advances_to_limit": _share("cash_advances", "credit_limit"),
    "balance_transfers_to_limit": _share("balance_transfers", "credit_limit"),
    "frozen_lag_1": Attribute(("frozen",), lambda frozen: _lag(frozen, 1)),
    **_changes("securitized", 1),
    **_changes("credit_score", 3, 6),
    **_changes("behavior_score", 3, 6),
    **{f"bureau_any_past_due_{days}": _any(f"bureau_past_due_{days}") for days in (30, 60, 90)},
    "bureau_any_cards_past_due_60": _any("bureau_cards_past_due_60"),
    "bureau_any_retail_past_due_60": _any("bureau_retail_past_due_60"),
    "bureau_any_card_limit": _any("bureau_card_limit"),
    "bureau_any_retail_limit": _any("bureau_retail_limit"),
    "bureau_any_opened_12": _any("bureau_opened_12"),
    "bureau_utilization": _share("bureau_balance", "bureau_limit"),
    "bureau_non_mortgage_utilization": Attribute(
        ("bureau_balance", "bureau_mortgage_balance", "bureau_limit"),
        lambda balance, mortgage, limit: _ratio(balance - mortgage, limit),
    ),
    "bureau_revolving_share": _share("bureau_revolving_balance", "bureau_balance"),
    "bureau_limit_per_card": _each("bureau_card_limit", "bureau_cards"),
    "bureau_limit_per_retail_account": _each("bureau_retail_limit", "bureau_retail_accounts"),
    "bureau_card_utilization": _share("bureau_card_balance", "bureau_card_limit"),
    "bureau_cards_unused": Attribute(("bureau_card_utilization",), lambda used: used <= 0),
    "bureau_cards_at_limit": Attribute(("bureau_card_utilization",), lambda used: used == 1),
    "bureau_cards_over_limit": Attribute(("bureau_card_utilization",), lambda used: used > 1),
}


def buildable(numbers: Collection[str], taken: Collection[str]) -> list[str]:
    """The attributes that follow from these numeric columns. A name that the tape has `taken` stays the tape's."""
    built: list[str] = []
    for name, attribute in CATALOGUE.items():
        if name not in taken and all(source in numbers or source in built for source in attribute.inputs):
            built.append(name)
    return built


def sources(names: Iterable[str], numbers: Collection[str]) -> set[str]:
    """The tape columns behind these attributes."""
    found: set[str] = set()
    for name in names:
        found |= {name} if name in numbers else sources(CATALOGUE[name].inputs, numbers)
    return found


def build(name: str, tape: Mapping[str, Column]) -> Column:
    """The column for an attribute. Every window has one partitioning and order, so Spark sorts the panel once."""
    if name in tape:
        return tape[name].cast("double")
    attribute = CATALOGUE[name]
    return attribute.build(*(build(source, tape) for source in attribute.inputs)).cast("double")
