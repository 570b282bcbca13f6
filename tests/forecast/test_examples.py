"""The figures that the methods' pages quote, from public data."""

import pandas as pd
import pytest

import lossfx_spark
from lossfx_spark.estimators.series.arima import ArimaFit, fit_candidate
from lossfx_spark.estimators.series.backtest import backtest_scores
from tests.machine import ROOT


def run_example(name, folder, **changes):
    config = lossfx_spark.load_config(ROOT / "conf" / "examples" / f"{name}.yaml")
    section = getattr(config, name).model_copy(update=changes)
    return lossfx_spark.run(config.model_copy(update={"warehouse": str(folder), name: section}))


@pytest.fixture(scope="module")
def combined(data, tmp_path_factory):
    return run_example("chargeoff", tmp_path_factory.mktemp("chargeoff"), models=["combined"])["forecasts"]


@pytest.mark.parametrize(("since", "most"), [("2011-01-01", 0.55), ("2005-01-01", 0.75)])
def test_combined_beats_no_change_with_honest_intervals(combined, since, most):
    scores = backtest_scores(combined[combined["period"].between(since, "2019-04-01")]).query("model == 'combined'")
    assert scores["forecasts"].eq(len(pd.period_range(since, "2019-04-01", freq="Q"))).all()
    assert scores["relative_rmse"].iloc[:4].mean() <= most
    assert 0.8 <= scores["coverage"].iloc[:4].mean() <= 0.97 and 0.8 <= scores["coverage"].mean() <= 0.97


def test_arima_gives_the_published_fit(data):
    values = pd.read_csv(data / "macro" / "FEDFUNDS.csv", index_col=0).loc[:"2024-02-01", "FEDFUNDS"].to_numpy()
    none = pd.DataFrame(index=range(len(values)))
    terms = ArimaFit.of(values, none, fit_candidate(values, none.to_numpy(), (1, 1, 1))).coefficients()
    assert len(values) == 836 and terms["estimate"].round(2).tolist()[:2] == [0.10, 0.34]


@pytest.mark.slow
def test_the_charge_off_study_runs_whole(data, tmp_path):
    results = run_example("chargeoff", tmp_path)
    assert results["chargeoff_selection"].groupby("model").size().to_dict() == {"all_lags": 95, "optimal_lags": 19}
    study = results["chargeoff_study"].set_index("model")
    assert study.loc["no_change", "final_rate_mse"] == pytest.approx(8.1e-3, abs=1e-4)


@pytest.mark.slow
def test_the_rate_backtest_beats_no_change_a_month_ahead(data, tmp_path):
    rows = run_example("rates", tmp_path)["forecasts"]
    first = backtest_scores(rows).query("horizon == 1").set_index("model")
    assert rows["period"].min() == pd.Timestamp("2017-01-01") and first.loc["combined", "relative_rmse"] < 0.9
