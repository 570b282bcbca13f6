"""After any sequence of deliveries, the tables are those of a full rebuild."""

import logging
import random
from datetime import date

import pandas as pd
import pytest

from lossfx_spark.errors import LossfxError
from lossfx_spark.months import add_months, month_number
from lossfx_spark.warehouse.embedded import EmbeddedStore
from tests.panel.support import RESULTS, START, assert_as_expected, assert_same, build, random_tape


class Lender:
    """Delivers a file for each bank and month, and knows what it has delivered. It reports `every` so many months."""

    def __init__(self, folder, spark, seed, *, joined=False, every=1, comebacks=False):
        self.folder, self.spark, self.joined, self.every = folder, spark, joined, every
        self.tape, self.files = random_tape(seed, accounts=80, months=8, comebacks=comebacks), {}
        steps = [month_number(month) - month_number(START) for month in self.tape["month"]]
        self.tape["month"] = [add_months(START, step * every) for step in steps]
        self.source = {"format": "account_months", "path": "tapes"}
        self.source |= {"attributes": "attributes.csv", "bureau": "bureau"} if joined else {}
        (folder / "tapes").mkdir()
        (folder / "bureau").mkdir()

    def path(self, bank, step):
        return self.folder / "tapes" / f"{bank}_{step}.{'parquet' if bank == 'north' else 'csv'}"

    def deliver(self, bank, step, change=lambda rows: rows):
        rows = self.tape[(self.tape["bank"] == bank) & (self.tape["month"] == add_months(START, step * self.every))]
        rows = self.files[bank, step] = change(rows).copy()
        sent = pd.concat([rows, rows.head(step % 2)]).drop(columns=["opened", "score"] if self.joined else [])
        (sent.to_parquet if bank == "north" else sent.to_csv)(self.path(bank, step), index=False)
        if self.joined:
            self.list_accounts()
            if step % 3 == 0:
                reports = rows[["bank", "account_id", "month"]].assign(inquiries=step)
                reports.to_csv(self.folder / "bureau" / f"{bank}_{step}.csv", index=False)

    def list_accounts(self):
        listed = self.delivered()[["bank", "account_id", "opened", "score"]].drop_duplicates()
        listed.to_csv(self.folder / "attributes.csv", index=False)

    def forget_scores(self):
        """Of the accounts that were the first to stop being reported, in the attributes alone."""
        last = self.delivered().groupby(["bank", "account_id"])["month"].max()
        for rows in (self.tape, *self.files.values()):
            chosen = pd.MultiIndex.from_frame(rows[["bank", "account_id"]]).isin(last.index[last == last.min()])
            rows.loc[chosen, "score"] = None
        self.list_accounts()

    def withdraw(self, bank, step):
        del self.files[bank, step]
        self.path(bank, step).unlink()

    def delivered(self):
        return pd.concat(self.files.values())

    def refresh(self, **options):
        return build(self.folder, self.spark, self.source, **options)

    def assert_equals_rebuild(self, results):
        assert_same(results, self.refresh(warehouse="rebuilt", full=True), (*RESULTS, "evidence", "account_counts"))
        if self.delivered()["score"].notna().all():
            assert_as_expected(results, self.delivered())

    def stored_files(self):
        return set(self.folder.glob("warehouse/panel/month=*/*.parquet"))

    def months_written_since(self, before):
        return {path.parent.name[6:13] for path in self.stored_files() - before}


@pytest.fixture
def said():
    lines, handler = [], logging.Handler()
    handler.emit = lambda record: lines.append(record.getMessage())
    log = logging.getLogger("lossfx")
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    yield lines
    log.removeHandler(handler)
    log.setLevel(level)


