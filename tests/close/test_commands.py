"""`explain`, `export`, `monitor` and `show --close`, on the book that was closed twice."""

import io
import re
import shutil
import subprocess

import openpyxl
import pandas as pd
import pytest

import lossfx_spark
from lossfx_spark.report.workbook import export
from tests.close.books import FIRST, HOSTILE, config_of
from tests.machine import require

pytestmark = pytest.mark.lengthy


@pytest.fixture(scope="module")
def results(closed_twice):
    return lossfx_spark.open_results(config_of(closed_twice))


def amount(text):
    return float(text.replace(",", ""))


def labelled(sheet, label):
    """The cells after the first one that holds `label`."""
    return next(row[1:] for row in sheet.iter_rows(values_only=True) if row[0] == label)


@pytest.mark.parametrize(("close_id", "stage"), [(1, 1), (1, 2), (2, 2)])
def test_the_months_that_explain_prints_add_up_to_the_allowance(lossfx, closed_twice, results, close_id, stage):
    account = results["closed_accounts"].query("close_id == @close_id and ifrs9_stage == @stage").nlargest(1, "overlay")
    account = account.iloc[0]
    code, out, err = lossfx("explain", closed_twice, account.account_id, *(["--close", FIRST] if close_id == 1 else []))
    assert (code, "warning" in err) == (0, False)
    scenarios, total = re.split(r"Scenario \w+, weight", out)[1:], 0.0
    for scenario in scenarios:
        for chance, exposure, rate, discount in re.findall(r"-\d\d +(\S+)% +(\S+) +(\S+)% +(\S+) +\S+ +yes", scenario):
            total += float(chance) / 100 * amount(exposure) * float(rate) / 100 * float(discount) / len(scenarios)
    assert total == pytest.approx(account.allowance, rel=2e-3)  # the printed factors are rounded
    assert f"Stage {stage}: {account.stage_reason}" in out
    assert amount(re.search(r"Booked +(\S+)", out)[1]) == round(account.booked_allowance, 2)
    assert all(f"{name} (Credit risk)" in out for name in account.overlay_names)


def test_what_is_not_there_is_refused_with_the_fix(lossfx, closed_twice, results, tmp_path):
    held = results["account_losses"].account_id[0]
    for words, said in [
        (("explain", "nobody"), "is on the books in 2021-12"),
        (("explain", held, "--bank", "other"), "These banks do: bank_"),
        (("show", "--close", "2019-01"), "The closed months are 2020-12, 2021-12"),
        (("show", "loss_total", "--close", "1"), "Did you mean 'loss_totals'"),
        (("export", tmp_path / "book.csv"), "ends in .xlsx"),
    ]:
        code, _, err = lossfx(words[0], closed_twice, *words[1:])
        assert code == 2 and said in err


def test_show_prints_a_closed_months_table(lossfx, closed_twice, results):
    shown = pd.read_csv(io.StringIO(lossfx("show", closed_twice, "allowance_summary", "--close", FIRST, "--csv")[1]))
    assert shown.booked_allowance.sum() == pytest.approx(results["closes"].set_index("close_id").booked_allowance[1])


@pytest.mark.parametrize(("threshold", "code"), [(1e-6, 4), (1e6, 0)])
def test_monitor_exits_with_4_on_a_breach(lossfx, copy, spark, threshold, code):
    limits = dict.fromkeys(["defaults", "prepayments", "losses", "drift"], threshold) | {"confidence": 0}
    lossfx_spark.run(config_of(copy, loss__monitoring=limits), spark, only="allowance")
    lossfx_spark.run(config_of(copy, loss__monitoring=limits), spark, only="stress")
    found, _, err = lossfx("monitor", copy)
    assert (found, "In the whole book, defaults since 2020-12" in err.partition("error")[2]) == (code, code == 4)


