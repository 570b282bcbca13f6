from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyspark.errors import AnalysisException
from pyspark.sql import functions as F

from lossfx_spark.distributed.batches import Narrow
from lossfx_spark.distributed.packing import pack, packed, unpack
from lossfx_spark.estimators.learners.profiles import Profile
from lossfx_spark.spark.sail import scratch_folder
from tests.machine import ON_SPARK


def batch_of(size):
    random = np.random.default_rng(size)
    return pa.record_batch(
        {
            "number": pa.array(random.normal(size=size), mask=random.random(size) < 0.1),
            "text": pa.array(random.integers(0, 50, size).astype(str), pa.string()),
            "ages": pa.array([list(range(n % 3)) for n in range(size)], pa.list_(pa.int32())),
        }
    )


@given(st.lists(st.integers(0, 2000), min_size=1, max_size=4), st.integers(1, 100))
def test_batches_come_back_however_their_pieces_are_grouped(sizes, pieces_together):
    batches = [batch_of(size) for size in sizes]
    pieces = pa.Table.from_batches(list(pack(iter(batches)))).combine_chunks()
    assert list(unpack(iter(pieces.to_batches(pieces_together)))) == batches


def test_a_missing_end_is_a_fault_and_not_fewer_rows():
    (pieces,) = pack(iter([batch_of(1000)]))
    with pytest.raises(RuntimeError, match="cut short"):
        list(unpack(iter([pieces[:-1]])))


@given(*[st.lists(st.sampled_from([np.nan, 0.0, -3.5, -1.0, 1e6, 1e6 + 0.25]), max_size=20)] * 2)
def test_pooled_profiles_are_the_profile_of_all_the_rows(first, second):
    one, other, both = (Profile.of(pd.Series(x, dtype=float), quantiles=False) for x in (first, second, first + second))
    pooled = one.pooled_with(other)
    assert (pooled.rows, pooled.missing, pooled.zeros) == (both.rows, both.missing, both.zeros)
    assert (pooled.mean, pooled.sd, pooled.highest) == pytest.approx((both.mean, both.sd, both.highest), abs=1e-8)


@pytest.mark.spark_only
def test_passes_see_the_rows_as_first_computed_and_nothing_stays_behind(spark):
    changing = F.expr("reflect('java.lang.System', 'nanoTime')").cast("long") % 1000
    frame = spark.range(0, 5000, 1, 3).select("id", changing.alias("clock"), F.when(F.col("id") < 3, 1.0).alias("few"))
    with packed(Narrow.of(frame, frame.columns)) as rows:
        first, second = (rows.select(["clock", "id"]).total(lambda batch: batch.to_numpy().sum(0)) for _ in range(2))
        assert sorted(rows.where_given("few").collect()["id"]) == [0, 1, 2]
    assert list(first) == list(second) and first[1] == 4999 * 2500
    assert not rows.pieces.storageLevel.useDisk


@pytest.mark.skipif(ON_SPARK, reason="it concerns the embedded engine")
@pytest.mark.parametrize("count", [0, 100_000])
def test_on_the_embedded_engine_the_rows_are_computed_once_and_their_files_removed(spark, tmp_path, count):
    source = tmp_path / "rows.parquet"
    pd.DataFrame({"id": np.arange(count), "few": np.where(np.arange(count) < 3, 1.0, np.nan)}).to_parquet(source)
    before = set(Path(scratch_folder(spark)).iterdir())
    with packed(Narrow.of(spark.read.parquet(source.as_uri()).repartition(3), ["id", "few"])) as rows:
        pd.DataFrame({"id": [-1], "few": [1.0]}).to_parquet(source)
        assert rows.select(["id"]).total(lambda batch: batch.to_numpy().sum(0)) == [count * (count - 1) / 2]
        assert sorted(rows.where_given("few").collect()["id"]) == [0, 1, 2][:count]
    assert set(Path(scratch_folder(spark)).iterdir()) == before


@pytest.mark.spark_only
def test_where_nothing_may_be_kept_the_rows_are_read_as_they_are(spark, monkeypatch):
    def refuse(*_):
        raise AnalysisException("[NOT_SUPPORTED_WITH_SERVERLESS] PERSIST TABLE")

    plain = Narrow.of(spark.range(10), ["id"])
    monkeypatch.setattr(type(plain.frame), "persist", refuse)
    with packed(plain) as rows:
        assert rows is plain
