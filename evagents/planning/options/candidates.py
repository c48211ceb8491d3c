"""The sites that a user offers for new stations."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from evagents.base.errors import InputError, count
from evagents.city.city import City, roads_of
from evagents.files.columns import COST, CURRENCIES, LIMIT, POWER_UNITS, TIME, Role, choose, holds_numbers, note_unused
from evagents.files.table import Table, plain
from evagents.inputs.stations.cells import MOST_KW
from evagents.inputs.stations.own import CURRENCY
from evagents.inputs.stations.own_columns import kilowatts, own_columns
from evagents.inputs.stations.read import StationList, open_stations, own_rows
from evagents.inputs.stations.snapping import distance, place_stations
from evagents.planning.request import Request
from evagents.scenario import schema
from evagents.scenario.messages import checked
from evagents.scenario.plan_keys import Plan
from evagents.scenario.station_keys import StationColumns

UNLIMITED = 10**6
_MAX_PLUGS = Role(
    "max_plugs",
    "the most plugs",
    ("max_plugs", "most_plugs", "max_size"),
    likely="^max(?:imum)?(?:no|num|number)?(?:of)?(?:plugs|chargers|ports|sockets|(?:charge|charging)?points)$",
    possible="bays|spaces|stalls|stellpl|^plugs$",
)
_GRID = Role(
    "grid_kw",
    "the grid's limit",
    ("grid_kw", "grid_limit_kw", "grid_limit", "max_kw", "grid_capacity", "grid_kva"),
    POWER_UNITS,
    likely="^(?:grid|supply|connection|available|spare|netzanschluss|anschluss)[a-z]*[km](?:w|va)$|headroom(?:[km](?:w|va))?$",
    possible="[km]va$|^grid(?!ref)|anschluss",
    unlike="cost|kosten|distance",
)
_COST = Role(
    "cost",
    "the site's cost",
    ("cost", "site_cost"),
    CURRENCIES,
    likely=f"^(?:(?:grid|connection|gridconnection|install|installation|civils?|works|capital|estimated)costs?|capex)"
    f"(?:{CURRENCIES})?$",
)
_IN_THOUSANDS = r"\s*[1-9]\d{0,2}[.,]\d{3}\s*"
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
    plan = city.scenario.plan
    # The keys under [plan] describe the scenario's own file, if it has one.
    is_another = plan.candidates not in (None, Path(str(request.candidates)).resolve())

    def worded(message: str) -> str:
        advice = _in_plan_keys(message)
        return advice + " Name this file there too, as candidates." * (is_another and "[plan]" in advice)

    try:
        table, rows = _read(request, Plan() if is_another else plan, has_groups="all" not in city.systems)
        sites = _on_the_map(table, rows, city)
    except InputError as error:
        raise InputError(worded(str(error))) from None
    notes += map(worded, table.notes)
    inside = is_ours(city, sites)
    if not inside.all():
        notes.append(f"{table.name}: left out {count((~inside).sum(), 'candidate')} outside your districts.")
    return sites[inside].assign(id="new-" + sites["id"][inside]).reset_index(drop=True)


def _in_plan_keys(message: str) -> str:
    """A message of the shared readers, whose advice names the keys as a section for a table has them."""
    message = message.replace(
        'crs = "EPSG:…"', '--candidates-crs EPSG:… (or candidates_crs = "EPSG:…" in the scenario)'
    )
    return re.sub(r"\b(?=(?:layer|encoding|decimal|columns) = )", "[plan] candidates_", message)


def _read(request: Request, plan: Plan, *, has_groups: bool) -> tuple[Table, pd.DataFrame]:
    """The file, and a row for each of its sites."""
    named = plan.candidates_columns.model_dump()
    keys = {
        "file": str(request.candidates),
        "crs": request.candidates_crs,
        "layer": plan.candidates_layer,
        "encoding": plan.candidates_encoding,
        "decimal": plan.candidates_decimal,
        "columns": {key: name for key, name in named.items() if key in StationColumns.model_fields},
    }
    section = checked(schema.Stations, keys, "candidates")
    table = open_stations(section)
    table.refuse_ragged()
    most_plugs = choose(table, _MAX_PLUGS, named["max_plugs"], holds_numbers)
    cost = choose(table, _COST, named["cost"], _holds_money)
    grid = choose(table, _GRID, named["grid_kw"], holds_numbers)
    column = own_columns(table, named, sized=False)
    rows = own_rows(table, section, column)
    limits = {
        "max_plugs": _most_plugs(table, most_plugs),
        "grid_kw": _grid_kw(table, grid),
        "cost": _costs(table, cost),
    }
    rows = rows.assign(**{key: values.fillna(BLANK[key]) for key, values in limits.items()})
    rows = rows.assign(only=_kinds(table, column["kind"]), town=table.text(column["town"]))
    rows["power_kw"] = _of_chargers(table, column["power_kw"], rows["power_kw"])
    note_unused(table, f"{COST}|{LIMIT}|{TIME}")
    if has_groups and "site_limit_kw" in rows:
        rows["grid_kw"] = np.fmin(rows["grid_kw"], rows["site_limit_kw"])
    if repeated := int(rows.duplicated("site").sum()):
        table.note(f"left out {count(repeated, 'row')} with the id of an earlier one.")
    rows = rows.drop_duplicates("site").rename_axis("row").reset_index()
    rows["name"] = rows["name"].where(rows["name"] != "Station " + rows["id"], "Site " + rows["id"])
    rows["name"] = rows["name"].str.replace("\xa0", " ")
    return table, rows


def _on_the_map(table: Table, rows: pd.DataFrame, city: City) -> pd.DataFrame:
    """The sites near the roads, with their corners. A council's list often goes on beyond the map."""
    reach = city.scenario.stations.max_snap_m
    listed = StationList(table.name, rows.assign(plugs=0), [], False)
    sites = place_stations(listed, roads_of(city), reach, clip=True)[0].drop(columns="plugs")
    far = rows[~rows["id"].isin(sites["id"])]
    if len(far):
        table.note(
            f"left out {count(len(far), 'candidate')} more than {distance(reach)} from the roads "
            f'(first: row {far["row"].iloc[0]}, "{far["name"].iloc[0]}").'
        )
    return sites


