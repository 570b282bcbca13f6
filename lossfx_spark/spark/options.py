"""Changing a session's option for a while, and leaving the user's session as it was."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


@contextmanager
def option_set(spark: SparkSession, key: str, value: str) -> Iterator[None]:
    before = spark.conf.get(key)
    if before == value:
        yield
        return
    spark.conf.set(key, value)
    try:
        yield
    finally:
        spark.conf.set(key, str(before))


@contextmanager
def option_set_if_allowed(spark: SparkSession, key: str, value: str) -> Iterator[None]:
    """For an option that the work can do without. Serverless Spark refuses most."""
    from pyspark.errors import PySparkException

    with ExitStack() as restore:
        with suppress(PySparkException):
            restore.enter_context(option_set(spark, key, value))
        yield


def short_methods(spark: SparkSession) -> AbstractContextManager[None]:
    """For queries with very many expressions, of which Spark would make a method too long to compile."""
    return option_set_if_allowed(spark, "spark.sql.codegen.hugeMethodLimit", "8000")
