"""Travel times κ from corners to stations, as a matrix or as a road network that is searched on demand.

Theory and agents never read κ whole. They ask for each corner's candidates: the stations that cost at most some
slack more than its best one.
"""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from evagents.base import limits
from evagents.base.arrays import Floats, Ints
from evagents.base.compiling import compiled
from evagents.base.threads import cores, parallel
from evagents.routing.paths import Network, Search

_WORTH_THREADS = 5000
"""A search of fewer corners is over too soon for threads to gain."""
_ADVICE = "Lower epsilon_min or the load, or study a smaller area."


class Candidates(NamedTuple):
    """Each corner's listed stations in compressed rows."""

    start: Ints
    station: Ints
    minutes: Floats
    floor: Floats
    """Per corner: any station left out has κ + price above this."""

    @property
    def corner(self) -> Ints:
        """The corner of each listed pair."""
        return np.repeat(np.arange(len(self.floor), dtype=np.int32), np.diff(self.start).astype(np.intp))


class TravelTimes(ABC):
    """Corners × stations travel times in minutes; inf means no route."""

    shape: tuple[int, int]
    nearest_min: Floats
    """Per corner, the time to its nearest station."""
    usual_crowd: int
    """What `crowd` tends to be, for choosing a slack."""

    def __init__(self) -> None:
        self.memo: dict[Any, Any] = {}
        """Tables derived from these times, shared by the systems that use them."""
        self.lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name not in ("memo", "lock")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        TravelTimes.__init__(self)
        self.__dict__.update(state)

    @abstractmethod
    def best(self, price: Floats) -> tuple[Floats, Ints]:
        """Per corner, the least κ + price and the station that gives it."""

    @abstractmethod
    def within(self, price: Floats, slack: float) -> Candidates:
        """The pairs whose κ + price is at most `slack` above their corner's best."""

    def crowd(self, pairs: Candidates, price: Floats, epsilon: float) -> Floats:
        """Per corner, a bound on Σ exp(−(κ + price − floor)/ε) over the stations left out of `pairs`."""
        return self.shape[1] - np.diff(pairs.start).astype(float)

    @abstractmethod
    def row(self, corner: int) -> Floats:
        """Times from one corner to every station."""

    def look_further(self, corner: int, pairs: Candidates, price: Floats, minutes: float) -> tuple[Floats, float]:
        """One corner's times, and a floor about `minutes` higher than in `pairs`, which were listed at `price`.

        A station whose κ + price is above the floor may show as inf.
        """
        return self.row(corner), np.inf

    @abstractmethod
    def select(self, stations: Ints) -> TravelTimes:
        """The times to these stations only."""

    @abstractmethod
    def rows(self, corners: Ints) -> Floats:
        """The matrix for these corners only."""

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return self.rows(np.arange(self.shape[0]))

    def at(self, corner: Ints, station: Ints) -> Floats:
        """The times of these pairs."""
        corners, place = np.unique(corner, return_inverse=True)
        return self.rows(corners)[place, station]

    def between(self, corners: Ints, reach_min: float = np.inf) -> Floats:
        """Stations × stations, given each station's corner. Times above `reach_min` may show as inf."""
        return self.rows(corners)

    def between_by_corners(self) -> Floats:
        """Stations × stations where their places are unknown: the least of κ_ij + κ_ik over the corners i."""
        between = np.full((self.shape[1], self.shape[1]), np.inf)
        _shorten_by_corners(np.asarray(self), between)
        np.fill_diagonal(between, 0.0)
        return between


class MatrixTimes(TravelTimes):
    """Travel times held whole."""

    def __init__(self, matrix: Floats) -> None:
        super().__init__()
        matrix.flags.writeable = False
        self.matrix, self.shape = matrix, (matrix.shape[0], matrix.shape[1])
        self.nearest_min, self.usual_crowd = matrix.min(axis=1), self.shape[1]

    def best(self, price: Floats) -> tuple[Floats, Ints]:
        cost, station = np.empty(self.shape[0]), np.empty(self.shape[0], dtype=np.int64)
        _find_best(self.matrix, np.array(price), cost, station)
        return cost, station

    def within(self, price: Floats, slack: float) -> Candidates:
        price = np.array(price)
        start, floor = np.zeros(self.shape[0] + 1, dtype=np.uint64), np.empty(self.shape[0])
        _count_within(self.matrix, price, price.min(), slack, np.empty(len(price)), start, floor)
        pairs = int(start[-1])
        limits.enforce("Candidate corner–station pairs", pairs, limits.LISTED_PAIRS, _ADVICE)
        # One spare entry lets the fill loop write without a branch.
        station, minutes = np.empty(pairs + 1, dtype=np.uint16), np.empty(pairs + 1)
        _fill_within(self.matrix, price, floor, station, minutes)
        return Candidates(start, station[:pairs], minutes[:pairs], floor)

    def row(self, corner: int) -> Floats:
        return self.matrix[corner]

    def select(self, stations: Ints) -> TravelTimes:
        return MatrixTimes(np.ascontiguousarray(self.matrix[:, stations]))

    def rows(self, corners: Ints) -> Floats:
        return self.matrix[corners]


