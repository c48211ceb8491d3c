"""A scenario's stations: the sites as given, by kind of plug, and then closed, resized and added to."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats, Ints
from evagents.base.errors import InputError, count, suggest
from evagents.inputs.roads.roads import Roads
from evagents.inputs.stations.places import SAME_ID_M
from evagents.inputs.stations.read import FASTEST_AC_KW
from evagents.inputs.stations.sites import HIGHEST_AC_KW, USUAL_KW
from evagents.inputs.stations.snapping import distance
from evagents.inputs.stations.terms import TERMS
from evagents.scenario import schema
from evagents.scenario.station_keys import NewStation
from evagents.system.system import KINDS

DEFAULT_DC_KW = 50.0
_BY_KIND = ("power_kw", "price", "attraction_min", *TERMS)
_OPTIONAL = ("site_limit_kw", "price", "attraction_min", "age_months", *TERMS)
_TEXTS = ("tariff", "max_stay_hours")


def as_given(sites: pd.DataFrame, *, by_kind: bool) -> pd.DataFrame:
    """A row per `site` and `kind`, in the file's order. Unless `by_kind`, a site is one row of the kind "all"."""
    sites = sites.assign(site=sites["id"])
    own_columns = ["dc_plugs", *(f"{kind}_{name}" for kind in KINDS for name in _BY_KIND)]
    if not by_kind:
        return sites.assign(kind="all").drop(columns=own_columns, errors="ignore")
    fast = sites["dc_plugs"]
    parts = []
    for kind, plugs in (("ac", sites["plugs"] - fast), ("dc", fast)):
        own = {name: sites[f"{kind}_{name}"] for name in _BY_KIND if f"{kind}_{name}" in sites}
        parts.append(sites.assign(kind=kind, plugs=plugs, **own)[plugs > 0])
    rows = pd.concat(parts).sort_index(kind="stable").drop(columns=own_columns, errors="ignore")
    return _with_ids(rows.reset_index(drop=True))


def added_sites(section: schema.Stations, sites: pd.DataFrame) -> list[str]:
    """The site id of each entry of `add`: its own, or "new-1", "new-2" and so on by its place in the list."""
    taken, ids = {*sites["id"], *(new.id for new in section.add)}, []
    for number, new in enumerate(section.add, 1):
        site = new.id or f"new-{number}"
        while new.id is None and site in taken:
            site += "+"
        ids.append(site)
    return ids


def current_of(new: NewStation) -> str:
    """ "ac" or "dc": as stated, else by the power."""
    return new.kind or ("dc" if (new.power_kw or 0) > FASTEST_AC_KW else "ac")


def with_additions(given: pd.DataFrame, scenario: schema.Scenario, roads: Roads) -> pd.DataFrame:
    """The stations as given, then those of `add`, which are marked as `added`."""
    section = scenario.stations
    if not section.add:
        return given.assign(added=False)
    new = pd.DataFrame([entry.model_dump() for entry in section.add])
    new = new.astype({name: float for name in ("power_kw", *_OPTIONAL) if name not in _TEXTS})
    new["site"] = added_sites(section, given.assign(id=given["site"]))
    new["name"] = [entry.name or f"Station {site}" for entry, site in zip(section.add, new["site"], strict=True)]
    kinds = [current_of(entry) for entry in section.add]
    new["kind"] = kinds
    if not scenario.groups:
        new["kind"] = "all"
        new["power_kw"] = new["power_kw"].mask(new["power_kw"].isna() & (np.array(kinds) == "dc"), DEFAULT_DC_KW)
    new["corner"], new["snap_m"] = _place(new, roads, section.max_snap_m)
    unstated = [name for name in _OPTIONAL if new[name].isna().all()]
    new = new.drop(columns=["id", *unstated]).assign(town="", added=True)
    rows = pd.concat([given.assign(added=False), new], ignore_index=True)
    return _with_ids(_joined(rows, roads))


def notes_on_additions(scenario: schema.Scenario) -> list[str]:
    """What was guessed, or looks wrong, in the kinds and powers of `add`."""
    notes, section = [], scenario.stations
    if not scenario.calibration.new and (section.ages or any(new.age_months is not None for new in section.add)):
        notes.append("A station's age plays no part without a forecast of its use; run evagents calibrate for one.")
    for number, new in enumerate(scenario.stations.add, 1):
        station, power = f'stations.add: "{new.name or new.id or number}"', new.power_kw or 0
        if power > USUAL_KW[1]:
            notes.append(f"{station} has plugs of {power:,g} kW; check that this is not in watts.")
        elif new.kind == "ac" and power > HIGHEST_AC_KW:
            notes.append(f"{station} has plugs of {power:g} kW, which is too high for AC.")
        elif new.kind is None and power > FASTEST_AC_KW and scenario.groups:
            notes.append(f"{station} was taken to be DC, as it is above {FASTEST_AC_KW:g} kW and states no kind.")
    return notes


