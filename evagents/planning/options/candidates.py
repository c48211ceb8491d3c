"""The sites that a user offers for new stations."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.base.errors import InputError, count
from evagents.city.city import City, roads_of
from evagents.files.table import Table
from evagents.inputs.stations.read import StationList, open_stations, own_rows
from evagents.inputs.stations.snapping import place_stations
from evagents.planning.request import Request
from evagents.scenario import schema
from evagents.scenario.messages import checked

UNLIMITED = 10**6
_LIMITS = {
    "max_plugs": ("max_plugs", "most_plugs", "max_size"),
    "grid_kw": ("grid_kw", "grid_limit_kw", "grid_limit", "max_kw"),
    "cost": ("cost", "site_cost"),
}
BLANK = {"max_plugs": UNLIMITED, "grid_kw": np.inf, "cost": 0.0, "only": "", "town": ""}


def is_ours(city: City, places: pd.DataFrame) -> np.ndarray:
    """Which of these places lie where the user may build."""
    if city.districts is None:
        return np.ones(len(places), dtype=bool)
    district = city.districts.locate(places["lon"].to_numpy(), places["lat"].to_numpy())
    return np.append(city.districts.table["ours"].to_numpy(dtype=bool), False)[district]


def from_file(city: City, request: Request, notes: list[str]) -> pd.DataFrame:
    """The candidates of the request's file that lie in the user's districts, with their limits."""
    if city.scenario.roads.travel_times:
        raise InputError("The scenario's own travel times do not reach new sites. Plan without candidates.")
    section = checked(schema.Stations, {"file": str(request.candidates), "crs": request.candidates_crs}, "candidates")
    table = open_stations(section)
    rows = own_rows(table, section, sized=False)
    rows = rows.assign(**_limits(table), only=_kinds(table, notes), town=table.text("town"))
    notes += table.notes
    if "all" not in city.systems and "site_limit_kw" in rows:
        rows["grid_kw"] = np.fmin(rows["grid_kw"], rows["site_limit_kw"])
    if repeated := int(rows.duplicated("site").sum()):
        notes.append(f"{table.name}: left out {count(repeated, 'row')} with the id of an earlier one.")
    rows = rows.drop_duplicates("site").rename_axis("row").reset_index()
    rows["name"] = rows["name"].where(rows["name"] != "Station " + rows["id"], "Site " + rows["id"])
    listed = StationList(table.name, rows, [], False)
    sites = place_stations(listed, roads_of(city), city.scenario.stations.max_snap_m, clip=False)[0]
    inside = is_ours(city, sites)
    if not inside.all():
        notes.append(f"{table.name}: left out {count((~inside).sum(), 'candidate')} outside your districts.")
    return sites[inside].assign(id="new-" + sites["id"][inside]).reset_index(drop=True)


def _limits(table: Table) -> dict[str, pd.Series]:
    limits = {}
    for key, names in _LIMITS.items():
        column = table.find(*names)
        values = table.numbers(column, unit={"grid_kw": "kw", "cost": "[€$£]"}.get(key, ""))
        sound = (values >= 0) & ((values % 1 == 0) | (key != "max_plugs"))
        advice = f"give a {'whole ' * (key == 'max_plugs')}number of 0 or more, or leave it empty."
        table.refuse(~sound & ~table.blank(column), column, advice)
        limits[key] = values.fillna(BLANK[key])
    return limits


def _kinds(table: Table, notes: list[str]) -> pd.Series:
    """The one kind of plug that each candidate takes, where its `kind` is that."""
    words = table.words("kind")
    if others := int((~words.isin(["", "ac", "dc", "acdc", "both"])).sum()):
        notes.append(
            f"{table.name}: the kind of {count(others, 'candidate')} is neither ac nor dc, so both may go there."
        )
    return words.where(words.isin(["ac", "dc"]), "")
