"""What the `panel` stage reads and writes."""

from lossfx_spark.config.root import Config
from lossfx_spark.files import file_versions
from lossfx_spark.ingest.versions import input_versions
from lossfx_spark.spark.session import LazySpark
from lossfx_spark.stage import Stage
from lossfx_spark.warehouse.tables import Table

_KEY = (("bank", "string", "The lender."), ("account_id", "string", "Unique within a bank."))
LAST_YEAR = "lossfx_last_year"
"""Named so that no feature of a tape is, since a partition's name cannot start with `_`."""
STILL_REPORTED = 9999
"""The `LAST_YEAR` of an account that has a row in its bank's last month."""
_LAST_YEAR = (LAST_YEAR, "int", f"The year of its last row, or {STILL_REPORTED} while it is still reported.")

ACCOUNTS = Table(
    "accounts",
    "One row for each account: how it ended, and what never changes for it.",
    (
        *_KEY,
        ("vintage", "date", "The month it was opened."),
        ("exit_month", "date", "The month of its first default, payoff or removal. Null while open."),
        ("outcome", "string", "`open`, `paid`, `default` or `removed`."),
        ("amount", "double", "The amount lent."),
        ("term", "int", "The contract's length in months."),
        ("apr", "double", "The yearly interest rate at origination, in percent."),
        ("zip", "string", "Five digits, or three where only the prefix is known."),
        ("state", "string", "The two-letter code."),
        ("source", "string", "The source it came from."),
        ("first_age", "int", "Its age in its first month at risk in the panel."),
        ("last_age", "int", "Its age in its last month at risk."),
        ("missed_ages", "array<int>", "Ages between those two for which the panel has no row."),
        ("last_balance", "double", "Principal owed in its last month at risk. For a default, the exposure."),
        ("last_credit_limit", "double", "Its credit limit in that month."),
        ("last_days_past_due", "int", "Its delinquency in that month."),
        ("recovered", "double", "For a default, what has been got back, net of costs. Null if not known."),
        ("recovery_month", "date", "The month by which that was got back. Null if not known."),
        _LAST_YEAR,
    ),
    open_ended=True,
    partition_by=LAST_YEAR,
    appends=True,
)
PANEL_TABLE = Table(
    "panel",
    "One row for each account and month, with what changes monthly.",
    (
        *_KEY,
        ("month", "date", "The month."),
        ("age", "int", "Whole months since `vintage`."),
        ("at_risk", "boolean", "True through the month of the first default or exit."),
        ("defaulted", "boolean", "True in the month of the first default only."),
        ("paid_off", "boolean", "True in the month it was paid off, if it had not defaulted."),
        ("balance", "double", "Principal owed."),
        ("days_past_due", "int", "Null where unknown."),
        ("status", "string", "The row's own `open`, `paid`, `default` or `removed`. Null if the tape has none."),
        ("recovered", "double", "The total got back by this month, net of costs. Null where the tape is blank."),
        ("recovery_month", "date", "The month by which that was got back, if the tape says."),
    ),
    open_ended=True,
    partition_by="month",
)
CELLS = Table(
    "cells",
    "Counts of the panel's rows at risk, by bank, vintage and age.",
    (
        ("bank", "string", "The lender."),
        ("vintage", "date", "The month of opening."),
        ("age", "int", "Months since `vintage`."),
        ("month", "date", "The calendar month: `vintage` plus `age`."),
        ("at_risk", "bigint", "Accounts at risk."),
        ("defaults", "bigint", "Those that defaulted."),
        ("payoffs", "bigint", "Those that paid off."),
        ("balance", "double", "What they owed."),
        ("defaulted_balance", "double", "What those that defaulted owed."),
    ),
)
BOOK = Table(
    "book",
    "Counts of accounts, by bank, vintage and outcome.",
    (
        ("bank", "string", "The lender."),
        ("vintage", "date", "The month of opening."),
        ("outcome", "string", "As in `accounts`."),
        ("accounts", "bigint", "How many."),
        ("amount", "double", "What they were lent."),
        ("last_balance", "double", "What they owed in their last month at risk."),
    ),
)
FEATURES = Table(
    "features",
    "The columns that a model might be offered, and when their values became known.",
    (
        ("name", "string", "Its name on the tape, in lower case with `_` for spaces."),
        ("stored_in", "string", "`accounts` or `panel`."),
        (
            "stored_as",
            "string",
            "Its column there. It differs from `name` only where Delta could not hold that.",
        ),
        ("kind", "string", "`number`, `category` or `date`."),
        (
            "timing",
            "string",
            "`origination`, `monthly` (known in the row's month) or `hindsight` (never a feature).",
        ),
        ("missing_share", "double", "The share of rows with no value."),
    ),
)
COVERAGE = Table(
    "coverage",
    "How many of the panel's rows have a value, by month and monthly column.",
    (
        ("month", "date", "The month."),
        ("name", "string", "The column, as named in `features`."),
        ("rows", "bigint", "The panel's rows for that month."),
        ("filled", "bigint", "Those with a value."),
    ),
)
REJECTS = Table(
    "rejects",
    "The input rows that are not in the panel, each with its reason.",
    (
        ("source", "string", "The source."),
        ("file", "string", "The file."),
        ("reason", "string", "Why it was left out."),
        ("record", "string", "The row as it was read."),
    ),
)
_DELIVERY = (
    ("source", "string", "The source."),
    ("role", "string", "What the file holds: `months`, `loans`, `attributes` or `bureau`."),
    ("file", "string", "The file or table. A member of an archive, or a sheet, follows a `!`."),
)
INTAKE = Table(
    "intake",
    "Every input row, counted by where it came from and what became of it.",
    (
        *_DELIVERY,
        ("bank", "string", "The lender, if it could be read."),
        ("month", "date", "The rows' month; for `loans`, the month of opening."),
        ("reason", "string", "Why they were left out. Null for rows that were kept."),
        ("rows", "bigint", "How many."),
        ("amount", "double", "Their `balance` for `months`, else their `amount`."),
    ),
)
DELIVERIES = Table(
    "deliveries",
    "The files that were read, so that a refresh can tell which are new. Not for use outside lossfx.",
    (
        *_DELIVERY,
        ("version", "string", "Its size and time, or a table's version."),
        ("reading", "string", "JSON: the types and conventions with which it was read."),
        ("profile", "string", "JSON: counts of its values by kind."),
    ),
)
EVIDENCE = Table(
    "evidence",
    "The counts by which the tapes' meaning is checked, to which a refresh adds. Not for use outside lossfx.",
    (
        *INTAKE.columns,
        ("bank_as_written", "string", "The lender's name as those rows spell it."),
        ("latest", "date", "For `loans`, the last closing date among them."),
    ),
    open_ended=True,
)
HISTORIES = Table(
    "account_histories",
    "Each account's monthly rows in summary, to which a refresh adds. Not for use outside lossfx.",
    (*_KEY, _LAST_YEAR),
    open_ended=True,
    partition_by=LAST_YEAR,
    appends=True,
)
ACCOUNT_COUNTS = Table(
    "account_counts",
    "The accounts by cohort, then the counts by which each file of them is checked. Not for use outside lossfx.",
    (
        ("last_year", "int", f"Their `{LAST_YEAR}`."),
        ("source", "string", "The source."),
        *BOOK.columns,
        ("file", "string", "The file of attributes that describes them."),
        ("default_age", "int", "Their age at default."),
        ("first_month", "date", "The month of their first row."),
        ("unclosed_until", "date", "The month of their last row, if no row closes them."),
        ("undated", "boolean", "Whether they have no `opened`."),
    ),
    open_ended=True,
)
PANEL_BASIS = Table(
    "panel_basis",
    "One row: what a refresh must know of how the stored accounts were made. Not for use outside lossfx.",
    (
        ("as_of", "date", "The month at which the tapes were cut, if any."),
        ("spellings", "string", "JSON: for each category, the stray spellings that were mended."),
    ),
)
FORMAT_1_HISTORIES = Table(
    "histories",
    "What `account_histories` holds, in a warehouse of format 1. A run leaves it empty. Not for use outside lossfx.",
    _KEY,
    open_ended=True,
)


def _inputs(config: Config, spark: LazySpark) -> dict[str, str]:
    ledgers = [source.controls.path for source in config.sources if source.controls]
    cut = {"as_of": f"{config.as_of:%Y-%m}"} if config.as_of else {}
    return input_versions(config, spark) | file_versions(ledgers) | cut


PANEL = Stage(
    "panel",
    "lossfx_spark.stages.panel.stage",
    writes=(
        *(ACCOUNTS, PANEL_TABLE, CELLS, BOOK, FEATURES, COVERAGE, REJECTS, INTAKE),
        *(DELIVERIES, EVIDENCE, HISTORIES, ACCOUNT_COUNTS, PANEL_BASIS, FORMAT_1_HISTORIES),
    ),
    settings=("sources", "default"),
    inputs=_inputs,
    moves_with_as_of=True,
)
