"""The six-bank rolling study: lossfx against a loop of Spark ML and xgboost.spark fits.

Both build the same features, train on the same share of accounts in the same windows, and test on every account.
"""

from __future__ import annotations

from typing import Any

from pyspark.ml.classification import LogisticRegression
from pyspark.ml.evaluation import BinaryClassificationEvaluator
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

import lossfx_spark
from benchmarks.books import Books, configured
from benchmarks.measure import Measured
from benchmarks.sessions import our_session, peer_session
from lossfx_spark.config.root import Config
from lossfx_spark.pipeline.reader import open_results
from lossfx_spark.spark.expressions import ACCOUNT_KEY, account_draw, month_number

ON_TAPE = ["days_past_due", "balance", "credit_limit", "credit_score", "behavior_score"]
DERIVED = [
    *("months_on_book", "days_past_due_change_1", "worst_days_past_due_12", "late_share_12", "balance_growth_3"),
    *("utilization", "utilization_change_3", "credit_score_change_3", "line_decrease"),
]
MODELS, HORIZON, SHARE, TREES, DEPTH = ("logit", "xgboost"), 6, 0.2, 100, 4
_KEY = ["model", "bank", "window"]


def _config(books: Books) -> Config:
    study = {
        "models": list(MODELS),
        "horizons": [HORIZON],
        "features": [*ON_TAPE, *DERIVED],
        "sample": {"fraction": SHARE},
        "xgboost": {"trees": TREES, "depth": DEPTH},
        "cross_bank": False,
    }
    return configured(books.cards, macro=[], rolling=study)


def _empty_study(books: Books) -> Config:
    return configured(books.cards, macro=[], rolling={"first_refit": "2999-12"})


def store_tables(books: Books, measured: Measured) -> None:
    lossfx_spark.run(_empty_study(books), only=["panel"])


def our_study(books: Books, measured: Measured, engine: str) -> None:
    spark = our_session(engine)
    lossfx_spark.run(_empty_study(books), spark, only=["rolling"])  # so that the timed one has nothing to reuse
    with measured.timing():
        results = lossfx_spark.run(_config(books), spark, only=["rolling"])
    tested = results["metrics"].query("metric == 'auc' and bank != 'all' and model in @MODELS")
    measured.answer = {"auc": tested.groupby("model")["value"].mean().to_dict(), "fits": len(tested)}


def peer_study(books: Books, measured: Measured) -> None:
    from xgboost.spark import SparkXGBClassifier

    spark, results = peer_session(), open_results(_config(books))
    scored = results["metrics"].query("metric == 'auc' and model in @MODELS")
    windows = results["rolling_windows"].merge(scored[_KEY], on=_KEY)
    growth = {"n_estimators": TREES, "max_depth": DEPTH, "learning_rate": 0.1, "min_child_weight": 10, "reg_lambda": 10}
    learners = {
        "logit": LogisticRegression(regParam=1e-4),
        "xgboost": SparkXGBClassifier(num_workers=spark.sparkContext.defaultParallelism, verbose=False, **growth),
    }
    found: dict[str, list[float]] = {}
    with measured.timing():
        rows = _labelled(results.spark("panel"), results.spark("accounts")).cache()
        for (bank, month, first, last), fits in windows.groupby(["bank", "window", "training_from", "training_to"]):
            own = rows.where(F.col("bank") == bank)
            training = own.where(F.col("sampled") & F.col("month").between(first.date(), last.date())).cache()
            test = own.where(F.col("month") == f"{month}-01").cache()
            for name in fits["model"]:
                predicted = learners[name].fit(training).transform(test)
                found.setdefault(name, []).append(BinaryClassificationEvaluator().evaluate(predicted))
            training.unpersist()
            test.unpersist()
    measured.answer = {"auc": {name: sum(each) / len(each) for name, each in found.items()}, "fits": len(windows)}


def no_worse(ours: dict[str, Any], peers: dict[str, Any]) -> tuple[bool, str]:
    said = ", ".join(f"{name} {ours['auc'][name]:.3f} against {auc:.3f}" for name, auc in peers["auc"].items())
    # The two sides draw different samples, which alone moves the mean AUC by about this much.
    agreed = ours["fits"] == peers["fits"] and all(ours["auc"][n] >= auc - 0.002 for n, auc in peers["auc"].items())
    return agreed, f"mean AUC of {peers['fits']} fits: {said}"


def with_attributes(panel: DataFrame) -> DataFrame:
    """`DERIVED`, by window functions that share one sort."""
    history = Window.partitionBy(*ACCOUNT_KEY).orderBy("_month")
    year = history.rangeBetween(-11, 0)
    days, balance, limit, score = map(F.col, ("days_past_due", "balance", "credit_limit", "credit_score"))

    def lag(values: Column, months: int) -> Column:
        return F.max(values).over(history.rangeBetween(-months, -months))

    def ratio(top: Column, bottom: Column) -> Column:
        return F.when((bottom > 0) & top.isNotNull(), F.greatest(F.least(top / bottom, F.lit(5.0)), F.lit(-5.0)))

    derived = {
        "months_on_book": F.col("age"),
        "days_past_due_change_1": days - lag(days, 1),
        "worst_days_past_due_12": F.max(days).over(year),
        "late_share_12": F.avg((days >= 30).cast("int")).over(year),
        "balance_growth_3": ratio(balance - lag(balance, 3), lag(balance, 3)),
        "utilization": ratio(balance, limit),
        "utilization_change_3": ratio(balance, limit) - lag(ratio(balance, limit), 3),
        "credit_score_change_3": score - lag(score, 3),
        "line_decrease": limit < lag(limit, 1),
    }
    rows = panel.withColumn("_month", month_number("month"))
    return rows.withColumns({name: derived[name].cast("double") for name in DERIVED})


def _labelled(panel: DataFrame, accounts: DataFrame) -> DataFrame:
    rows = with_attributes(panel)
    rows = rows.where("at_risk AND NOT defaulted AND NOT paid_off AND month(month) % 3 = 0")
    rows = rows.join(accounts.select(*ACCOUNT_KEY, "outcome", "last_age"), ACCOUNT_KEY, "inner")
    ended = F.col("outcome").isin("default", "paid") & (F.col("last_age") <= F.col("age") + HORIZON)
    rows = rows.where(ended | (F.col("last_age") >= F.col("age") + HORIZON)).fillna(0, [*ON_TAPE, *DERIVED])
    return (
        VectorAssembler(inputCols=[*ON_TAPE, *DERIVED], outputCol="features")
        .transform(rows)
        .select(
            *("bank", "month", "features"),
            (ended & (F.col("outcome") == "default")).cast("double").alias("label"),
            (account_draw("benchmark", 0) < SHARE).alias("sampled"),
        )
    )
