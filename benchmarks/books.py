"""The simulated books, made once for each size and kept for later runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lossfx_spark
from lossfx_spark.config.root import STAGE_SECTIONS, Config
from lossfx_spark.simulate import simulate_book
from lossfx_spark.simulate.auto import AutoBook

FULL_SIZE = 1_250_000
_LENDERS = 26
_CARDS_PER_LOAN = 0.56  # so that the full size has about 29M card rows


@dataclass(frozen=True)
class Books:
    out: Path
    loans: int = FULL_SIZE
    largest_bank: float | None = None

    @property
    def auto(self) -> Path:
        book = AutoBook(self.loans, _LENDERS, largest_bank=self.largest_bank)
        return self._made(f"auto-{self.loans}{'-skewed' if self.largest_bank else ''}", book.write)

    @property
    def cards(self) -> Path:
        accounts = round(self.loans * _CARDS_PER_LOAN)
        return self._made(f"cards-{accounts}", lambda folder: simulate_book(folder, "card", accounts))

    def _made(self, name: str, write: Callable[[Path], object]) -> Path:
        folder = self.out.resolve() / name
        if not (folder / "config.yaml").exists():
            write(folder)
        return folder


def configured(book: Path, **settings: Any) -> Config:
    """The book's tapes and macro files, with only the stages given."""
    return lossfx_spark.load_config(book / "config.yaml", dict.fromkeys(STAGE_SECTIONS, False) | settings)
