"""The names of the catchments' layers, and the layer of districts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import geopandas as gpd
import pandas as pd
import shapely

from evagents.inputs.geography import LONLAT

if TYPE_CHECKING:
    from evagents.city.districts import Districts

CATCHMENTS = {"catchments": "station", "catchments_nearest": "nearest_station", "catchments_optimal": "optimal_station"}
"""Each layer, and the column of the corners that it is drawn from."""


def district_layer(table: pd.DataFrame, districts: Districts, corners: pd.DataFrame) -> gpd.GeoDataFrame:
    """The districts' table on their polygons. `lon` and `lat`, for the name, are at a corner amid the others."""
    places = corners.loc[districts.of_corner >= 0, ["lon", "lat"]]
    district = districts.of_corner[districts.of_corner >= 0]
    off_middle = ((places - places.groupby(district).transform("median")) ** 2).sum(axis=1)
    middle = off_middle.groupby(district).idxmin()
    spots = places.loc[middle].set_axis(middle.index)
    polygons = [shapely.multipolygons(shapely.get_parts(shape)) for shape in districts.table.geometry]
    return gpd.GeoDataFrame(table.join(spots), geometry=polygons, crs=LONLAT)
