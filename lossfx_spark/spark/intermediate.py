"""Computing a frame once, where there is no warehouse to hold it."""

from __future__ import annotations

import tempfile
from typing import TYPE_CHECKING

from lossfx_spark.spark.options import option_set_if_allowed
from lossfx_spark.spark.sail import is_sail, scratch_folder
from lossfx_spark.spark.storage import engine_path

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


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
