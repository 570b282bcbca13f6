"""What differs on a cluster or a cloud store, with stand-ins that need no server. tests/deploy has the real ones."""

import shutil
import sys
from datetime import date
from types import SimpleNamespace

import pyarrow as pa
import pyspark
import pytest
from pyarrow.fs import LocalFileSystem

from lossfx_spark.config.root import Spark
from lossfx_spark.errors import LossfxError
from lossfx_spark.ingest.standard import typed
from lossfx_spark.spark import storage, task_memory
from lossfx_spark.spark.options import option_set
from lossfx_spark.spark.session import LazySpark
from lossfx_spark.spark.storage import file_as_given
from lossfx_spark.warehouse import embedded
from lossfx_spark.warehouse.backends import open_store
from lossfx_spark.warehouse.tables import Table

ROWS = Table("rows", "", (("part", "int", ""),), partition_by="part")
GB = 2**30


def rows(spark):
    return spark.range(0, 6, 1, 2).selectExpr("CAST(id % 2 AS int) AS part", "id")


def store_on(files, folder, spark):
    store = embedded.EmbeddedStore(str(folder), LazySpark(Spark(), spark))
    store._files = files
    return store


class Gcs(LocalFileSystem):
    def delete_dir(self, path):
        try:
            shutil.rmtree(path)
        except FileNotFoundError:
            raise OSError("No such directory") from None


class S3WithVanishingFolders(LocalFileSystem):
    def delete_dir(self, path):
        shutil.rmtree(path)
        raise FileNotFoundError(path)


class AzureWithoutNamespace(LocalFileSystem):
    type_name = "abfs"

    def move(self, source, target):
        raise pa.ArrowNotImplementedError("Move is only supported with a hierarchical namespace")


class AzureWithNamespace(LocalFileSystem):
    """Like a local disk, it moves nothing into a folder that is not there."""

    type_name = "abfs"


@pytest.mark.parametrize("files", [Gcs, S3WithVanishingFolders, AzureWithNamespace, AzureWithoutNamespace])
def test_a_first_partitioned_commit_on_each_kind_of_store(spark, tmp_path, files):
    store = store_on(files(), tmp_path, spark)
    store.location = tmp_path.as_uri()
    store.clear_scratch()
    version = store.commit(ROWS, store.scratch(rows(spark), "part"))
    store.clear_scratch()
    assert sorted(pa.Table.from_batches(store.batches("rows", version))["id"].to_pylist()) == list(range(6))
    assert [path.name for path in tmp_path.iterdir()] == ["rows"]


def test_rows_left_on_an_executors_own_disk_stop_the_run(spark, tmp_path, monkeypatch):
    def half_of_them_elsewhere(frame, folder, partition_by):
        storage.write_parquet(frame.where("id < 3"), folder, partition_by)
        return frame.count()

    monkeypatch.setattr(embedded, "write_parquet", half_of_them_elsewhere)
    with pytest.raises(LossfxError, match=r"wrote 6 rows .* finds 3 there"):
        embedded.EmbeddedStore(str(tmp_path), LazySpark(Spark(), spark)).scratch(rows(spark))


@pytest.mark.parametrize(
    ("on_databricks", "location", "for_spark", "root"),
    [
        (True, "/Volumes/c/s/v/a.parquet", "/Volumes/c/s/v/a.parquet", ""),
        (True, "/dbfs/a.parquet", "dbfs:/a.parquet", "/dbfs"),
        (True, "dbfs:/a.parquet", "dbfs:/a.parquet", "dbfs:"),
        (False, "/Volumes/a Mac's disk/a.parquet", "file:/Volumes/a Mac's disk/a.parquet", ""),
        (False, "hdfs:/a.parquet", "hdfs:/a.parquet", "hdfs:"),
        (False, "s3a://risk/a.parquet", "s3a://risk/a.parquet", "s3a://risk"),
    ],
)
def test_spark_is_given_each_location_as_it_spells_it(monkeypatch, on_databricks, location, for_spark, root):
    monkeypatch.setattr(storage, "on_databricks", lambda: on_databricks)
    assert (storage.engine_path(object(), location), storage._root_of(location)) == (for_spark, root)


