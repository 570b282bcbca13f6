"""The backtests in docs/accuracy.md, on the example configs as they stand."""

import pandas as pd
import pytest
import yaml

import lossfx_spark
from lossfx_spark.config.load import build_config
from tests.machine import ROOT

pytestmark = pytest.mark.slow

CHALLENGERS = ["vintage", "warm", "roll_rates"]
LOST = {"2010-12": 12_842_731, "2011-12": 33_484_087, "2012-12": 18_645_930}
"""Lending Club's funded amount less principal received, on the loans open in each month that were charged off."""


def run(name, folder, spark, as_of=None, **loss):
    path = ROOT / "conf" / "examples" / f"{name}.yaml"
    settings = yaml.safe_load(path.read_text()) | {"warehouse": str(folder), "report": None, "as_of": as_of}
    settings["loss"] |= loss
    return lossfx_spark.run(build_config(settings, path.parent), spark, only=["loss"])


def errors(backtest, measure="gross_loss"):
    """By origin and model: the distance of forecast over actual from 1."""
    totals = backtest.groupby(["origin", "model"])[[measure, f"actual_{measure}"]].sum()
    return (totals[measure] / totals[f"actual_{measure}"] - 1).abs().unstack()


@pytest.fixture(scope="module")
def lending_club(data, tmp_path_factory, spark):
    return run("lending_club", tmp_path_factory.mktemp("lending_club"), spark)["loss_backtest"]


@pytest.fixture(scope="module")
def mortgages(data, tmp_path_factory, spark):
    return run("mortgage_panel", tmp_path_factory.mktemp("mortgages"), spark)["loss_backtest"]


def test_lending_clubs_actual_losses_are_those_in_its_file(lending_club):
    lost = lending_club.query("model == 'long_run'").groupby("origin").actual_gross_loss.sum().round()
    assert {month: lost[pd.Timestamp(month)] for month in LOST} == LOST


def test_lending_club_is_within_8_percent_given_the_economy_and_12_without(lending_club):
    gross = errors(lending_club)
    assert gross[["actual", "long_run"]].count().tolist() == [9, 9]
    assert gross.actual.mean() <= 0.08
    assert gross.long_run.mean() <= 0.12
    assert gross[["actual", "long_run"]].max(axis=None) < 0.2


@pytest.mark.parametrize("measure", ["gross_loss", "net_loss"])
def test_on_lending_club_it_beats_each_challenger_without_foresight(lending_club, measure):
    found = errors(lending_club, measure)
    assert found[CHALLENGERS].notna().all(axis=None)
    assert found.long_run.mean() < found[CHALLENGERS].mean().min()


def test_the_backtest_is_the_run_that_as_of_makes(lending_club, tmp_path, spark):
    losses = run("lending_club", tmp_path, spark, "2011-06", scenarios=["actual", "long_run"], backtest=[])["losses"]
    measures = ["defaults", "gross_loss", "net_loss"]
    for name in ("actual", "long_run"):
        backtest = (
            lending_club[(lending_club.origin == "2011-06-01") & (lending_club.model == name)]
            .groupby("month")[measures]
            .sum()
        )
        then = losses[losses.scenario == name].groupby("month")[measures].sum()
        assert len(then) > 60
        pd.testing.assert_frame_equal(backtest.loc[then.index], then, rtol=1e-4)


def test_the_mortgage_panel_is_within_15_percent_given_the_economy(mortgages):
    gross = errors(mortgages)
    assert gross.actual.count() == 7
    assert gross.actual.mean() <= 0.15


@pytest.mark.parametrize("measure", ["gross_loss", "net_loss"])
def test_on_the_mortgage_panel_it_beats_each_challenger_without_foresight(mortgages, measure):
    found = errors(mortgages, measure)
    assert found[CHALLENGERS].notna().all(axis=None)
    assert found.long_run.mean() < found[CHALLENGERS].mean().min()


def test_allys_backtest_counts_the_defaults_that_its_file_marks(data, tmp_path, spark):
    """No method forecasts this pool well, so accuracy is published and not tested."""
    backtest = run("ally", tmp_path, spark)["loss_backtest"]
    loans = pd.read_csv(data / "auto_loans" / "ally_2017_wide.csv.gz", usecols=["D", "X"])
    known_in = pd.Period("2017-04") + (loans.X[loans.D == 1].to_numpy() + 2)
    counted = backtest.groupby(["origin", "model"]).actual_defaults.sum().unstack()
    assert len(counted) == 5
    for origin, row in counted.iterrows():
        assert set(row[["long_run", "actual", *CHALLENGERS]]) == {(known_in > origin.to_period("M")).sum()}
