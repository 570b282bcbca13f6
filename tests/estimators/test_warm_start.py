"""A linear model that starts from an earlier one ends where a fresh fit does."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

from lossfx_spark.estimators import Learner, Rows


def loans(seed, count=20_000):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"score": random.normal(680, 60, count), "kind": random.choice(list("abc"), count)})
    log_odds = -2.5 - (frame["score"] - 680) / 80 + 0.5 * (frame["kind"] == "b")
    return frame.assign(bad=random.random(count) < expit(log_odds), other=random.random(count))


@pytest.mark.parametrize("seed", range(3))
def test_the_estimates_are_those_of_statsmodels_whatever_the_start(seed):
    rows, learner = loans(seed), Learner("logit", ["score", "kind"])
    design = pd.get_dummies(rows[["score", "kind"]], dtype=float)
    expected = sm.Logit(rows["bad"].astype(float), design).fit(disp=0).predict(design)
    starts = [
        learner.fit(rows[:19_000], Rows("bad")),
        learner.fit(rows[rows["kind"] != "c"].assign(bad=lambda frame: ~frame["bad"]), Rows("bad")),
        replace(learner, features=["other"]).fit(rows, Rows("bad")),
        Learner("xgboost", ["score", "kind"], {"xgboost": {"trees": 2}}).fit(rows, Rows("bad")),
    ]
    for start in starts:
        model = replace(learner, start=start).fit(rows, Rows("bad"))
        np.testing.assert_allclose(model.predict(rows), expected, rtol=1e-7)


def test_a_start_at_the_solution_needs_one_pass():
    rows, learner = loans(0, 300_000), Learner("logit", ["score", "kind"])
    fresh = learner.fit(rows, Rows("bad"))
    assert replace(learner, start=fresh).fit(rows, Rows("bad")).statistics["passes"] == 1 < fresh.statistics["passes"]
