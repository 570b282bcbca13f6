"""One bank or category typed in two ways: in another case, or with a stray full stop."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lossfx_spark.ingest.meaning.doubts import some
from lossfx_spark.warehouse.schema import to_arrow, to_pandas

MAX_LEVELS = 500
"""A column with more distinct values than this is free text, and is left as it was typed."""


def category_key(name: str) -> Column:
    """What the spellings of one category share. `name` is a column's stored name."""
    return F.lower(F.expr(f"trim(TRAILING '. ' FROM `{name}`)"))


def bank_key(name: str) -> str:
    return re.sub(r"[\s.,_-]+", " ", re.sub(r"\.(?!\d)", "", name.casefold())).strip()


def bank_spellings(counts: pd.DataFrame, named: Collection[str]) -> dict[str, str]:
    """For each stray spelling in `bank_as_written`, the one to use. Banks `named` in the config keep their names."""
    keys = {name: bank_key(name) for name in counts["bank_as_written"].dropna().unique()}
    if len(set(keys.values())) == len(keys):
        return {}
    rows = counts.assign(
        value=counts["bank_as_written"],
        key=counts["bank_as_written"].map(keys),
        since=counts["month"].where(counts["role"].isin(["months", "loans"])),
        preferred=counts["bank_as_written"].isin(list(named)),
    )
    return {stray: usual for stray, usual in _usual_spellings(rows).items() if stray not in named}


def _usual_spellings(rows: pd.DataFrame) -> dict[str, str]:
    """The commonest spelling of the earliest month wins, so that later deliveries do not change a name."""
    totals = rows.dropna(subset="value").groupby(["key", "preferred", "since", "value"], dropna=False)["rows"].sum()
    ranked = totals.reset_index().sort_values(
        ["preferred", "since", "rows", "value"], ascending=[False, True, False, True]
    )
    usual = ranked.groupby("key")["value"].transform("first")
    return {value: chosen for value, chosen in zip(ranked["value"], usual, strict=True) if value != chosen}


def category_spellings(rows: DataFrame, names: Sequence[str], since: str) -> dict[str, dict[str, str]]:
    """By column, each stray spelling and the one to use. `since` names the date by which the earliest is known."""
    pairs = (F.struct(F.lit(name).alias("name"), F.col(name).alias("value")) for name in names)
    values = rows.select(F.explode(F.array(*pairs)).alias("pair"), F.col(since).alias("since"))
    values = values.select("pair.name", "pair.value", "since").where(F.col("value").isNotNull())
    counted = values.groupBy("name", "value", "since").agg(F.count("*").alias("rows"))
    spelled = counted.groupBy("name", "value").agg(
        F.min("since").alias("since"), F.min_by("rows", "since").alias("rows")
    )
    few = spelled.groupBy("name").count().where(F.col("count") <= MAX_LEVELS).select("name")
    levels = spelled.join(few, "name").withColumn("key", category_key("value"))
    found = to_pandas(to_arrow(levels)).assign(preferred=False)
    return {str(name): strays for name, own in found.groupby("name") if (strays := _usual_spellings(own))}


def respelled(name: str, usual: Mapping[str, str]) -> Column:
    """The column, with each stray spelling replaced."""
    pairs = F.create_map(*(F.lit(text) for pair in usual.items() for text in pair))
    return F.coalesce(F.try_element_at(pairs, F.col(name)), F.col(name))


def describe(usual: Mapping[str, str]) -> str:
    return some([f"{stray!r} as {chosen!r}" for stray, chosen in sorted(usual.items())])
