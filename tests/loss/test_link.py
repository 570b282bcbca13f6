"""The macro link and reversion, on books whose drivers are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

from lossfx_spark.config.loss import LONG_RUN, Loss
from lossfx_spark.estimators.ecl import link
from lossfx_spark.estimators.ecl.covariates import AccountMonths
from lossfx_spark.estimators.ecl.hazard import Hazard
from lossfx_spark.estimators.ecl.paths import ScenarioPath, SeriesPath
from lossfx_spark.estimators.ecl.pd_fit import PdSpecification
from lossfx_spark.estimators.learners.curves import Curves
from lossfx_spark.estimators.learners.learner import Learner
from lossfx_spark.features.macro_paths import Macro
from lossfx_spark.features.scenario_paths import Economy
from tests.loss.books import MONTHS, TODAY, LoanBook, observations

NOISE = [f"noise_{letter}" for letter in "abcd"]
BOOK = LoanBook(loans=2000, slope=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("slope", "settings"), [(0.0, {}), (0.15, {"drivers": NOISE})], ids=["the usual drivers", "a cycle and noise"]
)
def test_at_most_2_of_20_books_with_no_true_driver_link_one(slope, settings):
    assert sum(bool(LoanBook(seed, slope=slope).fit(**settings)[0].link) for seed in range(20)) <= 2


@pytest.mark.slow
def test_a_true_driver_is_found_and_so_is_its_effect():
    links = [{term.feature: term for term in LoanBook(seed, slope=0.2).fit()[0].link} for seed in range(20)]
    found = [each["unemployment"] for each in links if "unemployment" in each]
    assert len(found) >= 16
    assert np.mean([term.slope for term in found]) == pytest.approx(0.2, abs=0.04)
    # Eight states say little, so the prior shrinks their slope.
    assert 0.1 < np.mean([term.regional_slope for term in found]) < 0.2


def test_the_bayes_factor_is_the_ratio_of_two_normal_densities():
    random = np.random.default_rng(0)
    driver = random.standard_normal((30, 2))
    effects = 0.3 * driver[:, 0] + random.standard_normal(30)
    candidate = link.CandidateDriver("x", (0, 3), scale=1.0, slope_sd=0.5)  # of either sign, so its odds are a third
    weighing = link.weigh([candidate], [link.LinkLikelihood(driver.T @ effects, driver.T @ driver)])
    with_lag = [multivariate_normal(cov=np.eye(30) + 0.25 * np.outer(x, x)).pdf(effects) for x in driver.T]
    without = multivariate_normal(cov=np.eye(30)).pdf(effects)
    assert np.exp(weighing.log_bayes_factor) == pytest.approx(np.mean(with_lag) / without / 3)


def test_the_user_can_fix_a_slope_and_a_lag_or_insist_on_a_driver():
    fixed = {"feature": "unemployment", "lags": 6, "slope": 0.07}
    hazard, _ = BOOK.fit(drivers=[fixed, {"feature": "noise_a", "always": True}])
    given, insisted = hazard.link
    assert (given.feature, given.lags, insisted.feature) == ("unemployment", (6,), "noise_a")
    assert (given.slope, given.regional_slope) == pytest.approx((0.07, 0.07), abs=1e-6)
    assert insisted.std_error > 0.01


@pytest.mark.lengthy
def test_reversion_changes_the_future_and_not_the_fitted_past():
    drivers = [{"feature": "unemployment", "always": True}]
    months = np.arange(TODAY - 90, TODAY + 7)
    usual, *others = (
        hazard.environment(path).national(months)
        for policy in ({}, {"reversion": 0.5}, {"reversion_months": 0}, {"reversion": 0.98, "supportable_months": 12})
        for hazard, path in [BOOK.fit(drivers=drivers, **policy)]
    )
    for each in others:
        assert each[months <= TODAY] == pytest.approx(usual[months <= TODAY], abs=1e-12)
        assert np.abs(each - usual).max() > 0.001


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ({"reversion": 0.5}, [9, 9, 7, 6, 5.5, 5.25]),
        ({"reversion": 0}, [9, 9, 5, 5, 5, 5]),
        ({"reversion_months": 0}, [9, 9, 5, 5, 5, 5]),
        ({"reversion_months": 4}, [9, 9, 8, 7, 6, 5]),
        ({"reversion_months": 2, "supportable_months": 1}, [9, 7, 5, 5, 5, 5]),
    ],
)
def test_a_driver_follows_its_scenario_and_then_reverts(policy, expected):
    ahead = TODAY + np.arange(1, 7)
    rows = [observations("unemployment", 5.0), observations("unemployment", 9.0, months=ahead[:2], scenario="bad")]
    path = Economy(Macro(pd.concat(rows)), TODAY, Loss(**policy)).path("bad", ["unemployment"])
    assert path.features["unemployment"].national(ahead).tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ({}, [0.32, 0.256, 0.2048]),
        ({"reversion": 0.5}, [0.2, 0.1, 0.05]),
        ({"reversion": 0}, [0, 0, 0]),
        ({"supportable_months": 1, "reversion_months": 2}, [0.32, 0.16, 0]),
    ],
)
def test_the_residual_fades_at_its_own_pace_unless_there_is_a_policy(policy, expected):
    hazard = replace(Hazard.never(), last_month=TODAY, residual=0.4, persistence=0.8)
    path = Economy(Macro(), TODAY, Loss(**policy)).path(LONG_RUN, [])
    assert hazard.environment(path).national(TODAY + np.arange(1, 4)).tolist() == pytest.approx(expected)


def test_the_future_odds_are_their_mean_over_drawn_shocks_and_slopes():
    """The past is as fitted, so a draw with a steeper slope starts from a residual that makes up for it."""
    driver = SeriesPath(TODAY, np.array([6.0, 8, 9, 9]))
    term = link.LinkTerm("x", (0,), (1.0,), centre=5.0, slope=0.2)
    hazard = replace(Hazard.never(), last_month=TODAY, residual=0.4, persistence=0.8, link=(term,))
    hazard = replace(hazard, residual_sd=0.5, slope_covariance=np.array([[0.1**2]]))
    found = hazard.environment(ScenarioPath({"x": driver}, supportable_months=12)).national(TODAY + np.arange(1, 4))
    random = np.random.default_rng(0)
    slope = random.normal(0.2, 0.1, 400_000)
    residual, drawn = 0.4 - (slope - 0.2) * (6 - 5), []
    for value in driver.nation[1:]:
        residual = 0.8 * residual + random.normal(0, 0.5 * 0.6, len(slope))
        drawn.append(np.exp(slope * (value - 5) + residual).mean())
    assert np.exp(found).tolist() == pytest.approx(drawn, rel=0.005)


def test_an_average_accounts_hazard_is_level_past_the_oldest_age_seen():
    young = BOOK.history.only(BOOK.history.state["vintage"].to_numpy() >= TODAY - 30)
    hazard, path = BOOK.fit(young, specification=PdSpecification(score=Learner("logit", ["risk"])), drivers=[])
    ages = np.array([20, 30, 36, 46])
    months = AccountMonths(young.state[:1].assign(score=0.0, vintage=TODAY), 0 * ages, TODAY + ages, 0.0 * ages)
    burnout = hazard.respond(months.moving(path, None))
    assert np.ptp(burnout[1:]) > 0.005
    assert np.ptp((hazard.own(months, path) + burnout)[1:]) < 0.1 * np.ptp(burnout[1:])


def test_given_curves_replace_the_books_own():
    lifecycle, environment = -6 + 0.03 * np.arange(60), 0.5 * np.sin(np.arange(97) / 8)
    given = Curves(lifecycle[None], environment[None], MONTHS[-97], ())
    hazard, _ = BOOK.fit(specification=PdSpecification(given=given, score=Learner("logit", ["risk"])), drivers=[])
    assert set(hazard.responses) == {"score"}
    assert np.ptp(hazard.lifecycle[0, 4:46]) == 0
    assert np.ptp(hazard.past - environment) < 0.1
