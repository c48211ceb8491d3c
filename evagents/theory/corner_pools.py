"""Pools of corners that face nearly the same choice, so that the ODE can evaluate each pool once."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evagents.base.arrays import Floats, Ints, ratio
from evagents.routing.listed import ListedTimes
from evagents.routing.travel import TravelTimes
from evagents.system.derive import surcharge, travel_times
from evagents.system.system import System
from evagents.theory.newton import solver_epsilon
from evagents.theory.ode_steps import Origins
from evagents.theory.problem import group_stays, reachable_demand

if TYPE_CHECKING:
    from scipy.sparse import csr_array

FEW_CORNERS = 300
"""Up to this many corners with demand, each is a pool of its own."""
_LEAST_SLACK_MIN, _FINEST_MIN = 4.0, 0.1


class _Listing(NamedTuple):
    """The near stations of some corners, at one set of prices."""

    price: Floats
    start: Ints
    """Where each corner's pairs begin; the last entry is their number."""
    station: Ints
    least: Floats
    """Per corner, the least κ + price."""
    excess: Floats
    """Per pair, κ + price above that."""

    def choice(self, epsilon: float, slack: float = np.inf) -> tuple[csr_array, Floats]:
        """δ as corners × stations, and the soft minimum φ, over the pairs within `slack`."""
        from scipy.sparse import csr_array

        weight = np.exp(np.maximum(-self.excess / epsilon, -300)) * (self.excess <= slack)
        sums = np.add.reduceat(weight, self.start[:-1])
        weight /= np.repeat(sums, np.diff(self.start))
        shares = csr_array((weight, self.station, self.start), shape=(len(sums), len(self.price)))
        return shares, self.least - epsilon * np.log(sums)

    def ranking(self, ranks: int, width_min: float) -> Ints:
        """Per corner, a number for its best few stations, and for their costs above the best to about `width_min`."""
        start, sizes, stations = self.start[:-1], np.diff(self.start), len(self.price)
        excess, key = self.excess.copy(), np.zeros(len(start), dtype=np.int64)
        for _ in range(ranks):
            least = np.minimum.reduceat(excess, start)
            ties = np.flatnonzero(excess == np.repeat(least, sizes))
            first = ties[np.searchsorted(ties, start)]
            key = key * (stations + 1) + np.where(np.isfinite(least), self.station[first], stations)
            # Bands widen with the lead, since only a long queue can overcome a long lead.
            key = key * 32 + np.minimum(2 * np.log1p(least / width_min / 2), 31).astype(np.int64)
            excess[first] = np.inf
        return key


def _list_near(travel: TravelTimes, corners: Ints, price: Floats, slack: float) -> _Listing:
    """The stations within `slack` of the best, for these corners, which must each have a route."""
    pairs = travel.within(price, slack)
    station, minutes, sizes = pairs.station, pairs.minutes, np.diff(pairs.start).astype(np.intp)
    if len(corners) < len(sizes):
        kept = np.repeat(np.isin(np.arange(len(sizes)), corners), sizes)
        station, minutes, sizes = station[kept], minutes[kept], sizes[corners]
    start, cost = np.r_[0, np.cumsum(sizes)], minutes + price[station]
    least = np.minimum.reduceat(cost, start[:-1])
    cost -= np.repeat(least, sizes)
    return _Listing(price, start, station, least, cost)


