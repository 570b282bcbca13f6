import os
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401
import yaml
from hypothesis import settings
from threadpoolctl import threadpool_limits

import lossfx_spark
from lossfx_spark.config.root import Spark
from lossfx_spark.spark.sail import start_sail, stop_sail
from lossfx_spark.spark.session import get_session
from tests.machine import ON_SPARK, QUICK_SPARK, ROOT, delta_options

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
threadpool_limits(1, "blas")  # as in a run


def pytest_collection_modifyitems(items):
    for test in items:
        if ON_SPARK and test.get_closest_marker("slow_on_spark"):
            test.add_marker(pytest.mark.slow)
            test.add_marker(pytest.mark.spark_only)
        if not ON_SPARK and (test.get_closest_marker("spark_only") or test.get_closest_marker("delta")):
            test.add_marker(pytest.mark.skip(reason="needs Spark and Java: run it with LOSSFX_TEST_ENGINE=spark"))


@pytest.fixture(scope="session")
def spark(request, tmp_path_factory):
    """The one session that all tests share: Sail, or Spark if LOSSFX_TEST_ENGINE says so or SPARK_REMOTE is set."""
    if not ON_SPARK:
        session = start_sail("4g")
        yield session
        stop_sail(session)
        return
    options = dict(QUICK_SPARK)
    if any(test.get_closest_marker("delta") for test in request.session.items):
        options |= delta_options() | {"spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("catalog"))}
    remote = os.environ.get("SPARK_REMOTE")
    session = get_session(Spark(master=remote) if remote else Spark(master="local[2]", options=options))
    yield session
    session.stop()


@pytest.fixture(scope="session")
def data():
    """The folder of public data, which is not part of the project."""
    folder = Path(os.environ.get("LOSSFX_DATA", ROOT.parent / "shared" / "data")).resolve()
    if not folder.is_dir():
        pytest.skip(f"no public data at {folder}; set LOSSFX_DATA")
    os.environ["LOSSFX_DATA"] = str(folder)
    return folder


@pytest.fixture(scope="session")
def make_config():
    """make_config(folder, sources=[...], apc={}) writes folder/config.yaml and loads it."""

    def make(folder, **sections):
        path = Path(folder) / "config.yaml"
        path.write_text(yaml.safe_dump({"warehouse": "warehouse", **sections}))
        return lossfx_spark.load_config(path)

    return make
