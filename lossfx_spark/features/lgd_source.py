"""The defaults that the loss given default is fitted to, with the pools, collateral and features of a config."""

from __future__ import annotations

from dataclasses import dataclass, replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from lossfx_spark.config.loss import Loss
from lossfx_spark.config.recovery import Recovery
from lossfx_spark.config.root import Config
from lossfx_spark.config.sources import feature_name
from lossfx_spark.errors import LossfxError, did_you_mean
from lossfx_spark.estimators.ecl.lgd.episodes import EPISODES, WRITTEN_OFF
from lossfx_spark.estimators.ecl.lgd.fitting import LgdFit, fit_lgd
from lossfx_spark.estimators.ecl.lgd.model import CURRENT_LTV, SALE_LTV
from lossfx_spark.estimators.ecl.lgd.rules import WorkoutRules
from lossfx_spark.estimators.ecl.recovery import OWN_FEATURES
from lossfx_spark.features.book import Book
from lossfx_spark.features.collateral import collateral_columns, with_current_ltv
from lossfx_spark.features.macro_join import join_macro
from lossfx_spark.features.macro_paths import Macro
from lossfx_spark.features.pools import pool_of
from lossfx_spark.features.selection import Features, choose_features
from lossfx_spark.features.workouts import DefaultHistory, collect_workouts
from lossfx_spark.months import month_date
from lossfx_spark.spark import expressions
from lossfx_spark.spark.expressions import ACCOUNT_KEY, column
from lossfx_spark.warehouse.schema import to_arrow, to_pandas
from lossfx_spark.workspace import Workspace

_BYTES_PER_FEATURE = 200  # a category may become many terms, and a fit holds a few copies of the design
_BYTES_PER_DEFAULT = 1500  # its own columns, and a year of recoveries
_TAKEN = {*EPISODES, "month", "pool", "weight", CURRENT_LTV, SALE_LTV} - {"bank"}
"""The episodes' own columns, which no feature may hide."""


def default_history(book: Book, workspace: Workspace, rules: WorkoutRules) -> DefaultHistory:
    """The book's defaults. The stages of one run share them, so each month is followed only once."""
    name = f"defaults under {rules}"
    if name not in workspace.shared:
        workspace.shared[name] = DefaultHistory.read(book.accounts, book.panel, rules, workspace.materialise)
    history: DefaultHistory = workspace.shared[name]
    return history


def recovery_features(book: Book, workspace: Workspace) -> Features:
    settings = workspace.config.recovery or Recovery()
    chosen = choose_features(
        book,
        workspace,
        settings.features,
        setting="recovery.features",
        monthly=bool(settings.features),
        allow=settings.allow_hindsight,
        derived=OWN_FEATURES,
    )
    if chosen.of_panel:
        raise LossfxError(
            f"recovery.features: {chosen.of_panel[0]!r} changes monthly, so its value at a future default is unknown. "
            "Remove it."
        )
    return chosen if settings.features else replace(chosen, names=(*chosen.names, *OWN_FEATURES))


def stored_columns(book: Book, config: Config) -> dict[str, str]:
    """Where `accounts` keeps each column that `loss.pools` and `loss.collateral` name."""
    settings = config.loss or Loss()
    table = book.features
    kept = table[table["stored_in"] == "accounts"].set_index("name")["stored_as"].to_dict()
    kept = {name: name for name in book.accounts.columns} | kept
    named = dict.fromkeys(settings.pools, "loss.pools")
    named |= dict.fromkeys(collateral_columns(settings.collateral).values(), "loss.collateral")
    found = {name: kept.get(name) or kept.get(feature_name(name, config.sources)) for name in named}
    for name in (name for name, stored in found.items() if stored is None):
        raise LossfxError(f"{named[name]}: no column {name!r} is fixed at origination. {did_you_mean(name, kept)}")
    return {name: str(stored) for name, stored in found.items()}


@dataclass(frozen=True)
class LgdSource:
    history: DefaultHistory
    config: Config
    features: Features
    macro: Macro
    stored: dict[str, str]

    @classmethod
    def read(cls, book: Book, workspace: Workspace, history: DefaultHistory) -> LgdSource:
        return cls(
            history,
            workspace.config,
            recovery_features(book, workspace),
            book.macro,
            stored_columns(book, workspace.config),
        )

    def fit(self, month: int, *, compare: bool = False) -> LgdFit:
        """As known in a month. With `compare`, the models that lifetime loss never uses are fitted too."""
        settings, features = self.config.recovery or Recovery(), self.features
        if not compare:
            settings = settings.model_copy(update={"models": [kind for kind in settings.models if kind == "bounded"]})
        each = _BYTES_PER_DEFAULT + _BYTES_PER_FEATURE * len(features.names)
        room, defaulted = self.config.memory_budget_bytes / each, self.history.defaulted
        defaulted = self.history.defaulted_by(month) if defaulted > room else defaulted
        share = min(room / max(defaulted, 1), 1)
        history = self.history.sampled(share, self.config.seed) if share < 1 else self.history
        workouts = collect_workouts(history, month, lambda episodes: self._described(episodes, month, 1 / share))
        fit = fit_lgd(
            workouts,
            settings,
            [name for name in features.names if name not in _TAKEN],
            macro=features.macro,
            hindsight=[feature.name for feature in features.stored if feature.is_hindsight],
            seed=self.config.seed,
        )
        notes = [
            (name, "It is not used for severity, as lossfx has a column of that name. Rename it in `columns`.")
            for name in settings.features
            if name in _TAKEN
        ]
        if share < 1:
            sampled = f"The models were fitted to a {share:.0%} sample of the {defaulted:,} accounts that"
            notes.append(
                ("recovery", f"{sampled} defaulted, to stay within memory_budget_mb. Raise it to use them all.")
            )
        return replace(fit, warnings=[*fit.warnings, *notes])

    def _described(self, episodes: DataFrame, month: int, weight: float) -> DataFrame:
        settings, accounts = self.config.loss or Loss(), self.history.accounts
        own = {each.name: each.stored_as for each in self.features.stored if each.name not in {*_TAKEN, "bank"}}
        needed = {name: name for name in ("zip", "state", "vintage", "amount")}
        needed |= {ours: self.stored[theirs] for ours, theirs in collateral_columns(settings.collateral).items()}
        defaults = accounts.where(F.col("outcome") == "default").select(
            *ACCOUNT_KEY,
            pool_of(settings, self.stored).alias("pool"),
            F.lit(weight).alias("weight"),
            *(column(stored).alias(name) for name, stored in (own | needed).items()),
        )
        rows, macro = episodes.join(defaults, ACCOUNT_KEY), self.macro.as_of(month_date(month))
        if self.features.macro:
            places = to_pandas(to_arrow(defaults.groupBy("zip", "state").agg(F.min("vintage").alias("since"))))
            rows = join_macro(rows, macro, places, self.features.macro)
        if settings.collateral:
            # Where there has been no sale yet, the latest prices stand in.
            sold = F.when(F.col("ending") == WRITTEN_OFF, F.col("reported_month")).otherwise(F.col("end_month"))
            sale_month = expressions.month_date(F.coalesce(sold, F.lit(month)))
            rows = with_current_ltv(rows, settings.collateral, macro, month, sale_month, balance="exposure")
            rows = rows.withColumnRenamed(CURRENT_LTV, SALE_LTV)
            rows = with_current_ltv(rows, settings.collateral, macro, month, balance="exposure")
        return rows
