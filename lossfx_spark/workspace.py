"""What a step works with, in a run or in a notebook."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

from lossfx_spark.config.root import Config

if TYPE_CHECKING:
    import pandas as pd
    from pyspark.sql import DataFrame

Warn = Callable[[str, str], None]
"""Tells the user something, given its subject and the message."""


class TableSource(Protocol):
    """Where a book's tables are: in a run's warehouse, or in memory."""

    config: Config

    def read(self, table: str) -> DataFrame: ...

    def read_pandas(self, table: str, columns: Sequence[str] | None = None) -> pd.DataFrame: ...


@dataclass(frozen=True)
class Workspace:
    """The settings, a place for intermediate results, and a way to warn. It knows nothing of a warehouse."""

    config: Config
    materialise: Callable[[DataFrame], DataFrame]
    """Computes a frame once, and returns it cheap to read again."""
    warn: Warn
    shared: dict[str, Any] = field(default_factory=dict, kw_only=True)
    """By name, what one stage of a run has worked out and a later one would work out again."""
