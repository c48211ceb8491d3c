"""Where people live, work and call, by corner."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from evagents.base.arrays import Floats
from evagents.base.errors import count
from evagents.files.cache import Prepared
from evagents.inputs.land_use.buildings import buildings_of, place_uses
from evagents.inputs.land_use.source import MapSource
from evagents.inputs.roads.house_streets import RESIDENTIAL
from evagents.inputs.roads.roads import Roads

_PLACE_M2 = 300.0
"""A shop, an office or another destination counts as so much floor, besides that of its building."""
_STAFFED = 0.5
"""The workers of a floor that is visited, against those of a workplace's."""
_FEWEST_PLACES = 10
"""With fewer workplaces, or destinations, that group is spread like the homes."""
_LINED, _LINED_M = 0.5, 150.0
"""Buildings are used if at least this share of the corners of residential streets has one so near."""
_TRAFFIC = {"motorway": 4.0, "trunk": 3.0, "primary": 2.0, "secondary": 1.0}
_PASSING = 0.5
"""The share of fast charges that begin on main roads."""


@dataclass(frozen=True, eq=False)
class LandUse:
    """A map's buildings on its corners.

    Attributes
    ----------
    homes
        `lon`, `lat`, `corner` and `floor_m2` of each building that is lived in.
    corners
        The floor area of `home`, `work` and `visit`, and the share of homes with `no_driveway`.
    key
        A hash of what they were made from.
    """

    homes: pd.DataFrame
    corners: pd.DataFrame
    key: str


def read_land_use(source: MapSource, max_snap_m: float) -> tuple[LandUse | None, list[str]]:
    """The land use, or None if the map has too few buildings; and a note, which then says only that."""
    tables, notes = source.derived("land use", lambda features: _prepare(features, source, max_snap_m), max_snap_m)
    return LandUse(tables["homes"], tables["corners"], f"{source.key} {max_snap_m}") if tables else None, notes


def _prepare(features: pd.DataFrame, source: MapSource, max_snap_m: float) -> Prepared:
    roads = source.roads
    found = buildings_of(features, roads.plane)
    buildings = _on_the_map(found, roads, max_snap_m)
    homes = buildings[buildings["use"] == "home"]
    if homes.empty or not _lines_the_streets(buildings, roads):
        held = f"only {count(len(buildings), 'building')}" if len(buildings) else "no buildings"
        return {}, [f"{source.name} has {held} on the map"]

    use = place_uses(features)
    centres = shapely.centroid(shapely.from_wkb(features["shape"][use != ""].to_numpy()))
    places = pd.DataFrame({"lon": shapely.get_x(centres), "lat": shapely.get_y(centres), "use": use[use != ""]})
    places = _on_the_map(places.assign(floor_m2=_PLACE_M2), roads, max_snap_m)
    both, size = pd.concat([buildings, places]), len(roads.corners)
    floor, scarce = {}, []
    for name, called in (("home", "homes"), ("work", "workplaces"), ("visit", "destinations")):
        own = both[both["use"] == name]
        is_enough = name == "home" or len(own) >= _FEWEST_PLACES
        floor[name] = np.bincount(own["corner"], own["floor_m2"], size) * float(is_enough)
        scarce += [] if is_enough else [called]
    if floor["work"].any():
        floor["work"] += _STAFFED * floor["visit"]

    uses = buildings["use"].value_counts()
    note = (
        f"{source.name}: demand follows {count(len(buildings), 'building')} ({uses.get('home', 0):,} lived in, "
        f"{uses.get('work', 0):,} worked in, {uses.get('visit', 0):,} visited) and "
        f"{count(len(places), 'place')} such as shops. The use of "
        f"{1 - buildings['is_guessed'].mean():.0%} and the floors of {buildings['has_levels'].mean():.0%} are tagged; "
        "the rest is guessed."
    )
    if far := len(found) - len(buildings):
        note += f" Left out {far:,} beyond the map or far from its roads."
    if scarce:
        note += f" With so few {' and '.join(scarce)}, homes stand in for them."
    corners = pd.DataFrame(floor).assign(no_driveway=_share_without_driveway(homes, floor["home"], roads))
    return {"homes": homes[["lon", "lat", "corner", "floor_m2"]].reset_index(drop=True), "corners": corners}, [note]


def _on_the_map(places: pd.DataFrame, roads: Roads, max_snap_m: float) -> pd.DataFrame:
    if places.empty:
        return places.assign(corner=0)
    xy = roads.plane.xy(places["lon"], places["lat"])
    corner, metres = roads.fronting(xy, max_snap_m)
    return places.assign(corner=corner)[np.isfinite(metres) & roads.covers(xy)]


def _lines_the_streets(buildings: pd.DataFrame, roads: Roads) -> bool:
    from scipy.spatial import KDTree

    streets = roads.streets[roads.streets["highway"].isin(RESIDENTIAL)]
    corners = np.unique((streets if len(streets) else roads.streets)["tail"])
    metres = KDTree(roads.plane.xy(buildings["lon"], buildings["lat"])).query(roads.xy[corners])[0]
    return bool((metres <= _LINED_M).mean() >= _LINED)


def _share_without_driveway(homes: pd.DataFrame, floor: Floats, roads: Roads) -> Floats:
    """Per corner. One without homes, to which a population file may still give people, takes the nearest one's."""
    from scipy.spatial import KDTree

    without = np.bincount(homes["corner"], homes["floor_m2"] * homes["no_driveway"], len(floor))
    lived_in = np.flatnonzero(floor)
    nearest = lived_in[KDTree(roads.xy[lived_in]).query(roads.xy)[1]]
    return without[nearest] / floor[nearest]


def preset_weights(land: LandUse, people: Floats, roads: Roads) -> dict[str, Floats]:
    """Where workers, visitors and fast chargers start. Where the map shows too few places, the `people` stand in."""
    work, visit = (land.corners[use].to_numpy() if land.corners[use].any() else people for use in ("work", "visit"))
    streets = roads.streets
    traffic = streets["highway"].map(_TRAFFIC).astype(float).fillna(0) * streets["length_m"]
    passing = sum(np.bincount(streets[end], traffic, len(people)) for end in ("tail", "head"))
    fast = (people / people.sum() + visit / visit.sum()) / 2
    if np.any(passing):
        fast = (1 - _PASSING) * fast + _PASSING * passing / np.sum(passing)
    return {"worker": work, "visitor": visit, "fast": fast}
