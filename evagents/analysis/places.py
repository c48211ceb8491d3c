"""Names that give a map its bearings, and that say where an area lies."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.inputs.roads.roads import Roads

_KINDS = ("city", "town", "suburb", "village", "quarter", "neighbourhood")
"""In the order in which they get room on a map."""
_STREET_WEIGHTS = {"motorway": 1.0, "trunk": 3.0, "primary": 4.0, "secondary": 3.0, "tertiary": 2.0}
_MOST_PLACES, _CELLS = 300, 7


def bearings(roads: Roads) -> pd.DataFrame:
    """`name`, `kind`, `rank`, `lon` and `lat` of the named places, then of a main street in each part of the map."""
    table = pd.concat([_places(roads), _main_streets(roads)], ignore_index=True)
    return table.assign(rank=np.arange(len(table)))[["name", "kind", "rank", "lon", "lat"]]


def nearest_places(roads: Roads, within_m: float = 2000) -> np.ndarray:
    """The name of the place nearest to each corner; "" if there is none so near."""
    from scipy.spatial import KDTree

    places = roads.places
    if places.empty:
        return np.full(len(roads.corners), "", dtype=object)
    nearest = KDTree(roads.plane.xy(places["lon"], places["lat"])).query(roads.xy, distance_upper_bound=within_m)[1]
    return np.append(places["name"].to_numpy(dtype=object), "")[nearest]


def _places(roads: Roads) -> pd.DataFrame:
    """Larger kinds first, and within a kind those with the most corners around them."""
    places = roads.places.rename(columns={"place": "kind"})
    if places.empty:
        return places
    corners = roads.tree.query_ball_point(roads.plane.xy(places["lon"], places["lat"]), 700, return_length=True)
    order = np.lexsort((-corners, pd.Index(_KINDS).get_indexer(places["kind"]) % (len(_KINDS) + 1)))
    return places.iloc[order[corners[order] > 0][:_MOST_PLACES]]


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
