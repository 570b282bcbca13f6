"""Accounting for every input row, and stopping when too many cannot be used."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from lossfx_spark.config.root import Config
from lossfx_spark.config.sources import Source
from lossfx_spark.ingest import reasons
from lossfx_spark.ingest.feeds import source_names
from lossfx_spark.ingest.formats.base import REQUIRED, Role
from lossfx_spark.ingest.meaning.evidence import booked_counts, ltv_features, row_counts
from lossfx_spark.ingest.reading import file_label
from lossfx_spark.ingest.rows import TapeRows
from lossfx_spark.spark.expressions import TEN_THOUSANDTHS, in_ten_thousandths, rounded, union_all, union_by_name
from lossfx_spark.stages.panel.spec import EVIDENCE
from lossfx_spark.warehouse.schema import to_arrow, to_pandas
from lossfx_spark.warehouse.tables import ALL

NOTES_A_FILE = 20
"""More lines of prose than this are a sign of garbled rows, and count as unusable."""

_DAYS_A_MONTH = 30.4375  # an age to within days serves the checks, and is far cheaper than whole months


def exact_sum(amount: Column) -> Column:
    """The sum to four decimals, whatever the order of the rows.

    Units and ten-thousandths are added up apart, as whole numbers in doubles, which no currency can overflow.
    """
    units = rounded(amount)
    return F.sum(units) + F.sum(in_ten_thousandths(amount - units)) / TEN_THOUSANDTHS


def source_name(config: Config) -> Column:
    return F.get(F.array(*map(F.lit, source_names(config))), F.col("_source"))


def tally(inputs: Mapping[Role, TapeRows], config: Config) -> pd.DataFrame:
    """Rows of the `evidence` table, from one scan of each role's rows."""
    frames = []
    for role, rows in inputs.items():
        no_date = F.lit(None).cast("date")
        month = {"loans": F.col("opened"), "attributes": no_date}.get(role, F.col("month"))
        amount = {"months": F.col("balance"), "bureau": F.lit(None).cast("double")}.get(role, F.col("amount"))
        counts = {
            "rows": F.count("*"),
            "amount": exact_sum(amount),
            "latest": F.max("closed" if role == "loans" else no_date),
            **_meaning_counts(role, rows, config),
        }
        keys = {"month": month, "reason": F.col("_reason"), "bank_as_written": F.col("_bank_as_written")}
        groups = rows.frame.groupBy("_source", "_file", "bank", *(key.alias(name) for name, key in keys.items()))
        counted = groups.agg(*(count.alias(name) for name, count in counts.items()))
        named = {"source": source_name(config), "role": F.lit(role), "file": file_label()}
        frames.append(counted.withColumns(named).drop("_source", "_file"))
    return to_pandas(to_arrow(union_by_name(frames)))


def _meaning_counts(role: Role, rows: TapeRows, config: Config) -> dict[str, Column]:
    if role == "bureau":
        return {}
    age = F.datediff("month", "opened") / _DAYS_A_MONTH if role == "months" else None
    counts = row_counts(rows.given, age, ltv_features(rows.features), config.default.days_past_due)
    controls = {number: source.controls for number, source in enumerate(config.sources) if source.controls}
    if controls and role != "attributes":
        with_defaults = [number for number, settings in controls.items() if settings.with_defaults]
        counts |= booked_counts(F.col("_source").isin(with_defaults) if with_defaults else F.lit(False))
    return counts


