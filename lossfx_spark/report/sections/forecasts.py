"""The charts and sentences that the charge-off and rate forecasts share."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from lossfx_spark.config.chargeoff import PORTFOLIO
from lossfx_spark.estimators.series.backtest import BASELINE, HEADLINE
from lossfx_spark.report.blocks import Chart, Finding, Listing
from lossfx_spark.warehouse.results import Results
from lossfx_spark.warehouse.tables import ALL


def of_stage(results: Results, table: str, stage: str) -> pd.DataFrame:
    rows = results[table]
    return rows[rows["stage"] == stage]


@dataclass(frozen=True)
class Forecasts:
    """One stage's rows of `forecasts` and `metrics`."""

    rows: pd.DataFrame
    metrics: pd.DataFrame
    unit: str
    level: float

    @classmethod
    def read(cls, results: Results, stage: str, unit: str, level: float) -> Forecasts:
        rows = of_stage(results, "forecasts", stage).sort_values(["model", "origin", "horizon"])
        return cls(rows, of_stage(results, "metrics", stage), unit, level)

    @property
    def series(self) -> str:
        return str(self.rows["series"].iloc[0])

    @property
    def origin(self) -> pd.Timestamp:
        return self.rows["origin"].max()

    @property
    def last(self) -> float:
        return float(self.live(BASELINE)["forecast"].iloc[0])

    @property
    def scores(self) -> pd.DataFrame:
        rows = self.metrics[(self.metrics["window"] == ALL) & self.metrics["horizon"].notna()]
        scores = rows.pivot(index=["model", "horizon"], columns="metric", values="value")
        scores = scores.reindex(columns=["rmse", "relative_rmse", "coverage", "forecasts"]).reset_index()
        return _headline_first(scores.astype({"horizon": int}))

    def live(self, model: str) -> pd.DataFrame:
        return self.rows[(self.rows["model"] == model) & (self.rows["origin"] == self.origin)]

    def when(self, period: pd.Timestamp) -> str:
        return f"{period.year} Q{period.quarter}" if self.unit == "quarter" else f"{period:%B %Y}"

    def shown(self, value: float) -> str:
        """Only the book's own rate has known units."""
        return f"{value:.2f}{'%' * (self.series == PORTFOLIO)}"

    @property
    def _axis(self) -> str:
        return "Defaults, % a year" if self.series == PORTFOLIO else f"{self.series}, as published"

    def outlook(self, name: str, horizon: int) -> Finding:
        end = self.live(HEADLINE).head(horizon).iloc[-1]
        value, lower, upper = (self.shown(end[name]) for name in ("forecast", "lower", "upper"))
        caution = " This is beyond the model's experience." if end["extrapolating"] else ""
        return Finding(
            "change",
            f"{name} is forecast at {value} in {self.when(end['period'])}, from {self.shown(self.last)} in "
            f"{self.when(self.origin)}, with a {self.level:.0%} interval of {lower} to {upper}.{caution}",
        )

    def record(self, name: str, horizon: int) -> list[Finding]:
        scores = self.scores
        near = scores[(scores["model"] == HEADLINE) & (scores["horizon"] <= horizon)].dropna()
        if near.empty:
            return [Finding("trust", f"The {name} forecast has no backtest: no forecast {self.unit} has yet ended.")]
        ratio = near["relative_rmse"].mean()
        verdict = f"{1 - ratio:.0%} smaller than" if ratio < 1 else f"{ratio - 1:.0%} larger than"
        return [
            Finding(
                "trust",
                f"Over {near['forecasts'].max():.0f} {self.unit}s, the {name} forecast's errors up to a year ahead "
                f"were {verdict} those of assuming no change. Its {self.level:.0%} intervals held "
                f"{near['coverage'].mean():.0%} of outcomes.",
            )
        ]

    def fan(self, periods: int) -> Chart:
        past = self.rows.dropna(subset="actual").groupby("period")["actual"].first()
        past[self.origin] = self.last
        history = past.sort_index().tail(periods).rename("value").rename_axis("period").reset_index()
        start = {"period": self.origin, "forecast": self.last, "lower": self.last, "upper": self.last}
        lines = [history.assign(line="actual")]
        for model in self.rows.loc[self.rows["model"].str.startswith(HEADLINE), "model"].unique():
            path = pd.concat([pd.DataFrame([start]), self.live(model)[list(start)]])
            path = path.rename(columns={"forecast": "value"}).assign(line=model.partition(":")[2] or "forecast")
            lines.append(path if model == HEADLINE else path.drop(columns=["lower", "upper"]))
        return Chart(
            "History and forecast",
            pd.concat(lines, ignore_index=True),
            *("period", "value", self.unit.capitalize(), self._axis),
            caption=f"The band is the {self.level:.0%} interval of the forecast.",
            series="line",
            lower="lower",
            upper="upper",
            wide=True,
        )

    def backtest(self, horizons: tuple[int, ...]) -> Chart:
        rows = self.rows[(self.rows["model"] == HEADLINE) & self.rows["horizon"].isin(horizons)].dropna(subset="actual")
        rows = rows.assign(order=rows["horizon"].map(horizons.index)).sort_values(["order", "period"])
        rows = rows.assign(ahead=[f"{count} {self.unit}{'s' * (count > 1)} ahead" for count in rows["horizon"]])
        actual = rows[["ahead", "period"]].assign(value=rows["actual"], line="actual")
        made = rows[["ahead", "period", "lower", "upper"]].assign(value=rows["forecast"], line="forecast")
        return Chart(
            "Past forecasts against what happened",
            pd.concat([actual, made], ignore_index=True),
            *("period", "value", self.unit.capitalize(), self._axis),
            caption="Each forecast used only what had been published when it was made.",
            series="line",
            lower="lower",
            upper="upper",
            choose="ahead",
            wide=True,
        )

    def skill(self) -> list[Chart | Listing]:
        scores, ahead = self.scores, f"{self.unit.capitalize()}s ahead"
        names = {"rmse": "RMSE", "relative_rmse": "RMSE over no-change's", "horizon": ahead.lower()}
        return [
            Chart(
                "Error beside no-change",
                scores[scores["model"] != BASELINE],
                *("horizon", "relative_rmse", ahead, names["relative_rmse"]),
                caption="Below 1, the model beat the forecast that nothing changes.",
                series="model",
                reference=1.0,
            ),
            Chart(
                "Outcomes inside the interval",
                scores[scores["model"] != BASELINE],
                *("horizon", "coverage", ahead, "Share inside"),
                caption="Below the dashed line, the intervals were too narrow.",
                y_format="percent",
                series="model",
                reference=self.level,
            ),
            Listing(
                "Backtest scores",
                scores.rename(columns=names),
                formats={"coverage": "percent", "forecasts": "count"},
                folded=True,
            ),
        ]

    def listing(self) -> Listing:
        live = _headline_first(self.rows[self.rows["origin"] == self.origin])
        live = live.assign(extrapolating=live["extrapolating"].map({True: "yes", False: "no"}))
        columns = ["model", "period", "forecast", "lower", "upper", "extrapolating"]
        return Listing("Every model's live forecast", live[columns], folded=True)


def _headline_first(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values("model", key=lambda models: models != HEADLINE, kind="stable")
