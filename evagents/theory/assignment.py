"""Steady flows from corners to stations, and what they cost."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from evagents.base import limits
from evagents.base.arrays import Floats, Ints, ratio
from evagents.routing.travel import TravelTimes
from evagents.system.derive import slowness_min, travel_times
from evagents.system.system import System
from evagents.theory.choice import Split
from evagents.theory.problem import group_stays, reachable_demand

Triples = tuple[Ints, Ints, Floats]
"""Corner, station and requests a minute of each flow."""


@dataclass(frozen=True, eq=False, repr=False)
class Assignment:
    """A steady state of the fluid model at the system's mean demand.

    Attributes
    ----------
    occupancy, wait_min, failed_share
        Per station: the cars charging or queueing, the mean time in the queue, and the share that gets no plug.
    group_arrivals_per_min
        Groups × stations. The paper's drivers are one group.
    demand_per_min, lost_per_min
        Per corner, the requests that go to a station, and those that give up or have no station in reach.
    travel_min, walk_min
        Mean drive and walk from each corner; NaN where it is not defined.
    station
        The station that each corner uses most; −1 where there is no route.
    social_cost
        C_s, the minutes lost a minute: the cars driving plus the cars waiting. With groups also the walks, the extra
        time on slower plugs, and `failure_min` for each request that fails or has no station in reach. Tolls are not
        in it.
    lost_value
        The patience, in minutes a minute, of the drivers who give up; 0 without elastic demand.
    surplus
        The patience of the drivers who stay, less the social cost; inf without elastic demand.
    """

    occupancy: Floats
    wait_min: Floats
    failed_share: Floats
    group_arrivals_per_min: Floats
    demand_per_min: Floats
    lost_per_min: Floats
    travel_min: Floats
    walk_min: Floats
    station: Ints
    social_cost: float
    lost_value: float
    surplus: float
    _triples: Callable[[], Triples] = field(repr=False)

    @property
    def arrivals_per_min(self) -> Floats:
        """λ, per station."""
        return self.group_arrivals_per_min.sum(axis=0)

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
        full = int((self.failed_share > 1e-8).sum())
        return f"<{type(self).__name__}: social cost {self.social_cost:.4g}, {full} of {len(self.occupancy)} queue>"


def headline(assignment: Assignment) -> dict[str, float]:
    """The city-wide figures of a steady state. Minutes are means over the drivers who set off."""
    rate, lost = assignment.demand_per_min.sum(), assignment.lost_per_min.sum()
    arrivals = assignment.arrivals_per_min
    return {
        "travel_min": float(ratio(np.nansum(assignment.demand_per_min * assignment.travel_min), rate)),
        "wait_min": float(ratio(arrivals @ assignment.wait_min, rate)),
        "walk_min": float(ratio(np.nansum(assignment.demand_per_min * assignment.walk_min), rate)),
        "lost_share": float(ratio(lost, rate + lost)),
        "failed_share": float(ratio(lost + arrivals @ assignment.failed_share, rate + lost)),
        "social_cost": assignment.social_cost,
        "lost_value": assignment.lost_value,
        "surplus": assignment.surplus,
    }


class Routes(NamedTuple):
    """Where the drivers go, from which all else in an Assignment follows."""

    arrivals: Floats
    """Groups × stations."""
    rate: Floats
    """Per corner, the requests a minute that set off."""
    access_min: Floats
    """Per corner, the mean drive plus walk."""
    walk_min: Floats
    delay: Floats
    """What is weighed against patience: per corner, or groups × corners."""
    station: Ints
    triples: Callable[[], Triples]


def accounts(system: System, routes: Routes, failed_share: Floats | None = None) -> dict[str, Any]:
    """The fields of an Assignment. Unless `failed_share` is given, it is f = [1 − c/q̃]⁺ of the plug time asked for."""
    queue_min, failure_min = (system.queue_patience_min, system.failure_min)
    arrivals, patience = routes.arrivals.sum(axis=0), system.patience
    plugs = system.working_plugs
    asked = system.held_factors * (group_stays(system) @ routes.arrivals)
    if failed_share is None:
        failed_share = 1 - plugs / np.maximum(asked, plugs)
    failing = arrivals * failed_share
    cost = float(np.nansum(routes.rate * routes.access_min) + (queue_min + failure_min) * failing.sum())
    too_far = system.demand_per_min[routes.station < 0].sum()
    cost += float(failure_min * too_far + arrivals @ slowness_min(system))
    lost_value, surplus = 0.0, np.inf
    if patience is not None:
        demand = reachable_demand(system)
        lost_value = float((demand * patience.forgone(routes.delay)).sum())
        surplus = float(demand.sum()) * patience.mean_min - lost_value - cost
    return {
        "occupancy": np.minimum(asked, plugs) + queue_min * failing,
        "wait_min": queue_min * failed_share,
        "failed_share": failed_share,
        "group_arrivals_per_min": routes.arrivals,
        "demand_per_min": routes.rate,
        "lost_per_min": system.demand_per_min - routes.rate,
        "travel_min": routes.access_min - routes.walk_min,
        "walk_min": routes.walk_min,
        "station": routes.station,
        "social_cost": cost,
        "lost_value": lost_value,
        "surplus": surplus,
        "_triples": routes.triples,
    }


def favourite(travel: TravelTimes, price: Floats) -> tuple[Floats, Ints]:
    """Each corner's least κ + price and its station; 0 and −1 where there is no route."""
    cost, station = travel.best(price)
    routed = np.isfinite(cost)
    return np.where(routed, cost, 0.0), np.where(routed, station, -1)


def mean_walk(system: System, shares: Callable[[], Triples]) -> Floats:
    """Per corner, the mean walk of drivers who take these pairs in these shares; 0 where nobody walks."""
    corners, stations = travel_times(system).shape
    if system.walks is None:
        return np.zeros(corners)
    listed, (corner, station, share) = system.walks.cost, shares()
    place = np.searchsorted(listed.corner * stations + listed.station, corner.astype(np.int64) * stations + station)
    return ratio(
        np.bincount(corner, share * system.walks.walk_min[place], corners), np.bincount(corner, share, corners)
    )


def routes_of_split(system: System, split: Split, price: Floats) -> Routes:
    """The routes of drivers who choose by the logit rule at these prices. All groups at a corner split alike."""
    station = favourite(travel_times(system), price)[1]
    access_min = np.where(station >= 0, split.travel_min(), np.nan)
    arrivals = split.arrivals[None]
    if system.stay_starts_at_plug:
        # The split is of plug time, not of requests.
        staying = 1.0 if system.patience is None else system.patience.survival(split.delay)
        rates = reachable_demand(system) * staying
        arrivals = np.array([split.spread(rate) for rate in rates])
        split = split._replace(rate=rates.sum(axis=0))
    return Routes(arrivals, split.rate, access_min, mean_walk(system, split.shares), split.delay, station, split.flows)
