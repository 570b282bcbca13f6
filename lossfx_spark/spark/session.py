"""Making or adopting the Spark session. The only module that may reach past the Spark Connect subset."""

from __future__ import annotations

import atexit
import os
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakSet

from lossfx_spark.config.root import Spark
from lossfx_spark.errors import LossfxError
from lossfx_spark.progress import log, step
from lossfx_spark.spark.engine import (
    AUTO,
    SAIL,
    SPARK,
    NeedsSpark,
    active_session_exists,
    is_launched_by_spark,
    on_databricks,
    why_not_sail,
)
from lossfx_spark.spark.sail import is_sail, start_sail, stop_sail
from lossfx_spark.spark.slots import slots_by_trial
from lossfx_spark.threads import usable_cores

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_PACKAGE = Path(__file__).parent.parent
_shipped: WeakSet[SparkSession] = WeakSet()


class LazySpark:
    """The caller's session, or one started on first use, so that work which needs no engine starts none."""

    def __init__(
        self, settings: Spark, session: SparkSession | None = None, needs_spark: Callable[[], str | None] = lambda: None
    ) -> None:
        """`needs_spark` says why the work is not for the embedded engine, if it is not. It may list many files."""
        self._settings = settings
        self._session = session
        self._needs_spark = needs_spark
        self._started_sail = False
        self._is_users = False

    def __call__(self) -> SparkSession:
        if self._session is None:
            self._session = self._start()
        _ship_package(self._session)
        return self._session

    @property
    def engine(self) -> str | None:
        """`spark` or `sail`, or None while no session has been needed."""
        if self._session is None:
            return None
        return SAIL if is_sail(self._session) else SPARK

    @property
    def can_fall_back(self) -> bool:
        """Whether lossfx chose the embedded engine itself, and so may choose again."""
        return self._started_sail and self._settings.engine == AUTO

    def fall_back(self, reason: str) -> None:
        """Use Spark from now on."""
        self.close()
        self._needs_spark = lambda: reason

    def hand_to_user(self) -> None:
        """From now on the session is for the user's own queries, which nothing checks, so `auto` prefers Spark."""
        self.close()
        self._is_users = True

    def close(self) -> None:
        """Stop the embedded engine, if this started it. Spark is left running, as a JVM cannot start twice."""
        if self._started_sail and self._session is not None:
            stop_sail(self._session)
            self._session = None
            self._started_sail = False

    def _start(self) -> SparkSession:
        settings = self._settings
        if settings.engine == SPARK or is_launched_by_spark() or active_session_exists():
            return get_session(settings)
        if self._is_users and settings.engine == AUTO and can_start_spark():
            return get_session(settings)
        reason = self._needs_spark() or why_not_sail(settings)
        if reason is None:
            self._started_sail = True
            return start_sail(settings.memory)
        if settings.engine == SAIL:
            raise NeedsSpark(reason).refusal()
        log.info("Using Spark, because %s.", reason)
        try:
            return get_session(settings)
        except LossfxError as error:
            raise LossfxError(f"This run needs Spark, because {reason}. {error}") from None


def require_pyspark() -> None:
    try:
        import pyspark  # noqa: F401
    except ImportError:
        fix = "From the lossfx folder, run: pip install '.[local]' (no Java needed), or '.[spark]' for Spark."
        raise LossfxError(f"This needs an engine, and none is installed. {fix}") from None


def can_start_spark() -> bool:
    """Whether this machine has both Java and the whole of pyspark."""
    try:
        _require_jvm()
    except LossfxError:
        return False
    return True


def get_session(settings: Spark) -> SparkSession:
    require_pyspark()
    from pyspark.sql import SparkSession

    active = SparkSession.getActiveSession()
    if active is not None:
        return active
    master = settings.master or os.environ.get("SPARK_REMOTE", "")
    options = {key: str(value).lower() if isinstance(value, bool) else value for key, value in settings.options.items()}
    builder = SparkSession.Builder()
    if master.startswith("sc://"):
        return builder.remote(master).config(map=dict(options)).getOrCreate()
    builder = builder.appName("lossfx")
    if is_launched_by_spark():
        return builder.config(map=dict(options)).getOrCreate()  # the JVM and its master are given
    _require_jvm()
    master = master or f"local[{usable_cores()}]"
    if master.startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        os.environ["PYSPARK_PYTHON"] = sys.executable
        options = {**local_options(settings.memory), **options}
    with step("Starting Spark"), _stderr_to_file() as jvm_log:
        try:
            return builder.master(master).config(map=dict(options)).getOrCreate()
        except Exception as error:
            said = "\n".join(jvm_log.read_text(errors="replace").splitlines()[-12:] or [str(error)])
            raise LossfxError(f"Spark did not start. Check Java and the `spark` section. It said:\n{said}") from None


