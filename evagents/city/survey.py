"""A first look at a user's files, for `evagents init`: what they hold, and what a scenario still needs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer

from evagents.base.errors import InputError, count
from evagents.city.district_names import name_column
from evagents.city.districts import open_districts, read_districts
from evagents.city.inputs import chargers_in_extract, read_map, read_sites, read_weights
from evagents.files.table import Table
from evagents.inputs.demand import describe_demand
from evagents.inputs.demand.grids import Cells, stated_cells
from evagents.inputs.demand.tables import open_table
from evagents.inputs.geography import LONLAT, native_shapes
from evagents.inputs.land_use.activity import LandUse, read_land_use
from evagents.inputs.land_use.borders import fitting_level, read_borders
from evagents.inputs.land_use.car_parks import read_car_parks
from evagents.inputs.land_use.paths import read_paths
from evagents.inputs.land_use.source import MapSource
from evagents.inputs.roads.roads import Roads
from evagents.inputs.stations.read import open_stations, stations_of
from evagents.scenario import schema
from evagents.scenario.fields import PointColumns
from evagents.scenario.messages import checked

EVS_PER_PERSON, EVS_PER_PLUG, SOME_EVS = 0.015, 10, 1000
"""Guesses that let a first scenario run, in order of preference."""
_PEOPLE = ("pop", "einwohner", "inhabitant", "resident", "tot_p", "habitant", "inwoner", "people", "poblaci")
_IN_METRES = "looks like metres"
_USUAL_SYSTEMS = (3035, 3857, 27700, 2154, 28992, 2056, 31370, 2157)
"""Tried, with the city's UTM zone, on files in metres that do not name theirs."""


@dataclass
class Survey:
    """What the files showed.

    Attributes
    ----------
    values
        By dotted key: those given, and those detected.
    kinds
        The kinds of plug whose groups are switched on.
    found, missing
        Sentences for the user.
    """

    values: dict[str, Any]
    kinds: list[str] = field(default_factory=lambda: ["ac", "dc"])
    found: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)

    def section(self, model: Any, name: str) -> Any:
        """The checked section of this name."""
        keys = {key.removeprefix(f"{name}."): value for key, value in self.values.items() if key.startswith(f"{name}.")}
        return checked(model, keys, f"[{name}]")

    @contextmanager
    def trying(self, name: str) -> Iterator[None]:
        """Note a fault of one section's file, and go on to the next."""
        try:
            yield
        except InputError as error:
            self.missing.append(f"[{name}] {error}")


def survey(given: Mapping[str, Any]) -> Survey:
    """Open the files among these values by dotted key. Nothing is downloaded."""
    seen = Survey({key: value for key, value in given.items() if value is not None})
    source = _map(seen)
    roads = source.roads if source else None
    land = _land_use(seen, source) if source else None
    plugs = people = None
    with seen.trying("stations"):
        plugs = _stations(seen, roads)
    with seen.trying("demand"):
        people = _demand(seen, roads, land)
    with seen.trying("districts"):
        _districts(seen, roads)
        if source and "districts.file" not in seen.values:
            _borders(seen, source)
    if "demand.evs" not in seen.values:
        _guess_evs(seen, people, plugs)
    return seen


def _map(seen: Survey) -> MapSource | None:
    section = seen.section(schema.Roads, "roads")
    if section.file is None:
        if section.place or section.bbox:
            seen.found.append("Roads: the first run downloads them from OpenStreetMap.")
        else:
            seen.missing.append("[roads] Name the roads, with file, place or bbox.")
        return None
    with seen.trying("roads"):
        source = read_map(section, with_features=True)
        roads = source.roads
        width, height = np.ptp(roads.xy, axis=0) / 1000
        seen.found.append(f"Roads: {count(len(roads.corners), 'corner')} over {width:,.1f} × {height:,.1f} km.")
        return source
    return None


def _land_use(seen: Survey, source: MapSource) -> LandUse | None:
    land, (note,) = read_land_use(source, schema.Demand().max_snap_m)
    if land is not None:
        seen.values |= {"demand.land_use": True, "demand.no_driveway": "buildings"}
        seen.found.append(f"Land use: {note}")
    if len(read_paths(source)):
        seen.values["roads.footpaths"] = True
        seen.found.append("Walks: the file has footpaths.")
    parks = len(read_car_parks(source))
    seen.values["plan.sites"] = ["car-parks", "kerbside"]
    seen.found.append(f"Sites for plans: {count(parks, 'public car park')}, and the kerbs of streets.")
    return land


def _borders(seen: Survey, source: MapSource) -> None:
    borders = read_borders(source)
    if level := fitting_level(borders, len(source.roads.corners)):
        seen.values["districts.admin_level"] = level
        seen.found.append(_listed(list(borders["name"][borders["level"] == level])))


def _listed(districts: list[str]) -> str:
    return f"Districts: {len(districts):,} on the map ({', '.join(districts[:20])}{', …' * (len(districts) > 20)})."


