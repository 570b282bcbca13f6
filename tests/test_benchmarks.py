"""That the benchmark works and its peers agree, at a tiny size. Its times mean nothing here."""

import json
import subprocess
import sys
from datetime import date

import pytest

from benchmarks import peers
from benchmarks.books import Books
from benchmarks.comparisons import COMPARISONS
from benchmarks.measure import Measured
from tests.deploy.cluster import environment
from tests.machine import ROOT

pytestmark = pytest.mark.spark_only


@pytest.fixture(scope="module")
def books(tmp_path_factory):
    return Books(tmp_path_factory.mktemp("bench"), 1200)


@pytest.mark.parametrize(
    "row",
    ["logit", *(pytest.param(row, marks=pytest.mark.slow) for row in ("tape", "monthly_logit"))],
)
def test_both_sides_give_the_same_answer(spark, books, row):
    comparison, ours, peer = COMPARISONS[row], Measured(), Measured()
    if comparison.prepare:
        comparison.prepare(books, Measured())
    comparison.ours(books, ours)
    comparison.peer(books, peer)
    agrees, said = comparison.agree(ours.answer, peer.answer)
    assert agrees, said


@pytest.mark.slow
def test_the_command_writes_times_and_memory(tmp_path):
    rows = ["tape_sail", "tape_by_month_sail", "new_month_sail", "wide_sail"]
    command = [sys.executable, "-m", "benchmarks", "--loans", "2000", "--out", tmp_path, *rows]
    subprocess.run(command, cwd=ROOT, env=environment(), check=True)
    found = json.loads((tmp_path / "results-2000.json").read_text())["rows"]
    assert list(found) == rows
    for row in found.values():
        assert row["agrees"]
        assert row["ratio"] == row["ours"]["seconds"] / row["peer"]["seconds"]
        assert row["ours"]["peak_gib"] >= row["ours"]["driver_peak_gib"] > 0.05


def test_a_slow_peer_is_measured_again_only_on_another_machine(tmp_path, monkeypatch):
    times = iter([700.0, 800.0])
    monkeypatch.setattr(peers, "measure", lambda side, books: Measured(next(times)))
    monkeypatch.setattr(peers, "version", lambda package: "1")  # beside Spark 3.5 there is no Sail
    peer, books = COMPARISONS["logit"].peer, Books(tmp_path, 10)
    assert peers.measure_or_reuse(peer, books) == Measured(700.0)
    assert peers.measure_or_reuse(peer, books) == Measured(700.0, reused_from=str(date.today()))
    monkeypatch.setattr(peers, "machine", lambda: {"cores": 64})
    assert peers.measure_or_reuse(peer, books) == Measured(800.0)