def as_designed(
    rows: pd.DataFrame, scenario: schema.Scenario, kinds: Collection[str], notes: list[str]
) -> pd.DataFrame:
    """The open stations of these kinds with their plugs, in the system's order. They keep their index in `rows`."""
    section = scenario.stations
    rank = pd.factorize(rows["site"])[0]
    stations = rows.iloc[np.lexsort((rank, rows["kind"] == "dc"))]
    stations = stations[~named(stations, section.closed, "stations.closed")]
    if stations.empty:
        raise InputError("stations.closed closes every station. Leave at least one open.")
    plugs = stations["plugs"].astype(np.int64)
    for _, own in plugs[~stations["added"]].groupby(stations["kind"]):
        plugs[own.index] = _rounded(own.to_numpy(), section.plug_factor)
    for key, wanted in section.resize.items():
        chosen = rows[named(rows, [key], "stations.resize")]
        # A site's id keeps its meaning when the other kind is added there.
        chosen = chosen[~chosen["added"] | chosen["added"].all()]
        chosen = chosen[chosen.index.isin(stations.index)]
        if chosen.empty:
            notes.append(f'stations.resize has no effect on "{key}", which is closed.')
        else:
            plugs[chosen.index] = _divided(key, wanted, chosen["plugs"].to_numpy())
    stations = stations.assign(plugs=plugs)
    unused = stations[~stations["kind"].isin(list(kinds))]
    if len(unused):
        kind = unused["kind"].iloc[0].upper()
        notes.append(
            f"Left out {count(len(unused), f'{kind} station')} ({count(unused['plugs'].sum(), 'plug')}), as no group "
            f"charges on {kind}. To include them, add [groups.{'fast' if kind == 'DC' else 'resident'}]."
        )
    return stations.drop(index=unused.index)


def named(rows: pd.DataFrame, ids: Iterable[str], key: str) -> pd.Series:
    """Which rows these ids of stations or sites name; `key` is where they were given."""
    ids, kinded = list(ids), rows["site"] + "-" + rows["kind"]
    known = {*rows["id"], *rows["site"], *kinded} if ids else set()
    if unknown := [name for name in ids if name not in known]:
        raise InputError(f'{key}: no station has the id "{unknown[0]}". {suggest(unknown[0], rows["id"])}')
    exact = rows["id"].isin(ids) | rows["site"].isin(ids)
    return exact | kinded.isin(set(ids) - {*rows["id"], *rows["site"]})


def powers(stations: pd.DataFrame, section: schema.Energy, notes: list[str]) -> Floats:
    """The power of a plug at each station, with the defaults where it is unknown."""
    default = np.where(stations["kind"] == "dc", DEFAULT_DC_KW, section.default_power_kw)
    unknown = stations["power_kw"].isna().to_numpy()
    for kw, stations_with in zip(*np.unique(default[unknown], return_counts=True), strict=True):
        notes.append(f"Assumed {kw:g} kW a plug at {count(stations_with, 'station')} of unknown power.")
    return np.where(unknown, default, stations["power_kw"].to_numpy(dtype=float))


def site_limits(stations: pd.DataFrame, section: schema.Energy) -> Floats:
    """The most that each station's site may draw."""
    own = stations.get("site_limit_kw", pd.Series(np.nan, index=stations.index))
    return own.fillna(section.site_limit_kw or np.inf).to_numpy(dtype=float)


