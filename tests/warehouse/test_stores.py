"""One body of tests for every back end."""

import os
import re
import time
import uuid
from dataclasses import replace
from datetime import date
from pathlib import Path
from urllib.parse import unquote, urlparse

import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from lossfx_spark.config.root import Spark
from lossfx_spark.errors import LossfxError, WarehouseBusy
from lossfx_spark.spark.session import LazySpark, has_delta
from lossfx_spark.warehouse.backends import open_store
from lossfx_spark.warehouse.closes import CLOSED_ACCOUNTS, CLOSES
from lossfx_spark.warehouse.draft import Draft
from lossfx_spark.warehouse.embedded import EmbeddedStore
from lossfx_spark.warehouse.lease import LEASE
from lossfx_spark.warehouse.lock import write_lock
from lossfx_spark.warehouse.tables import FORMAT_VERSION, Table

JAN, FEB, MAR = (date(2020, month, 1) for month in (1, 2, 3))
ROWS = Table("rows", "", (("month", "date", ""), ("n", "int", "")), open_ended=True, partition_by="month")
NOTES = Table("notes", "", (("stage", "string", ""), ("n", "int", ""), ("day", "date", "")), shared=True)
DELTA = pytest.mark.delta


@pytest.fixture(params=["embedded", pytest.param("folder", marks=DELTA), pytest.param("catalog", marks=DELTA)])
def store(request, spark, tmp_path):
    assert has_delta(spark) == (request.param != "embedded")
    location = str(tmp_path / "a warehouse é")
    if request.param == "catalog":
        location = f"spark_catalog.s{uuid.uuid4().hex}"
        spark.sql(f"CREATE SCHEMA {location}")
    return open_store(location, LazySpark(Spark(), spark))


def frame(spark, *rows):
    return spark.sql("VALUES " + ", ".join(f"(DATE'{month}', {n})" for month, n in rows)).toDF("month", "n")


def stored(store, version=None):
    rows = store.read_arrow("rows", store.version("rows") if version is None else version).to_pylist()
    return sorted((row["month"], row["n"]) for row in rows)


def test_writes_are_invisible_until_committed_and_replace_only_their_months(store, spark):
    draft = Draft(store, {})
    draft.write("s", ROWS, frame(spark, (JAN, 1), (FEB, 2), (MAR, 3)), None)
    assert store.version("rows") is None
    first = draft.commit("s")["rows"]

    draft.write("s", ROWS, frame(spark, (FEB, 20)), [FEB, MAR])
    assert sorted(map(tuple, draft.read("rows").collect())) == [(JAN, 1), (FEB, 20)]
    second = draft.commit("s")["rows"]
    store.clear_scratch()
    assert stored(store) == [(JAN, 1), (FEB, 20)]
    assert stored(store, first) == [(JAN, 1), (FEB, 2), (MAR, 3)]
    assert store.unchanged_version("rows", first) is None

    store.compact("rows", 0)
    latest = store.unchanged_version("rows", second)
    assert sum(batch.num_rows for batch in store.batches("rows", latest)) == store.count("rows", latest) == 2

    draft.write("s", ROWS, frame(spark, (MAR, 5)).selectExpr("*", "'x' AS `a.b`"), None)
    draft.commit("s")
    assert [tuple(row) for row in draft.read("rows").collect()] == [(MAR, 5, "x")]


def test_a_table_gains_partitions_and_then_rows_are_added_to_one(store, spark):
    draft = Draft(store, {})
    draft.write("s", replace(ROWS, partition_by=None), frame(spark, (JAN, 0)), None)
    unpartitioned = draft.commit("s")["rows"]
    growing = replace(ROWS, appends=True)
    draft.write("s", growing, frame(spark, (JAN, 1), (MAR, 3)), None)
    draft.commit("s")
    draft.write("s", growing, frame(spark, (JAN, 10), (FEB, 20), (MAR, 30)), [MAR])
    draft.commit("s")
    assert stored(store) == [(JAN, 1), (JAN, 10), (FEB, 20), (MAR, 30)]
    assert stored(store, unpartitioned) == [(JAN, 0)]
    with pytest.raises(ValueError, match="outside the partitions"):
        draft.write("s", ROWS, frame(spark, (JAN, 10)), [MAR])


