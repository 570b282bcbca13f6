"""Which stages have work to do."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from lossfx_spark.config.root import Config
from lossfx_spark.errors import LossfxError
from lossfx_spark.pipeline.graph import upstream
from lossfx_spark.pipeline.lineage import code_version, config_version, digest
from lossfx_spark.spark.session import LazySpark
from lossfx_spark.stage import Stage
from lossfx_spark.warehouse.ledger import Ledger


@dataclass(frozen=True)
class Task:
    stage: Stage
    config_version: str
    inputs: Mapping[str, str]
    fingerprint: str
    stale: bool
    can_reuse: bool


def outside_inputs(
    stages: Sequence[Stage], config: Config, spark: LazySpark
) -> tuple[dict[str, Mapping[str, str]], list[str]]:
    """The versions of each stage's files, and the problems of those stages whose files cannot be found."""
    versions, problems = {}, []
    for stage in stages:
        try:
            versions[stage.name] = stage.inputs(config, spark)
        except LossfxError as error:
            problems += error.problems
    return versions, problems


def plan_tasks(
    stages: Sequence[Stage],
    config: Config,
    inputs: Mapping[str, Mapping[str, str]],
    ledger: Ledger,
    damaged: set[str],
    run_id: str,
) -> list[Task]:
    """`damaged` names the stages whose stored tables cannot be trusted."""
    tasks = []
    made_by: dict[str, str] = {}  # the run whose tables each stage will be offering
    for stage in stages:
        settings = config_version(stage, config)
        needs = [made_by[needed.name] for needed in upstream(stage, config)]
        fingerprint = digest([code_version(), settings, inputs[stage.name], needs])
        last = {} if stage.name in damaged else ledger.last_success(stage.name) or {}
        stale = last.get("fingerprint") != fingerprint
        can_reuse = (last.get("code_version"), last.get("config_version")) == (code_version(), settings)
        made_by[stage.name] = run_id if stale else last["run_id"]
        tasks.append(Task(stage, settings, inputs[stage.name], fingerprint, stale, can_reuse))
    return tasks
