"""Projected Newton ascent on the dual, which has one variable per station."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Floats
from evagents.base.compiling import without_arrays
from evagents.base.errors import ConvergenceError
from evagents.system.system import System
from evagents.theory.choice import Choices, Split
from evagents.theory.newton_step import bounded_step
from evagents.theory.problem import Problem

MAX_STEPS = 300
"""Newton steps allowed at one ε."""


def solver_epsilon(system: System) -> float:
    """The ε that is solved for. ε = 0 is the limit, taken at 1e-8·T, where doubles still resolve the flows."""
    return max(system.epsilon_min, 1e-8 * (system.queue_patience_min + system.failure_min))


@dataclass(frozen=True)
class Supply:
    """The stations' part of the dual, for prices p in [0, T].

    Selfish drivers face waits, and it is Σ c log(1 − p/T). A planner faces capacities, and it is −Σ c p/T. A time
    step of the ODE adds Σ `backlog`·p, since the cars already at a station take the place of arrivals.
    """

    plugs: Floats
    sojourn: float
    selfish: bool
    backlog: Floats | None = None

    def value(self, price: Floats) -> float:
        terms = np.log1p(-price / self.sojourn) if self.selfish else -price / self.sojourn
        return float(self.plugs @ terms + (0.0 if self.backlog is None else self.backlog @ price))

    def throughput(self, price: Floats) -> Floats:
        """The arrivals, backlog included, that each price calls for."""
        return self.plugs / (self.sojourn - price if self.selfish else self.sojourn)

    def curvature(self, price: Floats) -> Floats:
        return self.plugs / (self.sojourn - price) ** 2 if self.selfish else np.zeros(len(price))

    def ceiling(self, price: Floats) -> Floats:
        """The highest prices that one step may reach; a wait of T is out of reach."""
        return price + 0.9 * (self.sojourn - price) if self.selfish else np.full(len(price), self.sojourn)


class Point(NamedTuple):
    """The dual at one set of prices."""

    price: Floats
    split: Split
    value: float
    gradient: Floats
    blocked: np.ndarray
    """Stations at a bound that the gradient pushes against."""
    residual: float
    """The largest imbalance between a free station's arrivals and throughput, relative to the throughput."""


