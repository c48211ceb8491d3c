"""The paper's model as the solvers see it, and the reduction of a system with groups to it."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Floats
from evagents.routing.travel import TravelTimes
from evagents.system.derive import single, travel_times, vary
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
    if not system.groups:
        return Problem(travel, system.demand_per_min, system.plugs.astype(float), system.sojourn_min, system.patience)
    sojourn = system.queue_min + system.failure_min
    demand = group_stays(system) @ reachable_demand(system) / sojourn
    return Problem(travel, demand, system.plugs / system.stay_factors, sojourn, system.patience)


def queue_and_failure(system: System) -> tuple[float, float]:
    """P and L. The paper's drivers queue for as long as they would stay, and do not mind going without."""
    return (system.queue_min, system.failure_min) if system.groups else (system.sojourn_min, 0.0)


def group_stays(system: System) -> Floats:
    """S per group. The paper's drivers are one group."""
    return np.array([group.stay_min for group in system.groups] or [system.sojourn_min])


def reachable_demand(system: System) -> Floats:
    """Groups × corners: the requests a minute, and 0 where no station is in reach."""
    if not system.groups:
        return system.demand_per_min[None]
    return np.array([group.demand_per_min for group in system.groups]) * np.isfinite(travel_times(system).nearest_min)


def demand_levels(system: System) -> Floats:
    """Groups × hours: the relative demand over the profiles' common period, which is one hour if there is none."""
    if system.groups:
        return hourly_levels(system.groups)
    return np.ones((1, 1)) if system.profile is None else system.profile[None]


def peak_system(system: System) -> System | None:
    """The system at the constant demand of the hour with the most requests; None without a profile."""
    if single(system).profile is None:
        return None
    assert system.profile is not None
    levels = demand_levels(system)[:, system.profile.argmax()]
    if not system.groups:
        return vary(system, demand_per_min=system.demand_per_min * levels[0], profile=None)
    groups = [
        dataclasses.replace(group, demand_per_min=group.demand_per_min * level, profile=None)
        for group, level in zip(system.groups, levels, strict=True)
    ]
    return vary(system, groups=groups)
