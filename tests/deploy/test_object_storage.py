"""Two deliveries through delta-spark, with tapes, warehouse and report on S3."""

import json
import os
import sys

import pytest
from pyarrow.fs import FileSelector

import lossfx_spark
from lossfx_spark.files import filesystem, open_file
from lossfx_spark.warehouse.embedded import SCRATCH
from tests.deploy import stores
from tests.deploy.book import assert_same_tables, on_laptop
from tests.deploy.cluster import daemon
from tests.machine import QUICK_SPARK, delta_options, jars

pytestmark = [pytest.mark.slow, pytest.mark.spark_only]

# Both in one process, as starting Spark takes longer than the second run.
JOB = """
import json, sys, lossfx_spark
config, overrides, *deliveries = sys.argv[1:]
for tapes in deliveries:
    lossfx_spark.run(lossfx_spark.load_config(config, json.loads(overrides) | {"sources.0.path": tapes}))
"""


def test_a_run_on_s3_matches_one_on_disk(tmp_path, monkeypatch):
    config, log = tmp_path / "config.yaml", tmp_path / "run.log"
    for month in range(1, 5):
        rows = [f"a{n},2020-0{month},{90 if n == month else 0},{100 * n},2020-01" for n in range(20)]
        (tmp_path / f"{month}.csv").write_text("\n".join(["account_id,month,days_past_due,balance,opened", *rows]))
    config.write_text("warehouse: laptop\nsources: [{format: account_months, path: '*.csv'}]")
    expected = on_laptop(config, {}, "--only=panel")

    with stores.s3(tmp_path, monkeypatch) as bucket:
        for tape in tmp_path.glob("*.csv"):
            stores.put(f"{bucket}/tapes/{tape.name}", tape.read_bytes())
        secret, delta = os.environ["AWS_SECRET_ACCESS_KEY"], delta_options()
        options = QUICK_SPARK | delta | stores.s3_options()
        options |= {
            "spark.driver.extraClassPath": f"{jars('s3')}:{delta['spark.driver.extraClassPath']}",
            "spark.hadoop.fs.s3a.access.key": os.environ["AWS_ACCESS_KEY_ID"],
            "spark.hadoop.fs.s3a.secret.key": secret,
        }
        remote = {"warehouse": f"{bucket}/warehouse", "report": f"{bucket}/report.html", "spark.options": options}
        deliveries = [f"{bucket}/tapes/[1-3].csv", f"{bucket}/tapes/*.csv"]
        with daemon([sys.executable, "-c", JOB, config, json.dumps(remote), *deliveries], log) as job:
            assert job.wait(900) == 0, log.read_text()[-5000:]

        found = lossfx_spark.open_results(lossfx_spark.load_config(config, remote))
        assert_same_tables(found, expected, ["accounts", "panel", "cells"])
        assert secret not in found["runs"].to_csv()
        with open_file(remote["report"]) as report:
            assert secret.encode() not in report.read()
        files, scratch = filesystem(f"{bucket}/warehouse/{SCRATCH}")
        left = files.get_file_info(FileSelector(scratch, recursive=True, allow_not_found=True))
        assert not [file for file in left if file.is_file]
