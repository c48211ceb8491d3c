"""Fewer corners for the first answer in a large city, where listing every corner's stations would take seconds."""

from __future__ import annotations

import numpy as np

from evagents.analysis.areas import split_areas
from evagents.base.arrays import Floats, Ints
from evagents.city.city import City, roads_of, station_corners
from evagents.routing.travel import MatrixTimes, TravelTimes, travel_matrix
from evagents.system.derive import with_demand
from evagents.system.joint import AnySystem, JointSystem, station_slices
from evagents.system.system import System

PAIRS, FEWEST_CORNERS = 4_000_000, 2_000
"""A pooled city has about this many corners × stations, but no fewer corners than this."""


def pools_for(city: City) -> Pools | None:
    """The pools of a city that needs them."""
    corners = max(PAIRS // len(city.stations), FEWEST_CORNERS)
    return Pools(city, corners) if len(city.system.demand_per_min) > 1.5 * corners else None


class Pools:
    """Areas of equal demand, whose requests all start from one of their `corners`.

    That corner is drawn by demand, since the area's centre would make every trip look shorter than it is.
    """

    def __init__(self, city: City, size: int) -> None:
        demand = city.system.demand_per_min
        self._area = split_areas(roads_of(city).xy, demand, size)
        # Of exponential clocks that run at the corners' rates, the first to ring is a draw by demand.
        with np.errstate(divide="ignore"):
            rings = np.random.default_rng(city.scenario.simulation.seed).standard_exponential(len(demand)) / demand
        order = np.lexsort((rings, self._area))
        self.corners: Ints = order[np.unique(self._area[order], return_index=True)[1]]
        self._network, self._known = roads_of(city).network, dict[str, tuple[Ints, MatrixTimes]]()
        for kind, own in station_slices(city.system).items():
            places = station_corners(city)[own]
            self._known[kind] = places, self._drives(kind, city.systems[kind].drive_times, places)

    def system_of(self, city: City) -> AnySystem:
        """The system of the city, or of an edited copy, on the pools' corners."""
        places, slices = station_corners(city), station_slices(city.system)
        parts = {kind: self._pooled(kind, part, places[slices[kind]]) for kind, part in city.systems.items()}
        if isinstance(city.system, JointSystem):
            return JointSystem(parts, city.system.site)
        return next(iter(parts.values()))

    def _pooled(self, kind: str, part: System, places: Ints) -> System:
        drives = self._drives(kind, part.drive_times, places)
        walks = None if part.walk_min is None else part.walk_min.select_corners(self.corners)
        return with_demand(part, lambda group: self._sums(group.demand_per_min), travel_min=drives, walk_min=walks)

    def _sums(self, demand: Floats) -> Floats:
        return np.bincount(self._area, demand).astype(float)

    def _drives(self, kind: str, whole: TravelTimes, places: Ints) -> MatrixTimes:
        """The drives to stations at these corners. Only those to a place without a station before are searched."""
        if isinstance(whole, MatrixTimes):
            return MatrixTimes(whole.rows(self.corners))
        if kind not in self._known:
            return MatrixTimes(travel_matrix(self._network, places, self.corners))
        known_places, known = self._known[kind]
        if np.array_equal(known_places, places):
            return known
        column_of = np.full(len(self._area), -1)
        column_of[known_places] = np.arange(len(known_places))
        columns = column_of[places]
        matrix = np.take(known.matrix, columns, axis=1)
        matrix[:, columns < 0] = travel_matrix(self._network, places[columns < 0], self.corners)
        return MatrixTimes(matrix)
