"""Stations from a user's own list or a public register."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from evagents.base.errors import InputError, count
from evagents.files.reader import read_table
from evagents.files.source import PathLike, existing
from evagents.files.table import Table
from evagents.inputs.geography import (
    COORDINATE_WORDS,
    LONLAT,
    as_layer,
    checked_degrees,
    in_lonlat,
    native_shapes,
    points,
)
from evagents.inputs.roads import osm
from evagents.inputs.stations.registers import REGISTER_WORDS, Register, recognise
from evagents.scenario import schema
from evagents.scenario.messages import checked

OWN_COLUMNS = {
    "id": ("id", "station_id"),
    "name": ("name", "station_name", "station", "nom", "nombre"),
    "plugs": ("plugs", "capacity", "ports", "chargers", "connectors", "num_plugs", "n_plugs"),
    "power_kw": ("power_kw", "kw", "power"),
    "kind": ("kind",),
    "town": ("town",),
    "dc_plugs": ("dc_plugs",),
    "ac_power_kw": ("ac_power_kw",),
    "dc_power_kw": ("dc_power_kw",),
    "site_limit_kw": ("site_limit_kw", "site_limit"),
    "price": ("price",),
    "attraction_min": ("attraction_min", "attraction"),
}
EXTRAS = ("site_limit_kw", "price", "attraction_min")
KIND_COLUMNS = ("dc_plugs", "ac_power_kw", "dc_power_kw", "town")
FASTEST_AC_KW = 43.0
SAME_SITE_M, SAME_ID_M = 15.0, 300.0
"""Rows of a register are one site if they lie this close, or share a station id and lie this close."""
_NO_ID = ("", "nonconcerne", "na", "0")


@dataclass
class StationList:
    """Stations as read: `id`, `name`, `plugs`, `power_kw`, `lon`, `lat`, `row`, KIND_COLUMNS and any EXTRAS."""

    source: str
    table: pd.DataFrame
    notes: list[str]
    is_register: bool


def read_stations(
    path: PathLike,
    *,
    columns: Mapping[str, str] | None = None,
    crs: str | int | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    min_power_kw: float | None = None,
    max_power_kw: float | None = None,
) -> gpd.GeoDataFrame:
    """Read a list or a register of chargers: a row per site with `id`, `name`, `plugs` and `power_kw`, in EPSG:4326.

    Only working, public chargers for cars are kept. `.attrs["warnings"]` says what was left out or guessed. The
    options are the scenario's keys under [stations].
    """
    options: dict[str, Any] = {
        "file": str(path),
        "columns": dict(columns or {}),
        "crs": crs,
        "layer": layer,
        "encoding": encoding,
    }
    options |= {"decimal": decimal, "min_power_kw": min_power_kw, "max_power_kw": max_power_kw}
    section = checked(schema.Stations, options, "read_stations")
    found = stations_of(open_stations(section), section)
    stations = as_layer(found.table.drop(columns="row"))
    stations.attrs["warnings"] = found.notes
    return stations


def open_stations(section: schema.Stations) -> Table:
    """The table behind a stations file."""
    assert section.file is not None
    if osm.file_kind(existing(section.file)) in ("pbf", "osm"):
        table = osm.charger_table(section.file)
        if table.frame.empty:
            raise InputError(f"{table.name} has no amenity=charging_station. Give a register or a list of stations.")
        return table
    own = [name for names in OWN_COLUMNS.values() for name in names]
    words = [*own, *COORDINATE_WORDS, *REGISTER_WORDS, *filter(None, section.columns.model_dump().values())]
    return read_table(section.file, words, layer=section.layer, encoding=section.encoding, decimal=section.decimal)


def stations_of(table: Table, section: schema.Stations) -> StationList:
    """Interpret a table as a register if it is one, and as the user's own list otherwise."""
    register = None if section.columns.plugs or table.find("plugs") else recognise(table)
    rows = own_rows(table, section) if register is None else _register_rows(table, register, section)
    rows = _with_kinds(table, rows, section, is_own=register is None)
    rows = _filter_by_power(table, rows, section)
    if rows.empty:
        raise InputError(f"{table.name} has no usable station. {' '.join(table.notes)}")
    return StationList(table.name, _merge(table, rows), table.notes, register is not None)


