"""Adding up the simple methods' `Experience`, from accounts' months at risk."""

from __future__ import annotations

import numpy as np
import pandas as pd

from lossfx_spark.estimators.ecl.history import LoanHistory
from lossfx_spark.estimators.ecl.methods.experience import (
    AGE_BAND,
    BUCKETS,
    BY_AGE,
    BY_ROLL,
    DEFAULTED,
    PAID,
    SUMS,
    Experience,
)
from lossfx_spark.threads import in_threads

KEYS = ["pool", "month", "term_years", "age_band", "from_bucket", "to_bucket"]
_BLOCK = 500_000


def experience_of(history: LoanHistory) -> Experience:
    """Each account counts by its weight."""
    at_risk = np.flatnonzero(history.month <= history.last_month[history.account])
    account, month, state = history.account[at_risk], history.month[at_risk], history.state
    balance = history.column("balance")[at_risk]
    pools = pd.Categorical(state["pool"])
    rows = {
        "account": account,
        "month": month,
        "age": month - state["vintage"].to_numpy()[account],
        "defaulted": history.ends_in("default")[at_risk],
        "paid_off": history.ends_in("paid")[at_risk],
        "days_past_due": history.column("days_past_due")[at_risk],
        "balance": balance,
        "last_balance": balance,  # a history holds the exposure in a default's own row
        "pool": pools.take(account),
        "term": state["term"].to_numpy()[account],
        "amount": state["amount"].to_numpy()[account],
        "weight": history.accounts["weight"].to_numpy(float)[account],
    }
    table = pd.DataFrame(rows, copy=False)
    starts = np.unique(np.r_[0, np.searchsorted(account, account[::_BLOCK])])  # each at an account's first row
    blocks = zip(starts, [*starts[1:], len(account)], strict=True)
    return as_experience(pd.concat(in_threads(sum_steps, [table.iloc[start:end] for start, end in blocks])))


def sum_steps(rows: pd.DataFrame) -> pd.DataFrame:
    """`SUMS` by `KEYS`, over the steps from one report to the next. `rows` are in order of `account` and `month`."""

    def numbers(name: str) -> np.ndarray:
        return rows[name].to_numpy(float, na_value=np.nan)

    account = rows["account"].to_numpy()
    follows = np.r_[False, account[1:] == account[:-1]][: len(rows)]

    def earlier(values: np.ndarray, at_opening: np.ndarray | float) -> np.ndarray:
        return np.where(follows, np.roll(values, 1), at_opening)

    age, amount, exposure = numbers("age"), numbers("amount"), numbers("last_balance")
    term = np.nan_to_num(numbers("term"))
    bucket = np.minimum(np.nan_to_num(numbers("days_past_due")) // 30, BUCKETS - 1)
    known = earlier(numbers("balance"), amount)
    owed = np.maximum(np.nan_to_num(known, nan=1.0), 0)  # with no amounts, accounts count alike
    defaulted = rows["defaulted"].to_numpy(bool)
    prepaid = rows["paid_off"].to_numpy(bool) & ((term <= 0) | (age < term))
    measured = defaulted & (known > 0) & ~np.isnan(exposure)
    keys = {
        "month": numbers("month"),
        "term_years": np.where(term > 0, np.maximum((term + 6) // 12, 1), 0),
        "age_band": (age - 1) // AGE_BAND,
        "from_bucket": earlier(bucket, 0),
        "to_bucket": np.select([defaulted, prepaid], [DEFAULTED, PAID], bucket),
    }
    sums = {
        "accounts": np.ones(len(rows)),
        "balance": owed,
        "balance_months": owed * (age - earlier(age, 0)),
        "defaulted": owed * defaulted,
        "paid": owed * prepaid,
        "owed_before": owed * measured,
        "owed_at_default": np.where(measured, exposure, 0),
    }
    # A loan first seen at age 1 came from its opening. One that enters later has no earlier report.
    counted = follows | ((age == 1) & ~np.isnan(amount))
    weight = numbers("weight")[counted]
    steps = {"pool": rows["pool"].array[counted]}
    steps |= {name: values[counted].astype(int) for name, values in keys.items()}
    steps |= {name: values[counted] * weight for name, values in sums.items()}
    totals = pd.DataFrame(steps, copy=False).groupby(KEYS, as_index=False, observed=True)[SUMS].sum()
    return totals.astype({"pool": object})


def as_experience(totals: pd.DataFrame) -> Experience:
    """From rows of `sum_steps`, among which a key may repeat."""
    return Experience(*(totals.groupby(keys, as_index=False)[SUMS].sum() for keys in (BY_AGE, BY_ROLL)))
