"""The `recovery` and `loss` stages on one simulated book: a year ago, today, and today with a scored model."""

import json

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
import yaml

import lossfx_spark
from lossfx_spark.config.load import build_config
from lossfx_spark.errors import LossfxError
from lossfx_spark.estimators.ecl.model import EclModel
from lossfx_spark.report.figures import describe
from lossfx_spark.report.sections import loss, recovery
from lossfx_spark.simulate.auto import AutoBook

pytestmark = pytest.mark.lengthy

BOOK = AutoBook(accounts=3000, banks=2, hazard=3)
ORIGIN = pd.Timestamp("2020-12")
SCENARIOS = [{"name": "baseline", "weight": 3}, {"name": "adverse", "weight": 1}]
MONEY = ["gross_loss", "net_loss", "discounted_loss"]


@pytest.fixture(scope="module")
def loans():
    """Less those opened at the backtest's origin: it counts them, but their first row comes a month later."""
    return BOOK.loans().query("vintage != @ORIGIN")


@pytest.fixture(scope="module")
def folder(tmp_path_factory, loans):
    folder = tmp_path_factory.mktemp("book")
    BOOK.write(folder)
    for path in folder.glob("tapes/*/*.parquet"):
        rows = pq.read_table(path)
        pq.write_table(rows.filter(pc.field("account_id").isin(loans.account_id.tolist())), path)
    return folder


@pytest.fixture(scope="module")
def run(folder, spark):
    sources = yaml.safe_load((folder / "config.yaml").read_text())["sources"]
    macro = [{"format": "wide", "path": f"macro/{name}.csv"} for name in ("national", "states", "scenarios")]

    def run(**sections):
        settings = {"warehouse": "warehouse", "sources": sources, "macro": macro, "recovery": {"features": ["ltv"]}}
        return lossfx_spark.run(build_config(settings | sections, folder), spark, only=["loss"])

    return run


@pytest.fixture(scope="module")
def earlier(run):
    return run(as_of="2020-12", loss={"scenarios": ["actual", "long_run"], "backtest": []})


@pytest.fixture(scope="module")
def today(run, earlier):
    return run(loss={"scenarios": SCENARIOS, "backtest": ["2020-12"]})


@pytest.fixture(scope="module")
def scored(run, today):
    vintage = {"features": ["score", "ltv"], "refit_apc": False, "folds": 2}
    return run(vintage=vintage, loss={"scenarios": SCENARIOS, "backtest": []})


def headline(results):
    return results["loss_totals"].set_index("scenario").loc["weighted"]


def findings(module, results):
    """By question, once every chart and listing has been shown to be drawable."""
    sections, found = module.build(results), {}
    json.dumps([describe(block, []) for section in sections for block in section.blocks])
    for finding in (finding for section in sections for finding in section.findings):
        found[finding.question] = f"{found.get(finding.question, '')} {finding.sentence}"
    return found


@pytest.mark.parametrize("table", ["account_losses", "losses", "vintage_losses", "state_losses"])
def test_every_table_adds_up_to_the_totals(today, table):
    totals = today["loss_totals"].set_index("scenario").sort_index()[["defaults", *MONEY]]
    pd.testing.assert_frame_equal(today[table].groupby("scenario")[list(totals)].sum(), totals, rtol=1e-9)


def test_every_open_account_is_projected_once_in_each_scenario(today, loans):
    accounts, losses = loans.query("outcome == 'open'"), today["account_losses"]
    for _, rows in losses.groupby("scenario"):
        assert sorted(rows.account_id) == sorted(accounts.account_id)
        assert rows.balance.sum() == pytest.approx(accounts.last_balance.sum())
    assert losses.defaults.between(0, 1).all()
    assert (losses.discounted_loss_12m <= losses.discounted_loss + 1e-9).all()
    assert (np.diff(losses[["balance", "gross_loss", "net_loss"]], axis=1) <= 1e-9).all()


def test_the_weighted_loss_lies_within_its_range(today):
    totals = today["loss_totals"].set_index("scenario")
    assert totals.net_loss["weighted"] == pytest.approx(0.75 * totals.net_loss.baseline + totals.net_loss.adverse / 4)
    assert totals.net_loss.adverse > totals.net_loss.baseline
    assert ((totals.net_loss_lower < totals.net_loss) & (totals.net_loss < totals.net_loss_upper)).all()


def test_the_backtest_knows_no_more_than_a_run_made_at_its_origin(earlier, today):
    """The earlier run never read a later row."""
    then = earlier["losses"].groupby(["scenario", "month"]).gross_loss.sum()
    backtest = today["loss_backtest"].query("model in ['actual', 'long_run']").set_index(["model", "month"]).gross_loss
    assert len(backtest) == 24
    assert backtest.tolist() == pytest.approx(then[backtest.index].tolist(), rel=1e-6)


