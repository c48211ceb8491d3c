"""Who has a charger within reach, and how much power there is per EV. No simulation is needed for either."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from evagents.analysis.measures import station_districts
from evagents.base.arrays import Floats, Ints, ratio
from evagents.city.city import (
    City,
    counted,
    evs_by_corner,
    inputs_of,
    plug_kw,
    roads_of,
    station_corners,
    system_kind,
    takes_any_plug,
)
from evagents.city.land import homes_without_driveway
from evagents.inputs.stations.read import FASTEST_AC_KW
from evagents.routing.listed import ListedTimes, times_within
from evagents.scenario.presets import choice_of
from evagents.system.joint import JointSystem, station_slices

WALK_MIN, DRIVE_MIN = 5.0, 10.0
"""A corner is covered by an AC plug within this walk, and by a DC plug within this drive."""
LONGEST_WALK_MIN = 20.0
EU_KW_PER_EV = 1.3
"""The public power per battery car that the EU's regulation on alternative fuels (AFIR) asks of a member state."""
_SHARES = {"ac": ("ac_walk_share", WALK_MIN), "dc": ("dc_drive_share", DRIVE_MIN)}


def plugs_by_kind(city: City) -> dict[str, Ints]:
    """Each station's AC and DC plugs. The paper's drivers do not tell them apart, but the stations' file may."""
    stations, plugs = city.stations, city.system.plugs
    if not takes_any_plug(city):
        fast = plugs * (stations["kind"] == "dc").to_numpy()
    else:
        sites = inputs_of(city).sites.set_index("id")
        share = stations["id"].map(sites["dc_plugs"] / sites["plugs"]).astype(float)
        share = share.fillna((stations["power_kw"] > FASTEST_AC_KW).astype(float)).to_numpy()
        fast = np.ceil(plugs * share - 1e-9).astype(int)
    return {"ac": plugs - fast, "dc": fast}


def station_kw(city: City) -> Floats:
    """The power that each station can give at once. Those that share a site's limit share it by their size."""
    energies = [part.energy for part in city.systems.values() if part.energy is not None]
    rated = plug_kw(city) * city.system.plugs
    limit = np.concatenate([np.asarray(energy.site_limit_kw) for energy in energies])
    site = city.system.site if isinstance(city.system, JointSystem) else np.arange(len(rated))
    of_site = pd.DataFrame({"rated": rated, "limit": limit}).groupby(site)
    return rated * np.minimum(of_site["limit"].transform("min") / of_site["rated"].transform("sum"), 1).to_numpy()


def weights(city: City, kind: str) -> Floats:
    """The demand at each corner for this kind of plug; all the demand if no group asks for it."""
    return city.systems.get(kind, city.system).demand_per_min


def covered_by(city: City, corners: Ints, kind: str) -> ListedTimes:
    """The corners that a station of this kind would cover from each of these corners, and their minutes to it."""
    if kind == "dc":
        return times_within(roads_of(city).network, corners, DRIVE_MIN)
    return _walks(city, corners, WALK_MIN)


def _walks(city: City, corners: Ints, reach_min: float) -> ListedTimes:
    return inputs_of(city).footways.times(corners, reach_min, choice_of(city.scenario.drivers, "ac").walk_kmh)


def nearest_min(city: City) -> dict[str, Floats]:
    """Per corner, the walk to the nearest AC plug (inf beyond LONGEST_WALK_MIN) and the drive to the nearest DC plug.

    A kind that the scenario's groups leave out is unknown: NaN.
    """
    plugs, corners = plugs_by_kind(city), len(city.system.demand_per_min)
    nearest = {kind: np.full(corners, np.inf if system_kind(city, kind) in city.systems else np.nan) for kind in plugs}
    if plugs["ac"].any():
        nearest["ac"] = _walks(city, station_corners(city)[plugs["ac"] > 0], LONGEST_WALK_MIN).nearest_min
    for kind, own in station_slices(city.system).items():
        if (fast := np.flatnonzero(plugs["dc"][own])).size:
            nearest["dc"] = city.systems[kind].drive_times.select(fast).nearest_min
    return nearest


def coverage(city: City, nearest: dict[str, Floats] | None = None) -> dict[str, Any]:
    """The coverage of the corners that count, by its keys in summary.json. Pass `nearest_min` if it is at hand."""
    ours = station_districts(city)[1]
    figures = _by_part(city, nearest, np.where(counted(city), 0, -1), np.where(ours, 0, -1), 1)
    rules = {"eu_kw_per_ev": EU_KW_PER_EV, "walk_min": WALK_MIN, "drive_min": DRIVE_MIN}
    return {name: values[0].item() for name, values in figures.items()} | rules


def district_coverage(city: City, nearest: dict[str, Floats] | None = None) -> pd.DataFrame:
    """The same for each row of the city's districts."""
    assert city.districts is not None
    parts = city.districts.of_corner, station_districts(city)[0], len(city.districts.table)
    return pd.DataFrame(_by_part(city, nearest, *parts))


def _by_part(
    city: City, nearest: dict[str, Floats] | None, of_corner: Ints, of_station: Ints, parts: int
) -> dict[str, Floats]:
    """Plugs, power and coverage of each part of the map. A corner or station of part −1 is in none."""

    def total(part: Ints, values: Floats) -> Floats:
        return np.bincount(part + 1, values, parts + 1)[1:]

    nearest, evs, kw = nearest or nearest_min(city), evs_by_corner(city), total(of_station, station_kw(city))
    figures = {f"{kind}_plugs": total(of_station, plugs).astype(int) for kind, plugs in plugs_by_kind(city).items()}
    figures |= {"kw": kw, "evs": np.full(parts, np.nan) if evs is None else total(of_corner, evs)}
    figures["kw_per_ev"] = ratio(kw, figures["evs"])
    for kind, (name, limit_min) in _SHARES.items():
        demand = weights(city, kind)
        within = np.where(np.isnan(nearest[kind]), np.nan, nearest[kind] <= limit_min + 1e-9)
        figures[name] = ratio(total(of_corner, demand * within), total(of_corner, demand))
    if (homes := homes_without_driveway(city.scenario.demand, inputs_of(city))) is not None:
        within = np.where(np.isnan(nearest["ac"]), np.nan, nearest["ac"] <= WALK_MIN + 1e-9)
        without = total(of_corner, homes)
        figures["no_driveway_share"] = ratio(without, total(of_corner, inputs_of(city).weights["all"]))
        figures["no_driveway_walk_share"] = ratio(total(of_corner, homes * within), without)
    return figures
