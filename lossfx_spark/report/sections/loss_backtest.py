"""How loss forecasts made in the past compare with what then happened."""

from __future__ import annotations

import pandas as pd

from lossfx_spark.config.loss import AGE_CURVE, LONG_RUN
from lossfx_spark.config.macro import ACTUAL
from lossfx_spark.report.blocks import Chart, Finding, Format, Listing, Section
from lossfx_spark.report.wording import counted
from lossfx_spark.warehouse.results import Results

TITLE = "Loss backtest"
_LOST = "Actually lost"
_FORECASTS = {ACTUAL: "Given the economy", LONG_RUN: "Economy unknown", AGE_CURVE: "Plain age curve"}


def build(results: Results) -> list[Section]:
    rows = results["loss_backtest"]
    if rows.empty:
        return []
    forecasts = rows.pivot_table("gross_loss", ["origin", "month"], "model", aggfunc="sum")
    happened = rows[rows["model"] == AGE_CURVE].set_index(["origin", "month"])
    monthly = forecasts[[name for name in _FORECASTS if name in forecasts]]
    monthly = monthly.assign(**{_LOST: happened["actual_gross_loss"]})
    totals = monthly.groupby("origin").sum(min_count=1)
    ratios = totals.drop(columns=_LOST).div(totals[_LOST].where(totals[_LOST] > 0), axis=0)
    defaults = happened["actual_defaults"].groupby("origin").sum()
    assumption = "The loss backtest reads macro series as they stand today, not as first released."
    blocks: list[Chart | Listing] = [_paths(monthly), _ratios(totals[_LOST], defaults, ratios)]
    return [Section(TITLE, blocks, _record(ratios.dropna(how="all")), [assumption])]


def _record(ratios: pd.DataFrame) -> list[Finding]:
    if ratios.empty:
        return []
    errors, given = (ratios - 1).abs(), ACTUAL in ratios
    blind, plain = errors[LONG_RUN].mean(), errors[AGE_CURVE].mean()
    # Where no driver was linked, knowing the economy would have changed nothing.
    ours = errors[ACTUAL].fillna(errors[LONG_RUN]).mean() if given else blind
    start = f"{ratios.index[0]:%B %Y}" if len(ratios) == 1 else counted(len(ratios), "past date")
    sentence = (
        f"Refitted as of {start}, the loss forecast missed by {ours:.0%}{' on average' if len(ratios) > 1 else ''}"
        f"{f' given the economy that followed, and by {blind:.0%} without it' if given else ''}. "
        f"A plain age curve {'did better, missing' if plain < ours else 'missed'} by {plain:.0%}."
    )
    return [Finding("trust", sentence, f"{ours:.0%}", "backtest error in loss")]


def _paths(monthly: pd.DataFrame) -> Chart:
    running = monthly.groupby("origin").cumsum().rename(columns=_FORECASTS).reset_index()
    running = running.melt(["origin", "month"], var_name="forecast", value_name="gross_loss").dropna()
    running = running.sort_values("origin", ascending=False, kind="stable")
    return Chart(
        "Forecast and outcome",
        running.assign(origin="From " + running["origin"].dt.strftime("%B %Y")),
        *("month", "gross_loss", "Month of default", "Running loss before recoveries"),
        caption="For the accounts open at the date. Nothing about any account after that date was used.",
        y_format="money",
        series="forecast",
        choose="origin",
        wide=True,
    )


def _ratios(lost: pd.Series, defaults: pd.Series, ratios: pd.DataFrame) -> Listing:
    table = pd.concat([defaults.rename("Defaults"), lost, ratios.rename(columns=_FORECASTS)], axis=1)
    formats: dict[str, Format] = {"Defaults": "count", _LOST: "money", **dict.fromkeys(_FORECASTS.values(), "percent")}
    return Listing(
        "Each forecast as a share of what was lost",
        table.rename_axis("As of").reset_index(),
        "100% is exact. Only the months that the tapes have since shown are counted. With n defaults, chance alone "
        "moves the outcome by about 1/√n: 10% with 100, and 3% with 1,000.",
        formats,
    )
