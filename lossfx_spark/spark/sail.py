"""The embedded engine: Sail, a Spark Connect server that runs inside this process and needs no Java."""

from __future__ import annotations

import atexit
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, Any, NamedTuple, cast

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

TESTED_VERSIONS = ("0.7.2",)
"""Sail is beta software, so only releases that have passed the comparison with Spark are used."""
TESTED_CLIENT = "4.2."
_SHARES_PER_USE = 4
"""Each of a query's operators may use an equal share of the pool, and most use next to none. So the pool is made
larger than the memory that it is meant to take."""


class _Running(NamedTuple):
    server: Any
    scratch: tempfile.TemporaryDirectory[str]


_servers: dict[SparkSession, _Running] = {}


def why_unusable() -> str | None:
    """What keeps Sail from running in this Python environment, if anything does."""
    try:
        installed = version("pysail")
        import grpc  # noqa: F401
        import pyspark
    except (PackageNotFoundError, ImportError):
        return "the `local` extra is not installed"
    if installed not in TESTED_VERSIONS:
        return f"pysail {installed} is installed, and lossfx is tested with {', '.join(TESTED_VERSIONS)}"
    if not pyspark.__version__.startswith(TESTED_CLIENT):
        return f"pyspark {pyspark.__version__} is installed, and Sail is tested with {TESTED_CLIENT}x"
    return None


def is_sail(spark: SparkSession) -> bool:
    return spark in _servers


def is_out_of_memory(error: Exception) -> bool:
    return "Failed to allocate additional" in str(error)


def scratch_folder(spark: SparkSession) -> str:
    """A private folder that lasts as long as the server."""
    return _servers[spark].scratch.name


def start_sail(memory: str) -> SparkSession:
    """A session on a new server, which listens on loopback until `stop_sail`."""
    with _environment(_settings(memory)):
        from pysail.spark import SparkConnectServer

        server = SparkConnectServer(ip="127.0.0.1", port=0)
        server.start(background=True)
    assert server.listening_address is not None
    # Set for good, as `getOrCreate` would: pyspark's column functions look at it. `stop` clears it.
    os.environ["SPARK_CONNECT_MODE_ENABLED"] = "1"
    spark = _connect(server.listening_address[1])
    _servers[spark] = _Running(server, tempfile.TemporaryDirectory(prefix="lossfx-"))
    atexit.register(stop_sail, spark)
    spark.conf.set("spark.sql.session.timeZone", "UTC")
    return spark


def stop_sail(spark: SparkSession) -> None:
    """End the session and its server, and leave the process free to start Spark."""
    running = _servers.pop(spark, None)
    if running is None:
        return
    with suppress(Exception):  # whatever ended the run matters more than a failure to say goodbye
        spark.stop()
    os.environ.pop("SPARK_CONNECT_MODE_ENABLED", None)
    running.server.stop()
    running.scratch.cleanup()


def _connect(port: int) -> SparkSession:
    import grpc
    from pyspark.sql.connect.client import DefaultChannelBuilder
    from pyspark.sql.connect.client.retries import RetryPolicy
    from pyspark.sql.connect.session import SparkSession as ConnectSession

    class RetryGarbledReply(RetryPolicy):
        """On rare occasions gRPC cannot decode a reply that it decodes when asked again."""

        def can_retry(self, exception: BaseException) -> bool:
            if isinstance(exception, Iterator):  # Sail cannot resume a stream of results
                return False
            return isinstance(exception, grpc.RpcError) and "deserializing response" in str(exception)

    # Sail would gzip every reply, which on loopback makes a large result ten times as costly.
    uncompressed = ("grpc.compression_enabled_algorithms_bitset", 1)
    channel = DefaultChannelBuilder(f"sc://127.0.0.1:{port}", [uncompressed])
    spark = ConnectSession.builder.channelBuilder(channel).create()
    spark.client.set_retry_policies([*spark.client.get_retry_policies(), RetryGarbledReply(max_retries=2)])
    return cast("SparkSession", spark)


def _settings(memory: str) -> dict[str, str]:
    size = int(memory[:-1]) * {"m": 2**20, "g": 2**30}[memory[-1]]
    return {
        "RUST_LOG": "off",
        "SAIL_MODE": "local",
        # Sorts and aggregations then spill to disk. In a greedy pool, one sort leaves another no room to do so.
        "SAIL_RUNTIME__MEMORY_POOL__TYPE": "fair",
        "SAIL_RUNTIME__MEMORY_POOL__FAIR__MAX_SIZE": str(size * _SHARES_PER_USE),
        # A long fit leaves the session idle.
        "SAIL_SPARK__SESSION_TIMEOUT_SECS": str(30 * 24 * 3600),
        # Together these take about a third off the panel's time.
        "SAIL_EXECUTION__BATCH_SIZE": "32768",
        "SAIL_PARQUET__COMPRESSION": "snappy",
        "SAIL_PARQUET__DICTIONARY_ENABLED": "false",
        "SAIL_PARQUET__STATISTICS_ENABLED": "chunk",
        # A tape can be replaced under its own name while a notebook's server is up.
        "SAIL_PARQUET__FILE_STATISTICS_CACHE__TYPE": "none",
        "SAIL_PARQUET__FILE_METADATA_CACHE__TYPE": "none",
    }


@contextmanager
def _environment(defaults: Mapping[str, str]) -> Iterator[None]:
    """Sail takes its settings from the environment as it starts. The user's own take precedence."""
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
