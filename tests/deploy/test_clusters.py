"""The same run on a laptop, a standalone cluster and Spark Connect gives the same tables."""

import json
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import yaml

import lossfx_spark
from lossfx_spark.pipeline.reader import open_results
from tests.deploy.book import EVERY_STAGE, assert_same_tables, on_laptop, set_flags, simulated_config, write_short_book
from tests.deploy.cluster import (
    SPARK_BIN,
    as_flags,
    connect_server,
    daemon,
    python_without_lossfx,
    standalone_cluster,
    wait_until,
)
from tests.machine import QUICK_SPARK, ROOT

pytestmark = pytest.mark.spark_only

# Too small a budget for these loans, so the fits take their distributed paths.
DISTRIBUTED = {
    "memory_budget_mb": 0.2,
    "vintage": {
        "models": ["logit_apc", "xgboost_apc"],
        "features": ["score", "ltv"],
        "folds": 2,
        "refit_apc": False,
        "xgboost": {"trees": 10},
    },
}


def results_at(config, warehouse):
    return open_results(lossfx_spark.load_config(config, {"warehouse": warehouse}))


def submit(url, config, folder, *words):
    settings = QUICK_SPARK | {
        "spark.ui.enabled": "false",
        "spark.executor.extraJavaOptions": "-XX:TieredStopAtLevel=1",
        "spark.scheduler.minRegisteredResourcesRatio": 1,
        "spark.cores.max": 2,
    }
    job = [ROOT / "jobs" / "lossfx_job.py", "run", config, "--json-logs", "--set", "warehouse=cluster", *words]
    command = [SPARK_BIN / "spark-submit", "--master", url, *as_flags(settings), *job]
    return daemon(command, folder / "submit.log", PYSPARK_PYTHON=python_without_lossfx(folder))


def finish(process, log):
    assert process.wait(1500) == 0, log.read_text()[-5000:]


@pytest.mark.slow
def test_spark_submit_on_two_workers(spark, tmp_path):
    config = simulated_config(tmp_path / "book", stages=["vintage"], **DISTRIBUTED)
    expected = lossfx_spark.run(lossfx_spark.load_config(config), spark)
    with standalone_cluster(tmp_path) as url, submit(url, config, tmp_path) as job:
        finish(job, tmp_path / "submit.log")
    assert_same_tables(results_at(config, "cluster"), expected)
    log = (tmp_path / "submit.log").read_text()
    events = [json.loads(line) for line in log.splitlines() if line.startswith('{"time"')]
    assert {"stage": "vintage", "status": "succeeded"}.items() <= next(
        e for e in events if e.get("stage") == "vintage"
    ).items()
    assert results_at(config, "cluster")["metrics"].query("metric == 'workers'")["value"].tolist() == [2]


@pytest.mark.slow
def test_a_fit_across_tasks_over_spark_connect(tmp_path):
    """Unlike serverless compute, this server must be sent the package. Sail builds the panel, to save time."""
    logit = DISTRIBUTED["vintage"] | {"models": ["logit_apc"]}
    config = simulated_config(tmp_path, stages=["vintage"], memory_budget_mb=0.01, vintage=logit)
    on_laptop(config, {}, "--only=panel")
    shutil.copytree(tmp_path / "laptop", tmp_path / "connect")
    with connect_server(tmp_path, QUICK_SPARK) as (url, _):
        command = [sys.executable, "-m", "lossfx_spark", "run", config, "--set", "warehouse=connect"]
        with daemon(command, tmp_path / "run.log", SPARK_REMOTE=url) as job:
            finish(job, tmp_path / "run.log")
    found = results_at(config, "connect")
    assert found["runs"].query("stage == 'vintage'")["engine"].tolist() == ["spark"]
    assert_same_tables(found, on_laptop(config, {}))


@pytest.mark.slow
def test_every_stage_on_a_cluster_that_loses_an_executor(tmp_path):
    write_short_book(tmp_path)
    config, log = tmp_path / "config.yaml", tmp_path / "submit.log"
    expected = on_laptop(config, EVERY_STAGE)
    with standalone_cluster(tmp_path) as url, submit(url, config, tmp_path, *set_flags(EVERY_STAGE)) as job:
        wait_until(lambda: any(tmp_path.glob("cluster/_lossfx_scratch/*")), log, pause=0.02)
        executor_of(tmp_path / "worker0").kill()
        finish(job, log)
    assert "Lost executor" in log.read_text()
    assert_same_tables(results_at(config, "cluster"), expected)


def executor_of(worker_folder):
    """The oldest that looks like one. Hadoop forks a `chmod` for each file, which may end while it is looked at."""
    found = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            is_executor = "org.apache.spark.executor.CoarseGrainedExecutorBackend" in process.cmdline()
            if is_executor and Path(process.cwd()).is_relative_to(worker_folder):
                found.append(process)
    return min(found, key=psutil.Process.create_time)


@pytest.mark.slow
@pytest.mark.delta
def test_a_catalog_holds_the_same_results_as_a_folder(spark, tmp_path):
    write_short_book(tmp_path)
    config = tmp_path / "config.yaml"
    settings = yaml.safe_load(config.read_text())
    config.write_text(yaml.safe_dump({"sources": settings["sources"], "report": "report.html", "apc": {"draws": 20}}))
    spark.sql("CREATE SCHEMA whole_run")
    in_catalog = lossfx_spark.run(lossfx_spark.load_config(config, {"warehouse": "spark_catalog.whole_run"}), spark)
    assert_same_tables(in_catalog, on_laptop(config, {}))
    again = lossfx_spark.run(in_catalog.config, spark)["runs"]
    assert set(again.loc[again["run_id"] == again["run_id"].max(), "status"]) == {"skipped"}
