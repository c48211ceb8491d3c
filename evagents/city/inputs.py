"""Reading a scenario's files. What is read is kept, so that an edited city needs no file again."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats
from evagents.base.progress import task
from evagents.city.districts import DistrictFile, map_districts, read_districts
from evagents.city.routes import Footways
from evagents.city.stations import added_sites
from evagents.files.cache import Prepared, cached, fingerprint
from evagents.files.source import existing, sha256
from evagents.files.table import Table
from evagents.inputs.demand import corner_shares, corner_weights
from evagents.inputs.land_use.activity import LandUse, read_land_use
from evagents.inputs.land_use.paths import read_paths
from evagents.inputs.land_use.source import MapSource
from evagents.inputs.logs import ChargingLog, load_log
from evagents.inputs.roads import download, osm
from evagents.inputs.roads.features import FeatureCollector
from evagents.inputs.roads.matrix import read_matrix
from evagents.inputs.roads.roads import Roads, load_roads
from evagents.inputs.stations.read import open_stations
from evagents.inputs.stations.snapping import stations_on_map
from evagents.inputs.substations import Substations, read_substations
from evagents.scenario import schema
from evagents.scenario.driver_keys import Weights
from evagents.scenario.grid_keys import READING_KEYS

_DESIGN_KEYS = {"closed", "add", "resize", "plug_factor", "invented", "ages"}
_WEIGHT_KEYS = {*Weights.model_fields, "max_snap_m", "trim_edge"}


@dataclass(frozen=True, eq=False)
class Inputs:
    """A scenario's files, read and placed on the roads."""

    roads: Roads
    footways: Footways
    sites: pd.DataFrame
    """The stations as given, a row per site, with their `corner`."""
    weights: dict[str, Floats]
    """Per corner: "all" from [demand], and by name for the groups that have their own."""
    own_times: pd.DataFrame | None
    """The user's travel times, with a column per site."""
    log: ChargingLog | None
    districts: DistrictFile | None
    paths: dict[str, Path]
    hashes: dict[str, str]
    notes: list[str]
    map: MapSource
    land: LandUse | None
    """None if the scenario asks for no buildings, or the map has too few."""
    no_driveway: Floats | None
    """Per corner, the share that buildings or a column give."""
    substations: Substations | None
    usual: dict[str, Floats] = field(default_factory=dict)
    """Weights by group from land use and driveways, for the groups without their own."""
    fitted: dict[str, Floats] = field(default_factory=dict)
    """Weights by group that replace those read."""
    fitted_attraction: dict[tuple[str, str], float] = field(default_factory=dict)
    """By site and kind."""
    filled: dict[str, float] = field(default_factory=dict)
    """The dotted keys that were left to their defaults, and the values that they got."""