class NetworkTimes(TravelTimes):
    """Travel times of a city too large for a matrix. Every node of the network is a corner."""

    def __init__(self, network: Network, nodes: Ints) -> None:
        super().__init__()
        self.network, self.nodes, self.shape = network, np.asarray(nodes), (network.size, len(nodes))
        self.nearest_min, self.usual_crowd = self.best(np.zeros(len(nodes)))[0], min(len(nodes), 100)

    def __repr__(self) -> str:
        return f"<travel times of {self.shape[0]:,} corners × {self.shape[1]:,} stations, searched on demand>"

    def best(self, price: Floats) -> tuple[Floats, Ints]:
        search = Search(self.network, trace=True)
        search.run(self.nodes, head_start=price)
        return search.time, search.source.astype(np.int64)

    def within(self, price: Floats, slack: float) -> Candidates:
        # A station within the slack at a corner is within it all along the route, so each search can stop there.
        floor = self.best(price)[0] + slack
        search, ceiling = Search(self.network), floor + 1e-9
        sizes, found, pairs = np.zeros(self.shape[0], dtype=np.uint64), [], 0
        nodes, times = np.empty(0, dtype=np.uint32), np.empty(0)
        # Stations near in number are near on the map, so this order reuses what the last search left in the cache.
        order = np.argsort(self.nodes, kind="stable").tolist()
        for j in order:
            corners = search.run(self.nodes[j : j + 1], ceiling=ceiling, reach=-price[j])
            size = len(corners)
            if size > len(nodes):
                # Large blocks get huge pages, and are much cheaper to fill than one small array per station.
                nodes, times = np.empty(max(size, 2**22), dtype=np.uint32), np.empty(max(size, 2**22))
            found.append((nodes[:size], times[:size]))
            _harvest(corners, search.time, sizes, *found[-1])
            nodes, times, pairs = nodes[size:], times[size:], pairs + size
            limits.enforce("Candidate corner–station pairs", pairs, limits.LISTED_PAIRS, _ADVICE)
        start = np.r_[np.uint64(0), np.cumsum(sizes)]
        station, minutes, cursor = np.empty(pairs, dtype=np.uint16), np.empty(pairs), start[:-1].copy()
        for j, reached in zip(order, found, strict=True):
            _scatter(j, *reached, cursor, station, minutes)
        return Candidates(start, station, minutes, np.where(sizes == self.shape[1], np.inf, floor))

    def crowd(self, pairs: Candidates, price: Floats, epsilon: float) -> Floats:
        """Counting every station left out would make the lists grow with the city, so far ones are ruled out.

        If a landmark reaches corner i in d minutes, then κ_ij is at least the landmark's time to j, less d.
        """
        crowd, stations = super().crowd(pairs, price, epsilon), self.shape[1]
        landmarks, search = np.sort(self.nodes)[::25], Search(self.network, backward=False, trace=True)
        search.run(landmarks)
        level = pairs.floor + search.time
        owner = np.where(np.isfinite(level), search.source.astype(np.int64), -1)
        order = np.argsort(owner, kind="stable")
        cells = np.split(order, np.searchsorted(owner[order], np.arange(len(landmarks))))[1:]
        for landmark, cell in zip(landmarks, cells, strict=True):
            if len(cell) and epsilon > 0:
                further = level[cell].max() - pairs.floor[landmark] + epsilon * np.log(stations)
                row, floor = self.look_further(landmark, pairs, price, max(further, 0))
                cost = np.sort(np.minimum(row + price, floor))
                beyond = np.append(np.logaddexp.accumulate(-cost[::-1] / epsilon)[::-1], -np.inf)
                within = np.searchsorted(cost, level[cell] + 1e-9)
                # Every listed station is among those within the level, where each counts as one.
                crowd[cell] += within + np.exp(beyond[within] + level[cell] / epsilon) - stations
        return crowd

    def _outwards(self) -> Search:
        name = "search", threading.get_ident()
        return self.memo.get(name) or self.memo.setdefault(name, Search(self.network, backward=False))

    def row(self, corner: int) -> Floats:
        search = self._outwards()
        search.run(np.array([corner]))
        return search.time[self.nodes]

    def look_further(self, corner: int, pairs: Candidates, price: Floats, minutes: float) -> tuple[Floats, float]:
        # Search that far only: every route that goes on passes a corner whose own list tells the rest.
        search = self._outwards()
        inside = search.run(np.array([corner]), reach=minutes)
        row = search.time[self.nodes]
        floor = _continue_routes(inside, search.time, *self.network.forward[:3], *pairs, row)
        row[row + price > floor] = np.inf
        return row, floor

    def select(self, stations: Ints) -> TravelTimes:
        return NetworkTimes(self.network, self.nodes[stations])

    def rows(self, corners: Ints) -> Floats:
        if len(corners) < self.shape[1]:
            return np.array([self.row(corner) for corner in corners])
        return travel_matrix(self.network, self.nodes, corners)

    def at(self, corner: Ints, station: Ints) -> Floats:
        # Such pairs lie close together, so each search starts small and widens until it has found them all.
        search, minutes = Search(self.network), np.full(len(corner), np.inf)
        order = np.argsort(station, kind="stable")
        for j, own in enumerate(np.split(order, np.searchsorted(station[order], np.arange(1, self.shape[1])))):
            for reach in (3.0, 8.0, 25.0, np.inf):
                search.run(self.nodes[j : j + 1], reach=reach)
                minutes[own] = search.time[corner[own]]
                if np.isfinite(minutes[own]).all():
                    break
        return minutes

    def between(self, corners: Ints, reach_min: float = np.inf) -> Floats:
        return travel_matrix(self.network, self.nodes, corners, reach_min)

    def between_by_corners(self) -> Floats:
        return self.between(self.nodes)


