"""Categories that are typed in more than one way."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from pyspark.sql import DataFrame

from lossfx_spark.config.root import Config
from lossfx_spark.ingest.features import TapeFeature
from lossfx_spark.ingest.meaning.spellings import category_spellings, describe, respelled
from lossfx_spark.spark.expressions import account_draw
from lossfx_spark.workspace import Warn

SAMPLE_ACCOUNTS = 20_000
Spellings = Mapping[str, Mapping[str, str]]
"""By column, each stray spelling and the one to use."""


def are_left_as_typed(config: Config) -> bool:
    return any("categories" in source.confirmed for source in config.sources)


def _categories(features: Sequence[TapeFeature], config: Config) -> dict[str, str]:
    """Their names, by the names they are stored under."""
    chosen = [] if are_left_as_typed(config) else [f for f in features if f.kind == "category" and not f.hindsight]
    return {feature.stored_as: feature.name for feature in chosen}


def stray_spellings(accounts: DataFrame, features: Sequence[TapeFeature], config: Config, warn: Warn) -> Spellings:
    names = _categories(features, config)
    strays = category_spellings(accounts, list(names), "vintage") if names else {}
    for column, usual in strays.items():
        said = f"Values that differ only in case or a final full stop are read as one: {describe(usual)}."
        warn(names[column], f"{said} To keep them apart, set `confirmed: [categories]` on a source.")
    return strays


def with_one_spelling(accounts: DataFrame, strays: Spellings) -> DataFrame:
    mended = {name: respelled(name, usual) for name, usual in strays.items()}
    return accounts.withColumns(mended) if mended else accounts


def warn_of_monthly_spellings(
    panel: DataFrame, features: Sequence[TapeFeature], accounts: int, config: Config, warn: Warn
) -> None:
    """Mending these would rewrite stored months, so they are left to `columns`. A sample of accounts is read."""
    names = _categories(features, config)
    if not names:
        return
    if accounts > SAMPLE_ACCOUNTS:
        panel = panel.where(account_draw("spellings", config.seed) < SAMPLE_ACCOUNTS / accounts)
    for column, usual in category_spellings(panel, list(names), "month").items():
        line = f"`columns: {{{names[column]}: \"lower(replace({names[column]}, '.', ''))\"}}`"
        warn(names[column], f"This monthly column has values that look alike. To read {describe(usual)}, set {line}.")