def test_a_new_month_a_restatement_and_short_deliveries(tmp_path, spark, said):
    lender = Lender(tmp_path, spark, seed=0)
    for bank, step in [("north", 0), ("north", 2), ("north", 4), ("south", 0), ("south", 2)]:
        lender.deliver(bank, step)
    lender.refresh()

    before = lender.stored_files()
    lender.deliver("north", 5)
    lender.deliver("south", 4)
    results = lender.refresh()
    assert not any("reading every file" in line for line in said)
    assert lender.months_written_since(before) == {"2018-01", "2018-02"}
    lender.assert_equals_rebuild(results)

    before = lender.stored_files()
    lender.deliver("south", 2, lambda rows: rows.assign(balance=rows["balance"] + 1))
    assert_as_expected(lender.refresh(), lender.delivered())
    assert lender.months_written_since(before) == {"2017-11"}
    assert "panel: redoing the accounts of 1 restated months, from 2 more files" in said
    assert not any("reading every file" in line for line in said)

    before = lender.stored_files()
    lender.deliver("north", 6, lambda rows: rows.head(3))
    lender.deliver("south", 0, lambda rows: rows.head(3))
    with pytest.raises(LossfxError, match=r"(?s)south_0.csv had \d+ rows and now has 3.*north has 3 rows for 2018-03"):
        lender.refresh(as_of="2018-06")  # whatever is reused, the sizes are still compared
    lender.withdraw("north", 6)
    lender.deliver("south", 0, lambda rows: rows.head(0))
    with pytest.raises(LossfxError, match=r"south_0.csv is empty"):
        lender.refresh()
    assert lender.stored_files() == before


@pytest.mark.slow
@pytest.mark.both_engines
@pytest.mark.parametrize("seed", range(6))
def test_any_sequence_of_deliveries_equals_a_rebuild(tmp_path, spark, said, seed):
    """The tapes span four calendar years, so that a refresh has years to carry over."""
    lender = Lender(tmp_path, spark, seed, joined=bool(seed % 2), every=5, comebacks=seed % 3 == 2)
    lender.source |= {"max_shrink": 1}
    draw, due = random.Random(seed), [(bank, step) for step in range(8) for bank in ("north", "south")]
    for bank, step in (due.pop(0) for _ in range(7)):
        lender.deliver(bank, step)
    lender.refresh()
    events = ["next", "next", "skip", "restate", "withdraw", *(["relist"] if lender.joined else [])]
    spared = 0
    for event in draw.sample(events, len(events)):
        old = draw.choice(sorted(lender.files))
        if event == "restate":
            lender.deliver(*old, lambda rows: rows.assign(days_past_due=draw.choices([0, 0, 90], k=len(rows))))
        elif event == "withdraw":
            lender.withdraw(*old)
            due.insert(0, old)
        elif event == "relist":
            lender.forget_scores()
        else:
            for _ in range(2):
                lender.deliver(*due.pop(2 if event == "skip" else 0))
        said.clear()
        results = lender.refresh()
        spared += not any("reading every file" in line for line in said)
        lender.assert_equals_rebuild(results)
    assert spared, "every refresh was itself a rebuild"


