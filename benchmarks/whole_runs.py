"""Tape to report: from nothing, with one new month, with nothing new, at other sizes and on a cluster."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil
import yaml
from pyspark.sql import SparkSession

import lossfx_spark
from benchmarks.books import Books, configured
from benchmarks.measure import Measured
from benchmarks.sessions import our_session
from benchmarks.tapes import stored_totals
from lossfx_spark.config.root import STAGE_SECTIONS
from lossfx_spark.simulate.auto import FEATURES
from tests.deploy.cluster import standalone_cluster

SMALL_BOOK = 2000
_DELIVERED = {"sources.0.path": "delivered"}
STAGES: dict[str, Any] = {
    "apc": {},
    "vintage": {"models": ["logit_apc", "xgboost_apc"], "features": FEATURES},
    "loss": {"scenarios": [{"name": "baseline"}]},
}


def full_run(books: Books, measured: Measured, engine: str) -> None:
    warehouse = books.auto / f"whole-{engine}"
    shutil.rmtree(warehouse, ignore_errors=True)
    _run(books, measured, our_session(engine), warehouse.name)
    measured.answer |= stored_totals(str(warehouse))


def small_panel(books: Books, measured: Measured, engine: str) -> None:
    """The whole command, from the start of its process."""
    book = replace(books, loans=SMALL_BOOK).auto
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--only=panel", f"--set=warehouse={folder}", f"--set=spark.engine={engine}"]
        with measured.timing():
            command = [sys.executable, "-m", "lossfx_spark", "run", book / "config.yaml", *flags]
            subprocess.run(command, check=True, capture_output=True)
        measured.answer = stored_totals(folder)


def tenth_run(books: Books, measured: Measured, engine: str) -> None:
    full_run(replace(books, loans=books.loans // 10), measured, engine)


def skewed_run(books: Books, measured: Measured, engine: str) -> None:
    full_run(replace(books, largest_bank=0.9), measured, engine)


def on_one_core(books: Books, measured: Measured, engine: str) -> None:
    _pin(1)
    full_run(books, measured, engine)


def on_two_cores(books: Books, measured: Measured, engine: str) -> None:
    _pin(2)
    full_run(books, measured, engine)


def _pin(cores: int) -> None:
    """This process's threads, and so all the threads and processes that they start. It needs Linux."""
    chosen = sorted(os.sched_getaffinity(0))[:cores]
    for thread in psutil.Process().threads():
        os.sched_setaffinity(thread.id, chosen)


def one_worker(books: Books, measured: Measured) -> None:
    _on_cluster(books, measured, 1)


def two_workers(books: Books, measured: Measured) -> None:
    _on_cluster(books, measured, 2)


def store_all_but_the_last_month(books: Books, measured: Measured) -> None:
    for stale in ("delivered", "refreshed-but-one"):
        shutil.rmtree(books.auto / stale, ignore_errors=True)
    (books.auto / "delivered").mkdir()
    *earlier, last = sorted((books.auto / "tapes" / "months").iterdir())
    for file in earlier:
        (books.auto / "delivered" / file.name).hardlink_to(file)
    _run(books, measured, our_session("sail"), "refreshed-but-one", **_DELIVERED)
    (books.auto / "delivered" / last.name).hardlink_to(last)


def new_month(books: Books, measured: Measured, engine: str) -> None:
    shutil.rmtree(books.auto / "refreshed", ignore_errors=True)
    shutil.copytree(books.auto / "refreshed-but-one", books.auto / "refreshed")
    _run(books, measured, our_session(engine), "refreshed", **_DELIVERED)


def store_a_run(books: Books, measured: Measured) -> None:
    _run(books, measured, our_session("spark"), "whole-spark")


def nothing_new(books: Books, measured: Measured) -> None:
    settings = dict.fromkeys(STAGE_SECTIONS, False) | STAGES | {"warehouse": "whole-spark"}
    flags = [f"--set={key}={yaml.safe_dump(value)}" for key, value in settings.items()]
    with measured.timing():
        command = [sys.executable, "-m", "lossfx_spark", "run", books.auto / "config.yaml", *flags]
        log = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    measured.answer = {"stages_run": log.count("done in")}


def start_spark(books: Books, measured: Measured) -> None:
    with measured.timing():
        our_session("spark")


def same_loss(ours: dict[str, Any], peers: dict[str, Any]) -> tuple[bool, str]:
    gap = max(abs(ours[name] / peers[name] - 1) for name in ("net_loss", "backtest"))
    return gap < 1e-6, f"lifetime loss and backtests within {gap:.0e}"


def nothing_ran(ours: dict[str, Any], peers: dict[str, Any]) -> tuple[bool, str]:
    return ours["stages_run"] == 0, f"{ours['stages_run']} stages ran"


def _on_cluster(books: Books, measured: Measured, workers: int) -> None:
    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    with tempfile.TemporaryDirectory() as folder, standalone_cluster(Path(folder), workers) as url:
        options = {"spark.executor.memory": "3g", "spark.sql.shuffle.partitions": "8", "spark.ui.enabled": "false"}
        shutil.rmtree(books.auto / "cluster", ignore_errors=True)
        _run(books, measured, None, "cluster", spark={"master": url, "options": options})


def _run(books: Books, measured: Measured, session: SparkSession | None, warehouse: str, **settings: Any) -> None:
    config = configured(books.auto, warehouse=warehouse, **STAGES, **settings)
    with measured.timing():
        results = lossfx_spark.run(config, session)
    runs = results["runs"]
    measured.answer = {
        "rows": int(results["cells"]["at_risk"].sum()),
        "net_loss": float(results["losses"].query("scenario == 'baseline' and bank != 'all'")["net_loss"].sum()),
        "backtest": float(results["loss_backtest"][["net_loss", "actual_net_loss"]].sum().sum()),
        "stage_seconds": runs[runs["run_id"] == runs["run_id"].max()].set_index("stage")["seconds"].to_dict(),
        "report_mb": round(os.path.getsize(config.report_path) / 1e6, 1),
    }
