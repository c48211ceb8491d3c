"""Assembling a City from a checked scenario."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from evagents.base import limits
from evagents.base.arrays import Floats, Ints
from evagents.base.errors import InputError, count, suggest
from evagents.base.progress import task
from evagents.city.city import City
from evagents.files.cache import Prepared, cached, fingerprint
from evagents.files.source import existing, sha256
from evagents.files.table import Table
from evagents.inputs.demand import corner_weights
from evagents.inputs.geography import as_layer
from evagents.inputs.logs import load_log
from evagents.inputs.roads import download, osm
from evagents.inputs.roads.matrix import read_matrix
from evagents.inputs.roads.roads import Roads, load_roads
from evagents.inputs.stations.read import open_stations, stations_of
from evagents.inputs.stations.snapping import place_stations
from evagents.routing.travel import MatrixTimes, NetworkTimes, TravelTimes, travel_matrix
from evagents.scenario import schema
from evagents.system.patience import ExponentialPatience, UniformPatience
from evagents.system.system import System
from evagents.system.usage import Energy, Spread

MATRIX_PAIRS = 10_000_000
"""Cities up to this many corners × stations hold κ as a matrix."""
DEFAULT_SOJOURN_MIN, DEFAULT_KWH = 90.0, 20.0


def build_city(scenario: schema.Scenario, graph: Any = None) -> City:
    """Read every input, and fill in the scenario's defaults."""
    files = {
        "roads": None if graph is not None else scenario.roads.file, "boundary": scenario.roads.boundary,
        "travel_times": scenario.roads.travel_times, "stations": scenario.stations.file,
        "demand": scenario.demand.file, "log": scenario.log.file,
    }  # fmt: skip
    hashes = {role: sha256(existing(path)) for role, path in files.items() if path}
    with task("Reading the roads"):
        roads = load_roads(scenario.roads, graph)
    notes = list(roads.notes)
    with task("Reading stations and demand"):
        given = _stations(scenario, roads, hashes, notes)
        weight = _weights(scenario.demand, roads, hashes, notes)
        scenario, usage = _usage(scenario, notes)
    stations = _as_designed(given, scenario.stations)
    with task("Travel times"):
        travel = _travel(scenario.roads, roads, given, stations, weight, notes)
    sojourn, demand = scenario.drivers.sojourn_min, scenario.demand
    assert sojourn is not None
    # The load refers to the stations as given, so that closing or enlarging them leaves the demand alone.
    rate = demand.per_hour / 60 if demand.per_hour else demand.load * given["plugs"].sum() / sojourn
    system = System(
        travel,
        weight / weight.sum() * rate,
        stations["plugs"].to_numpy(),
        sojourn,
        scenario.drivers.epsilon_min,
        toll_min=_tolls(scenario.tolls, given, notes, stations.index),
        patience=_patience(scenario.drivers.patience),
        attraction_min=stations["attraction_min"].fillna(0).to_numpy() if "attraction_min" in stations else None,
        profile=usage["profile"],
        stay=usage["stay"],
        energy=_energy(scenario.energy, stations, usage["energy"], notes),
    )
    stations = stations.assign(node=roads.corners["node"].to_numpy()[stations["corner"]]).drop(columns="corner")
    return City(system, as_layer(stations.reset_index(drop=True)), notes, scenario, hashes, roads)


def network_times(roads: Roads, corners: Ints) -> TravelTimes:
    """Shortest times to stations at these corners: a matrix, or a search on demand if the city is large."""
    pairs, advice = len(roads.corners) * len(corners), "Study a smaller area (bbox), or fewer stations (min_power_kw)."
    limits.enforce("Stations", len(corners), limits.STATIONS, advice)
    limits.enforce("Corners × stations", pairs, limits.PAIRS, advice)
    if pairs > MATRIX_PAIRS:
        return NetworkTimes(roads.network, corners)
    return MatrixTimes(travel_matrix(roads.network, corners))


