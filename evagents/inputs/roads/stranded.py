"""Stations on streets that were dropped, such as those of an island."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.base.errors import count
from evagents.inputs.roads.roads import Roads

_NEARER_M = 50.0
"""A station stands on a dropped street if that is so much nearer than any street of the map."""
_MOST_NAMED = 5


def stranded_notes(roads: Roads, stations: pd.DataFrame) -> list[str]:
    """A note on the stations (`name`, `lon`, `lat`, `plugs`, `snap_m`) that cannot be reached where they stand."""
    far = stations[stations["snap_m"] > _NEARER_M]
    if far.empty or roads.dropped.empty:
        return []
    import shapely

    points = shapely.points(roads.plane.xy(far["lon"], far["lat"]))
    gap_m = roads.dropped_tree.query_nearest(points, return_distance=True, all_matches=False)[1]
    stranded = far[np.asarray(far["snap_m"] - gap_m > _NEARER_M)].sort_values("snap_m", ascending=False)
    if stranded.empty:
        return []
    sites = stranded.drop_duplicates(["name", "lon", "lat"])
    named = [f'"{name}" by {metres:,.0f} m' for name, metres in zip(sites["name"], sites["snap_m"], strict=True)]
    listed = ", ".join(named[:_MOST_NAMED]) + ", …" * (len(named) > _MOST_NAMED)
    return [
        f"Moved {count(len(sites), 'station')} ({count(stranded['plugs'].sum(), 'plug')}) from streets that are cut "
        f"off from the map, as on an island, to the nearest street on it: {listed}. Ferries are not modelled. If "
        "drivers cannot get there, list such a station under [stations] closed."
    ]
