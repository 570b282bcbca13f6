"""The `macro` section."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StringConstraints, field_validator, model_validator

from lossfx_spark.config.base import Location, Locations, Section, as_list
from lossfx_spark.config.sources import Spelling

ACTUAL = "actual"
"""The scenario that follows the data as they turned out."""
GEOGRAPHY_FORMATS = ("hud_crosswalk", "census_counties")

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
Role = Literal["month", "year", "quarter", "series", "value", "scenario", "zip", "zip3", "county", "state"]


class Download(Section):
    """How series are fetched from FRED."""

    url: str = Field("https://fred.stlouisfed.org/graph/fredgraph.csv", pattern=r"^https?://[^\s/]+(/\S*)?$")
    """Gives a series as CSV when `?id=` is added. Change it to use a mirror."""
    cache: Location | None = None
    """The local folder that keeps the downloads. Default: `lossfx` in the user's cache folder."""
    refresh_hours: float = Field(12, ge=0)
    """How long a download is used before it is fetched again."""
    timeout_seconds: float = Field(30, gt=0, le=3600)
    """How long one attempt may take."""
    retries: int = Field(3, ge=0, le=10)
    """Further attempts, with growing pauses. If all fail, an older download is used, with a warning."""


class MacroSource(Spelling):
    """Files of one publisher's format."""

    format: Literal[
        "fred",
        "fred_md",
        "bls_state",
        "bls_county",
        "fhfa",
        "fed_scenario",
        "hud_crosswalk",
        "census_counties",
        "long",
        "wide",
    ]
    """The layout. `long` and `wide` are for your own tables."""
    path: Locations = []
    """A file, folder, glob or list of them: delimited text (plain, gzip or zip), Parquet or xlsx."""
    ids: Annotated[list[Annotated[str, Field(pattern=r"^[A-Za-z0-9_]{1,64}$")]], BeforeValidator(as_list)] = []
    """For `fred`, in place of `path`: the series to download."""
    download: Download = Download()
    series: dict[Name, Name] | Annotated[list[Name], BeforeValidator(as_list)] = []
    """The series to keep, as a list, or as `{our name: the file's}` to rename them. Default: all."""
    columns: dict[Role, str] = {}
    """For `long` and `wide`: our name for a column, and its name in the file."""
    lag: int | None = Field(None, ge=0, le=60)
    """Months from a period's last month until it is published. Default: 1; quarterly 2; annual 4."""
    frequency: Literal["monthly", "quarterly", "annual"] | None = None
    """The length of a period. Default: as the dates show."""
    scenario: Name | None = None
    """Makes all of the source a scenario of this name."""

    @field_validator("scenario")
    @classmethod
    def _not_reserved(cls, name: Any) -> Any:
        if name and name.lower() == ACTUAL:
            raise ValueError(f"`{ACTUAL}` names the data as they turned out. Remove the key, or choose another name.")
        return name

    @model_validator(mode="after")
    def _keys_suit_the_format(self) -> MacroSource:
        if self.ids and self.format != "fred":
            raise ValueError(f"`ids` goes with format fred, not {self.format}. Give `path`.")
        if bool(self.path) == bool(self.ids):
            raise ValueError("give either `path` or `ids`." if self.format == "fred" else "give `path`.")
        if self.columns and self.format not in ("long", "wide"):
            raise ValueError(f"`columns` goes with long and wide, not {self.format}. To rename a series, use `series`.")
        if self.format in GEOGRAPHY_FORMATS and (self.series or self.scenario or self.lag or self.frequency):
            raise ValueError(f"{self.format} holds no series. Remove `series`, `scenario`, `lag` and `frequency`.")
        return self

    @property
    def kept(self) -> dict[str, str]:
        """Our name for each series asked for, and the file's."""
        return self.series if isinstance(self.series, dict) else {name: name for name in self.series}
