"""Where plugs may go: the candidate sites, and the table of every station that a plan could enlarge or open."""

from __future__ import annotations

from itertools import count as numbers

import numpy as np
import pandas as pd

from evagents.analysis.areas import split_areas
from evagents.base.arrays import Floats, Ints
from evagents.base.errors import InputError, count
from evagents.city.city import City, counted, roads_of, station_corners
from evagents.files.table import Table
from evagents.inputs.roads.roads import Roads
from evagents.inputs.stations.read import StationList, open_stations, own_rows
from evagents.inputs.stations.snapping import place_stations
from evagents.planning.request import Product, Request, kind_of_power
from evagents.scenario import schema
from evagents.scenario.messages import checked
from evagents.system.joint import station_slices

UNLIMITED = 10**6
_ALIKE = 1.25
"""A product can enlarge a station whose power is within this factor of its own."""
_NEAR_M = 300.0
_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
_LIMITS = {
    "max_plugs": ("max_plugs", "most_plugs", "max_size"),
    "grid_kw": ("grid_kw", "grid_limit_kw", "grid_limit", "max_kw"),
    "cost": ("cost", "site_cost"),
}
_BLANK = {"max_plugs": UNLIMITED, "grid_kw": np.inf, "cost": 0.0, "only": "", "town": ""}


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


def is_ours(city: City, places: pd.DataFrame) -> np.ndarray:
    """Which of these places lie where the user may build."""
    if city.districts is None:
        return np.ones(len(places), dtype=bool)
    district = city.districts.locate(places["lon"].to_numpy(), places["lat"].to_numpy())
    return np.append(city.districts.table["ours"].to_numpy(dtype=bool), False)[district]


def options_table(
    city: City, request: Request, products: list[Product], notes: list[str], density: float = 1.0
) -> pd.DataFrame:
    """A row per station, in the city's order, and then one per site and product at which a station could open.

    `existing` is its plugs, `room` the most that it can gain, and `power_kw` their power (`station_kw` in the
    simulation). Rows with the same `site` share its `max_plugs`, `grid_kw` and `cost`.
    """
    grouped, stations = "all" not in city.systems, _stations(city, request, products)
    if request.candidates is not None:
        sites = _from_file(city, request, notes)
    else:
        sites = _corners(city, {product.kind if grouped else "all" for product in products}, density)
    sites = sites.assign(id=_fresh_ids(city, sites["id"]), site=len(stations) + np.arange(len(sites)))
    rows = [stations]
    for product in products:
        kind, offered = product.kind if grouped else "all", sites
        if grouped:
            offered = sites[[kind in only or not only for only in sites["only"]]]
        power = pd.Series(product.power_kw, offered.index)
        if product.any_power and "power_kw" in offered:
            power = offered["power_kw"].fillna(product.power_kw)
            offered = offered[(power.map(kind_of_power) == kind) | (not grouped)]
        if request.candidates is None and request.enlarge and grouped and not product.any_power:
            offered = pd.concat([offered, _beside(city, stations, product, first_site=len(stations) + len(sites))])
        power = power.reindex(offered.index, fill_value=product.power_kw)
        room = product.max_size or UNLIMITED
        rows.append(
            offered.assign(kind=kind, existing=0, room=room, power_kw=power, station_kw=power, **_terms(product))
        )
    return pd.concat([row for row in rows if len(row)], ignore_index=True).drop(columns="only")


def _terms(product: Product) -> dict[str, object]:
    costs = {"plug_cost": product.plug_cost or 1.0, "site_cost": product.site_cost}
    return {"product": product.name, "min_size": product.min_size, **costs}


def _stations(city: City, request: Request, products: list[Product]) -> pd.DataFrame:
    """The city's stations, each with the product that would enlarge it."""
    given, grouped = city.stations, "all" not in city.systems
    power = np.concatenate([part.energy.power_kw for part in city.systems.values() if part.energy])
    table = pd.DataFrame(given[["id", "name", "lon", "lat"]]).assign(**_BLANK, corner=station_corners(city))
    table = table.assign(
        town=given["town"],
        kind=given["kind"] if grouped else "all",
        site=pd.factorize(given["site"] if grouped else given["id"])[0],
        existing=given["plugs"],
        station_kw=power,
    )
    mismatch = np.array([np.abs(np.log(power / product.power_kw)) for product in products])
    for row, product in zip(mismatch, products, strict=True):
        row[(row > np.log(_ALIKE) + 1e-9) & (not product.any_power)] = np.inf
        row[(table["kind"] != product.kind).to_numpy() & grouped] = np.inf
    nearest = [products[k] for k in mismatch.argmin(axis=0)]
    allowed = np.isfinite(mismatch.min(axis=0)) & is_ours(city, table) & bool(request.enlarge)
    most = np.array([product.max_size or UNLIMITED for product in nearest])
    table = table.join(pd.DataFrame([_terms(product) for product in nearest], index=table.index)).assign(
        room=np.maximum(most - table["existing"], 0) * allowed,
        power_kw=[own if product.any_power else product.power_kw for own, product in zip(power, nearest, strict=True)],
    )
    if grouped and "site_limit_kw" in given:
        installed = (table["existing"] * power).groupby(table["site"]).transform("sum")
        table["grid_kw"] = (given["site_limit_kw"].fillna(np.inf) - installed).clip(lower=0)
    return table


def _beside(city: City, stations: pd.DataFrame, product: Product, first_site: int) -> pd.DataFrame:
    """The places of stations that the product cannot enlarge, for its power; there it opens one of its own."""
    if city.scenario.roads.travel_times:
        return stations.iloc[:0]
    unlike = np.abs(np.log(stations["station_kw"] / product.power_kw)) > np.log(_ALIKE) + 1e-9
    chosen = stations[unlike & (stations["kind"] == product.kind) & np.isinf(stations["grid_kw"])]
    chosen = chosen[is_ours(city, chosen)]
    places = chosen[["lon", "lat", "corner", *_BLANK]].assign(name="Beside " + chosen["name"])
    places = places.assign(id=_fresh_ids(city, "new-at-" + chosen["id"]), site=first_site + chosen.index)
    return places.set_axis(-1 - chosen.index)


def _fresh_ids(city: City, ids: pd.Series) -> list[str]:
    taken = {*city.stations["id"], *city.stations.get("site", ()), *city.scenario.stations.closed}
    return [next(name + "+" * k for k in numbers() if name + "+" * k not in taken) for name in ids]


def _from_file(city: City, request: Request, notes: list[str]) -> pd.DataFrame:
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
        limits[key] = values.fillna(_BLANK[key])
    return limits


def _kinds(table: Table, notes: list[str]) -> pd.Series:
    """The one kind of plug that each candidate takes, where its `kind` is that."""
    words = table.words("kind")
    if others := int((~words.isin(["", "ac", "dc", "acdc", "both"])).sum()):
        notes.append(
            f"{table.name}: the kind of {count(others, 'candidate')} is neither ac nor dc, so both may go there."
        )
    return words.where(words.isin(["ac", "dc"]), "")


def _corners(city: City, kinds: set[str], density: float) -> pd.DataFrame:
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
        **{**_BLANK, "only": only[sites.index]},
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
