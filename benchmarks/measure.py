"""Timing one side of a comparison, in a process and a JVM of its own."""

from __future__ import annotations

import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import psutil

from benchmarks.books import Books


@dataclass
class Measured:
    seconds: float = 0.0
    peak_gib: float = 0.0
    """Of the driver's Python, the JVM and its workers together."""
    driver_peak_gib: float = 0.0
    """Of the driver's Python alone."""
    answer: dict[str, Any] = field(default_factory=dict)
    reused_from: str | None = None
    """The day on which it was measured, if that was in an earlier run."""

    @contextmanager
    def timing(self) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - started


@dataclass(frozen=True)
class Side:
    work: Callable[..., None]
    """It takes the books and what it is to fill in, and then the `engine` if there is one."""
    engine: str | None = None
    by_month: bool = False

    @property
    def name(self) -> str:
        return " ".join(filter(None, (self.work.__name__, self.engine, "by month" * self.by_month)))

    def __call__(self, books: Books, measured: Measured) -> None:
        self.work(replace(books, by_month=self.by_month), measured, *filter(None, [self.engine]))


def measure(side: Side, books: Books) -> Measured:
    total = driver = 0.0
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        process = psutil.Process(pool.submit(_process_id).result())
        running = pool.submit(_run, side, books)
        while wait([running], timeout=1).not_done:
            sizes = [_gibibytes(each) for each in (process, *process.children(recursive=True))]
            total, driver = max(total, sum(sizes)), max(driver, sizes[0])
        helpers = process.children(recursive=True)
    psutil.wait_procs(helpers, timeout=60)  # a JVM that is still closing would slow the next side
    measured = running.result()
    return Measured(round(measured.seconds, 2), round(total, 2), round(driver, 2), measured.answer)


def _process_id() -> int:
    return psutil.Process().pid


def _run(side: Side, books: Books) -> Measured:
    measured = Measured()
    side(books, measured)
    return measured


def _gibibytes(process: psutil.Process) -> float:
    """Resident memory. It counts shared libraries once for each process, so it errs high."""
    with suppress(psutil.Error):
        return process.memory_info().rss / 2**30
    return 0.0
