"""Pools of corners that face nearly the same choice, so that the ODE can evaluate each pool once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Floats, Ints
from evagents.routing.listed import ListedTimes
from evagents.routing.travel import Candidates, TravelTimes
from evagents.theory.stepping import Origins


class Listing(NamedTuple):
    """The near stations of the corners with demand, at one set of prices."""

    price: Floats
    start: Ints
    """Where each corner's pairs begin; the last entry is their number."""
    station: Ints
    least: Floats
    """Per corner, the least κ + price."""
    excess: Floats
    """Per pair, κ + price above that."""


def list_near(travel: TravelTimes, live: Ints, price: Floats, slack: float) -> Listing:
    """The stations within `slack` of the best for the corners `live`, which must each have a route."""
    pairs: Candidates = travel.within(price, slack)
    sizes = np.diff(pairs.start).astype(np.intp)
    station, minutes = pairs.station, pairs.minutes
    if len(live) < len(sizes):
        wanted = np.zeros(len(sizes), dtype=bool)
        wanted[live] = True
        kept = np.repeat(wanted, sizes)
        station, minutes, sizes = station[kept], minutes[kept], sizes[live]
    start, cost = np.r_[0, np.cumsum(sizes)], minutes + price[station]
    least = np.minimum.reduceat(cost, start[:-1])
    cost -= np.repeat(least, sizes)
    return Listing(price, start, station, least, cost)


def label_corners(listing: Listing, ranks: int, width_min: float, *, same_reach: bool) -> Ints:
    """A pool per corner. A pool's corners share their `ranks` best stations, and the leads among them to `width_min`.

    With `same_reach` they also have the same stations listed, which matters where those are all that they can reach.
    """
    start, sizes, stations = listing.start[:-1], np.diff(listing.start), len(listing.price)
    excess, key = listing.excess.copy(), np.zeros(len(start), dtype=np.int64)
    for _ in range(ranks):
        least = np.minimum.reduceat(excess, start)
        ties = np.flatnonzero(excess == np.repeat(least, sizes))
        first, found = ties[np.searchsorted(ties, start)], np.isfinite(least)
        key = key * (stations + 1) + np.where(found, listing.station[first], stations)
        excess[first] = np.inf
        # Bands widen with the lead, since only a long queue can overcome a long lead.
        key = key * 32 + np.minimum(2 * np.log1p(least / width_min / 2), 31).astype(np.int64)
    if same_reach:
        # Sums of random numbers tell the sets of stations apart.
        marks = np.random.default_rng(0).integers(2**48, size=stations)
        key += np.add.reduceat(marks[listing.station], start)
    return np.unique(key, return_inverse=True)[1]


def pool_corners(listings: Sequence[Listing], label: Ints, demand: Floats, epsilon: float, slack: float) -> Origins:
    """Merge the corners of each label. `demand` is groups × corners, and only pairs within `slack` count.

    A pool gets the times at which its logit choice gives its corners' mean shares. Each listing gives such times at
    its own prices, and counts for a station by the share that it gives it.
    """
    from scipy.sparse import csr_array

    corners, pools, stations = len(label), int(label.max()) + 1, len(listings[0].price)
    total = demand.sum(axis=0)
    mean = csr_array((total / np.bincount(label, total)[label], (label, np.arange(corners))), shape=(pools, corners))
    found = []
    for listing in listings:
        weight = np.exp(np.maximum(-listing.excess / epsilon, -300)) * (listing.excess <= slack)
        sums = np.add.reduceat(weight, listing.start[:-1])
        weight /= np.repeat(sums, np.diff(listing.start))
        shares = (mean @ csr_array((weight, listing.station, listing.start), shape=(corners, stations))).tocoo()
        delay = mean @ (listing.least - epsilon * np.log(sums))
        minutes = delay[shares.row] - epsilon * np.log(shares.data) - listing.price[shares.col]
        found.append((shares.row.astype(np.int64) * stations + shares.col, shares.data, minutes))
    key, share, minutes = (np.concatenate(part) for part in zip(*found, strict=True))
    pairs, place = np.unique(key, return_inverse=True)
    minutes = np.bincount(place, share * minutes) / np.bincount(place, share)
    travel = ListedTimes((pools, stations), *np.divmod(pairs, stations), minutes)
    return Origins(travel, np.array([np.bincount(label, own, pools) for own in demand]))
