"""The lock for warehouses that have no file locks: a one-row Delta table that the holder keeps rewriting."""

from __future__ import annotations

import threading
import time
from contextlib import suppress

import pyarrow as pa

from lossfx_spark.errors import LossfxError, WarehouseBusy
from lossfx_spark.progress import log, step
from lossfx_spark.warehouse.schema import arrow_schema
from lossfx_spark.warehouse.store import Store
from lossfx_spark.warehouse.tables import Table

LEASE = Table("lossfx_lease", "The run that is writing this warehouse, if any.", (("run_id", "string", "The run."),))
RENEW_SECONDS = 30.0
SILENCE_SECONDS = 120.0
"""A holder that renews nothing for this long is dead. The waiter times it, so no two clocks need agree."""


class Lease:
    def __init__(self, store: Store, run_id: str) -> None:
        self._store = store
        self._run_id = run_id
        self._ended = threading.Event()
        self._renewer = threading.Thread(target=self._renew, daemon=True)

    def __enter__(self) -> Lease:
        version, holder = self._read()
        if holder is not None:
            version = self._outwait(version, holder)
        try:
            claimed = self._write([self._run_id])
        except LossfxError:
            raise
        except Exception:
            if self._read()[0] == version:  # no rival got in, so the fault is another
                raise
            raise self._busy() from None
        # Any commit between the one that was read and ours is a rival's claim. Making the table takes up to two.
        if claimed > (1 if version is None else version + 1):
            self._release()
            raise self._busy()
        self._renewer.start()
        return self

    def __exit__(self, *failure: object) -> None:
        self._ended.set()
        self._renewer.join()
        self._release()

    def confirm(self) -> None:
        if self._read()[1] != self._run_id:
            raise self._busy()

    def _outwait(self, version: int | None, holder: str) -> int | None:
        with step(f"Waiting to see whether run {holder} is still alive"):
            deadline = time.monotonic() + SILENCE_SECONDS
            while time.monotonic() < deadline:
                time.sleep(RENEW_SECONDS / 6)
                latest, now_held_by = self._read()
                if now_held_by is None:
                    return latest
                if latest != version:
                    raise self._busy()
        log.warning("Run %s died without releasing the warehouse. Taking over.", holder)
        return version

    def _renew(self) -> None:
        while not self._ended.wait(RENEW_SECONDS):
            with suppress(Exception):  # `confirm`, before each commit, is what keeps a lost lease safe
                self.confirm()
                self._write([self._run_id])

    def _release(self) -> None:
        with suppress(Exception):  # an unreleased lease only delays the next run
            if self._read()[1] == self._run_id:
                self._write([])

    def _read(self) -> tuple[int | None, str | None]:
        version = self._store.version(LEASE.name)
        holders = [] if version is None else self._store.read_arrow(LEASE.name, version)["run_id"].to_pylist()
        return version, next(iter(holders), None)

    def _write(self, holders: list[str]) -> int:
        return self._store.commit_arrow(LEASE, pa.table({"run_id": holders}, arrow_schema(LEASE)))

    def _busy(self) -> WarehouseBusy:
        return WarehouseBusy(f"Another lossfx run is writing {self._store.location}. Try again when it has ended.")