@pytest.mark.lengthy
@pytest.mark.both_engines
def test_a_new_month_rewrites_no_account_that_was_no_longer_reported(tmp_path, spark):
    lender = Lender(tmp_path, spark, seed=0, every=2)
    steps = lender.tape["month"].map(month_number) // 2
    own = steps.groupby([lender.tape["bank"], lender.tape["account_id"]])
    lender.tape = lender.tape[steps - own.transform("min") == own.cumcount()]  # no account comes back after a gap
    for step in range(5):
        lender.deliver("north", step)
    lender.refresh()
    before = set(tmp_path.glob("warehouse/account*/*/*.parquet"))
    assert {path.parent.name[-4:] for path in before} == {"2017", "2018", "9999"}
    lender.deliver("north", 5)
    assert_as_expected(lender.refresh(), lender.delivered())
    reported = {*lender.files["north", 4]["account_id"], *lender.files["north", 5]["account_id"]}
    assert set(lender.files["north", 5]["account_id"]) < reported < set(lender.delivered()["account_id"])
    for table in ("accounts", "account_histories"):
        written = set(tmp_path.glob(f"warehouse/{table}/*/*.parquet")) - before
        assert sorted(each for path in written for each in pd.read_parquet(path)["account_id"]) == sorted(reported)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=pytest.mark.slow if seed > 1 else pytest.mark.lengthy) for seed in range(4)]
)
def test_runs_as_of_several_months_share_one_panel(tmp_path, spark, said, seed):
    lender = Lender(tmp_path, spark, seed, joined=bool(seed % 2), every=2)
    lender.source |= {"exclude": ["payment"], "max_shrink": 1}
    for step in range(8):
        lender.deliver("north", step)
        lender.deliver("south", step)
    lender.refresh(as_of=add_months(START, 8))
    for months, written in [(12, {"2018-07", "2018-09"}), (None, {"2018-11"}), (10, set())]:
        as_of, before = months and add_months(START, months), lender.stored_files()
        said.clear()
        results = lender.refresh(as_of=as_of)
        assert not any("reading every file" in line for line in said)
        assert lender.months_written_since(before) == written
        rebuilt = lender.refresh(warehouse=f"rebuilt{months}", as_of=as_of)
        assert_same(results, rebuilt, (*RESULTS, "evidence", "account_counts"))
        assert_as_expected(results, lender.tape[lender.tape["month"] <= (as_of or date.max)])


@pytest.mark.lengthy
def test_moving_as_of_hides_and_shows_what_was_learnt_later(tmp_path, spark):
    months = [add_months(START, step) for step in range(4)]
    rows = pd.DataFrame({"account_id": "A", "month": months, "opened": START, "status": "default", "balance": 50.0})
    rows = rows.assign(
        note=[1, 2, 3, 4], recovered=[None, 20, None, None], recovery_month=[None, months[3], None, None]
    )
    for step in range(4):
        rows[step : step + 1].to_csv(tmp_path / f"{step}.csv", index=False)
    source = {"format": "account_months", "path": "*.csv", "hindsight": ["note"]}
    for column, settings in {"note": {"exclude": ["recovery_month"]}, "recovered": {}}.items():
        for as_of in (months[2], None, months[2]):
            panel = build(tmp_path, spark, source | settings, warehouse=column, as_of=as_of)["panel"]
            assert panel[column].count() == (0 if as_of else rows[column].count())


@pytest.mark.lengthy
def test_a_spelling_that_ceases_to_be_stray_is_restored_in_closed_accounts(tmp_path, spark):
    def deliver(step, **kinds):
        rows = pd.DataFrame({"account_id": list(kinds), "kind": list(kinds.values()), "status": "open"})
        rows.assign(month=add_months(START, step), opened=START).to_csv(tmp_path / f"{step}.csv", index=False)

    source = {"format": "account_months", "path": "*.csv", "ids": "exact"}
    deliver(0, a="USED", b="new")
    deliver(1, b="new")
    deliver(2, b="new", c="used", d="used")
    assert build(tmp_path, spark, source)["accounts"].set_index("account_id").loc["a", "kind"] == "used"
    (tmp_path / "2.csv").write_text((tmp_path / "2.csv").read_text().replace("used", "older"))
    assert build(tmp_path, spark, source)["accounts"].set_index("account_id").loc["a", "kind"] == "USED"


@pytest.mark.lengthy
def test_a_default_dated_after_the_last_row_moves_when_the_account_comes_back(tmp_path, spark):
    def deliver(step, *accounts):
        rows = pd.DataFrame(
            {"account_id": accounts, "month": add_months(START, step), "opened": START, "status": "open"}
        )
        rows["defaulted_on"] = rows["account_id"].map({"late": add_months(START, 1)})
        rows.to_csv(tmp_path / f"{step}.csv", index=False)

    source = {"format": "account_months", "path": "*.csv", "default_date": "defaulted_on"}
    deliver(0, "sound", "late")
    deliver(1, "sound")
    assert build(tmp_path, spark, source)["panel"].query("defaulted")["age"].tolist() == [0]
    deliver(2, "sound", "late")
    assert build(tmp_path, spark, source)["panel"].query("defaulted")["age"].tolist() == [2]


