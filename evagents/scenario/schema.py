"""The keys of a scenario file. docs/scenario.md describes each."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from evagents.scenario.calibration_keys import Calibration
from evagents.scenario.demand_keys import TOTALS, Demand
from evagents.scenario.district_keys import Districts
from evagents.scenario.driver_keys import Drivers, GroupKeys
from evagents.scenario.fields import (
    NonNegative,
    Positive,
    Section,
    Shape,
    Whole,
)
from evagents.scenario.finance_keys import Finance
from evagents.scenario.grid_keys import Grid
from evagents.scenario.log_keys import Log
from evagents.scenario.operation_keys import OperationKeys, TariffKeys, UsualPrices
from evagents.scenario.plan_keys import Plan
from evagents.scenario.presets import check_names, energy_shares
from evagents.scenario.road_keys import Roads
from evagents.scenario.station_keys import Stations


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


class Costs(Section):
    per: Literal["request", "need"] = "request"
    value_of_time_per_hour: Positive = 12.0
    halving_price: Positive | Literal[False] = False
    usual_price: UsualPrices = UsualPrices()
    without_tariff: Literal["unpriced", "usual"] = "unpriced"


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
    edition: Literal[1, 2] = 1
    name: str = "City"
    credit: str | None = None
    roads: Roads = Roads()
    stations: Stations = Stations()
    demand: Demand = Demand()
    groups: dict[str, GroupKeys] = {}
    drivers: Drivers = Drivers()
    districts: Districts = Districts()
    tolls: Tolls = Tolls()
    costs: Costs = Costs()
    operation: OperationKeys = OperationKeys()
    tariffs: dict[str, TariffKeys] = {}
    energy: Energy = Energy()
    log: Log = Log()
    simulation: Simulation = Simulation()
    calibration: Calibration = Calibration()
    plan: Plan = Plan()
    finance: Finance = Finance()
    grid: Grid = Grid()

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
            raise ValueError(f"[demand] is missing its total; give exactly one of {TOTALS}")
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
