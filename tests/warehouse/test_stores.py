"""One body of tests for every back end."""

import uuid
from datetime import date

import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from lossfx_spark.config.root import Spark
from lossfx_spark.errors import LossfxError, WarehouseBusy
from lossfx_spark.spark.session import LazySpark, has_delta
from lossfx_spark.warehouse.backends import open_store
from lossfx_spark.warehouse.draft import Draft
from lossfx_spark.warehouse.embedded import EmbeddedStore
from lossfx_spark.warehouse.lock import write_lock
from lossfx_spark.warehouse.tables import Table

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
