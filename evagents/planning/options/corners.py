"""Street corners as sites for new stations."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.analysis.areas import split_areas
from evagents.base.arrays import Floats, Ints
from evagents.city.city import City, counted, roads_of, station_corners
from evagents.inputs.roads.roads import Roads
from evagents.planning.options.candidates import BLANK, is_ours
from evagents.system.joint import station_slices

_NEAR_M = 300.0
_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


def pool(xy: Floats, demand: Floats, cells: int, within: Ints | None = None) -> tuple[Ints, Ints]:
    """Cells of about equal demand, none across two labels of `within`: a corner near the middle of each, and each
    corner's cell (−1 without demand)."""
    live = np.flatnonzero(demand > 0)
    label = np.arange(len(live)) if len(live) <= cells else split_areas(xy[live], demand[live], cells)
    if within is not None:
        label = np.unique(label * (np.ptp(within) + 1) + within[live] - within.min(), return_inverse=True)[1]
    weight = np.bincount(label, demand[live])
    centre = np.column_stack([np.bincount(label, demand[live] * axis) / weight for axis in xy[live].T])
    order = np.lexsort((np.hypot(*(xy[live] - centre[label]).T), label))
    cell = np.full(len(demand), -1)
    cell[live] = label
    return live[order[np.unique(label[order], return_index=True)[1]]], cell


def street_corners(city: City, kinds: set[str], density: float) -> pd.DataFrame:
    """Street corners in the user's districts, spread like the demand of each kind."""
    from scipy.spatial import KDTree

    roads, ours = roads_of(city), counted(city)
    free = np.unique(roads.streets[["tail", "head"]].to_numpy()[roads.stoppable])
    free = free[ours[free]] if not city.scenario.roads.travel_times else free[:0]
    only = pd.Series("", roads.corners.index, dtype=object)
    for kind in sorted(kinds):
        system, corners = city.systems[kind], free
        # A station serves a few streets on foot and a whole quarter by car, so walkers need the finer choice.
        fewest = 800 if system.walks is not None else 400 if kind == "all" else 200
        wanted = int(density * np.clip(5 * len(system.plugs), fewest, 1500))
        demand = system.demand_per_min * ours
        if len(free) > wanted:
            centres = pool(roads.xy, demand if demand.any() else ours * 1.0, wanted)[0]
            corners = np.unique(free[KDTree(roads.xy[free]).query(roads.xy[centres])[1]])
        only.iloc[np.setdiff1d(corners, station_corners(city)[station_slices(city.system)[kind]])] += kind
    sites = roads.corners.loc[only != "", ["node", "lon", "lat"]]
    sites = sites[is_ours(city, sites)]
    sites = sites.assign(
        **{**BLANK, "only": only[sites.index]},
        id="new-" + sites["node"].astype(str),
        name=_corner_names(roads, sites.index.to_numpy()),
        corner=roads.snap(sites["lon"], sites["lat"])[0] if len(sites) else 0,
    )
    return sites.drop(columns="node").reset_index(drop=True)


def _corner_names(roads: Roads, corners: Ints) -> list[str]:
    """The streets that meet at each corner; else its place from the nearest named one; else the corner's node."""
    from scipy.spatial import KDTree

    streets = roads.streets[roads.streets["name"] != ""].sort_values("length_m", ascending=False)
    if streets.empty:
        return [f"Corner {node}" for node in roads.corners["node"].to_numpy()[corners]]
    ends = pd.concat([streets[[end, "name"]].rename(columns={end: "corner"}) for end in ("tail", "head")])
    ends = ends.drop_duplicates()
    meeting = ends[ends["corner"].isin(corners)].groupby("corner")["name"].agg(_junction)
    named_xy, names = roads.xy[ends["corner"]], ends["name"].to_numpy()
    nearest = KDTree(named_xy).query(roads.xy[corners])[1]
    return [
        meeting.get(corner) or _seen_from(names[k], *(roads.xy[corner] - named_xy[k]))
        for corner, k in zip(corners, nearest, strict=True)
    ]


def _seen_from(street: str, east_m: float, north_m: float) -> str:
    """Such as "Near High Street" or "1.2 km north of High Street"."""
    if (metres := np.hypot(east_m, north_m)) <= _NEAR_M:
        return f"Near {street}"
    eighths = round(np.degrees(np.arctan2(east_m, north_m)) / 45)
    return f"{metres / 1000:.1f} km {_COMPASS[eighths % 8]} of {street}"


def _junction(names: pd.Series) -> str:
    """The first street, and the first other one that is not the same street by a longer or shorter name."""
    first, *others = names
    return " / ".join([first, *(name for name in others if name not in first and first not in name)][:2])
