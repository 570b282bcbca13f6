"""Parquet tape to `accounts` and `panel`: lossfx against DuckDB, and against two plain scans on Spark.

The peers take the tape to be clean. They look for no duplicates or rejects, and make no Delta commit.
"""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import duckdb
from deltalake import DeltaTable
from pyspark.sql import functions as F

import lossfx_spark
from benchmarks.books import Books, configured
from benchmarks.measure import Measured
from benchmarks.sessions import our_session
from lossfx_spark.spark.expressions import month_number

_ACCOUNTS = """
CREATE TEMP TABLE accounts AS
WITH histories AS (
    SELECT bank, account_id, min(month) AS first_month,
           min(month) FILTER (status <> 'open' OR days_past_due >= 90) AS exit_month,
           max(month) AS last_month, arg_max(recovered, month) AS recovered
    FROM months GROUP BY ALL
)
SELECT bank, account_id, opened AS vintage, exit_month,
       CASE WHEN days_past_due >= 90 THEN 'default' ELSE status END AS outcome,
       datediff('month', opened, first_month) AS first_age, datediff('month', opened, month) AS last_age,
       balance AS last_balance, days_past_due AS last_days_past_due, histories.recovered,
       attributes.* EXCLUDE (bank, account_id, opened)
FROM histories JOIN attributes USING (bank, account_id) JOIN months USING (bank, account_id)
WHERE month = coalesce(exit_month, last_month)
"""
_PANEL = """
SELECT bank, account_id, month, datediff('month', vintage, month) AS age,
       coalesce(month <= exit_month, true) AS at_risk,
       outcome = 'default' AND month = exit_month AS defaulted, outcome = 'paid' AND month = exit_month AS paid_off,
       balance, days_past_due
FROM months JOIN accounts USING (bank, account_id)
"""


def our_panel(books: Books, measured: Measured, engine: str) -> None:
    spark = our_session(engine)
    with tempfile.TemporaryDirectory(dir=books.auto) as folder:
        config = configured(books.auto, warehouse=folder)
        with measured.timing():
            lossfx_spark.run(config, spark, only=["panel"])
        measured.answer = stored_totals(folder)


def stored_totals(warehouse: str) -> dict[str, Any]:
    return _totals(*(DeltaTable(Path(warehouse, name)).file_uris() for name in ("accounts", "panel")))


def peer_panel(books: Books, measured: Measured) -> None:
    tapes, duck = books.auto / "tapes", duckdb.connect(config={"preserve_insertion_order": False})
    with tempfile.TemporaryDirectory(dir=books.auto) as folder:
        accounts, panel = f"{folder}/accounts.parquet", f"{folder}/panel"
        with measured.timing():
            duck.read_parquet(f"{tapes}/months/*.parquet").create_view("months")
            duck.read_parquet(f"{tapes}/accounts/*.parquet").create_view("attributes")
            duck.execute(_ACCOUNTS)
            duck.table("accounts").write_parquet(accounts)
            duck.sql(_PANEL).write_parquet(panel, partition_by=["month"])
        measured.answer = _totals([accounts], [f"{panel}/*/*.parquet"])


def two_scans_on_spark(books: Books, measured: Measured) -> None:
    """One grouping by account, then one broadcast join and a write by month."""
    spark, key = our_session("spark"), ["bank", "account_id"]
    month, is_late = F.col("month"), F.col("days_past_due") >= 90
    with tempfile.TemporaryDirectory(dir=books.auto) as folder:
        with measured.timing():
            months, attributes = (spark.read.parquet(f"{books.auto}/tapes/{name}") for name in ("months", "accounts"))
            ends = F.when((F.col("status") != "open") | is_late, month)
            outcome = F.when(is_late | (F.col("status") == "default"), 0).when(F.col("status") == "paid", 1)
            histories = months.groupBy(*key).agg(
                F.min(ends).alias("exit_month"),
                F.max(month).alias("last_month"),
                F.min_by(outcome, ends).alias("outcome"),
                F.coalesce(F.min_by("balance", ends), F.max_by("balance", month)).alias("last_balance"),
            )
            accounts = histories.join(attributes.withColumnRenamed("opened", "vintage"), key).withColumns(
                {
                    "outcome": F.expr("CASE outcome WHEN 0 THEN 'default' WHEN 1 THEN 'paid' ELSE 'open' END"),
                    "last_age": month_number(F.coalesce("exit_month", "last_month")) - month_number("vintage"),
                }
            )
            accounts.write.parquet(f"{folder}/accounts")
            endings = spark.read.parquet(f"{folder}/accounts").select(*key, "vintage", "exit_month", "outcome")
            leaves = month.eqNullSafe(F.col("exit_month"))
            panel = months.join(F.broadcast(endings), key).select(
                *key,
                *("month", "balance", "days_past_due"),
                (month_number("month") - month_number("vintage")).alias("age"),
                F.coalesce(month <= F.col("exit_month"), F.lit(True)).alias("at_risk"),
                (leaves & (F.col("outcome") == "default")).alias("defaulted"),
                (leaves & (F.col("outcome") == "paid")).alias("paid_off"),
            )
            (panel if books.by_month else panel.repartition("month")).write.partitionBy("month").parquet(
                f"{folder}/panel"
            )
        measured.answer = _totals([f"{folder}/accounts/*.parquet"], [f"{folder}/panel/*/*.parquet"])


def same_tables(ours: dict[str, Any], peers: dict[str, Any]) -> tuple[bool, str]:
    agree = all(list(ours[name]) == list(peers[name]) for name in ("accounts", "panel"))
    return agree, f"hashes of {peers['panel'][0]:,} panel rows and {peers['accounts'][0]:,} accounts"


def _totals(accounts: list[str], panel: list[str]) -> dict[str, Any]:
    hashed = {
        "accounts": "vintage, exit_month, outcome, last_age::int, amount",
        "panel": "month::date, age::int, at_risk, defaulted, paid_off, balance, days_past_due::int",
    }
    return {
        name: duckdb.read_parquet(files, hive_partitioning=True)
        .aggregate(f"count(*), bit_xor(hash(bank, account_id, {hashed[name]}))")
        .fetchall()[0]
        for name, files in {"accounts": accounts, "panel": panel}.items()
    }