class Pools:
    """A system's corners with demand, and their near stations: when all are free, and under the signs to `cover`."""

    def __init__(self, system: System) -> None:
        self._system, self._travel, self._offset = system, travel_times(system), surcharge(system)
        demand = reachable_demand(system)
        self.corners = np.flatnonzero(demand.any(axis=0))
        self._demand, self._highest_sign = demand[:, self.corners], (system.queue_patience_min + system.failure_min)
        self._finest = min(self._highest_sign / 1000, _FINEST_MIN)
        self._margin = max(2 * system.epsilon_min, self._highest_sign / 40)
        self._slack = max(5 * system.epsilon_min + self._margin, min(self._highest_sign / 10, _LEAST_SLACK_MIN))
        self._walks, self._few = isinstance(self._travel, ListedTimes), len(self.corners) <= FEW_CORNERS
        if self._walks or self._few:
            self._slack = self._highest_sign + 5 * system.epsilon_min + self._margin
        self._listings = [_list_near(self._travel, self.corners, self._offset, self._slack)]

    def cover(self, failed_shares: Floats) -> bool:
        """List again at up to two of these states, the farthest from those listed; say whether any was far."""
        prices, before = self._highest_sign * failed_shares + self._offset, len(self._listings)
        for _ in range(0 if self._walks or self._few else 2):
            distance = np.min([np.ptp(prices - listing.price, axis=1) for listing in self._listings], axis=0)
            if distance.max() > 2 * self._margin:
                self._listings.append(_list_near(self._travel, self.corners, prices[distance.argmax()], self._slack))
        return len(self._listings) > before

    def origins(self, *, coarse: bool) -> tuple[Origins, float]:
        """The pools, and the ε for them: a pool cannot mimic a choice much sharper than its own width.

        A pool gets the times at which its logit choice gives its corners' mean shares. Each listing gives such times
        at its own prices, and counts for a station by the share that it gives it.
        """
        from scipy.sparse import csr_array

        epsilon = max(self._system.epsilon_min, (1 + coarse) * self._finest / 3)
        # The shares are averaged at an ε at which none of them underflows.
        smooth = max(epsilon, max(listing.excess.max() for listing in self._listings) / 300)
        label, total, stations = self._labels(coarse), self._demand.sum(axis=0), len(self._offset)
        mean = csr_array((total / np.bincount(label, total)[label], (label, np.arange(len(label)))))
        found = []
        for listing in self._listings:
            shares, delay = listing.choice(smooth, self._slack - coarse * self._margin / 2)
            pooled = (mean @ shares).tocoo()
            minutes = (mean @ delay)[pooled.row] - smooth * np.log(pooled.data) - listing.price[pooled.col]
            found.append((pooled.row.astype(np.int64) * stations + pooled.col, pooled.data, minutes))
        key, share, minutes = (np.concatenate(part) for part in zip(*found, strict=True))
        pairs, place = np.unique(key, return_inverse=True)
        minutes = np.bincount(place, share * minutes) / np.bincount(place, share)
        travel = ListedTimes((mean.shape[0], stations), *np.divmod(pairs, stations), minutes)
        return Origins(travel, np.array([np.bincount(label, own) for own in self._demand])), epsilon

    def _labels(self, coarse: bool) -> Ints:
        """A pool per corner, from 0 up."""
        if self._few:
            return np.arange(len(self.corners))
        free, *crowded = self._listings
        width = (1 + coarse) * max(self._system.epsilon_min, self._finest)
        keys = [free.ranking(2 if coarse else 3, width)]
        # A corner with few near stations shows what it would fall back on only when those are crowded.
        keys += [listing.ranking(2, width) * (np.diff(free.start) < 3) for listing in crowded]
        if self._walks:
            # A pool must not reach a station that some of its corners cannot. Sums of random numbers tell sets apart.
            marks = np.random.default_rng(0).integers(2**48, size=len(self._offset))
            keys.append(np.add.reduceat(marks[free.station], free.start[:-1]))
        if (patience := self._system.patience) is not None:
            keys.append((patience.survival(free.least) * (10 if coarse else 20)).astype(np.int64))
        label = np.zeros(len(self.corners), dtype=np.int64)
        for key in keys:
            rank = np.unique(key, return_inverse=True)[1]
            label = np.unique(label * len(label) + rank, return_inverse=True)[1]
        return label

    def misplaced_share(self, arrivals: Floats) -> float:
        """How far the pools' arrivals at free stations, groups × stations, are from the corners', in plug time."""
        system = self._system
        shares, delay = self._listings[0].choice(solver_epsilon(system))
        exact = self._demand * (1.0 if system.patience is None else system.patience.survival(delay)) @ shares
        stays = group_stays(system)
        return float(ratio(stays @ np.abs(arrivals - exact).sum(axis=1), stays @ exact.sum(axis=1), 0.0))
