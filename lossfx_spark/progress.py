"""Logs and progress, on stderr: lines for people, or JSON for a scheduler."""

from __future__ import annotations

import json
import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timezone

log = logging.getLogger("lossfx")

HEARTBEAT_SECONDS = 20.0


@contextmanager
def step(doing: str) -> Iterator[None]:
    """Say that long work has begun, and keep saying so until it ends."""
    log.info(doing)
    started, done = time.monotonic(), threading.Event()

    def beat() -> None:
        while not done.wait(HEARTBEAT_SECONDS):
            if _open_steps[-1:] == [done]:
                log.info("%s (%.0f s so far)", doing, time.monotonic() - started)

    _open_steps.append(done)
    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        _open_steps.remove(done)


_open_steps: list[threading.Event] = []  # only the innermost one speaks


class _PlainLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        return f"{self.formatTime(record, '%H:%M:%S')} {level}{super().format(record)}"


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, timezone.utc).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry, default=str)


def log_to_stderr(*, as_json: bool = False) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonLines() if as_json else _PlainLines())
    log.handlers[:] = [handler]
    log.setLevel(logging.INFO)
    log.propagate = False
