"""The `loss` section."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator
from pydantic_core import PydanticCustomError

from lossfx_spark.config.base import Month, Section, as_list
from lossfx_spark.config.vintage import Hazard

LONG_RUN = "long_run"
"""The scenario in which every driver reverts to its long-run mean from today."""
WEIGHTED = "weighted"
"""Stands in `scenario` for the weighted sum of the others, when there are several."""
NO_FEATURES = "apc"
AGE_CURVE = "age_curve"
"""The backtest's baseline."""


def _named(key: str) -> BeforeValidator:
    def expand(given: Any) -> Any:
        items = as_list(given)
        if not isinstance(items, list):
            return items
        return [{key: item} if isinstance(item, str) else item for item in items]

    return BeforeValidator(expand)


class Driver(Section):
    """A macro feature that may move the environment. A name alone will do."""

    feature: str
    """Such as `unemployment`, `unemployment_change_12` or `house_prices_yoy`."""
    sign: Literal["positive", "negative", "either"] | None = None
    """It is dropped if its slope has the other sign. Default: for default, positive for unemployment and negative for
    house prices and GDP; otherwise either."""
    lags: Annotated[list[Annotated[int, Field(ge=0, le=36)]], BeforeValidator(as_list)] = Field(
        [0, 3, 6, 9, 12], min_length=1
    )
    """In months. The one that fits best is used."""


class Scenario(Section):
    """A path for the economy. A name alone will do."""

    name: str = Field(min_length=1)
    """A scenario of the `macro` sources; `actual`, the data as they turned out after `as_of`; `long_run`, reversion
    from today; or with `forecasts`, a name of your own."""
    weight: float | None = Field(None, ge=0)
    """Weights are scaled to add up to 1. Give one for every scenario, or for none, which makes them equal."""
    forecasts: Annotated[list[Literal["rates", "chargeoff"]], BeforeValidator(as_list)] = []
    """Follow these stages' live forecasts of their macro series."""


class Staging(Section):
    """The IFRS 9 rule. Stage 1 holds 12 months of loss, and stages 2 and 3 a lifetime's."""

    days_past_due: int = Field(30, ge=1)
    """An account this late is in stage 2."""
    pd_ratio: float = Field(2.0, ge=1)
    """So is one whose remaining lifetime PD is this many times what its score implies in a long-run economy..."""
    pd_increase: float = Field(0.005, ge=0, le=1)
    """...and at least this much higher."""
    impaired_days_past_due: int = Field(90, ge=1)
    """An open account this late is in stage 3."""


class Loss(Section):
    model: Literal[Hazard, "apc"] | None = None
    """The hazard among `vintage.models` that scores each account, or `apc` for no account features. Default: the
    first such hazard, else `apc`."""
    drivers: Annotated[list[Driver], _named("feature")] | None = None
    """What may drive defaults. Default, where loaded: `unemployment` (or `UNRATE`) and its 12-month change,
    `house_prices_yoy`, `real_gdp_growth`, and any series whose forecast is a scenario."""
    payoff_drivers: Annotated[list[Driver], _named("feature")] = []
    """What may drive early payoff, such as a mortgage rate."""
    scenarios: Annotated[list[Scenario], _named("name")] = []
    """Default: every scenario of the `macro` sources that covers the coming months, else `long_run`."""
    supportable_months: int | None = Field(None, ge=0)
    """For how long a scenario is followed. Default: to its end."""
    reversion: float = Field(0.9, ge=0, le=0.99)
    """After that, the share of the gap to the long-run mean that is left each month. 0.9 halves it in 7 months."""
    loss_rate: float | None = Field(None, ge=0, le=1)
    """A fixed loss given default, in place of the `recovery` stage's model."""
    recovery_months: int = Field(0, ge=0, le=240)
    """For discounting: how long after default the recoveries arrive."""
    discount_rate: float | None = Field(None, ge=0, le=100)
    """In percent a year. Default: each account's `apr`."""
    drawn_share: float | None = Field(None, ge=0, le=1)
    """The share of a card's unused limit drawn by default. Default: as in the 12 months before past defaults."""
    open_ended_months: int = Field(36, ge=1, le=600)
    """The lifetime of an account that has no term."""
    assumed_balance: float | None = Field(None, gt=0)
    """For an account with no balance and no schedule. Default: the mean of the others, with a warning."""
    staging: Staging = Staging()
    backtest: Annotated[list[Month], BeforeValidator(as_list)] | None = None
    """Past months at which to refit and forecast. Default: one, two and three years ago. `[]` for none."""

    @field_validator("scenarios")
    @classmethod
    def _usable_together(cls, scenarios: list[Scenario]) -> list[Scenario]:
        names, weights = [each.name for each in scenarios], [each.weight for each in scenarios]
        if len(set(names)) < len(names) or WEIGHTED in names:
            raise PydanticCustomError("scenarios", f"Each scenario needs a name of its own, other than `{WEIGHTED}`")
        if None in weights and any(weight is not None for weight in weights):
            raise PydanticCustomError("scenarios", "Give a `weight` for every scenario, or for none")
        if weights and all(weight == 0 for weight in weights):
            raise PydanticCustomError("scenarios", "At least one `weight` should be above 0")
        return scenarios