def combine(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Several tallies as one, in an order that does not depend on how they were taken."""
    fixed = list(EVIDENCE.types)
    rows = pd.concat([part.dropna(axis=1, how="all") for part in parts], ignore_index=True)
    counts = rows.drop(columns=fixed, errors="ignore").fillna(0).astype("int64")
    counts = counts[sorted(name for name in counts if counts[name].any())]
    rows = rows.reindex(columns=fixed).astype(parts[-1].dtypes[fixed])
    return pd.concat([rows, counts], axis=1).sort_values(fixed, ignore_index=True)


def intake_table(evidence: pd.DataFrame) -> pd.DataFrame:
    groups = evidence.groupby(["source", "role", "file", "bank", "month", "reason"], dropna=False)
    return groups["rows"].sum().to_frame().assign(amount=groups["amount"].sum(min_count=1).round(4)).reset_index()


def rejects(frames: Sequence[DataFrame], config: Config) -> DataFrame:
    """Rows after `as_of` are only counted, so that nothing from them is stored."""
    columns = {
        "source": source_name(config),
        "file": file_label(),
        "reason": F.col("_reason"),
        "record": F.col("_record"),
    }
    named = [value.alias(name) for name, value in columns.items()]
    return union_all([rows.where(F.col("_reason") != reasons.LATER).select(*named) for rows in frames])


def has_usable_rows(intake: pd.DataFrame) -> bool:
    return bool((intake["role"].isin(["months", "loans"]) & intake["reason"].isna()).any())


def find_problems(
    intake: pd.DataFrame, frames: Mapping[Role, DataFrame], biased: Collection[str], config: Config
) -> list[str]:
    """`biased` names the sources whose rejects are not random, and so must not simply be allowed."""
    problems = []
    if (intake["bank"].dropna().str.lower() == ALL).any():
        fix = "Rename it, as with `columns: {bank: \"if(lower(bank) = 'all', 'All Bank', bank)\"}`."
        problems.append(f"A bank in the tapes is named `{ALL}`, which stands for every bank together. {fix}")
    for number, name in enumerate(source_names(config)):
        for role, rows in intake[intake["source"] == name].groupby("role"):
            own = frames[role].where(F.col("_source") == number)
            problems += [
                f"{name}: {text}" for text in _problems(rows, own, role, config.sources[number], name in biased, config)
            ]
    if not problems and not has_usable_rows(intake):
        when = f" up to as_of, {config.as_of:%Y-%m}. Set a later month" if config.as_of else ". Check the files"
        problems.append(f"The tapes have no usable rows{when}.")
    return problems


def _problems(
    intake: pd.DataFrame, rows: DataFrame, role: Role, source: Source, biased: bool, config: Config
) -> Iterator[str]:
    by_reason = intake.groupby("reason")["rows"].sum()
    if source.on_conflict != "reject" and reasons.CONFLICT in by_reason:
        keys = _conflicting_keys(rows, role)
        fix = "Mend the files, or set `on_conflict` to `last_file` or `reject`."
        yield f"{by_reason[reasons.CONFLICT]:,} rows conflict: they share a key but differ, as for {keys}. {fix}"
        by_reason = by_reason.drop(reasons.CONFLICT)
    unusable = by_reason.drop(list(reasons.HARMLESS), errors="ignore")
    if by_reason.get(reasons.NOTE, 0) > NOTES_A_FILE * intake["file"].nunique():
        unusable[reasons.NOTE] = by_reason[reasons.NOTE]
    read = unusable.sum() + intake.loc[intake["reason"].isna(), "rows"].sum()
    if unusable.sum() > source.max_rejected * read:
        unusable = unusable.sort_values(ascending=False)
        example = rows.where(F.col("_reason") == unusable.index[0]).select(file_label(), "_record").take(1)
        where = f" One is in {example[0][0]}: {example[0][1][:300]}." if example else ""
        causes = "; ".join(f"{reason}: {count:,}" for reason, count in unusable.head(4).items())
        misread = unusable.index[0].partition("unreadable ")[2]
        optional = misread and (misread,) not in REQUIRED[role] and not biased
        allow = "" if biased or misread in ("status", "days_past_due") else ", or raise `max_rejected`"
        if unusable.index[0] == reasons.UNDATED:
            allow = ". If only payoffs lack a date, set `undated_payoffs: maturity`"
        hint = f" If the file's `{misread}` means something else, list it under `exclude`." if optional else ""
        yield (
            f"{unusable.sum():,} of {read:,} rows ({unusable.sum() / read:.1%}) cannot be used, which is over "
            f"`max_rejected` ({source.max_rejected:.1%}). The reasons are {causes}.{where} "
            f"Mend the file or `columns`{allow}.{hint}"
        )
    elif role in ("attributes", "bureau") and not read and reasons.NO_HISTORY in by_reason and not config.as_of:
        yield f"no row of its {role} matches an account. Check that `account_id` and `bank` agree with the tape's."


def _conflicting_keys(rows: DataFrame, role: Role) -> str:
    key = ["bank", "account_id", *(["month"] if role in ("months", "bureau") else [])]
    found = rows.where(F.col("_reason") == reasons.CONFLICT).groupBy(*key).agg(F.collect_set(file_label()))
    return "; ".join(
        f"account {row[1]} of bank {row[0]}{f' in {row[2]:%Y-%m}' if 'month' in key else ''} "
        f"({', '.join(sorted(row[-1]))})"
        for row in found.orderBy(*key).take(3)
    )
