"""The keys under [stations]."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from evagents.scenario.fields import (
    Crs,
    Id,
    NonNegative,
    PointColumns,
    Positive,
    Section,
    TableSection,
    Whole,
)
from evagents.scenario.operation_keys import clock_span

Plugs = Annotated[Whole, Field(ge=1, le=1_000_000)]


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


class StationColumns(PointColumns):
    id: str | None = None
    name: str | None = None
    plugs: str | None = None
    power_kw: str | None = None
    kind: str | None = None
    town: str | None = None
    site_limit_kw: str | None = None
    price: str | None = None
    attraction_min: str | None = None
    tariff: str | None = None
    max_stay_min: str | None = None
    max_stay_hours: str | None = None
    obey_share: str | None = None
    uptime: str | None = None
    repair_hours: str | None = None


class NewStation(Section):
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    lon: Annotated[float, Field(ge=-180, le=180)]
    lat: Annotated[float, Field(ge=-90, le=90)]
    plugs: Plugs
    kind: Annotated[Literal["ac", "dc"], BeforeValidator(_lower_case)] | None = None
    power_kw: Annotated[float, Field(gt=0, le=5000)] | None = None
    id: Annotated[Id, Field(min_length=1)] | None = None
    site_limit_kw: Positive | None = None
    price: float | None = None
    attraction_min: float | None = None
    age_months: NonNegative | None = None
    tariff: str | None = None
    max_stay_min: NonNegative | None = None
    max_stay_hours: str | None = None
    obey_share: Annotated[float, Field(ge=0, le=1)] | None = None
    uptime: Annotated[float, Field(gt=0, le=1)] | None = None
    repair_hours: Positive | None = None

    @field_validator("max_stay_hours", mode="before")
    @classmethod
    def _is_a_span(cls, hours: Any) -> Any:
        """As in a list of stations, or as under [operation]."""
        if isinstance(hours, list) and all(isinstance(hour, int | float) and 0 <= hour <= 24 for hour in hours):
            hours = "-".join("{}:{:02}".format(*divmod(round(60 * hour), 60)) for hour in hours)
        if hours is not None and not (isinstance(hours, str) and clock_span(hours)):
            raise ValueError("give the hours at which the limit's clock starts and stops, as in [8, 18]")
        return hours


class Stations(TableSection):
    crs: Crs | None = None
    columns: StationColumns = StationColumns()
    min_power_kw: NonNegative | None = None
    max_power_kw: Positive | None = None
    max_snap_m: Positive = 500.0
    clip: bool = False
    closed: list[Id] = []
    add: list[NewStation] = []
    resize: dict[Id, Plugs] = {}
    ages: dict[Id, NonNegative] = {}
    plug_factor: Positive = 1.0
    invented: bool = False

    @field_validator("resize", mode="before")
    @classmethod
    def _closes_none(cls, value: Any) -> Any:
        for station, plugs in value.items() if isinstance(value, dict) else ():
            if isinstance(plugs, int | float) and plugs == 0:
                raise ValueError(f'a station needs 1 plug or more; to close it, give closed = ["{station}"]')
        return value
