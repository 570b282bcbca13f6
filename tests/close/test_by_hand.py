"""One account of each fate, reserved at 1%, 10% and 50% by arrears, so that every figure can be worked by hand."""

import re
import shutil

import openpyxl
import pandas as pd
import pytest
import yaml

import lossfx_spark
from lossfx_spark.pipeline.closing import close
from tests.close.books import config_of

pytestmark = pytest.mark.lengthy

# January to July: days past due, a status, or `-` for no row. The closes are in March and June. All owe 1,000.
FATES = {
    "steady": "0 0 0 0 0 0 paid",
    "slips": "0 0 0 0 0 30 paid",
    "pays": "0 0 0 paid",
    "is_sold": "0 0 0 removed",
    "defaults": "0 0 0 30 60 90 default",
    "is_lost": "0 30 60 90 default default",
    "cures": "30 60 90 0 0 0 paid",
    "is_worked_out": "30 60 90 120 default",
    "was_lost": "60 default default default default",
    "cured_and_pays": "90 0 0 0 paid",
    "is_new": "- - - 0 0 0 paid",
}
RECOVERED = {("is_lost", 6): 200, ("was_lost", 3): 50, ("was_lost", 4): 50, ("was_lost", 5): 150}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, spark):
    folder = tmp_path_factory.mktemp("by_hand")
    rows = [
        {
            "account_id": account,
            "month": f"2021-{month:02}",
            "opened": "2021-03" if account == "is_new" else "2020-06",
            "status": "open" if state.isdigit() else state,
            "days_past_due": int(state) if state.isdigit() else 120 * (state == "default"),
            "balance": 0 if state == "paid" else 1000,
            "recovered": RECOVERED.get((account, month)),
        }
        for account, states in FATES.items()
        for month, state in enumerate(states.split(), 1)
        if state != "-"
    ]
    pd.DataFrame(rows).to_csv(folder / "tape.csv", index=False)
    method = {"method": "provision_matrix", "loss_rates": {0: 0.01, 30: 0.1, 90: 0.5}}
    sources = [{"format": "account_months", "path": "tape.csv"}]
    settings = {"warehouse": "w", "sources": sources, "loss": {"methods": [method], "backtest": []}}
    (folder / "config.yaml").write_text(yaml.safe_dump(settings))
    for month in ("2021-03", "2021-06"):
        close(config_of(folder, as_of=month), spark)
    return folder


@pytest.mark.slow_on_spark
def test_each_fate_has_its_step_and_its_transfer(folder):
    results = lossfx_spark.open_results(config_of(folder))
    steps = results["allowance_bridge"].query("amount != 0").set_index("step").amount
    assert steps.to_dict() == {
        "opening": 6 * 10 + 100 + 2 * 500,
        "payoffs": -10 - 10,
        "removals": -10,
        "defaults": (500 - 10) + (1000 - 200 - 100),
        "workouts": (10 - 500) + (1000 - 500) - 100,
        "ageing": 100 - 10,
        "new_accounts": 10,
        "write_offs": -2000,
        "recoveries": 200 + 100,
        "closing": 3 * 10 + 100 + 500,
    }
    assert results["monitoring"].empty and results["warnings"].message.str.contains("are not checked").any()
    moves = results["stage_transfers"]
    assert sorted(moves.from_stage + ">" + moves.to_stage) == [
        *("1>1", "1>2", "1>3", "1>paid", "1>removed", "2>paid", "2>written_off", "3>2", "3>written_off", "new>1")
    ]


def test_an_account_in_default_is_explained(folder, lossfx):
    out = lossfx("explain", folder, "defaults")[1]
    assert "Stage 3: in default" in out and "100.0000%  1,000.00     50.00%" in out


def test_figures_that_are_not_the_closed_ones_say_so(folder, lossfx, spark, tmp_path):
    folder = shutil.copytree(folder, tmp_path / "book")
    assessed, words = folder / "assessed.csv", ("steady", "--set", "loss.assessed=assessed.csv")
    assessed.write_text("account_id,allowance,reason,owner\nsteady,25,Bankrupt,Credit\n")
    assert "whose total is that of close 2" in lossfx("explain", folder, "steady")[1]
    lossfx_spark.run(
        config_of(folder, as_of="2021-06", loss__assessed="assessed.csv"), spark, only=["stress", "allowance"]
    )
    _, out, err = lossfx("explain", folder, *words)
    assert re.search("not as closed: .* close 2 booked 630.00", out) and "from before" not in err
    assessed.write_text("account_id,allowance,reason,owner\nsteady,250,Bankrupt,Credit\n")
    assert "assessed.csv changed" in lossfx("explain", folder, *words)[2]


def test_a_book_that_has_run_off_closes_at_nothing(folder, lossfx, tmp_path):
    assert lossfx("close", folder)[0] == 0
    rolled = lossfx_spark.open_results(config_of(folder))["allowance_rollforward"].sort_values("month")
    assert rolled.iloc[:, 4:].to_numpy().tolist() == [[1160, 1170, 2000, 300, 630], [630, 370, 1000, 0, 0]]
    assert lossfx("export", folder, tmp_path / "a.xlsx")[0] == 0
    assert openpyxl.load_workbook(tmp_path / "a.xlsx")["Accounts"].max_row == 1