def _travel(
    section: schema.Roads, roads: Roads, given: pd.DataFrame, stations: pd.DataFrame, weight: Floats, notes: list[str]
) -> Any:
    if section.travel_times is None:
        return network_times(roads, stations["corner"].to_numpy())
    matrix, more = read_matrix(section.travel_times, roads.corners["node"], given["id"])
    matrix = matrix[:, stations.index]
    if (stranded := np.flatnonzero((weight > 0) & np.isinf(matrix).all(axis=1))).size:
        raise InputError(
            f"{section.travel_times.name} gives no time from node {roads.corners['node'].iloc[stranded[0]]}, which has "
            f"demand ({count(len(stranded), 'corner')} in all). Give times for every node of city.corners."
        )
    notes += more
    return matrix


def _stations(scenario: schema.Scenario, roads: Roads, hashes: dict[str, str], notes: list[str]) -> pd.DataFrame:
    section = scenario.stations

    def prepare() -> Prepared:
        found = stations_of(
            open_stations(section) if section.file else _mapped_chargers(scenario.roads, roads), section
        )
        placed, more = place_stations(found, roads, section.max_snap_m, clip=found.is_register or section.clip)
        return {"stations": placed}, found.notes + more

    options = section.model_dump(exclude={"file", "closed", "plug_factor", "invented"})
    source = [section.file.name, hashes["stations"]] if section.file else download.server("overpass")
    tables, more = cached(fingerprint("stations", roads.key, source, options), prepare)
    notes += more
    return tables["stations"]


def _mapped_chargers(section: schema.Roads, roads: Roads) -> Table:
    """OpenStreetMap's chargers: those in the road extract if it has any, else by download."""
    if section.file and section.file.is_file() and osm.file_kind(section.file) in ("pbf", "osm"):
        table = osm.charger_table(section.file)
        if not table.frame.empty:
            return table
    return download.download_chargers(roads.plane.unproject(roads.outline))


def _weights(section: schema.Demand, roads: Roads, hashes: dict[str, str], notes: list[str]) -> Floats:
    if section.file is None:
        return np.ones(len(roads.corners))

    def prepare() -> Prepared:
        weight, more = corner_weights(section, roads)
        return {"demand": pd.DataFrame({"weight": weight})}, more

    options = section.model_dump(exclude={"file", "per_hour", "load", "profile", "calibrated"})
    tables, more = cached(fingerprint("demand", roads.key, section.file.name, hashes["demand"], options), prepare)
    notes += more
    return tables["demand"]["weight"].to_numpy()


def _known_ids(key: str, ids: Any, stations: pd.DataFrame) -> None:
    known = set(stations["id"])
    if unknown := [name for name in ids if name not in known]:
        raise InputError(f'{key}: no station has the id "{unknown[0]}". {suggest(unknown[0], stations["id"])}')


def _as_designed(given: pd.DataFrame, section: schema.Stations) -> pd.DataFrame:
    _known_ids("stations.closed", section.closed, given)
    stations = given[~given["id"].isin(section.closed)]
    if stations.empty:
        raise InputError("stations.closed closes every station. Leave at least one open.")
    # Rounding the running total keeps the sum right, where rounding each small station would not.
    running = np.floor(stations["plugs"].cumsum().to_numpy() * section.plug_factor + 0.5)
    return stations.assign(plugs=np.maximum(np.diff(running, prepend=0), 1).astype(np.int64))


def _tolls(section: schema.Tolls, given: pd.DataFrame, notes: list[str], kept: pd.Index) -> Floats | None:
    if section.optimal:
        return None
    if section.value_of_time_per_hour is None:
        if "price" in given and given["price"].any():
            notes.append("The stations' prices play no part; to use them, set value_of_time_per_hour under [tolls].")
        return None
    _known_ids("tolls.prices", section.prices, given)
    if "price" not in given and not section.prices:
        raise InputError(
            "[tolls] has a value of time and no prices. Add a price column to the stations, or prices = {…}."
        )
    price = given["id"].map(section.prices).astype(float).fillna(given.get("price", 0.0))
    if price.isna().any():
        name = given["name"][price.isna().idxmax()]
        raise InputError(f'The price of station "{name}" is not a number. Give the price of one visit, without a unit.')
    return price[kept].to_numpy() * 60 / section.value_of_time_per_hour


