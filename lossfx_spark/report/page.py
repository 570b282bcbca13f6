"""Putting the sections together as one self-contained page."""

from __future__ import annotations

from lossfx_spark.report import destination
from lossfx_spark.warehouse.results import Results


def write_report(results: Results, fingerprint: str) -> None:
    destination.save(results.config.report_path, "", fingerprint, [])
