"""Both stages on other products: simulated cards, and public loans and mortgages."""

import pandas as pd
import pytest
import yaml

import lossfx_spark
from lossfx_spark.config.load import build_config
from lossfx_spark.report.sections import loss, recovery
from lossfx_spark.simulate import card
from lossfx_spark.simulate.auto import AutoBook
from tests.machine import ROOT

pytestmark = pytest.mark.slow


def run(path, tmp_path, spark, **sections):
    settings = yaml.safe_load(path.read_text()) | {"warehouse": str(tmp_path / "warehouse"), "report": None}
    if "vintage" in settings:
        settings["vintage"]["models"] = ["logit_apc"]
    results = lossfx_spark.run(build_config(settings | sections, path.parent), spark, only=["recovery", "loss"])
    assert loss.build(results)[0].findings
    assert recovery.build(results)[0].findings
    return results


def example(name):
    return ROOT / "conf" / "examples" / f"{name}.yaml"


def ratios(results, model):
    totals = results["loss_backtest"].query("model == @model").groupby("origin").sum(numeric_only=True)
    return totals.gross_loss / totals.actual_gross_loss


def test_cards_draw_on_their_limits(tmp_path, spark):
    card.write_book(tmp_path, accounts=6000, banks=2, seed=0)
    results = run(tmp_path / "config.yaml", tmp_path, spark, recovery={}, loss={"backtest": None})
    totals, basis = results["loss_totals"].iloc[0], results["loss_basis"].iloc[0]
    assert 0 < basis.drawn_share <= 1
    assert totals.gross_loss / totals.defaults > totals.balance / totals.accounts
    assert results["losses"].query("month > @totals.month").month.nunique() == 36
    assert ratios(results, "long_run").iloc[-1] == pytest.approx(1, abs=0.3)


def test_fannie_maes_losses_come_from_proceeds_and_costs(data, tmp_path, spark):
    results = run(example("fannie_mae"), tmp_path, spark, recovery={"assumed_loss_rate": 0.4}, loss={})
    recoveries, totals = results["recoveries"], results["loss_totals"].iloc[0]
    assert 0 < recoveries.recovered.sum() < recoveries.exposure.sum()
    assert results["loss_rate"].model.item() == "assumed"  # the sample holds too few sales to fit
    rates = results["loss_rate"].iloc[0]
    assert rates.severity == 0.4
    assert (1 - rates.cure_rate) * 0.4 < rates.loss_rate < 0.4  # a cure loses nothing, unless it defaults again
    assert 0 < totals.net_loss < 0.4 * totals.balance


def test_a_book_that_has_run_off_loses_nothing_and_is_still_backtested(tmp_path, spark):
    loans = AutoBook(accounts=3000, banks=1).loans().query("outcome != 'open'")
    loans = loans.rename(columns={"vintage": "opened", "outcome": "status", "exit_month": "closed"})
    loans[["account_id", "opened", "status", "closed", "amount", "term", "apr"]].to_csv(tmp_path / "l.csv", index=False)
    (tmp_path / "config.yaml").write_text("sources: [{format: loans, path: l.csv}]")
    results = run(tmp_path / "config.yaml", tmp_path, spark, recovery={}, loss={"backtest": ["2012-02", "2018-12"]})
    assert results["losses"].empty
    assert results["loss_totals"].net_loss.tolist() == [0]
    assert set(results["loss_backtest"].origin) == {pd.Timestamp("2018-12")}
    assert results["warnings"].message.str.contains("none from 2012-02").any()
