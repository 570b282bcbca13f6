"""What a stage declares, and what it is handed when it runs."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lossfx_spark.config.root import Config
from lossfx_spark.progress import log
from lossfx_spark.spark.session import LazySpark
from lossfx_spark.warehouse.closes import Closes
from lossfx_spark.warehouse.tables import WARNINGS, Table
from lossfx_spark.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd
    from pyspark.sql import DataFrame, SparkSession

    from lossfx_spark.warehouse.draft import Draft


@dataclass(frozen=True)
class Stage:
    """Declared in a `spec` module that imports nothing heavy, so that a run with no work to do ends at once."""

    name: str
    body: str
    """The module that holds `run(context)`."""
    writes: tuple[Table, ...]
    settings: tuple[str, ...]
    """The top-level config keys its results depend on, besides `as_of`, `seed` and `memory_budget_mb`."""
    reads: Callable[[Config], Iterable[str]] = lambda config: ()
    """The tables it reads under a config. One stage's rows of a shared table are `table/stage`."""
    inputs: Callable[[Config, LazySpark], Mapping[str, str]] = lambda config, spark: {}
    """The version of everything it reads outside the warehouse."""
    precheck: str | None = None
    """A module that holds `check(context)`, which raises what `run` would refuse.

    It runs before anything is committed, and may read only what `panel` and `macro` write.
    """
    moves_with_as_of: bool = False
    """Whether it can bring its stored tables to another `as_of`, which then counts as input and not as a setting."""


class Context:
    """A stage's view of the run. What it writes is committed only after it returns."""

    def __init__(
        self,
        stage: Stage,
        config: Config,
        draft: Draft,
        spark: LazySpark,
        *,
        can_reuse: bool,
        full: bool = False,
        rewritten: Mapping[str, Collection[str]] | None = None,
    ) -> None:
        self.config = config
        self.full = full
        """Whether the user asked for a rebuild, and so accepts the input as it stands."""
        self.can_reuse = can_reuse
        """Whether this stage's stored tables came from the same code and settings, so that it may update them."""
        self.rewritten = rewritten or {}
        """With `can_reuse`: for a table that it reads, the only partitions that have changed since it last ran.

        A table that is not named may have changed throughout.
        """
        self._stage = stage
        self._draft = draft
        self._spark = spark
        self._warnings: dict[tuple[str, str], None] = {}

    @property
    def spark(self) -> SparkSession:
        return self._spark()

    @property
    def closes(self) -> Closes:
        """The closed months. A stage that reads them says so in its `inputs`."""
        return Closes(self._draft.store)

    @property
    def workspace(self) -> Workspace:
        """What the stage hands to its steps, which never see the warehouse."""
        return Workspace(self.config, self.materialise, self.warn, shared=self._draft.shared)

    def read(self, table: str) -> DataFrame:
        self._require_declared(table)
        return self._draft.read(table)

    def read_pandas(self, table: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """For aggregates. Starts no JVM on a local warehouse. Dates come as `datetime64[ns]`."""
        self._require_declared(table)
        return self._draft.read_pandas(table, columns)

    def previous(self, table: Table) -> DataFrame | None:
        """What this stage last stored in one of its tables, if anything."""
        name = self._own(table)
        return self._draft.read(name, stored=True) if self._draft.is_stored(table.name) else None

    def previous_pandas(self, table: Table) -> pd.DataFrame | None:
        name = self._own(table)
        return self._draft.read_pandas(name, stored=True) if self._draft.is_stored(table.name) else None

    def write(self, table: Table, frame: DataFrame, *, replace: Collection[Any] | None = None) -> DataFrame:
        """Compute a table now, and return those rows, cheap to read again.

        With `replace`, which needs `can_reuse`, the rows stand in for just those values of the partition column.
        """
        self._own(table)
        return self._draft.write(self._stage.name, table, frame, replace)

    def write_pandas(self, table: Table, frame: pd.DataFrame) -> None:
        """Set a table, or this stage's rows of a shared one, whose `stage` column is filled in."""
        self._own(table)
        self._draft.write_pandas(self._stage.name, table, frame)

    def keep(self, table: Table) -> None:
        """Leave a table as it is. One that is neither written nor kept is emptied."""
        self._own(table)
        self._draft.keep(self._stage.name, table)

    def materialise(self, frame: DataFrame) -> DataFrame:
        """Compute an intermediate result once. Stands in for `cache`, which serverless Spark lacks."""
        return self._draft.materialise(frame)

    def warn(self, subject: str, message: str) -> None:
        """Tell the user, in the log, the `warnings` table and the report."""
        if (subject, message) not in self._warnings:
            log.warning("%s: %s", subject, message)
            self._warnings[subject, message] = None

    def write_warnings(self) -> None:
        import pandas as pd

        self.write_pandas(WARNINGS, pd.DataFrame(list(self._warnings), columns=["subject", "message"]))

    def _require_declared(self, table: str) -> None:
        if table not in self._stage.reads(self.config):
            raise ValueError(f"The {self._stage.name} stage does not declare that it reads {table}.")

    def _own(self, table: Table) -> str:
        if table not in (*self._stage.writes, WARNINGS):
            raise ValueError(f"The {self._stage.name} stage does not declare that it writes {table.name}.")
        return f"{table.name}/{self._stage.name}" if table.shared else table.name
