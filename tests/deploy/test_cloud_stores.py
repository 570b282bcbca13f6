"""What lossfx's own Python does on each cloud's store. Spark's part, writing scratch files, is done here by Arrow."""

import uuid
from datetime import date

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lossfx_spark.errors import LossfxError, WarehouseBusy
from lossfx_spark.files import find_files, open_file
from lossfx_spark.report import destination
from lossfx_spark.warehouse import lease
from lossfx_spark.warehouse.embedded import SCRATCH, EmbeddedStore
from lossfx_spark.warehouse.lock import write_lock
from lossfx_spark.warehouse.store import Scratch
from lossfx_spark.warehouse.tables import Table
from tests.deploy import stores
from tests.deploy.stores import put

pytestmark = pytest.mark.slow

JAN, FEB = date(2020, 1, 1), date(2020, 2, 1)
ROWS = Table("rows", "", (("month", "date", ""), ("n", "bigint", "")), partition_by="month")


@pytest.fixture
def bucket(request, tmp_path, monkeypatch):
    with getattr(stores, request.param)(tmp_path, monkeypatch) as url:
        yield url


def scratch(store, spark, by_month):
    folder = f"{SCRATCH}/{uuid.uuid4().hex}"
    for month, n in by_month.items():
        sink = pa.BufferOutputStream()
        pq.write_table(pa.table({"n": [n]}), sink)
        put(f"{store.location}/{folder}/month={month}/{uuid.uuid4().hex}.parquet", sink.getvalue())
    return Scratch(spark.createDataFrame([], "month date, n bigint"), folder, len(by_month))


@pytest.mark.parametrize("bucket", ["s3", "azure", "gcs"], indirect=True)
def test_tapes_are_found_and_the_report_and_scratch_files_are_kept(bucket, spark):
    for name in ("a.csv", "2020/q1/b.csv", "_SUCCESS"):
        put(f"{bucket}/tapes/{name}", name.encode())
    found = [file.path for file in find_files(f"{bucket}/tapes/**/*.csv")]
    assert found == [f"{bucket}/tapes/2020/q1/b.csv", f"{bucket}/tapes/a.csv"]
    with open_file(found[1]) as file:
        assert file.read() == b"a.csv"

    destination.require_replaceable(f"{bucket}/report.html")
    destination.save(f"{bucket}/report.html", "<p>", "fingerprint", [])
    assert destination.is_current(f"{bucket}/report.html", "fingerprint")

    store = EmbeddedStore(f"{bucket}/warehouse", None)
    store.clear_scratch()  # as a first run does, with nothing there
    rows = scratch(store, spark, {JAN: 1})
    ((file, count),) = store._parquet_files(rows.location)
    added = store._adopt(ROWS, rows, file, count)
    store.clear_scratch()
    assert [file.path for file in store._list("rows")] == [f"{stores.BUCKET}/warehouse/rows/{added.path}"]
    assert store._list(SCRATCH) == []


@pytest.mark.parametrize("bucket", ["s3", "azure"], indirect=True)
def test_commits_the_lease_and_compaction(bucket, spark, monkeypatch):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 1.0)
    store = EmbeddedStore(f"{bucket}/warehouse", None)
    with write_lock(store, "first") as confirm:
        first = store.commit(ROWS, scratch(store, spark, {JAN: 1, FEB: 2}))
        store.commit(ROWS, scratch(store, spark, {FEB: 20}), [FEB])
        store.clear_scratch()
        with pytest.raises(WarehouseBusy), write_lock(store, "second"):
            pass
        confirm()
    assert sorted(store.read_arrow("rows", first)["n"].to_pylist()) == [1, 2]
    store.compact("rows", 0)
    assert sorted(store.read_arrow("rows", store.version("rows"))["n"].to_pylist()) == [1, 20]
    assert len([file for file in store._list("rows") if file.extension == "parquet"]) == 2


@pytest.mark.parametrize(
    ("bucket", "secret"), [("s3", "AWS_SECRET_ACCESS_KEY"), ("azure", "AZURE_STORAGE_ACCOUNT_KEY")], indirect=["bucket"]
)
def test_a_wrong_key_is_reported_as_such(bucket, secret, monkeypatch):
    put(f"{bucket}/tapes/a.csv", b"x")
    monkeypatch.setenv(secret, "d3Jvbmc=")
    with pytest.raises(LossfxError, match="was refused"):
        find_files(f"{bucket}/tapes")