def _stations(seen: Survey, roads: Roads | None) -> int | None:
    """The plugs on the map, if they can be told."""
    section, road_keys = seen.section(schema.Stations, "stations"), seen.section(schema.Roads, "roads")
    if section.file is None and (roads is None or chargers_in_extract(road_keys) is None):
        seen.missing.append(
            "[stations] Name a list or a register, or the first run downloads OpenStreetMap's chargers, which lack "
            "many."
        )
        return None

    notes: list[str] = []

    def read() -> pd.DataFrame:
        keys = seen.section(schema.Stations, "stations")
        if roads is not None:
            return read_sites(keys, road_keys, roads, notes)
        found = stations_of(open_stations(keys), keys)
        notes.extend(found.notes)
        return found.table

    try:
        sites = read()
    except InputError as error:
        is_in_metres = section.file and _IN_METRES in str(error)
        if not (is_in_metres and _detect_crs(seen, "stations", open_stations(section), roads)):
            raise
        sites = read()
    by_kind = {"ac": int((sites["plugs"] - sites["dc_plugs"]).sum()), "dc": int(sites["dc_plugs"].sum())}
    # A city without DC keeps its fast group, who charge beyond the map until a plan builds for them.
    seen.kinds = [kind for kind, plugs in by_kind.items() if plugs or kind == "dc"]
    where = "in the file" if roads is None else "on the map" if section.file else "in the road extract"
    seen.found.append(
        f"Stations: {count(len(sites), 'site')} {where}, with {by_kind['ac']:,} AC and {by_kind['dc']:,} DC plugs."
    )
    seen.found += [f"  {note}" for note in notes]
    return None if roads is None else sum(by_kind.values())


def _demand(seen: Survey, roads: Roads | None, land: LandUse | None) -> float | None:
    """The people on the map, if the file seems to count people."""
    path: Path | None = seen.values.get("demand.file")
    if path is None:
        if land is None:
            seen.missing.append("[demand] Name a file of population, or demand is the same at every corner.")
        return None
    described = describe_demand(path)
    missing, column = dict(described.missing), described.column
    likely = [name for name in described.candidates if _counts_people(name)] or described.candidates
    if column is None and len(likely) == 1:
        column = likely[0]
        missing.pop("column", None)
    if column:
        seen.values["demand.column"] = column
    if "crs" in missing and described.kind != "raster":
        table = open_table(schema.Demand(file=path))
        cells = stated_cells(table, schema.Demand())
        if (cells or _IN_METRES in missing["crs"]) and _detect_crs(seen, "demand", table, roads, cells):
            del missing["crs"]
    seen.missing += [f"[demand] {sentence}" for sentence in missing.values()]
    if missing or roads is None:
        return None
    notes: list[str] = []
    total = float(read_weights(seen.section(schema.Demand, "demand"), roads, notes).sum())
    people = _counts_people(column or path.name)
    weight = count(total, "inhabitant") if people else f"a weight of {total:,.6g}"
    seen.found.append(f"Demand: {weight} on the map{f', from the column {column}' if column else ''}.")
    # The first note only says again what lies on the map.
    seen.found += [f"  {note}" for note in notes[1:]]
    return total if people else None


def _districts(seen: Survey, roads: Roads | None) -> None:
    section = seen.section(schema.Districts, "districts")
    if section.file is None:
        return
    table, notes = open_districts(section), list[str]()
    if column := name_column(table):
        seen.values["districts.column"] = column
    if roads is not None:
        seen.found.append(_listed(list(read_districts(section, roads, notes).on_map.table["name"])))
    # The scenario will name the column, so a doubt about it is heard only here.
    seen.found += [f"  {note}" for note in dict.fromkeys(table.notes + notes)]


def _guess_evs(seen: Survey, people: float | None, plugs: int | None) -> None:
    evs, basis = float(SOME_EVS), "a placeholder"
    if people:
        evs, basis = people * EVS_PER_PERSON, f"a guess, at {1000 * EVS_PER_PERSON:g} per 1,000 inhabitants"
    elif plugs:
        evs, basis = plugs * EVS_PER_PLUG, f"a guess, at {EVS_PER_PLUG} a plug"
    seen.values["demand.evs"] = max(round(float(f"{evs:.2g}")), 1)
    seen.missing.append(f"[demand] evs = {seen.values['demand.evs']} is {basis}. Give the electric cars on the map.")


def _counts_people(name: str) -> bool:
    return any(word in name.lower() for word in _PEOPLE)


def _detect_crs(seen: Survey, name: str, table: Table, roads: Roads | None, cells: Cells | None = None) -> bool:
    """Set the section's crs, if just one usual system puts the table's rows or cells on the map."""
    if roads is None:
        return False
    if cells:
        x, y = cells.centres
    else:
        x, y = shapely.get_coordinates(native_shapes(table, PointColumns(), "EPSG:3857").dropna().to_numpy()).T
    lon, lat = roads.plane.centre
    utm = (32601 if lat >= 0 else 32701) + int((lon + 180) // 6) % 60
    fitting = []
    for code in (utm, *_USUAL_SYSTEMS):
        to_system = Transformer.from_crs(LONLAT, code, always_xy=True)
        east, north = to_system.transform(roads.corners["lon"].to_numpy(), roads.corners["lat"].to_numpy())
        if ((x >= east.min()) & (x <= east.max()) & (y >= north.min()) & (y <= north.max())).any():
            fitting.append(f"EPSG:{code}")
    if len(fitting) == 1:
        seen.values[f"{name}.crs"] = fitting[0]
        seen.found.append(f"{table.name} names no coordinate system; {fitting[0]} puts it on the map.")
    return len(fitting) == 1
