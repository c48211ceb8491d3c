"""A small profile for each public register of chargers. To add a register, add a `Register` to REGISTERS."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from evagents.base.errors import count
from evagents.files.table import Table

Rule = Callable[[Table], pd.Series]
Groups = list[tuple[pd.Series, pd.Series]]
"""The plugs of each row in groups of equal power: (how many, kW each)."""

NOT_WORKING, NOT_PUBLIC, NOT_FOR_CARS = "not in service", "not public", "not for cars"
_YES = ("true", "yes", "1", "oui", "vrai")


@dataclass(frozen=True)
class Register:
    """How to read one register. Each tuple of column names lists alternatives."""

    title: str
    marks: tuple[tuple[str, ...], ...]
    """Columns that together identify the register."""
    plugs: Callable[[Table], Groups]
    names: tuple[str, ...]
    """Columns for a station's name; the first that is filled in a row counts."""
    ids: tuple[str, ...] = ()
    exclude: dict[str, Rule] = field(default_factory=dict)
    lon: tuple[str, ...] = ()
    lat: tuple[str, ...] = ()
    pair: tuple[str, ...] = ()
    """A column with both coordinates: "lat, lon", or "[lon, lat]" in brackets."""
    plug_ids: tuple[str, ...] = ()
    """Set where a row is one plug; `ids` then name its station."""
    declared: tuple[str, ...] = ()
    """Where a row is one plug: the station's own count, which makes up for plugs that have no row."""


def among(*words: str, columns: tuple[str, ...]) -> Rule:
    """The rows whose cell is one of these plain words."""
    return lambda table: table.words(*columns).isin(words)


def other_than(*words: str, columns: tuple[str, ...]) -> Rule:
    """The rows whose cell is filled, and none of these plain words."""
    return lambda table: ~table.words(*columns).isin(["", *words])


def kilowatts(table: Table, *columns: str) -> pd.Series:
    """Power from cells such as "22", "3,7kW", "50 kW;22 kW" (the highest) or "22000" (watts)."""

    def read(text: str) -> float:
        found = re.findall(r"(\d+(?:[.,]\d+)?)\s*(k?w|k?va|a\b|v\b)?", text.lower())
        values = [(float(digits.replace(",", ".")), unit) for digits, unit in found if unit not in ("a", "v")]
        power = max((v / 1000 if unit in ("w", "va") or v > 1500 else v for v, unit in values), default=0)
        return power or np.nan

    text = table.text(*columns)
    return text.map({value: read(value) for value in text.unique()}).astype(float)


def _constant(table: Table, value: float) -> pd.Series:
    return pd.Series(value, index=table.frame.index, dtype=float)


def _afdc(table: Table) -> Groups:
    table.notes.append(f"{table.name} gives no power; assumed 1.9 kW for Level 1, 7.2 for Level 2 and 50 for DC.")
    levels = {("EV Level1 EVSE Num",): 1.9, ("EV Level2 EVSE Num",): 7.2, ("EV DC Fast Count", "ev_dc_fast_num"): 50}
    return [(table.numbers(*columns).fillna(0), _constant(table, kw)) for columns, kw in levels.items()]


def _bundesnetzagentur(table: Table) -> Groups:
    plugs = table.numbers("Anzahl Ladepunkte", "Anzahl der Ladepunkte", small=True)
    rated = ("Nennleistung Ladeeinrichtung [kW]", "Anschlussleistung", "Anschlussleistung [kW]")
    share = kilowatts(table, *rated) / plugs
    listed = [kilowatts(table, f"Nennleistung Stecker{k}", f"P{k} [kW]").fillna(share) for k in range(1, 7)]
    return [*(((plugs > k).astype(float), kw) for k, kw in enumerate(listed)), ((plugs - 6).clip(lower=0), share)]


def _a_plug_a_row(table: Table) -> Groups:
    return [(_constant(table, 1), kilowatts(table, "puissance_nominale", "puiss_max", "Puissance max KW"))]


