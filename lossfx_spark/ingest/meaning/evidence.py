"""The counts by which a tape's meaning is judged. Each is a whole number, so counts add up exactly across files."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import pandas as pd
from pyspark.sql import Column
from pyspark.sql import functions as F

from lossfx_spark.ingest.features import TapeFeature
from lossfx_spark.ingest.meaning.defaults import CLOSINGS, LATE_DAYS, is_open
from lossfx_spark.spark.expressions import rounded, to_long

LOG_UNITS = 1000
"""Logarithms are summed in whole thousandths."""
_SMALLEST = 0.001  # what rounding leaves of a repaid balance would otherwise swamp a mean of logarithms
MAX_TERM_YEARS = 40
MAX_FRACTION = 0.45
"""An `apr` below this is more often a fraction than a low rate in percent."""
SIGNED = ("balance", "amount", "credit_limit", "term", "apr", "recovered", "charge_off")


def any_counted(counts: pd.DataFrame, name: str) -> bool:
    return name in counts and bool(counts[name].any())


def totals(counts: pd.DataFrame, keys: Sequence[str], names: Sequence[str]) -> pd.DataFrame:
    """The sums of the counts so named, indexed by `keys`. A count that was not taken is zero."""
    chosen = counts.reindex(columns=list(names)).fillna(0).astype("int64")
    return chosen.groupby([counts[key] for key in keys], dropna=False).sum()


def ltv_features(features: Sequence[TapeFeature]) -> list[str]:
    """The stored names of the numbers that are named like a loan-to-value ratio."""
    named = re.compile(r"(.*_|o|c|oc)?(ltv|loan_to_value)(_.*)?")
    return [f.stored_as for f in features if f.kind == "number" and named.fullmatch(f.stored_as)]


def quantity_counts(name: str, value: Column) -> dict[str, Column]:
    """How many values are above and below zero, and the sums that give the geometric mean of each."""

    def size(magnitude: Column) -> Column:
        return (F.log(magnitude + _SMALLEST) * LOG_UNITS).cast("bigint")

    return {
        f"positive_{name}": F.count_if(value > 0),
        f"negative_{name}": F.count_if(value < 0),
        f"log_positive_{name}": F.sum(F.when(value > 0, size(value))),
        f"log_negative_{name}": F.sum(F.when(value < 0, size(-value.cast("double")))),
    }


def row_counts(held: Collection[str], age: Column | None, ltvs: Sequence[str], default_days: int) -> dict[str, Column]:
    """Aggregates over a tape's rows. `held` names the columns that it has: counts that need others are left out."""
    counts: dict[str, Column] = {}
    values = {name: F.col(name) for name in SIGNED if name in held and name != "charge_off"}
    if "balance" in values:
        values["balance"] = F.when(is_open(), F.col("balance"))
    if "_charge_off" in held:
        values["charge_off"] = F.col("_charge_off")
    for name, value in values.items():
        counts |= quantity_counts(name, value)
    tests = _lone_tests(held)
    for name in ltvs:
        tests |= {f"fraction_{name}": (F.col(name) > 0) & (F.col(name) <= 2), f"percent_{name}": F.col(name) >= 20}
    if "_may_be_late" in held:
        tests |= _standing_tests(default_days)
    if age is not None:
        tests |= paired_tests(held, F.when(is_open(), F.col("balance")), age, is_open() & is_on_time())
    elif "balance" in held:
        tests |= exposure_tests(F.col("status") == "default", F.col("balance"))
    return counts | {name: F.count_if(test) for name, test in tests.items()}


def booked_counts(with_defaults: Column) -> dict[str, Column]:
    """The accounts that a ledger would hold, and their balance."""
    booked = is_open() | (with_defaults & (F.col("status") == "default") & (F.col("balance") > 0))
    cents = to_long(rounded(F.col("balance") * 100))
    return {"booked": F.count_if(booked), "booked_cents": F.sum(F.when(booked, cents))}


def is_on_time(days: str = "days_past_due") -> Column:
    return F.coalesce(F.col(days) < LATE_DAYS, F.lit(True))


def _standing_tests(default_days: int) -> dict[str, Column]:
    days, charged = F.col("days_past_due"), F.col("status") == "default"
    return {
        "late": (days >= LATE_DAYS) | charged,
        "in_default": (days >= default_days) | charged,
        "closing": F.col("status").isin(*CLOSINGS),
        "may_be_late": F.col("_may_be_late"),
    }


