"""Stations from a user's own list or a public register: first its plugs, then the sites that they form."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evagents.base.errors import InputError, count
from evagents.files.reader import read_table
from evagents.files.source import PathLike, existing
from evagents.files.table import Table
from evagents.inputs.geography import COORDINATE_WORDS, as_layer
from evagents.inputs.roads import osm
from evagents.inputs.stations.cells import FASTEST_AC_KW
from evagents.inputs.stations.counting import register_plugs
from evagents.inputs.stations.documents import json_table, xml_table
from evagents.inputs.stations.entries import Register
from evagents.inputs.stations.own import EXTRAS, OWN_COLUMNS, own_plugs, own_rows
from evagents.inputs.stations.registers import REGISTER_WORDS, TREES, recognise
from evagents.inputs.stations.sites import KIND_COLUMNS, KIND_EXTRAS, in_power_range, settled, sites_of
from evagents.scenario import schema
from evagents.scenario.messages import checked

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

__all__ = [
    "EXTRAS",
    "FASTEST_AC_KW",
    "KIND_COLUMNS",
    "KIND_EXTRAS",
    "OWN_COLUMNS",
    "StationList",
    "open_stations",
    "own_rows",
    "plug_sites",
    "read_sites",
    "read_stations",
    "stations_of",
]


@dataclass
class StationList:
    """Sites as read: `id`, `name`, `lon`, `lat`, `plugs`, `power_kw`, `row`, KIND_COLUMNS, and any of the extras."""

    source: str
    table: pd.DataFrame
    notes: list[str]
    is_register: bool
    read_as: str = ""
    """The register's title."""


OnMap = Callable[[bool, pd.DataFrame], np.ndarray]
"""Tells, for a register or else for an own list, which rows of `lon` and `lat` lie on the map."""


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
) -> GeoDataFrame:
    """Read a list or a register of chargers, as a row per site in EPSG:4326.

    The columns are `id`, `name`, `lon`, `lat`, `plugs`, `power_kw` (the mean over the plugs), `dc_plugs`,
    `ac_power_kw`, `dc_power_kw` and `town`. Only working, public chargers for cars are kept. `.attrs["warnings"]` says
    what was left out or guessed. The options are the scenario's keys under [stations].
    """
    options = {"crs": crs, "layer": layer, "encoding": encoding, "decimal": decimal}
    powers = {"min_power_kw": min_power_kw, "max_power_kw": max_power_kw}
    sites, notes = read_sites(path, {"columns": dict(columns or {}), **options, **powers})
    stations = as_layer(sites)
    stations.attrs["warnings"] = notes
    return stations


def read_sites(path: PathLike, keys: Mapping[str, object]) -> tuple[pd.DataFrame, list[str]]:
    """The table of `read_stations` without its geometry, and the notes."""
    section = checked(schema.Stations, {"file": str(path), **keys}, "read_stations")
    found = stations_of(open_stations(section), section)
    sites = found.table
    differing = {key for name, key in KIND_EXTRAS.items() if name in sites and not sites[name].equals(sites[key])}
    needless = [name for name, key in KIND_EXTRAS.items() if name in sites and key not in differing]
    return sites.drop(columns=["row", *needless]), found.notes


def open_stations(section: schema.Stations) -> Table:
    """The table behind a stations file."""
    assert section.file is not None
    if osm.file_kind(existing(section.file)) in ("pbf", "osm"):
        table = osm.charger_table(section.file)
        if table.frame.empty:
            raise InputError(f"{table.name} has no amenity=charging_station. Give a register or a list of stations.")
        return table
    if (tree := json_table(TREES, section.file, section.encoding, section.layer)) is not None:
        return tree
    own = [name for names in OWN_COLUMNS.values() for name in names]
    named = [name for name in section.columns.model_dump().values() if name]
    words = [*own, *COORDINATE_WORDS, *REGISTER_WORDS, *named]
    options = {"layer": section.layer, "encoding": section.encoding, "decimal": section.decimal}
    return read_table(section.file, words, from_xml=partial(xml_table, TREES), **options)


def stations_of(table: Table, section: schema.Stations, on_map: OnMap | None = None) -> StationList:
    """Interpret a table as a register if it is one, and as the user's own list otherwise.

    All sites are returned, and the first note may sum them up. With `on_map`, the table's notes are of the map alone.
    """
    _, sites, register, is_filtered = _plugs_and_sites(table, section, on_map)
    notes = table.notes
    if register is not None or is_filtered:
        kept = f"{count(sites['plugs'].sum(), 'plug')} ({sites['dc_plugs'].sum():,} DC) at {count(len(sites), 'site')}"
        notes = [f"{table.name}: {kept}{_origin(table, register)}.", *notes]
    title = "" if register is None else register.title
    return StationList(table.name, sites.reset_index(drop=True), notes, register is not None, title)


def plug_sites(section: schema.Stations) -> pd.DataFrame:
    """The `site` and `kind` of each plug that a stations file names, indexed by every id that names only that plug."""
    plugs, sites, register, _ = _plugs_and_sites(open_stations(section), section, None)
    named = plugs.assign(plug_id=plugs["plug_ids"] if register else None, site=plugs["site"].map(sites["id"]))
    named = named.explode("plug_id").dropna(subset=["plug_id", "site"])
    # A repeat may know its plug by another id, but does not overrule the copy that counts.
    named = named[named["plugs"] == named.groupby("plug_id")["plugs"].transform("max")]
    named = named[["plug_id", "site", "kind"]].drop_duplicates()
    return named.drop_duplicates("plug_id", keep=False).set_index("plug_id")


def _plugs_and_sites(
    table: Table, section: schema.Stations, on_map: OnMap | None
) -> tuple[pd.DataFrame, pd.DataFrame, Register | None, bool]:
    """The plugs, their sites, the register if it is one, and whether the range of powers left any out."""
    register = None if section.columns.plugs else recognise(table)
    if register is None:
        listed = own_plugs(table, section)
        listed["on_map"] = on_map(False, listed) if on_map and section.clip else True
    else:
        listed = register_plugs(table, register, section, partial(on_map, True) if on_map else None)
    plugs = in_power_range(table, settled(table, listed), section)
    if not plugs["plugs"].any():
        raise InputError(f"{table.name} has no usable station{_origin(table, register)}. {' '.join(table.notes)}")
    return plugs, sites_of(table, plugs), register, len(plugs) < len(listed)


def _origin(table: Table, register: Register | None) -> str:
    return "" if register is None else f"; read as {register.title}, {count(len(table.frame), 'row')}"