def test_the_workbook_has_the_closed_figures_and_keeps_text_as_text(lossfx, closed_twice, results, tmp_path):
    assert lossfx("export", closed_twice, tmp_path / "a.xlsx", "--close", "2")[0] == 0
    book, close = openpyxl.load_workbook(tmp_path / "a.xlsx", data_only=True), results["closes"].set_index("close_id")
    booked = pytest.approx(close.booked_allowance[2], abs=1e-6)
    assert labelled(book["Summary"], "Booked allowance")[0] == booked
    assert labelled(book["Roll-forward"], "Closing allowance")[0] == booked
    assert book["Accounts"].max_row == close.accounts[2] + 1
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "a.xlsx")["Overlays"] for cell in row]
    assert {(cell.value, cell.data_type) for cell in cells} >= {(HOSTILE, "s"), ("<r>&</r>", "s")}


def test_the_workbook_gives_the_scenarios_that_the_model_was_given(lossfx, closed_twice, tmp_path):
    lossfx("export", closed_twice, tmp_path / "a.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "a.xlsx")["Assumptions"].iter_rows(values_only=True))
    start = next(number for number, row in enumerate(rows) if row[0] == "Scenarios: unemployment")
    names, a_year_on = rows[start + 2], rows[start + 7]
    given = pd.read_csv(closed_twice / "macro" / "scenarios.csv", parse_dates=["month"])
    given = given[given.month == a_year_on[0]].set_index("scenario").unemployment
    shown = {name.split()[0]: value for name, value in zip(names[1:], a_year_on[1:], strict=True) if name}
    assert len(shown) > 1 and shown == pytest.approx(given.to_dict())


def test_figures_from_before_a_change_of_settings_say_so(lossfx, closed_twice):
    assert "are from before" not in lossfx("monitor", closed_twice)[2]
    assert "are from before `loss` changed" in lossfx("monitor", closed_twice, "--set", "loss.overlays=[]")[2]


def test_past_excels_rows_the_accounts_go_to_a_csv(lossfx, closed_twice, results, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "MAX_ACCOUNT_ROWS", 10)
    assert "a-accounts.csv" in lossfx("export", closed_twice, tmp_path / "a.xlsx")[1]
    accounts, close = pd.read_csv(tmp_path / "a-accounts.csv"), results["closes"].set_index("close_id").loc[2]
    assert (len(accounts), accounts.booked_allowance.sum()) == pytest.approx((close.accounts, close.booked_allowance))
    assert "a-accounts.csv" in openpyxl.load_workbook(tmp_path / "a.xlsx")["Accounts"]["A2"].value


def recalculated(book, folder):
    """openpyxl saves formulas without their values, so every value that comes back is LibreOffice's."""
    book.save(folder / "bare.xlsx")
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [
        "soffice",
        profile,
        "--headless",
        "--convert-to",
        "xlsx",
        "--outdir",
        folder / "out",
        folder / "bare.xlsx",
    ]
    subprocess.run(command, check=True, capture_output=True, timeout=300)
    return openpyxl.load_workbook(folder / "out" / "bare.xlsx", data_only=True)


@pytest.mark.slow
def test_libreoffice_recalculates_the_workbook_to_the_same_figures(lossfx, closed_twice, results, tmp_path):
    require(shutil.which("soffice"), "needs LibreOffice")
    lossfx("export", closed_twice, tmp_path / "a.xlsx")
    formulas, ours = (openpyxl.load_workbook(tmp_path / "a.xlsx", data_only=only) for only in (False, True))
    theirs = recalculated(formulas, tmp_path)
    cells = [
        (sheet.title, cell.coordinate) for sheet in formulas for row in sheet for cell in row if cell.data_type == "f"
    ]
    assert len(cells) > 500
    for name, cell in cells:
        assert theirs[name][cell].value == pytest.approx(ours[name][cell].value, rel=1e-10, abs=1e-6), (name, cell)

    booked = results["closed_accounts"].query("close_id == 2").set_index("account_id").booked_allowance
    worked = {row[0]: row[6] for row in theirs["Worked accounts"].iter_rows(values_only=True) if row[0] in booked}
    assert len(worked) >= 4 and worked == pytest.approx(booked[list(worked)].to_dict(), abs=0.005)
    formulas["Worked months"]["E2"].value += 0.01  # the first month's default rate
    assert labelled(recalculated(formulas, tmp_path)["Worked accounts"], "Total")[7] > 1
