"""An account, a bank or a category stays one, however it is written, and a loan is not taken for an earlier one."""

import random

import pandas as pd
import pytest

from lossfx_spark.months import add_months
from tests.panel.books import SEEDS, TERMS, assert_same_book, loan_book, source, stops, warnings_of, with_advice
from tests.panel.support import assert_same, build

pytestmark = pytest.mark.lengthy


def halves(book, seed):
    cut = random.Random(seed).choice(sorted(set(book["month"]))[4:-2])
    return book[book["month"] < cut], book[book["month"] >= cut]


@pytest.mark.parametrize("seed", SEEDS)
def test_ids_that_change_form_stop_the_run_until_they_are_matched_loosely(tmp_path, spark, seed):
    book = loan_book(seed, accounts=40)
    old, new = halves(book, seed)
    lettered = old.assign(account_id="LN-" + old["account_id"]), new.assign(account_id="ln" + new["account_id"])
    terms = book[["account_id", *TERMS]].drop_duplicates()
    terms.assign(account_id=terms["account_id"].mask(terms.index % 2 == 0, terms["account_id"].str.lstrip("0"))).to_csv(
        tmp_path / "terms.csv", index=False
    )
    clean = source(tmp_path, "clean", book)
    variants = [
        source(tmp_path, "zeros", old, new.assign(account_id=new["account_id"].astype(int))),
        source(tmp_path, "case", *lettered),
        source(tmp_path, "listed", book.drop(columns=TERMS), attributes={"path": "terms.csv"}),
    ]
    said = stops(tmp_path, spark, clean, *variants)
    assert set(said) == {"zeros", "case", "listed"}
    results = build(tmp_path, spark, clean, *(with_advice(variant, said[variant["name"]]) for variant in variants))
    for name in said:
        assert_same_book(results, name, "clean", ignoring=["account_id"])


@pytest.mark.parametrize("seed", SEEDS)
def test_ids_that_only_look_alike_are_two_accounts(tmp_path, spark, seed):
    """With no status and no opening date, an account that ends can be told from a renamed one only by the ids."""
    book = loan_book(seed, accounts=40).query("status == 'open'").drop(columns=["status", "opened", "term"])
    old, new = halves(book, seed)
    one = book["account_id"].value_counts().index[0]
    rest, before, after = book[book["account_id"] != one], old[old["account_id"] == one], new[new["account_id"] == one]
    keys = rest.assign(account_id=[f"k{int(n) // 2}{'aA'[int(n) % 2]}" for n in rest["account_id"]])
    results = build(
        tmp_path,
        spark,
        source(tmp_path, "parts", rest, before.assign(account_id="7-712"), after.assign(account_id="77-12")),
        source(tmp_path, "keys", keys, before.assign(account_id="kb"), after.assign(account_id="kB")),
    )
    assert results["accounts"].groupby("bank").size().to_dict() == {"parts": 41, "keys": 41}


@pytest.mark.parametrize("seed", SEEDS)
def test_new_ids_a_new_name_and_reused_ids_stop_the_run(tmp_path, spark, seed):
    book = loan_book(seed)
    old, new = halves(book, seed)
    paid = book[book["status"] == "paid"].nsmallest(1, "term").iloc[0]
    later = book[book["account_id"] == book["account_id"].iloc[-1]].tail(1).assign(status="open", days_past_due=0)
    later = later.assign(opened=book["month"].max(), month=add_months(book["month"].max(), 1), balance=later["amount"])
    apart = source(tmp_path, "apart", book, later.assign(account_id="new"))
    reused = source(tmp_path, "reused", book, later.assign(account_id=paid["account_id"]))
    said = stops(
        tmp_path,
        spark,
        apart,
        reused,
        source(tmp_path, "renumbered", old, new.assign(account_id="77" + new["account_id"].str[::-1])),
        source(tmp_path, "renamed", old, new.assign(bank="polar")),
    )
    assert set(said) == {"reused", "renumbered", "renamed"}
    assert "under other ids" in said["renumbered"]
    assert "renamed_polar" in said["renamed"]
    results = build(tmp_path, spark, apart, with_advice(reused, said["reused"]))
    assert_same_book(results, "reused", "apart", ignoring=["account_id"])


