"""Drivers who differ in how far they will walk, as the theory sees them: a row for each corner and class of walker."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Floats, Ints, ratio
from evagents.routing.listed import ListedTimes
from evagents.system.derive import with_demand
from evagents.system.system import System
from evagents.system.walks import share_walking

_PAIRS_TIMES_CLASSES, _FEWEST_CLASSES, _MOST_CLASSES = 300_000, 3, 2000


class Rows(NamedTuple):
    """A system whose drivers all accept every walk that it lists."""

    system: System
    corner: Ints
    share: Floats
    """Per row, its corner and its share of that corner's drivers. A corner's last row reaches the most stations."""


def walker_rows(system: System) -> Rows:
    """Part each corner's drivers by the stations within their longest walk.

    The share who reach no station is exact. The others fall into equal classes, staggered from corner to corner.
    """
    (corners, stations), walks = system.drive_times.shape, system.walks
    if walks is None or system.usual_walk_min is None:
        return Rows(system, np.arange(corners), np.ones(corners))
    listed, willing = walks.cost, share_walking(system.usual_walk_min, walks.walk_min)
    served = np.zeros(corners)
    np.maximum.at(served, listed.corner, willing)
    classes = int(np.clip(_PAIRS_TIMES_CLASSES / max(len(willing), 1), _FEWEST_CLASSES, _MOST_CLASSES))
    stagger = (listed.corner * 0.6180339887 + 0.5) % 1
    reaching = np.ceil(classes * ratio(willing, served[listed.corner], 0.0) - stagger).astype(np.int64)

    # With a corner's pairs from near to far, a row ends wherever fewer classes reach the next pair.
    order = np.lexsort((-reaching, listed.corner))
    order = order[reaching[order] > 0]
    corner, reaching = listed.corner[order], reaching[order]
    next_reaching = np.append(reaching[1:] * (corner[1:] == corner[:-1]), 0)[: len(order)]
    last = np.flatnonzero(reaching > next_reaching)
    first = np.searchsorted(corner, corner[last])
    sizes = last - first + 1
    pairs = order[np.arange(sizes.sum()) + np.repeat(first - (np.cumsum(sizes) - sizes), sizes)]

    # The first rows hold each corner's drivers who reach nothing.
    of_row = np.r_[np.arange(corners), corner[last]]
    share = np.r_[1 - served, served[corner[last]] * (reaching - next_reaching)[last] / classes]
    row, shape = corners + np.repeat(np.arange(len(last)), sizes), (len(of_row), stations)
    drive, walk = (
        ListedTimes(shape, row, listed.station[pairs], part[pairs]) for part in (walks.drive_min, walks.walk_min)
    )
    routes = {"travel_min": drive, "walk_min": walk, "usual_walk_min": None, "beyond": ()}
    return Rows(with_demand(system, lambda group: group.demand_per_min[of_row] * share, **routes), of_row, share)
