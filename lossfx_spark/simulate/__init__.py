"""Simulated books whose true values are known. Nothing here shares code with the estimators it is used to test."""

from __future__ import annotations

import shlex
from importlib import import_module
from pathlib import Path

from lossfx_spark.errors import LossfxError, did_you_mean
from lossfx_spark.simulate.output import CONFIG_FILE, fresh_folder

PRODUCTS = ("auto", "card")


def simulate_book(
    out: Path, product: str = "auto", accounts: int | None = None, banks: int | None = None, seed: int = 0
) -> str:
    """Write a book into `out`, and return what to tell the user."""
    if product not in PRODUCTS:
        raise LossfxError(f"There is no product {product!r}. {did_you_mean(product, PRODUCTS)}")
    if accounts is not None and banks is not None and banks > accounts:
        raise LossfxError(f"{banks} banks cannot share {accounts} accounts. Raise --accounts or lower --banks.")
    with fresh_folder(Path(out)) as folder:
        summary = import_module(f"{__name__}.{product}").write_book(folder, accounts, banks, seed)
    return f"{summary}\nRun it with: lossfx run {shlex.quote(str(Path(out) / CONFIG_FILE))}"
