"""What a planner could achieve: the social optimum, the tolls that lead to it, and the price of anarchy."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Floats, Ints, ratio
from evagents.base.errors import ConvergenceError
from evagents.system.derive import attraction, slowness_min, travel_times
from evagents.system.system import System
from evagents.theory.assignment import Assignment, Routes, Triples, accounts, favourite, mean_walk, routes_of_split
from evagents.theory.choice import Split
from evagents.theory.needs import at_corners, plain
from evagents.theory.newton import Dual, solver_epsilon
from evagents.theory.problem import Problem, reachable_demand, reduced
from evagents.theory.stacked import Stacked
from evagents.theory.transport import Transport, transport

_SHARP = 1e-7
"""The ε, as a share of T, at which a smoothed optimum stands for the exact one."""
_SMOOTHED_PAIRS = 5_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Assignment):
    """The steady state of least social cost (of most surplus, with elastic demand); see `Assignment`.

    Attributes
    ----------
    duality_gap
        The most by which cost plus lost value can exceed the least possible, in cars.
    """

    duality_gap: float
    _system: System

    @property
    def toll_min(self) -> Floats:
        """Tolls that make the selfish equilibrium, at the drivers' own ε, the best that such drivers can reach.

        With groups, all pay the same toll, and "best" weighs each request by its time on the plug.
        """
        return self._smoothed[0]

    @property
    def tolled(self) -> Assignment:
        """The selfish equilibrium under `toll_min`."""
        return self._smoothed[1]

    @cached_property
    def _smoothed(self) -> tuple[Floats, Assignment]:
        return smoothed_optimum(self._system)


def smoothed_optimum(system: System) -> tuple[Floats, Assignment]:
    """The optimal tolls, and the steady state under them.

    They come from the optimum smoothed at the drivers' ε. The exact optimum's multipliers would leave ties, which
    drivers split wrongly.
    """
    given, system = system, plain(system)
    dual = Dual(system, slowness_min(system), selfish=False)
    point = dual.maximise(solver_epsilon(system))
    state = Assignment(**accounts(system, routes_of_split(system, point.split, point.price + dual.offset)))
    toll = np.maximum(point.price - dual.supply.sojourn * state.failed_share, 0) + attraction(system)
    # Without elastic demand only differences matter, so the cheapest station is free.
    return toll - toll.min() if system.patience is None else toll, at_corners(given, state)


def social_optimum(system: System) -> Optimum:
    """Minimise the social cost, exactly, at the system's mean demand.

    With elastic demand it also chooses who is served, to maximise the surplus. Tolls and attractions play no part.
    With groups, every request counts alike, and the planner sends each group its own way and chooses who goes without.
    A real full station fails all groups alike, so where any request fails this cost is a lower bound.
    """
    return _optimum(system, _exact_plan)


def report_optimum(system: System) -> Optimum:
    """`social_optimum` without the second that importing POT takes, unless the system is large enough to repay it.

    It is the optimum smoothed at ε = 1e-7·T, and its `duality_gap` bounds what that costs.
    """
    corners, stations = travel_times(system).shape
    if corners * stations <= _SMOOTHED_PAIRS:
        with suppress(ConvergenceError):
            return _optimum(system, _smoothed_plan)
    return social_optimum(system)


def _optimum(given: System, solve: Callable[[Problem], _Plan]) -> Optimum:
    system = plain(given)
    if system.stay_starts_at_plug:
        stacked = Stacked(system)
        plan = solve(stacked.problem)
        routes, failed_share = _routes_of_groups(system, stacked, plan)
        bound = plan.bound + system.failure_min * system.demand_per_min[routes.station < 0].sum()
        if system.patience is None:
            bound += stacked.shift * routes.rate.sum()
    else:
        plan = solve(reduced(system))
        routes = _routes(system, np.zeros_like(plan.flows.corner), plan.flows, plan.rate, plan.delay, plan.favourite)
        failed_share, bound = None, plan.bound
    fields = accounts(system, routes, failed_share)
    gap = max(fields["social_cost"] + fields["lost_value"] - bound, 0.0)
    if gap > 1e-5 * plan.size:
        raise ConvergenceError(f"The social optimum is not certified: its duality gap is {gap:g} cars.")
    return at_corners(given, Optimum(**fields, duality_gap=float(gap), _system=given))


class _Plan(NamedTuple):
    """The solution of a planner's problem, in that problem's rows and units."""

    flows: Transport
    rate: Floats
    delay: Floats
    favourite: Ints
    """Per row, the cheapest column at the optimal prices."""
    bound: float
    """The dual's value, below which no cost can lie."""
    size: float
    """T × demand, the scale of all costs."""


def _exact_plan(problem: Problem) -> _Plan:
    """Guess the prices by a smoothed dual, and finish by the network simplex."""
    (rows, columns), sojourn = problem.travel.shape, problem.sojourn_min
    dual, elastic = Dual(problem, np.zeros(columns), selfish=False), problem.patience is not None
    # The more corners, the sharper the guess must be to leave the simplex only a few that are torn.
    epsilon = sojourn * (_SHARP if elastic else float(np.clip(10 / rows, 2e-5, 1e-3)))
    point = dual.maximise(epsilon, rough=not elastic)
    flows = transport(problem, point.split.rate, point.price, max(3 * epsilon, 1e-5 * sojourn))
    return _bounded(problem, flows, point.split, point.price if elastic else flows.price)


