"""The choice rule in the fluid: how demand splits over stations at given prices.

A station's price is what it costs a driver besides the drive: wait + toll − attraction. Shares are
δ_ij ∝ exp(−(κ_ij + price_j)/ε), which factors into a kernel per pair and a weight per station, so a new price costs
one exp per station.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.arrays import Floats, Ints, compiled, inlined
from evagents.system import System, travel_times
from evagents.travel import Candidates

NEGLECTED_SHARE = 1e-6
"""The most demand that may belong to stations left out of the corners' candidates."""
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
    pairs: Candidates
    kernel: Floats
    weight: Floats
    total: Floats

    def shares(self) -> Floats:
        """δ of each listed pair."""
        return self.kernel * self.weight[self.pairs.station] / self.total[self.pairs.corner]

    def travel_min(self) -> Floats:
        """Mean drive from each corner."""
        return (
            _row_sums(self.pairs.start, self.pairs.station, self.kernel, self.weight, self.pairs.minutes) / self.total
        )

    def mean_of(self, per_station: Floats) -> Floats:
        """For each corner, the mean of a station figure over the stations that it uses."""
        pairs = self.pairs
        return _row_sums(pairs.start, pairs.station, self.kernel, self.weight * per_station, None) / self.total


class Choices:
    """Splits a system's demand at any prices, and widens the candidates whenever the prices call for it."""

    def __init__(self, system: System, *, margin_min: float = 0.0) -> None:
        self.system, self.travel = system, travel_times(system)
        self.lists_all = self.travel.shape[0] * self.travel.shape[1] <= LIST_ALL_PAIRS
        self._margin = margin_min
        self._pairs: Candidates | None = None
        self._listed_at = self._anchor = np.zeros(len(system.plugs))
        self._slack = self._epsilon = 0.0
        self._kernel = self._least = np.empty(0)

    def split(self, price: Floats, epsilon: float, tolerance: float = NEGLECTED_SHARE) -> Split:
        """Split the demand, neglecting at most the share `tolerance` of it."""
        needed = epsilon * np.log(max(len(price) / tolerance, 1.0))
        slack = np.inf if self.lists_all else needed + max(epsilon, self._margin)
        if self._pairs is not None and self._slack <= 8 * slack and self._slack >= needed:
            split = self._evaluate(self._pairs, price, epsilon)
            if split.neglected <= tolerance:
                return split
            del split
        self._pairs, self._kernel, self._epsilon = None, np.empty(0), 0.0
        self._pairs, self._listed_at, self._slack = self.travel.within(price, slack), price.copy(), slack
        return self._evaluate(self._pairs, price, epsilon)

    def _evaluate(self, pairs: Candidates, price: Floats, epsilon: float) -> Split:
        shift = (self._anchor - price) / epsilon
        if epsilon != self._epsilon or np.abs(shift).max() > 100:
            # Anchored at the present prices, the kernel neither overflows nor loses a station that matters.
            self._kernel, self._least = np.empty(len(pairs.minutes)), np.empty(len(pairs.floor))
            _exponents(pairs.start, pairs.station, pairs.minutes, price, epsilon, self._kernel, self._least)
            np.exp(self._kernel, out=self._kernel)
            self._anchor, self._epsilon, shift = price.copy(), epsilon, np.zeros(len(price))
        weight, demand, patience = np.exp(shift), self.system.demand_per_min, self.system.patience
        total = _row_sums(pairs.start, pairs.station, self._kernel, weight, None)
        total[total == 0] = 1.0
        delay = self._least - epsilon * np.log(total)
        rate = demand if patience is None else demand * patience.survival(delay)
        value = float((demand * (delay if patience is None else patience.integral(delay))).sum())
        arrivals = weight * _column_sums(pairs.start, pairs.station, self._kernel, rate / total, len(price))
        neglected = 0.0 if self.lists_all else self._neglected(pairs, price, delay, epsilon)
        return Split(delay, rate, arrivals, value, neglected, epsilon, pairs, self._kernel, weight, total)

    def _neglected(self, pairs: Candidates, price: Floats, delay: Floats, epsilon: float) -> float:
        # An unlisted station costs at least the corner's floor plus its own rise in price since the listing.
        stations = np.logaddexp.reduce((self._listed_at - price) / epsilon)
        shares = np.exp(np.clip(stations - (pairs.floor - delay) / epsilon, -700, 50))
        demand = self.system.demand_per_min
        return float((demand * shares).sum() / max(demand.sum(), 1e-300))

    def curvature(self, split: Split, minor: float = 0.01) -> Floats:
        """−∂λ/∂price, stations × stations: (diag λ − δᵀ diag(r) δ)/ε, plus the drivers who give up.

        A share below `minor` is coupled to its corner's main station alone, which keeps the matrix positive
        semidefinite and makes the work per corner nearly linear. With `minor` = 0 the matrix is exact.
        """
        patience, pairs = self.system.patience, split.pairs
        leaving = None if patience is None else self.system.demand_per_min * patience.density(split.delay)
        flow = split.rate / split.epsilon
        return _curvature(pairs.start, pairs.station, split.kernel, split.weight, split.total, flow, leaving, minor)


