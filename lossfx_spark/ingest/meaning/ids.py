"""Account ids: making them where there are none, and noticing one that changes form or is used twice."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from lossfx_spark.ingest.meaning.doubts import Doubt, SourceColumns
from lossfx_spark.ingest.meaning.evidence import totals
from lossfx_spark.ingest.reading import file_label

_LOOSE_FIX = (
    "If they are one account, set `ids: loose`, which ignores case, punctuation and leading zeros. "
    "If they are two, set `ids: exact`."
)


def loose_id(account_id: Column) -> Column:
    """An id in lower case, with no punctuation and no zeros in front of a number."""
    plain = F.regexp_replace(F.lower(account_id), r"[^\p{L}\p{N}]", "")
    return F.regexp_replace(plain, "(^|[^0-9])0+([0-9])", "$1$2")


def with_made_ids(loans: DataFrame, terms: Sequence[str], features: Sequence[str]) -> DataFrame:
    """Gives each loan a hash of its `terms`, so that its id survives a new order or a later snapshot.

    Loans with the same terms are numbered, by their `features` first. `_alike_elsewhere` marks a loan whose terms
    and features are also those of a loan in an earlier file.
    """
    outcome = [name for name in loans.columns if name not in {*terms, *features} and not name.startswith("_")]
    loans = loans.withColumn("account_id", F.sha2(F.to_json(F.struct(*terms)), 256).substr(1, 16))
    loans = loans.withColumn("_label", file_label())
    number = F.row_number().over(Window.partitionBy("account_id", "_reason").orderBy(*features, *outcome, "_label"))
    first_file = F.min("_label").over(Window.partitionBy("account_id", "_reason", *features))
    loans = loans.withColumns({"_number": number, "_first_file": first_file})
    made = F.concat_ws("-", "account_id", F.when(F.col("_number") > 1, F.col("_number").cast("string")))
    loans = loans.withColumns({"account_id": made, "_alike_elsewhere": F.col("_label") != F.col("_first_file")})
    return loans.drop("_label", "_number", "_first_file")


def repeated_file_doubts(rows: pd.DataFrame, source: str) -> Iterator[Doubt]:
    """With made ids, a file that is delivered twice cannot be caught as duplicates."""
    for file, found in totals(rows, ["file"], ["alike_elsewhere", "rows"]).iterrows():
        if found.alike_elsewhere > max(0.9 * found.rows, 1):
            finding = (
                f"{found.alike_elsewhere:,} of the {found.rows:,} loans of {file} are just like loans of another file."
            )
            yield Doubt(source, "account_id", finding, "If it is a copy or a later snapshot, keep only one in `path`.")


def reuse_doubts(accounts: pd.DataFrame, source: str, columns: SourceColumns) -> Iterator[Doubt]:
    """`accounts` counts as `reused` the ids that start again with a later `opened`."""
    if reused := accounts["reused"].sum():
        finding = f"{reused:,} account ids come back with a later `opened`, after a closing or a gap in their rows."
        line = columns.line("account_id", f"concat({{}}, ' ', {columns.theirs('opened')})")
        also = " Do the same for its attributes." if columns.attributes else ""
        yield Doubt(source, "account_id", finding, f"If an id is used again for a new loan, set {line}.{also}")


def changed_form_doubts(accounts: DataFrame) -> Iterator[Doubt]:
    """Accounts whose rows stop, and go on under an id that differs only in form.

    `accounts` has the key, `source`, `vintage`, `_guessed`, and the months `_first`, `_last` and `_unclosed_until`.
    """
    opened = F.when(~F.col("_guessed"), F.col("vintage"))
    # 1-12 and 11-2 are two accounts, though 1-12 and 112 may be one.
    numbers = F.regexp_replace(F.regexp_replace("account_id", "(^|[^0-9])0+([0-9])", "$1$2"), "[^0-9]+", " ")
    grouping = F.when(F.trim(numbers).contains(" "), F.trim(numbers))
    alike = accounts.groupBy("bank", loose_id(F.col("account_id")).alias("_loose")).agg(
        F.min("source").alias("source"),
        F.min_by("account_id", "_first").alias("old"),
        F.max_by("account_id", "_first").alias("new"),
        F.max("_first").alias("month"),
        (F.min("_first") < F.max("_first")).alias("in_turn"),
        F.coalesce(F.min(opened) == F.max(opened), F.lit(True)).alias("opened_together"),
        (F.min("_unclosed_until") < F.max("_last")).alias("stopped"),
        F.coalesce(F.min(grouping) == F.max(grouping), F.lit(True)).alias("grouped_alike"),
        F.count("*").alias("forms"),
        (F.min("_last") == F.max("_last")).alias("end_together"),
    )
    pairs = alike.where((F.col("forms") > 1) & F.col("grouped_alike"))
    split = F.col("in_turn") & F.col("opened_together") & F.col("stopped")
    distinct = ~F.col("in_turn") | ~F.col("opened_together") | F.col("end_together")
    example = F.min(F.when(split, F.struct("bank", "old", "new", "month")))
    found = pairs.groupBy("source").agg(F.count_if(split).alias("split"), F.count_if(distinct).alias("two"), example)
    # Where ids that differ only in form mostly are two accounts, as case-sensitive keys are, the rest are too.
    for source, count, _, one in found.where(F.col("split") > F.col("two")).orderBy("source").collect():
        finding = (
            f"{count:,} accounts stop being reported and seem to go on under another form of their id, "
            f"as {one.old!r} of {one.bank} does as {one.new!r} in {one.month:%Y-%m}."
        )
        yield Doubt(source, "account_id", finding, _LOOSE_FIX, confirmable=False)


def unmatched_form_doubts(strangers: DataFrame, accounts: DataFrame, role: str) -> Iterator[Doubt]:
    """Rows of attributes or bureau reports that miss their account only by the form of its id."""
    loose = loose_id(F.col("account_id")).alias("_loose")
    theirs = strangers.select("_source", F.col("bank").alias("listed_bank"), loose, F.col("account_id").alias("listed"))
    pairs = accounts.select("_source", "source", "bank", loose, "account_id").join(theirs, ["_source", "_loose"])
    pairs = pairs.where(F.coalesce("listed_bank", "bank") == F.col("bank"))  # such a file may name no bank
    example = F.min(F.struct("listed", "account_id")).alias("example")
    for source, count, one in pairs.groupBy("source").agg(F.count("*"), example).orderBy("source").collect():
        finding = (
            f"{count:,} rows of its {role} match an account only if the form of the id is ignored, "
            f"such as {one.listed!r} for {one.account_id!r}."
        )
        yield Doubt(source, "account_id", finding, _LOOSE_FIX, confirmable=False)


def renumbering_doubts(accounts: pd.DataFrame, rows: pd.DataFrame) -> Iterator[Doubt]:
    """Many accounts stop in one month, and as many of the same vintages start in the next: new ids, or a new name.

    `accounts` counts them by `bank`, `vintage`, `first_month`, `unclosed_until` and whether they are `undated`.
    """
    sizes = rows.groupby(["bank", "month"])["rows"].sum()
    months = {bank: own.index.get_level_values("month") for bank, own in sizes.groupby("bank")}
    latest = rows["month"].max()
    for (bank, month), left in accounts[accounts["unclosed_until"] < latest].groupby(["bank", "unclosed_until"]):
        gone, size = left["accounts"].sum(), sizes.get((bank, month), 0)
        if gone < min(max(10, 0.1 * size), max(2, 0.5 * size)):
            continue
        for other, reported in months.items():
            following = reported[reported > month].min()
            succeeds = other == bank or (month == months[bank].max() and following == reported.min())
            came = accounts[(accounts["bank"] == other) & (accounts["first_month"] == following)]
            if not succeeds or came.empty:
                continue
            dated = came[~came["undated"]].groupby("vintage")["accounts"].sum()
            matched = left.groupby("vintage")["accounts"].sum().clip(upper=dated).reindex(dated.index).sum()
            undated = came.loc[came["undated"], "accounts"].sum() if other == bank and 2 * gone >= size else 0
            if matched + undated < 0.8 * gone:
                continue
            source = came["source"].min()
            finding = (
                f"{gone:,} of the {size:,} accounts of {bank} stop in {month:%Y-%m} with no closing status, "
                f"and about as many like them start in {following:%Y-%m}"
            )
            if other == bank:
                fix = "If the ids have changed, give the later files a source whose `columns` restore `account_id`."
                yield Doubt(source, "account_id", f"{finding} under other ids.", fix)
            else:
                fix = "If the bank was renamed, give it one name, with `bank` on the source or under `columns`."
                yield Doubt(source, "bank", f"{finding} at {other}.", fix)
