"""A master and two workers, each worker with a disk of its own, and S3 between them."""

import os

import pyarrow.fs
import pytest

import lossfx_spark
from lossfx_spark.files import filesystem
from tests.deploy import stores
from tests.deploy.book import assert_same_tables, on_laptop, write_bulky_tapes
from tests.deploy.cluster import SPARK_BIN, as_flags, daemon, python_without_lossfx, standalone_cluster
from tests.machine import QUICK_SPARK, jars

pytestmark = [pytest.mark.slow, pytest.mark.spark_only]

# Both runs in one application, as starting its executors takes longer than the second run.
JOB = """
import sys, lossfx_spark
config, bucket, folder = sys.argv[1:]
tapes = {"sources.0.path": f"{bucket}/tapes", "report": f"{bucket}/report.html"}
lossfx_spark.run(lossfx_spark.load_config(config, tapes | {"warehouse": f"{bucket}/warehouse"}), only=["panel"])
try:
    unshared = {"sources.0.path": f"{bucket}/tapes/*.parquet", "warehouse": folder}
    lossfx_spark.run(lossfx_spark.load_config(config, unshared))
except lossfx_spark.LossfxError as error:
    print("Refused:", error)
"""


def spark_settings(disk):
    java = f"-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Djava.io.tmpdir={disk}"
    return QUICK_SPARK | {
        "spark.ui.enabled": "false",
        "spark.cores.max": 2,
        "spark.scheduler.minRegisteredResourcesRatio": 1,
        "spark.executor.extraJavaOptions": java,
        "spark.shuffle.readHostLocalDisk": "false",  # the workers have one address, but not one disk
        "spark.driver.extraClassPath": jars("s3"),
        "spark.executor.extraClassPath": jars("s3"),
        "spark.hadoop.fs.s3a.buffer.dir": disk,
        **stores.s3_options(),
    }


def test_s3_gives_a_laptops_tables_and_a_folder_is_refused(tmp_path, monkeypatch):
    config, disk, log = tmp_path / "config.yaml", tmp_path / "disk", tmp_path / "submit.log"
    disk.mkdir()
    write_bulky_tapes(tmp_path / "tapes")
    config.write_text("warehouse: laptop\nsources: [{format: account_months, path: tapes}]")
    (tmp_path / "job.py").write_text(JOB)
    expected = on_laptop(config, {}, "--only=panel")

    with stores.s3(tmp_path, monkeypatch) as bucket:
        files, folder = filesystem(f"{bucket}/tapes")
        pyarrow.fs.copy_files(str(tmp_path / "tapes"), folder, destination_filesystem=files)
        worker = {"AWS_SECRET_ACCESS_KEY": "not the driver's", "SPARK_LOCAL_DIRS": str(disk), "TMPDIR": str(disk)}
        with standalone_cluster(tmp_path, own_disk=disk, **worker) as url:
            submit = [SPARK_BIN / "spark-submit", "--master", url, *as_flags(spark_settings(disk))]
            job = [tmp_path / "job.py", config, bucket, disk / "warehouse"]
            with daemon([*submit, *job], log, PYSPARK_PYTHON=python_without_lossfx(tmp_path)) as driver:
                assert driver.wait(1500) == 0, log.read_text()[-5000:]
        found = lossfx_spark.open_results(lossfx_spark.load_config(config, {"warehouse": f"{bucket}/warehouse"}))
        assert_same_tables(found, expected, ["accounts", "panel", "cells"])
        names = {file.name for file in (tmp_path / "tapes").iterdir()}
        assert set(found["intake"]["file"]) == {f"{bucket}/tapes/{name}" for name in names}
        assert os.environ["AWS_SECRET_ACCESS_KEY"] not in found["runs"].to_csv() + log.read_text()
    assert "this machine finds 0 there, so the cluster does not share that folder" in log.read_text()
    assert not list(disk.glob("warehouse/panel"))
