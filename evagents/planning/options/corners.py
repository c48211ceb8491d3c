"""The sites that a plan chooses among when the user offers none."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from evagents.analysis.areas import split_areas
from evagents.base.arrays import Floats, Ints
from evagents.city.city import City, counted, roads_of, station_corners
from evagents.inputs.roads.roads import Roads
from evagents.planning.options.buildable import car_parks, kerbs
from evagents.planning.options.candidates import BLANK, UNLIMITED, is_ours
from evagents.system.joint import station_slices

_NEAR_M = 300.0
_DETOUR_M = {"walk": 100.0, "drive": 600.0}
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
    """Sites of the sorts under [plan] in the user's districts, spread like the demand of each kind."""
    roads, sorts = roads_of(city), city.scenario.plan.sites
    sites = _plain_corners(city) if "corners" in sorts else _buildable(city)
    if city.scenario.roads.travel_times:
        sites = sites.iloc[:0]
    only = pd.Series("", sites.index, dtype=object)
    for kind in sorted(kinds):
        has_one = sites["corner"].isin(station_corners(city)[station_slices(city.system)[kind]])
        only[_spread(city, kind, sites, density) & ~has_one.to_numpy()] += kind
    sites = sites.assign(**{**BLANK, "only": only})[only != ""]
    sites = sites[is_ours(city, sites)]
    if "corners" in sorts:
        sites["name"] = _corner_names(roads, sites["corner"].to_numpy())
    else:
        sites = sites.assign(name=_site_names(roads, sites), max_plugs=sites["spaces"].fillna(UNLIMITED).astype(int))
    return sites.assign(corner=roads.snap(sites["lon"], sites["lat"])[0] if len(sites) else 0).reset_index(drop=True)


def _plain_corners(city: City) -> pd.DataFrame:
    roads = roads_of(city)
    free = np.unique(roads.streets[["tail", "head"]].to_numpy()[roads.stoppable])
    sites = roads.corners.iloc[free[counted(city)[free]]]
    return sites[["lon", "lat"]].assign(id="new-" + sites["node"].astype(str), corner=sites.index, site_type="corner")


def _buildable(city: City) -> pd.DataFrame:
    """The car parks, and the kerbs of the corners without one."""
    sorts, parts = city.scenario.plan.sites, []
    if "car-parks" in sorts:
        parks = car_parks(city).sort_values("spaces", ascending=False, kind="stable")
        parts.append(parks.assign(corner=roads_of(city).snap(parks["lon"], parks["lat"])[0] if len(parks) else 0))
    if "kerbside" in sorts:
        parts.append(kerbs(city))
    sites = pd.concat(parts, ignore_index=True)
    sites = sites[is_ours(city, sites)].drop_duplicates("corner")
    return sites.astype({"corner": np.int64}).reset_index(drop=True)


def _spread(city: City, kind: str, sites: pd.DataFrame, density: float) -> np.ndarray:
    """Which sites are offered: the nearest to each cell of the demand, or a car park if that is hardly farther."""
    from scipy.spatial import KDTree

    system, xy, ours = city.systems[kind], roads_of(city).xy, counted(city)
    # A station serves a few streets on foot and a whole quarter by car, so walkers need the finer choice.
    fewest = 800 if system.walks is not None else 400 if kind == "all" else 200
    wanted = int(density * np.clip(5 * len(system.plugs), fewest, 1500))
    if len(sites) <= wanted:
        return np.ones(len(sites), dtype=bool)
    demand, places = system.demand_per_min * ours, xy[sites["corner"]]
    centres = xy[pool(xy, demand if demand.any() else ours * 1.0, wanted)[0]]
    metres, chosen = KDTree(places).query(centres)
    if (parks := np.flatnonzero(sites["site_type"] == "car park")).size:
        to_park, park = KDTree(places[parks]).query(centres)
        detour_m = _DETOUR_M["walk" if system.walks is not None else "drive"]
        chosen = np.where(to_park <= metres + detour_m, parks[park], chosen)
    return np.isin(np.arange(len(sites)), chosen)


def _site_names(roads: Roads, sites: pd.DataFrame) -> list[str]:
    """A car park's own name, else its corner's; a kerb's street, and the one that it meets there."""
    names = []
    for site, corner in zip(sites.itertuples(), _corner_names(roads, sites["corner"].to_numpy()), strict=True):
        if site.site_type == "car park":
            names.append(site.name or f"Car park, {corner.replace('Near ', 'near ', 1)}")
        else:
            names.append(_junction([site.name, *corner.split(" / ")]) if site.name else corner)
    return names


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


def _junction(names: Iterable[str]) -> str:
    """The first street, and the first other one that is not the same street by a longer or shorter name."""
    first, *others = names
    return " / ".join([first, *(name for name in others if name not in first and first not in name)][:2])
