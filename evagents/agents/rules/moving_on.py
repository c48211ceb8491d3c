"""Whether a driver at a full station moves on, and where to. Both engines call this same compiled rule."""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from evagents.agents.rules.signs import Signs, queue_cost
from evagents.base.arrays import Floats, Index, Ints
from evagents.base.compiling import pasted
from evagents.system.derive import drives_between
from evagents.system.system import System

STAY = -1


class Ways(NamedTuple):
    """The drives between stations, and the stations within a walk of each corner."""

    between: Floats
    neighbours: Ints
    """Each station's others, nearest first; empty if drivers walk."""
    start: Ints
    """Where each corner's walks begin in the next three; empty if drivers do not walk."""
    station: Ints
    drive_min: Floats
    walk_min: Floats


class Stop(NamedTuple):
    """A driver who has arrived at a full station."""

    station: int
    corner: int
    informed: bool
    counted: bool
    """Whether the station's sign already counts this car."""
    moves: int
    reach: float
    """The driver's longest walk."""


_known: WeakKeyDictionary[System, Ways] = WeakKeyDictionary()


def ways_of(system: System) -> Ways:
    """The ways of a system, worked out once for all its runs."""
    if system not in _known:
        between = np.array(drives_between(system)) if system.move_on else np.zeros((0, 0))
        if (walks := system.walks) is None:
            neighbours = np.argsort(between, axis=1, kind="stable").astype(np.uint16)
            on_foot = np.zeros(0, np.uint64), np.zeros(0, np.uint16), np.zeros(0), np.zeros(0)
        else:
            neighbours = np.zeros((0, 0), np.uint16)
            on_foot = walks.cost.start, walks.cost.station, walks.drive_min, walks.walk_min
        _known[system] = Ways(between, neighbours, *on_foot)
    return _known[system]


@pasted
def drive_and_walk(ways: Ways, corner: Index, station: Index, cost_min: float) -> tuple[float, float]:
    """The two parts of a pair's κ, which is `cost_min` if nobody walks. Both are inf beyond a walk's reach."""
    if len(ways.start) == 0:
        return cost_min, 0.0
    for slot in range(ways.start[corner], ways.start[corner + 1]):
        if ways.station[slot] == station:
            return ways.drive_min[slot], ways.walk_min[slot]
    return np.inf, np.inf


@pasted
def next_station(ways: Ways, signs: Signs, stop: Stop, tried: Ints) -> int:
    """The station that costs least from here, or STAY. `tried` begins with the stations that the driver has left."""
    sign = signs.station[stop.station]
    least, failure = queue_cost(sign, signs.rule[0], sign.occupancy - stop.counted)
    best = STAY
    if len(ways.start):
        least += (1 - failure) * drive_and_walk(ways, stop.corner, stop.station, 0.0)[1]
        for slot in range(ways.start[stop.corner], ways.start[stop.corner + 1]):
            other = np.int64(ways.station[slot])
            cost = _cost_of_moving(ways, signs, stop, tried, other, ways.walk_min[slot])
            if cost < least:
                least, best = cost, int(other)
        return best
    for rank in range(len(signs.station)):
        other = np.int64(ways.neighbours[stop.station, rank])
        if ways.between[stop.station, other] - sign.surcharge >= least:
            break
        cost = _cost_of_moving(ways, signs, stop, tried, other, 0.0)
        if cost < least:
            least, best = cost, int(other)
    return best


@pasted
def _cost_of_moving(ways: Ways, signs: Signs, stop: Stop, tried: Ints, other: np.int64, walk_min: float) -> float:
    """The drive, the queue there, and what the walk and the station cost more if the driver does get a plug."""
    if other == stop.station or walk_min > stop.reach:
        return np.inf
    sign = signs.station[other]
    drive = ways.between[stop.station, other]
    with_plug = walk_min + sign.surcharge - signs.station[stop.station].surcharge
    if stop.informed:
        return drive + (sign.price - sign.surcharge) + (1 - sign.failure) * with_plug
    for move in range(stop.moves):
        if tried[move] == other:
            return np.inf
    return drive + with_plug
