"""The public car parks of a map."""

from __future__ import annotations

import numpy as np
import pandas as pd
import shapely

from evagents.files.cache import Prepared
from evagents.inputs.land_use.source import MapSource
from evagents.inputs.roads.roads import Roads

_NO_CAR_PARK = ("lane", "street_side", "on_kerb", "half_on_kerb", "shoulder", "layby", "garage_boxes", "carports")
_M2_A_SPACE, _FEWEST_SPACES = 25.0, 5
_STREET_M = 150.0
"""A car park farther from a street is not on the map."""


def read_car_parks(source: MapSource) -> pd.DataFrame:
    """`name` (or ""), `lon`, `lat`, `spaces` (NaN if unknown) and whether those are `estimated` from the area."""
    return source.derived("car parks", lambda features: _prepare(features, source.roads))[0]["car_parks"]


def _prepare(features: pd.DataFrame, roads: Roads) -> Prepared:
    parks = features[(features["amenity"] == "parking") & ~features["parking"].isin(_NO_CAR_PARK)]
    # Most car parks without `access` belong to a firm or a block of flats. A name or a fee speaks for the public.
    seems_public = (parks["name"] != "") | (parks["fee"] != "") | ~parks["park_ride"].isin(["", "no"])
    parks = parks[parks["access"].isin(["yes", "public"]) | ((parks["access"] == "") & seems_public)]
    shapes = shapely.from_wkb(parks["shape"].to_numpy())
    inside = shapely.point_on_surface(shapely.make_valid(shapes))
    lon, lat = shapely.get_x(inside).round(7), shapely.get_y(inside).round(7)
    stated, levels = (
        pd.to_numeric(parks[key], errors="coerce").astype(float) for key in ("capacity", "building:levels")
    )
    stated = stated.where(stated.between(0, 1e5))
    by_area = shapely.area(roads.plane.project(shapes)) * levels.where(levels.between(1, 20), 1) / _M2_A_SPACE
    spaces = np.floor(stated.fillna(by_area.where(by_area > 0)))
    table = pd.DataFrame({"name": parks["name"], "lon": lon, "lat": lat, "spaces": spaces, "estimated": stated.isna()})
    table = table[~(table["spaces"] < _FEWEST_SPACES)]
    if len(table):
        xy = roads.plane.xy(table["lon"], table["lat"])
        table = table[np.isfinite(roads.fronting(xy, _STREET_M)[1]) & roads.covers(xy)]
    return {"car_parks": table.reset_index(drop=True)}, []