def _open_charge_map(table: Table) -> Groups:
    def read(connections: object) -> tuple[float, float]:
        listed = [c for c in connections if isinstance(c, dict)] if isinstance(connections, list) else []
        sizes = [(c.get("Quantity") or 1, c.get("PowerKW")) for c in listed if c.get("StatusTypeID") not in _OCM_DEAD]
        known = [(size, kw) for size, kw in sizes if isinstance(kw, int | float) and kw > 0]
        power = np.average([kw for _, kw in known], weights=[size for size, _ in known]) if known else np.nan
        return sum(size for size, _ in sizes) or np.nan, power

    cells = table.frame[table.require("Connections")]
    found = pd.DataFrame([read(cell) for cell in cells], index=cells.index, dtype=float)
    stated = table.numbers("NumberOfPoints").where(lambda points: points > 0)
    _note_guess(table, stated.isna() & found[0].notna(), "NumberOfPoints; their connections were counted")
    _note_guess(table, stated.isna() & found[0].isna(), "any count of plugs; each was given 1")
    return [(stated.fillna(found[0]).fillna(1), found[1])]


def _openstreetmap(table: Table) -> Groups:
    def highest(pattern: str, read: Callable[[str], pd.Series]) -> pd.Series:
        columns = [read(column) for column in table.frame.columns if re.fullmatch(pattern, column, re.IGNORECASE)]
        return pd.concat([_constant(table, np.nan), *columns], axis=1).max(axis=1)

    # One bay often offers several sockets, so the most numerous kind is the safer count.
    sockets = highest(r"socket[:_][^:]+(?<!output)", lambda column: table.numbers(column, small=True))
    sockets = sockets.where(sockets > 0)
    capacity = table.numbers("capacity:motorcar", "capacity:car", small=True).fillna(
        table.numbers("capacity", small=True)
    )
    _note_guess(table, capacity.isna() & sockets.notna(), "a capacity; their sockets were counted")
    _note_guess(table, capacity.isna() & sockets.isna(), "a capacity and sockets; each was given 1 plug")
    power = highest(r".*output|maxpower", lambda column: kilowatts(table, column))
    return [(capacity.fillna(sockets).fillna(1), power)]


def _osm_not_for_cars(table: Table) -> pd.Series:
    car = table.words("motorcar").where(lambda word: word != "", table.words("car"))
    others = [table.words(key).isin(["yes", "designated"]) for key in ("bicycle", "scooter", "bus", "hgv", "boat")]
    car_sockets = [table.text(f"socket:{kind}") != "" for kind in ("type1", "type2", "type2_combo", "chademo")]
    implied = (car == "") & np.any(others, axis=0) & ~np.any(car_sockets, axis=0)
    return (car == "no") | implied | ((car == "") & (table.words("motor_vehicle") == "no"))


def _osm_not_working(table: Table) -> pd.Series:
    flagged = [table.words(key) == "yes" for key in ("disused", "abandoned", "construction", "proposed")]
    return table.words("operational_status").isin(["broken", "closed", "outoforder"]) | np.any(flagged, axis=0)


def _note_guess(table: Table, rows: pd.Series, lack: str) -> None:
    if rows.any():
        table.notes.append(f"{table.name}: {count(rows.sum(), 'row')} without {lack}.")


_OCM_DEAD = (30, 100, 150, 200, 210)
"""Open Charge Map's statuses: temporarily unavailable, not operational, planned, removed, and duplicate."""
_TWO_WHEELS = among(*_YES, columns=("station_deux_roues", "Stationnement 2 roues"))
_RESERVED = among("accesreserve", columns=("condition_acces", "Conditions d'accès"))
_BELIB_STATUS = ("Statut du Point de charge", "statut_pdc")