def read_inputs(scenario: schema.Scenario, graph: Any = None) -> Inputs:
    """Read every file that the scenario names."""
    sources = weight_sources(scenario)
    files = {
        "roads": None if graph is not None else scenario.roads.file,
        "boundary": scenario.roads.boundary,
        "travel_times": scenario.roads.travel_times,
        "stations": scenario.stations.file,
        **{_role(name): section.file for name, section in sources.items()},
        "land_use": _other_extract(scenario.demand),
        "log": scenario.log.file,
        "districts": scenario.districts.file,
        "grid": scenario.grid.file,
    }
    paths = {role: existing(path) for role, path in files.items() if path}
    digests = {path: sha256(path) for path in set(paths.values())}
    hashes = {role: digests[path] for role, path in paths.items()}
    with task("Reading the roads"):
        source = read_map(scenario.roads, paths.get("land_use"), graph, with_features=_needs_features(scenario))
    roads = source.roads
    notes = list(roads.notes)
    with task("Reading stations and demand"):
        sites = read_sites(scenario.stations, scenario.roads, roads, notes, hashes.get("stations"))
        land = _land_use(scenario.demand, source, notes)
        placing = land if scenario.demand.land_use else None
        weights = {
            name: read_weights(section, roads, notes, hashes.get(_role(name)), placing if name == "all" else None)
            for name, section in sources.items()
        }
        no_driveway = _no_driveway(scenario.demand, roads, land, hashes.get("demand"))
        footways = Footways(roads, read_paths(source) if scenario.roads.footpaths else None)
        log = load_log(scenario.log) if scenario.log.file else None
        notes += log.warnings if log else []
        districts = read_districts(scenario.districts, roads, notes) if scenario.districts.file else None
        if scenario.districts.admin_level:
            districts = map_districts(scenario.districts.admin_level, source, notes)
        own_times = _own_times(scenario, roads, sites, notes)
        substations = read_substations(scenario.grid, roads, sites, notes) if scenario.grid.file else None
    if source.failure:
        notes.append(f"The run goes on without buildings, footpaths and car parks. {source.failure}")
    roads.forget_shapes()
    notes = list(dict.fromkeys(notes))
    read = roads, footways, sites, weights, own_times, log, districts
    return Inputs(*read, paths, hashes, notes, source, land, no_driveway, substations)


def read_map(
    section: schema.Roads, other: Path | None = None, graph: object = None, *, with_features: bool
) -> MapSource:
    """The roads, and the source of what lies around them: the `other` extract, or their own, read in the same pass."""
    collector = FeatureCollector() if with_features and other is None else None
    return MapSource(section, load_roads(section, graph, collector), other, collector)


def _other_extract(demand: schema.Demand) -> Path | None:
    return demand.land_use if isinstance(demand.land_use, Path) else None


def _needs_features(scenario: schema.Scenario) -> bool:
    wanted = scenario.demand.needs_buildings, scenario.roads.footpaths, scenario.districts.admin_level
    return any(wanted) or "car-parks" in scenario.plan.sites


def _land_use(demand: schema.Demand, source: MapSource, notes: list[str]) -> LandUse | None:
    if not demand.needs_buildings:
        return None
    land, (note,) = read_land_use(source, demand.max_snap_m)
    if land is not None:
        notes += [note] if demand.land_use and not demand.calibrated else []
    elif not (source.failure or demand.calibrated):
        spread = f"demand follows {demand.file.name} alone" if demand.file else "demand is the same at every corner"
        results = [spread] * bool(demand.land_use) + ["driveways are unknown"] * (demand.no_driveway == "buildings")
        notes.append(f"{note}, so {' and '.join(results)}.")
    return land


def _no_driveway(demand: schema.Demand, roads: Roads, land: LandUse | None, digest: str | None) -> Floats | None:
    if (column := demand.driveway_column) is None:
        is_estimated = demand.no_driveway == "buildings" and land is not None
        return land.corners["no_driveway"].to_numpy() if land and is_estimated else None
    placing = land if demand.land_use else None

    def prepare() -> Prepared:
        share = corner_shares(demand, column, roads, placing.homes if placing else None)
        return {"shares": pd.DataFrame({"share": share})}, []

    options = demand.model_dump(include=_WEIGHT_KEYS - {"file"})
    key = fingerprint("driveways", roads.key, digest, column, options, placing and placing.key)
    return cached(key, prepare)[0]["shares"]["share"].to_numpy()


def weight_sources(scenario: schema.Scenario) -> dict[str, schema.Demand]:
    """Where the weights come from: "all" for [demand], and by name for groups with their own file or column."""
    common = scenario.demand.model_dump(include=_WEIGHT_KEYS)
    sources = {"all": schema.Demand(**common)}
    for name, keys in scenario.groups.items():
        own = keys.model_dump(include=_WEIGHT_KEYS, exclude_defaults=True)
        if keys.file:
            sources[name] = schema.Demand(
                max_snap_m=scenario.demand.max_snap_m, trim_edge=scenario.demand.trim_edge, **own
            )
        elif keys.column:
            sources[name] = schema.Demand(**common | own)
    return sources


