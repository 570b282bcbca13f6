"""The moves between arrears buckets, and the sums that the simple methods read."""

import itertools
from collections import Counter

import pandas as pd
import pytest
from pyspark.sql import functions as F

from lossfx_spark.config.loss import Loss
from lossfx_spark.config.root import Config
from lossfx_spark.estimators.ecl.experience_sums import experience_of
from lossfx_spark.estimators.ecl.lgd.rules import WorkoutRules
from lossfx_spark.features.experience import read_experience
from lossfx_spark.months import add_months, month_dates
from lossfx_spark.report.sections import roll_rates
from lossfx_spark.stages.loss.checks import Survey
from lossfx_spark.stages.loss.columns import BookTables
from lossfx_spark.stages.loss.history import collect_history, draw_accounts
from lossfx_spark.stages.roll_rates.transitions import count_moves
from tests.panel import support
from tests.recovery.tapes import tape_of

pytestmark = pytest.mark.lengthy
TAPE = {"format": "account_months", "path": "tape.csv"}


def tables(tmp_path, spark, tape):
    tape.to_csv(tmp_path / "tape.csv", index=False)
    results = support.build(tmp_path, spark, TAPE | {"after_closing": "ignore"})
    return results.spark("accounts"), results.spark("panel")


@pytest.mark.both_engines
def test_a_small_book_by_hand(tmp_path, spark):
    tape = tape_of(
        cures=[(60, 100), (90, 100), (0, 80), (0, 0, "paid")],
        lost=[(60, 300), (90, 330), (120, 330, "default"), (150, 330, None)],
        sound=[(0, 600), (0, 500), (30, 500), (0, 400)],
        vanishes=[(0, 50), (0, 0, "paid")],
    )
    accounts, panel = tables(tmp_path, spark, tape.assign(month=month_dates(tape.month), opened="2019-06"))
    rolls, arrears = count_moves(accounts, panel, WorkoutRules())
    assert {(r.month.month, r.from_state, r.to_state): (r.accounts, r.balance) for r in rolls.itertuples()} == {
        (2, "current", "current"): (1, 600),
        (2, "current", "paid"): (1, 50),
        (2, "60-89", "90-119"): (2, 400),
        (3, "current", "30-59"): (1, 500),
        (3, "90-119", "current"): (1, 100),
        (3, "90-119", "written_off"): (1, 330),
        (4, "current", "paid"): (1, 80),
        (4, "30-59", "current"): (1, 500),
    }
    assert arrears.groupby("month").balance.sum().tolist() == [1050, 930, 580, 400]
    section = roll_rates.build({"roll_rates": rolls, "arrears": arrears})[0]
    matrix = section.blocks[1].data.set_index("Days past due")
    assert matrix.loc["90-119", "Written off"] == pytest.approx(330 / 430)
    assert section.blocks[0].data.query("month.dt.month == 2").share.sum() == pytest.approx(430 / 930)

    experience = read_experience(accounts.withColumn("pool", F.lit("a")), panel)
    for rows in (experience.ages, experience.rolls):
        totals = rows[["accounts", "balance_months", "defaulted", "paid", "owed_at_default"]].sum()
        assert totals.tolist() == [6, 2050, 400, 50, 430]


def test_the_experience_of_a_history_is_that_of_its_panel(tmp_path, spark):
    accounts, panel = tables(tmp_path, spark, support.random_tape(5, accounts=120).assign(amount=1000.0, term=60))
    tapes, config = BookTables(accounts, panel, Loss(), WorkoutRules(), {}), Config(warehouse=".")
    today = Survey.of(accounts, panel).today
    history = collect_history(tapes, draw_accounts(tapes.described([]), today, config, lambda frame: frame), today)
    ours, in_tasks = experience_of(history), read_experience(accounts.withColumn("pool", tapes.pool), panel, 10**6)
    assert ours.rolls["owed_at_default"].sum() > 0
    pd.testing.assert_frame_equal(ours.ages, in_tasks.ages)
    pd.testing.assert_frame_equal(ours.rolls, in_tasks.rolls)


def test_a_random_tape_against_one_account_at_a_time(tmp_path, spark):
    tape = support.random_tape(3, accounts=120)
    rolls, _ = count_moves(*tables(tmp_path, spark, tape), WorkoutRules())
    closed = {"paid": "paid", "default": "written_off", "removed": "removed"}
    tape["state"] = tape.status.map(closed).fillna(tape.days_past_due.map({0: "current", 30: "30-59", 90: "90-119"}))
    expected = Counter()
    for (bank, _), rows in tape.groupby(["bank", "account_id"]):
        steps = list(zip(rows.month, rows.state, strict=True))
        if steps[-1][0] < tape.month.max():
            steps.append((add_months(steps[-1][0], 1), "written_off" if steps[-1][1] == "90-119" else "removed"))
        for (_, before), (month, after) in itertools.pairwise(steps):
            if before not in closed.values():
                expected[bank, pd.Timestamp(month), before, after] += 1
    assert rolls.set_index(["bank", "month", "from_state", "to_state"]).accounts.to_dict() == expected
