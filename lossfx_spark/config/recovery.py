"""The `recovery` section."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from lossfx_spark.config.base import Section, as_list


class Recovery(Section):
    models: Annotated[list[Literal["log_linear", "lasso", "gamma", "bounded"]], BeforeValidator(as_list)] = [
        "log_linear",
        "lasso",
        "gamma",
        "bounded",
    ]
    """Each is compared with a constant rate. Lifetime loss uses `bounded` if it beats the constant on held-out
    defaults, and the constant otherwise."""
    features: Annotated[list[str], BeforeValidator(as_list)] = []
    """Columns known at origination, macro features at the month of default, `age` at default and `log_exposure`.
    Default: every usable column known at origination, and those last two."""
    stepwise: bool | None = None
    """Drop the features that do not lower the AIC. Default: only when `features` is not given."""
    allow_hindsight: list[str] = []
    """Features to accept although they are filled in after the outcome. Lifetime loss then uses the constant rate."""
    workout_months: int | None = Field(None, ge=0, le=240)
    """Defaults more recent than this are left out, as their recoveries are still coming in. Default: the time within
    which 95% of the older defaults' recoveries were complete, or 24 where the tapes do not date them."""
    assumed_loss_rate: float = Field(1.0, ge=0, le=1)
    """The share of exposure lost, if the tapes hold too few finished recoveries to measure it."""