@pytest.mark.lengthy
def test_news_from_just_the_second_source_and_then_from_just_the_attributes(tmp_path, spark, said):
    lender = Lender(tmp_path, spark, seed=0, joined=True, every=12)
    sources = [
        {"format": "account_months", "path": "tapes/north*", "attributes": "attributes.csv"},
        {"format": "account_months", "path": "tapes/south*"},
    ]
    for bank, step in [("north", 0), ("north", 1), ("north", 2), ("south", 0)]:
        lender.deliver(bank, step)
    build(tmp_path, spark, *sources)
    lender.deliver("south", 1)
    build(tmp_path, spark, *sources)
    lender.forget_scores()
    results = build(tmp_path, spark, *sources)
    assert not any("reading every file" in line for line in said)
    assert_same(results, build(tmp_path, spark, *sources, warehouse="rebuilt"), (*RESULTS, "account_counts"))


@pytest.mark.slow
def test_a_file_sent_again_a_bank_withdrawn_and_a_refresh_stopped_midway(tmp_path, spark, said, monkeypatch):
    lender = Lender(tmp_path, spark, seed=0, every=5)
    lender.source |= {"exclude": ["payment"]}
    for bank, step in [("north", 0), ("north", 1), ("north", 2), ("south", 2)]:
        lender.deliver(bank, step)
    lender.refresh()
    before = lender.stored_files()
    lender.deliver("north", 1)
    assert_as_expected(lender.refresh(), lender.delivered())
    assert lender.stored_files() == before
    lender.withdraw("south", 2)
    assert_as_expected(lender.refresh(), lender.delivered())
    assert not any("reading every file" in line for line in said)

    commit = EmbeddedStore.commit

    def stop_after_the_histories(store, table, *rows):
        version = commit(store, table, *rows)
        if table.name == "account_histories":
            raise KeyboardInterrupt
        return version

    lender.deliver("north", 3)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(EmbeddedStore, "commit", stop_after_the_histories)
        lender.refresh()
    assert_as_expected(lender.refresh(), lender.delivered())


@pytest.mark.lengthy
def test_the_checks_of_meaning_stop_a_bad_new_month(tmp_path, spark, said):
    lender = Lender(tmp_path, spark, seed=0, every=5)
    steady = lender.tape.groupby(["bank", "account_id"])["month"].transform("size") == 8
    lender.tape = lender.tape[steady].assign(status="open")
    for step in range(4):
        lender.deliver("north", step)
    lender.refresh()
    before = lender.stored_files()
    faults = {
        r"typical `balance` in \S+north_4": lambda rows: rows.assign(balance=100 * rows["balance"]),
        "under another form of their id": lambda rows: rows.assign(account_id=rows["account_id"].str.lower()),
        "under other ids": lambda rows: rows.assign(account_id="new " + rows["account_id"]),
    }
    for finding, fault in faults.items():
        lender.deliver("north", 4, fault)
        with pytest.raises(LossfxError, match=finding):
            lender.refresh()
    assert lender.stored_files() == before
    assert not any("reading every file" in line for line in said)


@pytest.mark.slow
def test_a_column_that_begins_to_vary_moves_to_the_panel(tmp_path, spark):
    lender = Lender(tmp_path, spark, seed=0)
    lender.deliver("north", 0)
    assert "payment" in lender.refresh()["accounts"]
    lender.deliver("north", 2)
    results = lender.refresh()
    assert "payment" in results["panel"]
    lender.assert_equals_rebuild(results)
