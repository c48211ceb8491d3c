"""Projected Newton ascent on the dual, which has one variable per station."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from evagents.arrays import Floats
from evagents.errors import ConvergenceError
from evagents.system import System
from evagents.theory.choice import NEGLECTED_SHARE, Choices, Split

MAX_STEPS = 300
"""Newton steps allowed at one ε."""
_ROUGH = 0.02


def solver_epsilon(system: System) -> float:
    """The ε that is solved for. ε = 0 is the limit, taken at 1e-8·T, where doubles still resolve the flows."""
    return max(system.epsilon_min, 1e-8 * system.sojourn_min)


@dataclass(frozen=True)
class Supply:
    """The stations' part of the dual, for prices p in [0, T].

    Selfish drivers face waits, and it is Σ c log(1 − p/T). A planner faces capacities, and it is −Σ c p/T.
    """

    plugs: Floats
    sojourn: float
    selfish: bool

    def value(self, price: Floats) -> float:
        terms = np.log1p(-price / self.sojourn) if self.selfish else -price / self.sojourn
        return float(self.plugs @ terms)

    def throughput(self, price: Floats) -> Floats:
        """Minus the gradient: the arrivals that each price calls for."""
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

    def __init__(self, system: System, offset: Floats, *, selfish: bool) -> None:
        self.choices, self.offset = Choices(system), offset
        self.supply = Supply(system.plugs.astype(float), system.sojourn_min, selfish)
        self.steps = 0

    def maximise(self, epsilon: float, start: Floats | None = None, *, rough: bool = False) -> Point:
        """Lower ε in steps of 4 to its target, since Newton's method is fast only within a few ε of the answer.

        A `rough` answer is only a good guess, and never an error.
        """
        system, sojourn = self.choices.system, self.supply.sojourn
        price = start if start is not None else np.full(len(self.offset), self._uniform_price(system.load))
        stages = [epsilon]
        while stages[-1] * 4 <= sojourn / (20 if self.choices.lists_all else 50):
            stages.append(stages[-1] * 4)
        guess, previous = price, None
        for stage in stages[::-1]:
            if stage > epsilon or rough or not self.choices.lists_all:
                # Few candidates are enough to get close.
                price = self._ascend(guess, stage, _ROUGH, 0.01 * len(price), 60).price
                # Near the limit the prices are linear in ε.
                trend = 0.0 if previous is None or stage == epsilon else (price - previous) / 4
                guess, previous = np.clip(price + trend, 0, self.supply.ceiling(price)), price
        if rough:
            return self._at(price, epsilon, 0.01 * len(price))
        # Rounding a price moves the flows by this much, so no method could balance them better.
        scale = (
            sojourn
            + np.abs(self.offset).max()
            + self.choices.travel.nearest_min[system.demand_per_min > 0].max(initial=0)
        )
        goal = max(1e-9 if self.choices.lists_all else 1e-7, 2e-15 * scale / epsilon)
        point = self._ascend(guess, epsilon, goal, NEGLECTED_SHARE, MAX_STEPS)
        if not point.residual <= 100 * goal:
            raise ConvergenceError(
                f"Newton's method stopped after {self.steps} steps with arrivals out of balance by "
                f"{point.residual:.1e} (allowed: {100 * goal:.0e}) at ε = {epsilon:g}. Try a larger epsilon_min."
            )
        return point

    def _uniform_price(self, load: float) -> float:
        if load <= 1 or self.choices.system.patience is not None:
            return 0.0
        return self.supply.sojourn * (1 - 1 / load if self.supply.selfish else 1)

    def _at(self, price: Floats, epsilon: float, tolerance: float) -> Point:
        split = self.choices.split(price + self.offset, epsilon, tolerance)
        throughput = self.supply.throughput(price)
        gradient = split.arrivals - throughput
        blocked = ((price <= 0) & (gradient <= 0)) | ((price >= self.supply.sojourn) & (gradient >= 0))
        residual = float(np.where(blocked, 0, np.abs(gradient) / throughput).max())
        return Point(price, split, split.value + self.supply.value(price), gradient, blocked, residual)

    def _ascend(self, price: Floats, epsilon: float, goal: float, tolerance: float, steps: int) -> Point:
        point, reach = self._at(price, epsilon, tolerance), 8 * epsilon
        for _ in range(steps):
            if point.residual <= goal:
                break
            self.steps += 1
            step = self._direction(point, reach)
            trial, length = self._line_search(point, step, tolerance)
            if trial is None:
                break
            point = trial
            reach = min(reach * 4, 1e3 * self.supply.sojourn) if length == 1 else max(reach * length, epsilon)
        return point

    def _direction(self, point: Point, reach: float) -> Floats:
        """The Newton step within the bounds, damped so that a station on a flat stretch moves about `reach`."""
        price, gradient = point.price, point.gradient
        hessian = self.choices.curvature(point.split)
        diagonal = hessian.reshape(-1)[:: len(price) + 1]
        diagonal += self.supply.curvature(price) + np.abs(gradient) / reach + 1e-13 * diagonal + 1e-100
        low, high = -price, self.supply.ceiling(price) - price
        step, free = np.zeros(len(price)), ~point.blocked
        for _ in range(4):
            rows = hessian[free]
            step[free] = 0
            *_, solution, failed = lapack.dposv(rows[:, free].T, gradient[free] - rows @ step, overwrite_a=True)
            if failed:
                break
            step[free] = solution
            outside = (step < low) | (step > high)
            step = np.clip(step, low, high)
            free = free & ~outside
            if not outside.any() or not free.any():
                break
        if gradient @ step > 0:
            return step
        return np.clip(gradient / diagonal, low, high)

    def _line_search(self, point: Point, step: Floats, tolerance: float) -> tuple[Point | None, float]:
        slope, length = float(point.gradient @ step), 1.0
        noise = 1e-13 * (abs(point.split.value) + abs(point.value))
        noise += point.split.epsilon * point.split.arrivals.sum() * min(point.split.neglected, 1e-6)
        for _ in range(40):
            price = np.clip(point.price + length * step, 0, self.supply.sojourn)
            trial = self._at(price, point.split.epsilon, tolerance)
            ahead, gain = float(trial.gradient @ step), trial.value - point.value
            # The last steps gain less than the rounding of the value, so there the slope decides.
            flat = length * slope <= 10 * noise
            if ahead >= 0 or (ahead >= -0.8 * slope if flat else gain >= 1e-3 * length * slope):
                return trial, length
            length *= min(max(slope / (slope - ahead), 0.1), 0.5)
        return None, 0.0
