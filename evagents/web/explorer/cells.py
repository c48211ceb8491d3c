"""Hexagons over the demand that counts. One corner has too few requests to show who gains."""

from __future__ import annotations

import numpy as np
import shapely

from evagents.base.arrays import Floats, Ints
from evagents.city.city import City, counted, roads_of

SMALLEST_RADIUS_M, MOST_CELLS = 200.0, 1200


class Cells:
    """The smallest hexagons of which at most `MOST_CELLS` hold demand.

    Attributes
    ----------
    of_corner
        Each corner's cell; −1 if it has no demand that counts.
    outlines
        A polygon per cell, in lon/lat.
    """

    def __init__(self, city: City) -> None:
        roads, radius = roads_of(city), SMALLEST_RADIUS_M
        live = counted(city) & (city.system.demand_per_min > 0)
        while len((found := _hexagons(roads.xy[live], radius))[0]) > MOST_CELLS:
            radius *= 1.2
        centres, self.of_corner = found[0], np.full(len(live), -1)
        self.of_corner[live] = found[1]
        angles = np.radians(np.arange(30, 360, 60))
        ring = radius * np.column_stack([np.cos(angles), np.sin(angles)])
        self.outlines = roads.plane.unproject(shapely.polygons(centres[:, None] + ring))


def _hexagons(xy: Floats, radius: float) -> tuple[Floats, Ints]:
    """The centres of the hexagons that hold a point, and each point's. They lie on two rectangular lattices."""
    step = radius * np.array([np.sqrt(3), 3])
    even, odd = np.round(xy / step), np.floor(xy / step) + 0.5
    nearer = np.hypot(*(xy - even * step).T) <= np.hypot(*(xy - odd * step).T)
    centres, cell = np.unique(np.where(nearer[:, None], even, odd) @ [1, 1j], return_inverse=True)
    return np.column_stack([centres.real, centres.imag]) * step, cell
