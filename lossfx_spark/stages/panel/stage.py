"""Running the panel build against the warehouse."""

from __future__ import annotations

import json

import pandas as pd

from lossfx_spark.ingest.loading import Entry, TapeLoader
from lossfx_spark.progress import step
from lossfx_spark.stage import Context
from lossfx_spark.stages.panel.refresh import Cut, Earlier
from lossfx_spark.stages.panel.spec import ACCOUNT_COUNTS, DELIVERIES, EVIDENCE, INTAKE, PANEL_BASIS
from lossfx_spark.stages.panel.steps import reading_rules, write_tables
from lossfx_spark.stages.panel.workspace import PanelWorkspace


def run(context: Context) -> None:
    with reading_rules(context.spark):
        earlier = _earlier(context)
        with step("panel: looking at the files"):
            tapes = TapeLoader(context.config, context.spark, context.warn, earlier.entries if earlier else [])
        workspace = PanelWorkspace(context.config, context.materialise, context.warn, context.write)
        last_intake = None if context.full else context.previous_pandas(INTAKE)
        for table, rows in write_tables(tapes, workspace, earlier, last_intake).items():
            context.write_pandas(table, rows)


def _earlier(context: Context) -> Earlier | None:
    if not context.can_reuse:
        return None
    deliveries, evidence, counts, basis = map(
        context.previous_pandas, (DELIVERIES, EVIDENCE, ACCOUNT_COUNTS, PANEL_BASIS)
    )
    if deliveries is None or evidence is None or counts is None or basis is None:
        return None
    as_of, spellings = basis.iloc[0][["as_of", "spellings"]]
    return Earlier(
        entries=[Entry(**row) for row in deliveries.to_dict("records")],
        evidence=evidence,
        account_counts=counts,
        spellings=json.loads(spellings),
        cut=Cut(None if pd.isna(as_of) else as_of.date(), context.config.as_of),
        read=context.previous,
        read_pandas=context.previous_pandas,
    )
