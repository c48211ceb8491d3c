"""What a planner could achieve: the social optimum, the tolls that lead to it, and the price of anarchy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from evagents.base.arrays import Floats, ratio
from evagents.base.errors import ConvergenceError
from evagents.system.derive import travel_times
from evagents.system.system import System
from evagents.theory.assignment import Assignment, accounts, favourite, fields_of_split
from evagents.theory.newton import Dual, solver_epsilon
from evagents.theory.transport import transport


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
        """Tolls that make the selfish equilibrium, at the drivers' own ε, the best that such drivers can reach."""
        return self._smoothed[0]

    @cached_property
    def _smoothed(self) -> tuple[Floats, Assignment]:
        return smoothed_optimum(self._system)


def smoothed_optimum(system: System) -> tuple[Floats, Assignment]:
    """The optimal tolls, and the steady state under them.

    They come from the optimum smoothed at the drivers' ε. The exact optimum's multipliers would leave ties, which
    drivers split wrongly.
    """
    point = Dual(system, np.zeros(len(system.plugs)), selfish=False).maximise(solver_epsilon(system))
    state = Assignment(**fields_of_split(system, point.split, point.price))
    toll = np.maximum(point.price - state.wait_min, 0)
    if system.attraction_min is not None:
        toll = toll + system.attraction_min
    # Without elastic demand only differences matter, so the cheapest station is free.
    return toll - toll.min() if system.patience is None else toll, state


def social_optimum(system: System) -> Optimum:
    """Minimise the cars driving plus the cars waiting, exactly, at the system's mean demand.

    With elastic demand it also chooses who is served, to maximise the surplus. Tolls and attractions play no part.
    """
    corners, stations = travel_times(system).shape
    demand, patience, sojourn = system.demand_per_min, system.patience, system.sojourn_min
    dual = Dual(system, np.zeros(stations), selfish=False)
    if patience is None:
        # The more corners, the sharper the guess must be to leave the simplex only a few that are torn.
        epsilon = sojourn * float(np.clip(10 / corners, 2e-5, 1e-3))
        point = dual.maximise(epsilon, rough=True)
        rate = demand
    else:
        epsilon = 1e-7 * sojourn
        point = dual.maximise(epsilon)
        rate = point.split.rate
    best = transport(system, rate, point.price, max(3 * epsilon, 1e-5 * sojourn))
    travel_min = ratio(np.bincount(best.corner, best.rate * best.minutes, corners), rate)
    fields = accounts(system, np.bincount(best.station, best.rate, stations), rate, travel_min, point.split.delay)

    price = best.price if patience is None else point.price
    delay, station = favourite(system, price)
    bound = demand @ (delay if patience is None else patience.integral(delay)) - system.plugs @ price / sojourn
    gap = max(fields["social_cost"] + fields["lost_value"] - bound, 0.0)
    if gap > 1e-5 * sojourn * demand.sum():
        raise ConvergenceError(f"The social optimum is not certified: its duality gap is {gap:g} cars.")
    rising = np.argsort(best.rate, kind="stable")
    station[best.corner[rising]] = best.station[rising]
    triples = partial(tuple, (best.corner, best.station, best.rate))
    return Optimum(**fields, station=station, _triples=triples, duality_gap=float(gap), _system=system)  # type: ignore[arg-type]


def nearest_station(system: System) -> Assignment:
    """The baseline in which every driver takes the nearest station, and weighs only the drive against patience."""
    delay, station = favourite(system, np.zeros(travel_times(system).shape[1]))
    rate = system.demand_per_min * (1.0 if system.patience is None else system.patience.survival(delay))
    routed = np.flatnonzero(station >= 0)
    arrivals = np.bincount(station[routed], rate[routed], len(system.plugs))
    fields = accounts(system, arrivals, rate, np.where(station >= 0, delay, np.nan), delay)
    return Assignment(**fields, station=station, _triples=partial(tuple, (routed, station[routed], rate[routed])))  # type: ignore[arg-type]


def price_of_anarchy(selfish: Assignment, best: Optimum) -> dict[str, float]:
    """The ratio of costs, as the product of two parts.

    `noise` is what remains under optimal tolls, because drivers choose imperfectly; `selfishness` is what the tolls
    remove. With elastic demand each cost includes the value of the trips given up.
    """
    actual, tolled, least = (state.social_cost + state.lost_value for state in (selfish, best._smoothed[1], best))

    def over(top: float, bottom: float) -> float:
        return float(ratio(top, bottom, 1.0 if top < 1e-9 else np.inf))

    return {"total": over(actual, least), "noise": over(tolled, least), "selfishness": over(actual, tolled)}
