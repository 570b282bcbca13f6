"""Three runs on one book: up to a refit date; refreshed with a rewritten future; and that future from scratch."""

import json
import re
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp
from sklearn import metrics as sk

from lossfx_spark.report.sections.rolling import build
from lossfx_spark.stage import Context
from lossfx_spark.stages.rolling.spec import ROLLING
from lossfx_spark.stages.rolling.training import WindowTrainer
from lossfx_spark.stages.rolling.windows import month_label
from tests.rolling.books import REFIT, Book, assert_same_tables, ordered, outcomes, watch

pytestmark = pytest.mark.lengthy

WINDOW = f"{REFIT:%Y-%m}"


@pytest.fixture(scope="module")
def runs(spark, tmp_path_factory):
    book = Book(tmp_path_factory.mktemp("book"))
    book.deliver(book.tape[book.tape.month <= REFIT], book.bureau[book.bureau.month <= REFIT])
    early = book.run(spark, "nightly")
    tape = book.rewrite_future()
    with pytest.MonkeyPatch.context() as patch:
        fitted = watch(patch, WindowTrainer, "fit")
        refreshed = book.run(spark, "nightly")
    with pytest.MonkeyPatch.context() as patch:
        plans = record_plans(patch)
        full = book.run(spark, "fresh")
    return SimpleNamespace(early=early, refreshed=refreshed, full=full, tape=tape, fitted=fitted[0], plans=plans)


def record_plans(patch):
    """The physical plans of what the stage materialises and writes, and the tables that it reads."""
    seen = SimpleNamespace(physical=[], tables=[])

    def noting(name, note):
        method = getattr(Context, name)

        def noted(context, *arguments, **options):
            if context._stage is ROLLING:
                note(arguments[-1])
            return method(context, *arguments, **options)

        patch.setattr(Context, name, noted)

    def explain(frame):
        with redirect_stdout(StringIO()) as text:
            frame.explain()
        seen.physical.append(text.getvalue())

    noting("read", seen.tables.append)
    noting("materialise", explain)
    noting("write", explain)
    return seen


def scored(runs, model, bank, horizon):
    """The test accounts of `REFIT`, with the scores that they were given at the time."""
    scores = runs.early["scores"].query("model == @model and bank == @bank and horizon == @horizon")
    assert set(scores.window) == {WINDOW}
    rows = outcomes(runs.tape, REFIT, horizon).query("bank == @bank")
    assert set(rows.account_id) == set(scores.account_id)
    return rows.merge(scores[["account_id", "probability", "flagged"]])


def test_changing_everything_after_a_refit_changes_no_model_fitted_at_it(runs):
    early, full = (ordered(run["models"]) for run in (runs.early, runs.full))
    assert set(early.window) == {"2020-06", WINDOW}
    pd.testing.assert_frame_equal(early, ordered(full[full.window <= WINDOW]))


def test_a_refresh_fits_only_new_windows_and_equals_a_full_rebuild(runs):
    assert {month_label(refit.month) for refit in runs.fitted} == {"2021-06", "2021-12"}
    assert_same_tables(runs.refreshed, runs.full)
    redone = json.loads(runs.refreshed["runs"].query("stage == 'rolling'").sort_values("sequence").partitions.iloc[-1])
    assert min(redone["rolling_features"]) == "2020-01-01"  # the first row whose next four quarters have changed


@pytest.mark.slow
@pytest.mark.spark_only
def test_the_panel_is_scanned_and_shuffled_once_and_no_row_goes_to_python_alone(runs):
    features, *later = runs.plans.physical
    assert runs.plans.tables.count("panel") == 1
    assert len(re.findall(r"Scan .*at_risk", features)) == 1
    assert features.count("Exchange hashpartitioning") <= 2  # the other is of the accounts, unless they are broadcast
    assert not re.search("EvalPython|Window", features)
    assert features.count("MapInArrow") == 1
    assert later and not any(re.search("EvalPython|at_risk", plan) for plan in later)


