"""Which engine a run takes, and that the embedded one is gone afterwards. Each run is a process of its own."""

import itertools
import json
import os
import subprocess
import sys

import grpc
import pytest
import yaml

import lossfx_spark
from lossfx_spark.config.root import Spark
from lossfx_spark.pipeline import engines
from lossfx_spark.pipeline.engines import why_spark
from lossfx_spark.spark import sail
from lossfx_spark.spark.engine import why_not_sail
from tests.deploy.cluster import environment
from tests.machine import ON_SPARK, ROOT

TAPE = "account_id,month,behind,balance\n" + "".join(f"a,2020-0{n},{n - 1},2.5\n" for n in range(1, 6))


def write_config(folder, balance="balance", **sections):
    (folder / "tape.csv").write_text(TAPE)
    columns = {"days_past_due": "30 * behind", "balance": balance}
    source = {"format": "account_months", "path": "tape.csv", "columns": columns}
    (folder / "c.yaml").write_text(yaml.safe_dump({"warehouse": "w", "sources": [source], **sections}))
    return folder / "c.yaml"


def python(*words, java):
    env = environment(PYTHONPATH=str(ROOT)) | ({} if java else {"JAVA_HOME": os.devnull})
    return subprocess.run([sys.executable, *map(str, words)], env=env, capture_output=True, text=True)


def run(config, *, java):
    return python("-m", "lossfx_spark", "run", config, "--only", "panel", java=java)


def stored(config):
    return lossfx_spark.open_results(lossfx_spark.load_config(config))


def test_a_run_needs_no_java_listens_on_loopback_alone_and_leaves_nothing_behind(tmp_path):
    script = """
import json, logging, os, sys, psutil, lossfx_spark
def listening():
    return [each.laddr.ip for each in psutil.Process().net_connections() if each.status == "LISTEN"]
seen = set()
class Watch(logging.Handler):
    def emit(self, record):
        seen.update(listening())
logging.getLogger("lossfx").addHandler(Watch())
logging.getLogger("lossfx").setLevel("INFO")
before = dict(os.environ)
results = lossfx_spark.run(lossfx_spark.load_config(sys.argv[1]), only="panel")
left = [name for name in os.environ if name.startswith(("SPARK", "SAIL", "RUST")) and name not in before]
after = listening()
print(json.dumps([sorted(seen), after, left, results.spark("panel").where("defaulted").count()]))
"""
    done = python("-c", script, write_config(tmp_path), java=False)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == [["127.0.0.1"], [], [], 1]
    assert stored(tmp_path / "c.yaml")["runs"]["engine"].tolist() == ["sail"]


@pytest.mark.parametrize(("engine", "fix"), [("auto", "Java 17"), ("sail", "`spark.engine`")])
def test_unlisted_sql_never_runs_on_sail(tmp_path, engine, fix):
    done = run(write_config(tmp_path, "rint(balance)", spark={"engine": engine}), java=False)
    assert done.returncode == 2
    assert "the function rint" in done.stderr
    assert fix in done.stderr
    assert not (tmp_path / "w").exists()


@pytest.mark.spark_only
def test_unlisted_sql_runs_on_spark_and_the_log_says_why(tmp_path):
    done = run(write_config(tmp_path, "rint(balance)"), java=True)
    assert done.returncode == 0, done.stderr
    assert "Using Spark, because 'rint(balance)' has the function rint" in done.stderr
    results = stored(tmp_path / "c.yaml")
    assert set(results["panel"]["balance"]) == {2}  # Sail would give 3
    assert results["runs"]["engine"].tolist() == ["spark"]


