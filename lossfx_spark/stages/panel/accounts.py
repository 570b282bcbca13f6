"""The accounts of all sources as one frame, and the one count of them on which checks and small tables rest."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lossfx_spark.config.root import Config
from lossfx_spark.errors import LossfxError
from lossfx_spark.ingest.features import TapeFeature
from lossfx_spark.ingest.formats.base import ORIGINATION
from lossfx_spark.ingest.meaning.evidence import exposure_tests, is_on_time, lateness_tests, paired_tests
from lossfx_spark.ingest.meaning.recoveries import recovery_tests
from lossfx_spark.ingest.meaning.schedule import schedule_tests, with_fits
from lossfx_spark.ingest.parsing.places import with_tidy_zip
from lossfx_spark.ingest.reading import file_label
from lossfx_spark.spark.expressions import ACCOUNT_KEY, union_by_name
from lossfx_spark.stages.panel.categories import Spellings
from lossfx_spark.stages.panel.folds import MAX_LATENESS
from lossfx_spark.stages.panel.intake import exact_sum, source_name
from lossfx_spark.stages.panel.scope import REDONE, Scope
from lossfx_spark.stages.panel.spec import ACCOUNT_COUNTS, LAST_YEAR
from lossfx_spark.warehouse.schema import conform_pandas, to_arrow, to_pandas

FLAGS = {
    "_guessed": "It has no `opened`, so its first month stands in.",
    "_vanished": "Its rows stop with no closing status, and it is taken as removed.",
    "_redated": "Its `opened` changes from row to row.",
    "_reopened": "A closing of it was undone.",
    "_reused": "Its id seems to have been given to a later loan.",
    "_default_after_rows": "Its `default_date` is after its last row.",
    "_undated_payoff": "It is paid, and its closing date was assumed.",
    "_cut": "It was seen after `as_of`, so its hindsight columns are hidden.",
}
WORKING_COLUMNS = {
    **dict.fromkeys(FLAGS, "boolean"),
    "_owed": "double",  # the last balance above zero that it reported
    "_owed_at": "int",  # its age then
    "_first": "date",
    "_last": "date",
    "_unclosed_until": "date",  # its last month, if no row closes it
    "_lateness": "int",
    "_terms_file": "string",  # the file of loans or attributes that describes it
}
"""What `endings.standing` and `loans.standing` may give beside the columns of `accounts`. The rest are then null."""
_MONEY = {"amount": 4, "last_balance": 4}
"""The sums among the counts, with their decimals."""


@dataclass(frozen=True)
class Accounts:
    frame: DataFrame
    """Those that were written, among which is every account that has a row in this run."""
    spellings: Spellings
    count: int
    features: list[TapeFeature]
    missing_share: dict[str, float]
    """By stored name."""
    defaulted: pd.Series
    """What defaults owed, by bank, vintage and age. A tape may show it already written off."""
    book: pd.DataFrame
    counts: pd.DataFrame
    """The rows of `account_counts`."""


def combine_accounts(parts: Sequence[DataFrame], features: Sequence[TapeFeature], config: Config) -> DataFrame:
    """`parts` are the accounts of monthly tapes, and of loan files."""
    accounts = union_by_name(parts)
    if len(parts) > 1:
        _require_unique(accounts)
    held = accounts.columns
    working = {name: F.col(name) if name in held else F.lit(None).cast(kind) for name, kind in WORKING_COLUMNS.items()}
    if config.as_of:  # a monthly tape does not say when a hindsight column was filled in
        working["_cut"] |= working["_vanished"].isNotNull()
    working |= {flag: F.coalesce(working[flag], F.lit(False)) for flag in FLAGS}
    state = F.regexp_replace(F.upper("state"), r"^([A-Z])\.?([A-Z])\.$", "$1$2")
    tidied = {"source": source_name(config), "state": state, "_zip": F.col("zip")}
    if "credit_limit" in held:
        tidied["last_credit_limit"] = F.coalesce("last_credit_limit", "credit_limit")
    accounts = with_tidy_zip(accounts.withColumns(working | tidied))
    hidden = {f.stored_as: F.when(~F.col("_cut"), F.col(f.stored_as)) for f in features if f.hindsight}
    return accounts.withColumns(hidden) if hidden else accounts


def _require_unique(accounts: DataFrame) -> None:
    for bank, account, _ in accounts.groupBy(*ACCOUNT_KEY).count().where("count > 1").orderBy(*ACCOUNT_KEY).take(1):
        found = f"Account {account} of bank {bank} is both in a monthly tape and in a file of loans."
        raise LossfxError(f"{found} Give the sources different `bank`s, or leave one out.")


def _counted(features: Sequence[TapeFeature]) -> list[str]:
    return [*ORIGINATION, "last_days_past_due", *(feature.stored_as for feature in features)]


def _shared_keys() -> dict[str, Column]:
    return {"last_year": F.col(LAST_YEAR), "source": F.col("source"), "bank": F.col("bank")}


def _cohort_keys() -> dict[str, Column]:
    return {
        **{name: F.col(name) for name in ("vintage", "outcome")},
        "default_age": F.when(F.col("outcome") == "default", F.col("last_age")),
        "first_month": F.col("_first"),
        "unclosed_until": F.col("_unclosed_until"),
        "undated": F.col("_guessed"),
    }


def count_accounts(accounts: DataFrame, features: Sequence[TapeFeature], given: Collection[str]) -> pd.DataFrame:
    """The rows of `account_counts`: the accounts and their money by cohort, then the checks' counts by file.

    Counted by both at once, a book with many files would have nearly a row for each account.
    """
    money = {name: exact_sum(F.col(name)) for name in _MONEY}
    by_cohort = _aggregated(accounts, _cohort_keys(), {"accounts": F.count("*"), **money})
    counts = {
        "lost_zips": F.count(lost_zip()),
        **{flag[1:]: F.count_if(flag) for flag in FLAGS},
        **{name: F.count_if(test) for name, test in _tests(given, accounts.columns).items()},
        **{f"#{name}": F.count(name) for name in _counted(features)},
    }
    if "term" in given:
        accounts = with_fits(accounts, F.when(_is_performing(), F.col("_owed")), F.col("_owed_at"))
    by_file = _aggregated(accounts, {"file": F.col("_terms_file")}, counts)
    by_file = by_file.withColumns({"file": file_label("file"), "undated": F.lit(False)})
    counted = to_pandas(to_arrow(union_by_name([by_cohort, by_file])))
    whole = {name: counted[name].fillna(0).astype("int64") for name in ("accounts", *counts)}
    return counted.assign(**whole).round(_MONEY)


def _aggregated(accounts: DataFrame, keys: dict[str, Column], sums: dict[str, Column]) -> DataFrame:
    """The sums are numbers only: with the least of a text among them, Spark would sort."""
    groups = accounts.groupBy(*(key.alias(name) for name, key in (_shared_keys() | keys).items()))
    return groups.agg(*(total.alias(name) for name, total in sums.items()))


def recount_accounts(
    accounts: DataFrame, count: Callable[[DataFrame], pd.DataFrame], scope: Scope, stored: pd.DataFrame
) -> pd.DataFrame:
    """What `count` gives for all the `accounts`, from those that were redone and the `stored` counts of the others."""
    found = count(accounts.where(REDONE))
    if set(found.columns) != set(stored.columns):
        return count(accounts)
    parts = [part for part in (stored[~stored["last_year"].isin(scope.years)], found) if len(part)]
    both = pa.concat_tables([conform_pandas(ACCOUNT_COUNTS, part[found.columns]) for part in parts])
    keys = [*_shared_keys(), "file", *_cohort_keys()]
    sums = [name for name in found.columns if name not in keys]
    totals = to_pandas(both.group_by(keys, use_threads=False).aggregate([(name, "sum") for name in sums]))
    return totals.rename(columns={f"{name}_sum": name for name in sums})[found.columns].round(_MONEY)


def _is_performing() -> Column:
    return (F.col("outcome") != "default") & is_on_time("last_days_past_due")


def _tests(given: Collection[str], held: Collection[str]) -> dict[str, Column]:
    owed, age, lateness = F.col("_owed"), F.col("_owed_at"), F.col("_lateness")
    tests = paired_tests(given, owed, age, _is_performing(), limit="last_credit_limit")
    if "term" in given:
        tests |= schedule_tests()
    if "recovered" in given:
        tests |= recovery_tests(monthly="_cash_in" in held)
    if "days_past_due" in given:
        tests |= lateness_tests(lateness, MAX_LATENESS)
    if "balance" in given:
        tests |= exposure_tests(F.col("outcome") == "default", F.col("last_balance"))
    return tests


def lost_zip() -> Column:
    """The ZIP code as written, where it could not be used."""
    return F.when(F.col("zip").isNull(), F.col("_zip"))


def describe_accounts(
    found: pd.DataFrame,
    features: Sequence[TapeFeature],
    write: Callable[[list[TapeFeature]], tuple[DataFrame, Spellings]],
) -> Accounts:
    """From the counts of `count_accounts`. `write` stores the accounts with those features that have any value."""
    by_outcome = found.groupby(["bank", "vintage", "outcome"])
    book = (
        by_outcome[["amount", "last_balance"]].sum(min_count=1).round(4).assign(accounts=by_outcome["accounts"].sum())
    )
    defaulted = found.groupby(["bank", "vintage", "default_age"])["last_balance"].sum(min_count=1).round(4)
    total, cut = int(found["accounts"].sum()), bool(found["cut"].sum())
    missing = {name: 1 - found[f"#{name}"].sum() / total for name in _counted(features)}
    # A column hidden by as_of stays, so that the leakage guard can name it.
    features = [feature for feature in features if missing[feature.stored_as] < 1 or (feature.hindsight and cut)]
    return Accounts(*write(features), total, features, missing, defaulted, book.reset_index(), found)
