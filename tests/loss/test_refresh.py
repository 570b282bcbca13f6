"""Forecasts from past origins are stored, and a refresh that uses them gives what a rebuild does."""

import re

import pandas as pd
import pytest

import lossfx_spark
from lossfx_spark.config.load import build_config
from lossfx_spark.config.loss import Loss
from lossfx_spark.estimators.ecl.model import EclModel
from lossfx_spark.months import month_date, month_number
from lossfx_spark.simulate.auto import AutoBook
from lossfx_spark.stages.loss import origins
from tests.rolling.books import watch

KEY = ["origin", "model", "pool", "month"]


@pytest.mark.parametrize(("today", "latest"), [("2021-11", 2019), ("2021-12", 2020), ("2022-01", 2020)])
def test_the_default_origins_stay_put_for_a_year(today, latest):
    found = origins.origins(Loss(), month_number(pd.Timestamp(today)))
    assert [f"{month_date(each):%Y-%m}" for each in found] == [f"{latest - back}-12" for back in (2, 1, 0)]


class Lender:
    def __init__(self, folder, spark, seed, **settings):
        AutoBook(accounts=1500, banks=2, hazard=4, seed=seed).write(folder)
        self.folder, self.spark, self.settings = folder, spark, settings
        self.rows, self.accounts = (pd.read_parquet(folder / "tapes" / name) for name in ("months", "accounts"))
        self.rows["month"] = pd.to_datetime(self.rows["month"])
        sold = self.rows["account_id"].str.endswith("7") & (self.rows["month"] > "2021-03")
        self.rows = self.rows[~sold]
        self.accounts.to_parquet(folder / "accounts.parquet")
        (folder / "delivered").mkdir()

    def deliver(self, first, last):
        rows = self.rows[self.rows["month"].between(first, last)]
        rows.assign(month=rows["month"].dt.date).to_parquet(self.folder / "delivered" / f"{first}.parquet")

    def run(self, warehouse="warehouse"):
        """The backtest, and how many forecasts were made for it."""
        settings = {
            "warehouse": warehouse,
            "sources": [{"format": "account_months", "path": "delivered", "attributes": "accounts.parquet"}],
            "macro": [{"format": "wide", "path": "macro/national.csv"}],
            "loss": {"scenarios": ["long_run"], "backtest": ["2020-12"], "loss_rate": 0.5},
        }
        with pytest.MonkeyPatch.context() as patch:
            made = watch(patch, origins.Backtester, "_forecast")
            results = lossfx_spark.run(build_config(settings | self.settings, self.folder), self.spark, only=["loss"])
        self.results = results
        return results["loss_backtest"].set_index(KEY).sort_index(), len(made)


@pytest.mark.parametrize(
    ("seed", "budget"),
    [
        pytest.param(0, 5, marks=pytest.mark.lengthy),
        *(pytest.param(seed, budget, marks=pytest.mark.slow) for seed, budget in [(1, 1024), (2, 5), (3, 1024)]),
    ],
)
def test_only_the_actuals_grow(tmp_path, spark, seed, budget):
    lender = Lender(tmp_path, spark, seed, memory_budget_mb=budget)
    lender.deliver("2000-01", "2021-02")
    february, _ = lender.run()
    assert lender.results["warnings"]["message"].str.contains("sample").any() == (budget == 5)
    lender.deliver("2021-03", "2021-12")
    december, made = lender.run()
    assert made == 0
    forecast = ["defaults", "gross_loss", "net_loss"]
    pd.testing.assert_frame_equal(december.loc[february.index, forecast], february[forecast], rtol=1e-9)
    assert len(december) > len(february)
    pd.testing.assert_frame_equal(december, lender.run("rebuilt")[0], rtol=1e-9)


@pytest.mark.slow
def test_a_forecast_is_made_again_when_its_past_changes(tmp_path, spark):
    lender = Lender(tmp_path, spark, seed=0)
    lender.deliver("2000-01", "2020-11")
    lender.deliver("2020-12", "2020-12")
    lender.deliver("2021-01", "2021-06")

    def restate_a_month():
        lender.rows["balance"] *= 1.01
        lender.deliver("2020-12", "2020-12")

    def correct_the_rates():
        lender.accounts.assign(apr=lender.accounts["apr"] + 0.25).to_parquet(tmp_path / "accounts.parquet")

    def revise_the_economy():
        national = pd.read_csv(tmp_path / "macro" / "national.csv")
        national.loc[national["month"].str.startswith("2019"), "unemployment"] += 0.5
        national.to_csv(tmp_path / "macro" / "national.csv", index=False)

    lender.run()
    for change in (restate_a_month, correct_the_rates, revise_the_economy):
        change()
        refreshed, made = lender.run()
        assert made == 1, change.__name__
    pd.testing.assert_frame_equal(refreshed, lender.run("rebuilt")[0], rtol=1e-9)


@pytest.mark.slow
def test_a_booked_simple_method_reads_every_account_of_a_sampled_book(tmp_path, spark):
    loss = {"scenarios": ["long_run"], "backtest": ["2020-12"], "loss_rate": 0.5, "methods": ["roll_rates"]}
    lender, methods = Lender(tmp_path, spark, seed=0, loss=loss), []
    lender.deliver("2000-01", "2021-06")
    for budget in (5, 1024):
        lender.settings["memory_budget_mb"] = budget
        lender.run()
        methods.append(EclModel.from_json(lender.results["loss_basis"]["body"].item()).book.method.to_json())
    sampled, whole = (re.findall(r"-?\d+\.\d+(?:e-?\d+)?", str(method)) for method in methods)
    assert len(whole) > 10
    assert list(map(float, sampled)) == pytest.approx(list(map(float, whole)), rel=1e-9)


@pytest.mark.slow
def test_a_book_too_young_for_a_december_is_backtested_from_a_year_ago(tmp_path, spark):
    lender = Lender(tmp_path, spark, seed=0, loss={"scenarios": ["long_run"], "loss_rate": 0.5})
    lender.deliver("2020-01", "2021-11")
    assert set(lender.run()[0].index.get_level_values("origin")) == {pd.Timestamp("2020-11")}
