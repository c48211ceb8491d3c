"""The fluid ODE for reports: pooled corners and long steps, with an estimate of what they cost in accuracy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evagents.base.arrays import Floats, ratio
from evagents.base.errors import ConvergenceError
from evagents.base.progress import task
from evagents.routing.listed import ListedTimes
from evagents.system.derive import surcharge, travel_times
from evagents.system.system import System
from evagents.theory.equilibrium import Equilibrium, equilibrium
from evagents.theory.fluid import rising_times
from evagents.theory.pools import label_corners, list_near, pool_corners
from evagents.theory.problem import demand_levels, group_stays, queue_and_failure, reachable_demand
from evagents.theory.stepping import Origins, Stepper

_BALANCE = 1e-3
_LEAST_SLACK_MIN = 4.0
_SETTLED = 2e-4
"""A path that repeats itself to this share of the cars is continued by repetition."""


@dataclass(frozen=True, eq=False, repr=False)
class PooledPath:
    """An approximate solution of the fluid ODE from an empty start; see `FluidPath` for its arrays.

    Attributes
    ----------
    accuracy
        `occupancy_error` estimates Σ|occupancy − exact| ÷ Σ exact over all times and stations. `pools`, `corners`
        and `step_min` say how coarse the solution is.
    """

    times_min: Floats
    occupancy: Floats
    charging: Floats
    wait_min: Floats
    failed_share: Floats
    accuracy: dict[str, float]


class _Steps(NamedTuple):
    """The states after 0, 1, 2, … steps, until the path ends or repeats itself."""

    minutes: float
    period: int
    """The steps after which the demand repeats."""
    occupancy: Floats
    charging: Floats
    failed_share: Floats

    def at(self, values: Floats, times: Floats) -> Floats:
        """One of the arrays at these times, interpolated."""
        last, place = len(values) - 1, times / self.minutes
        place = np.where(place <= last, place, last - (last - place) % self.period)
        before = np.minimum(place.astype(np.intp), last - 1)
        return values[before] + (place - before)[:, None] * (values[before + 1] - values[before])


def pooled_fluid(system: System, times_min: ArrayLike, steady: Equilibrium | None = None) -> PooledPath:
    """Solve the fluid ODE quickly. `steady` is the system's equilibrium, if that is at hand.

    The error is estimated from a second solution that is about twice as coarse in its steps, pools and lists.
    """
    times, demand = rising_times(times_min), reachable_demand(system)
    if not demand.any():
        empty = np.zeros((len(times), len(system.plugs)))
        accuracy = {"occupancy_error": 0.0, "pools": 0, "corners": 0, "step_min": 0.0}
        return PooledPath(times, empty, empty, empty, empty, accuracy)
    minutes = _step_minutes(system)
    with task("Fluid ODE"):
        pools = _Pools(system, demand)
        pools.cover((steady or equilibrium(system)).failed_share[None])
        coarse = _integrate(system, *pools.origins(coarse=True), 2 * minutes, times[-1])
        if pools.cover(coarse.failed_share):
            coarse = _integrate(system, *pools.origins(coarse=True), 2 * minutes, times[-1])
        origins, epsilon = pools.origins(coarse=False)
        fine = _integrate(system, origins, epsilon, minutes, times[-1])
    occupancy, failed = fine.at(fine.occupancy, times), fine.at(fine.failed_share, times)
    difference = ratio(np.abs(occupancy - coarse.at(coarse.occupancy, times)).sum(), occupancy.sum(), 0.0)
    accuracy = {
        "occupancy_error": float(difference) + _BALANCE,
        "pools": origins.travel.shape[0],
        "corners": int(demand.any(axis=0).sum()),
        "step_min": minutes,
    }
    wait = queue_and_failure(system)[0] * failed
    return PooledPath(times, occupancy, fine.at(fine.charging, times), wait, failed, accuracy)


def _step_minutes(system: System) -> float:
    """A quarter of the shortest stay or less. With a profile, twice the step divides the hour."""
    minutes = float(group_stays(system).min() * system.stay_factors.min() / 4)
    return minutes if system.profile is None else 30 / float(np.ceil(30 / max(minutes, 1)))


class _Pools:
    """A system's corners, with their near stations listed at every kind of signs that the path passes through."""

    def __init__(self, system: System, demand: Floats) -> None:
        self._travel, self._offset = travel_times(system), surcharge(system)
        self._live = np.flatnonzero(demand.any(axis=0))
        self._demand, self._highest = demand[:, self._live], sum(queue_and_failure(system))
        self._epsilon = system.epsilon_min
        self._margin = max(2 * self._epsilon, self._highest / 40)
        self._walks = isinstance(self._travel, ListedTimes)
        self._slack = max(5 * self._epsilon + self._margin, min(self._highest / 10, _LEAST_SLACK_MIN))
        if self._walks:
            self._slack = np.inf
        self._listings = [list_near(self._travel, self._live, self._offset, self._slack)]

    def cover(self, failed_shares: Floats) -> bool:
        """List again at up to two of these states, the farthest from those listed; say whether any was far."""
        prices, before = self._highest * failed_shares + self._offset, len(self._listings)
        for _ in range(0 if self._walks else 2):
            distance = np.min([np.ptp(prices - listing.price, axis=1) for listing in self._listings], axis=0)
            if distance.max() > 2 * self._margin:
                self._listings.append(list_near(self._travel, self._live, prices[distance.argmax()], self._slack))
        return len(self._listings) > before

    def origins(self, *, coarse: bool) -> tuple[Origins, float]:
        """The pools, and the ε for them. A pool cannot mimic a choice much sharper than its own width."""
        factor = 2 if coarse else 1
        epsilon = max(self._epsilon, factor * self._highest / 3000)
        width = factor * max(self._epsilon, self._highest / 1000)
        label = label_corners(self._listings[0], 2 if coarse else 3, width, same_reach=self._walks)
        slack = self._slack - coarse * self._margin / 2
        return pool_corners(self._listings, label, self._demand, epsilon, slack), epsilon


def _integrate(system: System, origins: Origins, epsilon: float, minutes: float, end: float) -> _Steps:
    levels = demand_levels(system).T
    per_hour = 1 if len(levels) == 1 else round(60 / minutes)
    period = len(levels) * per_hour
    # What is left of the transient is about the change over a period, times the periods that it takes to fade.
    memory = max(group_stays(system).max() * system.stay_factors.max(), queue_and_failure(system)[0])
    allowed = _SETTLED / max(memory / (period * minutes), 1)
    stepper = Stepper(system, epsilon, balance=_BALANCE, origins=origins)
    state = stepper.start(np.zeros((levels.shape[1], len(system.plugs))))
    cars = [state.charging]
    charging, failed = [state.failed_share], [state.failed_share]
    for step in range(max(int(np.ceil(end / minutes)), 1)):
        state = stepper.step(state, minutes, levels[step // per_hour % len(levels)])
        if state.imbalance > 10 * _BALANCE:
            raise ConvergenceError(f"The fluid ODE failed at minute {step * minutes:g}. Try a larger epsilon_min.")
        cars.append(state.charging + state.queueing)
        charging.append(state.charging.sum(axis=0))
        failed.append(state.failed_share)
        if step + 1 >= period and np.abs(cars[-1] - cars[-1 - period]).sum() <= allowed * cars[-1].sum():
            break
    return _Steps(minutes, period, np.sum(cars, axis=1), np.array(charging), np.array(failed))