def _most_plugs(table: Table, column: str | None) -> pd.Series:
    plugs = table.numbers(column)
    is_sound = (plugs >= 0) & (plugs % 1 == 0)
    table.refuse(~is_sound & ~table.blank(column), column, "give a whole number of 0 or more, or leave it empty.")
    return plugs


def _grid_kw(table: Table, column: str | None) -> pd.Series:
    power = kilowatts(table, column)
    table.refuse(~(power >= 0) & ~table.blank(column), column, "give a number of 0 or more, or leave it empty.")
    return power


def _money(table: Table, column: str) -> pd.Series:
    """Sums with or without a currency on either side. No price has three decimals, so $1,500 is thousands."""
    text, sums = table.text(column), table.numbers(column)
    signed = sums.isna() & text.map(lambda cell: bool(re.search(CURRENCY, cell))).astype(bool)
    bare = text[signed].map(lambda cell: re.sub(CURRENCY, "", cell))
    bare = bare.map(lambda cell: re.sub("[.,]", "", cell) if re.fullmatch(_IN_THOUSANDS, cell) else cell)
    return sums.fillna(table.parse(bare, column)) if signed.any() else sums


def _holds_money(table: Table, column: str) -> bool:
    return bool(_money(table, column).notna().any())


def _costs(table: Table, column: str | None) -> pd.Series:
    """A list of car parks may give its parking fees under this header, and those are no reason to refuse it."""
    costs = _money(table, column) if column else table.numbers(None)
    table.refuse(costs < 0, column, "give a number of 0 or more, or leave it empty.")
    if (worded := costs.isna() & ~table.blank(column)).any():
        table.note(
            f'"{column}" is no sum of money in {count(worded.sum(), "row")} (first: row {worded.idxmax()}, '
            f'"{table.text(column)[worded.idxmax()][:40]}"), which count as costing nothing. If it is not the cost of '
            'building there, set columns = { cost = "" }.'
        )
    return costs


def _of_chargers(table: Table, column: str | None, power: pd.Series) -> pd.Series:
    """The powers that a plug can have. A list of lamp posts gives the lamps' own."""
    if (is_odd := (power < 1) | (power > MOST_KW)).any():
        table.note(
            f'"{column}" is below 1 kW or above {MOST_KW:,.0f} in {count(is_odd.sum(), "row")}, which is no charger\'s '
            "power and was not used."
        )
    elif plain(column) == "power" and power.notna().any() and not table.text(column).str.contains("[wW]").any():
        table.note(f'"{column}" was read as the kW of new plugs. If it is not, set columns = {{ power_kw = "" }}.')
    return power.mask(is_odd)


def _kinds(table: Table, column: str | None) -> pd.Series:
    """The one kind of plug that each candidate takes, where its `kind` is that."""
    words = table.text(column).map(plain)
    if others := int((~words.isin(["", "ac", "dc", "acdc", "both"])).sum()):
        table.note(f"the kind of {count(others, 'candidate')} is neither ac nor dc, so both may go there.")
    return words.where(words.isin(["ac", "dc"]), "")
