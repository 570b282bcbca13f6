"""The `rates` section."""

from datetime import date
from typing import Annotated

from pydantic import BeforeValidator, Field

from lossfx_spark.config.base import Month, Section, as_list

_Lags = Annotated[int, Field(ge=0, le=6)]


class Rates(Section):
    """Forecasts of a monthly interest rate."""

    series: str = "FEDFUNDS"
    """A national macro series, with at least 60 months."""
    regressors: Annotated[list[str], BeforeValidator(as_list)] = []
    """National series that enter a month late, and are held at their last values over the forecast."""
    order: tuple[_Lags, Annotated[int, Field(ge=0, le=2)], _Lags] | None = None
    """The ARIMA's `[p, d, q]`. Default: chosen at each origin, by the Dickey-Fuller test and AIC."""
    horizon: int = Field(12, ge=1, le=120)
    """Months ahead."""
    level: float = Field(0.95, gt=0, lt=1)
    """The share of outcomes that an interval should hold."""
    backtest_from: Month = date(2017, 1, 1)
    """The first month that the backtest forecasts."""
