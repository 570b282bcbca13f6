import threading

import pyarrow as pa
import pytest

from lossfx_spark.errors import WarehouseBusy
from lossfx_spark.warehouse import lease
from lossfx_spark.warehouse.embedded import EmbeddedStore
from lossfx_spark.warehouse.lease import LEASE, Lease


@pytest.fixture
def store(tmp_path):
    return EmbeddedStore(str(tmp_path), None)


def test_a_dead_runs_lease_is_taken_over(store, monkeypatch):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.1)
    monkeypatch.setattr(lease, "SILENCE_SECONDS", 0.3)
    store.commit_arrow(LEASE, pa.table({"run_id": ["dead"]}))
    with Lease(store, "next") as held:
        held.confirm()
    assert store.count(LEASE.name, store.version(LEASE.name)) == 0


def test_a_run_that_lost_its_lease_may_not_commit(store):
    with Lease(store, "slow") as held:
        store.commit_arrow(LEASE, pa.table({"run_id": ["usurper"]}))
        with pytest.raises(WarehouseBusy):
            held.confirm()
    assert store.read_arrow(LEASE.name, store.version(LEASE.name))["run_id"].to_pylist() == ["usurper"]


def test_of_runs_that_start_together_at_most_one_goes_on(store):
    with Lease(store, "earlier"):
        pass
    together, winners = threading.Barrier(4), []

    def contend(name):
        claim = Lease(store, name)
        read = claim._read

        def read_then_wait():
            claim._read = read
            seen = read()
            together.wait()
            return seen

        claim._read = read_then_wait
        try:
            winners.append(claim.__enter__())
        except WarehouseBusy:
            winners.append(None)

    threads = [threading.Thread(target=contend, args=(f"run{i}",)) for i in range(4)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    held = [claim for claim in winners if claim]
    [claim.__exit__() for claim in held]
    assert len(winners) == 4
    assert len(held) <= 1
