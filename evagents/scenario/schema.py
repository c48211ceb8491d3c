"""The keys of a scenario file. docs/scenario.md describes each."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidatorFunctionWrapHandler, field_validator, model_validator

from evagents.scenario.calibration_keys import Calibration
from evagents.scenario.driver_keys import Drivers, GroupKeys, Profile, Share, Weights
from evagents.scenario.fields import (
    Crs,
    Id,
    NonNegative,
    PointColumns,
    Positive,
    Section,
    Shape,
    TableSection,
    Whole,
)
from evagents.scenario.log_keys import Log
from evagents.scenario.plan_keys import Plan
from evagents.scenario.presets import check_names, energy_shares
from evagents.scenario.road_keys import Roads

Plugs = Annotated[Whole, Field(ge=1, le=1_000_000)]
_TOTALS = "per_hour (requests an hour), load (requests × stay ÷ plugs) and evs (electric cars)"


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
    plug_factor: Positive = 1.0
    invented: bool = False

    @field_validator("resize", mode="before")
    @classmethod
    def _closes_none(cls, value: Any) -> Any:
        for station, plugs in value.items() if isinstance(value, dict) else ():
            if isinstance(plugs, int | float) and plugs == 0:
                raise ValueError(f'a station needs 1 plug or more; to close it, give closed = ["{station}"]')
        return value


class Demand(Weights):
    per_hour: Positive | None = None
    load: Positive | None = None
    evs: Positive | dict[str, Positive] | None = None
    year: Whole | None = None
    km_per_day: Positive = 40.0
    kwh_per_km: Annotated[float, Field(gt=0, le=5)] = 0.21
    public_share: Share = 0.3
    max_snap_m: Positive = 500.0
    profile: Profile = None
    calibrated: str | None = None

    @field_validator("evs", mode="wrap")
    @classmethod
    def _is_a_fleet(cls, value: Any, check: ValidatorFunctionWrapHandler) -> Any:
        advice = "give a number of EVs above 0, or one for each year, as in { 2026 = 6000, 2030 = 20000 }"
        try:
            value = check({str(year): evs for year, evs in value.items()} if isinstance(value, dict) else value)
        except ValueError:
            raise ValueError(advice) from None
        if isinstance(value, dict):
            if not value or not all(re.fullmatch("2[01][0-9][0-9]", year) for year in value):
                raise ValueError(advice)
            for earlier, later in pairwise(value):
                if later < earlier:
                    raise ValueError(f"the years are out of order: {later} follows {earlier}. List them rising")
        return value

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if sum(total is not None for total in (self.per_hour, self.load, self.evs)) > 1:
            raise ValueError(f"give exactly one of {_TOTALS}")
        if self.public_share == 0:
            raise ValueError("public_share is 0, so nobody would come; give a share above 0")
        if self.column and not self.file:
            raise ValueError("column needs a file")
        if self.years and self.year is not None and not self.years[0] <= self.year <= self.years[-1]:
            known = f"{self.years[0]} to {self.years[-1]}"
            raise ValueError(f"year is {self.year}, but evs covers {known}. Choose one of those, or add it to evs")
        return self

    @property
    def years(self) -> list[int]:
        """The years that `evs` lists."""
        return [int(year) for year in self.evs] if isinstance(self.evs, dict) else []

    def evs_in(self, year: int | None) -> float | None:
        """The EVs in a year, on a straight line between the listed ones; None stands for the first."""
        if not isinstance(self.evs, dict):
            return self.evs
        for earlier, later in pairwise(self.years):
            if year is not None and earlier < year <= later:
                along = (year - earlier) / (later - earlier)
                return (1 - along) * self.evs[str(earlier)] + along * self.evs[str(later)]
        return self.evs[str(self.years[-1] if year and year > self.years[-1] else self.years[0])]


class Districts(TableSection):
    crs: Crs | None = None
    column: str | None = None
    ours: Annotated[list[Id], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _has_its_file(self) -> Self:
        if self.file is None and (self.column or self.ours):
            raise ValueError('name the layer of polygons, with file = "…"')
        return self


class Tolls(Section):
    optimal: bool = False
    value_of_time_per_hour: Positive | None = None
    prices: dict[str, float] = {}

    @model_validator(mode="after")
    def _priced_or_optimal(self) -> Self:
        if self.prices and self.optimal:
            raise ValueError("give prices or optimal = true, not both")
        if self.prices and self.value_of_time_per_hour is None:
            raise ValueError("prices need value_of_time_per_hour, which turns money into minutes")
        return self


class Energy(Section):
    mean_kwh: Positive | None = None
    distribution: Shape = "lognormal"
    cv: Positive = 0.6
    default_power_kw: Positive = 11.0
    site_limit_kw: Positive | None = None


class Simulation(Section):
    hours: Positive | None = None
    warmup_hours: NonNegative | None = None
    replications: Annotated[Whole, Field(ge=1, le=10_000)] | None = None
    seed: Annotated[Whole, Field(ge=0)] = 1
    engine: Literal["compiled", "mesa"] = "compiled"


class Scenario(Section):
    name: str = "City"
    credit: str | None = None
    roads: Roads = Roads()
    stations: Stations = Stations()
    demand: Demand = Demand()
    groups: dict[str, GroupKeys] = {}
    drivers: Drivers = Drivers()
    districts: Districts = Districts()
    tolls: Tolls = Tolls()
    energy: Energy = Energy()
    log: Log = Log()
    simulation: Simulation = Simulation()
    calibration: Calibration = Calibration()
    plan: Plan = Plan()

    @field_validator("groups")
    @classmethod
    def _are_groups(cls, groups: dict[str, GroupKeys]) -> dict[str, GroupKeys]:
        check_names(groups)
        energy_shares(groups)
        return groups

    @model_validator(mode="after")
    def _has_a_total(self) -> Self:
        own_rates = [keys.per_hour for keys in self.groups.values()]
        if own_rates and None not in own_rates:
            if not any(own_rates):
                raise ValueError("every group has per_hour = 0, so nobody would come")
        elif not (self.demand.per_hour or self.demand.load or self.demand.evs):
            raise ValueError(f"[demand] is missing its total; give exactly one of {_TOTALS}")
        for name, keys in self.groups.items():
            if keys.column and not (keys.file or self.demand.file):
                raise ValueError(f"groups.{name}.column needs a file, in the group or under [demand]")
        return self

    @model_validator(mode="after")
    def _has_its_log(self) -> Self:
        wanted = "log" in (self.drivers.stay, self.energy.distribution) or isinstance(self.demand.profile, str)
        wanted |= any(keys.stay == "log" or isinstance(keys.profile, str) for keys in self.groups.values())
        if wanted and self.log.file is None:
            raise ValueError('stays, energy or a profile are to come from a log; add [log] with file = "…"')
        return self
