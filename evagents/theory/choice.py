"""The choice rule in the fluid: how demand splits over stations at given prices.

A station's price is what it costs a driver besides the drive: wait + toll − attraction. Shares are
δ_ij ∝ exp(−(κ_ij + price_j)/ε), which factors into a kernel per pair and a weight per station, so a new price costs
one exp per station.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Floats, Ints, dot
from evagents.base.compiling import compiled, inlined, vectorised
from evagents.routing.listed import ListedTimes
from evagents.routing.travel import Candidates
from evagents.system.system import System
from evagents.theory.kernels import FullKernel, ListedKernel
from evagents.theory.problem import Problem, reduced

NEGLECTED_SHARE = 1e-4
"""The most demand that may belong to stations left out of the candidates, in the largest systems."""
LIST_ALL_PAIRS = 500_000
"""Systems up to this size list every pair, and neglect nothing."""


@inlined
def announced_wait(occupancy: float, plugs: float, sojourn_min: float) -> float:
    """Minutes until a station's excess cars have left: μ = T·[1 − c/q]⁺."""
    return sojourn_min * (1 - plugs / occupancy) if occupancy > plugs else 0.0


@compiled
def announced_waits(occupancy: Floats, plugs: Ints, sojourn_min: float) -> Floats:
    """`announced_wait` of every station."""
    waits = np.empty(len(plugs))
    for j in range(len(plugs)):
        waits[j] = announced_wait(occupancy[j], plugs[j], sojourn_min)
    return waits


class Split(NamedTuple):
    """Demand as it splits at one set of prices."""

    delay: Floats
    """φ, each corner's soft minimum of κ + price; 0 where there is no route."""
    rate: Floats
    """Requests a minute per corner that do not give up."""
    arrivals: Floats
    """λ, per station."""
    value: float
    """The corners' part of the dual."""
    neglected: float
    """A proven bound on the share of demand that unlisted stations would draw."""
    epsilon: float
    kernel: FullKernel | ListedKernel
    weight: Floats
    total: Floats

    def shares(self) -> tuple[Ints, Ints, Floats]:
        """Corner, station and δ of each pair."""
        corner, station, kernel = self.kernel.entries()
        return corner, station, kernel * self.weight[station] / self.total[corner]

    def flows(self) -> tuple[Ints, Ints, Floats]:
        """Corner, station and requests a minute of each pair."""
        corner, station, share = self.shares()
        return corner, station, share * self.rate[corner]

    def travel_min(self) -> Floats:
        """Mean κ from each corner."""
        return self.kernel.row_minutes(self.weight) / self.total

    def mean_of(self, per_station: Floats) -> Floats:
        """For each corner, the mean of a station figure over the stations that it uses."""
        return self.kernel.row_sums(self.weight * per_station) / self.total

    def spread(self, per_corner: Floats) -> Floats:
        """Where a flow from each corner would arrive."""
        return self.weight * self.kernel.column_sums(per_corner / self.total)


