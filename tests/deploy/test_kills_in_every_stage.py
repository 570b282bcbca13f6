"""`kill -9` in every stage and in `close`, on Sail. Each attempt carries on from where the last one died."""

import logging
import multiprocessing
import os
import random
import shutil
import signal
import threading
from datetime import date

import pandas as pd
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable

import lossfx_spark
from lossfx_spark.pipeline import graph
from lossfx_spark.pipeline.closing import close
from lossfx_spark.progress import log
from lossfx_spark.warehouse.closes import CLOSE_TABLES
from lossfx_spark.warehouse.delta_spark import FolderStore
from lossfx_spark.warehouse.draft import Draft
from tests.deploy.book import EVERY_STAGE, assert_same_tables, write_short_book

pytestmark = pytest.mark.slow

LAST_CLOSE = date(2021, 9, 1)
ON_SAIL = EVERY_STAGE | {"spark.engine": "sail"}
MODULES = [__name__, "pyspark.sql.connect.session", *(stage.body for stage in graph.STAGES)]


def die(after=0.0):
    if after:
        threading.Timer(after, die).start()
    else:
        os.kill(os.getpid(), signal.SIGKILL)


def before(owner, name, action):
    method = getattr(owner, name)
    setattr(owner, name, lambda *args, **keywords: (action(*args), method(*args, **keywords))[1])


def arrange_death(stage, commit, delay):
    """Die `delay` seconds after `stage` starts, or after its commit with the number `commit` does.

    At the latest it is before the commit that would record the stage as done.
    """
    committing, tables = [], []

    def on_commit(store, table, *rest):
        if committing or (stage == "close" and table in CLOSE_TABLES):
            tables.append(table.name)
            if table.name in ("runs", "closes"):
                die()
            if len(tables) == commit:
                die(delay)

    def on_log(record):
        if commit is None and record.getMessage() == f"{stage}: started":
            committing.extend([stage] if stage == graph.REPORT else [])
            die(delay)

    log.setLevel(logging.INFO)
    log.addFilter(on_log)
    before(Draft, "commit", lambda draft, name: committing.extend([name] if name == stage else []))
    before(FolderStore, "commit", on_commit)
    before(FolderStore, "commit_arrow", on_commit)


def _work(command, config, death):
    if death:
        arrange_death(*death)
    command(config)


def attempt(command, config, *death):
    """In a process of its own, forked from one that has already imported the code."""
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(MODULES)
    process = processes.Process(target=_work, args=(command, config, death))
    process.start()
    process.join()
    assert process.exitcode == (-signal.SIGKILL if death else 0), death


def sizes(config):
    results = lossfx_spark.open_results(config)
    return {name: len(results[name]) for name in results if name != "runs"} | {
        "allowance": results["loss_totals"]["allowance"].sum()
    }


def assert_every_table_is_whole(folder):
    """As an outside reader sees it, at its latest version."""
    for commits in folder.glob("*/_delta_log"):
        if any(commits.glob("*.json")):
            for file in DeltaTable(commits.parent).file_uris():
                pq.read_metadata(file)  # raises for a file that is missing or cut short


def test_kills_change_no_result(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))  # a killed run leaves its temporary files
    write_short_book(tmp_path)
    killed, spared = (
        lossfx_spark.load_config(tmp_path / "config.yaml", ON_SAIL | {"warehouse": name, "report": f"{name}.html"})
        for name in ("killed", "spared")
    )
    earlier = killed.model_copy(update={"as_of": LAST_CLOSE})
    attempt(close, earlier)
    shutil.copytree(tmp_path / "killed", tmp_path / "spared")
    attempt(close, spared)

    draw, last_complete = random.Random(0), sizes(earlier)
    deaths = []
    for stage in graph.enabled(graph.with_needed_stages(killed)):
        deaths += [(stage.name, None, draw.uniform(0.001, limit)) for limit in (0.05, 0.3, 1.0)]
        deaths.append((stage.name, draw.randint(1, len(stage.writes) + 1), draw.uniform(0.001, 0.03)))
    deaths += [(graph.REPORT, None, draw.uniform(0.001, 1.0)) for _ in range(2)]
    for death in deaths:
        attempt(lossfx_spark.run, killed, *death)
        if death[1] or death[0] == graph.REPORT:
            assert_every_table_is_whole(tmp_path / "killed")
            assert sizes(earlier) == last_complete, death
    closing = [("close", commit, draw.uniform(0.001, 0.03)) for commit in (1, 1, 2, 3)]
    for death in closing:
        attempt(close, killed, *death)
        assert len(lossfx_spark.open_results(killed)["closes"]) == 1
    assert len(deaths + closing) >= 50

    attempt(close, killed)
    found, expected = (lossfx_spark.open_results(config) for config in (killed, spared))
    # A saved logit's last digits depend on the order of its rows, so models are compared through the other tables.
    assert_same_tables(found, expected, set(expected) - {"runs", "closes", "closed_tables", "models"})
    assert len(found["models"]) == len(expected["models"])
    figures = (
        results["closes"].set_index("close_id")["booked_allowance"].sort_index() for results in (found, expected)
    )
    pd.testing.assert_series_equal(*figures)
    assert len(found["closed_tables"]) == len(expected["closed_tables"])
