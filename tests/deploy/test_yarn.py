"""`spark-submit --deploy-mode cluster` on YARN, with tapes, warehouse and report in HDFS."""

import sys
import time
import zipfile
from importlib.util import find_spec
from xml.etree import ElementTree

import pytest

import lossfx_spark
from lossfx_spark.errors import LossfxError
from lossfx_spark.files import file_versions, filesystem, find_files, open_file
from lossfx_spark.report import destination
from lossfx_spark.warehouse.embedded import SCRATCH
from tests.deploy.book import assert_same_tables, on_laptop, write_bulky_tapes
from tests.deploy.cluster import SPARK_BIN, as_flags, daemon, wait_until
from tests.deploy.hadoop import SPARK_JARS, kill_containers, minicluster
from tests.deploy.stores import put
from tests.machine import QUICK_SPARK, ROOT, require

pytestmark = [pytest.mark.slow, pytest.mark.spark_only]

WAREHOUSE = "hdfs:/risk/warehouse"
CONFIG = f"""
warehouse: {WAREHOUSE}
report: hdfs:/risk/report.html
sources: [{{format: account_months, path: "hdfs:/risk/tapes"}}]
"""
JAVA = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
SETTINGS = QUICK_SPARK | {
    "spark.yarn.maxAppAttempts": 1,
    "spark.yarn.jars": f"local:{SPARK_JARS}/*",
    "spark.yarn.appMasterEnv.PYSPARK_PYTHON": sys.executable,
    "spark.yarn.appMasterEnv.SPARK_LOCAL_IP": "127.0.0.1",
    "spark.executorEnv.SPARK_LOCAL_IP": "127.0.0.1",
    "spark.executor.instances": 1,
    "spark.driver.extraJavaOptions": JAVA,
    "spark.executor.extraJavaOptions": JAVA,
    "spark.ui.enabled": "false",
}


@pytest.fixture(scope="module")
def hadoop(tmp_path_factory):
    """The cluster's folder, and its process."""
    require(find_spec("hdfs_native"), "needs hdfs-native")
    folder = tmp_path_factory.mktemp("hadoop")
    with minicluster(folder) as (conf, cluster), pytest.MonkeyPatch.context() as patch:
        patch.setenv("HADOOP_CONF_DIR", str(conf))
        yield folder, cluster


def test_files_in_hdfs(hadoop):
    folder, _ = hadoop
    host = ElementTree.parse(folder / "conf" / "core-site.xml").findtext("property[name='fs.defaultFS']/value")
    for root in ("hdfs:/default", f"{host}/named"):
        put(f"{root}/2020 q1/a.csv", b"first")
        put(f"{root}/_SUCCESS", b"")
        before = file_versions(root)
        assert list(before) == [f"{root}/2020 q1/a.csv"]
        time.sleep(0.01)
        put(f"{root}/2020 q1/a.csv", b"later")
        assert file_versions(f"{root}/*/*.csv").keys() == before.keys()
        assert file_versions(root) != before  # though the size is the same
        with open_file(f"{root}/2020 q1/a.csv") as file:
            assert (file.size(), file.read_at(9, 3), file.read_at(1, 9)) == (5, b"er", b"")
            assert not zipfile.is_zipfile(file)  # which seeks to before the start
        for edition in ("first", "second"):
            destination.save(f"{root}/new/report.html", "<p>", edition, [])
            assert destination.is_current(f"{root}/new/report.html", edition)
    with pytest.raises(LossfxError, match="No file found"):
        find_files("hdfs:/absent")


def test_a_first_run_a_quiet_night_and_a_run_after_a_kill(hadoop, tmp_path):
    folder, cluster = hadoop
    config, log = tmp_path / "config.yaml", tmp_path / "submit.log"
    config.write_text(CONFIG)
    write_bulky_tapes(tmp_path / "tapes")
    *earlier, latest = sorted((tmp_path / "tapes").iterdir())

    def submit():
        command = [SPARK_BIN / "spark-submit", "--master", "yarn", "--deploy-mode", "cluster", *as_flags(SETTINGS)]
        return daemon([*command, "--files", config, ROOT / "jobs" / "lossfx_job.py", "run", config.name], log)

    def drivers_log():
        return max(folder.rglob("container_*_000001/stdout"), key=lambda file: file.parent.name).read_text()

    def run():
        with submit() as job:
            assert job.wait(900) == 0, log.read_text()[-3000:] + drivers_log()[-3000:]
        results = lossfx_spark.open_results(lossfx_spark.load_config(config))
        runs = results["runs"].sort_values("sequence")
        return results, runs[runs["run_id"] == runs["run_id"].iloc[-1]].set_index("stage")["status"]

    for tape in earlier:
        put(f"hdfs:/risk/tapes/{tape.name}", tape.read_bytes())
    first, status = run()
    assert status["panel"] == status["report"] == "succeeded"
    first_panel = first["panel"]
    assert first_panel["month"].nunique() == len(earlier)

    _, status = run()
    assert set(status) == {"skipped"}

    put(f"hdfs:/risk/tapes/{latest.name}", latest.read_bytes())
    files, scratch = filesystem(f"{WAREHOUSE}/{SCRATCH}")
    with submit() as job:
        wait_until(lambda: files.get_file_info(scratch).type.name == "Directory", log, 600)
        kill_containers(cluster)
        assert job.wait(300) != 0
    assert len(lossfx_spark.open_results(first.config)["panel"]) == len(first_panel)

    found, status = run()  # it waits out the dead run's lease, for longer than YARN waits for a Spark context
    assert status["panel"] == "succeeded" and "Taking over" in drivers_log()
    expected = on_laptop(config, {"sources.0.path": "tapes"}, "--only=panel")
    assert_same_tables(found, expected, ["accounts", "panel", "cells"])
    assert destination.read_summary("hdfs:/risk/report.html")