def test_the_backtest_counts_what_the_accounts_then_open_went_on_to_lose(today, loans):
    lost = loans.query("outcome == 'default' and vintage <= @ORIGIN and exit_month > @ORIGIN")
    for _, rows in today["loss_backtest"].groupby("model"):
        assert rows.actual_defaults.sum() == len(lost)
        assert rows.actual_gross_loss.sum() == pytest.approx(lost.last_balance.sum())


def test_the_changes_lead_from_the_last_run_to_this(earlier, today):
    steps = today["loss_changes"].groupby("step").net_loss.sum()
    before, after = (
        results["account_losses"].query("scenario == 'weighted'").set_index("account_id").net_loss
        for results in (earlier, today)
    )
    assert steps["previous"] == pytest.approx(before.sum())
    assert steps["exits"] == pytest.approx(-before.drop(after.index, errors="ignore").sum())
    assert steps["new_accounts"] == pytest.approx(after.drop(before.index, errors="ignore").sum())
    assert steps["ageing"] < 0
    assert steps.sum() == pytest.approx(after.sum())


def test_a_new_model_is_the_only_change_when_nothing_else_moved(today, scored):
    steps = scored["loss_changes"].groupby("step").net_loss.sum().drop("previous")
    assert scored["loss_basis"].model.item() == "logit_apc"
    assert steps.pop("model") == pytest.approx(headline(scored).net_loss - headline(today).net_loss, abs=0.01)
    assert steps.abs().max() < 0.01


def test_the_report_says_how_much_when_where_and_why(today):
    found = findings(loss, today)
    assert f"{headline(today).accounts:,} accounts on the books in December 2021" in found["loss"]
    assert all(words in found["loss"] for words in ("more than baseline", "widest in", "the loans of 2021", "bank_"))
    assert "Since December 2020" in found["change"]
    assert "best challenger" in found["trust"]
    assert f"{today['loss_rate'].loss_rate.item():.1%}" in findings(recovery, today)["loss"]


def test_a_book_that_looks_secured_is_told_to_name_its_collateral(today):
    assert today["warnings"].message.str.contains("look secured, by the column 'ltv'").sum() == 1


@pytest.mark.slow
def test_a_given_offset_reaches_the_reserve(run, folder):
    """The same book, with a lifecycle that falls with age and with one that rises. The projected hazard moves."""
    growth = []
    for name, slope in (("falling", -0.05), ("rising", 0.05)):
        rows = [("age", age, -6 + slope * age) for age in (0, 84)] + [("period", f"{y}-01", 0) for y in (2010, 2022)]
        pd.DataFrame(rows, columns=["effect", "position", "estimate"]).to_csv(folder / f"{name}.csv", index=False)
        vintage = {"models": ["logit_apc"], "features": ["score"], "folds": 2, "offset": {"path": f"{name}.csv"}}
        results = run(warehouse="given", vintage=vintage, loss={"scenarios": ["long_run"], "backtest": []})
        model = EclModel.from_json(results["loss_basis"].body.item())
        young = results["loss_inputs"].query("vintage > '2021-03-01' and days_past_due == 0").head(1)
        hazard = model.schedule(young).default_hazard
        growth.append(np.log(hazard[20] / hazard[8]) / 12)
    assert growth[1] - growth[0] == pytest.approx(0.1, abs=0.005)


def test_mistakes_are_refused_together_before_any_fit(run, scored):
    with pytest.raises(LossfxError) as refusal:
        run(loss={"scenarios": ["advers"], "drivers": ["unemploymnt"]})
    assert "'adverse'" in str(refusal.value)
    assert "'unemployment'" in str(refusal.value)


@pytest.mark.slow
def test_the_feds_severely_adverse_scenario_loses_more_than_its_baseline(run, data):
    macro = [{"format": "wide", "path": f"macro/{name}.csv"} for name in ("national", "states")]
    macro.append({"format": "fed_scenario", "path": f"{data}/scenarios/2022-table_[23]a*.csv"})
    results = run(warehouse="fed", macro=macro, loss={"backtest": []})
    totals = results["loss_totals"].set_index("scenario").net_loss
    assert totals["supervisory_severely_adverse"] > 1.15 * totals["supervisory_baseline"]
    assert "The gap is widest in" in findings(loss, results)["loss"]


def challengers(results):
    return results["pool_losses"].query("scenario == 'weighted' and not chosen").set_index("method").gross_loss


def test_a_fit_to_a_sample_says_so_and_its_weights_stand_for_the_book(run, loans, today):
    settings = {"scenarios": SCENARIOS, "backtest": [], "loss_rate": 0.5}
    results = run(warehouse="sampled", memory_budget_mb=12, recovery=None, loss=settings)
    (message,) = results["warnings"].query("subject == 'sample'")["message"]
    assert f"of the {len(loans):,} accounts" in message
    # Every default is in the sample and about half of the other loans, so with no weights the rates would double.
    assert set(challengers(today).index) == {"vintage", "warm", "roll_rates"}
    assert challengers(results).to_dict() == pytest.approx(challengers(today).to_dict(), rel=0.15)


def test_a_fit_to_every_account_speaks_of_no_sample(today):
    assert "sample" not in set(today["warnings"]["subject"])