def travel_matrix(network: Network, nodes: Ints, corners: Ints | None = None, reach_min: float = np.inf) -> Floats:
    """Minutes from every corner (or from `corners`) to each of `nodes`, by one backward search per node."""
    rows: Any = slice(None) if corners is None else corners
    size = network.size if corners is None else len(corners)
    limits.enforce("Corner–station pairs in a full matrix", size * len(nodes), limits.LISTED_PAIRS, _ADVICE)
    columns = np.empty((len(nodes), size))

    def fill(stations: Ints) -> None:
        search = Search(network)
        for j in stations:
            search.run(nodes[j : j + 1], reach=reach_min)
            columns[j] = search.time[rows]

    threads = cores() if network.size >= _WORTH_THREADS else 1
    list(parallel(fill, np.array_split(np.arange(len(nodes)), threads)))
    return np.ascontiguousarray(columns.T)


@compiled
def _shorten_by_corners(matrix: Floats, between: Floats) -> None:
    stations = matrix.shape[1]
    for row in matrix:
        for j in range(stations):
            for k in range(stations):
                between[j, k] = min(between[j, k], row[j] + row[k])


@compiled
def _find_best(matrix: Floats, price: Floats, cost: Floats, station: Ints) -> None:
    for i in range(len(matrix)):
        least, where = np.inf, 0
        for j in range(len(price)):
            if matrix[i, j] + price[j] < least:
                least, where = matrix[i, j] + price[j], j
        cost[i], station[i] = least, where


@compiled
def _count_within(
    matrix: Floats, price: Floats, lift: float, slack: float, cost: Floats, start: Ints, floor: Floats
) -> None:
    """Fill `start` and `floor`. `lift` is the least price, and `cost` is room for one row."""
    bits, total = cost.view(np.int64), 0
    for i in range(len(matrix)):
        for j in range(len(price)):
            cost[j] = matrix[i, j] + (price[j] - lift)
        # Floats of 0 or more are ordered like their bits, and a minimum of integers is vectorised.
        least = bits[0]
        for j in range(len(price)):
            least = min(least, bits[j])
        floor[i] = np.int64(least).view(np.float64) + lift + slack
        limit, listed = min(floor[i], 1e300), 0
        for j in range(len(price)):
            listed += matrix[i, j] + price[j] <= limit
        if listed == len(price):
            floor[i] = np.inf
        total += listed
        start[i + 1] = total


@compiled
def _fill_within(matrix: Floats, price: Floats, floor: Floats, station: Ints, minutes: Floats) -> None:
    k = np.uint64(0)
    for i in range(len(matrix)):
        limit = min(floor[i], 1e300)
        for j in range(len(price)):
            station[k], minutes[k] = j, matrix[i, j]
            k += np.uint64(matrix[i, j] + price[j] <= limit)


@compiled
def _harvest(corners: Ints, time: Floats, sizes: Ints, nodes: Ints, times: Floats) -> None:
    for k in range(len(corners)):
        nodes[k], times[k] = corners[k], time[corners[k]]
        sizes[corners[k]] += np.uint64(1)


@compiled
def _scatter(j: int, corners: Ints, times: Floats, cursor: Ints, station: Ints, minutes: Floats) -> None:
    for k in range(len(corners)):
        slot = cursor[corners[k]]
        station[slot], minutes[slot] = j, times[k]
        cursor[corners[k]] = slot + np.uint64(1)


@compiled
def _continue_routes(
    inside: Ints,
    time: Floats,
    first_edge: Ints,
    head: Ints,
    edge_minutes: Floats,
    start: Ints,
    station: Ints,
    minutes: Floats,
    floors: Floats,
    row: Floats,
) -> float:
    """Lower `row` by the routes that leave the searched nodes; return the floor up to which it is then exact."""
    floor = np.inf
    for node in inside:
        for edge in range(first_edge[node], first_edge[node + 1]):
            gate = head[edge]
            if time[gate] == np.inf:
                there = time[node] + edge_minutes[edge]
                floor = min(floor, there + floors[gate])
                for k in range(start[gate], start[gate + 1]):
                    row[station[k]] = min(row[station[k]], there + minutes[k])
    return floor