class Dual:
    """Maximises Σ r φ(price + offset) + supply(price)."""

    def __init__(self, system: System | Problem, offset: Floats, *, selfish: bool) -> None:
        self.choices, self.offset = Choices(system), offset
        self.supply = Supply(self.choices.problem.plugs, self.choices.problem.sojourn_min, selfish)
        self.steps = 0
        self._last_hessian: Floats | None = None

    def maximise(self, epsilon: float, start: Floats | None = None, *, rough: bool = False) -> Point:
        """Lower ε in steps of 4 to its target, since Newton's method is fast only within a few ε of the answer.

        A `rough` answer is only a good guess, and never an error.
        """
        problem, sojourn = self.choices.problem, self.supply.sojourn
        price = start if start is not None else np.full(len(self.offset), self._uniform_price(problem.load))
        stages = [epsilon]
        while stages[-1] * 4 <= sojourn / 50:
            stages.append(stages[-1] * 4)
        # Rounding a price moves the flows by this much over ε, so no method could balance them better.
        farthest = self.choices.travel.nearest_min[problem.demand_per_min > 0].max(initial=0)
        rounding = 2e-15 * (sojourn + np.abs(self.offset).max() + farthest)
        guess, previous = price, None
        for stage in stages[::-1]:
            if stage > epsilon or rough or not self.choices.lists_all:
                # A few candidates, and prices right to about ε, are enough to get close.
                close = max(min(0.02, stage / sojourn), rounding / stage)
                point = self._ascend(guess, stage, close, 60, rough=True)
                if rough and stage == epsilon:
                    return point
                # Near the limit the prices are linear in ε.
                trend = 0.0 if previous is None or stage == epsilon else (point.price - previous) / 4
                guess, previous = np.clip(point.price + trend, 0, self.supply.ceiling(point.price)), point.price
                del point
        goal = max(1e-9, self.choices.tolerance / 100, rounding / epsilon)
        point = self._ascend(guess, epsilon, goal, MAX_STEPS, rough=False)
        if not point.residual <= 10 * goal:
            raise ConvergenceError(
                f"Newton's method stopped after {self.steps} steps with arrivals out of balance by "
                f"{point.residual:.1e} (allowed: {10 * goal:.0e}) at ε = {epsilon:g}. Try a larger epsilon_min."
            )
        return point

    def follow(self, demand: Floats, supply: Supply, start: Floats, epsilon: float, goal: float) -> Point:
        """Maximise for another demand and supply, from prices that are close. The caller judges the `residual`."""
        self.choices.problem, self.supply = self.choices.problem._replace(demand_per_min=demand), supply
        return self._ascend(start, epsilon, goal, MAX_STEPS, rough=False, hessian=self._last_hessian)

    def _uniform_price(self, load: float) -> float:
        if load <= 1 or self.choices.problem.patience is not None:
            return 0.0
        return self.supply.sojourn * (1 - 1 / load if self.supply.selfish else 1)

    def _at(self, price: Floats, epsilon: float, rough: bool) -> Point:
        split = self.choices.split(price + self.offset, epsilon, rough=rough)
        throughput = self.supply.throughput(price)
        gradient = split.arrivals - throughput
        if self.supply.backlog is not None:
            gradient += self.supply.backlog
        blocked = np.empty(len(price), dtype=bool)
        residual = _imbalance(price, gradient, throughput, self.supply.sojourn, blocked)
        return Point(price, split, split.value + self.supply.value(price), gradient, blocked, residual)

    def _ascend(
        self, price: Floats, epsilon: float, goal: float, steps: int, *, rough: bool, hessian: Floats | None = None
    ) -> Point:
        point, reach = self._at(price, epsilon, rough), 8 * epsilon
        for _ in range(steps):
            if point.residual <= goal:
                break
            self.steps += 1
            if hessian is None:
                hessian = self._last_hessian = self.choices.curvature(point.split)
            step = self._direction(point, hessian, reach)
            trial, length = self._line_search(point, step, rough)
            if trial is None:
                break
            # The Hessian is the dearest part, and stays good while steps are short and progress is quick.
            if trial.residual > 0.2 * point.residual or np.abs(step).max() > 0.2 * epsilon:
                hessian = None
            point = trial
            reach = min(reach * 4, 1e3 * self.supply.sojourn) if length == 1 else max(reach * length, epsilon)
        return point

    def _direction(self, point: Point, hessian: Floats, reach: float) -> Floats:
        """The Newton step within the bounds, damped so that a station on a flat stretch moves about `reach`."""
        price, gradient = point.price, point.gradient
        own = self.supply.curvature(price) + np.abs(gradient) / reach
        room = self.supply.ceiling(price) - price
        return bounded_step(hessian, own, gradient, point.blocked, -price, room)

    def _line_search(self, point: Point, step: Floats, rough: bool) -> tuple[Point | None, float]:
        slope, length = float(point.gradient @ step), 1.0
        noise = 1e-13 * (abs(point.split.value) + abs(point.value))
        if point.split.neglected:
            noise += (
                point.split.epsilon * point.split.arrivals.sum() * min(point.split.neglected, self.choices.tolerance)
            )
        for _ in range(40):
            price = np.minimum(np.maximum(point.price + length * step, 0), self.supply.sojourn)
            trial = self._at(price, point.split.epsilon, rough)
            ahead, gain = float(trial.gradient @ step), trial.value - point.value
            # The last steps gain less than the rounding of the value, so there the slope decides.
            flat = length * slope <= 10 * noise
            if ahead >= 0 or (ahead >= -0.8 * slope if flat else gain >= 1e-3 * length * slope):
                return trial, length
            length *= min(max(slope / (slope - ahead), 0.1), 0.5)
        return None, 0.0


@without_arrays
def _imbalance(price: Floats, gradient: Floats, throughput: Floats, highest: float, blocked: np.ndarray) -> float:
    """Fill in `Point.blocked`, and return `Point.residual`."""
    residual = 0.0
    for j in range(len(price)):
        blocked[j] = (price[j] <= 0 and gradient[j] <= 0) or (price[j] >= highest and gradient[j] >= 0)
        if not blocked[j] and not abs(gradient[j]) / throughput[j] <= residual:
            residual = np.inf if np.isnan(gradient[j]) else abs(gradient[j]) / throughput[j]
    return residual
