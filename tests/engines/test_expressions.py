"""Shared column expressions that stand in for functions on which the engines differ."""

from decimal import Decimal

import numpy as np
import pytest
from pyspark.sql import functions as F

from lossfx_spark.spark.expressions import rounded
from lossfx_spark.stages.panel.intake import exact_sum

pytestmark = pytest.mark.both_engines


def numbers(spark, values):
    return spark.createDataFrame([(value,) for value in values], "x double")


def test_rounding_is_pythons(spark):
    random = np.random.default_rng(0)
    drawn = random.standard_normal(200) * 10.0 ** random.integers(-3, 14, 200)
    values = [*drawn.tolist(), *(np.arange(-6, 7) / 2).tolist(), 2.0**50 + 0.5, None]
    found = dict(numbers(spark, values).select("x", rounded(F.col("x"))).collect())
    assert found == {value: None if value is None else round(value) for value in values}


def test_a_sum_of_cents_is_exact_in_any_order(spark):
    cents = np.random.default_rng(0).integers(-(10**6), 10**10, 500)
    expected = float(Decimal(int(cents.sum())) / 100)
    found = {
        numbers(spark, (each / 100).tolist()).agg(exact_sum(F.col("x"))).first()[0] for each in (cents, cents[::-1])
    }
    assert list(found) == [pytest.approx(expected, abs=0.001)]
