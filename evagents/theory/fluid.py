"""The fluid ODE: dq/dt = λ(μ(q)) − q/T, and its form with groups."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from evagents.base.arrays import Floats, as_floats, ratio, require, vector
from evagents.base.errors import ConvergenceError, InputError, number
from evagents.base.progress import task
from evagents.system.derive import single, surcharge
from evagents.system.groups import hourly_levels
from evagents.system.system import System
from evagents.theory.choice import Choices, announced_waits
from evagents.theory.needs import plain
from evagents.theory.newton import Supply
from evagents.theory.ode_steps import State, Stepper
from evagents.theory.problem import group_stays

GROUP_TOLERANCE = 1e-5
"""The tightest tolerance with groups, whose equation jumps whenever a station fills."""


@dataclass(frozen=True, eq=False, repr=False)
class FluidPath:
    """A solution of the fluid ODE.

    Attributes
    ----------
    times_min
        The times asked for.
    occupancy, charging
        The cars at each station, and those of them on a plug, as times × stations.
    wait_min, failed_share
        A newcomer's mean time in the queue, and the chance of getting no plug, as times × stations.
    group_occupancy
        Times × groups × stations. The paper's drivers are one group.
    dual
        D(μ(q)) at the mean demand. It never decreases while demand is constant. NaN with groups, for which no such
        function is known.
    """

    times_min: Floats
    occupancy: Floats
    wait_min: Floats
    dual: Floats
    charging: Floats
    failed_share: Floats
    group_occupancy: Floats

    def __repr__(self) -> str:
        return (
            f"<FluidPath: {self.occupancy.shape[1]} stations, {len(self.times_min)} times to "
            f"{self.times_min[-1]:g} min>"
        )


def fluid(
    system: System, times_min: ArrayLike, *, start: ArrayLike | None = None, tolerance: float = 1e-8
) -> FluidPath:
    """Integrate the fluid ODE from minute 0.

    At ε = 0 the equation is discontinuous, so ε is taken as at least 1e-6·T. Drivers see every sign and never move
    on, and stays are exponential. Those who come back do so at the equilibrium's rate from the start.

    Parameters
    ----------
    times_min
        When to report the state, in rising order.
    start
        Cars at each station at minute 0; empty by default. With groups it may be groups × stations; otherwise the
        groups share the cars as they share the plug time.
    tolerance
        The integrator's relative tolerance; with groups, at least 1e-5.
    """
    system = plain(system)
    times, tolerance = rising_times(times_min), number("tolerance", tolerance)
    cars, (queue_min, failure_min) = (
        _starting_cars(single(system), start),
        (system.queue_patience_min, system.failure_min),
    )
    epsilon = max(system.epsilon_min, 1e-6 * (queue_min + failure_min))
    distinct, position = np.unique(times, return_inverse=True)
    if system.stay_starts_at_plug:
        states = _group_states(system, distinct, cars, epsilon, max(tolerance, GROUP_TOLERANCE))
        by_group = np.array([state.charging + state.queueing for state in states])
        charging = np.array([state.charging.sum(axis=0) for state in states])
        failed, dual = np.array([state.failed_share for state in states]), np.full(len(states), np.nan)
    else:
        path, dual = _paper_path(system, distinct, cars[0], epsilon, tolerance)
        by_group, charging = path[:, None], np.minimum(path, system.working_plugs)
        failed = 1 - system.working_plugs / np.maximum(path, system.working_plugs)
    by_group, failed = by_group[position], failed[position]
    occupancy = by_group.sum(axis=1)
    return FluidPath(times, occupancy, queue_min * failed, dual[position], charging[position], failed, by_group)


def rising_times(times_min: ArrayLike) -> Floats:
    """The times at which to report a path, checked."""
    times = vector("times_min", times_min)
    require("times_min", times, np.r_[True, np.diff(times) >= 0], "give the times in rising order")
    return times


def _starting_cars(system: System, start: ArrayLike | None) -> Floats:
    """Groups × stations."""
    stays, stations = group_stays(system), len(system.plugs)
    if start is None:
        return np.zeros((len(stays), stations))
    cars = as_floats("start", start)
    if len(stays) == 1 and cars.ndim != 2:
        vector("start", cars, stations, "station")
    if cars.shape not in ((stations,), (len(stays), stations)):
        raise InputError(f"start has shape {cars.shape}; give {stations} stations, or {len(stays)} groups × stations.")
    require("start", cars, np.isfinite(cars) & (cars >= 0), "give finite numbers of 0 or more")
    asked = stays * [group.demand_per_min.sum() for group in system.drivers]
    return cars if cars.ndim == 2 else np.outer(ratio(asked, asked.sum(), 1 / len(asked)), cars)


def _paper_path(
    system: System, times: Floats, state: Floats, epsilon: float, tolerance: float
) -> tuple[Floats, Floats]:
    """The occupancy and the dual at each time, by LSODA."""
    from scipy.integrate import solve_ivp

    plugs, sojourn, offset = system.working_plugs, system.sojourn_min, surcharge(system)
    choices = Choices(system, margin_min=max(4 * epsilon, sojourn / 50))
    reached = 0.0

    def slope(time: float, occupancy: Floats, level: float) -> Floats:
        nonlocal reached
        advance(max(time - reached, 0))
        reached = max(time, reached)
        wait = announced_waits(occupancy, plugs, sojourn)
        return level * choices.split(wait + offset, epsilon).arrivals - occupancy / sojourn

    def jacobian(_: float, occupancy: Floats, level: float) -> Floats:
        split = choices.split(announced_waits(occupancy, plugs, sojourn) + offset, epsilon)
        steepness = (occupancy > plugs) * sojourn * plugs / np.maximum(occupancy, plugs) ** 2
        return -level * choices.curvature(split) * steepness - np.eye(len(plugs)) / sojourn

    # A share changes by a factor e when q moves by about c·ε/T, and the integrator must resolve that.
    tolerance = min(tolerance, 0.01 * epsilon / sojourn)
    settings = {"jac": jacobian, "rtol": tolerance, "atol": tolerance * plugs * 0.1}
    path = np.tile(state, (len(times), 1))
    with task("Fluid ODE", times[-1]) as advance:
        for begin, end, levels in _stretches(system, times[-1]):
            inside = (times > begin) & (times <= end)
            stops = np.union1d(times[inside], end)
            solution = solve_ivp(slope, (begin, end), state, "LSODA", stops, args=(levels[0],), **settings)
            if not solution.success:
                raise ConvergenceError(f"The fluid ODE failed after minute {begin:g}: {solution.message}")
            path[inside], state = np.maximum(solution.y.T[: inside.sum()], 0), solution.y[:, -1].copy()
    supply = Supply(plugs, sojourn, selfish=True)
    waits = [announced_waits(occupancy, plugs, sojourn) for occupancy in path]
    return path, np.array([choices.split(wait + offset, epsilon).value + supply.value(wait) for wait in waits])


def _group_states(system: System, times: Floats, cars: Floats, epsilon: float, tolerance: float) -> list[State]:
    """The state at each time, by steps whose length follows their error."""
    stepper = Stepper(system, epsilon, balance=tolerance / 10)
    state, length = stepper.start(cars), group_stays(system).min() / 100
    states = [state] * int(times[0] == 0)
    with task("Fluid ODE", times[-1]) as advance:
        for now, end, levels in _stretches(system, times[-1]):
            for stop in np.union1d(times[(times > now) & (times <= end)], end):
                while now < stop:
                    minutes = min(length, stop - now)
                    trial, error = stepper.careful_step(state, minutes, levels)
                    change = float(np.clip(0.9 * np.sqrt(tolerance / (error + 1e-300)), 0.2, 4))
                    if minutes == length or change < 1:
                        length = minutes * change
                    if error <= tolerance:
                        state, now = trial, stop if minutes == stop - now else now + minutes
                        advance(minutes)
                    elif minutes < 1e-9 * stop:
                        raise ConvergenceError(f"The fluid ODE failed at minute {now:g}. Try a larger epsilon_min.")
                if stop == times[len(states)]:
                    states.append(state)
    return states


def _stretches(system: System, end: float) -> list[tuple[float, float, Floats]]:
    """Spans of constant demand, and each group's level in them."""
    levels = hourly_levels(system.drivers).T
    if end == 0:
        return []
    if len(levels) == 1:
        return [(0.0, end, levels[0])]
    edges = pairwise(np.r_[np.arange(0, end, 60.0), end])
    return [(begin, stop, levels[hour % len(levels)]) for hour, (begin, stop) in enumerate(edges)]
