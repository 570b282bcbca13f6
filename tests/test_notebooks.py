import ast

import nbformat
import pytest
from nbclient import NotebookClient

import lossfx_spark
from lossfx_spark import estimators
from tests.machine import ROOT

PUBLIC = {"lossfx_spark": lossfx_spark.__all__, "lossfx_spark.estimators": estimators.__all__}


@pytest.fixture(params=sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def notebook(request):
    return nbformat.read(request.param, as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_it_is_stored_without_outputs(notebook):
    assert all(not cell.outputs and cell.execution_count is None for cell in code_cells(notebook))


def test_it_uses_only_public_names(notebook):
    code = "\n".join(cell.source for cell in code_cells(notebook) if not cell.source.startswith("%"))
    used = set()
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("lossfx_spark"):
            used |= {(node.module, alias.name) for alias in node.names}
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "fx":
            used.add(("lossfx_spark", node.attr))
    assert used and used <= {(module, name) for module, names in PUBLIC.items() for name in names}


@pytest.mark.slow
def test_it_runs_and_shows_tables_and_plots(notebook, tmp_path):
    NotebookClient(notebook, timeout=1800, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [output.get("data", {}) for cell in code_cells(notebook) for output in cell.outputs]
    plots = [data["application/vnd.plotly.v1+json"] for data in shown if "application/vnd.plotly.v1+json" in data]
    assert plots and all(plot["data"] for plot in plots)
    assert any("<td>" in data.get("text/html", "") for data in shown)
    assert not any("Empty DataFrame" in data.get("text/plain", "") for data in shown)
