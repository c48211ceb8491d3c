"""The links that people can walk, from every kind of way."""

from __future__ import annotations

import numpy as np
import pandas as pd
import shapely

from evagents.files.cache import Prepared
from evagents.inputs.land_use.source import MapSource
from evagents.inputs.roads.roads import Roads
from evagents.inputs.roads.tags import DEFAULT_KPH

PATHS = ("footway", "path", "pedestrian", "steps", "cycleway", "track")
_STREETS = [kind for kind in DEFAULT_KPH if not kind.startswith("motorway")]
_ALLOWED = ("yes", "designated", "permissive", "destination")
_BARRED = ("no", "private", "use_sidepath")


def read_paths(source: MapSource) -> pd.DataFrame:
    """`tail`, `head` and `length_m` of each link; none if the map has no paths.

    The corners keep their positions, and the other junctions are numbered after them.
    """
    return source.derived("paths", lambda features: _prepare(features, source.roads))[0]["links"]


def _prepare(features: pd.DataFrame, roads: Roads) -> Prepared:
    ways = features[features["highway"].isin([*PATHS, *_STREETS])]
    is_barred = ways["foot"].isin(_BARRED) | ways["access"].isin(_BARRED) | (ways["motorroad"] == "yes")
    ways = ways[ways["foot"].isin(_ALLOWED) | ~is_barred]
    if not ways["highway"].isin(PATHS).any():
        return {"links": pd.DataFrame({"tail": [], "head": [], "length_m": []})}, []
    lonlat, way = shapely.get_coordinates(shapely.from_wkb(ways["shape"].to_numpy()), return_index=True)
    # Ways meet where their points coincide, which a bridge and the street below it do not.
    corners = roads.corners[["lon", "lat"]].to_numpy()
    place = pd.factorize(np.round(np.r_[corners, lonlat] * 1e7) @ [1, 1j])[0]
    is_end = (np.diff(way, prepend=-1) != 0) | (np.diff(way, append=-1) != 0)
    stops = np.flatnonzero(is_end | (np.bincount(place)[place[len(corners) :]] > 1))
    along_m = np.r_[0, np.cumsum(np.hypot(*np.diff(roads.plane.xy(*lonlat.T), axis=0).T))]

    number = np.full(place.max() + 1, -1)
    number[place[: len(corners)]] = np.arange(len(corners))
    junction = place[len(corners) :][stops]
    others = np.unique(junction[number[junction] < 0])
    number[others] = len(corners) + np.arange(len(others))
    links = pd.DataFrame(
        {"tail": number[junction[:-1]], "head": number[junction[1:]], "length_m": np.diff(along_m[stops])}
    )
    return {"links": links[(np.diff(way[stops]) == 0) & (links["tail"] != links["head"])].reset_index(drop=True)}, []
