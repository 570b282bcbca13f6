"""The simulated books, made once for each size and kept for later runs."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

import lossfx_spark
from lossfx_spark.config.root import STAGE_SECTIONS, Config
from lossfx_spark.simulate import simulate_book
from lossfx_spark.simulate.auto import AutoBook

FULL_SIZE = 1_250_000
_LENDERS = 26
_CARDS_PER_LOAN = 0.6  # so that the full size has over 30M card rows
_FILES_AT_ONCE = 25


@dataclass(frozen=True)
class Books:
    out: Path
    loans: int = FULL_SIZE
    largest_bank: float | None = None
    by_month: bool = False
    """Whether the loans' tape is a file for each month. Otherwise each file holds the whole lives of some loans."""

    @property
    def auto(self) -> Path:
        book = AutoBook(self.loans, _LENDERS, largest_bank=self.largest_bank)
        by_loan = self._made(f"auto-{self.loans}{'-skewed' if self.largest_bank else ''}", book.write)
        return self._made(f"{by_loan.name}-by-month", partial(_split_by_month, by_loan)) if self.by_month else by_loan

    @property
    def cards(self) -> Path:
        accounts = round(self.loans * _CARDS_PER_LOAN)
        return self._made(f"cards-{accounts}", lambda folder: simulate_book(folder, "card", accounts))

    def _made(self, name: str, write: Callable[[Path], object]) -> Path:
        folder = self.out.resolve() / name
        if not (folder / "config.yaml").exists():
            write(folder)
        return folder


def _split_by_month(book: Path, folder: Path) -> None:
    for part in ("macro", "tapes/accounts"):
        shutil.copytree(book / part, folder / part, dirs_exist_ok=True)
    (folder / "tapes" / "months").mkdir(exist_ok=True)
    with ExitStack() as stack:
        writers: dict[date, pq.ParquetWriter] = {}
        files = sorted((book / "tapes" / "months").iterdir())
        for start in range(0, len(files), _FILES_AT_ONCE):
            rows = pq.read_table(files[start : start + _FILES_AT_ONCE]).sort_by("month")
            position = 0
            for found in rows["month"].value_counts().to_pylist():
                month, count = found["values"], found["counts"]
                if month not in writers:
                    path = folder / "tapes" / "months" / f"{month:%Y-%m}.parquet"
                    writers[month] = stack.enter_context(pq.ParquetWriter(path, rows.schema))
                writers[month].write_table(rows.slice(position, count))
                position += count
    shutil.copy(book / "config.yaml", folder)


def configured(book: Path, **settings: Any) -> Config:
    """The book's tapes and macro files, with only the stages given."""
    return lossfx_spark.load_config(book / "config.yaml", dict.fromkeys(STAGE_SECTIONS, False) | settings)
