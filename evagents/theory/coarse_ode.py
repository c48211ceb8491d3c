"""The fluid ODE for reports: pooled corners and long steps, with an estimate of what they cost in accuracy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evagents.base.arrays import Floats, ratio
from evagents.base.errors import ConvergenceError
from evagents.base.progress import task
from evagents.system.groups import hourly_levels
from evagents.system.system import System
from evagents.theory.corner_pools import Pools
from evagents.theory.equilibrium import Equilibrium, equilibrium
from evagents.theory.fluid import rising_times
from evagents.theory.needs import plain
from evagents.theory.ode_steps import Origins, Stepper
from evagents.theory.problem import group_stays, reachable_demand

_BALANCE = 1e-3
"""The share to which each step balances arrivals and signs."""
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
    free_arrivals: Floats
    """Groups × stations, while all stations are free."""

    def at(self, values: Floats, times: Floats) -> Floats:
        """One of the arrays at these times, interpolated."""
        last, place = len(values) - 1, times / self.minutes
        place = np.where(place <= last, place, last - (last - place) % self.period)
        before = np.minimum(place.astype(np.intp), last - 1)
        return values[before] + (place - before)[:, None] * (values[before + 1] - values[before])


def pooled_fluid(system: System, times_min: ArrayLike, steady: Equilibrium | None = None) -> PooledPath:
    """Solve the fluid ODE quickly. `steady` is the system's equilibrium, if that is at hand.

    The error is estimated as the difference from a second solution, about twice as coarse in its steps, pools and
    lists, plus the share of plug time that the pools send elsewhere than their corners would, plus `_BALANCE`.
    """
    system, times = plain(system), rising_times(times_min)
    if not reachable_demand(system).any():
        empty = np.zeros((len(times), len(system.plugs)))
        accuracy = {"occupancy_error": 0.0, "pools": 0, "corners": 0, "step_min": 0.0}
        return PooledPath(times, empty, empty, empty, empty, accuracy)
    minutes = _step_minutes(system)
    with task("Fluid ODE"):
        pools = Pools(system)
        pools.cover((steady or equilibrium(system)).failed_share[None])
        coarse = _integrate(system, *pools.origins(coarse=True), 2 * minutes, times[-1])
        if pools.cover(coarse.failed_share):
            coarse = _integrate(system, *pools.origins(coarse=True), 2 * minutes, times[-1])
        origins, epsilon = pools.origins(coarse=False)
        fine = _integrate(system, origins, epsilon, minutes, times[-1])
    occupancy, failed = fine.at(fine.occupancy, times), fine.at(fine.failed_share, times)
    difference = ratio(np.abs(occupancy - coarse.at(coarse.occupancy, times)).sum(), occupancy.sum(), 0.0)
    accuracy = {
        "occupancy_error": float(difference) + pools.misplaced_share(fine.free_arrivals) + _BALANCE,
        "pools": origins.travel.shape[0],
        "corners": len(pools.corners),
        "step_min": minutes,
    }
    wait = system.queue_patience_min * failed
    return PooledPath(times, occupancy, fine.at(fine.charging, times), wait, failed, accuracy)


def _step_minutes(system: System) -> float:
    """A quarter of the shortest stay or less. With a profile, twice the step divides the hour."""
    minutes = float(group_stays(system).min() * system.stay_factors.min() / 4)
    return minutes if system.profile is None else 30 / float(np.ceil(30 / max(minutes, 1)))


def _integrate(system: System, origins: Origins, epsilon: float, minutes: float, end: float) -> _Steps:
    levels = hourly_levels(system.drivers).T
    per_hour = 1 if len(levels) == 1 else round(60 / minutes)
    period = len(levels) * per_hour
    # What is left of the transient is about the change over a period, times the periods that it takes to fade.
    memory = max(group_stays(system).max() * system.stay_factors.max(), system.queue_patience_min)
    allowed = _SETTLED / max(memory / (period * minutes), 1)
    stepper = Stepper(system, epsilon, balance=_BALANCE, origins=origins)
    state = stepper.start(np.zeros((levels.shape[1], len(system.plugs))))
    free_arrivals, cars = state.arrivals, [state.charging]
    charging, failed = [state.charging.sum(axis=0)], [state.failed_share]
    for step in range(max(int(np.ceil(end / minutes)), 1)):
        state = stepper.step(state, minutes, levels[step // per_hour % len(levels)])
        if state.imbalance > 10 * _BALANCE:
            raise ConvergenceError(f"The fluid ODE failed at minute {step * minutes:g}. Try a larger epsilon_min.")
        cars.append(state.charging + state.queueing)
        charging.append(state.charging.sum(axis=0))
        failed.append(state.failed_share)
        if step + 1 >= period and np.abs(cars[-1] - cars[-1 - period]).sum() <= allowed * cars[-1].sum():
            break
    return _Steps(minutes, period, np.sum(cars, axis=1), np.array(charging), np.array(failed), free_arrivals)
