"""Making a book from a tape, and a sample from a book."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from lossfx_spark.api.calls import SHARED_KEYS, TablesInMemory, checked, require_whole, working
from lossfx_spark.api.frames import FrameSources, is_frame
from lossfx_spark.errors import LossfxError
from lossfx_spark.features.book import Book
from lossfx_spark.pipeline.engines import why_spark
from lossfx_spark.spark.intermediate import materialise
from lossfx_spark.spark.session import LazySpark
from lossfx_spark.stages.panel import spec

if TYPE_CHECKING:
    import pandas as pd
    from pyspark.sql import DataFrame, SparkSession

_TOP_LEVEL_KEYS = (*SHARED_KEYS, "default", "as_of")


def build_panel(
    tape: pd.DataFrame | DataFrame | str | os.PathLike[str],
    *,
    attributes: pd.DataFrame | DataFrame | str | Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    spark: SparkSession | None = None,
    **settings: Any,
) -> Book:
    """Check a tape, and turn it into a book: one row for each account, and one for each account and month.

    Args:
        tape: A pandas or Spark frame, or the path of files. By default it has one row for each account and month.
        attributes: One row for each account, with what was known when it was opened.
        columns: Our name for a column, and its name in the tape or a SQL expression. Where `attributes` is a frame
            that has the column named, the same mapping serves it.
        spark: The session to use. Default: that of the tape, else the active one. If there is none, the embedded
            engine is started where it is installed, and stays up so that the book's frames can be read.
        **settings: Any key of a source in the config, such as `format` or `bank`; and `default`, `as_of`, `seed` and
            `memory_budget_mb`, which then hold for every call on this book.

    Example:
        ```python
        book = fx.build_panel(tape, attributes=applications, default={"days_past_due": 90})
        book.summary()
        ```
    """
    top_level = {key: settings.pop(key) for key in _TOP_LEVEL_KEYS if key in settings}
    source = {"format": "account_months", "frame" if is_frame(tape) else "path": tape, **settings}
    source["columns"] = dict(columns or {})
    if attributes is not None:
        source["attributes"] = _share_columns(source["columns"], tape, attributes)
    frames = FrameSources()
    config = checked({"sources": [frames.take(source, "tape")], **top_level})
    session = LazySpark(config.spark, spark or frames.session, lambda: why_spark(config))()
    frames.register(session)

    from lossfx_spark.stages.panel.steps import build_tables

    warnings: list[str] = []
    with working(config, warnings) as workspace:
        tables = dict.fromkeys(spec.PANEL.writes) | dict(build_tables(workspace, session))
    return Book(TablesInMemory(config, session, tables), warnings=warnings)


def _share_columns(columns: dict[str, str], tape: Any, attributes: Any) -> Any:
    """The settings of `attributes`, with its part of `columns`. What only it has is taken out of `columns`."""
    if not is_frame(attributes):
        return attributes
    own = {ours: theirs for ours, theirs in columns.items() if theirs in list(attributes.columns)}
    for ours, theirs in own.items():
        if is_frame(tape) and theirs not in list(tape.columns) and ours not in ("account_id", "bank"):
            del columns[ours]
    return {"frame": attributes, "columns": own}


def sample_accounts(book: Book, *, per_bank: int, seed: int | None = None) -> Book:
    """A random sample of whole accounts, as a book in which each account stands for several.

    `accounts` gains the column `weight`, and `cells` holds weighted counts. `fit_apc` and `fit_hazard` use the weights.

    Args:
        book: From `build_panel`.
        per_bank: How many accounts to keep from each bank. A smaller bank is kept whole.
        seed: Fixes the sample. Default: the book's.

    Example:
        ```python
        sample = fx.sample_accounts(book, per_bank=500)
        sample.accounts.groupBy("bank").sum("weight").toPandas()
        ```
    """
    from lossfx_spark.features import sampling

    require_whole(book, "Sample the whole book.")
    if isinstance(per_bank, bool) or not per_bank >= 1 or per_bank != int(per_bank):
        raise LossfxError(f"`per_bank` is {per_bank!r}. Give a whole number of accounts, from 1.")
    config, taken = book.source.config, {*book.accounts.columns, *book.panel.columns}
    weight = "sample_weight" if "weight" in taken else "weight"
    accounts = materialise(sampling.sample_accounts(book, int(per_bank), config.seed if seed is None else seed, weight))
    panel = materialise(sampling.rows_of(book.panel, accounts))
    tables = {
        spec.ACCOUNTS: accounts,
        spec.PANEL_TABLE: panel,
        spec.REJECTS: book.rejects,
        spec.FEATURES: book.features,
        spec.CELLS: sampling.weighted_cells(panel, accounts, weight),
        spec.BOOK: sampling.weighted_outcomes(accounts, weight),
    }
    return Book(TablesInMemory(config, accounts.sparkSession, tables), weight=weight, warnings=book.warnings)
