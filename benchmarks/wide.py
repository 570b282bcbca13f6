"""A tape of 200 columns as a gzipped CSV file a month: lossfx's panel against DuckDB's plain copy into Parquet."""

from __future__ import annotations

import gzip
import tempfile
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import lossfx_spark
from benchmarks.books import Books
from benchmarks.measure import Measured
from benchmarks.monthly_files import LONG, month_of, steady_loans
from benchmarks.sessions import our_session
from lossfx_spark.config.load import build_config

COLUMNS, MONTHS = 200, 24
_SHARE_OF_LOANS = 0.05


def our_panel(books: Books, measured: Measured, engine: str) -> None:
    spark, source = our_session(engine), {"format": "account_months", "path": str(_tape(books))}
    with tempfile.TemporaryDirectory(dir=books.out) as folder:
        config = build_config({"warehouse": "warehouse", "sources": [source]}, Path(folder).resolve())
        with measured.timing():
            results = lossfx_spark.run(config, spark, only=["panel"])
        measured.answer = {"rows": int(results["intake"].query("reason.isna()")["rows"].sum())}


def peer_copy(books: Books, measured: Measured) -> None:
    files = f"{_tape(books)}/*.csv.gz"
    with tempfile.TemporaryDirectory(dir=books.out) as folder:
        with measured.timing():
            duckdb.read_csv(files).write_parquet(f"{folder}/rows", partition_by=["month"])
        measured.answer = {"rows": len(duckdb.read_parquet(f"{folder}/rows/*/*.parquet"))}


def same_rows(ours: dict[str, Any], peers: dict[str, Any]) -> tuple[bool, str]:
    return ours == peers, f"{peers['rows']:,} rows of {COLUMNS} columns"


def _tape(books: Books) -> Path:
    folder = books.out.resolve() / f"wide-{books.loans}"
    if not folder.exists():
        unfinished = Path(tempfile.mkdtemp(dir=books.out))
        loans = steady_loans(round(books.loans * _SHARE_OF_LOANS))
        for step in range(LONG - MONTHS, LONG):
            rows = _widened(month_of(loans, step), step)
            with gzip.open(unfinished / f"{rows['month'].iloc[0]:%Y-%m}.csv.gz", "wb", compresslevel=1) as file:
                pyarrow.csv.write_csv(pa.Table.from_pandas(rows, preserve_index=False), file)
        unfinished.rename(folder)
    return folder


def _widened(rows: pd.DataFrame, step: int) -> pd.DataFrame:
    """Half of the added columns are fixed for a loan. They are sums, counts, codes, dates and sparse ratios in turn."""
    added = {}
    for number in range(COLUMNS - rows.shape[1]):
        seed = rows.index.to_numpy() * 1000 + number + (number % 2) * step * 10**12
        draw = pd.util.hash_array(seed) / 2.0**64
        kinds = (
            (draw * 50_000).round(2),
            (draw * 12).astype(int),
            np.array(["alpha", "beta", "gamma", "delta"])[(draw * 4).astype(int)],
            np.datetime_as_string(np.datetime64("2005-01-01") + (draw * 3000).astype(int)),
            np.where(draw < 0.2, (draw * 5).round(4), np.nan),
        )
        added[f"field_{number}"] = kinds[number % len(kinds)]
    return pd.concat([rows, pd.DataFrame(added, rows.index)], axis=1)