@pytest.mark.parametrize(("model", "bank", "horizon"), [("logit", "bank_1", 6), ("xgboost", "bank_1", 12)])
def test_metrics_agree_with_scikit_learn(runs, model, bank, horizon):
    everyone = scored(runs, model, bank, horizon)
    rows = everyone.dropna(subset="bad")
    y, p, flagged = rows.bad == 1, rows.probability, rows.flagged
    found = runs.full["metrics"].query("model == @model and bank == @bank and horizon == @horizon")
    found = found[found.window == WINDOW].set_index("metric").value
    precision, recall = sk.precision_score(y, flagged), sk.recall_score(y, flagged)
    margin = 1 - 1.05**-3
    exact = {
        "rows": len(rows),
        "unlabelled": len(everyone) - len(rows),
        "precision": precision,
        "recall": recall,
        "f1": sk.f1_score(y, flagged),
        "kappa": sk.cohen_kappa_score(y, flagged),
        "brier": sk.brier_score_loss(y, p),
        "value_added": recall * (1 - (1 / precision - 1) * margin / 0.3),
        "savings": 0.3 * rows.balance[y & flagged].sum() - margin * rows.balance[~y & flagged].sum(),
    }
    assert exact["unlabelled"] > 0
    assert found[list(exact)].to_dict() == pytest.approx(exact, rel=1e-6)
    precisions, recalls, _ = sk.precision_recall_curve(y, p)
    binned = {
        "auc": sk.roc_auc_score(y, p),
        "ks": ks_2samp(p[y], p[~y]).statistic,
        "hindsight_f1": np.max(2 * precisions * recalls / np.maximum(precisions + recalls, 1e-9)),
    }
    assert found[list(binned)].to_dict() == pytest.approx(binned, abs=1e-3)


def test_line_cuts_are_counted_as_the_tape_shows_them(runs):
    tape = runs.tape.query("bank == 'bank_1'").sort_values(["account_id", "month"])
    ended = ((tape.days_past_due >= 90) | (tape.status != "open")).groupby(tape.account_id).cummax()
    cut = tape.groupby("account_id").credit_limit.diff() < 0
    cut = cut[~ended & tape.month.between("2021-04-01", "2021-06-01")].groupby(tape.account_id).max()
    rows = scored(runs, "logit", "bank_1", 6).join(cut.rename("cut"), "account_id", "inner")
    found = runs.full["line_cuts"].set_index(["model", "bank", "window", "horizon", "quarter"])
    found = found.loc["logit", "bank_1", WINDOW, 6, 2]
    expected = [len(rows), rows.cut.sum(), rows.flagged.sum(), (rows.cut & rows.flagged).sum()]
    assert found[["accounts", "cuts", "flagged", "flagged_cuts"]].tolist() == expected


def test_a_window_with_too_few_defaults_is_skipped_with_a_reason(runs):
    windows = runs.full["rolling_windows"]
    thin = windows[windows.defaults < 30]
    assert "newcomer" in set(thin.bank)
    assert (thin.status == "skipped").all() and thin.reason.str.startswith("Too few defaults").all()
    assert thin.merge(runs.full["models"]).empty


def test_an_outcome_window_that_is_still_open_is_not_tested(runs):
    status = runs.full["rolling_windows"].query("bank == 'bank_1'").groupby(["window", "horizon"]).status.agg(set)
    assert (status["2021-06", 6], status["2021-06", 12]) == ({"tested"}, {"fitted"})


def test_every_open_account_is_scored_even_at_a_bank_with_no_model(runs):
    scores, accounts = runs.full["scores"], runs.full["accounts"].query("outcome == 'open'")
    assert len(scores.merge(accounts, on=["bank", "account_id"])) == len(scores) == 4 * len(accounts)
    assert scores.probability.between(0, 1, inclusive="neither").all()
    assert set(scores.query("bank == 'newcomer'").trained_on) == {"bank_1"}
    assert runs.full["warnings"].query("subject == 'rolling: newcomer'").message.str.contains("bank_1").any()


def test_the_watch_list_holds_the_riskiest_with_reasons_and_stays_out_of_the_report(runs):
    listed = runs.full["watch_list"].query("bank == 'bank_1'").sort_values("rank")
    scores = runs.full["scores"].query("bank == 'bank_1' and model == 'xgboost' and horizon == 6")
    assert listed.probability.tolist() == scores.probability.nlargest(5).tolist()
    assert listed.reasons.map(len).between(1, 3).all()
    assert "C0000" not in Path(runs.full.config.report_path).read_text()


def test_the_watch_list_is_in_the_report_when_asked_for(runs, monkeypatch):
    config = runs.full.config
    asked = config.model_copy(update={"rolling": config.rolling.model_copy(update={"report_watch_list": True})})
    monkeypatch.setattr(runs.full, "config", asked)
    (shown,) = [block for block in build(runs.full)[0].blocks if getattr(block, "title", "") == "Watch list"]
    assert set(shown.data.account_id) == set(runs.full["watch_list"].account_id)


def test_each_banks_model_is_tested_on_the_whole_of_the_others(runs):
    trials = runs.full["cross_bank"].query("model == 'logit' and bank == 'bank_2' and window == @WINDOW")
    labelled = outcomes(runs.tape, REFIT, 6).query("bank == 'bank_2'").bad.dropna()
    assert "bank_1" in set(trials.trained_on)
    assert set(trials.true_positives + trials.false_negatives) == {labelled.sum()}
    assert set(trials.true_negatives + trials.false_positives) == {(1 - labelled).sum()}
