"""Whole histories of accounts, from which a loss model is fitted, and which can be cut at any past month."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lossfx_spark.config.vintage import DELTA_APR
from lossfx_spark.estimators.ecl.inputs import (
    EARLIER,
    LOOKBACK_MONTHS,
    PERFORMING,
    account_state,
    feature_column,
    first_column,
)
from lossfx_spark.estimators.timeline import account_month_keys
from lossfx_spark.months import month_dates, month_numbers


@dataclass(frozen=True, eq=False)
class LoanHistory:
    """All of a book's accounts, or a weighted sample of them."""

    accounts: pd.DataFrame
    """The fixed columns of `inputs`, and `outcome`, `last_age` and `weight`. `rebuilt` marks accounts from a file of
    loans, and `stays_open` those that are not taken as removed when they stop being reported."""
    months: pd.DataFrame
    """The monthly columns of `inputs`, by `account` (a position in `accounts`) and `month` (a number), in that order.
    A first default's row holds its exposure as the balance."""
    today: int
    behaviour: Sequence[str] = ()

    @cached_property
    def state(self) -> pd.DataFrame:
        return account_state(self.accounts)

    @cached_property
    def last_month(self) -> np.ndarray:
        """Each account's last month at risk of a first default."""
        return self.state["vintage"].to_numpy() + self.accounts["last_age"].to_numpy(int)

    @cached_property
    def account(self) -> np.ndarray:
        return self.months["account"].to_numpy(int)

    @cached_property
    def month(self) -> np.ndarray:
        return self.months["month"].to_numpy(int)

    @property
    def defaults(self) -> int:
        return int((self.accounts["outcome"] == "default").sum())

    def column(self, name: str) -> np.ndarray:
        """A monthly column, which is all NaN if the tapes lack it."""
        if name not in self.months:
            return np.full(len(self.months), np.nan)
        return self.months[name].to_numpy(float, na_value=np.nan)

    def ends_in(self, outcome: str) -> np.ndarray:
        """Whether each row is its account's last at risk, with this outcome."""
        ended = (self.accounts["outcome"] == outcome).to_numpy()
        return ended[self.account] & (self.month == self.last_month[self.account])

    def row_at(self, account: np.ndarray, month: np.ndarray) -> np.ndarray:
        """Each account's row for a month, or -1."""
        row = self.row_from(account, month)
        return np.where((row >= 0) & (self.month[row] == month), row, -1)

    def row_from(self, account: np.ndarray, month: np.ndarray) -> np.ndarray:
        """Each account's first row in or after a month, or -1."""
        row = np.minimum(np.searchsorted(self._keys, account_month_keys(account, month)), len(self._keys) - 1)
        return np.where((self.account[row] == account) & (self.month[row] >= month), row, -1)

    def only(self, kept: np.ndarray) -> LoanHistory:
        """The accounts for which `kept` is true."""
        if kept.all():
            return self
        months = _rows_of(self.months, np.flatnonzero(kept[self.account]))
        months["account"] = (np.cumsum(kept) - 1)[months["account"]]
        return LoanHistory(self.accounts[kept].reset_index(drop=True), months, self.today, self.behaviour)

    def as_of(self, origin: int) -> LoanHistory:
        """What a run as of that month would have read. `position` is each account's place in this history."""
        accounts, vintage = self.accounts, self.state["vintage"].to_numpy()
        is_past = self.month <= origin
        latest = is_past & ~np.append(is_past[1:] & (self.account[1:] == self.account[:-1]), False)
        seen = pd.Series(self.month[latest], self.account[latest]).reindex(accounts.index)
        rebuilt = accounts["rebuilt"].to_numpy(bool)
        seen = seen.mask(rebuilt & (vintage == origin), origin)
        ended = (accounts["outcome"].isin(["default", "paid"]) & (self.last_month <= origin)).to_numpy()
        ended = ended | (rebuilt & (accounts["outcome"] == "removed").to_numpy() & (self.last_month <= origin))
        vanished = (seen < seen.groupby(accounts["bank"], observed=True).transform("max")) & ~accounts["stays_open"]
        accounts = accounts.assign(
            position=accounts.index,
            outcome=np.where(ended, accounts["outcome"], np.where(vanished, "removed", "open")),
            last_age=np.where(ended, accounts["last_age"], seen.fillna(origin) - vintage).astype(int),
        )
        known = seen.notna().to_numpy()
        if DELTA_APR in accounts:
            accounts[DELTA_APR] -= _vintage_mean(accounts, known) - _vintage_mean(accounts, np.ones_like(known))
        today = int(seen.max()) if known.any() else origin
        months = self.months if is_past.all() else _rows_of(self.months, np.flatnonzero(is_past))
        return LoanHistory(accounts, months, today, self.behaviour).only(known)

    def standing(self, account: np.ndarray, month: np.ndarray) -> pd.DataFrame:
        """The monthly columns of `inputs` for these accounts in these months, and the `EARLIER` ones."""
        if self.months.empty:
            return pd.DataFrame(
                np.nan, range(len(account)), [*self.months.columns.drop(["account", "month"]), *EARLIER]
            )
        row = self.row_at(account, month)
        found = self.months.reindex(row).drop(columns=["account", "month"]).reset_index(drop=True)
        earlier = self.row_from(account, month - LOOKBACK_MONTHS)
        usable = (earlier >= 0) & (self.month[earlier] < month)
        found["earlier_balance"] = np.where(usable, self.column("balance")[earlier], np.nan)
        found["earlier_age"] = np.where(usable, self.month[earlier] - self.state["vintage"].to_numpy()[account], np.nan)
        return found

    def inputs(self, after_default: pd.DataFrame | None = None) -> pd.DataFrame:
        """For the open accounts, and for those `after_default`: bank, account_id, and the `STANDING` columns."""
        accounts = self.accounts.assign(account=self.accounts.index, month=self.last_month)
        rows = accounts[accounts["outcome"] == "open"].assign(credit_status=PERFORMING)
        if after_default is not None and len(after_default):
            later = accounts[accounts["outcome"] == "default"].merge(after_default, on=["bank", "account_id"])
            rows = pd.concat([rows, later.assign(month=self.today)]) if len(rows) else later.assign(month=self.today)
        rows = rows.reset_index(drop=True)
        standing = self.standing(rows["account"].to_numpy(), rows["month"].to_numpy(int))
        for name in self.behaviour:
            firsts = self.months.groupby("account")[feature_column(name)].first()
            standing[first_column(name)] = firsts.reindex(rows["account"]).to_numpy()
        for name, values in standing.items():
            rows[name] = rows[name].where(rows[name].notna(), values) if name in rows else values
        return rows.assign(month=month_dates(rows["month"]))

    @cached_property
    def _keys(self) -> np.ndarray:
        return account_month_keys(self.account, self.month)