def needs_reading(old: schema.Scenario, new: schema.Scenario) -> str | None:
    """The section in which `new` asks for files, or for ways to read them, that `old` did not."""
    sections = {
        "roads": (old.roads, new.roads),
        "stations": tuple(s.stations.model_dump(exclude=_DESIGN_KEYS) for s in (old, new)),
        "log": (old.log, new.log),
        "districts": tuple(s.districts.model_dump(exclude={"ours"}) for s in (old, new)),
        "grid": tuple(s.grid.model_dump(include=READING_KEYS) for s in (old, new)),
    }
    reads_driveways = isinstance(new.demand.no_driveway, str) and new.demand.no_driveway != old.demand.no_driveway
    if reads_driveways or new.demand.land_use != old.demand.land_use:
        return "demand"
    known = weight_sources(old)
    sections |= {_role(name): (known.get(name), source) for name, source in weight_sources(new).items()}
    return next((name for name, (before, after) in sections.items() if before != after), None)


def _role(name: str) -> str:
    return "demand" if name == "all" else f"groups.{name}"


def read_sites(
    section: schema.Stations, road_keys: schema.Roads, roads: Roads, notes: list[str], digest: str | None = None
) -> pd.DataFrame:
    """The sites on the map. Without a file they are OpenStreetMap's: those of the road extract, else by download."""

    def prepare() -> Prepared:
        table = open_stations(section) if section.file else chargers_in_extract(road_keys)
        if table is None:
            table = download.download_chargers(roads.plane.unproject(roads.outline), roads.extent)
        placed, more = stations_on_map(table, section, roads, road_keys.margin_m)
        return {"stations": placed}, more

    options = section.model_dump(exclude={"file", *_DESIGN_KEYS})
    source = [section.file.name, digest or sha256(section.file)] if section.file else download.server("overpass")
    tables, more = cached(fingerprint("sites", roads.key, source, options, road_keys.margin_m), prepare)
    notes += more
    return tables["stations"]


def chargers_in_extract(section: schema.Roads) -> Table | None:
    """The chargers in the road file, if it has any."""
    if not (section.file and section.file.is_file() and osm.road_file_kind(section.file) in ("pbf", "osm", "json")):
        return None
    table = osm.charger_table(section.file)
    return None if table.frame.empty else table


def read_weights(
    section: schema.Demand, roads: Roads, notes: list[str], digest: str | None = None, land: LandUse | None = None
) -> Floats:
    """The weight of each corner. Without a file it is the floor area of the `land`'s homes, or else 1."""
    if section.file is None:
        return land.corners["home"].to_numpy() if land else np.ones(len(roads.corners))

    def prepare() -> Prepared:
        weight, more = corner_weights(section, roads, land.homes if land else None)
        return {"demand": pd.DataFrame({"weight": weight})}, more

    source = section.file.name, digest or sha256(section.file)
    options = section.model_dump(include=_WEIGHT_KEYS - {"file"})
    tables, more = cached(fingerprint("demand", roads.key, *source, options, land and land.key), prepare)
    notes += more
    return tables["demand"]["weight"].to_numpy()


def _own_times(scenario: schema.Scenario, roads: Roads, sites: pd.DataFrame, notes: list[str]) -> pd.DataFrame | None:
    if scenario.roads.travel_times is None:
        return None
    ids = pd.Series([*sites["id"], *added_sites(scenario.stations, sites)]).drop_duplicates()
    matrix, more = read_matrix(scenario.roads.travel_times, roads.corners["node"], ids)
    notes += more
    if scenario.groups and scenario.roads.travel_times.suffix.lower() == ".npy":
        notes.append(f"{scenario.roads.travel_times.name}: its columns are the sites, in the stations file's order.")
    return pd.DataFrame(matrix, columns=list(ids), copy=False)
