"""The paper's model as the solvers see it, and the reduction of a system with groups to it."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Floats
from evagents.routing.travel import TravelTimes
from evagents.system.derive import single, travel_times, with_drivers
from evagents.system.groups import hourly_levels
from evagents.system.patience import Patience
from evagents.system.system import System


class Problem(NamedTuple):
    """κ, r, c and T of the paper's model. Plugs need not be whole, and a corner without a route has no demand."""

    travel: TravelTimes
    demand_per_min: Floats
    plugs: Floats
    sojourn_min: float
    patience: Patience | None = None

    @property
    def load(self) -> float:
        """Requests × stay ÷ plugs."""
        return float(self.demand_per_min.sum() * self.sojourn_min / self.plugs.sum())


def reduced(system: System | Problem) -> Problem:
    """The paper's model that has this system's equilibrium: T = P + L, r = Σ S_g·r_g / T, and c/s plugs."""
    if isinstance(system, Problem):
        return system
    travel = travel_times(system)
    if not system.stay_starts_at_plug:
        return Problem(travel, system.demand_per_min, system.working_plugs, system.sojourn_min, system.patience)
    sojourn = system.queue_min + system.failure_min
    demand = group_stays(system) @ reachable_demand(system) / sojourn
    return Problem(travel, demand, system.working_plugs / system.held_factors, sojourn, system.patience)


def group_stays(system: System) -> Floats:
    """S per group."""
    return np.array([group.stay_min for group in system.drivers])


def reachable_demand(system: System) -> Floats:
    """Groups × corners: the requests a minute, and 0 where no station is in reach."""
    return np.array([group.demand_per_min for group in system.drivers]) * np.isfinite(travel_times(system).nearest_min)


def peak_system(system: System) -> System | None:
    """The system at the constant demand of the hour with the most requests; None without a profile."""
    if single(system).profile is None:
        return None
    assert system.profile is not None
    levels = hourly_levels(system.drivers)[:, system.profile.argmax()]
    drivers = [
        dataclasses.replace(group, demand_per_min=group.demand_per_min * level, profile=None)
        for group, level in zip(system.drivers, levels, strict=True)
    ]
    return with_drivers(system, drivers)
