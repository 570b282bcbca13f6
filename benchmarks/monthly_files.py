"""A tape that arrives as a file a month, and what one more month costs with ten years behind it and with two.

The lender is in a steady state: as many loans open each month as close. The two-year tape is the last two years of
the ten-year one, so the new month, and the accounts that are open in it, are the same.
"""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import lossfx_spark
from benchmarks.books import Books
from benchmarks.measure import Measured
from benchmarks.sessions import our_session
from lossfx_spark.config.load import build_config

LONG, SHORT = 120, 24
"""The months behind the new one."""

_FIRST_MONTH = np.datetime64("2014-01")
_TERM = 60
_MONTHLY_EXIT = 0.02
_DEFAULT_SHARE = 0.15
_BANKS = np.array(["north", "south", "east", "west"])


def after_ten_years(books: Books, measured: Measured, engine: str) -> None:
    _new_month(books, measured, LONG, engine)


def after_two_years(books: Books, measured: Measured, engine: str) -> None:
    _new_month(books, measured, SHORT, engine)


def same_new_month(ours: dict[str, Any], peers: dict[str, Any]) -> tuple[bool, str]:
    return ours == peers, f"{peers['at_risk']:,} accounts at risk and {peers['defaults']:,} defaults in the new month"


def _new_month(books: Books, measured: Measured, behind: int, engine: str) -> None:
    """Only the last run is timed. The one before it is a refresh too, as it would be on any night but the first."""
    spark = our_session(engine)
    folder = books.out.resolve() / f"monthly-{books.loans}"
    files = monthly_files(folder / "tape", books.loans)[-behind - 1 :]
    place = folder / f"{behind}-{engine}"
    shutil.rmtree(place, ignore_errors=True)
    (place / "delivered").mkdir(parents=True)
    source = {"format": "account_months", "path": "delivered"}
    config = build_config({"warehouse": "warehouse", "sources": [source]}, place)

    def deliver(*new: Path) -> None:
        for file in new:
            (place / "delivered" / file.name).hardlink_to(file)

    for batch in (files[:-2], files[-2:-1]):
        deliver(*batch)
        lossfx_spark.run(config, spark, only=["panel"])
    deliver(files[-1])
    with measured.timing():
        results = lossfx_spark.run(config, spark, only=["panel"])
    cells = results["cells"]
    latest = cells[cells["month"] == cells["month"].max()]
    measured.answer = {name: int(latest[name].sum()) for name in ("at_risk", "defaults", "payoffs")}


def monthly_files(folder: Path, count: int) -> list[Path]:
    """The tape's files in order of month, which are written if they are not there. About `count` loans are in them."""
    files = [folder / f"{_FIRST_MONTH + step}.parquet" for step in range(LONG + 1)]
    if not files[-1].exists():
        folder.mkdir(parents=True, exist_ok=True)
        loans = steady_loans(count)
        for step, file in enumerate(files):
            month_of(loans, step).to_parquet(file, index=False)
    return files


def steady_loans(count: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    count = round(count * 1.2)  # some of those opened before the tape starts have closed by then
    life = np.minimum(random.geometric(_MONTHLY_EXIT, count), _TERM)
    return pd.DataFrame(
        {
            "bank": random.choice(_BANKS, count),
            "account_id": np.char.mod("L%08d", np.arange(count)),
            "amount": 500.0 * random.integers(10, 80, count),
            "term": _TERM,
            "apr": random.uniform(4, 20, count).round(2),
            "score": random.integers(500, 820, count),
            "product": random.choice(["new", "used"], count),
            "opened_at": np.sort(random.integers(-_TERM, LONG, count)),
            "life": life,
            "defaults": (random.random(count) < _DEFAULT_SHARE) & (life > 3) & (life < _TERM),
        }
    )


def month_of(loans: pd.DataFrame, step: int) -> pd.DataFrame:
    rows = loans[(loans["opened_at"] < step) & (step <= loans["opened_at"] + loans["life"])]
    age = step - rows["opened_at"]
    left = rows["life"] - age
    missed = (3 - left).clip(lower=0) * rows["defaults"]
    growth = 1 + rows["apr"] / 1200
    owed = rows["amount"] * (growth**_TERM - growth ** (age - missed)) / (growth**_TERM - 1)
    status = np.select([left > 0, rows["defaults"]], ["open", "default"], "paid")
    return rows.drop(columns=["opened_at", "life", "defaults"]).assign(
        month=(_FIRST_MONTH + step).astype("datetime64[D]").item(),
        opened=pd.Series((_FIRST_MONTH + rows["opened_at"].to_numpy()).astype("datetime64[s]"), rows.index).dt.date,
        status=status,
        days_past_due=30 * missed,
        balance=owed.round(2).where(status != "paid", 0.0),
    )
