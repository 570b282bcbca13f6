"""Scoring the open accounts with the latest models, and drawing up the watch list."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from lossfx_spark.config.rolling import BASELINE
from lossfx_spark.distributed.evaluation import count_scores
from lossfx_spark.distributed.scoring import ByValue, score
from lossfx_spark.months import month_date
from lossfx_spark.spark import expressions
from lossfx_spark.spark.expressions import ACCOUNT_KEY
from lossfx_spark.stages.rolling.attributes import MONTH
from lossfx_spark.stages.rolling.fits import FitKey, WindowFit
from lossfx_spark.stages.rolling.monthly_features import BALANCE
from lossfx_spark.stages.rolling.snapshots import LIVE
from lossfx_spark.stages.rolling.spec import SCORES
from lossfx_spark.stages.rolling.study import RollingPlan
from lossfx_spark.stages.rolling.windows import month_label
from lossfx_spark.workspace import Workspace


class ScoreKind(NamedTuple):
    """A kind of score that a bank needs."""

    model: str
    horizon: int
    bank: str

    @property
    def model_and_horizon(self) -> tuple[str, int]:
        return self.model, self.horizon


def latest_models(study: RollingPlan, fits: Mapping[FitKey, WindowFit]) -> dict[ScoreKind, FitKey]:
    """The fit behind each kind of score. A bank with none borrows the latest that rests on the most defaults."""
    own = {ScoreKind(key.model, key.horizon, key.bank): key for key in sorted(fits) if key.model != BASELINE}
    chosen = {}
    for model, horizon in sorted({needed.model_and_horizon for needed in own}):
        donors = [key for needed, key in own.items() if needed.model_and_horizon == (model, horizon)]
        borrowed = max(donors, key=lambda key: (key.month, fits[key].model.events))
        for bank in study.calendar.reported:
            chosen[ScoreKind(model, horizon, bank)] = own.get(ScoreKind(model, horizon, bank), borrowed)
    return chosen


class LiveScores(NamedTuple):
    """The open accounts' scores, with their summary and the watch list."""

    scores: DataFrame
    summary: pd.DataFrame
    watch_list: DataFrame | None


def score_open_accounts(
    study: RollingPlan, snapshots: DataFrame, fits: Mapping[FitKey, WindowFit], workspace: Workspace
) -> LiveScores | None:
    """Score every open account with the latest models. None if no model could be fitted."""
    chosen = latest_models(study, fits)
    if not chosen:
        return None
    kinds = sorted({needed.model_and_horizon for needed in chosen})
    scorers = {
        f"_slot_{slot}": ByValue(
            "bank", {needed.bank: fits[key].model for needed, key in chosen.items() if needed.model_and_horizon == kind}
        )
        for slot, kind in enumerate(kinds)
    }
    plan = [
        (kinds.index(needed.model_and_horizon), *needed, month_label(key.month), key.bank, fits[key].threshold)
        for needed, key in chosen.items()
    ]
    schema = "slot int, model string, horizon int, bank string, `window` string, trained_on string, threshold double"
    live = snapshots.where(LIVE)
    wide = score(live.sortWithinPartitions("bank"), scorers, [*ACCOUNT_KEY, MONTH])
    month = expressions.month_date(F.col(MONTH)).alias("month")
    long = wide.select(*ACCOUNT_KEY, month, F.posexplode(F.array(*scorers)).alias("slot", "probability"))
    long = long.join(F.broadcast(snapshots.sparkSession.createDataFrame(plan, schema)), ["slot", "bank"], "inner")
    flagged = F.col("probability") >= F.col("threshold")
    scores = workspace.materialise(long.withColumn("flagged", flagged).select(*SCORES.types))
    watch_list = None
    leading = study.settings.models[0], min(study.settings.horizons)
    if study.settings.watch_list and leading in kinds:
        riskiest = _riskiest(scores, *leading, study.settings.watch_list)
        watch_list = _explained(riskiest, live, scorers[f"_slot_{kinds.index(leading)}"])
    return LiveScores(scores, _summary(study, scores, chosen, fits), watch_list)


def _summary(
    study: RollingPlan, scores: DataFrame, chosen: Mapping[ScoreKind, FitKey], fits: Mapping[FitKey, WindowFit]
) -> pd.DataFrame:
    rows = []
    for (*place, _), counts in sorted(count_scores(scores, ScoreKind._fields, "flagged", ["probability"]).items()):
        needed = ScoreKind(*place)
        key = chosen[needed]
        totals = counts.summary()
        rows.append(
            key.columns
            | {
                "bank": needed.bank,
                "month": month_date(study.calendar.reported[needed.bank][-1]),
                "trained_on": key.bank,
                "accounts": totals["rows"],
                "flagged": totals["events"],
                "expected_defaults": totals["predicted"],
                "drift": fits[key].drift(counts),
            }
        )
    return pd.DataFrame(rows)


def _riskiest(scores: DataFrame, model: str, horizon: int, count: int) -> DataFrame:
    order = Window.partitionBy("bank").orderBy(F.desc("probability"), "account_id")
    ranked = scores.where((F.col("model") == model) & (F.col("horizon") == horizon))
    return ranked.withColumn("rank", F.row_number().over(order)).where(F.col("rank") <= count)


def _explained(riskiest: DataFrame, live: DataFrame, scorer: ByValue) -> DataFrame:
    # Packed into one column, because a feature may have any of these names.
    listed = F.struct("rank", "month", "model", "horizon", "probability").alias("_listed")
    rows = live.join(F.broadcast(riskiest.select(*ACCOUNT_KEY, listed)), ACCOUNT_KEY, "inner")
    explained = score(rows, {}, [*ACCOUNT_KEY, BALANCE, "_listed"], reasons={"reasons": scorer})
    return explained.select(*ACCOUNT_KEY, "_listed.*", F.col(BALANCE).alias("balance"), "reasons")
