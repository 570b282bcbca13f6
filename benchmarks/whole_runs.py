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

import pyarrow.compute as pc
import pyarrow.dataset
import pyarrow.parquet as pq
import yaml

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


def full_run(books: Books, measured: Measured, **settings: Any) -> None:
    our_session()
    shutil.rmtree(books.auto / "whole", ignore_errors=True)
    _run(books, measured, "whole", **settings)


def full_run_on_sail(books: Books, measured: Measured) -> None:
    shutil.rmtree(books.auto / "whole-sail", ignore_errors=True)
    _run(books, measured, "whole-sail", spark={"engine": "sail"})


def small_panel_on_sail(books: Books, measured: Measured) -> None:
    _small_panel(books, measured, "sail")


def small_panel_on_spark(books: Books, measured: Measured) -> None:
    _small_panel(books, measured, "spark")


def _small_panel(books: Books, measured: Measured, engine: str) -> None:
    """The whole command, from the start of its process."""
    book = replace(books, loans=SMALL_BOOK).auto
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--only=panel", f"--set=warehouse={folder}", f"--set=spark.engine={engine}"]
        with measured.timing():
            command = [sys.executable, "-m", "lossfx_spark", "run", book / "config.yaml", *flags]
            subprocess.run(command, check=True, capture_output=True)
        measured.answer = stored_totals(folder)


def tenth_run(books: Books, measured: Measured) -> None:
    full_run(replace(books, loans=books.loans // 10), measured)


def skewed_run(books: Books, measured: Measured) -> None:
    full_run(replace(books, largest_bank=0.9), measured)


def one_worker(books: Books, measured: Measured) -> None:
    _on_cluster(books, measured, 1)


def two_workers(books: Books, measured: Measured) -> None:
    _on_cluster(books, measured, 2)


def store_all_but_the_last_month(books: Books, measured: Measured) -> None:
    for stale in ("delivered", "refreshed-but-one"):
        shutil.rmtree(books.auto / stale, ignore_errors=True)
    (books.auto / "delivered").mkdir()
    tape, last = _tape(books)
    for file in map(Path, tape.files):
        pq.write_table(pq.read_table(file, filters=pc.field("month") < last), books.auto / "delivered" / file.name)
    _run(books, measured, "refreshed-but-one", spark={"engine": "sail"}, **_DELIVERED)
    pq.write_table(tape.to_table(filter=pc.field("month") == last), books.auto / "delivered" / "latest.parquet")


def new_month(books: Books, measured: Measured) -> None:
    our_session()
    _new_month(books, measured, "spark")


def new_month_on_sail(books: Books, measured: Measured) -> None:
    _new_month(books, measured, "sail")


def _new_month(books: Books, measured: Measured, engine: str) -> None:
    shutil.rmtree(books.auto / "refreshed", ignore_errors=True)
    shutil.copytree(books.auto / "refreshed-but-one", books.auto / "refreshed")
    _run(books, measured, "refreshed", spark={"engine": engine}, **_DELIVERED)


def store_a_run(books: Books, measured: Measured) -> None:
    our_session()
    _run(books, measured, "whole")


def nothing_new(books: Books, measured: Measured) -> None:
    settings = dict.fromkeys(STAGE_SECTIONS, False) | STAGES | {"warehouse": "whole"}
    flags = [f"--set={key}={yaml.safe_dump(value)}" for key, value in settings.items()]
    with measured.timing():
        command = [sys.executable, "-m", "lossfx_spark", "run", books.auto / "config.yaml", *flags]
        log = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    measured.answer = {"stages_run": log.count("done in")}


def start_spark(books: Books, measured: Measured) -> None:
    with measured.timing():
        our_session()


def same_loss(ours: dict[str, Any], peers: dict[str, Any]) -> tuple[bool, str]:
    gap = abs(ours["net_loss"] / peers["net_loss"] - 1)
    return gap < 1e-6, f"lifetime loss within {gap:.0e}"


def nothing_ran(ours: dict[str, Any], peers: dict[str, Any]) -> tuple[bool, str]:
    return ours["stages_run"] == 0, f"{ours['stages_run']} stages ran"


def _tape(books: Books) -> tuple[pyarrow.dataset.Dataset, Any]:
    tape = pyarrow.dataset.dataset(books.auto / "tapes" / "months")
    return tape, pc.max(tape.to_table(["month"])["month"])


def _on_cluster(books: Books, measured: Measured, workers: int) -> None:
    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    with tempfile.TemporaryDirectory() as folder, standalone_cluster(Path(folder), workers) as url:
        options = {"spark.executor.memory": "3g", "spark.sql.shuffle.partitions": "8", "spark.ui.enabled": "false"}
        shutil.rmtree(books.auto / "cluster", ignore_errors=True)
        _run(books, measured, "cluster", spark={"master": url, "options": options})


def _run(books: Books, measured: Measured, warehouse: str, **settings: Any) -> None:
    config = configured(books.auto, warehouse=warehouse, **STAGES, **settings)
    with measured.timing():
        results = lossfx_spark.run(config)
    runs = results["runs"]
    measured.answer = {
        "rows": int(results["cells"]["at_risk"].sum()),
        "net_loss": float(results["losses"].query("scenario == 'baseline' and bank != 'all'")["net_loss"].sum()),
        "stage_seconds": runs[runs["run_id"] == runs["run_id"].max()].set_index("stage")["seconds"].to_dict(),
        "report_mb": round(os.path.getsize(config.report_path) / 1e6, 1),
    }
