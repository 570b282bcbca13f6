"""Testing models out of time, on every account that was open in the month they were fitted."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lossfx_spark.config.rolling import BASELINE
from lossfx_spark.distributed.evaluation import count_scores
from lossfx_spark.distributed.scoring import ByValue, score
from lossfx_spark.estimators.evaluation.metrics import MIN_PROBABILITY, ScoreCounts
from lossfx_spark.estimators.learners.model import Model
from lossfx_spark.progress import step
from lossfx_spark.stages.rolling.attributes import MONTH
from lossfx_spark.stages.rolling.fits import GRID_STEP, FitKey, WindowFit
from lossfx_spark.stages.rolling.monthly_features import BALANCE, SNAPSHOT, cut_column, cut_quarters
from lossfx_spark.stages.rolling.snapshots import BALANCE_AT_DEFAULT, CONTENT, bad_column
from lossfx_spark.stages.rolling.study import RollingPlan
from lossfx_spark.stages.rolling.windows import month_label
from lossfx_spark.workspace import Workspace

_MODEL_BYTES = 48 * 2**20
"""The most saved-model text to send with one query. Spark Connect refuses a message of 128 MB."""


class OutOfTimeTest(NamedTuple):
    """A model, and the bank it is tested on."""

    key: FitKey
    bank: str

    @property
    def is_own(self) -> bool:
        return self.bank == self.key.bank


class OutOfTimeCounts(NamedTuple):
    """One test's scores and outcomes, added up."""

    counts: ScoreCounts
    sums: Mapping[str, float | None]
    """The totals of `_sums`. Empty for another bank's model."""