def _patience(section: schema.Patience | None) -> Any:
    if section is None:
        return None
    if section.max_min is not None:
        return UniformPatience(section.max_min)
    if section.mean_min is not None:
        return ExponentialPatience(section.mean_min)
    from scipy import stats

    known = {name: law for name, law in vars(stats).items() if isinstance(law, stats.rv_continuous)}
    if section.distribution not in known:
        hint = suggest(section.distribution, ["uniform", "exponential", *known])
        raise InputError(f'drivers.patience: "{section.distribution}" is no continuous SciPy distribution. {hint}')
    law = known[section.distribution]
    try:
        return law(**(section.parameters or {}))
    except TypeError:
        takes = f"{law.shapes}, loc and scale" if law.shapes else "loc and scale"
        raise InputError(f"drivers.patience.parameters is {section.parameters}; {law.name} takes {takes}.") from None


def _energy(section: schema.Energy, stations: pd.DataFrame, spread: Spread, notes: list[str]) -> Energy:
    if unknown := stations["power_kw"].isna().sum():
        notes.append(f"Assumed {section.default_power_kw:g} kW a plug at {count(unknown, 'station')} of unknown power.")
    limit = stations.get("site_limit_kw", pd.Series(np.nan, index=stations.index)).fillna(
        section.site_limit_kw or np.inf
    )
    power = stations["power_kw"].fillna(section.default_power_kw)
    return Energy(power.to_numpy(), section.mean_kwh or DEFAULT_KWH, spread, limit.to_numpy())


def _usage(scenario: schema.Scenario, notes: list[str]) -> tuple[schema.Scenario, dict[str, Any]]:
    """The profile and the spreads of stays and energy; and the scenario with the defaults that depend on them."""
    drivers, energy, simulation = scenario.drivers, scenario.energy, scenario.simulation
    profile: Any = scenario.demand.profile
    sojourn, kwh, stays, charges = DEFAULT_SOJOURN_MIN, DEFAULT_KWH, None, None
    if scenario.log.file:
        log = load_log(scenario.log)
        notes += log.warnings
        sojourn, stays, charges = (
            log.mean_stay_min,
            log.records["stay_min"].to_numpy(),
            log.records["kwh"].dropna().to_numpy(),
        )
        kwh = log.mean_kwh if charges.any() else kwh
        if energy.distribution == "log" and not charges.any():
            raise InputError(f'{scenario.log.file.name} has no kWh. Set columns = {{ kwh = "…" }} under [log].')
        if isinstance(profile, str):
            profile = log.hourly_shares(week=profile == "log-week")
    sojourn = drivers.sojourn_min or sojourn
    hours = simulation.hours or (24.0 if profile is None else float(len(profile)))
    # An empty city fills to within 1 % in five stays. With a profile, the measured days start at midnight.
    unit = 1 if profile is None else 24
    warmup = float(unit * math.ceil(max(8, 5 * sojourn / 60) / unit))
    warmup = warmup if simulation.warmup_hours is None else simulation.warmup_hours
    resolved = {
        "drivers": drivers.model_copy(update={"sojourn_min": sojourn}),
        "energy": energy.model_copy(update={"mean_kwh": energy.mean_kwh or kwh}),
        "simulation": simulation.model_copy(update={"hours": hours, "warmup_hours": warmup}),
    }
    return scenario.model_copy(update=resolved), {
        "profile": profile,
        "stay": Spread(drivers.stay, drivers.stay_cv, stays if drivers.stay == "log" else None),
        "energy": Spread(energy.distribution, energy.cv, charges if energy.distribution == "log" else None),
    }
