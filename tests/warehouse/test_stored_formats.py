"""Warehouses as each format wrote them, which every later version must open.

`python -m tests.warehouse.test_stored_formats` stores one in today's format. Never remake an earlier one.
"""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

import lossfx_spark
from lossfx_spark.estimators import Model
from lossfx_spark.estimators.ecl.lgd.model import LgdModel
from lossfx_spark.estimators.ecl.model import EclModel
from lossfx_spark.pipeline.closing import close, with_allowance
from lossfx_spark.simulate import simulate_book
from lossfx_spark.warehouse.booked import INPUTS, decode_inputs
from lossfx_spark.warehouse.tables import FORMAT_VERSION

pytestmark = pytest.mark.lengthy

STORED = Path(__file__).parent / "stored"
SMALL = {
    "apc": {"draws": 20},
    "vintage.xgboost": {"trees": 3},
    "rolling": {"horizons": [12], "first_refit": "2021-12", "refit_months": 24, "xgboost": {"trees": 3}},
    "rolling.min_defaults": 10,
    "loss.backtest": [],
    "rates.backtest_from": "2023-01",
}
LAST_YEAR = {"as_of": "2020-12", "loss.scenarios": "long_run", "loss.backtest": [], "vintage.models": ["logit_apc"]}
LAST_YEAR |= dict.fromkeys(["rolling", "chargeoff", "rates"], False)


def opened(folder):
    return lossfx_spark.open_results(lossfx_spark.load_config(folder / "config.yaml", SMALL))


def contents(results):
    """Enough to notice a lost row or column, or a changed number."""
    found = {}
    for name, table in results.items():
        numbers = table.select_dtypes("number").replace([np.inf, -np.inf], np.nan).sum()
        found |= {f"{name}.{column} count": int(count) for column, count in table.count().items()}
        found |= {f"{name}.{column} sum": float(total) for column, total in numbers.items()}
    loans = results["accounts"]
    found["hazard"] = float(results.model("logit_apc").predict(loans, months=12).sum())
    found["trees"] = float(results.model("xgboost_apc").predict(loans, months=12).sum())
    return found


@pytest.fixture(params=range(1, FORMAT_VERSION + 1), ids="format {}".format)
def folder(request, tmp_path):
    shutil.unpack_archive(STORED / f"format-{request.param}.tar.xz", tmp_path)
    return tmp_path


def test_every_table_and_model_opens_whole(folder):
    results, expected = opened(folder), json.loads((folder / "contents.json").read_text())
    found = contents(results)
    assert {key: found.get(key) for key in expected} == pytest.approx(expected, rel=1e-6)
    for saved in results["models"].itertuples():
        model = LgdModel.from_json(saved.body).severity if saved.stage == "recovery" else Model.from_json(saved.body)
        assert model.kind
    assert EclModel.from_json(results["loss_basis"]["body"].item()).headline == "weighted"


@pytest.mark.both_engines
def test_a_run_carries_on_from_it(spark, folder):
    before = opened(folder)
    after = lossfx_spark.run(before.config, spark, only=["panel"], full=True)
    assert set(before["runs"]["run_id"]) < set(after["runs"]["run_id"])
    assert after["cells"]["defaults"].sum() == before["cells"]["defaults"].sum()
    assert after["losses"].equals(before["losses"])


@pytest.mark.slow_on_spark
@pytest.mark.parametrize("folder", [1], indirect=True, ids="format {}".format)
def test_every_stage_refreshes_it(spark, folder):
    before = opened(folder)
    # A refresh keeps its own summaries of the accounts in another table since format 2.
    columns = {name: set(table) for name, table in before.items() if len(table) and name != "histories"}
    earlier = before["loss_totals"].query("scenario == 'weighted'").iloc[0]
    after = lossfx_spark.run(before.config, spark)
    assert [name for name, names in columns.items() if names - set(after[name])] == []
    now = after["loss_totals"].query("scenario == 'weighted'").iloc[0]
    steps = after["loss_changes"].groupby("step")["net_loss"].sum()
    assert steps["previous"] == pytest.approx(earlier["net_loss"])
    assert steps.sum() == pytest.approx(now["net_loss"])
    assert abs(steps["ageing"]) < 1e-3 * earlier["net_loss"]  # the stored model still gives the stored figure


@pytest.mark.parametrize("folder", range(2, FORMAT_VERSION + 1), indirect=True, ids="format {}".format)
def test_each_closed_model_still_gives_the_allowance_that_was_booked(spark, folder):
    def repriced(booked):
        inputs = decode_inputs(booked.accounts().toPandas()["inputs"], booked.tables[INPUTS].schema)
        return EclModel.from_json(booked.model_body).headline_rows(inputs)["allowance"].sum()

    results = opened(folder)
    assert len(results["closes"]) == 2
    for each in results["closes"].itertuples():
        allowance = with_allowance(results.config, f"{each.month:%Y-%m}", repriced)
        assert allowance == pytest.approx(each.booked_allowance, rel=1e-5)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        book = Path(place) / "book"
        simulate_book(book, accounts=2000, banks=2)
        close(lossfx_spark.load_config(book / "config.yaml", LAST_YEAR))
        close(lossfx_spark.load_config(book / "config.yaml", SMALL))
        (book / "contents.json").write_text(json.dumps(contents(opened(book)), indent=1))
        (book / "report.html").unlink(missing_ok=True)
        shutil.make_archive(str(STORED / f"format-{FORMAT_VERSION}"), "xztar", book)