def _lone_tests(held: Collection[str]) -> dict[str, Column]:
    """What one column shows by itself."""
    days, term, apr = F.col("days_past_due"), F.col("term"), F.col("apr")
    tests: dict[str, Column] = {}
    if "days_past_due" in held:
        tests |= {
            "days_above_0": days > 0,
            "days_of_1": days == 1,
            "days_up_to_3": days.between(1, 3),
            "days_above_12": days > 12,
            "days_above_720": days > 720,
            "days_negative": F.col("_negative_days"),
            "charged_off_early": (F.col("status") == "default") & days.between(2, 12),
        }
    if "term" in held:
        tests["term_in_days"] = term > 720
    if "apr" in held:
        tests |= {
            "apr_below_1": (apr > 0) & (apr < 1),
            "apr_below_half": (apr > 0) & (apr < MAX_FRACTION),
            "apr_in_basis_points": (apr > 1500) | ((apr > 100) & F.coalesce(term > 18, F.lit(True))),
        }
    if "_charge_off" in held:
        tests |= {"trivial_charge_off": F.col("_trivial_charge_off"), "early_charge_off": F.col("_early_charge_off")}
    if "_alike_elsewhere" in held:
        tests["alike_elsewhere"] = F.col("_alike_elsewhere")
    return tests


def exposure_tests(defaulted: Column, owed: Column) -> dict[str, Column]:
    """Tests of what an account `owed` when it defaulted."""
    return {"exposure_negative": defaulted & (owed < 0), "with_exposure": defaulted & (owed != 0)}


def lateness_tests(lateness: Column, top_bit: int) -> dict[str, Column]:
    """Tests of an account. `lateness` has a bit for each `days_past_due` that it had, and `top_bit` for all higher."""
    unbroken = (lateness + 2).bitwiseAND(lateness) == 0  # every value from 1 to its highest
    return {
        "late_by_months": lateness.bitwiseAND(0b1110) == 0b1110,
        "late_by_leaps": (lateness.bitwiseAND(0b10) != 0) & ~unbroken,
        "late_by_days": (lateness >= 2**top_bit) & (F.bit_count(lateness) < 10),
    }


def paired_tests(
    held: Collection[str], balance: Column, age: Column, on_time: Column, limit: str = "credit_limit"
) -> dict[str, Column]:
    """What columns show against each other, with tests of which rows could have shown it."""
    amount, term, line = F.col("amount"), F.col("term").cast("double"), F.col(limit)
    owes = balance > 0
    tests: dict[str, Column] = {}
    if "balance" in held and "amount" in held:
        young = owes & (amount > 0) & (age <= F.greatest(term / 2, F.lit(6.0)))
        little = young & balance.between(amount / 5000, amount / 50)  # less is a stray few cents
        tests |= {
            "balance_over_amount": (amount > 0) & (balance > 20 * amount),
            "with_amount": owes & (amount > 0),
            "balance_under_amount": little,
            "balance_like_a_share": young & (balance <= 1.1) & (amount > 100),
            "young": young,
            "instalment_under_amount": little & (term > 0),
            "young_instalment": young & (term > 0),
            "instalment_in_credit": (term > 0) & (amount > 0) & (balance < -amount / 10),
        }
    if "balance" in held and "credit_limit" in held:
        tests |= {
            "balance_over_limit": (line > 0) & (balance > 5 * line),
            "balance_under_limit": owes & (balance < line / 50),
            "with_limit": owes & (line > 0),
        }
    if "term" in held:
        running = on_time & (term > 0) & F.coalesce(owes, F.lit(True))
        # A loan that was extended by a few months is nearly repaid by then.
        long_past = (age > 2 * term + 2) | ((age > term + 2) & (balance > amount / 2))
        tests |= {"outlives_term": running & (term <= MAX_TERM_YEARS) & long_past, "running": running}
        # Contracts run for whole years, so what remains of one makes up whole years with its age, or a month more.
        makes_up_years = (term + F.floor(age + 0.5)) % 12 <= 1
        tests["odd_term"] = running & (term % 3 != 0)
        tests |= {f"remaining_term_{left}": running & (term % 3 == left) & makes_up_years for left in (1, 2)}
    return tests
