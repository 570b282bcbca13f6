"""Behavioural attributes: what can be worked out from an account's own past. Each is built when its inputs exist."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from lossfx_spark.estimators.timeline import Timeline

MONTH = "_month"
"""The column of month numbers by which an account's rows are ordered."""
AGE = "_age"
LOOKBACK_MONTHS = 12
"""No attribute reads further back."""
_CAP = 5.0  # a few ratios with tiny denominators would otherwise steer a logit


class Attribute(NamedTuple):
    """How one behavioural attribute is built."""

    inputs: tuple[str, ...]
    """Tape columns, `AGE`, or attributes listed before it."""
    build: Callable[..., np.ndarray]
    """It takes the timeline and then the inputs. A missing value is NaN, and true and false are 1 and 0."""


def is_above(left: np.ndarray, right: np.ndarray | float) -> np.ndarray:
    return _flag(left > right, left, right)


def _flag(holds: np.ndarray, *compared: np.ndarray | float) -> np.ndarray:
    """Missing where any of the values compared is."""
    return np.where(np.isnan(sum(compared)), np.nan, holds)


def _last(months: int) -> range:
    return range(1 - months, 1)


def _ratio(top: np.ndarray, bottom: np.ndarray, cap: float = _CAP) -> np.ndarray:
    return np.clip(top / np.where(bottom > 0, bottom, np.nan), -cap, cap)


def _growth(name: str, months: int, ago: int = 0) -> Attribute:
    def growth(timeline: Timeline, values: np.ndarray) -> np.ndarray:
        before = timeline.lag(values, months + ago)
        return _ratio(timeline.lag(values, ago) - before, before)

    return Attribute((name,), growth)


def _changes(name: str, *months: int) -> dict[str, Attribute]:
    def over(span: int) -> Attribute:
        return Attribute((name,), lambda timeline, values: values - timeline.lag(values, span))

    return {f"{name}_change_{span}": over(span) for span in months}


def _worst_arrears(months: int) -> Attribute:
    return Attribute(("days_past_due",), lambda timeline, days: timeline.highest(days, _last(months)))


def _share(top: str, bottom: str, cap: float = _CAP) -> Attribute:
    return Attribute((top, bottom), lambda _, part, whole: _ratio(part, whole, cap))


def _test(name: str, holds: Callable[[np.ndarray], np.ndarray]) -> Attribute:
    return Attribute((name,), lambda _, values: _flag(holds(values), values))


def _any(name: str) -> Attribute:
    return _test(name, lambda count: count > 0)


def _each(limit: str, count: str) -> Attribute:
    return _share(limit, count, cap=np.inf)


def _late_share(timeline: Timeline, days: np.ndarray) -> np.ndarray:
    return timeline.mean(_flag(days >= 30, days), _last(12))


def _over_limit(timeline: Timeline, balance: np.ndarray, limit: np.ndarray) -> np.ndarray:
    return timeline.highest(is_above(balance, limit), _last(3))


def _paid_minimum(timeline: Timeline, payment: np.ndarray, minimum: np.ndarray) -> np.ndarray:
    paid = _flag(np.abs(payment - minimum) < 0.01, payment, minimum)
    return timeline.highest(np.where(minimum <= 0, 0, paid), _last(3))


CATALOGUE: dict[str, Attribute] = {
    "months_on_book": Attribute((AGE,), lambda _, age: age),
    **_changes("days_past_due", 1, 3),
    "worst_days_past_due_3": _worst_arrears(3),
    "worst_days_past_due_12": _worst_arrears(12),
    "late_share_12": Attribute(("days_past_due",), _late_share),
    "balance_growth_3": _growth("balance", 3),
    "balance_to_amount": _share("balance", "amount"),
    "utilization": _share("balance", "credit_limit"),
    **_changes("utilization", 1, 3, 6),
    "monthly_utilization": _share("average_balance", "credit_limit"),
    **_changes("monthly_utilization", 1, 3, 6),
    "over_limit_3": Attribute(("balance", "credit_limit"), _over_limit),
    "line_decrease": Attribute(("credit_limit",), lambda timeline, limit: is_above(timeline.lag(limit, 1), limit)),
    "line_increase": Attribute(("credit_limit",), lambda timeline, limit: is_above(limit, timeline.lag(limit, 1))),
    "limit_growth": _growth("credit_limit", 1),
    "limit_growth_lag_1": _growth("credit_limit", 1, ago=1),
    "payment_to_minimum": _share("payment", "minimum_payment", cap=20),
    "paid_minimum_3": Attribute(("payment", "minimum_payment"), _paid_minimum),
    "purchases_to_limit": _share("purchases", "credit_limit"),
    "cash_advances_to_limit": _share("cash_advances", "credit_limit"),
    "balance_transfers_to_limit": _share("balance_transfers", "credit_limit"),
    "frozen_lag_1": Attribute(("frozen",), lambda timeline, frozen: timeline.lag(frozen, 1)),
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
        lambda _, balance, mortgage, limit: _ratio(balance - mortgage, limit),
    ),
    "bureau_revolving_share": _share("bureau_revolving_balance", "bureau_balance"),
    "bureau_limit_per_card": _each("bureau_card_limit", "bureau_cards"),
    "bureau_limit_per_retail_account": _each("bureau_retail_limit", "bureau_retail_accounts"),
    "bureau_card_utilization": _share("bureau_card_balance", "bureau_card_limit"),
    "bureau_cards_unused": _test("bureau_card_utilization", lambda used: used <= 0),
    "bureau_cards_at_limit": _test("bureau_card_utilization", lambda used: used == 1),
    "bureau_cards_over_limit": _test("bureau_card_utilization", lambda used: used > 1),
}


def buildable(numbers: Collection[str], taken: Collection[str]) -> list[str]:
    """The attributes that follow from these numeric columns. A name that the tape has `taken` stays the tape's."""
    built: list[str] = []
    for name, attribute in CATALOGUE.items():
        if name not in taken and set(attribute.inputs) <= {AGE, *numbers, *built}:
            built.append(name)
    return built


def sources(names: Iterable[str], numbers: Collection[str]) -> set[str]:
    """The tape columns behind these attributes."""
    found: set[str] = set()
    for name in set(names) - {AGE}:
        found |= {name} if name in numbers else sources(CATALOGUE[name].inputs, numbers)
    return found


def build(name: str, tape: Mapping[str, np.ndarray], timeline: Timeline) -> np.ndarray:
    """An attribute's values. `tape` holds `AGE` and the `sources`, in the order of the timeline."""
    if name in tape:
        return tape[name]
    attribute = CATALOGUE[name]
    return attribute.build(timeline, *(build(source, tape, timeline) for source in attribute.inputs))
