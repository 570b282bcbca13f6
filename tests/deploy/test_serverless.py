"""The Databricks job on a stand-in for serverless compute, with tapes in a volume."""

import json
import sys

import pandas as pd
import pytest

import lossfx_spark
from tests.deploy.book import QUICK_STAGES, assert_same_tables, set_flags, write_short_book
from tests.deploy.bundle import arguments, nightly_job
from tests.deploy.cluster import daemon
from tests.deploy.serverless import serverless, with_volumes
from tests.machine import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.spark_only]

VOLUME = "Volumes/main/risk/data"
CATALOG = "spark_catalog.default"  # this schema is there from the start
COLUMNS = "--set=sources.0.columns={balance: owed / share, days_past_due: 30 * behind}"
DONE_WITHOUT = {"spark.sql.ansi.enabled", "spark.sql.codegen.hugeMethodLimit"}
"""The options that the panel asks for, and goes on without when it is refused."""

# Each task calls the entry point, as a wheel task does. They share a process, to save its imports.
TASKS = """
import json, sys
from lossfx_spark.cli import main
for task in json.loads(sys.argv[1]):
    sys.argv = ["lossfx", *task]
    main()
"""
BOOSTING = """
from types import SimpleNamespace
import numpy as np
from pyspark.sql import SparkSession
from lossfx_spark.config.learners import Learners
from lossfx_spark.distributed.fitting import fit_models
from lossfx_spark.estimators.learners.learner import Learner
from lossfx_spark.estimators.learners.targets import Rows
from tests.estimators.books import scored_rows

rows = scored_rows(12_000, interaction=0.5)  # over twice as many as the smallest sample
frame = SparkSession.builder.getOrCreate().createDataFrame(rows)
learners = {"it": Learner("xgboost", ["score", "ltv", "channel"], Learners(xgboost={"trees": 25}))}
whole, spread = (
    fit_models(frame, learners, Rows("bad"), SimpleNamespace(seed=0, memory_budget_bytes=budget))["it"]
    for budget in (2**30, 1)
)
print("RESULT", spread.statistics.get("workers"), spread.warnings)
print("GAP", np.abs(spread.margin(rows) - whole.margin(rows)).max())
"""


def write_tapes(folder):
    """A Parquet and a CSV file, with values that stop a query in ANSI mode."""
    rows = [
        (f"a{n}", f"2020-{month:02}-01", "2020-01-01", str(month if n < 5 else 0), 100.0 * n, 1)
        for month in range(1, 7)
        for n in range(100)
    ]
    tape = pd.DataFrame(rows, columns=["account_id", "month", "opened", "behind", "owed", "share"])
    tape.loc[[10, 510], "share"] = 0
    tape.loc[[11, 511], "behind"] = "unknown"
    tape.loc[[12, 512], "behind"] = "1e12"
    tape.loc[[13, 513], "month"] = "2020-13-45"
    folder.mkdir(parents=True)
    tape[:500].to_csv(folder / "earlier.csv", index=False)
    later = tape[500:].drop(513).astype({"month": "datetime64[ns]", "opened": "datetime64[ns]"})
    later = later.assign(month=later["month"].dt.date, opened=later["opened"].dt.date)
    later.assign(behind=pd.to_numeric(later["behind"], errors="coerce")).to_parquet(
        folder / "june.parquet", index=False
    )


def python(words, log, prefix=(), **env):
    with daemon([*prefix, sys.executable, "-c", *words], log, **env) as process:
        assert process.wait(1800) == 0, log.read_text()[-5000:]
    return log.read_text()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serverless")
    (folder / VOLUME).mkdir(parents=True)
    return folder


@pytest.fixture(scope="module")
def on_serverless(folder):
    """Runs a Python program there, and returns what it printed and what the server refused it."""
    with serverless(folder) as (url, refused):

        def run(words, name):
            refused.clear()
            databricks = {"SPARK_REMOTE": url, "DATABRICKS_RUNTIME_VERSION": "client.4.0"}
            return python(words, folder / f"{name}.log", with_volumes(folder), **databricks), set(refused)

        yield run


def tasks(keys, data, warehouse, overrides):
    commands = [[*arguments(key, data=f"/{data}", warehouse=warehouse), *overrides] for key in keys]
    return [TASKS, json.dumps(commands)]


def on_laptop(keys, folder, data, overrides):
    python(tasks(keys, data, f"/{data}/laptop", overrides), folder / "laptop.log", with_volumes(folder))
    return results_in(folder / data / "laptop")


def results_in(folder):
    return lossfx_spark.open_results(lossfx_spark.load_config(ROOT / "conf" / "nightly.yaml", {"warehouse": folder}))


def test_every_task_gives_a_laptops_tables(folder, on_serverless):
    """The warehouse is in the volume, as a local catalog takes seconds for each of the many small tables."""
    data = f"{VOLUME}/book"
    book = folder / data
    write_short_book(book)
    (book / "tapes" / "accounts").rename(book / "accounts")
    national = pd.read_csv(book / "macro" / "national.csv")
    fred = pd.DataFrame({"observation_date": national["month"] + "-01", "UNRATE": national["unemployment"]})
    fred.to_csv(book / "macro" / "UNRATE.csv", index=False)

    overrides = set_flags(QUICK_STAGES | {"sources.0.attributes": f"/{data}/accounts"})
    keys = [task["task_key"] for task in nightly_job("prod")["tasks"] if "python_wheel_task" in task]
    expected = on_laptop(keys, folder, data, overrides)
    (book / "report.html").unlink()

    _, refused = on_serverless(tasks(keys, data, f"/{data}/serverless", overrides), "tasks")
    assert refused == DONE_WITHOUT
    found = results_in(book / "serverless")
    assert_same_tables(found, expected)
    assert set(found["runs"].query("status == 'succeeded'")["stage"]) >= set(keys) - {"compact"}
    assert set(found["runs"]["engine"].dropna()) == {"spark"}
    assert "The allowance" in (book / "report.html").read_text()


def test_the_panel_task_takes_bad_values_into_a_catalog(folder, on_serverless):
    data = f"{VOLUME}/bad_values"
    write_tapes(folder / data / "tapes")
    expected = on_laptop(["panel"], folder, data, [COLUMNS])
    _, refused = on_serverless(tasks(["panel"], data, CATALOG, [COLUMNS]), "panel")
    assert refused == DONE_WITHOUT
    found = results_in(folder / "catalog")
    assert_same_tables(found, expected, ["accounts", "panel", "cells"])
    assert len(found["rejects"]) == len(expected["rejects"]) > 0
    assert set(found["intake"]["file"]) == {f"/{data}/tapes/{name}" for name in ("earlier.csv", "june.parquet")}


def test_xgboost_trains_on_all_rows_across_tasks(on_serverless):
    printed, refused = on_serverless([BOOSTING], "boosting")
    assert "RESULT 2.0 ()" in printed, printed[-3000:]
    assert float(printed.split("GAP")[1].split()[0]) < 1e-3
    assert not refused
