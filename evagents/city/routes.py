"""Driving and walking times between a city's corners and its stations."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from evagents.base import limits
from evagents.base.arrays import Floats, Ints
from evagents.inputs.roads.roads import Roads
from evagents.routing.listed import ListedTimes, times_within
from evagents.routing.paths import Network, Search
from evagents.routing.travel import MatrixTimes, NetworkTimes, TravelTimes, travel_matrix

MATRIX_PAIRS = 10_000_000
"""Cities up to this many corners × stations hold κ as a matrix."""
_NO_WALKING = "motorway"


def network_times(roads: Roads, corners: Ints, known: tuple[Ints, TravelTimes] | None = None) -> TravelTimes:
    """Shortest times to stations at these corners: a matrix, or a search on demand if the city is large.

    `known` holds other stations' corners and times, which need not be searched again.
    """
    if known is not None and np.array_equal(known[0], corners):
        return known[1]
    pairs, advice = len(roads.corners) * len(corners), "Study a smaller area (bbox), or fewer stations (min_power_kw)."
    limits.enforce("Stations", len(corners), limits.STATIONS, advice)
    limits.enforce("Corners × stations", pairs, limits.PAIRS, advice)
    if pairs > MATRIX_PAIRS:
        return NetworkTimes(roads.network, corners)
    if known is None or not isinstance(known[1], MatrixTimes):
        return MatrixTimes(travel_matrix(roads.network, corners))
    column_of = np.full(len(roads.corners), -1)
    column_of[known[0]] = np.arange(len(known[0]))
    column = column_of[corners]
    matrix = np.take(known[1].matrix, column, axis=1)
    matrix[:, column < 0] = travel_matrix(roads.network, corners[column < 0])
    return MatrixTimes(matrix)


def times_between(
    drives: TravelTimes, corners: Ints, reach_min: float, known: tuple[Ints, Floats] | None = None
) -> Floats:
    """Minutes from each station to each other one; drives above `reach_min` may show as inf.

    `known` holds other stations' corners and these minutes, within the same reach, which need not be searched again.
    """
    if known is None or not isinstance(drives, NetworkTimes):
        minutes = np.array(drives.between(corners, reach_min))
    else:
        place_of = np.full(drives.shape[0], -1)
        place_of[known[0]] = np.arange(len(known[0]))
        place = place_of[corners]
        minutes = known[1][np.ix_(place, place)]
        for backward, lines in ((False, minutes), (True, minutes.T)):
            search = Search(drives.network, backward=backward)
            for new in np.flatnonzero(place < 0):
                search.run(corners[new : new + 1], reach=reach_min)
                lines[new] = search.time[corners]
    np.fill_diagonal(minutes, 0.0)
    return minutes


class Footways:
    """The streets as people walk them: in both directions, and without motorways. `paths` are further links."""

    def __init__(self, roads: Roads, paths: pd.DataFrame | None = None) -> None:
        self._roads, self._paths = roads, paths
        self._networks: dict[float, Network] = {}

    @cached_property
    def _streets(self) -> tuple[Ints, Ints, Floats]:
        streets = self._roads.streets
        walkable = ~streets["highway"].astype(str).str.contains(_NO_WALKING).to_numpy(dtype=bool)
        tail, head, metres = (streets[name].to_numpy()[walkable] for name in ("tail", "head", "length_m"))
        return np.r_[tail, head], np.r_[head, tail], np.r_[metres, metres]

    def times(self, corners: Ints, reach_min: float, kmh: float) -> ListedTimes:
        """The walks of at most `reach_min` between all corners and these."""
        size = len(self._roads.corners)
        if kmh not in self._networks:
            tail, head, metres = self._streets
            if self._paths is not None and len(self._paths):
                one, other, length = (self._paths[name].to_numpy() for name in ("tail", "head", "length_m"))
                tail, head, metres = np.r_[tail, one, other], np.r_[head, other, one], np.r_[metres, length, length]
            junctions = max(size, int(tail.max(initial=0)) + 1)
            self._networks[kmh] = Network(junctions, tail, head, metres / (kmh * 1000 / 60))
        walks = times_within(self._networks[kmh], corners, reach_min)
        return walks if walks.shape[0] == size else walks.select_corners(np.arange(size))

    @cached_property
    def _nearest_walkable(self) -> Ints | None:
        """For each corner, itself or the nearest one off the motorway; None if there is nothing to move."""
        xy = self._roads.xy
        walkable = np.bincount(self._streets[0], minlength=len(xy)) > 0
        if walkable.all() or not walkable.any():
            return None
        from scipy.spatial import KDTree

        nearest = np.arange(len(xy))
        nearest[~walkable] = np.flatnonzero(walkable)[KDTree(xy[walkable]).query(xy[~walkable])[1]]
        return nearest

    def gather(self, weight: Floats) -> Floats:
        """Move weight off the junctions of motorways, where nobody lives or works."""
        nearest = self._nearest_walkable
        return weight if nearest is None else np.bincount(nearest, weight, len(weight)).astype(float)