def plug_sites(section: schema.Stations) -> pd.DataFrame:
    """The `site` and `kind` of each plug id in a stations file, indexed by that id."""
    table = open_stations(section)
    sites = stations_of(table, section).table
    ids = table.text("id_pdc_itinerance", "id_pdc", "ID PDC local")
    station = table.text("id_station_itinerance", "id_station", "ID Station local")
    kind = station.map(pd.Series(np.where(sites["dc_plugs"] > 0, "dc", "ac"), index=sites["id"]))
    found = pd.DataFrame({"plug_id": ids, "site": station, "kind": kind})[(ids != "") & kind.notna()]
    return found.drop_duplicates("plug_id").set_index("plug_id")


def _with_kinds(table: Table, rows: pd.DataFrame, section: schema.Stations, *, is_own: bool) -> pd.DataFrame:
    rows = rows.assign(kind="", town=table.text(section.columns.town or "town").reindex(rows.index).to_numpy())
    if is_own:
        words = table.words(section.columns.kind or "kind")
        rows["kind"] = words.where(words.isin(["ac", "dc"]), "")
        dc = table.numbers("dc_plugs")
        if dc.notna().any():
            table.refuse(dc.notna() & ~dc.between(0, rows["plugs"]), "dc_plugs", "give a number from 0 to plugs.")
            parts = [
                rows.assign(kind=kind, plugs=plugs, power_kw=table.numbers(f"{kind}_power_kw").fillna(rows["power_kw"]))
                for kind, plugs in (("ac", rows["plugs"] - dc), ("dc", dc))
            ]
            rows = pd.concat([rows[dc.isna()], *(part[part["plugs"] > 0] for part in parts)]).sort_index(kind="stable")
    fast = (rows["kind"] == "") & (rows["power_kw"] > FASTEST_AC_KW)
    if fast.any():
        table.notes.append(f"{table.name}: took {count(rows['plugs'][fast].sum(), 'plug')} above 43 kW as DC.")
    return rows.assign(kind=np.where(fast | (rows["kind"] == "dc"), "dc", "ac"))


def _centres(shapes: gpd.GeoSeries) -> pd.DataFrame:
    centres = shapely.centroid(in_lonlat(shapes).to_numpy())
    return pd.DataFrame({"lon": shapely.get_x(centres), "lat": shapely.get_y(centres)}, index=shapes.index)


def _ordinals(table: Table) -> pd.Series:
    return pd.Series(np.arange(1, len(table.frame) + 1), index=table.frame.index).astype(str).astype(object)


def own_rows(table: Table, section: schema.Stations, *, sized: bool = True) -> pd.DataFrame:
    """A user's own list, in which any broken row is an error. Candidate sites need not be `sized`."""
    table.refuse_ragged()
    named = section.columns.model_dump()
    column = {
        key: table.require(named[key]) if named.get(key) else table.find(*names) for key, names in OWN_COLUMNS.items()
    }
    rows = _centres(native_shapes(table, section.columns, section.crs))
    if rows["lon"].isna().any():
        row = rows["lon"].isna().idxmax()
        cells = ", ".join(str(cell) for cell in table.frame.loc[row] if str(cell).strip())[:120]
        table.fail(row, f"its coordinates are missing, unreadable or off the globe ({cells}). Mend or remove the row.")
    if sized:
        if column["plugs"] is None:
            found = ", ".join(map(str, table.frame.columns[:12]))
            raise InputError(
                f"{table.name} has no column of plugs, and is no register that evagents knows; its columns are "
                f'{found}. Add a column "plugs", or set columns = {{ plugs = "…" }}.'
            )
        rows["plugs"] = table.numbers(column["plugs"])
        sound = rows["plugs"].between(1, 1e6) & (rows["plugs"] % 1 == 0)
        table.refuse(~sound, column["plugs"], "give a whole number of 1 or more.")
    for key in ("power_kw", *EXTRAS):
        is_power = key.endswith("kw")
        if column[key] or key == "power_kw":
            rows[key] = table.numbers(column[key], unit="kw" if is_power else "")
            # A price column may hold a tariff in words; it matters only if tolls ask for it.
            sound = rows[key] > 0 if is_power else rows[key].notna() | (key == "price")
            table.refuse(~sound & ~table.blank(column[key]), column[key], f"give a number{' above 0' * is_power}.")
    if column["price"]:
        rows["price"] = rows["price"].mask(table.blank(column["price"]), 0.0)
    ids = table.text(column["id"])
    rows["id"] = ids.where(ids != "", ("row-" if column["id"] else "") + _ordinals(table))
    names = table.text(column["name"])
    rows["name"] = names.where(names != "", "Station " + rows["id"])
    rows["site"] = _sites(rows, rows["id"], SAME_ID_M, by_place=False)
    clash = rows["site"] != rows.groupby("id")["site"].transform("first")
    table.refuse(clash, column["id"], "an earlier row has that id at another place. Give each station its own.")
    return rows


