"""Run comparisons one side at a time, and write their times, ratios and peak memory as JSON."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.books import FULL_SIZE, Books
from benchmarks.comparisons import COMPARISONS, SLOW_PEERS, Comparison
from benchmarks.measure import Measured, Side, measure
from benchmarks.peers import machine, measure_or_reuse


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"Any of: {', '.join(COMPARISONS)}. Default: all.")
    parser.add_argument("--loans", type=int, default=FULL_SIZE)
    parser.add_argument("--out", type=Path, default=Path("out/bench"), help="For the books and the results.")
    asked = parser.parse_args()
    if unknown := set(asked.rows) - set(COMPARISONS):
        parser.error(f"There is no row {unknown.pop()!r}. Choose from {', '.join(COMPARISONS)}.")
    books, path = Books(asked.out, asked.loans), asked.out / f"results-{asked.loans}.json"
    asked.out.mkdir(parents=True, exist_ok=True)

    @cache  # several rows share a side
    def once(side: Side) -> Measured:
        return measure_or_reuse(side, books) if side.work in SLOW_PEERS else measure(side, books)

    found = json.loads(path.read_text())["rows"] if path.exists() else {}
    for name in asked.rows or COMPARISONS:
        row = found[name] = _compare(COMPARISONS[name], once)
        path.write_text(json.dumps({"loans": asked.loans, "machine": machine(), "rows": found}, indent=1) + "\n")
        times = f"{row['ours']['seconds']} s against {row['peer']['seconds']} s"
        times += f" as measured on {day}" if (day := row["peer"]["reused_from"]) else ""
        print(f"{name}: {times}, ratio {row['ratio']:.3g}, target met: {row['met']}. {row['agreement']}", flush=True)
    if differing := [name for name in asked.rows or COMPARISONS if found[name]["agrees"] is False]:
        sys.exit(f"The answers differ in: {', '.join(differing)}.")


def _compare(comparison: Comparison, once: Callable[[Side], Measured]) -> dict[str, Any]:
    if comparison.prepare:
        once(comparison.prepare)
    ours, peer = once(comparison.ours), once(comparison.peer)
    if comparison.stage:
        ours = replace(ours, seconds=ours.answer["stage_seconds"][comparison.stage])
    agrees, agreement = comparison.agree(ours.answer, peer.answer) if comparison.agree else (None, "")
    ratio = ours.seconds / peer.seconds
    return {
        "ours": asdict(ours),
        "peer": asdict(peer),
        "ratio": ratio,
        "target": comparison.target,
        "met": comparison.target and ratio <= comparison.target,
        "agrees": agrees,
        "agreement": agreement,
    }


if __name__ == "__main__":
    main()
