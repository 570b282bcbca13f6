"""The `chargeoff` section."""

from datetime import date
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from lossfx_spark.config.base import Month, Section, as_list

PORTFOLIO = "portfolio"
CARD_DELINQUENCY = "DRCCLACBS"
PAPER_INDICATORS = {
    "PERMIT": "building permits",
    "HOUST": "housing starts",
    "CLAIMSx": "jobless claims",
    "UNRATE": "unemployment",
    "CSCICP03USM665S": "consumer confidence",
    "UMCSENTx": "consumer sentiment",
    "S&P 500": "S&P 500",
    "DJIA": "Dow Jones",
    "TOTALSL": "consumer credit",
    "REVOLSL": "revolving credit",
    "NONREVSL": "non-revolving credit",
    "INDPRO": "industrial production",
    "MAN_NEWORDERS": "factory orders",
    "MAN_PMI": "purchasing managers' index",
    "AWHMAN": "factory hours",
    "M1SL": "money supply, M1",
    "M2SL": "money supply, M2",
    "T10Y3M": "10-year less 3-month yield",
    "T10YFF": "10-year less funds rate",
}
"""Each series' id, and what the report calls it."""


class Chargeoff(Section):
    """Forecasts of a quarterly loss rate."""

    target: str | None = None
    """A national macro series, or `portfolio` for the tapes' own yearly default rate in percent.
    Default: `portfolio` if there are sources, else `CORCCT100S`."""
    indicators: Annotated[list[str], BeforeValidator(as_list)] | None = None
    """National series to forecast from. Default: all the others; of more than 30, only the paper's 19."""
    leading: str | Literal[False] | None = None
    """A series that the target follows, such as its delinquency rate, or `false` for none.
    Default: `DRCCLACBS` if it is loaded and the target is not `portfolio`."""
    models: Annotated[list[Literal["combined", "optimal_lags", "all_lags"]], BeforeValidator(as_list)] = [
        "combined",
        "optimal_lags",
        "all_lags",
    ]
    """The last two are the paper's, and need 40 quarters of the target. `combined` and `no_change` always run."""
    horizon: int = Field(8, ge=1, le=12)
    """Quarters ahead."""
    level: float = Field(0.9, gt=0, lt=1)
    """The share of outcomes that an interval should hold."""
    scenarios: Annotated[list[str], BeforeValidator(as_list)] | None = None
    """Macro scenarios to forecast under, each as the model `combined:<scenario>`. Default: all that are loaded."""
    backtest_from: Month = date(2005, 1, 1)
    """The first quarter that the backtest forecasts."""
    holdout_from: Month | None = None
    """Where the paper's test set starts. The backtest is also scored from here. Default: the last 25% of quarters."""
    classifier: Literal["logistic", "svm", "tree"] = "logistic"
    """What chooses each indicator's forecaster in the paper's models."""
