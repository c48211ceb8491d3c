"""The keys of a scenario file. docs/scenario.md describes each."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from evagents.scenario.calibration_keys import Calibration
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
from evagents.scenario.road_keys import Roads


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


class Stations(TableSection):
    crs: Crs | None = None
    columns: StationColumns = StationColumns()
    min_power_kw: NonNegative | None = None
    max_power_kw: Positive | None = None
    max_snap_m: Positive = 500.0
    clip: bool = False
    closed: list[Id] = []
    plug_factor: Positive = 1.0
    invented: bool = False


class Demand(TableSection):
    per_hour: Positive | None = None
    load: Positive | None = None
    column: str | None = None
    crs: Crs | None = None
    columns: PointColumns = PointColumns()
    cell_m: NonNegative | None = None
    max_snap_m: Positive = 500.0
    profile: list[NonNegative] | Literal["log-day", "log-week"] | None = None
    calibrated: str | None = None

    @field_validator("profile", mode="wrap")
    @classmethod
    def _is_a_profile(cls, value: Any, check: Any) -> Any:
        advice = 'give 24 or 168 numbers of 0 or more (not all 0), "log-day" or "log-week"'
        try:
            value = check(value)
        except ValueError:
            raise ValueError(advice) from None
        if isinstance(value, list) and (len(value) not in (24, 168) or not any(value)):
            raise ValueError(advice)
        return value

    @model_validator(mode="after")
    def _one_total(self) -> Self:
        if (self.per_hour is None) == (self.load is None):
            raise ValueError("give exactly one of per_hour (requests an hour) and load (requests × stay ÷ plugs)")
        if self.column and not self.file:
            raise ValueError("column needs a file")
        return self


class Patience(Section):
    distribution: str = "uniform"
    max_min: Annotated[float, Field(gt=0, allow_inf_nan=True)] | None = None
    mean_min: Annotated[float, Field(gt=0, allow_inf_nan=True)] | None = None
    parameters: dict[str, float] | None = None

    @model_validator(mode="after")
    def _fitting_keys(self) -> Self:
        needed = {"uniform": "max_min", "exponential": "mean_min"}.get(self.distribution, "parameters")
        if [key for key in ("max_min", "mean_min", "parameters") if getattr(self, key) is not None] != [needed]:
            raise ValueError(f'distribution = "{self.distribution}" takes {needed}, and only that')
        return self


class Drivers(Section):
    sojourn_min: Positive | None = None
    epsilon_min: NonNegative = 0.5
    travel: Literal["driven", "booked", "instant"] = "driven"
    signal: Literal["arrival", "paper"] = "arrival"
    stay: Shape = "exponential"
    stay_cv: Positive = 1.0
    patience: Patience | None = None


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
    replications: Annotated[Whole, Field(ge=1, le=10_000)] = 5
    seed: Annotated[Whole, Field(ge=0)] = 1
    engine: Literal["compiled", "mesa"] = "compiled"


class Scenario(Section):
    name: str = "City"
    credit: str | None = None
    roads: Roads = Roads()
    stations: Stations = Stations()
    demand: Demand
    drivers: Drivers = Drivers()
    tolls: Tolls = Tolls()
    energy: Energy = Energy()
    log: Log = Log()
    simulation: Simulation = Simulation()
    calibration: Calibration = Calibration()
    plan: Plan = Plan()

    @model_validator(mode="after")
    def _has_its_log(self) -> Self:
        wanted = "log" in (self.drivers.stay, self.energy.distribution) or isinstance(self.demand.profile, str)
        if wanted and self.log.file is None:
            raise ValueError('stays, energy or a profile are to come from a log; add [log] with file = "…"')
        return self
