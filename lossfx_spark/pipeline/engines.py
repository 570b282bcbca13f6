"""Running work on the embedded engine where that is safe, and on Spark otherwise."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar

from lossfx_spark.config.base import is_catalog
from lossfx_spark.config.root import Config
from lossfx_spark.config.sources import Input
from lossfx_spark.errors import LossfxError
from lossfx_spark.files import find_files, is_url
from lossfx_spark.ingest.files.stored_tables import FRAME_VIEW, is_table_path, table_of
from lossfx_spark.spark.engine import AUTO, SAIL, NeedsSpark
from lossfx_spark.spark.sail import is_out_of_memory
from lossfx_spark.spark.session import LazySpark, can_start_spark

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

T = TypeVar("T")

MAX_EMBEDDED_BYTES = 10**9
"""Of tape files. Sail's joins cannot spill to disk, so its memory grows with the number of accounts."""
MAX_EMBEDDED_BYTES_WITH_BUREAU = 3 * 10**8
"""To join bureau reports, Sail holds every monthly row in memory, which takes about 20 times the files' size."""


def on_either_engine(config: Config, session: SparkSession | None, work: Callable[[LazySpark], T]) -> T:
    """The result of `work`, which must be safe to start again. The embedded engine lives only as long as it does."""
    engine = LazySpark(config.spark, session, lambda: why_spark(config))
    try:
        try:
            return work(engine)
        except Exception as error:
            reason = _reason_to_retry(error) if engine.can_fall_back else None
            if reason is None and engine.engine == SAIL and is_out_of_memory(error):
                raise LossfxError(
                    f"The embedded engine needs more than the {config.spark.memory} of `spark.memory`. Raise that, or "
                    "install Spark and set `spark.engine` to `auto`. The stages that finished are kept."
                ) from None
            if reason is None:
                raise
        engine.fall_back(reason)
        return work(engine)
    except NeedsSpark as needed:
        raise needed.refusal() from None
    finally:
        engine.hand_to_user()


def engine_for_results(config: Config) -> LazySpark:
    """The session behind `Results.spark`."""
    engine = LazySpark(config.spark, None, lambda: why_spark(config))
    engine.hand_to_user()
    return engine


def why_spark(config: Config) -> str | None:
    """What in the config only Spark can do, if anything."""
    if is_catalog(config.warehouse):
        return "the warehouse is in a catalog"
    if is_url(config.warehouse):
        return "the warehouse is not on this machine"
    for given in _inputs(config):
        if getattr(given, "database", None):
            return "a source is a database"
        if any(map(is_url, [*given.path, given.table or ""])):
            return "a tape is not on this machine"
        table = table_of(given, config.warehouse)
        if table and not is_table_path(table) and not table.startswith(FRAME_VIEW):
            return f"the table {table} is in a catalog"
    has_bureau = any(source.bureau for source in config.sources)
    limit = MAX_EMBEDDED_BYTES_WITH_BUREAU if has_bureau else MAX_EMBEDDED_BYTES
    if config.spark.engine == AUTO and _tape_bytes(config) > limit and can_start_spark():
        return f"the tapes hold over {limit / 1e9:g} GB" + (", with bureau reports to join" if has_bureau else "")
    return None


def _tape_bytes(config: Config) -> int:
    try:
        return sum(file.size for given in _inputs(config) if given.path for file in find_files(given.path))
    except LossfxError:  # the run reports missing files, with its other problems
        return 0


def _inputs(config: Config) -> Iterator[Input]:
    for source in config.sources:
        yield from filter(None, (source, source.attributes, source.bureau))


def _reason_to_retry(error: Exception) -> str | None:
    if isinstance(error, NeedsSpark):
        return str(error)
    # Sail refuses some values that Spark takes, and a large join can outgrow its memory.
    if type(error).__module__.startswith("pyspark.errors") and can_start_spark():
        said = re.split(r"\n|\. ", str(error).strip())[0][:200]
        return f"the embedded engine stopped ({said})"
    return None
