"""Net lifetime loss on the whole book against the truth. Seeds run from 0, and none is left out."""

from dataclasses import replace
from functools import partial

import pandas as pd
import pytest
from scipy.stats import binom

import lossfx_spark as fx
from lossfx_spark.simulate.mortgage import MortgageBook
from tests.truth import stages
from tests.truth.chain import ChainBook
from tests.truth.in_memory import read_book
from tests.truth.study import PRODUCTS, SEEDS, compare, components, configured, estimate, study, summarise, written

MAX_BIAS = {"chain": 0.15}
"""Otherwise 5%."""
MAX_HALF_WIDTH = 0.35
"""Of the truth, so that a range cannot hold it by saying nothing."""


def smaller(name, accounts):
    return replace(PRODUCTS[name], book=partial(PRODUCTS[name].book, accounts=accounts))


@pytest.mark.lengthy
def test_three_small_books_from_another_generator_are_near_the_truth_in_every_part(tmp_path):
    product = replace(PRODUCTS["chain"], book=partial(ChainBook, 4000))
    rows = pd.concat(compare(product, seed, tmp_path / str(seed)) for seed in range(3))
    assert rows.accounts.tolist() == rows.accounts_true.tolist()
    assert rows.balance.tolist() == pytest.approx(rows.balance_true.tolist())
    assert abs(summarise(rows).bias.item()) <= 0.15
    assert components(rows)[["ead", "lgd", "in_default"]].iloc[0].tolist() == pytest.approx([1, 1, 1], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", PRODUCTS)
def test_over_many_seeds_the_bias_is_small_and_the_range_holds_the_truth(name, tmp_path):
    found = summarise(study(name, tmp_path))
    assert (found.held >= binom.ppf(0.025, len(SEEDS), 0.95)).all(), found
    assert (found.half_width <= MAX_HALF_WIDTH).all(), found
    assert (found.bias.abs() <= MAX_BIAS.get(name, 0.05)).all(), found


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bullet", "mortgage", "card", "chain"])
def test_the_study_gives_the_figures_of_a_whole_run(name, tmp_path, spark):
    product = smaller(name, 2500)
    config = configured(product, next(iter(product.measures)), written(product, 0, tmp_path))
    book = read_book(config)
    ours = estimate(book, book.fit()).query("credit_status == 'all'").set_index("scenario").sort_index()
    whole = fx.run(config, spark, only=["loss"])["loss_totals"].set_index("scenario").sort_index()
    for figure, tolerance in {"accounts": 0, "balance": 1e-9, "net_loss": 1e-4, "net_loss_upper": 0.03}.items():
        assert ours[figure].tolist() == pytest.approx(whole[figure].tolist(), rel=tolerance), figure


@pytest.mark.slow
def test_a_quarterly_tape_gives_about_the_loss_of_the_monthly_one(tmp_path, spark):
    product = smaller("auto", 6000)
    config = configured(product, "lifetime", written(product, 0, tmp_path))
    book = read_book(config)
    monthly = estimate(book, book.fit()).query("credit_status == 'all'").set_index("scenario").net_loss
    (path,) = tmp_path.glob("tapes/months/*.parquet")
    tape = pd.read_parquet(path)
    tape["month"] = pd.to_datetime(tape.month).dt.to_period("Q").dt.end_time.dt.date
    tape.drop_duplicates(["account_id", "month"], keep="last").to_parquet(path, index=False)
    quarterly = fx.run(config, spark, only=["loss"])["loss_totals"].set_index("scenario").net_loss
    assert quarterly.to_dict() == pytest.approx(monthly.to_dict(), rel=0.1)


@pytest.mark.slow
def test_a_recession_spares_new_loans_and_catches_collapsed_scores(tmp_path):
    found = stages.study(tmp_path)
    assert (found.loans >= 20).all()
    assert found.in_stage_2["new"] < 0.05
    assert found.in_stage_2["collapsed"] > 0.9
    assert found.in_stage_2["sound"] < 0.2
    assert found.in_stage_2["forborne"] == 1


@pytest.mark.lengthy
def test_a_late_accounts_prospects_depend_on_its_score_and_on_the_scenario(tmp_path):
    MortgageBook(2500, banks=1, hazard=3).write(tmp_path, scenarios=[])
    book = read_book(configured(PRODUCTS["mortgage"], "lifetime", tmp_path))
    model, current = book.fit().model, book.inputs().query("credit_status == 'performing'")[:100]

    def within_a_year(days_past_due, score):
        rows = model.assess(current.assign(days_past_due=days_past_due, score=score, fico_now=score)).by_account
        return rows.groupby("scenario").defaults_12m.mean()

    late = within_a_year(30, 700)
    assert (late > 2 * within_a_year(0, 700)).all()
    assert (within_a_year(30, 600) > 1.2 * late).all()
    assert late["stagflation"] > 1.02 * late["baseline"]
