"""A small simulated book, and comparing what two runs made of it."""

import json
import subprocess
import sys
from datetime import date

import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq
import yaml
from pandas.api.types import is_list_like

import lossfx_spark
from lossfx_spark.config.root import STAGE_SECTIONS
from lossfx_spark.ingest.survey import DRIVER_BYTES
from lossfx_spark.simulate import simulate_book
from lossfx_spark.simulate.auto import AutoBook
from lossfx_spark.stages.loss.spec import PAST_FORECASTS
from lossfx_spark.warehouse.tables import MODELS, RUNS, WARNINGS
from tests.deploy.cluster import environment

QUICK_STAGES = {
    "apc": {"draws": 20},
    "vintage": {"models": ["logit_apc"], "features": ["score", "ltv"], "folds": 2, "period": "year"},
    "rolling": {
        "models": ["logit"],
        "features": ["score", "days_past_due"],
        "horizons": [6],
        "first_refit": "2020-12",
        "refit_months": 12,
        "min_defaults": 10,
    },
    "loss.backtest": ["2020-12"],
    "loss.stress": {"supportable_months": [], "reversion_months": [0]},
}
"""Overrides with which each stage does every kind of its work once on `write_short_book`'s loans."""
EVERY_STAGE = QUICK_STAGES | {
    "macro": [{"format": "wide", "path": f"macro/{name}.csv"} for name in ("national", "scenarios")],
    "roll_rates": {},
    "chargeoff": {"models": ["combined"]},
    "rates": {"series": "policy_rate", "order": [1, 1, 0], "backtest_from": "2021-06", "horizon": 3},
}
"""The same, with the stages that `conf/nightly.yaml` leaves off."""


def write_short_book(folder):
    """About 500 loans, opened from 2019 and followed to the end of 2021. Each month is a folder to write."""
    AutoBook(accounts=1600, banks=2, hazard=5).write(folder, scenarios=[])
    (accounts,), (months,) = ((folder / "tapes" / name).glob("*.parquet") for name in ("accounts", "months"))
    recent = pq.read_table(accounts, filters=pc.field("opened") >= date(2019, 1, 1))
    pq.write_table(recent, accounts)
    pq.write_table(pq.read_table(months, filters=pc.field("account_id").isin(recent["account_id"])), months)


def write_bulky_tapes(folder):
    """Too much text for the driver to read alone, so executors open the tapes in Python as well as in the JVM."""
    folder.mkdir()
    for month in pd.date_range("2020-01-01", periods=5, freq="MS"):
        tape = pd.DataFrame({"account_id": [f"a{n}" for n in range(5000)], "month": month.date()})
        tape = tape.assign(opened=pd.Timestamp("2020-01-01").date(), balance=tape.index * 10.0, note="n" * 900)
        tape["days_past_due"] = (tape.index % 50 == month.month) * 90
        if month.month < 5:
            tape.to_csv(folder / f"{month:%Y-%m}.csv", index=False)
        else:
            tape.to_parquet(folder / f"{month:%Y-%m}.parquet", index=False)
    assert sum(file.stat().st_size for file in folder.glob("*.csv")) > DRIVER_BYTES


def set_flags(overrides):
    return [f"--set={key}={json.dumps(value)}" for key, value in overrides.items()]


def on_laptop(config, overrides, *words):
    """The results of `lossfx run` on Sail, which gives expected tables far sooner than Spark does."""
    overrides = overrides | {"warehouse": "laptop", "report": "laptop.html", "spark.engine": "sail"}
    command = [sys.executable, "-m", "lossfx_spark", "run", config, *words, *set_flags(overrides)]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return lossfx_spark.open_results(lossfx_spark.load_config(config, overrides))


def in_order(frame):
    lists = [name for name in frame if frame[name].dtype == object and frame[name].map(is_list_like).any()]
    for name in lists:  # a row for each element, so that numbers in lists are compared as numbers
        frame = frame.assign(**{f"{name} place": frame[name].map(lambda v: range(0 if v is None else len(v)))})
        frame = frame.assign(**{name: frame[name].map(lambda v: [] if v is None else v)})
        frame = frame.explode([name, f"{name} place"], ignore_index=True).infer_objects()
    labels = [name for name in frame if frame[name].dtype.kind != "f"]
    return frame.sort_values(labels + [name for name in frame if name not in labels]).reset_index(drop=True)


def assert_same_tables(found, expected, tables=None, rtol=1e-6):
    for table in tables or set(expected) - {RUNS.name, MODELS.name, WARNINGS.name}:
        sides = (results[table] for results in (found, expected))
        if table == PAST_FORECASTS.name:  # its models and accounts are compared through `loss_backtest`
            sides = (rows[["origin", "reported", "fingerprint"]] for rows in sides)
        pd.testing.assert_frame_equal(*map(in_order, sides), rtol=rtol, atol=1e-9, obj=table)


def simulated_config(folder, *, accounts=3000, stages=None, **changes):
    """Simulates a book, and returns the path of its config with only `stages` on, or with all of them."""
    simulate_book(folder, "auto", accounts=accounts, banks=2, seed=1)
    path = folder / "config.yaml"
    settings = yaml.safe_load(path.read_text())
    off = [] if stages is None else [key for key in ("macro", *STAGE_SECTIONS) if key not in stages]
    settings = {key: value for key, value in settings.items() if key not in (*off, "report")}
    path.write_text(yaml.safe_dump(settings | changes))
    return path
