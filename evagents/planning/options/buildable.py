"""Sites on which a charger could be built: public car parks, and the kerbs of streets where cars can park."""

from __future__ import annotations

import numpy as np
import pandas as pd
import shapely

from evagents.base.arrays import Ints
from evagents.city.city import City, inputs_of, roads_of
from evagents.inputs.land_use.car_parks import read_car_parks
from evagents.inputs.roads.house_streets import HouseStreets

_FROM_JUNCTION_M, _CLEAR_M, _BAY_M = 15.0, 5.0, 6.0
"""Where along its street a site is marked, what stays clear at either end, and the length of a parked car."""
_SHORTEST_M = 2 * _FROM_JUNCTION_M + 1
_FRONTED_M2 = 200.0
"""With buildings, a kerb is in a built-up area if so much floor fronts its corner."""


def car_parks(city: City) -> pd.DataFrame:
    """`id`, `name` (or ""), `lon`, `lat`, `site_type`, `spaces` and `spaces_estimated`."""
    parks = read_car_parks(inputs_of(city).map).rename(columns={"estimated": "spaces_estimated"})
    return parks.assign(id=[f"new-car-park-{k + 1}" for k in parks.index], site_type="car park")


def kerbs(city: City) -> pd.DataFrame:
    """The same for each corner's longest street with a permitted kerb, and that `corner`."""
    roads = roads_of(city)
    streets = roads.streets[roads.streets["kerb"] & (roads.streets["length_m"] >= _SHORTEST_M)]
    ends = pd.concat(
        streets.assign(corner=streets[end], along_m=along_m, unnamed=streets["name"] == "")
        for end, along_m in (("tail", _FROM_JUNCTION_M), ("head", -_FROM_JUNCTION_M))
    )
    ends = ends.sort_values(["corner", "unnamed", "length_m"], ascending=[True, True, False]).drop_duplicates("corner")
    lines = roads.plane.project(shapely.from_wkb(ends["line"].to_numpy()))
    is_built_up = _is_built_up(city, ends["corner"].to_numpy(), lines)
    ends, lines = ends[is_built_up], lines[is_built_up]
    points = roads.plane.unproject(shapely.line_interpolate_point(lines, ends["along_m"].to_numpy()))
    return pd.DataFrame(
        {
            "id": [f"new-{node}" for node in roads.corners["node"].to_numpy()[ends["corner"]]],
            "name": ends["name"].to_numpy(),
            "lon": shapely.get_x(points).round(7),
            "lat": shapely.get_y(points).round(7),
            "site_type": "kerbside",
            "spaces": (ends["length_m"].to_numpy() - 2 * _CLEAR_M) // _BAY_M,
            "spaces_estimated": True,
            "corner": ends["corner"].to_numpy(),
        }
    )


def _is_built_up(city: City, corners: Ints, lines: np.ndarray) -> np.ndarray:
    """Which of these streets from these corners lie among houses, and not in a park, a wood or the fields."""
    if (land := inputs_of(city).land) is not None:
        return land.corners[["home", "work", "visit"]].sum(axis=1).to_numpy()[corners] >= _FRONTED_M2
    houses = HouseStreets(roads_of(city))
    # A drive through a park may well begin among houses, so its middle counts too.
    middles = shapely.get_coordinates(shapely.line_interpolate_point(lines, 0.5, normalized=True))
    return np.asarray(houses.touches[corners] & houses.surround(middles))
