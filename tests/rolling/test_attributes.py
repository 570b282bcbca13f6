import re

import numpy as np
import pandas as pd

from benchmarks import rolling as peer
from lossfx_spark.estimators.timeline import Timeline
from lossfx_spark.months import month_dates
from lossfx_spark.stages.rolling import attributes
from lossfx_spark.stages.rolling.attributes import AGE, CATALOGUE, MONTH
from tests.machine import ROOT

TAPE = pd.DataFrame(
    [
        # Month 3 was never reported.
        ("a", 0, 100, 1000, 0, 25, 25),
        ("a", 1, 200, 1000, 30, 0, 25),
        ("a", 2, 900, 800, 0, 5000, 25),
        ("a", 4, 400, 0, 0, None, 25),
        ("a", 5, 500, 1000, 60, 0, 0),
        ("b", 5, 100, 1000, 0, 50, 25),
    ],
    columns=["account_id", MONTH, "balance", "credit_limit", "days_past_due", "payment", "minimum_payment"],
)
_ = np.nan
BY_HAND = {
    "utilization": [0.1, 0.2, 1.125, _, 0.5, 0.1],
    "utilization_change_1": [_, 0.1, 0.925, _, _, _],
    "utilization_change_3": [_, _, _, _, -0.625, _],
    "days_past_due_change_3": [_, _, _, -30, 60, _],
    "worst_days_past_due_3": [0, 30, 30, 0, 60, 0],
    "late_share_12": [0, 1 / 2, 1 / 3, 1 / 4, 2 / 5, 0],
    "over_limit_3": [0, 0, 1, 1, 1, 0],
    "line_decrease": [_, 0, 1, _, 0, _],
    "limit_growth": [_, 0, -0.2, _, _, _],
    "limit_growth_lag_1": [_, _, 0, _, _, _],
    "payment_to_minimum": [1, 0, 20, _, _, 2],
    "paid_minimum_3": [1, 1, 1, 0, 0, 0],
    "balance_growth_3": [_, _, _, 1, -4 / 9, _],
}


def test_attributes_match_a_history_worked_by_hand():
    order, timeline = Timeline.sorting(pd.factorize(TAPE["account_id"])[0], TAPE[MONTH].to_numpy())
    tape = {name: TAPE[name].to_numpy(float)[order] for name in TAPE.columns[2:]}
    found = pd.DataFrame({name: attributes.build(name, tape, timeline) for name in BY_HAND})
    pd.testing.assert_frame_equal(found, pd.DataFrame(BY_HAND, dtype=float))


def test_they_agree_with_window_functions_on_a_tape_with_gaps_and_blanks(spark):
    random = np.random.default_rng(0)
    account, month = np.divmod(np.sort(random.choice(40 * 30, 900, replace=False)), 30)
    tape = {
        name: np.where(random.random(900) < 0.1, np.nan, random.integers(-1, 5, 900) * 30.0) for name in peer.ON_TAPE
    }
    rows = pd.DataFrame(tape).assign(bank="x", account_id=account, age=month, month=month_dates(600 + month))
    expected = peer.with_attributes(spark.createDataFrame(rows)).toPandas().sort_values(["account_id", "month"])
    timeline = Timeline.sorting(account, month)[1]
    for name in peer.DERIVED:
        np.testing.assert_array_equal(attributes.build(name, tape | {AGE: month}, timeline), expected[name], name)


def test_a_test_of_a_missing_value_is_missing():
    timeline = Timeline.sorting(np.arange(4), np.zeros(4, int))[1]
    tape = {"bureau_card_balance": np.array([0, 50, 80, _]), "bureau_card_limit": np.full(4, 50.0)}
    tape |= {"payment": np.array([_, _, 25, 25]), "minimum_payment": np.array([0, 25, _, 25]), AGE: np.arange(4.0)}
    expected = {
        "bureau_cards_unused": [1, 0, 0, _],
        "bureau_cards_at_limit": [0, 1, 0, _],
        "bureau_cards_over_limit": [0, 0, 1, _],
        "paid_minimum_3": [0, _, _, 1],
        "months_on_book": [0, 1, 2, 3],
    }
    for name, values in expected.items():
        np.testing.assert_array_equal(attributes.build(name, tape, timeline), values, name)


def test_only_attributes_whose_inputs_exist_are_built():
    assert attributes.buildable(["balance"], ["balance"]) == ["months_on_book", "balance_growth_3"]


def test_a_tapes_own_column_is_kept_and_built_upon():
    names = attributes.buildable(["utilization"], ["utilization"])
    assert "utilization" not in names
    assert attributes.sources(["utilization_change_3"], ["utilization"]) == {"utilization"}


def test_the_method_page_names_every_attribute_and_maps_the_papers_87():
    page = (ROOT / "docs" / "methods" / "rolling-attributes.md").read_text()
    assert [name for name in CATALOGUE if f"`{name}`" not in page] == []
    assert sum(map(int, re.findall(r"^\| .+ \| (\d+) \| `", page, re.MULTILINE))) == 87