def test_stages_keep_to_their_own_rows_of_a_shared_table(store):
    draft = Draft(store, {})
    for stage, values in [("a", [1, None]), ("b", [3]), ("a", [4])]:
        draft.write_pandas(stage, NOTES, pd.DataFrame({"n": values, "day": pd.Timestamp(JAN)}))
        draft.commit(stage)
    assert sorted(draft.read_pandas("notes").itertuples(index=False)) == [
        ("a", 4, pd.Timestamp(JAN)),
        ("b", 3, pd.Timestamp(JAN)),
    ]
    store.commit_arrow(NOTES, store.read_arrow("notes", draft.versions["notes"], limit=1), append=True)
    assert store.count("notes", store.version("notes")) == 3


def folder_of(store, table):
    if "/" in store.location:
        return Path(store.location, table)
    detail = store.spark().sql(f"DESCRIBE DETAIL {store.location}.{table}").collect()[0]
    return Path(unquote(urlparse(detail["location"]).path))


def age(store, table, days):
    """As if all that has happened to a table had happened so many days ago."""
    folder, then = folder_of(store, table), time.time() - days * 86400
    for checksum in folder.glob("_delta_log/*.crc"):
        checksum.unlink()
    for commit in folder.glob("_delta_log/*.json"):
        moments = r'("(?:timestamp|deletionTimestamp|modificationTime)":)\d+'
        commit.write_text(re.sub(moments, rf"\g<1>{then * 1000:.0f}", commit.read_text()))
    for number, file in enumerate(sorted(folder.rglob("*"))):
        os.utime(file, (then + number, then + number))
    if has_delta(store.spark()):
        store.spark()._jvm.org.apache.spark.sql.delta.DeltaLog.clearCache()


def put(store, *rows):
    return store.commit(ROWS, store.scratch(frame(store.spark(), *rows), "month"))


def test_last_months_version_stays_readable_until_compaction_is_told_to_drop_it(store):
    first = put(store, (JAN, 1))
    first_files = list(folder_of(store, "rows").glob("month=*/*.parquet"))
    second = put(store, (JAN, 2))
    age(store, "rows", days=20)
    store.compact("rows", 30 * 24)
    assert [row["n"] for row in store.read("rows", first).collect()] == [1]

    store.compact("rows", 10 * 24)
    assert [file.exists() for file in first_files] == [False]
    assert stored(store, second) == [(JAN, 2)]


def test_an_earlier_releases_table_can_be_read_after_a_fault(store, monkeypatch):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr("lossfx_spark.warehouse.store.KEEP_HISTORY", {})
        recorded = put(store, (JAN, 1))
        put(store, (JAN, 2))  # by a run that died
    age(store, "rows", days=10)
    if has_delta(store.spark()) and not store.spark().version.startswith("3."):  # Delta 3 reads it regardless
        with pytest.raises(Exception, match="deletedFileRetentionDuration"):
            store.read("rows", recorded).collect()
    store.keep_history("rows")
    assert [row["n"] for row in store.read("rows", recorded).collect()] == [1]


def test_a_fault_after_compaction_leaves_the_recorded_rows_readable(spark, tmp_path):
    store = EmbeddedStore(str(tmp_path), LazySpark(Spark(), spark))
    for n in (1, 2):
        recorded = store.commit_arrow(NOTES, pa.table({"n": [n]}), append=True)
    store.compact("notes", 0)
    store.commit_arrow(NOTES, pa.table({"n": [9]}))  # by a run that died
    with pytest.raises(FileNotFoundError):
        store.read_arrow("notes", recorded)
    assert store.unchanged_version("notes", recorded) is None
    assert sorted(store.read_arrow("notes", store.version_to_read("notes", recorded))["n"].to_pylist()) == [1, 2]


def test_every_kind_of_write_by_a_later_release_makes_this_one_refuse_the_table(store, monkeypatch):
    note = pa.table({"n": [1]})
    lease = pa.table({"run_id": ["a"]})
    writes = {
        "rows": lambda: put(store, (JAN, 1)),
        "part": lambda: store.commit(part, store.scratch(frame(store.spark(), (JAN, 1)), "month"), [JAN]),
        "rewritten": lambda: store.commit_arrow(replace(NOTES, name="rewritten"), note),
        "appended": lambda: store.commit_arrow(replace(NOTES, name="appended"), note, append=True),
        LEASE.name: lambda: store.commit_arrow(LEASE, lease),
    }
    part = replace(ROWS, name="part")
    store.commit(part, store.scratch(frame(store.spark(), (FEB, 1)), "month"))
    for name in set(writes) - {"part"}:
        writes[name]()
    with monkeypatch.context() as later_release:
        later_release.setattr("lossfx_spark.warehouse.store.FORMAT_VERSION", FORMAT_VERSION + 1)
        for write in writes.values():
            write()
    assert store.version(LEASE.name) is not None  # so a later release's `check` locks nobody out
    for name in set(writes) - {LEASE.name}:
        with pytest.raises(LossfxError, match=f"format {FORMAT_VERSION + 1}"):
            store.version(name)
        assert DeltaTable(folder_of(store, name)).protocol().min_reader_version == 1


