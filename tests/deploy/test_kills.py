"""`kill -9` of a run and its JVM, while deliveries keep changing."""

import json
import random
import sys
import time

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from deltalake import DeltaTable

import lossfx_spark
from lossfx_spark.pipeline.reader import open_results
from tests.deploy.book import in_order
from tests.deploy.cluster import daemon, wait_until
from tests.machine import QUICK_SPARK, delta_options

pytestmark = pytest.mark.spark_only

TABLES = ("accounts", "panel", "cells")


def deliver(folder, edition):
    """Each edition adds a month and an account, and restates a month. Returns the panel that it should give."""
    months = pd.date_range("2020-01-01", periods=4 + edition, freq="MS")
    rows = [
        (f"a{account}", month.date(), months[0].date(), 0, 1000.0 * account + (edition if at == 1 else 0))
        for at, month in enumerate(months)
        for account in range(30 + edition)
    ]
    tape = pd.DataFrame(rows, columns=["account_id", "month", "opened", "days_past_due", "balance"])
    tape.to_parquet(folder / "tape.parquet", index=False)
    return sorted(zip(tape["account_id"], tape["month"], tape["balance"], strict=True))


def panel_rows(frame):
    return sorted(zip(frame["account_id"], pd.to_datetime(frame["month"]).dt.date, frame["balance"], strict=True))


def latest(warehouse, table):
    """What an outside reader sees."""
    by_month = ds.partitioning(pa.schema([("month", pa.date32())]), flavor="hive")
    return ds.dataset(DeltaTable(warehouse / table).file_uris(), partitioning=by_month).to_table().to_pandas()


def kill_a_run(folder, draw, options, among_commits):
    """The kill lands anywhere in the run, or else among its commits, which take a small part of it."""
    command = [
        sys.executable,
        "-m",
        "lossfx_spark",
        "run",
        folder / "config.yaml",
        f"--set=spark={json.dumps(options)}",
    ]
    log = folder / "killed.log"

    def commits():
        return len(list(folder.glob("warehouse/*/_delta_log/*.json")))

    wanted = commits() + draw.randint(1, 4)
    with daemon(command, log) as run:
        if among_commits:
            wait_until(lambda: commits() >= wanted or run.poll() is not None, log, 600, pause=0.005)
        else:
            deadline = time.monotonic() + draw.uniform(0, 30)
            wait_until(lambda: time.monotonic() > deadline or commits() >= wanted or run.poll() is not None, log)
        assert run.poll() is None, log.read_text()


@pytest.mark.parametrize(
    ("back_end", "kills"),
    [("embedded", 1), pytest.param("delta-spark", 3, marks=[pytest.mark.slow, pytest.mark.delta])],
)
def test_kills_lose_and_duplicate_nothing(spark, make_config, tmp_path, back_end, kills):
    options = {"options": QUICK_SPARK | (delta_options() if back_end == "delta-spark" else {})}
    sources = [{"format": "account_months", "path": "tape.parquet"}]
    config, draw = make_config(tmp_path, sources=sources), random.Random(kills)
    old = deliver(tmp_path, 0)
    lossfx_spark.run(config, spark)
    for edition in range(1, kills + 1):
        new = deliver(tmp_path, edition)
        kill_a_run(tmp_path, draw, options, among_commits=edition % 2 == 1)
        assert panel_rows(latest(tmp_path / "warehouse", "panel")) in (old, new)
        seen = open_results(config)
        assert panel_rows(seen["panel"]) in (old, new)
        assert seen["cells"]["at_risk"].sum() == len(seen["panel"])
        assert len(seen["accounts"]) == seen["panel"]["account_id"].nunique()

        finished = lossfx_spark.run(config, spark)
        assert panel_rows(finished["panel"]) == panel_rows(latest(tmp_path / "warehouse", "panel")) == new
        assert (len(finished["accounts"]), finished["cells"]["at_risk"].sum()) == (30 + edition, len(new))
        old = new
    if kills > 1:
        rebuilt = lossfx_spark.run(config, spark, full=True)
        for table in TABLES:
            pd.testing.assert_frame_equal(in_order(finished[table]), in_order(rebuilt[table]))
