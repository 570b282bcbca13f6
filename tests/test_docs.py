"""The manual is true: its links lead somewhere, its configs load, and the commands in its `console` blocks run."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import typer
import yaml

import lossfx_spark
from lossfx_spark.cli import app
from lossfx_spark.config.root import Config
from lossfx_spark.ingest.init.draft_config import draft_config
from lossfx_spark.simulate import simulate_book
from tests.deploy.cluster import environment
from tests.machine import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page):
    return [line.strip() for block in blocks(page, "console") for line in block.splitlines()]


def script(page):
    """A page's commands, less those that install, build or need a cluster."""
    return "\n".join(line for line in commands(page) if line.startswith(("lossfx ", "echo ")))


def each_page(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


def test_the_references_are_current():
    for path, text in runpy.run_path(ROOT / "tools" / "reference.py")["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, "Run `make docs`."


@each_page(PAGES)
def test_links_and_paths_lead_somewhere(page):
    text = page.read_text()
    linked = [page.parent / target for target in re.findall(r"\]\((?!https?:)([^)#]+)", text)]
    named = re.findall(r"`((?:conf|docs|tests|jobs|docker|notebooks|benchmarks|tools)/[\w./-]+)`", text)
    assert [path for path in [*linked, *map(ROOT.joinpath, named)] if not path.exists()] == []


def test_the_readme_links_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []


@each_page(PAGES)
def test_commands_flags_and_make_targets_exist(page):
    known, makefile = typer.main.get_command(app).commands, (ROOT / "Makefile").read_text()
    for words in (shlex.split(line, comments=True) for line in commands(page)):
        if words[:1] == ["lossfx"]:
            flags = {word.partition("=")[0] for word in words if word.startswith("--")}
            assert flags <= {flag for each in known[words[1]].params for flag in each.opts}
        elif words[:1] == ["make"]:
            assert f"\n{words[1]}:" in makefile


@each_page([page for page in PAGES if blocks(page, "yaml")])
def test_config_examples_are_valid(page, tmp_path, monkeypatch):
    monkeypatch.setenv("LOSSFX_DATA", str(tmp_path))
    for block in blocks(page, "yaml"):
        settings = yaml.safe_load(block)
        if isinstance(settings, dict) and set(settings) & set(Config.model_fields):
            (tmp_path / "c.yaml").write_text(yaml.safe_dump({"warehouse": "w"} | settings))
            assert lossfx_spark.load_config(tmp_path / "c.yaml").model_fields_set >= set(settings)


@pytest.fixture(scope="module")
def servicing(tmp_path_factory):
    """A simulated tape, under the names and codes that "Your own data" shows."""
    folder = tmp_path_factory.mktemp("book")
    simulate_book(folder, accounts=4000, banks=1)
    tape = pd.read_parquet(folder / "tapes" / "months").merge(pd.read_parquet(folder / "tapes" / "accounts"))
    tape["status"] = tape["status"].map({"open": "ACT", "default": "CHGOFF", "paid": "PIF"})
    theirs = {"account_id": "LN_NBR", "month": "CUT-OFF", "opened": "NOTE_DTE", "status": "STAT_CD"}
    theirs |= {"days_past_due": "DLQ_DAYS", "balance": "PRIN_BAL", "amount": "AMT_FIN", "apr": "CONTRACT_RATE"}
    theirs |= {"score": "FICO", "ltv": "LTV"}
    tape[list(theirs)].rename(columns=theirs).to_csv(folder / "servicing.csv", index=False)
    return folder / "servicing.csv"


def test_the_draft_shown_is_the_one_that_init_writes(servicing):
    (shown,) = yaml.safe_load(blocks(ROOT / "docs" / "your-data.md", "yaml")[0])["sources"]
    (drafted,) = yaml.safe_load(draft_config([str(servicing)]))["sources"]
    assert drafted["columns"] == shown["columns"]


@pytest.mark.slow
@each_page([page for page in PAGES if script(page)])
def test_commands_run(page, servicing, tmp_path, request):
    if "conf/examples" in script(page):
        request.getfixturevalue("data")
    work = tmp_path / "work"
    shutil.copytree(ROOT / "conf", work / "conf")
    for folder in (work, work / "tapes"):
        folder.mkdir(exist_ok=True)
        shutil.copy(servicing, folder)
    nightly = yaml.safe_load((ROOT / "conf" / "nightly.yaml").read_text())  # "point it at your files"
    nightly["sources"] = yaml.safe_load(draft_config([str(servicing)]))["sources"]
    nightly["macro"] = [{"format": "wide", "path": str(servicing.parent / "macro" / "national.csv")}]
    (work / "nightly.yaml").write_text(yaml.safe_dump(nightly))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    subprocess.run(["sh", "-exc", script(page)], cwd=work, env=environment(PATH=path), check=True)
    assert list(tmp_path.rglob("runs/_delta_log"))


@pytest.mark.slow
def test_the_python_examples_run(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulate_book(tmp_path / "book", accounts=8000)
    names = {}
    exec("".join(blocks(ROOT / "docs" / "python.md", "python")), names)
    assert set(names["effects"]["effect"]) == {"age", "period", "vintage"}


def examples_that_no_page_runs():
    """Lending Club's is run on both engines, in tests/engines."""
    run = re.findall(r"^lossfx run conf/examples/(\w+)\.yaml$", "\n".join(map(script, PAGES)), re.MULTILINE)
    examples = sorted((ROOT / "conf" / "examples").glob("*.yaml"))
    return [path for path in examples if path.stem not in (*run, "lending_club")]


@pytest.mark.slow
@pytest.mark.parametrize("example", examples_that_no_page_runs(), ids=lambda path: path.stem)
def test_the_other_examples_run_on_the_public_data(spark, data, example, tmp_path):
    config = lossfx_spark.load_config(example, {"warehouse": str(tmp_path), "report": str(tmp_path / "report.html")})
    assert set(lossfx_spark.run(config, spark)["runs"]["status"]) == {"succeeded"}
