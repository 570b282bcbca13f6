"""What is got back after default, and how well it can be predicted."""

from __future__ import annotations

import pandas as pd

from lossfx_spark.report.blocks import Chart, Finding, Listing, Section
from lossfx_spark.report.wording import counted
from lossfx_spark.warehouse.results import Results
from lossfx_spark.warehouse.tables import ALL

TITLE = "Recoveries"
_MODELS = {
    "bounded": "Bounded loss rate",
    "log_linear": "Log-linear",
    "lasso": "Lasso",
    "gamma": "Gamma",
    "constant": "Constant rate",
}
_Z = 1.96


def build(results: Results) -> list[Section]:
    used, history = results["loss_rate"].iloc[0], results["recoveries"]
    if used["model"] == "assumed":
        sentence = (
            f"{used['loss_rate']:.0%} of what is owed at default is assumed lost: the tapes hold too few finished "
            "recoveries to measure it."
        )
        return [Section(TITLE, [_by_quarter(history)], [Finding("trust", sentence)], [sentence])]
    metrics, terms = (rows[rows["stage"] == "recovery"] for rows in (results["metrics"], results["coefficients"]))
    errors = metrics.pivot(index="model", columns="metric", values="value")
    errors = errors.reindex([name for name in _MODELS if name in errors.index])
    blocks = [_by_quarter(history), _calibration(results["recovery_calibration"])]
    listings = [*_comparison(errors, used["model"]), _terms(terms)]
    assumptions = [
        f"Recoveries are complete {counted(used['workout_months'], 'month')} after default. Later defaults are left "
        "out of the recovery models.",
        "Future defaults recover as past ones with the same features did.",
    ]
    return [Section(TITLE, [*blocks, *listings], [_rate(used, history), *_skill(errors, used["model"])], assumptions)]


def _rate(used: pd.Series, history: pd.DataFrame) -> Finding:
    finished, rate, reach = history[history["complete"]], used["loss_rate"], _Z * used["std_error"]
    sentence = (
        f"A default loses {rate:.1%} of what is owed (95% range {rate - reach:.1%} to {rate + reach:.1%}), going by "
        f"{used['defaults']:,} defaults whose recoveries are finished. "
        f"Nothing was got back in {finished['nothing_recovered'].sum() / finished['measured'].sum():.0%} of them."
    )
    return Finding("loss", sentence)


def _skill(errors: pd.DataFrame, used: str) -> list[Finding]:
    if not {"bounded", "constant"} <= set(errors.index) or not errors["rmse"]["constant"] > 0:
        return []
    gain = 1 - errors["rmse"]["bounded"] / errors["rmse"]["constant"]
    sentence = (
        f"On held-out defaults, the loss rate model's error is {abs(gain):.1%} {'below' if gain > 0 else 'above'} a "
        f"constant rate's. Lifetime loss takes {'the model' if used == 'bounded' else 'the constant'}."
    )
    return [Finding("trust", sentence)]


def _by_quarter(history: pd.DataFrame) -> Chart:
    rows = pd.concat([history.assign(bank=ALL), history], ignore_index=True)
    rows = rows.assign(quarter=rows["month"].dt.to_period("Q").dt.start_time)
    sums = rows.groupby(["bank", "quarter"], as_index=False).agg(
        exposure=("exposure", "sum"), recovered=("recovered", "sum"), complete=("complete", "all")
    )
    sums = sums[sums["exposure"] > 0].sort_values(["complete", "quarter"], ascending=[False, True])
    sums["workout"] = sums.pop("complete").map({True: "finished", False: "still coming in"})
    return Chart(
        "Recovered so far",
        sums.assign(rate=sums["recovered"] / sums["exposure"]),
        *("quarter", "rate", "Quarter of default", "Share of what was owed, net of costs"),
        caption="Recent defaults have not had time to recover, so the models leave them out.",
        kind="bar",
        y_format="percent",
        series="workout",
    )


def _calibration(groups: pd.DataFrame) -> Chart:
    groups = pd.DataFrame({"model": list(_MODELS)}).merge(groups)
    rates = groups[["predicted", "recovered"]].div(groups["exposure"], axis=0)
    return Chart(
        "Predicted and recovered",
        rates.assign(model=groups["model"].map(_MODELS)),
        *("predicted", "recovered", "Predicted share recovered", "Share recovered"),
        caption="Held-out defaults, in tenths by prediction. A good model's points spread along the dashed line.",
        kind="points",
        x_format="percent",
        y_format="percent",
        reference="diagonal",
        choose="model",
    )


def _comparison(errors: pd.DataFrame, used: str) -> list[Listing]:
    if "constant" not in errors.index:
        return []
    table = {
        "Model": errors.index.map(_MODELS),
        "RMSE": errors["rmse"],
        "Against the constant": errors["rmse"] / errors["rmse"]["constant"] - 1,
        "Mean absolute error": errors["mae"],
        "Bias": errors["bias"],
        "Used for lifetime loss": ["yes" if name == used else "" for name in errors.index],
    }
    caption = "Errors in the amount recovered on one held-out default. A positive bias means too much was predicted."
    return [Listing("The models compared", pd.DataFrame(table), caption, {"Against the constant": "percent"})]


def _terms(terms: pd.DataFrame) -> Listing:
    table = terms.assign(model=terms["model"].map(_MODELS))[["model", "term", "estimate", "std_error"]]
    return Listing(
        "Recovery coefficients",
        table.set_axis(["Model", "Term", "Estimate", "Standard error"], axis=1),
        "The bounded model is in log-odds of the loss rate, the lasso and the constant in the loss rate itself, and "
        "the other two in the log of the amount recovered. Standard errors are White's.",
        folded=True,
    )