def local_options(memory: str) -> Mapping[str, str]:
    return {
        "spark.driver.memory": memory,
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.maxResultSize": "0",  # memory_budget_mb is the limit
        # On a wide tape Spark generates methods too long for the JVM to compile unasked.
        "spark.driver.extraJavaOptions": "-XX:+UseParallelGC -XX:-DontCompileHugeMethods -Duser.timezone=UTC",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.session.timeZone": "UTC",
        "spark.sql.shuffle.partitions": str(4 * usable_cores()),
        "spark.sql.execution.arrow.pyspark.enabled": "true",
        "spark.sql.execution.arrow.maxRecordsPerBatch": "65536",
        # At any other value Spark sizes up every column of a batch after each row.
        "spark.sql.execution.arrow.maxBytesPerBatch": str(2**31 - 1),
        # A sort is then needed neither to join accounts nor to write a table's months to their folders.
        "spark.sql.adaptive.maxShuffledHashJoinLocalMapThreshold": "128m",
        "spark.sql.maxConcurrentOutputFileWriters": "128",
        # Summing up a dozen features takes over 100 fields, above which Spark stops compiling a stage whole.
        "spark.sql.codegen.maxFields": "200",
        # Spark would spend seconds on a table of all Unicode before its first `upper` or `lower`.
        "spark.sql.icu.caseMappings.enabled": "false",
        # Listing local files is quicker than the job Spark would start to do it.
        "spark.sql.sources.parallelPartitionDiscovery.threshold": "100000",
        # Hadoop starts a `chmod` process for each file it makes, so make no marker files.
        "spark.hadoop.mapreduce.fileoutputcommitter.marksuccessfuljobs": "false",
        # Output is scratch until Delta commits it, so the committer need not move it twice.
        "spark.hadoop.mapreduce.fileoutputcommitter.algorithm.version": "2",
        # Nearly every value of these differs, so Parquet would build each dictionary only to drop it.
        "spark.hadoop.parquet.enable.dictionary#account_id": "false",
        "spark.hadoop.parquet.enable.dictionary#balance": "false",
        # Saves pyspark a stack inspection on every column expression.
        "spark.python.sql.dataFrameDebugging.enabled": "false",
    }


def is_connect(spark: SparkSession) -> bool:
    return type(spark).__module__.startswith("pyspark.sql.connect")


def has_delta(spark: SparkSession) -> bool:
    if is_sail(spark):
        return False
    return on_databricks() or "DeltaSparkSessionExtension" in (spark.conf.get("spark.sql.extensions", "") or "")


def barrier_slots(spark: SparkSession) -> int:
    """How many tasks a barrier stage may have. Zero where none is sure to start; callers then fall back."""
    if is_connect(spark):
        return 0 if is_sail(spark) else slots_by_trial(spark)
    dynamic = spark.sparkContext.getConf().get("spark.dynamicAllocation.enabled", "false")
    if str(dynamic).lower() == "true":
        return 0
    context = spark.sparkContext._jsc.sc()
    return max(1, int(context.maxNumConcurrentTasks(context.resourceProfileManager().resourceProfileFromId(0))))


def useful_tasks(spark: SparkSession, wanted: int) -> int:
    """Sail starts all its tasks at once in this process, where more of them than cores only take turns and memory."""
    return min(wanted, usable_cores()) if is_sail(spark) else wanted


def _require_jvm() -> None:
    require_pyspark()
    if find_spec("pyspark.context") is None and find_spec("pyspark.core") is None:
        fix = "From the lossfx folder, run: pip uninstall pyspark-client && pip install '.[spark]'"
        raise LossfxError(f"Only Spark's client is installed. {fix}")
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=os.path.join(home, "bin") if home else None)
    said = subprocess.run([java, "-version"], capture_output=True, text=True).stderr if java else ""
    version = re.search(r'version "(\d+)', said)
    if not version or int(version[1]) < 17:
        found = f"Java {version[1]}" if version else "no Java"
        install = {"darwin": "brew install openjdk@17", "win32": "winget install Microsoft.OpenJDK.17"}
        fix = install.get(sys.platform, "sudo apt-get install openjdk-17-jre-headless")
        where = f"in JAVA_HOME ({home})" if home else "on the PATH"
        raise LossfxError(f"Spark needs Java 17 or later, but there is {found} {where}. Install it with: {fix}")


@contextmanager
def _stderr_to_file() -> Iterator[Path]:
    """A JVM started in here keeps the file as its stderr. LOSSFX_SPARK_LOG names one that is kept."""
    path = Path(os.environ.get("LOSSFX_SPARK_LOG") or _temporary_folder() / "spark.log")
    sys.stderr.flush()
    terminal = os.dup(2)
    try:
        with path.open("ab") as file:
            os.dup2(file.fileno(), 2)
        yield path
    finally:
        os.dup2(terminal, 2)
        os.close(terminal)


def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="lossfx-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _ship_package(spark: SparkSession) -> None:
    """Give executors this very code. Its dependencies must already be installed there."""
    if spark in _shipped:
        return
    _shipped.add(spark)
    if on_databricks() or is_sail(spark):
        return  # a job's wheel is installed on every node, and Sail's tasks run in this process
    if not is_connect(spark) and re.match(r"local(\[|$)", str(spark.sparkContext.master)):
        return
    folder = _temporary_folder()
    archive = folder / f"{folder.name}.zip"
    with zipfile.ZipFile(archive, "w") as zipped:
        for source in _PACKAGE.rglob("*.py"):
            zipped.write(source, source.relative_to(_PACKAGE.parent))
    if is_connect(spark):
        spark.addArtifacts(str(archive), pyfile=True)
    else:
        spark.sparkContext.addPyFile(str(archive))
