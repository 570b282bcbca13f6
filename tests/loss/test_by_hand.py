"""The projection and its features, against cases worked by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

from lossfx_spark.estimators.ecl.covariates import (
    BURNOUT,
    CURRENT_LTV,
    INCENTIVE,
    LTV_BY_SIZE,
    PRICE_GROWTH,
    AccountMonths,
    log_size,
)
from lossfx_spark.estimators.ecl.ead import EadModel
from lossfx_spark.estimators.ecl.hazard import Hazard
from lossfx_spark.estimators.ecl.lgd.model import LgdModel
from lossfx_spark.estimators.ecl.model import EclModel, PoolModel
from lossfx_spark.estimators.ecl.paths import ScenarioPath, SeriesPath
from lossfx_spark.estimators.ecl.pd_model import EventModel, PdModel, competing_risks
from lossfx_spark.features.macro_paths import Macro
from lossfx_spark.features.price_index import log_price_path
from tests.loss.books import TODAY, observations


def test_default_and_payoff_compete_for_the_same_accounts():
    exits = competing_risks(np.full((1, 3), 0.1), np.full((1, 3), 0.2), np.array([3]))
    assert exits.opening[0].tolist() == pytest.approx([1, 0.7, 0.49])
    assert exits.defaults[0].tolist() == pytest.approx([0.1, 0.07, 0.049])
    assert exits.payoffs[0].tolist() == pytest.approx([0.2, 0.14, 0.441])  # the rest repay at maturity


def test_the_features_of_a_mortgage_after_prices_fall_by_a_fifth():
    """An 80% loan of 160,000 now owes 150,000, on a house that is worth 160,000."""
    loan = {"amount": 160_000.0, "original_ltv": 80.0, "apr": 6.0, "vintage": 100, "score": np.log(2)}
    months = AccountMonths(pd.DataFrame([loan]), np.array([0]), np.array([112]), np.array([150_000.0]))
    prices = SeriesPath(100, np.log([1.0] * 7 + [0.8] * 6))
    found = months.moving(ScenarioPath(log_prices=prices, market_rate=SeriesPath(0, np.array([4.5]))), 0)
    assert found[CURRENT_LTV] == pytest.approx(93.75)
    assert found[INCENTIVE] == pytest.approx(1.5)
    assert found[PRICE_GROWTH] == pytest.approx(-22.314, abs=0.001)
    assert found[BURNOUT] == pytest.approx(np.log(1 + 2 * (6 + 6 / 0.8**3) / 60))


@pytest.mark.parametrize(("amount", "expected"), [(200_000.0, 40 * np.log(2)), (100_000.0, 0), (np.nan, 0)])
def test_a_loan_of_twice_the_usual_size_counts_its_ltv_again(amount, expected):
    accounts = pd.DataFrame([{"amount": amount, "collateral_value": 125_000.0, "vintage": 100}])
    accounts["log_size"] = log_size(accounts, 100_000.0)
    months = AccountMonths(accounts, np.array([0]), np.array([112]), np.array([150_000.0]))  # an LTV of 120
    assert months.moving(ScenarioPath(), 0)[LTV_BY_SIZE] == pytest.approx(expected)


def test_a_vehicle_loses_its_depreciation_each_year():
    loan = {"amount": 10_000.0, "collateral_value": 10_000.0, "vintage": 100}
    months = AccountMonths(pd.DataFrame([loan]), np.array([0]), np.array([124]), np.array([6_400.0]))
    assert months.moving(ScenarioPath(), 20)[CURRENT_LTV] == pytest.approx(100)


def test_a_national_scenario_moves_each_place_from_its_own_price():
    past, ahead = TODAY + np.arange(-1, 1), TODAY + np.arange(1, 3)
    rows = [
        observations("house_prices", [100.0, 100.0], months=past),
        observations("house_prices", [200.0, 220.0], "CA", past),
        observations("house_prices", [90.0, 80.0], months=ahead, scenario="bust"),
    ]
    prices = log_price_path(Macro(pd.concat(rows, ignore_index=True)), "house_prices", TODAY, "bust")
    places = prices.rows_of(pd.DataFrame({"state": ["CA", "OH"], "zip": None}))
    growth = np.exp(prices.at(places, ahead[-1]) - prices.at(places, past[0]))
    assert growth.tolist() == pytest.approx([1.1 * 0.8, 0.8])


def constant(rate):
    return EventModel(Hazard(np.zeros(1), np.full((1, 1), logit(rate))))


@pytest.mark.parametrize(
    ("standard", "days_late", "months", "discount"),
    [("cecl", 0, 24, 1.0), ("ifrs9", 0, 12, 1 / 1.01), ("ifrs9", 30, 24, 1 / 1.01)],
)
def test_the_allowance_on_a_steady_balance_is_a_geometric_series(standard, days_late, months, discount):
    """1,000 is owed at 12%. Each month 1% default and lose 40%, and 2% close."""
    pool = PoolModel(EadModel(open_ended_months=24), PdModel(constant(0.01), constant(0.02)))
    lgd = replace(LgdModel.constant(0.4), recovery_months=0)
    model = EclModel(pool, lgd, {"flat": ScenarioPath()}, {"flat": 1.0}, standard=standard)
    account = {"bank": "a", "account_id": "1", "pool": "all", "state": None, "zip": None, "term": 0, "apr": 12.0}
    account |= {"vintage": pd.Timestamp("2018-01"), "month": pd.Timestamp("2019-12"), "credit_status": "performing"}
    found = model.headline_rows(pd.DataFrame([account | {"balance": 1000.0, "days_past_due": days_late}]))
    ratio = 0.97 * discount
    assert found.allowance.item() == pytest.approx(4 * discount * (1 - ratio**months) / (1 - ratio))
    assert found.lifetime_pd.item() == pytest.approx((1 - 0.97**24) / 3)