def _register_places(table: Table, register: Register, section: schema.Stations) -> pd.DataFrame:
    if section.columns.lon or section.crs or not (table.find(*register.lon) or table.find(*register.pair)):
        return _centres(native_shapes(table, section.columns, section.crs))
    text = table.text(*register.pair)
    parts = text.str.extract(r"^\[?\s*(-?\d+[.,]?\d*)\s*[,; ]\s*(-?\d+[.,]?\d*)\s*\]?$").fillna("")
    first, second = (table.parse(parts[k], "coordinates", small=True) for k in (0, 1))
    lon_first = text.str.startswith("[").astype(bool)
    lon = table.numbers(*register.lon, small=True).fillna(first.where(lon_first, second))
    lat = table.numbers(*register.lat, small=True).fillna(second.where(lon_first, first))
    if table.geometry is not None and lon.isna().all():
        return _centres(native_shapes(table, section.columns, None))
    return _centres(checked_degrees(table, gpd.GeoSeries(points(lon, lat), index=lon.index, crs=LONLAT)))


def _register_rows(table: Table, register: Register, section: schema.Stations) -> pd.DataFrame:
    """A register's usable plugs, a row per group of equal power. Broken rows are counted and skipped."""
    rows = _register_places(table, register, section)
    placed = rows["lon"].notna() & ((rows["lon"] != 0) | (rows["lat"] != 0))
    id_columns = [table.require(section.columns.id)] if section.columns.id else register.ids
    ids = table.text(*id_columns).mask(table.words(*id_columns).isin(_NO_ID), "")
    rows["id"], rows["name"] = ids.where(ids != "", _ordinals(table)), ""
    for name in [table.require(section.columns.name)] if section.columns.name else register.names:
        text = table.text(*name.split(" + ")[:1]) + " " + table.text(*name.split(" + ")[1:])
        rows["name"] = rows["name"].where(rows["name"] != "", text.str.strip())
    rows["name"] = rows["name"].where(rows["name"] != "", "Station " + rows["id"])
    rows["site"] = _sites(rows.fillna(0), ids if register.plug_ids else ids.str[:0], SAME_ID_M, by_place=True)

    groups = register.plugs(table)
    total = pd.concat([plugs for plugs, _ in groups], axis=1).sum(axis=1, skipna=False)
    plug_ids = table.words(*register.plug_ids)
    twice = pd.DataFrame({"site": rows["site"], "plug": plug_ids}).duplicated() & ~plug_ids.isin(_NO_ID)
    reasons = {reason: rule(table) for reason, rule in register.exclude.items()} | {"listed twice": twice}
    broken = {
        "with more cells than the header": pd.Series(rows.index.isin(table.ragged), index=rows.index),
        "without readable coordinates": ~placed,
        "without a readable number of plugs": ~(total.between(1, 10_000) & (total % 1 == 0)),
    }
    keep, lost = pd.Series(True, index=rows.index), 0
    table.notes.insert(0, f"{table.name}: read as {register.title}, {count(len(rows), 'row')}.")
    for reason, rule in (reasons | broken).items():
        hit = rule.astype(bool) & keep
        if hit.any():
            where = f" (first: row {hit.idxmax()})" if reason in broken else ""
            table.notes.append(f"{table.name}: left out {count(hit.sum(), 'row')} {reason}{where}.")
        keep, lost = keep & ~hit, lost + hit.sum() * (reason in broken)
    if lost > max(keep.sum(), 5):
        raise InputError(f"{table.name}: most rows are broken; download it again. {' '.join(table.notes[1:])}")
    if register.declared:
        stated = table.numbers(*register.declared, small=True).where(lambda n: (n <= 1000) & (n % 1 == 0))
        unlisted = stated.groupby(rows["site"]).transform("max") - (~twice).groupby(rows["site"]).transform("sum")
        unlisted = unlisted.clip(lower=0).fillna(0).where(keep & ~rows["site"].where(keep).duplicated(), 0)
        groups.append((unlisted, groups[0][1]))
        if unlisted.any():
            added = count(unlisted.sum(), "plug")
            table.notes.append(
                f"{table.name}: counted {added} that stations declare but that have no row of their own."
            )
    if section.columns.power_kw:
        groups = [(plugs, table.numbers(table.require(section.columns.power_kw), unit="kw")) for plugs, _ in groups]
    parts = [rows.assign(plugs=plugs, power_kw=power)[keep & (plugs > 0)] for plugs, power in groups]
    return pd.concat(parts).sort_index(kind="stable")