@pytest.mark.both_engines
@pytest.mark.parametrize("seed", SEEDS)
def test_banks_and_categories_typed_another_way_are_read_as_one_in_a_refresh_too(tmp_path, spark, seed):
    book, draw = loan_book(seed), random.Random(seed)
    book["channel"] = [draw.choice(["Web", "Branch"]) for _ in range(len(book))]
    old, new = halves(book, seed)

    def mistyped(values, share):
        slips = [str.upper, str.lower, "{}.".format]
        return [draw.choice(slips)(value) if draw.random() < share else value for value in values]

    sources = [source(tmp_path, "clean", book), {"format": "account_months", "path": "typed", "attributes": "zips.csv"}]
    zips = book[["account_id"]].drop_duplicates().assign(bank="NORTH BANK", zip="06520")
    zips.to_csv(tmp_path / "zips.csv", index=False)
    (tmp_path / "typed").mkdir()
    for name, rows, share in (("old", old, 0.15), ("new", new, 0.9)):
        typed = rows.assign(bank=mistyped(["North Bank"] * len(rows), share), product=mistyped(rows["product"], share))
        typed.assign(channel=mistyped(rows["channel"], share)).to_csv(tmp_path / "typed" / f"{name}.csv", index=False)
        results = build(tmp_path, spark, *sources)
    assert_same_book(results, "North Bank", "clean", ignoring=["zip", "channel"])
    assert set(results["accounts"].query("bank == 'North Bank'")["zip"]) == {"06520"}
    for said in ("'NORTH BANK' as 'North Bank'", "as 'Auto'", "monthly column has values that look alike"):
        assert said in warnings_of(results)
    assert_same(results, build(tmp_path, spark, *sources, warehouse="rebuilt"))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_closing_that_is_reversed_changes_no_outcome(tmp_path, spark, seed):
    book, draw = loan_book(seed), random.Random(seed)
    followed = book["account_id"].eq(book["account_id"].shift(-1)) & book["status"].shift(-1).eq("open")
    chosen = draw.sample(list(book.index[followed & (book["days_past_due"] == 0)]), 12)
    slipped = book.copy()
    slipped.loc[chosen, "status"] = [draw.choice(["paid", "removed"]) for _ in chosen]
    last = book["month"].max()
    ghosts = book[(book["status"] == "paid") & (book["month"] < last)].assign(month=last, status="open", balance=0.3)
    cut = slipped.loc[chosen, "month"].min()
    sources = [
        source(tmp_path, "clean", book),
        source(tmp_path, "slipped", slipped[slipped["month"] <= cut]),
        source(tmp_path, "ghosts", book, ghosts),
        source(tmp_path, "ignored", slipped, after_closing="ignore"),
    ]
    build(tmp_path, spark, *sources)
    slipped[slipped["month"] > cut].assign(bank="slipped").to_csv(tmp_path / "slipped" / "new.csv", index=False)
    results = build(tmp_path, spark, *sources)
    assert_same_book(results, "slipped", "clean")
    assert len(ghosts)
    assert_same_book(results, "ghosts", "clean", ["lossfx_last_year"], ["accounts"])  # they have later rows
    ignored = results["accounts"].query("bank == 'ignored'").set_index("account_id")["outcome"]
    assert (ignored[book.loc[chosen, "account_id"]] != "open").all()
    assert f"{book.loc[chosen, 'account_id'].nunique()} accounts owe money or default after" in warnings_of(results)


def test_a_default_that_is_repaid_recovers_all_it_owed(tmp_path, spark):
    rows = pd.DataFrame(
        [("open", 90, 1000), ("open", 0, 400), ("paid", 0, 0)], columns=["status", "days_past_due", "balance"]
    ).assign(bank="", account_id="A", month=["2023-01", "2023-02", "2023-03"], recovered=0)
    (account,) = build(tmp_path, spark, source(tmp_path, "north", rows))["accounts"].itertuples()
    assert (account.outcome, account.recovered, account.recovery_month) == ("default", 1000, pd.Timestamp("2023-03"))


def test_a_status_or_a_state_may_have_full_stops(tmp_path, spark):
    rows = "account_id,month,status,state\n1,2023-01,Open.,N.Y.\n2,2023-01,charged off.,tx.\n"
    (tmp_path / "tape.csv").write_text(rows)
    accounts = build(tmp_path, spark, {"format": "account_months", "path": "tape.csv"})["accounts"]
    assert dict(zip(accounts["state"], accounts["outcome"], strict=True)) == {"NY": "open", "TX": "default"}
