"""Compaction and retention."""

from __future__ import annotations

import uuid

from lossfx_spark.config.root import Config
from lossfx_spark.errors import LossfxError
from lossfx_spark.pipeline import graph
from lossfx_spark.pipeline.freshness import survey_tables
from lossfx_spark.progress import step
from lossfx_spark.spark.session import LazySpark
from lossfx_spark.warehouse.backends import open_store
from lossfx_spark.warehouse.lease import LEASE
from lossfx_spark.warehouse.ledger import Ledger
from lossfx_spark.warehouse.lock import write_lock


def compact_warehouse(config: Config, keep_days: int) -> list[str]:
    """Returns the tables compacted. Their rows do not change, so no stage becomes stale."""
    store = open_store(config.warehouse, LazySpark(config.spark))
    with write_lock(store, f"compact-{uuid.uuid4().hex[:8]}") as confirm_lock:
        ledger = Ledger(store)
        stages = graph.enabled(graph.with_needed_stages(config))
        if not ledger.last_complete() or ledger.is_mid_run() or survey_tables(store, ledger, stages)[1]:
            # Readers are then on older versions, whose files must stay.
            raise LossfxError(f"The last run on {config.warehouse} did not finish. Finish it with `lossfx run` first.")
        tables = [table.name for table in graph.tables_of(stages) if store.version(table.name) is not None]
        for table in tables:
            with step(f"Compacting {table}"):
                confirm_lock()
                store.compact(table, keep_days * 24)
    if store.version(LEASE.name) is not None:
        store.compact(LEASE.name, keep_days * 24)
    return tables
