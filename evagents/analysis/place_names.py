"""Names that give a map its bearings, and that say where an area lies."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.city.city import City, roads_of
from evagents.inputs.roads.roads import Roads

_KINDS = ("city", "town", "suburb", "village", "quarter", "neighbourhood")
"""In the order in which they get room on a map."""
_STREET_WEIGHTS = {"motorway": 1.0, "trunk": 3.0, "primary": 4.0, "secondary": 3.0, "tertiary": 2.0}
_MOST_PLACES, _CELLS = 300, 7
_NEAR_M, _SAME_TOWN_M = 3000.0, 700.0


def bearings(city: City) -> pd.DataFrame:
    """`name`, `kind`, `rank`, `lon` and `lat` of the named places, then of a main street in each part of the map."""
    roads = roads_of(city)
    table = pd.concat([_towns(city) if roads.places.empty else _places(roads), _main_streets(roads)], ignore_index=True)
    return table.assign(rank=np.arange(len(table)))[["name", "kind", "rank", "lon", "lat"]]


def nearest_places(city: City) -> np.ndarray:
    """For each corner, the nearest place; on a map without places, "near" the nearest station's town. "" if far."""
    from scipy.spatial import KDTree

    roads = roads_of(city)
    places, prefix = roads.places, ""
    if places.empty:
        places, prefix = _in_towns(city), "near "
    if places.empty:
        return np.full(len(roads.corners), "", dtype=object)
    nearest = KDTree(roads.plane.xy(places["lon"], places["lat"])).query(roads.xy, distance_upper_bound=_NEAR_M)[1]
    return np.append((prefix + places["name"]).to_numpy(dtype=object), "")[nearest]


def _places(roads: Roads) -> pd.DataFrame:
    """Larger kinds first, and within a kind those with the most corners around them."""
    places = roads.places.rename(columns={"place": "kind"})
    corners = roads.tree.query_ball_point(roads.plane.xy(places["lon"], places["lat"]), 700, return_length=True)
    order = np.lexsort((-corners, pd.Index(_KINDS).get_indexer(places["kind"]) % (len(_KINDS) + 1)))
    return places.iloc[order[corners[order] > 0][:_MOST_PLACES]]


def _in_towns(city: City) -> pd.DataFrame:
    """The stations' places under their towns' names; none if all lie in one town, which would tell nothing."""
    from scipy.spatial import KDTree

    named = pd.DataFrame(city.stations[["lon", "lat"]]).assign(name=city.stations["town"].fillna(""))
    named = named[named["name"] != ""]
    spellings = named["name"].groupby(named["name"].str.casefold())
    if spellings.ngroups < 2:
        return named.head(0)
    named["name"], stations = spellings.transform(lambda names: names.mode()[0]), spellings.transform("size").to_numpy()
    # Registers sometimes give the operator's town. A station amid those of a far larger one is not believed.
    xy = roads_of(city).plane.xy(named["lon"], named["lat"])
    largest_near = np.array([stations[near].max() for near in KDTree(xy).query_ball_point(xy, _SAME_TOWN_M)])
    return named[largest_near < 5 * stations]


def _towns(city: City) -> pd.DataFrame:
    """The stations' towns, each amid its stations, and those with the most first."""
    towns = _in_towns(city).groupby("name").agg(lon=("lon", "median"), lat=("lat", "median"), size=("lon", "size"))
    return towns.sort_values("size", ascending=False, kind="stable").reset_index().assign(kind="town")


def _main_streets(roads: Roads) -> pd.DataFrame:
    """For each cell of a grid, its weightiest street, at a corner in the middle of the street's stretch there."""
    streets = roads.streets.loc[roads.streets["name"] != "", ["name", "highway", "length_m", "tail"]]
    xy = roads.xy[streets["tail"].to_numpy()]
    cell = np.floor((xy - roads.xy.min(axis=0)) / (np.ptp(roads.xy, axis=0).max() + 1) * _CELLS) @ [1, _CELLS]
    weight = streets["length_m"] * streets["highway"].astype(str).map(_STREET_WEIGHTS).astype(float).fillna(0.5)
    streets = streets.assign(cell=cell, weight=weight, x=xy[:, 0], y=xy[:, 1])
    stretches = streets.groupby(["cell", "name"], sort=False)[["weight", "x", "y"]]
    middle = stretches.transform("mean")
    streets = streets.assign(
        weight=stretches.transform("sum")["weight"],
        off_middle=np.hypot(streets["x"] - middle["x"], streets["y"] - middle["y"]),
    )
    best = streets.sort_values(["weight", "off_middle"], ascending=[False, True]).drop_duplicates("cell")
    best = best.drop_duplicates("name")
    corners = roads.corners.iloc[best["tail"]]
    return corners[["lon", "lat"]].assign(name=best["name"].to_numpy(), kind="street")
