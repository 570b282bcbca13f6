"""The `apc` section."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from lossfx_spark.config.base import Section, as_list

Walk = Literal["rw1", "rw2", "none"]
TrendRule = Literal["flat_environment", "flat_vintage"]


class Smoothing(Section):
    """`rw1` pulls neighbouring values together, `rw2` neighbouring slopes. How hard is chosen from the data."""

    age: Walk = "rw1"
    """The prior of the lifecycle."""
    period: Walk = "rw1"
    """The prior of the environment."""
    vintage: Walk = "rw1"
    """The prior of vintage quality."""


class Apc(Section):
    events: Annotated[list[Literal["default", "paid"]], BeforeValidator(as_list)] = ["default", "paid"]
    """The events to decompose. `default` always is."""
    segments: dict[str, list[float]] = {}
    """Columns known at origination, each with the edges of its bands or `[]` for one segment per value:
    `{score: [660, 720], term: []}`. A list of names means `[]` for each."""
    shared_environment: bool = True
    """Segments have their own lifecycles, and share the environment and vintage quality. If false, they share none."""
    smoothing: Smoothing = Smoothing()
    """One of `rw1`, `rw2` and `none` for all three effects, or one for each."""
    overdispersion: bool | None = None
    """Give each cell noise of its own, which widens the intervals. Default: on, unless nothing is smoothed."""
    trend_rule: TrendRule = "flat_environment"
    """Which effect has no linear trend. The data cannot say, and it changes residuals and forecasts."""
    draws: int = Field(200, ge=20, le=5000)
    """Posterior draws kept for later stages."""

    @field_validator("segments", mode="before")
    @classmethod
    def _names_mean_no_bands(cls, value: Any) -> Any:
        value = as_list(value)
        if isinstance(value, list) and all(isinstance(name, str) for name in value):
            return {name: [] for name in value}
        return (
            {name: as_list(edges) if edges is not None else [] for name, edges in value.items()}
            if isinstance(value, dict)
            else value
        )

    @field_validator("segments")
    @classmethod
    def _order_edges(cls, value: dict[str, list[float]]) -> dict[str, list[float]]:
        return {name: sorted(set(value[name])) for name in sorted(value)}

    @field_validator("smoothing", mode="before")
    @classmethod
    def _one_for_all(cls, value: Any) -> Any:
        return dict.fromkeys(Smoothing.model_fields, value) if isinstance(value, str) else value
