"""Installing outside the checkout."""

import os
import subprocess
import sys
import zipfile

import pytest

import lossfx_spark
from tests.deploy.book import QUICK_STAGES, set_flags
from tests.deploy.cluster import environment
from tests.machine import QUICK_SPARK, ROOT

ONE_FIT = {"rolling": QUICK_STAGES["rolling"] | {"refit_months": 120}, "spark.options": QUICK_SPARK}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_the_whole_package(wheel):
    files = [path for path in (ROOT / "lossfx_spark").rglob("*") if path.is_file() and "__pycache__" not in path.parts]
    assert {path.relative_to(ROOT).as_posix() for path in files} <= set(zipfile.ZipFile(wheel).namelist())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("origin", "extra"), [("wheel", "local"), pytest.param("git", "spark", marks=pytest.mark.spark_only)]
)
def test_simulate_then_run_in_a_new_environment(wheel, tmp_path, origin, extra):
    def call(program, *words):
        env = {
            key: value for key, value in environment().items() if not key.startswith(("SPARK_", "PYSPARK_", "PYTHON"))
        }
        if extra == "local":
            env["JAVA_HOME"] = os.devnull
        subprocess.run([tmp_path / "venv" / "bin" / program, *words], cwd=tmp_path, env=env, check=True)

    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    url = wheel.as_uri() if origin == "wheel" else f"git+file://localhost{ROOT}"  # an older pip insists on a host
    call("pip", "install", "--quiet", "--no-compile", f"lossfx-spark[{extra}] @ {url}")
    call("lossfx", "simulate", "--out", "book", "--accounts", "3000")
    if extra == "local":
        call("lossfx", "run", "book/config.yaml")
        assert "The allowance" in (tmp_path / "book" / "report.html").read_text()
    else:  # the extras differ only in their engine, so a stage that runs Python in Spark's tasks is enough
        call("lossfx", "run", "book/config.yaml", "--only=rolling", *set_flags(ONE_FIT))
        results = lossfx_spark.open_results(lossfx_spark.load_config(tmp_path / "book" / "config.yaml"))
        assert results["runs"].query("stage == 'rolling'")[["status", "engine"]].values.tolist() == [
            ["succeeded", "spark"]
        ]