@pytest.mark.parametrize(("variables", "starts"), [(["SPARK_YARN_STAGING_DIR"], 1), ([], 0)])
def test_only_yarns_cluster_mode_starts_spark_before_there_is_work(tmp_path, monkeypatch, variables, starts):
    for name in ["PYSPARK_GATEWAY_PORT", *variables]:
        monkeypatch.setenv(name, "1")
    started = []
    open_store(str(tmp_path), lambda: started.append(True))
    assert len(started) == starts


def test_hdfs_without_a_client_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "hdfs_native", None)
    for name in ("JAVA_HOME", "HADOOP_HOME", "ARROW_LIBHDFS_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    with pytest.raises(LossfxError, match="pip install hdfs-native"):
        open_store("hdfs:/risk/warehouse", None)


@pytest.mark.parametrize(
    ("serverless", "settings", "expected"),
    [
        (False, {}, GB),
        (True, {}, GB // 3),
        (False, {"spark.executor.pyspark.memory": "3g", "spark.executor.cores": "4"}, GB // 4),
        (False, {"spark.executor.pyspark.memory": "1536"}, GB // 2),
        (False, {"spark.executor.pyspark.memory": "30GB"}, GB),
    ],
)
def test_a_task_keeps_well_under_its_workers_limit(monkeypatch, serverless, settings, expected):
    monkeypatch.setattr(task_memory, "on_databricks", lambda: serverless)
    monkeypatch.setattr(task_memory, "is_connect", lambda spark: serverless)
    assert task_memory.task_budget(SimpleNamespace(conf=settings), GB) == expected


def test_this_session_sets_no_limit_on_a_task(spark):
    assert task_memory.task_budget(spark, GB) == GB


@pytest.mark.both_engines
@pytest.mark.skipif(pyspark.__version__.startswith("3."), reason="Spark 3.5 always lets ANSI mode be switched off")
@pytest.mark.parametrize(
    ("kind", "texts", "expected"),
    [
        ("date", ["2020-13-45", "2021-02-29", "2020-01-05x", "2020-02"], [None, None, None, date(2020, 2, 1)]),
        ("number", ["1e999", "1d", "-", "2.5"], [None, None, None, 2.5]),
        ("months", ["1e12", "NaN", "36"], [2**31 - 1, None, 36]),
    ],
)
def test_a_bad_value_in_a_tape_is_null_with_ansi_mode_on(spark, kind, texts, expected):
    frame = spark.createDataFrame([(text,) for text in texts], "text string")
    with option_set(spark, "spark.sql.ansi.enabled", "true"):
        assert [row[0] for row in frame.select(typed(frame["text"], "string", kind)).collect()] == expected


@pytest.mark.both_engines
def test_a_file_is_named_as_it_was_given_whatever_spark_calls_it(spark):
    as_given = {
        "file:///tapes/a%20b+c.parquet": "/tapes/a b+c.parquet",
        "file:/tapes/12:30.parquet": "/tapes/12:30.parquet",
        "dbfs:/Volumes/c/s/v/a.parquet": "/Volumes/c/s/v/a.parquet",
        "/dbfs|dbfs:/tapes/a.parquet": "/dbfs/tapes/a.parquet",
        "hdfs%3A|hdfs://node:8020/tapes/a.parquet": "hdfs:/tapes/a.parquet",
        "s3a%3A//bucket|s3a://bucket/a.parquet": "s3a://bucket/a.parquet",
        "s3a%3A//bucket/a%7Cbc%3Ad.csv": "s3a://bucket/a|bc:d.csv",  # one that Python read
    }
    rows = spark.createDataFrame([(url,) for url in as_given], "url string")
    assert dict(rows.select("url", file_as_given("url")).collect()) == as_given