REGISTERS = (
    Register(
        "US AFDC",
        marks=(("Fuel Type Code",), ("EV Level2 EVSE Num",)),
        plugs=_afdc,
        names=("Station Name",),
        ids=("ID",),
        exclude={
            "not electric": other_than("elec", columns=("Fuel Type Code",)),
            NOT_WORKING: other_than("e", columns=("Status Code",)),
            NOT_PUBLIC: lambda table: table.words("Access Code", "Groups With Access Code").str.startswith("private"),
        },
    ),
    Register(
        "Bundesnetzagentur",
        marks=(("Betreiber",), ("Anzahl Ladepunkte", "Anzahl der Ladepunkte")),
        plugs=_bundesnetzagentur,
        names=("Standortbezeichnung", "Straße + Hausnummer", "Adresse", "Betreiber"),
        ids=("Ladeeinrichtungs-ID",),
        lon=("Längengrad", "Längengrad [DG]", "Laengengrad"),
        lat=("Breitengrad", "Breitengrad [DG]"),
        exclude={NOT_WORKING: other_than("inbetrieb", columns=("Status",))},
    ),
    Register(
        "Belib'",
        marks=(_BELIB_STATUS, ("ID Station local",)),
        plugs=_a_plug_a_row,
        names=("Nom station", "Adresse station"),
        ids=("ID Station local",),
        plug_ids=("ID PDC local",),
        pair=("Coordonnées géographiques", "coordonneesXY"),
        exclude={
            NOT_WORKING: other_than("enservice", "disponible", "occupeencharge", columns=_BELIB_STATUS),
            NOT_FOR_CARS: _TWO_WHEELS,
            NOT_PUBLIC: _RESERVED,
        },
    ),
    Register(
        "IRVE v2",
        marks=(("id_station_itinerance",), ("nbre_pdc", "id_pdc_itinerance")),
        plugs=_a_plug_a_row,
        names=("nom_station", "adresse_station"),
        ids=("id_station_itinerance",),
        plug_ids=("id_pdc_itinerance",),
        declared=("nbre_pdc",),
        lon=("consolidated_longitude",),
        lat=("consolidated_latitude",),
        pair=("coordonneesXY",),
        exclude={NOT_FOR_CARS: _TWO_WHEELS, NOT_PUBLIC: _RESERVED},
    ),
    Register(
        "IRVE v1",
        marks=(("id_station",), ("nbre_pdc", "id_pdc")),
        plugs=_a_plug_a_row,
        names=("n_station", "ad_station"),
        ids=("id_station",),
        plug_ids=("id_pdc",),
        declared=("nbre_pdc",),
        lon=("Xlongitude",),
        lat=("Ylatitude",),
    ),
    Register(
        "Open Charge Map",
        marks=(("AddressInfo.Latitude",), ("Connections",)),
        plugs=_open_charge_map,
        names=("AddressInfo.Title",),
        ids=("ID",),
        lon=("AddressInfo.Longitude",),
        lat=("AddressInfo.Latitude",),
        exclude={
            NOT_WORKING: among(*map(str, _OCM_DEAD), columns=("StatusTypeID", "StatusType.ID")),
            NOT_PUBLIC: among("2", "3", "6", columns=("UsageTypeID", "UsageType.ID")),
        },
    ),
    Register(
        "OpenStreetMap",
        marks=(("amenity",),),
        plugs=_openstreetmap,
        names=("name", "operator", "network"),
        ids=("@id", "id", "osm_id"),
        exclude={
            "not a charger": lambda table: table.words("amenity") != "chargingstation",
            NOT_WORKING: _osm_not_working,
            NOT_PUBLIC: among("private", "no", "customers", "permit", "employees", "residents", columns=("access",)),
            NOT_FOR_CARS: _osm_not_for_cars,
        },
    ),
)
REGISTER_WORDS = tuple(name for r in REGISTERS for names in (*r.marks, r.names, r.lon, r.lat) for name in names)


def recognise(table: Table) -> Register | None:
    """The register that a table comes from; None for a user's own list."""
    return next((register for register in REGISTERS if all(table.find(*names) for names in register.marks)), None)
