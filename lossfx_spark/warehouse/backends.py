"""Choosing the back end."""

from __future__ import annotations

from lossfx_spark.spark.session import LazySpark
from lossfx_spark.warehouse.embedded import EmbeddedStore
from lossfx_spark.warehouse.store import Store


def open_store(location: str, spark: LazySpark) -> Store:
    return EmbeddedStore(location, spark)
