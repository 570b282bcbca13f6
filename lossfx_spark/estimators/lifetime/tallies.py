"""Counts of months at risk, from one row for each account. They add up across any split of the accounts."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import expit

from lossfx_spark.estimators.lifetime.basis import account_state
from lossfx_spark.estimators.lifetime.effects import Effects
from lossfx_spark.estimators.model import Model

EVENTS = ("default", "paid")


def by_age(accounts: pd.DataFrame, model: Model | None) -> pd.DataFrame:
    """By term, vintage and age: `at_risk`, each event, and `odds`, the sum of exp(score)."""
    state, (loan, age) = account_state(accounts), _months_at_risk(accounts)
    odds = np.exp(model.margin(accounts))[loan] if model else np.ones(len(loan))
    return _sum(state[["term", "vintage"]], loan, "age", age, {"odds": odds, **_events(accounts, loan, age)})


def by_place(
    accounts: pd.DataFrame, model: Model | None, fitted: Mapping[str, tuple[Effects, np.ndarray]], regional: bool
) -> pd.DataFrame:
    """By bank, state and month: `at_risk`, each event, and the number `expected_` of each.

    `fitted` holds each event's effects, and its environment in the months up to their last.
    """
    state, (loan, age) = account_state(accounts), _months_at_risk(accounts)
    vintage, term = state["vintage"].to_numpy(), state["term"].to_numpy()
    month, sums = vintage[loan] + age, _events(accounts, loan, age)
    for event, (effects, environment) in fitted.items():
        own = effects.quality_of(vintage) + (model.margin(accounts) if model and event == "default" else 0)
        log_odds = effects.at_ages(term[loan], age) + own[loan] + environment[month - effects.last_month - 1]
        sums[f"expected_{event}"] = expit(log_odds)
    keys = state[["bank", "state"]] if regional else state[["bank"]].assign(state="")
    return _sum(keys, loan, "month", month, sums)


def _months_at_risk(accounts: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    first, last = accounts["first_age"].to_numpy(int), accounts["last_age"].to_numpy(int)
    lengths = np.maximum(last - first + 1, 0)
    age_zero = np.cumsum(lengths) - lengths - first
    loan = np.repeat(np.arange(len(first)), lengths)
    age = np.arange(len(loan)) - age_zero[loan]
    missed = accounts["missed_ages"].reset_index(drop=True).dropna().explode().dropna().astype(int)
    missed = missed[missed.to_numpy() <= last[missed.index]]
    gaps = age_zero[missed.index] + missed.to_numpy()
    return (np.delete(loan, gaps), np.delete(age, gaps)) if len(gaps) else (loan, age)


def _events(accounts: pd.DataFrame, loan: np.ndarray, age: np.ndarray) -> dict[str, np.ndarray]:
    last = age == accounts["last_age"].to_numpy(int)[loan]
    return {event: last & (accounts["outcome"] == event).to_numpy()[loan] for event in EVENTS}


def _sum(
    keys: pd.DataFrame, loan: np.ndarray, name: str, step: np.ndarray, sums: dict[str, np.ndarray]
) -> pd.DataFrame:
    """By each account's `keys` and each month's `step`."""
    group = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    width = step.max(initial=0) + 1
    cell = group[loan] * width + step
    at_risk = np.bincount(cell)
    filled = np.flatnonzero(at_risk)
    totals = {label: np.bincount(cell, values)[filled] for label, values in sums.items()}
    labels = keys.drop_duplicates().iloc[filled // width].reset_index(drop=True)
    return labels.assign(**{name: filled % width}, at_risk=at_risk[filled].astype(float), **totals)
