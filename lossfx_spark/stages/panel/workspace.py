"""A workspace that can also hold the build's large tables, since later steps read what earlier ones wrote."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Protocol

from pyspark.sql import DataFrame

from lossfx_spark.warehouse.tables import Table
from lossfx_spark.workspace import Workspace


class Write(Protocol):
    def __call__(self, table: Table, frame: DataFrame, *, replace: Collection[Any] | None = None) -> DataFrame:
        """Computes a large table, or just its partitions in `replace`, and returns those rows cheap to read again.

        A later call for the same table takes the place of an earlier one.
        """


@dataclass(frozen=True)
class PanelWorkspace(Workspace):
    write: Write
