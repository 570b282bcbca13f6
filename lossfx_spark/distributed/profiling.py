"""`estimators.learners.profiles.Profile`, by Spark aggregation: the same whatever the partitioning."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, Window
from pyspark.sql import functions as F

from lossfx_spark.distributed.batches import Narrow, by_position, to_frame
from lossfx_spark.distributed.packing import Packed
from lossfx_spark.estimators.learners.encoding import MAX_LEVELS
from lossfx_spark.estimators.learners.profiles import CELL_ORIGIN, CELLS_PER_LOG_UNIT, Profile
from lossfx_spark.warehouse.schema import to_arrow

_SUMMARY = {"rows": int, "missing": int, "mean": float, "sd": float, "highest": float, "zeros": int}


def profile(
    rows: Narrow, features: Sequence[str], *, quantiles: bool, repeats: Column | None = None
) -> dict[str, Profile]:
    numbers = {name: _number(rows, name) for name in features if rows.kind(name) != "category"}
    categories = [name for name in features if name not in numbers]
    is_packed = isinstance(rows, Packed) and bool(features)
    profiles = _packed_summaries(rows, features) if is_packed else _summaries(rows, numbers, categories)
    counts = _level_counts(rows, categories) | (_cell_counts(rows, numbers, repeats) if quantiles else {})
    return {
        name: replace(profiles[name], counts=counts[name]) if name in counts else profiles[name] for name in features
    }


def _summaries(rows: Narrow, numbers: dict[str, Column], categories: list[str]) -> dict[str, Profile]:
    """Each feature's profile, but for its counts."""
    # Cleaned first, or each of a number's five summaries would clean it again.
    columns = by_position([*numbers.values(), *(rows[name] for name in categories)])
    cleaned = Narrow(rows.frame.select(*columns), (*numbers, *categories))
    tallies = [*(_moments(cleaned[name]) for name in numbers), *(F.count(cleaned[name]) for name in categories)]
    count, *found = cleaned.frame.agg(F.count("*"), *tallies).collect()[0]
    profiles = {}
    for name, (present, *others) in zip(numbers, found, strict=False):
        profiles[name] = Profile(rows.kind(name), count, count - present, pd.Series(dtype=int), *others)
    for name, present in zip(categories, found[len(numbers) :], strict=True):
        profiles[name] = Profile("category", count, count - present)
    return profiles


def _packed_summaries(rows: Narrow, features: Sequence[str]) -> dict[str, Profile]:
    """The same as `_summaries`, in Python, which can read packed rows."""
    rows = rows.select(features)
    names = rows.names
    empty = [Profile(rows.kind(name), 0, 0) for name in names]

    def summarise(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        found = empty
        for batch in batches:
            frame = to_frame(batch, names)
            found = [
                each.pooled_with(Profile.of(frame[name], quantiles=False))
                for name, each in zip(names, found, strict=True)
            ]
        summaries = [[getattr(each, part) for part in _SUMMARY] for each in found]
        yield pa.record_batch([pa.array([np.array(summaries, float).ravel()])], ["summaries"])

    profiles = dict(zip(names, empty, strict=True))
    for task in rows.map_batches(summarise, "summaries array<double>").collect():
        for name, values in zip(names, np.reshape(task["summaries"], (-1, len(_SUMMARY))), strict=True):
            summary = {part: kind(value) for (part, kind), value in zip(_SUMMARY.items(), values, strict=True)}
            profiles[name] = profiles[name].pooled_with(Profile(profiles[name].kind, **summary))
    return profiles


def _number(rows: Narrow, name: str) -> Column:
    if rows.kind(name) == "date":
        return F.year(rows[name]) + (F.month(rows[name]) - 1) / 12
    values = rows[name].cast("double")
    return F.when(F.abs(values) < float("inf"), values)  # to Spark, NaN is above infinity


def _moments(values: Column) -> Column:
    summaries = (F.coalesce(of(values), F.lit(0.0)) for of in (F.avg, F.stddev_pop, F.max))
    return F.struct(F.count(values), *summaries, F.count_if(values == 0))


def _level_counts(rows: Narrow, names: list[str]) -> dict[str, pd.Series]:
    """Only the commonest levels reach the driver: a category may have one for every account."""
    if not names:
        return {}
    levels = rows.frame.select(F.posexplode(F.array(*(rows[name] for name in names)))).where("col is not null")
    rank = F.row_number().over(Window.partitionBy("pos").orderBy(F.desc("count"), "col"))
    counts = levels.groupBy("pos", "col").count().withColumn("rank", rank).where(F.col("rank") <= MAX_LEVELS)
    return _by_feature(to_arrow(counts).to_pandas(), names)


def _cell_counts(rows: Narrow, numbers: dict[str, Column], repeats: Column | None) -> dict[str, pd.Series]:
    if not numbers:
        return {}
    times = (F.lit(1) if repeats is None else repeats.cast("long")).alias("times")
    values = rows.frame.select(F.posexplode(F.array(*numbers.values())), times).where("col is not null")
    magnitude = F.log(F.greatest(F.abs("col"), F.lit(1e-20))) + CELL_ORIGIN
    cell = F.signum("col").cast("int") * F.floor(magnitude * CELLS_PER_LOG_UNIT)
    counts = values.groupBy("pos", cell).agg((F.min("col") + 0.0).alias("col"), F.sum("times").alias("count"))
    return _by_feature(to_arrow(counts).to_pandas(), list(numbers))


def _by_feature(counts: pd.DataFrame, names: list[str]) -> dict[str, pd.Series]:
    return {names[position]: part.set_index("col")["count"].sort_index() for position, part in counts.groupby("pos")}
