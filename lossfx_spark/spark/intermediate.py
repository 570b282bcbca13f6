"""Computing a frame once, where there is no warehouse to hold it."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING

from lossfx_spark.spark.options import option_set_if_allowed
from lossfx_spark.spark.sail import is_sail, scratch_folder
from lossfx_spark.spark.storage import engine_path

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


def materialise(frame: DataFrame) -> DataFrame:
    """The frame's rows as they are now, cheap to read again. They last as long as the session."""
    from pyspark.errors import PySparkException

    spark = frame.sparkSession
    if is_sail(spark):
        folder = engine_path(spark, tempfile.mkdtemp(dir=scratch_folder(spark))) + "/rows"
        frame.write.parquet(folder)
        return spark.read.schema(frame.schema).parquet(folder)
    try:
        # A checkpoint works out what is known of its columns, at a cost that doubles with each alias.
        with option_set_if_allowed(spark, "spark.sql.constraintPropagation.enabled", "false"):
            return frame.localCheckpoint()
    except (PySparkException, NotImplementedError) as error:
        if "NOT_SUPPORTED" not in str(error) and "NOT_IMPLEMENTED" not in str(error):
            raise
        return frame  # serverless compute keeps nothing, so there it is computed each time


@contextmanager
def task_folder(spark: SparkSession) -> Iterator[str | None]:
    """A folder that every task can use until the block ends. None unless they run in this process."""
    with tempfile.TemporaryDirectory(dir=scratch_folder(spark)) if is_sail(spark) else nullcontext() as folder:
        yield folder


@contextmanager
def kept_on_disk(frame: DataFrame) -> Iterator[DataFrame | None]:
    """The frame, kept by the executors from its first use until the block ends. None where they keep nothing.

    A partition keeps its rows and their order, and is computed again if its executor is lost. This is for Spark alone:
    on Sail, use `task_folder`.
    """
    is_kept = _persist(frame)
    try:
        yield frame if is_kept else None
    finally:
        if is_kept:
            frame.unpersist()


def _persist(frame: DataFrame) -> bool:
    from pyspark import StorageLevel
    from pyspark.errors import PySparkException

    try:
        frame.persist(StorageLevel.DISK_ONLY)
    except (PySparkException, NotImplementedError):
        return False  # serverless compute refuses, and a real fault shows again in the next query
    return True
