"""Hazard models with the APC offset: lossfx against Spark ML and xgboost.spark.

lossfx is timed from the stored tables. A peer is timed from its cached input, which favours the peer.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pyspark.ml.feature import VectorAssembler
from pyspark.ml.functions import vector_to_array
from pyspark.ml.regression import GeneralizedLinearRegression
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

import lossfx_spark
from benchmarks.books import Books, configured
from benchmarks.measure import Measured
from benchmarks.sessions import blas, our_session, peer_session
from lossfx_spark.estimators import Curves, Learner, Loans, Model, Rows
from lossfx_spark.pipeline.reader import results_in
from lossfx_spark.spark.expressions import ACCOUNT_KEY, account_draw, broadcast_if_few, month_number
from lossfx_spark.spark.session import LazySpark
from lossfx_spark.warehouse.backends import open_store

FEATURES = {
    "score": "score",
    "ltv": "ltv",
    "dti": "dti",
    "log_income": "ln(income)",
    "log_amount": "ln(amount)",
    "term": "term",
    "apr": "apr",
    "used": "vehicle = 'used'",
    "dealer": "channel = 'dealer'",
    "california": "state = 'CA'",
    "florida": "state = 'FL'",
    "texas": "state = 'TX'",
}
MONTHLY = "unemployment"
TREES, DEPTH, LEARNING_RATE, MIN_CHILD_WEIGHT, L2 = 100, 5, 0.1, 10, 10


class Tables:
    def __init__(self, books: Books, spark: SparkSession) -> None:
        self.books, self.spark = books, spark
        config = configured(books.auto, apc={})
        self.results = results_in(open_store(config.warehouse, LazySpark(config.spark, spark)), config)

    def curves(self) -> Curves:
        effects = self.results["apc"].query("event == 'default'").set_index(["effect", "position"])["estimate"]
        ages, months = effects["age"].rename(int), effects["period"].sort_index()
        return Curves(ages.reindex(range(ages.index.max() + 1), fill_value=-np.inf), months, months.index[0])

    def loans(self) -> DataFrame:
        history = ["vintage", "first_age", "last_age", "missed_ages", "outcome", "state"]
        features = [F.expr(sql).cast("double").alias(name) for name, sql in FEATURES.items()]
        return self.results.spark("accounts").select(*ACCOUNT_KEY, *history, *features)

    def rows(self) -> DataFrame:
        """One for each month at risk, with the features and the offset."""
        curves = self.curves()
        lifecycle, environment = (F.lit(each[0].tolist()) for each in (curves.lifecycle, curves.environment))
        age, month = F.col("age"), month_number("month") - curves.first_month
        offset = F.get(lifecycle, F.least(age, F.lit(curves.lifecycle.size - 1))) + F.get(environment, month)
        rows = self.results.spark("panel").where("at_risk")
        rows = rows.select(*ACCOUNT_KEY, "month", F.col("defaulted").cast("double"), offset.alias("offset"))
        loans = self.loans().select(*ACCOUNT_KEY, "state", *FEATURES)
        return rows.join(broadcast_if_few(loans, self.books.loans), ACCOUNT_KEY, "inner")

    def monthly_rows(self) -> DataFrame:
        states = pd.read_csv(self.books.auto / "macro" / "states.csv", usecols=["state", "month", MONTHLY]).ffill()
        states = self.spark.createDataFrame(states.assign(month=pd.to_datetime(states["month"]).dt.date))
        return self.rows().join(F.broadcast(states), ["state", "month"], "inner")


def store_tables(books: Books, measured: Measured) -> None:
    lossfx_spark.run(configured(books.auto, apc={}), only=["apc"])


def our_logit(books: Books, measured: Measured, engine: str) -> None:
    spark = our_session(engine)
    with measured.timing():
        tables = Tables(books, spark)
        model = lossfx_spark.fit(Learner("logit", list(FEATURES)), tables.loans(), Loans(tables.curves()))
        measured.answer = _coefficients(model)


def our_monthly_logit(books: Books, measured: Measured, engine: str) -> None:
    spark = our_session(engine)
    with measured.timing():
        rows = Tables(books, spark).monthly_rows()
        model = lossfx_spark.fit(Learner("logit", [*FEATURES, MONTHLY]), rows, Rows("defaulted", offset="offset"))
        measured.answer = _coefficients(model)


def our_trees(books: Books, measured: Measured, engine: str) -> None:
    spark = our_session(engine)
    growth = {"learning_rate": LEARNING_RATE, "min_child_weight": MIN_CHILD_WEIGHT, "l2": L2}
    settings = configured(books.auto, vintage={"xgboost": {"trees": TREES, "depth": DEPTH, "patience": 0, **growth}})
    with measured.timing():
        tables, learner = Tables(books, spark), Learner("xgboost", list(FEATURES), settings.vintage)
        model = lossfx_spark.fit(learner, tables.loans().where(~_held_out()), Loans(tables.curves()))
    scored = lossfx_spark.score(model, tables.rows().where(_held_out()), offset="offset")
    measured.answer = {"log_loss": _log_loss(scored, F.col("probability"))}


def peer_logit(books: Books, measured: Measured) -> None:
    _fit_glr(Tables(books, peer_session()).rows(), list(FEATURES), measured)


def peer_monthly_logit(books: Books, measured: Measured) -> None:
    _fit_glr(Tables(books, peer_session()).monthly_rows(), [*FEATURES, MONTHLY], measured)


def peer_trees(books: Books, measured: Measured) -> None:
    from xgboost.spark import SparkXGBClassifier

    spark = peer_session()
    rows = Tables(books, spark).rows()
    training = _cached(rows.where(~_held_out()), list(FEATURES))
    trees = SparkXGBClassifier(
        label_col="defaulted",
        base_margin_col="offset",
        num_workers=spark.sparkContext.defaultParallelism,
        n_estimators=TREES,
        max_depth=DEPTH,
        learning_rate=LEARNING_RATE,
        min_child_weight=MIN_CHILD_WEIGHT,
        reg_lambda=L2,
        verbose=False,
    )
    with measured.timing():
        model = trees.fit(training)
    scored = model.transform(_assembled(rows.where(_held_out()), list(FEATURES)))
    measured.answer = {"log_loss": _log_loss(scored, vector_to_array("probability")[1])}


def same_coefficients(ours: dict[str, Any], peers: dict[str, Any]) -> tuple[bool, str]:
    a, b = (pd.DataFrame(each["terms"], ["estimate", "std_error"]).T for each in (ours, peers))
    gap = (a - b).div(b["std_error"], axis=0).abs().to_numpy().max()
    return bool(gap < 1e-3), f"estimates and errors within {gap:.0e} of a standard error"


def same_log_loss(ours: dict[str, Any], peers: dict[str, Any]) -> tuple[bool, str]:
    gap = ours["log_loss"] / peers["log_loss"] - 1
    return bool(abs(gap) <= 1e-3), f"held-out log-loss {gap:+.3%}"


def _fit_glr(rows: DataFrame, features: list[str], measured: Measured) -> None:
    cached = _cached(rows, features)
    with measured.timing():
        model = GeneralizedLinearRegression(family="binomial", labelCol="defaulted", offsetCol="offset").fit(cached)
        errors = model.summary.coefficientStandardErrors
    pairs = zip([*model.coefficients.toArray().tolist(), model.intercept], errors, strict=True)
    measured.answer = {
        "terms": dict(zip([*features, "intercept"], pairs, strict=True)),
        "iterations": model.summary.numIterations,
        "blas": blas(rows.sparkSession),
    }


def _assembled(rows: DataFrame, features: list[str]) -> DataFrame:
    return VectorAssembler(inputCols=features, outputCol="features").transform(rows)["features", "defaulted", "offset"]


def _cached(rows: DataFrame, features: list[str]) -> DataFrame:
    cached = _assembled(rows, features).cache()
    cached.count()
    return cached


def _coefficients(model: Model) -> dict[str, Any]:
    return {"terms": {row.term: (row.estimate, row.std_error) for row in model.coefficients().itertuples()}}


def _held_out() -> Column:
    return account_draw("benchmark", 0) < 0.2


def _log_loss(scored: DataFrame, probability: Column) -> float:
    chance = F.when(F.col("defaulted") == 1, probability).otherwise(1 - probability)
    return scored.agg(F.avg(-F.log(chance))).collect()[0][0]
