"""Every step as a call: the design's own example, the docstrings' examples, and the pipeline's figures."""

import inspect
import re
import textwrap
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import lossfx_spark as fx
from lossfx_spark import estimators
from lossfx_spark.simulate import simulate_book
from tests.deploy.book import assert_same_tables
from tests.machine import ROOT
from tests.test_docs import blocks

pytestmark = pytest.mark.lengthy
ROLLING = {"models": ["xgboost"], "horizons": [12], "first_refit": "2019-12", "refit_months": 24, "min_defaults": 10}


@pytest.fixture(scope="module")
def frames(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("book")
    simulate_book(folder, accounts=3000, banks=2)
    tape, applications = (pd.read_parquet(folder / "tapes" / name) for name in ("months", "accounts"))
    tables = {name: pd.read_csv(folder / "macro" / f"{name}.csv") for name in ("national", "states", "scenarios")}
    return SimpleNamespace(folder=folder, tape=tape, applications=applications, **tables)


@pytest.fixture(scope="module")
def guide(frames):
    """The names that the guide to notebooks defines. Its first block is the whole of the steps."""
    names = {
        "tape": frames.tape.rename(columns={"account_id": "loan_no"}),
        "applications": frames.applications.rename(columns={"account_id": "loan_no"}),
        "macro": pd.concat([frames.national, frames.states]),
    }
    exec(blocks(ROOT / "docs" / "notebooks.md", "python")[0], names)
    return SimpleNamespace(**names)


@pytest.fixture(scope="module")
def pipeline(spark, frames):
    tapes, macro = frames.folder / "tapes", frames.folder / "macro"
    config = {
        "warehouse": frames.folder / "warehouse",
        "sources": [{"format": "account_months", "path": tapes / "months", "attributes": tapes / "accounts"}],
        "macro": [{"format": "wide", "path": macro / f"{name}.csv"} for name in ("national", "states")],
        "vintage": {"models": ["logit_apc"], "features": ["score", "ltv"]},
        "rolling": ROLLING,
        "loss": {"loss_rate": 0.45, "backtest": []},
    }
    return fx.run(config, spark, only=["vintage", "rolling", "loss"])


@pytest.mark.slow_on_spark
def test_the_calls_give_the_pipelines_figures(guide, pipeline):
    found = {
        "accounts": guide.book.accounts.toPandas(),
        "cells": guide.book.cells,
        "apc": guide.apc.effects,
        "coefficients": guide.hazard.coefficients(),
        "vintage_residuals": guide.residuals,
        "metrics": guide.study.metrics,
        "loss_totals": guide.ecl.totals,
        "account_losses": guide.ecl.accounts.drop("vintage").toPandas(),
    }
    expected = {name: pipeline[name] for name in found} | {
        "accounts": pipeline.spark("accounts").toPandas(),
        "apc": pipeline["apc"].query("event == 'default'"),
        "coefficients": pipeline["coefficients"].query("stage == 'vintage'"),
        "metrics": pipeline["metrics"].query("stage == 'rolling'").astype({"horizon": "int32"}),
    }
    assert all(len(rows) for rows in found.values())
    assert list(guide.residuals) == list(pipeline["vintage_residuals"])
    assert_same_tables(found, {name: rows[list(found[name])] for name, rows in expected.items()}, list(found))


def test_a_row_gets_the_macro_value_that_its_state_had_published(guide, frames):
    places = guide.book.accounts.select("bank", "account_id", "state")
    rows = guide.rows.join(places, ["bank", "account_id"]).toPandas()
    assert len(rows) == guide.book.panel.count()
    published = frames.states.assign(month=(pd.to_datetime(frames.states["month"]) + pd.DateOffset(months=1)).dt.date)
    both = rows.merge(published, on=["state", "month"], suffixes=("", "_given"))
    assert len(both) == len(rows)
    np.testing.assert_allclose(both["unemployment"], both["unemployment_given"], rtol=1e-6)


def test_a_sample_stands_for_the_book(guide):
    book = guide.book
    sample = fx.sample_accounts(book, per_bank=1000)
    accounts, sizes = sample.accounts.toPandas(), book.outcomes.groupby("bank")["accounts"].sum()
    assert accounts.groupby("bank").size().to_dict() == sizes.clip(upper=1000).to_dict()
    assert accounts.groupby("bank")["weight"].sum().to_dict() == pytest.approx(sizes.to_dict())
    defaults = accounts.loc[accounts["outcome"] == "default", "weight"].sum()
    assert sample.cells["defaults"].sum() == pytest.approx(defaults, abs=1)
    assert sample.panel.where("defaulted").count() == (accounts["outcome"] == "default").sum()
    whole, sampled = (
        each.summary().set_index("term") for each in (guide.hazard, fx.fit_hazard(sample, ["score", "ltv"]))
    )
    assert sampled.loc["score", "std_error"] > whole.loc["score", "std_error"]
    assert abs(sampled["estimate"] - whole["estimate"])["score"] < 3 * sampled.loc["score", "std_error"]
    with pytest.raises(fx.LossfxError, match="is a sample"):
        fx.expected_credit_loss(sample, loss_rate=0.45)


def test_spark_frames_and_awkward_pandas_types_are_read_alike(spark):
    months = pd.period_range("2020-01", periods=3, freq="M").repeat(2)
    tape = pd.DataFrame({"month": months, "days_past_due": ["0", 0, 30, "0", 90, 0], "balance": np.uint16(7)})
    tape = tape.assign(account_id=pd.Categorical(["a", "b"] * 3)).set_index("account_id")
    rows = [
        ("ab"[n % 2], str(month), late, 7.0)
        for n, (month, late) in enumerate(zip(months, [0, 0, 30, 0, 90, 0], strict=True))
    ]
    in_spark = spark.createDataFrame(rows, "account_id string, month string, days_past_due int, balance double")
    ours, theirs = (fx.build_panel(each) for each in (tape, in_spark))
    assert ours.cells["defaults"].tolist() == [0, 0, 1]
    pd.testing.assert_frame_equal(ours.cells, theirs.cells)
    assert ours.rejects.count() == 0


def test_mistakes_name_their_fix(guide):
    book = guide.book
    for call, said in [
        (lambda: fx.fit_apc(guide.tape), "build_panel"),
        (lambda: fx.fit_hazard(book, ["scor"], apc=guide.apc), "Did you mean 'score'"),
        (lambda: fx.fit_hazard(book, kind="xgbost"), "Did you mean 'xgboost'"),
        (lambda: fx.rolling_study(book, horizon=6), "Did you mean 'horizons'"),
        (lambda: fx.join_macro(book, guide.macro, ["unemploymnt"]), "Did you mean 'unemployment'"),
        (lambda: fx.vintage_residuals(book, estimators.Model.from_json(guide.hazard.to_json())), "fit_hazard"),
        (lambda: fx.sample_accounts(book, per_bank=0), "from 1"),
        (lambda: fx.run(3), "mapping"),
    ]:
        with pytest.raises(fx.LossfxError, match=said):
            call()


def test_results_show_as_tables_and_plot(guide):
    for result in (guide.book, guide.apc, guide.hazard, guide.study, guide.ecl, fx.read_macro(guide.macro)):
        assert len(result.summary())
        assert "<td>" in result._repr_html_()
        assert len(result.plot().data[0].y)


def test_users_text_stays_text_in_a_notebook(spark):
    tape = pd.DataFrame({"account_id": ["a"], "month": ["2020-01"], "days_past_due": [0], "bank": ["<b>x</b>"]})
    assert "&lt;b&gt;x" in fx.build_panel(tape)._repr_html_()


def example_of(public):
    found = re.search(r"Example:\n\s*```python\n(.*?)```", inspect.getdoc(public) or "", re.DOTALL)
    assert found, f"{public.__name__} has no example"
    return textwrap.dedent(found[1])


@pytest.fixture(scope="module")
def examples_names(guide, frames, pipeline):
    """What the examples take for granted."""
    import mlflow

    loans = pipeline["accounts"].eval("bad = outcome == 'default'")
    walk = np.random.default_rng(0).normal(0, 0.1, 120).cumsum()
    return (
        vars(guide)
        | vars(frames)
        | {name: getattr(estimators, name) for name in estimators.__all__}
        | {
            "results": pipeline,
            "loans": loans,
            "model": estimators.Learner("logit", ["score"]).fit(loans, estimators.Rows("bad")),
            "rate": pd.Series(3 + walk[:40], pd.date_range("2010-01-01", periods=40, freq="QS")),
            "monthly_rates": 3 + walk,
            "mlflow": mlflow,
        }
    )


@pytest.mark.parametrize(
    ("module", "name"),
    [(module, name) for module in (fx, estimators) for name in module.__all__],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_each_public_name_is_listed_and_its_example_runs(examples_names, module, name, tmp_path, monkeypatch):
    assert name in dir(module)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "config.yaml").write_text("warehouse: w\n")
    examples_names["mlflow"].set_tracking_uri(f"sqlite:///{tmp_path}/tracking.db")
    exec(example_of(getattr(module, name)), dict(examples_names))
