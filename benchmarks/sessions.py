"""The session of each side. Both have the same cores and options, and are started before the clock."""

from __future__ import annotations

from pyspark.sql import SparkSession

from lossfx_spark.config.root import Spark
from lossfx_spark.spark.sail import start_sail
from lossfx_spark.spark.session import get_session

_PEER_HEAP = "12g"  # enough to cache its input


def our_session(engine: str) -> SparkSession:
    return start_sail(Spark().memory) if engine == "sail" else get_session(Spark())


def peer_session() -> SparkSession:
    return get_session(Spark(memory=_PEER_HEAP))


def blas(spark: SparkSession) -> str:
    """`JNIBLAS` is the native one."""
    return str(spark._jvm.dev.ludovic.netlib.blas.BLAS.getInstance().getClass().getSimpleName())
