"""Sites on which a charger could be built: public car parks, and the kerbs of streets where cars can park."""

from __future__ import annotations

import numpy as np
import pandas as pd
import shapely

from evagents.base.arrays import Floats
from evagents.city.city import City, inputs_of, roads_of
from evagents.inputs.land_use.car_parks import read_car_parks
from evagents.inputs.roads.roads import Roads

_FROM_JUNCTION_M, _CLEAR_M, _BAY_M = 15.0, 5.0, 6.0
"""Where along its street a site is marked, what stays clear at either end, and the length of a parked car."""
_SHORTEST_M = 2 * _FROM_JUNCTION_M + 1
_AROUND_M, _HOUSE_STREETS_M = 200.0, 300.0
"""Without buildings, a kerb is in a built-up area if residential streets of this length lie so near around it."""
_FRONTED_M2 = 200.0
"""With buildings, it is if so much floor fronts its corner."""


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
    ends = ends[_is_built_up(city)[ends["corner"]]]
    lines = roads.plane.project(shapely.from_wkb(ends["line"].to_numpy()))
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


def _is_built_up(city: City) -> np.ndarray:
    """Which corners lie among houses, and not in a park, a wood or the fields."""
    land, roads = inputs_of(city).land, roads_of(city)
    if land is not None:
        return land.corners[["home", "work", "visit"]].sum(axis=1).to_numpy() >= _FRONTED_M2
    metres = _house_streets_around(roads)
    # A layer of lines may have no classes of road to go by.
    return metres >= _HOUSE_STREETS_M if metres.any() else np.ones(len(metres), dtype=bool)


def _house_streets_around(roads: Roads) -> Floats:
    from scipy.spatial import KDTree

    streets = roads.streets[roads.streets["highway"].isin(["residential", "living_street"])]
    ends = np.sort(streets[["tail", "head"]].to_numpy(), axis=1)
    once = streets[~pd.DataFrame(ends).duplicated().to_numpy()]
    if once.empty:
        return np.zeros(len(roads.corners))
    step_m = 25.0
    marks = np.maximum(np.round(once["length_m"].to_numpy() / step_m), 1).astype(int)
    street = np.repeat(np.arange(len(once)), marks)
    along = (np.arange(len(street)) - (np.cumsum(marks) - marks)[street] + 0.5) / marks[street]
    points = shapely.line_interpolate_point(shapely.from_wkb(once["line"].to_numpy())[street], along, normalized=True)
    tree = KDTree(roads.plane.xy(*shapely.get_coordinates(points).T))
    return step_m * np.asarray(tree.query_ball_point(roads.xy, _AROUND_M, return_length=True))