def test_closes_survive_the_hardest_compaction(store, spark):
    for close_id in (1, 2):
        accounts = spark.range(0, 4, 1, 2).selectExpr(f"{close_id} AS close_id", "id AS balance")
        store.commit(CLOSED_ACCOUNTS, store.scratch(accounts, "close_id"), None if close_id == 1 else [close_id])
        store.commit_arrow(CLOSES, pa.table({"close_id": [close_id]}), append=True)
    for table, expected in [(CLOSED_ACCOUNTS.name, [1] * 4 + [2] * 4), (CLOSES.name, [1, 2])]:
        age(store, table, days=400)
        store.compact(table, 0)
        assert sorted(row["close_id"] for row in store.read(table, store.version(table)).collect()) == expected


def test_an_empty_chunk_hides_no_rows(store):
    one = pa.table({"n": [1]})
    chunked = pa.concat_tables([one, one.slice(0, 0), one])
    assert store.count("notes", store.commit_arrow(NOTES, chunked)) == 2


def test_one_writer_at_a_time(store, monkeypatch):
    monkeypatch.setattr("lossfx_spark.warehouse.lease.RENEW_SECONDS", 3.0)
    with write_lock(store, "first") as confirm:
        with pytest.raises(WarehouseBusy, match="Another lossfx run"), write_lock(store, "second"):
            pass
        confirm()


def test_a_table_that_is_not_ours_is_left_alone(store, spark):
    if "/" in store.location:
        write_deltalake(f"{store.location}/notes", pa.table({"theirs": [1]}))
    else:
        spark.sql(f"CREATE TABLE {store.location}.notes (theirs INT) USING delta")
    with pytest.raises(LossfxError, match="was not made by lossfx"):
        store.commit_arrow(NOTES, pa.table({"n": [1]}))


@DELTA
def test_each_back_end_reads_and_updates_what_the_other_wrote(spark, tmp_path):
    session = LazySpark(Spark(), spark)
    ours, theirs = EmbeddedStore(str(tmp_path), session), open_store(str(tmp_path), session)
    theirs.commit(ROWS, theirs.scratch(frame(spark, (JAN, 1), (FEB, 2), (MAR, 3)), "month"))
    ours.commit(ROWS, ours.scratch(frame(spark, (JAN, 10)), "month"), [JAN])
    version = theirs.commit(ROWS, theirs.scratch(frame(spark, (FEB, 20)), "month"), [JAN, FEB])
    ours.commit(ROWS, ours.scratch(frame(spark, (JAN, 11)), "month"), [JAN])
    for reader in (ours, theirs):
        assert sorted(map(tuple, reader.read("rows", version + 1).collect())) == [(JAN, 11), (FEB, 20), (MAR, 3)]
    engines = [commit["engineInfo"] for commit in DeltaTable(tmp_path / "rows").history(4)]
    assert ["Spark" in engine for engine in engines] == [False, True, False, True]


def test_rows_that_do_not_fit_the_part_they_replace_are_refused(spark, tmp_path):
    draft = Draft(open_store(str(tmp_path), LazySpark(Spark(), spark)), {})
    draft.write("s", ROWS, frame(spark, (JAN, 1)), None)
    draft.commit("s")
    with pytest.raises(ValueError, match="outside the partitions"):
        draft.write("s", ROWS, frame(spark, (FEB, 1)), [JAN])
    with pytest.raises(ValueError, match="other columns"):
        draft.write("s", ROWS, frame(spark, (JAN, 1)).selectExpr("*", "1 AS extra"), [JAN])


def test_a_catalog_without_delta_is_refused(spark):
    with pytest.raises(LossfxError, match=r"needs Delta.*\./risk\.lossfx"):
        open_store("risk.lossfx", LazySpark(Spark(), spark)).version("runs")
