"""The Databricks bundle and the Docker files, as far as they can be checked with no workspace and no engine."""

import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from databricks.bundles.jobs import Job

from lossfx_spark import load_config
from lossfx_spark.pipeline import graph
from tests.machine import ROOT


def nightly_job():
    return yaml.safe_load((ROOT / "jobs" / "nightly.job.yml").read_text())["resources"]["jobs"]["lossfx_nightly"]


def test_the_job_fits_databricks_own_model():
    assert Job.from_dict(nightly_job()).schedule.quartz_cron_expression == "0 30 2 * * ?"
    with pytest.raises(ValueError, match="shedule"):
        Job.from_dict(nightly_job() | {"shedule": {}})


def test_the_job_runs_the_templates_stages_in_a_line():
    stages = [stage.name for stage in graph.enabled(load_config(ROOT / "conf" / "nightly.yaml"))] + ["report"]
    tasks = nightly_job()["tasks"]
    assert [task["task_key"] for task in tasks] == stages
    assert [task["depends_on"] for task in tasks[1:]] == [[{"task_key": stage}] for stage in stages[:-1]]
    assert all(f"--only={task['task_key']}" in task["python_wheel_task"]["parameters"] for task in tasks)
    targets = yaml.safe_load((ROOT / "databricks.yml").read_text())["targets"]
    assert {name: target["mode"] for name, target in targets.items()} == {"dev": "development", "prod": "production"}


def test_the_dockerfile_passes_hadolint_and_copies_files_that_exist():
    dockerfile = ROOT / "docker" / "Dockerfile"
    linted = subprocess.run([Path(sys.executable).parent / "hadolint", dockerfile], capture_output=True, text=True)
    assert (linted.returncode, linted.stdout) == (0, "")
    lines = [line.split() for line in dockerfile.read_text().splitlines() if line]
    copied = [name for words in lines if words[0] == "COPY" and "--from" not in words[1] for name in words[1:-1]]
    assert copied
    assert [name for name in copied if not (ROOT / name).exists()] == []


def test_the_compose_file_fits_the_compose_specification():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    checked = subprocess.run([*check, ROOT / "docker" / "compose.yaml"], capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout
