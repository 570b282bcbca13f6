"""The manual is true. `sh` blocks are run, and `console` blocks are illustrations."""

import re
import runpy
import shlex
import shutil
import sys

import pytest
import typer
import yaml

import lossfx_spark
from lossfx_spark.cli import app, main
from lossfx_spark.config.root import Config
from lossfx_spark.simulate import simulate_book
from tests.machine import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page, language="sh"):
    lines = [line for block in blocks(page, language) for line in block.replace("\\\n", " ").splitlines()]
    return [words[words[0] == "$" :] for line in lines if (words := shlex.split(line, comments=True))]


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
    for words in commands(page) + commands(page, "console"):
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


@pytest.mark.slow
@each_page([page for page in PAGES if commands(page)])
def test_commands_run(spark, data, page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "conf", tmp_path / "conf")
    monkeypatch.chdir(tmp_path)
    for words in commands(page):
        assert words[0] == "lossfx"
        words = [re.sub(r"\$\{?LOSSFX_DATA\}?", str(data), word) for word in words]
        redirected = words[-2:-1] == [">"]
        monkeypatch.setattr(sys, "argv", words[:-2] if redirected else words)
        main()
        printed = capsys.readouterr().out
        assert printed
        if redirected:
            (tmp_path / words[-1]).write_text(printed)


@pytest.mark.slow
def test_the_python_examples_run(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulate_book(tmp_path / "book", accounts=8000)
    names = {}
    exec("".join(blocks(ROOT / "docs" / "python.md", "python")), names)
    assert set(names["effects"]["effect"]) == {"age", "period", "vintage"}


@pytest.mark.slow
@pytest.mark.parametrize("example", sorted((ROOT / "conf" / "examples").glob("*.yaml")), ids=lambda path: path.stem)
def test_every_example_runs_on_the_public_data(spark, data, example, tmp_path):
    config = lossfx_spark.load_config(example, {"warehouse": str(tmp_path), "report": str(tmp_path / "report.html")})
    assert set(lossfx_spark.run(config, spark)["runs"]["status"]) == {"succeeded"}
