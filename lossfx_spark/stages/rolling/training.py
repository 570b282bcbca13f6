"""Fitting every window: small ones side by side as Spark tasks, large ones across the cluster."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from lossfx_spark.distributed.batches import Narrow
from lossfx_spark.distributed.evaluation import count_scores
from lossfx_spark.distributed.fitting import fit_models
from lossfx_spark.distributed.over_budget import bytes_per_row
from lossfx_spark.distributed.scoring import score
from lossfx_spark.errors import LossfxError
from lossfx_spark.estimators.learners.targets import DRAW, Rows
from lossfx_spark.progress import step
from lossfx_spark.spark.expressions import account_draw
from lossfx_spark.spark.task_memory import task_budget
from lossfx_spark.stages.rolling import sampling
from lossfx_spark.stages.rolling.attributes import MONTH
from lossfx_spark.stages.rolling.fits import VALIDATION, FitKey, WindowFit, fit_horizon
from lossfx_spark.stages.rolling.monthly_features import SNAPSHOT
from lossfx_spark.stages.rolling.snapshots import CONTENT, DEFAULT_MONTH, bad_column, known_column
from lossfx_spark.stages.rolling.study import RollingPlan
from lossfx_spark.stages.rolling.windows import Refit, month_label
from lossfx_spark.warehouse.schema import to_arrow
from lossfx_spark.workspace import Workspace

_REFIT = "_refit"
_WEIGHT = "_weight"


class WindowSize(NamedTuple):
    """The size of the training data for one refit and horizon, and a hash of it."""

    rows: int = 0
    defaults: int = 0
    validation_defaults: int = 0
    hash: str = ""


HorizonsToFit = Mapping[Refit, list[int]]
"""The horizons to fit at each refit."""


@dataclass(frozen=True)
class WindowTrainer:
    """Counts and fits the study's windows."""

    workspace: Workspace
    study: RollingPlan
    snapshots: DataFrame

    def sizes(self) -> dict[tuple[Refit, int], WindowSize]:
        """Every window's size, in one action. Only accounts that defaulted get a group of their own, to be counted."""
        refits = self.study.calendar.refits
        horizons = self.study.settings.horizons
        defaulter = F.when(F.col(DEFAULT_MONTH).isNotNull(), F.col("account_id"))
        by_account = []
        by_refit = []
        for horizon in horizons:
            outcome = F.col(bad_column(horizon))
            content = F.when(outcome.isNotNull(), F.xxhash64(CONTENT, outcome, _WEIGHT))
            rows, defaulted, held, hashed = (f"{name}_{horizon}" for name in WindowSize._fields)
            by_account += [
                F.count(outcome).alias(rows),
                F.max(outcome).alias(defaulted),
                F.max(outcome * F.col(VALIDATION).cast("int")).alias(held),
                F.bit_xor(content).alias(hashed),
            ]
            by_refit.append(F.array(F.sum(rows), F.sum(defaulted), F.sum(held), F.bit_xor(hashed)))
        counted = self._rows(refits).groupBy(_REFIT, defaulter).agg(*by_account).groupBy(_REFIT).agg(*by_refit)
        found = {row[0]: dict(zip(horizons, row[1:], strict=True)) for row in counted.collect()}
        names = zlib.crc32(repr(self.study.columns).encode())
        sizes = {}
        for number, refit in enumerate(refits):
            for horizon in self.study.calendar.horizons(refit):
                size, bads, held_bads, bits = (value or 0 for value in found.get(number, {}).get(horizon, [0] * 4))
                sizes[refit, horizon] = WindowSize(size, bads, held_bads, f"{names:08x}{bits % 2**64:016x}")
        return sizes

    def fit(self, wanted: HorizonsToFit, sizes: Mapping[tuple[Refit, int], WindowSize]) -> dict[FitKey, WindowFit]:
        shape = Narrow.of(self.snapshots, self.study.columns)
        row_bytes = max(bytes_per_row(shape, learner) for learner in self.study.learners.values())
        room = task_budget(self.snapshots.sparkSession, self.workspace.config.memory_budget_bytes) // row_bytes
        small = {
            refit: horizons
            for refit, horizons in wanted.items()
            if max(sizes[refit, horizon].rows for horizon in horizons) <= room
        }
        fits = self._fit_side_by_side(small) if small else {}
        for refit in (refit for refit in wanted if refit not in small):
            with step(f"rolling: {refit.bank} at {month_label(refit.month)} is too large for one task"):
                fits |= dict(self._fit_across_cluster(refit, wanted[refit]))
        return fits

    def _rows(self, refits: list[Refit]) -> DataFrame:
        """A copy of each sampled row for every refit it trains, with only the labels known at that refit."""
        settings = self.study.settings
        seed = self.study.seed
        plan = [
            (refit.bank, month, number, refit.month, refit.seen)
            for number, refit in enumerate(refits)
            for month in self.study.calendar.snapshots(refit, min(settings.horizons))
        ]
        schema = f"bank string, {MONTH} int, {_REFIT} int, _refit_month int, _seen int"
        rows = sampling.with_inclusion_probability(self.snapshots.where(SNAPSHOT), settings.sample)
        rows = rows.join(
            F.broadcast(self.snapshots.sparkSession.createDataFrame(plan, schema)), ["bank", MONTH], "inner"
        )
        seen = F.col("_seen")
        labels = {
            bad_column(horizon): F.when(
                (F.col(MONTH) + horizon <= seen) & (F.col(known_column(horizon)) <= seen), F.col(bad_column(horizon))
            )
            for horizon in settings.horizons
        }
        draws = {
            _WEIGHT: sampling.weight(settings.sample, seed, F.col("_refit_month")),
            VALIDATION: account_draw("rolling validation", seed) < settings.validation_share,
            DRAW: account_draw("learner", seed),
        }
        return rows.withColumns(labels | draws).where(F.col(_WEIGHT).isNotNull())

    def _target(self, horizon: int) -> Rows:
        sample = self.study.settings.sample
        return Rows(bad_column(horizon), _WEIGHT if sample.fraction or sample.accounts or sample.banks else None)

    def _fit_side_by_side(self, wanted: HorizonsToFit) -> dict[FitKey, WindowFit]:
        """Fit each bank and refit in one task, with all its horizons and models, so that its rows travel once."""
        refits = list(wanted)
        settings = self.study.settings
        learners = self.study.learners
        targets = [{horizon: self._target(horizon) for horizon in wanted[refit]} for refit in refits]
        names = [_REFIT, MONTH, DRAW, VALIDATION, _WEIGHT, *map(bad_column, settings.horizons), *self.study.columns]
        narrow = Narrow.of(self._rows(refits), names)
        categories = {name: "category" for name in names if narrow.kind(name) == "category"}

        def fit_refit(rows: pd.DataFrame) -> pd.DataFrame:
            # Sorted, so that sums are taken in one order whatever the partitioning.
            rows = rows.set_axis(names, axis=1).astype(categories).sort_values([DRAW, MONTH], ignore_index=True)
            number = int(rows[_REFIT].iloc[0])
            found = list[tuple]()
            try:
                for horizon, target in targets[number].items():
                    for name, fit in fit_horizon(rows, learners, target, settings):
                        found.append((number, horizon, name, fit.body, fit.reason, None))
            except LossfxError as error:  # raised here, it would reach the user inside a traceback
                found = [(number, 0, "", None, None, str(error))]
            return pd.DataFrame(found)

        schema = "refit int, horizon int, model string, body string, reason string, problem string"
        # With the number of partitions given, Spark does not merge the groups into fewer tasks.
        groups = narrow.frame.repartition(2 * len(refits), narrow[_REFIT]).groupBy(narrow[_REFIT])
        with step(f"rolling: fitting {sum(map(len, wanted.values())) * len(learners):,} models side by side"):
            found = to_arrow(groups.applyInPandas(fit_refit, schema)).to_pylist()
        if problems := sorted(row["problem"] for row in found if row["problem"]):
            raise LossfxError(problems[0])
        fits = {}
        for row in found:
            refit = refits[row["refit"]]
            fits[FitKey(row["model"], refit.bank, refit.month, row["horizon"])] = WindowFit(row["body"], row["reason"])
        return fits

    def _fit_across_cluster(self, refit: Refit, horizons: list[int]) -> Iterator[tuple[FitKey, WindowFit]]:
        rows = self.workspace.materialise(self._rows([refit]))
        for horizon in horizons:
            target = self._target(horizon)
            thin = dict[str, str]()
            labelled = rows.where(F.col(target.label).isNotNull())
            training = labelled.where(~F.col(VALIDATION))
            validation = labelled.where(VALIDATION)
            models = fit_models(training, self.study.learners, target, self.workspace.config, thin.__setitem__)
            fits = {name: WindowFit(reason=reason) for name, reason in thin.items()}
            if models:
                scored = score(validation, models, target.columns)
                counts = count_scores(scored, [], target.label, list(models), target.weight)
                fits |= {
                    name: WindowFit.of(model, counts[name,], self.study.settings) for name, model in models.items()
                }
            yield from ((FitKey(name, refit.bank, refit.month, horizon), fit) for name, fit in fits.items())