def _sites(rows: pd.DataFrame, ids: pd.Series, id_reach_m: float, *, by_place: bool) -> Any:
    """A label per row, equal for rows with one id close together and, `by_place`, for close rows without an id."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    lon, lat = np.radians(rows["lon"].to_numpy()), np.radians(rows["lat"].to_numpy())
    space = 6.371e6 * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    reach = np.where(by_place & (ids == "").to_numpy(dtype=bool), SAME_SITE_M, id_reach_m)
    # A fourth axis holds different ids apart.
    spots, spot = np.unique(np.c_[space / reach[:, None], 2.0 * pd.factorize(ids)[0]], axis=0, return_inverse=True)
    pairs = KDTree(spots).query_pairs(1.0, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(spots), len(spots)))
    return connected_components(links, directed=False)[1][spot.ravel()]


def _filter_by_power(table: Table, rows: pd.DataFrame, section: schema.Stations) -> pd.DataFrame:
    if not section.min_power_kw and section.max_power_kw is None:
        return rows
    keep = rows["power_kw"].between(section.min_power_kw or 0, section.max_power_kw or np.inf)
    unknown = rows["power_kw"].isna()
    for dropped, reason in ((~keep & ~unknown, "outside the power range"), (unknown, "of unknown power")):
        if dropped.any():
            table.notes.append(f"{table.name}: left out {count(rows['plugs'][dropped].sum(), 'plug')} {reason}.")
    return rows[keep]


def _merge(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """One row per site, at the place and with the name of its first row."""
    rows = rows.rename_axis("row").reset_index()
    rows = rows.assign(rated=rows["plugs"].where(rows["power_kw"].notna()), kw=rows["plugs"] * rows["power_kw"])
    by_site = rows.groupby("site", sort=False)
    sites, sums = by_site.first(), by_site[["plugs", "rated", "kw"]].sum(min_count=1)
    sites = sites.assign(plugs=sums["plugs"].astype(np.int64), power_kw=(sums["kw"] / sums["rated"]).round(6))
    for kind in ("ac", "dc"):
        part = rows[rows["kind"] == kind].groupby("site")[["plugs", "rated", "kw"]].sum(min_count=1)
        sites[f"{kind}_plugs"] = part["plugs"].reindex(sites.index).fillna(0).astype(np.int64)
        sites[f"{kind}_power_kw"] = (part["kw"] / part["rated"]).round(6)
    if len(sites) < (used := rows["row"].nunique()):
        table.notes.append(f"{table.name}: merged {count(used, 'row')} into {count(len(sites), 'site')}.")
    repeat = sites.groupby("id").cumcount()
    sites["id"] = sites["id"].where(repeat == 0, sites["id"] + "~" + (repeat + 1).astype(str).astype(object))
    columns = ["id", "name", "lon", "lat", "plugs", "power_kw", *(name for name in EXTRAS if name in sites)]
    columns += [*KIND_COLUMNS, "row"]
    return sites[columns].astype({"id": str, "name": str, "town": str}).reset_index(drop=True)
