"""The GIS layers of a study."""

from __future__ import annotations

from typing import TYPE_CHECKING

import geopandas as gpd
import pandas as pd
import shapely

from evagents.inputs.geography import LONLAT

if TYPE_CHECKING:
    from evagents.city.districts import Districts
    from evagents.output.catchments import Territory

CATCHMENTS = {"catchments": "station", "catchments_nearest": "nearest_station", "catchments_optimal": "optimal_station"}
"""Each layer, and the column of the corners that it is drawn from."""


def catchment_layers(
    territory: Territory, corners: pd.DataFrame, stations: pd.DataFrame, demand_per_hour: dict[str, pd.Series]
) -> dict[str, gpd.GeoDataFrame]:
    """The three layers of catchments, each with a set of polygons for every kind of plug in `demand_per_hour`."""
    stations, layers = stations[["id", "name", "plugs", "wait_min", "equilibrium_wait_min"]], {}
    for name, column in CATCHMENTS.items():
        sets = [
            territory.catchments(corners[prefix + column], demand, stations).assign(kind=kind)
            for prefix, (kind, demand) in zip(("", "dc_"), demand_per_hour.items(), strict=False)
        ]
        layers[name] = pd.concat(sets, ignore_index=True)
    return layers


def district_layer(table: pd.DataFrame, districts: Districts, corners: pd.DataFrame) -> gpd.GeoDataFrame:
    """The districts' table on their polygons. `lon` and `lat`, for the name, are at a corner amid the others."""
    places = corners.loc[districts.of_corner >= 0, ["lon", "lat"]]
    district = districts.of_corner[districts.of_corner >= 0]
    off_middle = ((places - places.groupby(district).transform("median")) ** 2).sum(axis=1)
    middle = off_middle.groupby(district).idxmin()
    spots = places.loc[middle].set_axis(middle.index)
    polygons = [shapely.multipolygons(shapely.get_parts(shape)) for shape in districts.table.geometry]
    return gpd.GeoDataFrame(table.join(spots), geometry=polygons, crs=LONLAT)
