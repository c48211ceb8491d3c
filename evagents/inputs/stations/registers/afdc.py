"""The US Alternative Fuels Data Center: a row per station, or a row per unit that repeats its station's totals."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import pandas as pd

from evagents.files.table import Table
from evagents.inputs.stations import cells
from evagents.inputs.stations.cells import AC, DC, Record, word
from evagents.inputs.stations.entries import NOT_PUBLIC, NOT_WORKING, Entry, Plugs, Register, first_reason, scaled

_LEVELS = {"1": (AC, 1.9, "Level 1"), "2": (AC, 7.2, "Level 2"), "dcfast": (DC, 50.0, "DC")}
"""Each charging level's kind, the kW assumed where none is stated, and its name."""
_CONNECTORS = ("J1772", "CCS", "CHAdeMO", "J3400", "J3271")
_FASTEST_LEVEL_1_KW, _FASTEST_LEVEL_2_KW = 2.0, 23.0
_COLUMNS = {
    "id": ("ID",),
    "name": ("Station Name",),
    "town": ("City",),
    "fuel": ("Fuel Type Code",),
    "status": ("Status Code",),
    "access": ("Access Code", "Groups With Access Code"),
    "1": ("EV Level1 EVSE Num",),
    "2": ("EV Level2 EVSE Num",),
    "dcfast": ("EV DC Fast Count", "ev_dc_fast_num"),
    **{f"{name} count": (f"EV {name} Connector Count",) for name in _CONNECTORS},
    **{f"{name} power": (f"EV {name} Power Output (kW)",) for name in _CONNECTORS},
}

Ports = Counter[tuple[str, float]]
"""Ports by charging level and kW; 0 kW stands for unknown."""


def entries(table: Table, places: pd.DataFrame) -> Iterator[Entry]:
    """Every row stands for its whole station, whose totals count once. The units only tell the powers."""
    by_unit = table.find(*(f"EV {name} Connector Count" for name in _CONNECTORS)) is not None
    dates = cells.moments(table, "Snapshot Date", "Updated At")
    spots = zip(places["lon"], places["lat"], strict=True)
    found = []
    ports_of: dict[tuple[str, str, str], Ports] = defaultdict(Counter)
    for row, units, updated, spot in zip(
        cells.rows_of(table, _COLUMNS), cells.nested(table, "ev_charging_units"), dates, spots, strict=True
    ):
        entry = Entry(cells.real_id(row["id"]), row["name"], town=row["town"], updated=updated, left_out=_reason(row))
        entry.key = entry.id or (f"{entry.name} {spot}" if by_unit else "")
        ports = ports_of[entry.key, entry.name, updated] if by_unit else Counter()
        ports.update(_ports_in_row(row) if by_unit else _ports_in_json(units))
        found.append((entry, tuple(row[level] for level in _LEVELS), ports))
    for entry, totals, ports in found:
        entry.plugs = list(_plugs(totals, frozenset(ports.items())))
        yield entry


def _reason(row: dict[str, str]) -> str:
    return first_reason(
        {
            "not electric": word(row["fuel"]) not in ("", "elec"),
            NOT_WORKING: word(row["status"]) not in ("", "e"),
            NOT_PUBLIC: word(row["access"]).startswith("private"),
        }
    )


def _ports_in_row(row: dict[str, str]) -> Ports:
    """A unit's ports. Its connectors of one level are alternatives, and J3400 serves both AC and DC."""
    levels = defaultdict(list)
    for name in _CONNECTORS:
        if row[f"{name} count"] in ("", "0"):
            continue
        connectors, power = cells.positive(row[f"{name} count"], 0), cells.kilowatts(row[f"{name} power"])
        if connectors and power > 0:
            is_ac = name == "J1772" or (name == "J3400" and power <= _FASTEST_LEVEL_2_KW)
            level = "dcfast" if not is_ac else "1" if power <= _FASTEST_LEVEL_1_KW else "2"
            levels[level].append((int(connectors), power))
    return Counter({(level, max(kw for _, kw in found)): max(found)[0] for level, found in levels.items()})


def _ports_in_json(units: list[Record]) -> Ports:
    ports: Ports = Counter()
    for unit in units:
        connectors = [cells.record(connector) for connector in cells.record(unit.get("connectors")).values()]
        offered = [connector for connector in connectors if connector.get("portcount") != 0]
        power = max((cells.positive(connector.get("powerkw"), 0) for connector in offered), default=0)
        most = max((cells.positive(connector.get("portcount"), 1) for connector in offered), default=1)
        ports[word(cells.field(unit, "charginglevel")), power] += int(cells.positive(unit.get("portcount"), most))
    return ports


@lru_cache(maxsize=4096)
def _plugs(totals: tuple[str, ...], ports: frozenset[tuple[tuple[str, float], int]]) -> list[Plugs]:
    """A station's stated totals per level, at the powers of its ports."""
    plugs = []
    has_totals = any(cells.number(total) > 0 for total in totals)
    for stated, (level, (kind, assumed_kw, title)) in zip(totals, _LEVELS.items(), strict=True):
        listed = [Plugs(number, kind, kw) for (at, kw), number in ports if at == level and number]
        total = cells.positive(stated, 0) if has_totals else sum(group.count for group in listed)
        if not total:
            continue
        assumed = Plugs(total, kind, assumed_kw, guess=f"of {title} without a stated power; assumed {assumed_kw:g} kW")
        if listed and total % 1 == 0:
            plugs += [
                group if group.power_kw else replace(assumed, count=group.count) for group in scaled(listed, total)
            ]
        else:
            plugs.append(assumed)
    return plugs


REGISTER = Register(
    "US AFDC",
    marks=(("Fuel Type Code", "Station Name"), ("EV Level2 EVSE Num", "EV DC Fast Count", "ev_charging_units")),
    entries=entries,
    repeats="repeating a station's totals",
)
