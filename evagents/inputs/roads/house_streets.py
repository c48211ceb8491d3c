"""Where houses are likely to stand, on a map that shows none: along its residential streets."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats
from evagents.inputs.roads.roads import Roads

RESIDENTIAL = ("residential", "living_street")
_STEP_M, _AROUND_M, _LENGTH_M = 25.0, 200.0, 300.0
_CLASSED = 0.2
"""With a smaller share of residential streets, the classes of a map say nothing about its houses."""


class HouseStreets:
    """Marks at even steps along the residential streets. `touches` says which corners lie on one."""

    def __init__(self, roads: Roads) -> None:
        import shapely
        from scipy.spatial import KDTree

        self._tree, self.touches = None, np.ones(len(roads.corners), dtype=bool)
        streets = roads.streets[roads.streets["highway"].isin(RESIDENTIAL)]
        if len(streets) < _CLASSED * len(roads.streets):
            return
        self.touches = np.bincount(streets[["tail", "head"]].to_numpy().ravel(), minlength=len(roads.corners)) > 0
        once = streets[~pd.DataFrame(np.sort(streets[["tail", "head"]].to_numpy(), axis=1)).duplicated().to_numpy()]
        marks = np.maximum(np.round(once["length_m"].to_numpy() / _STEP_M), 1).astype(int)
        street = np.repeat(np.arange(len(once)), marks)
        along = (np.arange(len(street)) - (np.cumsum(marks) - marks)[street] + 0.5) / marks[street]
        lines = shapely.from_wkb(once["line"].to_numpy())[street]
        points = shapely.line_interpolate_point(lines, along, normalized=True)
        self._tree = KDTree(roads.plane.xy(*shapely.get_coordinates(points).T))

    def surround(self, xy: Floats) -> np.ndarray:
        """Which points, in metres, have 300 m of such streets within 200 m; all, on a map without classes."""
        if self._tree is None:
            return np.ones(len(xy), dtype=bool)
        return np.asarray(self._tree.query_ball_point(xy, _AROUND_M, return_length=True)) * _STEP_M >= _LENGTH_M
