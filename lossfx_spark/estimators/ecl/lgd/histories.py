"""From the `accounts` and `panel` tables to the rows that `episodes` follows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lossfx_spark.estimators.ecl.lgd.episodes import Workouts, follow
from lossfx_spark.estimators.ecl.lgd.rules import WorkoutRules
from lossfx_spark.months import month_dates, month_numbers

PANEL_COLUMNS = (
    *("month", "age", "defaulted", "status", "days_past_due", "balance"),
    *("recovered", "recovery_month", "forbearance"),
)
ACCOUNT_COLUMNS = {
    "source": "source",
    "first_age": "first_age",
    "last_balance": "first_exposure",
    "recovered": "total_recovered",
    "recovery_month": "total_month",
}
"""Each with its name beside the panel's columns."""
_KEY = ["bank", "account_id"]
_SOURCE = ["source", "bank"]


@dataclass(frozen=True)
class ReportingCalendar:
    """The months in which each source has rows of each bank. Some tapes are quarterly, and some end early."""

    reports: pd.DataFrame

    @classmethod
    def of(cls, months: pd.DataFrame, ends: pd.DataFrame) -> ReportingCalendar:
        """`months` has the panel's distinct `bank` and `month`. `ends` has `source`, `bank` and `source_end`."""
        reports = months.assign(month=month_numbers(months["month"])).merge(ends[[*_SOURCE, "source_end"]])
        reports = reports[reports["month"] <= reports["source_end"]].sort_values([*_SOURCE, "month"])
        return cls(reports.assign(next_report=reports.groupby(_SOURCE)["month"].shift(-1)))

    def last_reports(self, month: int) -> pd.DataFrame:
        """By source and bank: `due`, the last month up to this one in which it reported."""
        return self.reports[self.reports["month"] <= month].groupby(_SOURCE, as_index=False).agg(due=("month", "max"))


def follow_panel(
    accounts: pd.DataFrame, panel: pd.DataFrame, month: int, rules: WorkoutRules | None = None
) -> Workouts:
    """Every default as it stood in `month`, from pandas frames shaped like the tables."""
    rules = rules or WorkoutRules()
    accounts = accounts if "source" in accounts else accounts.assign(source="")
    defaults = accounts[accounts["outcome"] == "default"].reindex(columns=[*_KEY, *ACCOUNT_COLUMNS])
    defaults = _plain(defaults.rename(columns=ACCOUNT_COLUMNS)).set_index(_KEY)
    rows = _plain(panel.loc[panel["defaulted"] | ~panel["at_risk"]].reindex(columns=[*_KEY, *PANEL_COLUMNS]))
    rows = rows.join(defaults, on=_KEY, how="inner")
    last_months = [
        _plain(accounts[_SOURCE]).assign(source_end=month_numbers(accounts["vintage"]) + accounts["last_age"]),
        rows[_SOURCE].assign(source_end=month_numbers(rows["month"])),
    ]
    ends = pd.concat(last_months).groupby(_SOURCE, as_index=False).max()
    calendar = ReportingCalendar.of(_plain(panel[["bank", "month"]].drop_duplicates()), ends)
    return follow(prepare(rows, rules, calendar), month, rules.cure_days_past_due)


def prepare(rows: pd.DataFrame, rules: WorkoutRules, calendar: ReportingCalendar) -> pd.DataFrame:
    """`rows` have `PANEL_COLUMNS` and `ACCOUNT_COLUMNS`, for each account from its first default on."""
    rows = rows.assign(month=month_numbers(pd.to_datetime(rows["month"])))
    rows = rows.join(calendar.reports.set_index([*_SOURCE, "month"]), on=[*_SOURCE, "month"])
    first, status = rows["defaulted"].astype(bool), rows["status"].astype(object)
    days, balance = rows["days_past_due"].astype(float), rows["balance"].astype(float)
    late = rules.is_late(rows)
    # A monthly tape's default shows in its status or its arrears. A row rebuilt from a file of loans has neither.
    snapshot = first & status.isna() & days.isna()
    written_down = first & (balance == 0) & ~status.isin(["paid", "removed"])
    months_before = (days - rules.days_past_due) // 30
    return rows[[*_KEY, "month"]].assign(
        status=status.mask(snapshot | written_down, "default"),
        days_past_due=days,
        late=late,
        balance=balance.mask(first, rows["first_exposure"].astype(float)),
        recovered=rows["recovered"].astype(float).mask(snapshot, rows["total_recovered"].astype(float)),
        recovery_month=np.where(snapshot, _numbers(rows["total_month"]), _numbers(rows["recovery_month"])),
        # An account may be long in default when the tape first shows it.
        entry=months_before.where(first & (rows["age"] == rows["first_age"]) & (months_before > 0)),
        next_report=rows["next_report"].mask(rows["source"].isin(rules.open_sources)),
        snapshot_month=rows["source_end"].where(snapshot),
    )


def with_accounts(workouts: Workouts, accounts: pd.DataFrame) -> Workouts:
    """Each default with its account's columns, and the `age`, `month` (a date) and `balance` at which it came."""
    episodes = workouts.episodes
    theirs = [name for name in accounts.columns if name not in episodes.columns]
    defaults = accounts[accounts["outcome"] == "default"] if "outcome" in accounts else accounts
    rows = episodes.merge(defaults[[*_KEY, *theirs]].astype(dict.fromkeys(_KEY, object)), on=_KEY)
    rows = rows.assign(
        age=rows["default_month"] - month_numbers(rows["vintage"]),
        month=month_dates(rows["default_month"]),
        balance=rows["exposure"],
    )
    return replace(workouts, episodes=rows)


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    """Categories would make a group of every combination of their levels."""
    return frame.astype({name: object for name in ("source", *_KEY) if name in frame})


def _numbers(dates: pd.Series) -> np.ndarray:
    months = pd.to_datetime(dates).to_numpy().astype("datetime64[M]")
    return np.where(np.isnat(months), np.nan, months.astype("int64"))