def _smoothed_plan(problem: Problem) -> _Plan:
    point = Dual(problem, np.zeros(len(problem.plugs)), selfish=False).maximise(_SHARP * problem.sojourn_min)
    corner, station, share = point.split.shares()
    used = (share > 1e-13) & (point.split.rate[corner] > 0)
    corner, station = corner[used].astype(np.int64), station[used].astype(np.int64)
    minutes = point.split.kernel.minutes()[used]
    flows = Transport(corner, station, minutes, share[used] * point.split.rate[corner], point.price)
    return _bounded(problem, flows, point.split, point.price)


def _bounded(problem: Problem, flows: Transport, split: Split, price: Floats) -> _Plan:
    """The flows, with the dual's bound at these prices."""
    demand, patience, sojourn = problem.demand_per_min, problem.patience, problem.sojourn_min
    cost, column = favourite(problem.travel, price)
    bound = demand @ (cost if patience is None else patience.integral(cost)) - problem.plugs @ price / sojourn
    return _Plan(flows, split.rate, split.delay, column, float(bound), float(sojourn * demand.sum()))


def _routes_of_groups(system: System, stacked: Stacked, plan: _Plan) -> tuple[Routes, Floats]:
    """The routes, and each station's failed share. Who goes without does so at the station that is cheapest to try."""
    travel, flows, (corners, stations) = stacked.travel, plan.flows, travel_times(system).shape
    group, corner = np.divmod(flows.corner, corners)
    scale, without = stacked.scale[flows.corner], flows.station == stations
    station = np.where(without, travel.closest[corner], flows.station)
    minutes = np.where(without, travel.least[corner], flows.minutes / scale) - travel.extra[station]
    requests = flows.rate * scale
    rate = (plan.rate * stacked.scale).reshape(-1, corners).sum(axis=0)
    delay = (plan.delay / stacked.scale + stacked.shift).reshape(-1, corners)
    unused = np.where(plan.favourite[:corners] == stations, travel.closest, plan.favourite[:corners])
    routes = _routes(system, group, Transport(corner, station, minutes, requests, flows.price), rate, delay, unused)
    return routes, ratio(np.bincount(station, requests * without, stations), routes.arrivals.sum(axis=0), 0.0)


def _routes(system: System, group: Ints, flows: Transport, rate: Floats, delay: Floats, unused: Ints) -> Routes:
    """The routes of these flows. `unused` gives the station of the corners that send nobody."""
    (corners, stations), groups = travel_times(system).shape, len(system.drivers)
    arrivals = np.bincount(group * stations + flows.station, flows.rate, groups * stations).reshape(groups, stations)
    access_min = ratio(np.bincount(flows.corner, flows.rate * flows.minutes, corners), rate)
    pairs, place = np.unique(flows.corner * stations + flows.station, return_inverse=True)
    corner, station = np.divmod(pairs, stations)
    total = np.bincount(place, flows.rate, len(pairs))
    main, rising = unused.copy(), np.argsort(total, kind="stable")
    main[corner[rising]] = station[rising]
    triples = partial(_listed, corner, station, total)
    return Routes(arrivals, rate, access_min, mean_walk(system, triples), delay, main, triples)


def _listed(corner: Ints, station: Ints, rate: Floats) -> Triples:
    return corner, station, rate


def nearest_station(system: System) -> Assignment:
    """The baseline in which every driver takes the nearest station, and weighs only getting there against patience."""
    given, system = system, plain(system)
    travel = travel_times(system)
    delay, station = favourite(travel, np.zeros(travel.shape[1]))
    rates = reachable_demand(system) * (1.0 if system.patience is None else system.patience.survival(delay))
    rate, routed = rates.sum(axis=0), np.flatnonzero(station >= 0)
    arrivals = np.array([np.bincount(station[routed], own[routed], travel.shape[1]) for own in rates])
    walk_min = mean_walk(system, partial(_listed, routed, station[routed], np.ones(len(routed))))
    flows = partial(_listed, routed, station[routed], rate[routed])
    routes = Routes(arrivals, rate, np.where(station >= 0, delay, np.nan), walk_min, delay, station, flows)
    return at_corners(given, Assignment(**accounts(system, routes)))


def price_of_anarchy(actual: float, tolled: float, least: float) -> dict[str, float]:
    """The equilibrium's cost over the optimum's, as the product of two parts that meet at the cost under tolls.

    `selfishness` is what optimal tolls remove. `noise` is what remains under them, because drivers choose imperfectly
    and, with groups, because one toll cannot sort them. With elastic demand each cost includes the value of the trips
    given up.
    """

    def over(top: float, bottom: float) -> float:
        return float(ratio(top, bottom, 1.0 if top < 1e-9 else np.inf))

    return {"total": over(actual, least), "noise": over(tolled, least), "selfishness": over(actual, tolled)}
