"""Travel times of which only a few per corner exist, such as the walks that drivers will accept."""

from __future__ import annotations

import numpy as np

from evagents.base import limits
from evagents.base.arrays import Floats, Ints
from evagents.routing.paths import Network, Search
from evagents.routing.travel import Candidates, TravelTimes


class ListedTimes(TravelTimes):
    """Minutes for the listed pairs of corner and station; every other pair has no route.

    The pairs are held in order of corner, then station.
    """

    def __init__(self, shape: tuple[int, int], corner: Ints, station: Ints, minutes: Floats) -> None:
        super().__init__()
        order = np.argsort(corner.astype(np.int64) * shape[1] + station, kind="stable")
        self.shape, self.usual_crowd = shape, 1
        self.corner = corner[order].astype(np.int64)
        self.station = station[order].astype(np.uint16)
        self.minutes = minutes[order].astype(float)
        self.start = _row_starts(self.corner, shape[0])
        self.nearest_min = self._least(self.minutes)

    def __repr__(self) -> str:
        return f"<travel times of {self.shape[0]:,} corners × {self.shape[1]:,} stations, {len(self.minutes):,} listed>"

    def _least(self, costs: Floats) -> Floats:
        """Per corner, the least of its pairs' costs."""
        least = np.full(self.shape[0], np.inf)
        np.minimum.at(least, self.corner, costs)
        return least

    def best(self, price: Floats) -> tuple[Floats, Ints]:
        costs = self.minutes + price[self.station]
        least, station = self._least(costs), np.zeros(self.shape[0], dtype=np.int64)
        winners = np.flatnonzero(costs == least[self.corner])[::-1]
        station[self.corner[winners]] = self.station[winners]
        return least, station

    def within(self, price: Floats, slack: float) -> Candidates:
        costs = self.minutes + price[self.station]
        floor = self._least(costs) + slack
        kept = costs <= floor[self.corner]
        start = _row_starts(self.corner[kept], self.shape[0])
        floor[np.diff(start) == np.diff(self.start)] = np.inf
        return Candidates(start, self.station[kept], self.minutes[kept], floor)

    def crowd(self, pairs: Candidates, price: Floats, epsilon: float) -> Floats:
        return (np.diff(self.start) - np.diff(pairs.start)).astype(float)

    def row(self, corner: int) -> Floats:
        row, own = np.full(self.shape[1], np.inf), slice(self.start[corner], self.start[corner + 1])
        row[self.station[own]] = self.minutes[own]
        return row

    def select(self, stations: Ints) -> ListedTimes:
        by_station = np.argsort(self.station, kind="stable")
        column, place = _gather(_row_starts(self.station, self.shape[1]), np.asarray(stations))
        pairs = by_station[place]
        return ListedTimes((self.shape[0], len(stations)), self.corner[pairs], column, self.minutes[pairs])

    def select_corners(self, corners: Ints) -> ListedTimes:
        """The times from these corners only."""
        row, pairs = _gather(self.start, np.asarray(corners))
        return ListedTimes((len(corners), self.shape[1]), row, self.station[pairs], self.minutes[pairs])

    def at(self, corner: Ints, station: Ints) -> Floats:
        listed, wanted = self.corner * self.shape[1] + self.station, corner.astype(np.int64) * self.shape[1] + station
        place = np.searchsorted(listed, wanted)
        return np.where(np.append(listed, -1)[place] == wanted, np.append(self.minutes, np.inf)[place], np.inf)

    def rows(self, corners: Ints) -> Floats:
        chosen = self.select_corners(corners)
        matrix = np.full(chosen.shape, np.inf)
        matrix[chosen.corner, chosen.station] = chosen.minutes
        return matrix


def _row_starts(row: Ints, rows: int) -> Ints:
    return np.r_[0, np.cumsum(np.bincount(row, minlength=rows))].astype(np.uint64)


def _gather(start: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """For every entry of these compressed rows: its row's place in `rows`, and its own position."""
    first = start[rows].astype(np.int64)
    sizes = start[rows + 1].astype(np.int64) - first
    owner = np.repeat(np.arange(len(rows)), sizes)
    return owner, np.arange(len(owner)) + (first - (np.cumsum(sizes) - sizes))[owner]


def listed_from_matrix(matrix: Floats) -> ListedTimes:
    """The finite entries of a matrix."""
    corner, station = np.nonzero(np.isfinite(matrix))
    return ListedTimes((matrix.shape[0], matrix.shape[1]), corner, station, matrix[corner, station])


def times_within(network: Network, nodes: Ints, reach_min: float) -> ListedTimes:
    """Minutes to each of `nodes` from the corners that are at most `reach_min` away."""
    search, corners, minutes, pairs = Search(network), [], [], 0
    for j in range(len(nodes)):
        reached = search.run(nodes[j : j + 1], reach=reach_min).copy()
        corners.append(reached)
        minutes.append(search.time[reached])
        pairs += len(reached)
        limits.enforce("Corner–station pairs within reach", pairs, limits.LISTED_PAIRS // 5, "Shorten the walk.")
    station = np.repeat(np.arange(len(nodes)), [len(reached) for reached in corners])
    return ListedTimes((network.size, len(nodes)), np.concatenate(corners), station, np.concatenate(minutes))