@compiled
def _exponents(
    start: Ints, station: Ints, minutes: Floats, price: Floats, epsilon: float, exponent: Floats, least: Floats
) -> None:
    scale = 1 / epsilon
    for i in range(len(least)):
        best = np.inf
        for k in range(start[i], start[i + 1]):
            exponent[k] = minutes[k] + price[station[k]]
            best = min(best, exponent[k])
        for k in range(start[i], start[i + 1]):
            exponent[k] = max((best - exponent[k]) * scale, -300.0)
        least[i] = best if best < np.inf else 0.0


@compiled
def _row_sums(start: Ints, station: Ints, kernel: Floats, weight: Floats, factor: Floats | None) -> Floats:
    sums = np.empty(len(start) - 1)
    for i in range(len(sums)):
        total = 0.0
        for k in range(start[i], start[i + 1]):
            total += kernel[k] * weight[station[k]] * (1.0 if factor is None else factor[k])
        sums[i] = total
    return sums


@compiled
def _column_sums(start: Ints, station: Ints, kernel: Floats, scale: Floats, stations: int) -> Floats:
    sums = np.zeros(stations)
    for i in range(len(scale)):
        factor = scale[i]
        for k in range(start[i], start[i + 1]):
            sums[station[k]] += kernel[k] * factor
    return sums


@compiled
def _curvature(
    start: Ints, station: Ints, kernel: Floats, weight: Floats, total: Floats, flow: Floats,
    leaving: Floats | None, minor: float,
) -> Floats:  # fmt: skip
    n = len(weight)
    links, lost = np.zeros((n, n)), np.zeros((0 if leaving is None else n, n))
    share, major, index = np.empty(n + 1), np.empty(n + 1), np.empty(n + 1, dtype=np.uint16)
    for i in range(len(flow)):
        first, size, majors, scale = start[i], np.int64(start[i + 1] - start[i]), 0, 1 / total[i]
        if flow[i] == 0 or size == 0:
            continue
        row, cut = station[first : start[i + 1]], min(minor, 0.5 / size)
        values = kernel[first : start[i + 1]]
        for k in range(size):
            delta = values[k] * weight[row[k]] * scale
            major[majors], index[majors] = delta, row[k]
            majors += delta >= cut
            share[k] = 0.0 if delta >= cut else delta
        main = 0
        for a in range(majors):
            if major[a] > major[main]:
                main = a
            for b in range(a):
                links[index[a], index[b]] += flow[i] * major[a] * major[b]
            if leaving is not None:
                for b in range(majors):
                    lost[index[a], index[b]] += leaving[i] * major[a] * major[b]
        hub, outflow = links[index[main]], flow[i]
        for k in range(size):
            hub[row[k]] += outflow * share[k]
    # Summing the links for the diagonal avoids the cancellation in λ − Σ r δ² at small ε.
    for j in range(n):
        for k in range(j):
            links[j, k] = links[k, j] = -(links[j, k] + links[k, j])
    for j in range(n):
        links[j, j] = -links[j].sum()
    if leaving is not None:
        links += lost
    return links
