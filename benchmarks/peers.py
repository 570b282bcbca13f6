"""The slow peers' results, which stand while neither their code nor the machine changes."""

from __future__ import annotations

import inspect
import json
import platform
from dataclasses import asdict, replace
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from benchmarks import books as books_module
from benchmarks import sessions
from benchmarks.books import Books
from benchmarks.measure import Measured, Side, measure
from lossfx_spark.pipeline.lineage import digest, package_files


def machine() -> dict[str, Any]:
    described = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    models = (line.partition(": ")[2] for line in described if line.startswith("model name"))
    return {
        "platform": platform.platform(),
        "processor": next(models, platform.processor()),
        "cores": psutil.cpu_count(),
        "memory_gib": round(psutil.virtual_memory().total / 2**30),
        "python": platform.python_version(),
        **{package: version(package) for package in ("pyspark", "pysail", "duckdb")},
    }


def measure_or_reuse(peer: Side, books: Books) -> Measured:
    path = books.out / f"peers-{books.loans}.json"
    stored = json.loads(path.read_text()) if path.exists() else {}
    code = [inspect.getsource(module) for module in (inspect.getmodule(peer.work), books_module, sessions)]
    simulators = [text.decode() for name, text in sorted(package_files().items()) if "/simulate/" in name]
    fingerprint = digest([code, simulators, machine()])
    if (earlier := stored.get(peer.name)) and earlier["fingerprint"] == fingerprint:
        return replace(Measured(**earlier["measured"]), reused_from=earlier["date"])
    measured = measure(peer, books)
    stored[peer.name] = {"fingerprint": fingerprint, "date": str(date.today()), "measured": asdict(measured)}
    path.write_text(json.dumps(stored, indent=1) + "\n")
    return measured
