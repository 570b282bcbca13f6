"""The `loss` section."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator, model_validator
from pydantic_core import PydanticCustomError

from lossfx_spark.config.allowance import AllowanceSettings
from lossfx_spark.config.base import Month, Section, as_list
from lossfx_spark.config.methods import Methods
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
    """In months. They are averaged, each by how well it fits. Give one to fix the lag."""
    always: bool = False
    """Link it whatever the evidence. Its slope is still estimated."""
    slope: float | None = None
    """Fixes the change in log-odds for one unit of the feature, at the first of its `lags`. Nothing is estimated."""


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
    """So is one whose risk of default is this many times what was expected, when it was opened, for the same
    months..."""
    pd_increase: float = Field(0.005, ge=0, le=1)
    """...if its remaining lifetime PD is also at least this much higher."""
    forbearance: str | None = None
    """A monthly column. An account for which it is true, or above zero, is in stage 2."""
    impaired_days_past_due: int = Field(90, ge=1)
    """An account this late is in stage 3, as is every account in default."""


class Collateral(Section):
    """What secures the loans. Current LTV is the balance over the collateral's value in that month."""

    ltv: str | None = None
    """A column: the amount lent as a percentage of the collateral's value, at origination."""
    value: str | None = None
    """Instead, a column with the collateral's value at origination."""
    index: str | None = None
    """A macro series of prices that the value follows, such as `house_prices`. The finest place is used."""
    depreciation: float = Field(0, ge=0, lt=100)
    """The percentage of its value that the collateral loses each year besides, as a vehicle does."""

    @model_validator(mode="after")
    def _one_column(self) -> Collateral:
        if (self.ltv is None) == (self.value is None):
            raise PydanticCustomError("collateral", "Give either `ltv` or `value`")
        return self


class Repayment(Section):
    """Columns that say how each loan repays. Where none is named, it is read from how the balance has moved."""

    interest_only_months: str | None = None
    """A column: the age up to which only interest is due. For a bullet loan it equals the term."""
    balloon: str | None = None
    """A column: the principal that is due in one sum at the end of the term."""


class Revolving(Section):
    """How today's balance on an account with no term is paid down, under `cecl`."""

    payments: str | None = None
    """A monthly column: the principal paid in the month. Default: the fall in the balance, which understates it."""
    order: Literal["fifo", "pro_rata"] = "fifo"
    """`fifo` puts every payment towards today's balance first. `pro_rata` shares it with later spending."""


class Loss(AllowanceSettings):
    standard: Literal["ifrs9", "cecl"] = "ifrs9"
    """What `allowance` means. `ifrs9`: discounted loss, over 12 months in stage 1 and a lifetime otherwise, with
    expected drawings. `cecl`: lifetime loss on today's balance, discounted only if `discount_rate` is set."""
    model: Literal[Hazard, "apc"] | None = None
    """The hazard among `vintage.models` whose learner and features score each account, or `apc` for no account
    features. Default: the first such hazard, else `apc`."""
    pools: Annotated[list[str], BeforeValidator(as_list)] = []
    """Columns fixed at origination. Each combination of their values is a pool, with a model of its own."""
    methods: Methods = []
    """How each pool is reserved for. Default: the hazard model."""
    collateral: Collateral | None = None
    """For secured loans. Current LTV then moves default, prepayment and the loss given default."""
    market_rate: str | None = None
    """A macro series, in percent. The incentive to refinance is `apr` less this, and moves prepayment and default."""
    behaviour: Annotated[list[str], BeforeValidator(as_list)] = []
    """Monthly columns of numbers, read as of the reporting month, such as a refreshed score. Arrears and utilisation
    are always used where the tapes have them."""
    repayment: Repayment = Repayment()
    revolving: Revolving = Revolving()
    drivers: Annotated[list[Driver], _named("feature")] | None = None
    """What may drive defaults. Default, where loaded: `unemployment` (or `UNRATE`) and its 12-month change,
    `house_prices_yoy`, `real_gdp_growth`, and any series whose forecast is a scenario."""
    payoff_drivers: Annotated[list[Driver], _named("feature")] = []
    """What may drive early payoff, besides `market_rate` and current LTV."""
    scenarios: Annotated[list[Scenario], _named("name")] = []
    """Default: every scenario of the `macro` sources that covers the coming months, else `long_run`."""
    supportable_months: int | None = Field(None, ge=0)
    """For how long a scenario is followed. Default: to its end."""
    reversion: float | None = Field(None, ge=0, le=0.99)
    """After that, the share of the gap to the long-run mean that is left each month. 0 is immediate reversion.
    Default: 0.9, which halves it in 7 months. Until this, `reversion_months` or `supportable_months` is set, the part
    of today's default rate that no driver explains fades at the pace measured on the tapes."""
    reversion_months: int | None = Field(None, ge=0, le=600)
    """Instead, close the gap in a straight line over this many months. 0 is immediate reversion."""
    loss_rate: float | None = Field(None, ge=0, le=1)
    """A fixed loss given default, in place of the `recovery` section's model."""
    recovery_months: int | None = Field(None, ge=0, le=240)
    """For discounting: how long after default the recoveries arrive. Default: as measured on past defaults."""
    discount_rate: float | None = Field(None, ge=0, le=100)
    """In percent a year. Default: each account's `apr`."""
    drawn_share: float | None = Field(None, ge=0, le=1)
    """The credit conversion factor (CCF): the share of a card's unused limit that is drawn by the time of default.
    Default: as before past defaults, by how far off the default was."""
    open_ended_months: int | None = Field(None, ge=1, le=600)
    """The lifetime of an account that has no term. Default: 36 under `ifrs9`. Under `cecl`, until today's balance is
    paid, and at most 120."""
    assumed_balance: float | None = Field(None, gt=0)
    """For an account with no balance and no schedule. Default: the mean of the others, with a warning."""
    staging: Staging = Staging()
    backtest: Annotated[list[Month], BeforeValidator(as_list)] | None = None
    """Past months at which to refit and forecast, or `[]`. Default: the last three Decembers a year or more ago."""

    @property
    def reversion_share(self) -> float:
        return 0.9 if self.reversion is None else self.reversion

    @property
    def forecast_tables(self) -> list[str]:
        """The other stages' tables that its scenarios follow."""
        return list(dict.fromkeys(f"forecasts/{stage}" for each in self.scenarios for stage in each.forecasts))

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