@dataclass(frozen=True)
class RollingBacktest:
    """The tests of every fitted window whose outcomes are known."""

    workspace: Workspace
    study: RollingPlan
    snapshots: DataFrame
    fits: Mapping[FitKey, WindowFit]

    def trials(self) -> dict[int, list[OutOfTimeTest]]:
        """By month: the tests whose outcomes are known."""
        settings = self.study.settings
        calendar = self.study.calendar
        trials = defaultdict(list)
        for key in sorted(self.fits):
            tested_elsewhere = settings.cross_bank and key.horizon == min(settings.horizons) and key.model != BASELINE
            for bank in sorted(calendar.reported) if tested_elsewhere else [key.bank]:
                if key.month in calendar.reported[bank] and calendar.is_closed(bank, key.month, key.horizon):
                    trials[key.month].append(OutOfTimeTest(key, bank))
        return dict(sorted(trials.items()))

    def hashes(self, training_hashes: Mapping[FitKey, str]) -> dict[int, str]:
        """For each month, a hash of everything its results depend on."""
        trials = self.trials()
        horizons = self.study.settings.horizons
        if not trials:
            return {}
        ends = [(bank, months[-1]) for bank, months in self.study.calendar.reported.items()]
        rows = self.snapshots.where(F.col(SNAPSHOT) & F.col(MONTH).isin(list(trials)))
        rows = rows.join(
            F.broadcast(self.snapshots.sparkSession.createDataFrame(ends, "bank string, _end int")), "bank"
        )
        # A horizon that is still open gains outcomes every month, and no result depends on them yet.
        outcomes = [F.when(F.col(MONTH) + horizon <= F.col("_end"), self._outcomes(horizon)) for horizon in horizons]
        content = rows.groupBy(MONTH).agg(F.bit_xor(F.xxhash64(CONTENT, *outcomes))).collect()
        by_month = {row[0]: row[1] for row in content}
        hashes = {}
        for month, planned in trials.items():
            described = (by_month.get(month), [(*trial, training_hashes[trial.key]) for trial in planned])
            hashes[month] = hashlib.sha256(repr(described).encode()).hexdigest()[:16]
        return hashes

    def _outcomes(self, horizon: int) -> Column:
        """A row's outcomes at one horizon, as text, in which a null keeps its place."""
        at_default = F.when(F.col(bad_column(horizon)) == 1, F.col(BALANCE_AT_DEFAULT))
        cuts = map(cut_column, cut_quarters(self.study)[: horizon // 3])
        text = F.array(bad_column(horizon), BALANCE, at_default, *cuts).cast("string")
        return F.replace(text, F.lit("NULL"), F.lit("null"))  # Sail spells it in capitals

    def run(self, months: Collection[int]) -> Iterator[tuple[OutOfTimeTest, OutOfTimeCounts]]:
        batch: list[OutOfTimeTest] = []
        for month, trials in self.trials().items():
            if month not in months:
                continue
            keys = {trial.key for trial in [*batch, *trials]}
            if batch and sum(len(str(self.fits[key].body)) for key in keys) > _MODEL_BYTES:
                yield from self._test(batch)
                batch = []
            batch += trials
        if batch:
            yield from self._test(batch)

    def _test(self, trials: list[OutOfTimeTest]) -> Iterator[tuple[OutOfTimeTest, OutOfTimeCounts]]:
        first, last = (month_label(trial.key.month) for trial in (trials[0], trials[-1]))
        with step(f"rolling: testing the models of {first} to {last}"):
            rows = self._scored(trials)
            ranked = rows.withColumn("p", F.when(F.col("own"), F.col("p")).otherwise(_coarse(F.col("p"))))
            counts = count_scores(ranked, ["trial"], "bad", ["p"])
            sums = {
                row["trial"]: row.asDict() for row in rows.where("own").groupBy("trial").agg(*self._sums()).collect()
            }
        for (number, _), found in sorted(counts.items()):
            yield trials[number], OutOfTimeCounts(found, sums.get(number, {}))

    def _scored(self, trials: list[OutOfTimeTest]) -> DataFrame:
        """A row for each trial and account. Each account's features go to Python once, for all its models."""
        groups: dict[tuple[str, int], int] = {}
        slots: dict[tuple[str, int, str | None], int] = {}
        models: dict[int, dict[int, Model]] = defaultdict(dict)
        plan = []
        for number, trial in enumerate(trials):
            key = trial.key
            fit = self.fits[trial.key]
            group = groups.setdefault((trial.bank, key.month), len(groups))
            slot = slots.setdefault((key.model, key.horizon, None if trial.is_own else key.bank), len(slots))
            models[slot][group] = fit.model
            plan.append((group, slot, number, key.horizon, fit.threshold, trial.is_own))
        spark = self.snapshots.sparkSession
        horizons = self.study.settings.horizons
        places = spark.createDataFrame([(*k, v) for k, v in groups.items()], f"bank string, {MONTH} int, _group int")
        rows = self.snapshots.where(SNAPSHOT).join(F.broadcast(places), ["bank", MONTH], "inner")
        scorers = {f"_slot_{slot}": ByValue("_group", models[slot]) for slot in range(len(slots))}
        keep = [
            "_group",
            BALANCE,
            BALANCE_AT_DEFAULT,
            *map(bad_column, horizons),
            *map(cut_column, cut_quarters(self.study)),
        ]
        # Sorted, so that each batch calls a few models on many rows.
        wide = self.workspace.materialise(score(rows.sortWithinPartitions("_group"), scorers, keep))
        long = wide.select(*keep, F.posexplode(F.array(*scorers)).alias("slot", "p"))
        uses = spark.createDataFrame(
            plan, "_group int, slot int, trial int, horizon int, threshold double, own boolean"
        )
        outcome = F.coalesce(*(F.when(F.col("horizon") == horizon, F.col(bad_column(horizon))) for horizon in horizons))
        return long.join(F.broadcast(uses), ["_group", "slot"], "inner").withColumn("bad", outcome)

    def _sums(self) -> list[Column]:
        flagged = F.col("p") >= F.col("threshold")
        went_bad = F.col("bad") == 1
        owed = F.when(F.col(BALANCE) < 0, 0.0).otherwise(F.col(BALANCE))
        both_known = went_bad & owed.isNotNull() & F.col(BALANCE_AT_DEFAULT).isNotNull()
        sums = {
            "unlabelled": F.count(F.when(F.col("bad").isNull(), 1)),
            "bad_balance": F.sum(F.when(went_bad, owed)),
            "true_positive_balance": F.sum(F.when(flagged & went_bad, owed)),
            "false_positive_balance": F.sum(F.when(flagged & ~went_bad, owed)),
            "before_run_up": F.sum(F.when(both_known, owed)),
            "after_run_up": F.sum(F.when(both_known, F.col(BALANCE_AT_DEFAULT))),
        }
        for quarter in cut_quarters(self.study):
            was_cut = F.col(cut_column(quarter))
            sums |= {
                f"accounts_{quarter}": F.count(was_cut),
                f"cuts_{quarter}": F.count(F.when(was_cut == 1, 1)),
                f"flagged_{quarter}": F.count(F.when(flagged, was_cut)),
                f"flagged_cuts_{quarter}": F.count(F.when(flagged & (was_cut == 1), 1)),
            }
        return [total.alias(name) for name, total in sums.items()]


def _coarse(p: Column) -> Column:
    """A probability, moved to the middle of its step on the thresholds' grid, to keep cross-bank counts small."""
    least = F.lit(MIN_PROBABILITY)
    steps = F.floor((F.log(F.greatest(p, least)) - F.log(F.greatest(1 - p, least))) / GRID_STEP)
    return 1 / (1 + F.exp(-(steps + 0.5) * GRID_STEP))
