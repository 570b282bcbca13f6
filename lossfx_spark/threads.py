"""Sharing NumPy work among this machine's cores. NumPy releases the interpreter's lock, so threads suffice."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MAX_THREADS = 8
"""Each holds working arrays of its own."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(compute: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """The result for each item, in their order, so that what is made of them does not depend on the cores."""
    with ThreadPoolExecutor(min(usable_cores(), _MAX_THREADS)) as threads:
        return list(threads.map(compute, items))
