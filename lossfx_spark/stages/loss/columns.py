"""Which of the tapes' columns the loss model reads, and under which names."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lossfx_spark.config.loss import Loss
from lossfx_spark.config.meaning import FORBEARANCE_WORDS
from lossfx_spark.config.sources import fold_name
from lossfx_spark.config.vintage import DELTA_APR
from lossfx_spark.distributed.batches import plain
from lossfx_spark.errors import did_you_mean
from lossfx_spark.estimators.ecl.inputs import FIXED, NAMED, feature_column
from lossfx_spark.estimators.ecl.lgd.rules import WorkoutRules
from lossfx_spark.features.collateral import collateral_columns
from lossfx_spark.features.loans import with_delta_apr
from lossfx_spark.features.pools import pool_of
from lossfx_spark.months import month_date
from lossfx_spark.spark.expressions import ACCOUNT_KEY, column, month_number

OUTCOME = ("outcome", "first_age", "last_age", "last_balance", "last_credit_limit", "last_days_past_due")
_NUMBER_TYPES = ("tinyint", "smallint", "int", "bigint", "float", "double", "decimal", "boolean")


def last_month() -> Column:
    """An account's last month at risk of a first default."""
    return month_number("vintage") + F.col("last_age")


@dataclass(frozen=True)
class BookTables:
    """The `accounts` and `panel` tables, with the settings that give some of their columns a meaning."""

    accounts: DataFrame
    panel: DataFrame
    settings: Loss
    rules: WorkoutRules
    stored: Mapping[str, str]
    """The column that holds a name, where the two differ."""

    def find(self, name: str) -> str:
        known = name in self.accounts.columns or name in self.panel.columns
        return self.stored.get(name, name if known else fold_name(name))

    @property
    def pool(self) -> Column:
        return pool_of(self.settings, {name: self.find(name) for name in self.settings.pools})

    def is_known_by(self, month: int) -> Column:
        """Whether an account had been reported by then. A file of loans shows one from the month it was opened."""
        first_age = F.when(self._is_from(self.rules.loan_sources), 0).otherwise(F.col("first_age"))
        return month_number("vintage") + first_age <= month

    def up_to(self, month: int) -> BookTables:
        """The accounts and rows that were known by then. How each account ended is still as it is known today."""
        accounts = self.accounts.where(self.is_known_by(month))
        return replace(self, accounts=accounts, panel=self.panel.where(F.col("month") <= month_date(month)))

    @staticmethod
    def _is_from(sources: Collection[str]) -> Column:
        return F.col("source").isin(list(sources)) if sources else F.lit(False)

    def problems(self) -> list[str]:
        """With the columns that the settings name."""
        fixed, anywhere = dict(self.accounts.dtypes), dict(self.accounts.dtypes + self.panel.dtypes)
        problems = []
        for key, name in named_columns(self.settings):
            monthly = key in ("behaviour", "revolving.payments", "staging.forbearance")
            kind = (anywhere if monthly else fixed).get(self.find(name))
            if kind is None and self.find(name) in anywhere:
                problems.append(f"loss.{key}: {name!r} changes monthly. List it under the source's `origination`.")
            elif kind is None:
                problems.append(f"loss.{key}: there is no column {name!r}. {did_you_mean(name, anywhere)}")
            elif key not in ("pools", "staging.forbearance") and not kind.startswith(_NUMBER_TYPES):
                problems.append(f"loss.{key}: {name!r} holds a {kind}. Map it to a number under `columns`.")
        return problems

    def described(self, features: Iterable[str]) -> DataFrame:
        """For each account, the fixed columns of `inputs`, these features, and how its time at risk ended."""
        accounts, features = self.accounts, [name for name in features if name not in self.settings.behaviour]
        if DELTA_APR in features and DELTA_APR not in accounts.columns:
            accounts = with_delta_apr(accounts)
        named = collateral_columns(self.settings.collateral) | self.settings.repayment.model_dump(exclude_none=True)
        chosen = {name: F.col(name) for name in (*FIXED, *OUTCOME)}
        chosen["pool"] = self.pool
        for name in NAMED:
            chosen[name] = (column(self.find(named[name])) if name in named else F.lit(None)).cast("double")
        for name in features:
            chosen[feature_column(name)] = plain(accounts, [self.find(name)])[0]
        for name, sources in (("rebuilt", self.rules.loan_sources), ("stays_open", self.rules.open_sources)):
            chosen[name] = self._is_from(sources)
        return accounts.select(*(values.alias(name) for name, values in chosen.items()))

    def monthly(self, accounts: DataFrame, keep: Iterable[str] = (), *, are_few: bool = False) -> DataFrame:
        """The panel's rows for these accounts, with the monthly columns of `inputs`, `payments`, and theirs to `keep`.

        A column that never changes within an account is stored with the account, and is read from there.
        If the accounts `are_few`, each task gets them all, and the panel needs no shuffle.
        """
        settings = self.settings
        named = {feature_column(name): name for name in settings.behaviour}
        named |= {"payments": settings.revolving.payments or "", "forborne": settings.staging.forbearance or ""}
        sources = {ours: self.find(theirs) for ours, theirs in named.items() if theirs}
        sources |= {"balance": "balance", "days_past_due": "days_past_due"}
        sources["credit_limit"] = "credit_limit" if "credit_limit" in self.panel.columns else "last_credit_limit"
        moving = {ours: source for ours, source in sources.items() if source in self.panel.columns}
        constant = (_number(ours, source) for ours, source in sources.items() if ours not in moving)
        theirs = accounts.select(*ACCOUNT_KEY, *keep).join(self.accounts.select(*ACCOUNT_KEY, *constant), ACCOUNT_KEY)
        rows = self.panel.select(*ACCOUNT_KEY, "month", *(_number(ours, source) for ours, source in moving.items()))
        return rows.join(F.broadcast(theirs) if are_few else theirs, ACCOUNT_KEY)


def named_columns(settings: Loss) -> list[tuple[str, str]]:
    """Each key under `loss` that names a column, with that column."""
    named = [("pools", name) for name in settings.pools] + [("behaviour", name) for name in settings.behaviour]
    named += [("collateral", name) for name in collateral_columns(settings.collateral).values()]
    named += [(f"repayment.{key}", name) for key, name in settings.repayment.model_dump().items()]
    named += [("methods", name) for each in settings.methods for name in each.columns]
    named += [("revolving.payments", settings.revolving.payments or "")]
    named += [("staging.forbearance", settings.staging.forbearance or "")]
    return [(key, name) for key, name in named if name]


def _number(ours: str, source: str) -> Column:
    values = column(source)
    if ours == "forborne":
        text = F.lower(F.trim(values.cast("string")))
        values = text.isin(*FORBEARANCE_WORDS) | text.rlike(r"^0*([1-9]\d*(\.\d*)?|\.0*[1-9]\d*)$")
    return values.cast("double").alias(ours)