def tolls(section: schema.Tolls, rows: pd.DataFrame, roads: Roads, notes: list[str]) -> pd.Series | None:
    """Each station's price in minutes. One that is added without a price has its nearest neighbour's."""
    if section.optimal:
        return None
    if section.value_of_time_per_hour is None:
        if "price" in rows and rows["price"].any():
            notes.append("The stations' prices play no part; to use them, set value_of_time_per_hour under [tolls].")
        return None
    if "price" not in rows and not section.prices:
        raise InputError(
            "[tolls] has a value of time and no prices. Add a price column to the stations, or prices = {…}."
        )
    price = rows.get("price", pd.Series(np.nan, index=rows.index)).copy()
    if price[~rows["added"]].isna().all() and (section.prices or rows["added"].any()):
        price[~rows["added"]] = 0.0
    # A station's own id overrides its site's.
    for key in sorted(section.prices, key=lambda key: key not in set(rows["site"])):
        price[named(rows, [key], "tolls.prices")] = section.prices[key]
    if (unreadable := price.isna() & ~rows["added"]).any():
        name = rows["name"][unreadable.idxmax()]
        raise InputError(f'The price of station "{name}" is not a number. Give the price of one visit, without a unit.')
    for row in price.index[price.isna()]:
        peers = rows[~rows["added"] & (rows["kind"] == rows["kind"][row])]
        gaps = np.hypot(*(roads.xy[peers["corner"]] - roads.xy[rows["corner"][row]]).T)
        price[row] = price[peers.index[gaps.argmin()]] if len(peers) else 0.0
    return price * 60 / section.value_of_time_per_hour


def _with_ids(rows: pd.DataFrame) -> pd.DataFrame:
    both = rows["site"].duplicated(keep=False)
    ids = rows["site"].mask(both, rows["site"] + "-" + rows["kind"])
    if (twice := ids.duplicated()).any():
        clash = ids[twice].iloc[0]
        raise InputError(
            f'"{clash}" is the id of a site, and would also be that of the {clash[-2:].upper()} plugs of site '
            f'"{clash[:-3]}". Give one of them another id.'
        )
    return rows.assign(id=ids)


def _place(new: pd.DataFrame, roads: Roads, max_snap_m: float) -> tuple[Ints, Floats]:
    corner, metres = roads.snap(new["lon"], new["lat"])
    if (far := np.flatnonzero(metres > max_snap_m)).size:
        station = new.iloc[far[0]]
        swapped = roads.snap([station["lat"]], [station["lon"]])[1][0]
        advice = f"A station must lie on the map, within {distance(max_snap_m)} of a street."
        if swapped <= max_snap_m:
            advice = f"With lon and lat swapped it is {distance(swapped)} away; check the two."
        raise InputError(f'stations.add: "{station["name"]}" lies {distance(metres[far[0]])} from the roads. {advice}')
    return corner, metres.round(1)


def _joined(rows: pd.DataFrame, roads: Roads) -> pd.DataFrame:
    """Give the rows of one site the same name, place and limit."""
    if (twice := rows.duplicated(["site", "kind"])).any():
        row = rows[twice].iloc[0]
        raise InputError(
            f'stations.add: "{row["name"]}" has the id "{row["site"]}", which is taken. Give it another, or enlarge '
            "that station with resize."
        )
    shared = ["name", "lon", "lat", "corner", "snap_m", "town"]
    first = rows.groupby("site")[shared].transform("first")
    gaps = np.hypot(*(roads.plane.xy(rows["lon"], rows["lat"]) - roads.plane.xy(first["lon"], first["lat"])).T)
    if (apart := np.flatnonzero(gaps > SAME_ID_M)).size:
        row = rows.iloc[apart[0]]
        raise InputError(
            f'stations.add: "{row["name"]}" has the id "{row["site"]}" of a site {distance(gaps[apart[0]])} away. '
            "Give it another id."
        )
    rows = rows.assign(**{name: first[name] for name in shared})
    if "site_limit_kw" in rows:
        rows["site_limit_kw"] = rows.groupby("site")["site_limit_kw"].transform("last")
    return rows


def _rounded(plugs: Ints, factor: float) -> Ints:
    # Rounding the running total keeps the sum right, where rounding each small station would not.
    running = np.floor(plugs.cumsum() * factor + 0.5)
    return np.maximum(np.diff(running, prepend=0), 1).astype(np.int64)


def _divided(site: str, wanted: int, plugs: Ints) -> Ints:
    """A site's new number of plugs, divided between its kinds as its present plugs are."""
    if len(plugs) == 1:
        return np.array([wanted])
    if wanted == 1:
        raise InputError(
            f'stations.resize: site "{site}" has AC and DC plugs, so one plug is too few. Close "{site}-ac" or '
            f'"{site}-dc", and resize the other.'
        )
    first = int(np.clip(round(wanted * plugs[0] / plugs.sum()), 1, wanted - 1))
    return np.array([first, wanted - first])