def build_history(
    accounts: pd.DataFrame, months: pd.DataFrame, today: int, behaviour: Sequence[str] = ()
) -> LoanHistory:
    """From frames in any order. `months` names each row's `account` by its label in the index of `accounts`.

    `accounts` has `last_balance` too, since a tape may show a default as already written off. A `behaviour` column
    that is not refreshed every month keeps its last value.
    """
    order = pd.DataFrame({name: accounts[name].astype(str) for name in ("bank", "account_id")})
    accounts = accounts.loc[order.sort_values(["bank", "account_id"]).index]
    account, month = accounts.index.get_indexer(months["account"]), month_numbers(months["month"])
    in_order = np.argsort(account_month_keys(account, month))
    months = _rows_of(months, in_order)
    months["account"], months["month"] = account[in_order], month[in_order]
    accounts = accounts.reset_index(drop=True)
    history = LoanHistory(accounts.drop(columns="last_balance"), months, today, tuple(behaviour))
    exposure = accounts["last_balance"].to_numpy(float, na_value=np.nan)[history.account]
    history.months["balance"] = np.where(history.ends_in("default"), exposure, history.column("balance"))
    for name in map(feature_column, behaviour):
        history.months[name] = history.months.groupby("account")[name].ffill()
    return history


def _rows_of(months: pd.DataFrame, positions: np.ndarray) -> pd.DataFrame:
    """Numbered afresh. Each column is copied once, where indexing and `reset_index` would copy it three times."""
    return pd.DataFrame({name: values.to_numpy()[positions] for name, values in months.items()}, copy=False)


def _vintage_mean(accounts: pd.DataFrame, counted: np.ndarray) -> pd.Series:
    weight = accounts["weight"] * (counted & accounts[DELTA_APR].notna())
    sums = pd.DataFrame({"total": weight * accounts[DELTA_APR], "weight": weight})
    sums = sums.groupby([accounts["bank"], accounts["vintage"]], observed=True).transform("sum")
    return sums["total"] / sums["weight"]
