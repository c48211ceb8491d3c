"""The administrative areas of a map."""

from __future__ import annotations

import numpy as np
import pandas as pd
import shapely

from evagents.files.cache import Prepared
from evagents.inputs.land_use.source import MapSource
from evagents.inputs.roads.roads import Roads

_MUNICIPALITY, _MOST_DISTRICTS, _COVERED = 8, 150, 0.7


def read_borders(source: MapSource) -> pd.DataFrame:
    """`name`, `level`, `shape` (WKB) and the number of `corners` of each whole area that holds a corner."""
    return source.derived("borders", lambda features: _prepare(features, source.roads))[0]["borders"]


def _prepare(features: pd.DataFrame, roads: Roads) -> Prepared:
    areas = features[(features["boundary"] == "administrative") & features["admin_level"].str.fullmatch("[0-9]{1,2}")]
    shapes = shapely.from_wkb(areas["shape"].to_numpy())
    points = shapely.points(roads.corners[["lon", "lat"]].to_numpy())
    corners = np.bincount(shapely.STRtree(points).query(shapes, "intersects")[0], minlength=len(areas))
    table = areas[["name", "shape"]].assign(level=areas["admin_level"].astype(int), corners=corners)
    table = table[(corners > 0) & (shapely.get_dimensions(shapes) == 2) & (areas["name"] != "")]
    return {"borders": table.sort_values(["level", "name"]).reset_index(drop=True)}, []


def fitting_level(borders: pd.DataFrame, corners: int) -> int | None:
    """Of the levels that part most of the map into several areas, the nearest to that of municipalities."""
    levels = borders.groupby("level")["corners"].agg(["size", "sum"])
    fitting = levels.index[levels["size"].between(2, _MOST_DISTRICTS) & (levels["sum"] >= _COVERED * corners)]
    return min(map(int, fitting), key=lambda level: (abs(level - _MUNICIPALITY), -level), default=None)
