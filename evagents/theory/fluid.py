"""The fluid ODE: dq/dt = λ(μ(q)) − q/T."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from evagents.base.arrays import Floats, require, vector
from evagents.base.errors import ConvergenceError
from evagents.base.progress import task
from evagents.system.derive import surcharge, travel_times
from evagents.system.system import System
from evagents.theory.choice import Choices, announced_waits
from evagents.theory.newton import Supply


@dataclass(frozen=True, eq=False, repr=False)
class FluidPath:
    """A solution of the fluid ODE.

    Attributes
    ----------
    times_min
        The times asked for.
    occupancy, wait_min
        q and μ(q), times × stations.
    dual
        D(μ(q)) at the mean demand. It never decreases while demand is constant.
    """

    times_min: Floats
    occupancy: Floats
    wait_min: Floats
    dual: Floats

    def __repr__(self) -> str:
        return (
            f"<FluidPath: {self.occupancy.shape[1]} stations, {len(self.times_min)} times to "
            f"{self.times_min[-1]:g} min>"
        )


def fluid(
    system: System, times_min: ArrayLike, *, start: ArrayLike | None = None, tolerance: float = 1e-8
) -> FluidPath:
    """Integrate the fluid ODE from minute 0.

    At ε = 0 the equation is discontinuous, so ε is taken as at least 1e-6·T.

    Parameters
    ----------
    times_min
        When to report the state, in rising order.
    start
        Cars at each station at minute 0; empty by default.
    tolerance
        The integrator's relative tolerance.
    """
    from scipy.integrate import solve_ivp

    stations, plugs, sojourn = travel_times(system).shape[1], system.plugs, system.sojourn_min
    times = vector("times_min", times_min)
    require("times_min", times, np.r_[True, np.diff(times) >= 0], "give the times in rising order")
    state = np.zeros(stations) if start is None else vector("start", start, stations, "station").copy()
    epsilon, offset = max(system.epsilon_min, 1e-6 * sojourn), surcharge(system)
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
        return -level * choices.curvature(split) * steepness - np.eye(stations) / sojourn

    # A share changes by a factor e when q moves by about c·ε/T, and the integrator must resolve that.
    tolerance = min(tolerance, 0.01 * epsilon / sojourn)
    distinct, position = np.unique(times, return_inverse=True)
    path = np.tile(state, (len(distinct), 1))
    with task("Fluid ODE", distinct[-1]) as advance:
        for begin, end, level in _stretches(system, distinct[-1]):
            inside = (distinct > begin) & (distinct <= end)
            solution = solve_ivp(
                slope, (begin, end), state, "LSODA", np.union1d(distinct[inside], end), args=(level,),
                jac=jacobian, rtol=tolerance, atol=tolerance * plugs * 0.1,
            )  # fmt: skip
            if not solution.success:
                raise ConvergenceError(f"The fluid ODE failed after minute {begin:g}: {solution.message}")
            path[inside], state = np.maximum(solution.y.T[: inside.sum()], 0), solution.y[:, -1].copy()
    waits = np.array([announced_waits(occupancy, plugs, sojourn) for occupancy in path])
    supply = Supply(plugs.astype(float), sojourn, selfish=True)
    dual = np.array([choices.split(wait + offset, epsilon).value + supply.value(wait) for wait in waits])
    return FluidPath(times, path[position], waits[position], dual[position])


def _stretches(system: System, end: float) -> list[tuple[float, float, float]]:
    """Spans of constant demand, and its level in each."""
    if end == 0:
        return []
    if system.profile is None:
        return [(0.0, end, 1.0)]
    edges = pairwise(np.r_[np.arange(0, end, 60.0), end])
    return [(a, b, system.profile[hour % len(system.profile)]) for hour, (a, b) in enumerate(edges)]
