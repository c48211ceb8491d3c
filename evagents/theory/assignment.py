"""Steady flows from corners to stations, and what they cost."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evagents.base import limits
from evagents.base.arrays import Floats, Ints, ratio
from evagents.system.derive import travel_times
from evagents.system.system import System
from evagents.theory.choice import Split, announced_waits

Triples = tuple[Ints, Ints, Floats]
"""Corner, station and requests a minute of each flow."""


@dataclass(frozen=True, eq=False, repr=False)
class Assignment:
    """A steady state of the fluid model at the system's mean demand.

    Attributes
    ----------
    occupancy, wait_min
        q and μ(q), per station.
    demand_per_min, lost_per_min
        Per corner, the requests that go to a station and those that give up.
    travel_min
        Mean drive from each corner; NaN where it is not defined.
    station
        The station that each corner uses most; −1 where there is no route.
    social_cost
        C_s, the cars driving plus the cars waiting. Tolls are not in it.
    lost_value
        The patience, in minutes a minute, of the drivers who give up; 0 without elastic demand.
    surplus
        The patience of the drivers who stay, less the social cost; inf without elastic demand.
    """

    occupancy: Floats
    wait_min: Floats
    demand_per_min: Floats
    lost_per_min: Floats
    travel_min: Floats
    station: Ints
    social_cost: float
    lost_value: float
    surplus: float
    _triples: Callable[[], Triples] = field(repr=False)

    def flows(self, *, sparse: bool = False) -> Any:
        """x, requests a minute as corners × stations: an array, or a SciPy sparse array for a large city."""
        from scipy.sparse import csr_array

        shape = len(self.demand_per_min), len(self.occupancy)
        if not sparse:
            limits.enforce("Pairs in flows()", shape[0] * shape[1], limits.LISTED_PAIRS, "Pass sparse=True.")
        corner, station, rate = self._triples()
        flows = csr_array((rate, (corner, station)), shape=shape)
        return flows if sparse else flows.toarray()

    def __repr__(self) -> str:
        queueing = int((self.wait_min > 1e-6).sum())
        return f"<{type(self).__name__}: social cost {self.social_cost:.4g}, {queueing} of {len(self.occupancy)} queue>"


def headline(assignment: Assignment) -> dict[str, float]:
    """The city-wide figures of a steady state."""
    rate, lost = assignment.demand_per_min.sum(), assignment.lost_per_min.sum()
    driving = np.nansum(assignment.demand_per_min * assignment.travel_min)
    return {
        "travel_min": float(ratio(driving, rate)),
        "wait_min": float(ratio(max(assignment.social_cost - driving, 0), rate)),
        "lost_share": float(ratio(lost, rate + lost)),
        "social_cost": assignment.social_cost,
        "lost_value": assignment.lost_value,
        "surplus": assignment.surplus,
    }


def accounts(system: System, arrivals: Floats, rate: Floats, travel_min: Floats, delay: Floats) -> dict[str, Any]:
    """The fields of an Assignment that follow from its rates. `delay` is what each corner weighs against patience."""
    occupancy, demand, patience = system.sojourn_min * arrivals, system.demand_per_min, system.patience
    cost = float(np.nansum(rate * travel_min) + np.maximum(occupancy - system.plugs, 0).sum())
    lost_value = 0.0 if patience is None else float(demand @ patience.forgone(delay))
    return {
        "occupancy": occupancy,
        "wait_min": announced_waits(occupancy, system.plugs, system.sojourn_min),
        "demand_per_min": rate,
        "lost_per_min": demand - rate,
        "travel_min": travel_min,
        "social_cost": cost,
        "lost_value": lost_value,
        "surplus": np.inf if patience is None else float(demand.sum()) * patience.mean_min - lost_value - cost,
    }


def favourite(system: System, price: Floats) -> tuple[Floats, Ints]:
    """Each corner's least κ + price and its station; 0 and −1 where there is no route."""
    cost, station = travel_times(system).best(price)
    routed = np.isfinite(cost)
    return np.where(routed, cost, 0.0), np.where(routed, station, -1)


def fields_of_split(system: System, split: Split, price: Floats) -> dict[str, Any]:
    """The fields of an Assignment for drivers who choose by the logit rule at these prices."""
    station = favourite(system, price)[1]
    travel_min = np.where(station >= 0, split.travel_min(), np.nan)
    fields = accounts(system, split.arrivals, split.rate, travel_min, split.delay)
    return {**fields, "station": station, "_triples": split.flows}
