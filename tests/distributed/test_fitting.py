from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pyspark.sql import functions as F
from sklearn.metrics import log_loss

from lossfx_spark.config.learners import Learners
from lossfx_spark.distributed.batches import Narrow
from lossfx_spark.distributed.fitting import fit_models
from lossfx_spark.distributed.packing import packed
from lossfx_spark.distributed.profiling import profile
from lossfx_spark.errors import LossfxError
from lossfx_spark.estimators.learners.encoding import Encoding
from lossfx_spark.estimators.learners.learner import InsufficientDataError, Learner
from lossfx_spark.estimators.learners.profiles import Profile
from lossfx_spark.estimators.learners.targets import Loans, Rows
from lossfx_spark.spark.session import barrier_slots
from tests.distributed.frames import stored
from tests.estimators.books import FEATURES, assert_same_coefficients, book, curves, plain_design, scored_rows

ROOMY, CRAMPED = (SimpleNamespace(seed=0, memory_budget_bytes=budget) for budget in (2**30, 1))
HAZARD = Loans(curves(), segment="segment")
QUICK = Learners(xgboost={"trees": 25}, forest={"trees": 5})


def fit(frame, learner, target, limits):
    return fit_models(frame, {"it": learner}, target, limits)["it"]


@pytest.fixture(scope="module")
def loans_and_panel():
    return book(8000, interaction=0.5)


@pytest.fixture(scope="module")
def loans(spark, loans_and_panel, tmp_path_factory):
    return stored(spark, loans_and_panel[0], tmp_path_factory.mktemp("loans"))


@pytest.fixture(scope="module")
def rows():
    rows = scored_rows(9000, interaction=0.5).rename(columns={"ltv": "ltv.at `start`"})
    return rows.assign(w=1.0 + rows.index % 3, early=rows.index < 6000, none=False)


@pytest.fixture(scope="module")
def frame(spark, rows, tmp_path_factory):
    return stored(spark, rows, tmp_path_factory.mktemp("rows"))


@pytest.mark.parametrize(("limits", "partitions"), [(ROOMY, 2), (CRAMPED, 1), (CRAMPED, 5)])
def test_the_hazard_logit_is_the_glm_on_the_full_panel(loans, loans_and_panel, limits, partitions):
    _, panel = loans_and_panel
    glm = sm.GLM(panel["defaulted"] * 1.0, plain_design(panel), sm.families.Binomial(), offset=panel["offset"])
    expected = glm.fit(tol=1e-13)
    model = fit(loans.repartition(partitions), Learner("logit", FEATURES), HAZARD, limits)
    assert_same_coefficients(model, expected.params, expected.bse)
    assert (model.rows, model.events) == (8000, panel["defaulted"].sum())
    assert model.converged and not model.warnings and model.statistics["passes"] <= 4


@pytest.mark.both_engines
def test_a_distributed_logit_with_everything_agrees_with_the_small_path(frame, rows):
    learner = Learner("logit", ["score", "ltv.at `start`", "channel"], ridge=3, bins=5, where="early")
    target = Rows("bad", "w", "truth")
    expected = learner.fit(rows, target).coefficients().set_index("term")
    assert_same_coefficients(fit(frame, learner, target, CRAMPED), expected["estimate"], expected["std_error"])


@pytest.mark.both_engines
def test_spark_and_pandas_choose_the_same_encoding(spark, tmp_path):
    random, count = np.random.default_rng(0), 3000
    rows = pd.DataFrame(
        {
            "income": np.where(random.random(count) < 0.1, np.nan, random.lognormal(10, 1, count)),
            "change": random.choice([-np.inf, -2.5, -1, -0.0, 0, 1, 10, 1000, np.inf], count),
            "since": pd.Timestamp("1990-01-01") + pd.to_timedelta(random.integers(0, 9000, count), "D"),
            "flag": random.random(count) < 0.3,
            "dealer": pd.Series(random.zipf(1.3, count)).astype(str).mask(random.random(count) < 0.05),
            "constant": 0.1,
            "liens": (np.arange(count) < 3) * 2,
            "empty": np.nan,
        }
    )
    narrow = Narrow.of(stored(spark, rows, tmp_path).repartition(3), rows)
    expected = {name: Profile.of(rows[name], quantiles=True) for name in rows}
    with packed(narrow) as kept:
        for found in (profile(each, list(rows), quantiles=True) for each in (narrow, kept)):
            for bins in (0, 8):
                assert Encoding.fit(found, bins) == Encoding.fit(expected, bins)


def test_boosting_across_executors_grows_the_same_trees(spark, loans, loans_and_panel):
    if barrier_slots(spark) < 2:
        pytest.skip("this session runs no barrier stages")
    small, spread = (fit(loans, Learner("xgboost", FEATURES, QUICK), HAZARD, limits) for limits in (ROOMY, CRAMPED))
    assert spread.statistics["workers"] >= 2 and not spread.warnings
    np.testing.assert_allclose(spread.margin(loans_and_panel[0]), small.margin(loans_and_panel[0]), atol=1e-3)


def test_without_a_barrier_boosting_says_that_it_sampled(loans, loans_and_panel, monkeypatch):
    monkeypatch.setattr("lossfx_spark.distributed.over_budget.barrier_slots", lambda spark: 0)
    model, (_, panel) = fit(loans, Learner("xgboost", FEATURES, QUICK), HAZARD, CRAMPED), loans_and_panel
    (warning,) = model.warnings
    assert "weighted sample" in warning and "barrier stages" in warning
    assert model.predict(panel, panel["offset"]).sum() == pytest.approx(panel["defaulted"].sum(), rel=1e-3)


def test_a_sampled_forest_ignores_the_partitioning(frame, rows):
    learner = Learner("forest", ["score", "channel"], QUICK)
    one, many = (fit(frame.repartition(partitions), learner, Rows("bad"), CRAMPED) for partitions in (1, 3))
    np.testing.assert_allclose(one.predict(rows), many.predict(rows))
    assert log_loss(rows["bad"], one.predict(rows)) < log_loss(rows["bad"], np.full(len(rows), rows["bad"].mean()))


@pytest.mark.parametrize("limits", [ROOMY, CRAMPED])
def test_a_thin_fit_is_reported_and_does_not_stop_the_rest(frame, limits):
    learners, thin = {where: Learner("logit", ["score"], where=where) for where in ("none", "early")}, {}
    models = fit_models(frame, learners, Rows("bad"), limits, thin.__setitem__)
    assert list(models) == ["early"] and models["early"].rows == 6000
    assert "0 events" in thin["none"]
    with pytest.raises(InsufficientDataError):
        fit_models(frame, learners, Rows("bad"), limits)


def test_a_bad_value_that_only_a_task_sees_is_a_plain_error(frame):
    offsets = frame.withColumn("o", F.when(F.col("account_id") != "17", 0.0))
    with pytest.raises(LossfxError, match="Every row needs an offset"):
        Narrow.of(offsets, ["bad", "o"]).total(lambda batch: Rows("bad", offset="o").outcomes(batch).totals(0.0))
