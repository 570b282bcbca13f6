from pathlib import Path

import pytest
import yaml

from tests.panel.support import build

EXAMPLES = Path(__file__).parents[2] / "conf" / "examples"
slow = pytest.mark.slow


def example(name):
    return yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text(encoding="utf-8"))["sources"][0]


def published(format, path):
    return {"format": format, "path": "${LOSSFX_DATA}/" + f"{format}/{path}"}


@pytest.mark.parametrize(
    ("source", "counts"),
    [
        (published("lending_club", "LoanStats3a_head.csv"), {"accounts": 198, "rows": 5115, "default": 31}),
        pytest.param(
            example("fannie_mae"), {"accounts": 177, "default": 31, "account has no monthly rows": 9823}, marks=slow
        ),
        pytest.param(
            published("lending_club", "sample_2007_2018.csv.gz"),
            {"accounts": 2000, "rows": 39_930, "default": 248, "open": 772},
            marks=slow,
        ),
        pytest.param(published("fannie_mae", "sf-loan-performance-data-sample.csv"), {"accounts": 8}, marks=slow),
        pytest.param(example("cards"), {"accounts": 45_985, "rows": 1_048_575, "default": 331}, marks=slow),
        pytest.param(example("mortgage_panel"), {"accounts": 5000, "default": 1525, "duplicate": 38}, marks=slow),
    ],
)
def test_counts(tmp_path, spark, data, source, counts):
    results = build(tmp_path, spark, source)
    accounts = results["accounts"]
    found = {"accounts": len(accounts), "rows": results.spark("panel").count(), **accounts["outcome"].value_counts()}
    found |= results["intake"].groupby("reason")["rows"].sum().to_dict()
    assert {name: found[name] for name in counts} == counts


@slow
def test_all_of_lending_club(tmp_path, spark, data):
    results = build(tmp_path, spark, example("lending_club"))
    loans = results["accounts"]
    defaults = loans[loans["outcome"] == "default"]
    assert (len(loans), results.spark("panel").count(), len(defaults)) == (42_535, 1_261_650, 6431)
    assert loans["amount"].sum() == 460_296_150
    for month, lost in {"2010-12": 12_842_731, "2011-12": 33_484_087, "2012-12": 18_645_930}.items():
        then_open = defaults[(defaults["vintage"] <= month) & (defaults["exit_month"] > month)]
        assert then_open["last_balance"].sum() == pytest.approx(lost, abs=1)