@pytest.mark.parametrize(
    ("overrides", "reason"),
    [
        ({}, None),
        ({"warehouse": "risk.lossfx"}, "the warehouse is in a catalog"),
        ({"warehouse": "s3a://risk/w"}, "the warehouse is not on this machine"),
        ({"sources.0.attributes": "gs://risk/a.csv"}, "a tape is not on this machine"),
        ({"sources.0.bureau": {"table": "risk.bureau"}}, "the table risk.bureau is in a catalog"),
    ],
)
def test_what_in_a_config_needs_spark(tmp_path, overrides, reason):
    assert why_spark(lossfx_spark.load_config(write_config(tmp_path), overrides)) == reason


@pytest.mark.parametrize(
    ("engine", "spare_bytes", "has_spark", "takes_spark"),
    [("auto", -1, True, True), ("auto", 0, True, False), ("auto", -1, False, False), ("sail", -1, True, False)],
)
def test_auto_leaves_large_tapes_to_spark_if_it_can(tmp_path, monkeypatch, engine, spare_bytes, has_spark, takes_spark):
    config = lossfx_spark.load_config(write_config(tmp_path, spark={"engine": engine}))
    monkeypatch.setattr(engines, "MAX_EMBEDDED_BYTES", (tmp_path / "tape.csv").stat().st_size + spare_bytes)
    monkeypatch.setattr(engines, "can_start_spark", lambda: has_spark)
    assert (why_spark(config) is not None) == takes_spark


def test_auto_leaves_smaller_tapes_to_spark_if_they_have_bureau_reports(tmp_path, monkeypatch):
    plain = lossfx_spark.load_config(write_config(tmp_path))
    joined = lossfx_spark.load_config(write_config(tmp_path), {"sources.0.bureau": "tape.csv"})
    monkeypatch.setattr(engines, "MAX_EMBEDDED_BYTES_WITH_BUREAU", 1)
    monkeypatch.setattr(engines, "can_start_spark", lambda: True)
    assert why_spark(plain) is None
    assert "bureau reports" in why_spark(joined)


def test_sail_out_of_memory_says_what_to_raise(tmp_path):
    script = """
import sys, lossfx_spark
from lossfx_spark.pipeline.engines import on_either_engine
def join(engine):
    rows = engine().range(3_000_000)
    return rows.join(rows.selectExpr("id", "id * 2 AS twice"), "id").count()
on_either_engine(lossfx_spark.load_config(sys.argv[1]), None, join)
"""
    done = python("-c", script, write_config(tmp_path, spark={"memory": "1m"}), java=False)
    assert "LossfxError: The embedded engine needs more than the 1m of `spark.memory`" in done.stderr


def test_a_master_options_or_an_untested_sail_need_spark(monkeypatch):
    for name in ("SPARK_REMOTE", "SPARK_HOME", "SPARK_CONF_DIR", "PYSPARK_SUBMIT_ARGS", "MASTER"):
        monkeypatch.delenv(name, raising=False)
    assert why_not_sail(Spark()) is None
    assert "spark.master" in why_not_sail(Spark(master="local[1]"))
    assert "spark.options" in why_not_sail(Spark(options={"spark.sql.caseSensitive": True}))
    monkeypatch.setattr(sail, "version", lambda name: "9.0")
    assert "pysail 9.0" in why_not_sail(Spark())
    monkeypatch.setenv("SPARK_REMOTE", "sc://127.0.0.1")
    assert why_not_sail(Spark()) == "SPARK_REMOTE is set"


def test_the_extras_pin_the_tested_sail():
    assert (ROOT / "pyproject.toml").read_text().count(f'"pysail=={sail.TESTED_VERSIONS[-1]}"') == 2


@pytest.mark.skipif(ON_SPARK, reason="it concerns the embedded engine's client")
def test_a_reply_that_cannot_be_decoded_is_asked_for_again(spark, monkeypatch):
    replies, decode = itertools.count(), grpc._common.deserialize
    monkeypatch.setattr(grpc._common, "deserialize", lambda *args: decode(*args) if next(replies) else None)
    assert spark.range(10).selectExpr("id * 2 AS even").columns == ["even"]
    assert next(replies) > 1