class Choices:
    """Splits a system's demand at any prices, and widens the candidates whenever the prices call for it.

    With groups, the demand is that of the reduced problem: plug time asked for, over P + L.
    """

    def __init__(self, system: System | Problem, *, margin_min: float = 0.0) -> None:
        self.problem = reduced(system)
        self.travel = travel = self.problem.travel
        corners, stations = travel.shape
        self._pairs: Candidates | None = None
        if isinstance(travel, ListedTimes):
            self._pairs = Candidates(travel.start, travel.station, travel.minutes, np.full(corners, np.inf))
        self.lists_all = self._pairs is not None or corners * stations <= LIST_ALL_PAIRS
        self._minutes = np.asarray(travel) if self.lists_all and self._pairs is None else np.empty(0)
        large = not self.lists_all and corners * stations > 10 * LIST_ALL_PAIRS
        self.tolerance = NEGLECTED_SHARE if large else 1e-10
        self._margin = margin_min
        self._kernel: FullKernel | ListedKernel | None = None
        self._unlisted: tuple[Floats, float] | None = None
        self._listed_at = self._anchor = np.zeros(stations)
        self._slack = self._epsilon = 0.0

    def split(self, price: Floats, epsilon: float, *, rough: bool = False) -> Split:
        """Split the demand, neglecting at most the share `tolerance` of it; a `rough` split proves nothing."""
        if self.lists_all:
            return self._evaluate(price, epsilon)
        tolerance = 0.01 * len(price) if rough else self.tolerance
        # The margin lets prices move without a new listing, and rough prices have further to go.
        margin = max((3 if rough else 1.5) * epsilon, self._margin)
        slack = epsilon * np.log((len(price) if rough else self.travel.usual_crowd) / tolerance) + margin
        if self._pairs is not None and self._slack <= 8 * slack:
            split = self._evaluate(price, epsilon)
            if split.neglected <= tolerance:
                return split
            del split
        while True:
            self._pairs = self._kernel = self._unlisted = None  # frees them before their successors are made
            self._pairs, self._listed_at, self._slack = self.travel.within(price, slack), price.copy(), slack
            if not rough:
                self._unlisted = self.travel.crowd(self._pairs, price, epsilon), epsilon
            split = self._evaluate(price, epsilon)
            if split.neglected <= tolerance / 2:
                return split
            slack += epsilon * np.log(4 * split.neglected / tolerance)
            del split

    def _evaluate(self, price: Floats, epsilon: float) -> Split:
        shift, pairs = (self._anchor - price) / epsilon, self._pairs
        if self._kernel is None or epsilon != self._epsilon or np.abs(shift).max() > 100:
            # Anchored at the present prices, the kernel neither overflows nor loses a station that matters.
            self._anchor, self._epsilon, shift = price.copy(), epsilon, np.zeros(len(price))
            self._kernel = (
                FullKernel(self._minutes, price, epsilon) if pairs is None else ListedKernel(pairs, price, epsilon)
            )
        kernel, weight = self._kernel, np.exp(shift)
        demand, patience = self.problem.demand_per_min, self.problem.patience
        total = kernel.row_sums(weight)
        total[total == 0] = 1.0
        delay = kernel.least - epsilon * np.log(total)
        rate = demand if patience is None else demand * patience.survival(delay)
        value = dot(demand, delay if patience is None else patience.integral(delay))
        neglected = 0.0 if pairs is None or self.lists_all else self._neglected(pairs, price, delay, epsilon)
        arrivals = weight * kernel.column_sums(rate / total)
        return Split(delay, rate, arrivals, value, neglected, epsilon, kernel, weight, total)

    def _neglected(self, pairs: Candidates, price: Floats, delay: Floats, epsilon: float) -> float:
        # An unlisted station costs at least the corner's floor plus its own rise in price since the listing.
        fall = (self._listed_at - price) / epsilon
        stations: Floats | float = np.logaddexp.reduce(fall)
        if self._unlisted is not None and epsilon <= self._unlisted[1]:
            stations = np.minimum(stations, np.log(self._unlisted[0] + 1e-9) + fall.max())
        # Smaller shares would give subnormal products, which are slow.
        shares = np.exp(np.clip(stations - (pairs.floor - delay) / epsilon, -200, 50))
        demand = self.problem.demand_per_min
        return dot(demand, shares) / max(demand.sum(), 1e-300)

    def curvature(self, split: Split) -> Floats:
        """−∂λ/∂price, stations × stations: (diag λ − δᵀ diag(r) δ)/ε, plus the drivers who give up."""
        matrix = split.kernel.products(split.weight, split.total, split.rate / split.epsilon, keep_minor=True)
        _to_laplacian(matrix)
        if (patience := self.problem.patience) is not None:
            leaving = self.problem.demand_per_min * patience.density(split.delay)
            matrix += split.kernel.products(split.weight, split.total, leaving, keep_minor=False)
        return matrix


@vectorised
def _to_laplacian(matrix: Floats) -> None:
    # Summing the other entries for the diagonal avoids the cancellation in λ − Σ r δ² at small ε.
    for j in range(len(matrix)):
        matrix[j, j] = total = 0.0
        for k in range(len(matrix)):
            total += matrix[j, k]
            matrix[j, k] = -matrix[j, k]
        matrix[j, j] = total
