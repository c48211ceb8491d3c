"""Germany's Ladesäulenregister, by the Bundesnetzagentur: a row per unit, with its plugs in columns or a list."""

from __future__ import annotations

import re
from collections.abc import Iterator

import pandas as pd

from evagents.files.table import Table
from evagents.inputs.stations import cells, connectors
from evagents.inputs.stations.cells import Record, field
from evagents.inputs.stations.connectors import Connector
from evagents.inputs.stations.entries import (
    NOT_WORKING,
    Entry,
    Plugs,
    Register,
    columns_of_power,
    street_address,
    tell_apart,
)

_SLOTS = range(1, 7)
_WORKING = ("", "inbetrieb")
_COLUMNS = {
    "id": ("Ladeeinrichtungs-ID",),
    "operator": ("Betreiber",),
    "name": ("Standortbezeichnung",),
    "street": ("Straße",),
    "number": ("Hausnummer",),
    "address": ("Adresse",),
    "town": ("Ort",),
    "postcode and town": ("Postleitzahl Ort",),
    "status": ("Status",),
    "plugs": ("Anzahl Ladepunkte", "Anzahl der Ladepunkte"),
    "access": ("Informationen zum Parkraum", "access_restriction"),
    "rating": (
        "Nennleistung Ladeeinrichtung [kW]",
        "Anschlussleistung",
        "Anschlussleistung [kW]",
        "max_electric_power_station",
    ),
    **{f"power {k}": (f"Nennleistung Stecker{k}", f"P{k} [kW]") for k in _SLOTS},
    **{f"connectors {k}": (f"Steckertypen{k}", f"Steckersystem_Ladepunkt{k}") for k in _SLOTS},
    **{f"id {k}": (f"EVSE-ID{k}",) for k in _SLOTS},
}
_IN_JSON = {
    "id": ("id",),
    "operator": ("operator.companyName",),
    "name": ("location_description",),
    "street": ("street",),
    "number": ("house_no",),
    "town": ("city",),
    "status": ("status.operational", "status"),
    "access": ("access_restriction",),
    "rating": ("max_electric_power_station",),
}


def entries(table: Table, places: pd.DataFrame) -> Iterator[Entry]:
    """Older editions have no ids, and list like units at one address as equal rows, so each of those counts."""
    for row in cells.rows_of(table, _COLUMNS):
        row["town"] = row["town"] or row["postcode and town"].lstrip("0123456789 ")
        if not row["street"] and row["address"]:
            row["street"] = row["address"]
        total = cells.positive(row["plugs"], 0)
        slots = [] if total % 1 else _SLOTS[: int(total)]
        entry = _entry(row, [_in_slot(row, k) for k in slots], total)
        if slots and total > len(slots):
            entry.plugs.append(Plugs(total - len(slots), entry.plugs[-1].kind, entry.limit_kw / total))
        yield entry


def json_entries(table: Table, places: pd.DataFrame) -> Iterator[Entry]:
    """The register's own interface lists each unit's plugs as `evses`, but shares no other field with OCPI."""
    for row, evses in zip(cells.rows_of(table, _IN_JSON), cells.nested(table, "evses"), strict=True):
        yield _entry(row, [(field(evse, "evseid"), _in_list(evse)) for evse in evses], len(evses))


def _in_slot(row: dict[str, str], k: int) -> tuple[str, list[Connector]]:
    types, power = row[f"connectors {k}"], row[f"power {k}"]
    # The layer on ArcGIS has no column of powers, but writes "AC Typ 2 Steckdose (22 kw)".
    power = power or ";".join(re.findall(r"(?i)[\d.,]+ *kw", types))
    power_kw = cells.kilowatts(power)
    return row[f"id {k}"], [Connector(name, "", power_kw) for name in types.split(";")]


def _in_list(evse: Record) -> list[Connector]:
    return [
        Connector(field(item, "connectortype"), "", cells.kilowatts(field(item, "maxelectricpowerconnector")))
        for item in cells.records(evse.get("connectors"))
    ]


def _entry(row: dict[str, str], listed: list[tuple[str, list[Connector]]], total: float) -> Entry:
    """A unit with `total` plugs, of which these are listed with their ids."""
    unit_id, rating = cells.real_id(row["id"]), cells.kilowatts(row["rating"])
    plugs = []
    for plug_id, offered in listed:
        plug = connectors.plug_with(offered)
        if not plug.power_kw > 0 and rating > 0:
            plug = connectors.plug_with([c._replace(power_kw=rating / total) for c in offered or [Connector("")]])
            plug.guess = "without a power; each was given a share of its unit's"
        plug.ids, plug.roaming_id = (plug_id,) if plug_id else (), cells.roaming_id(plug_id)
        plugs.append(plug)
    return Entry(
        unit_id,
        row["name"] or street_address(row["street"], row["number"]) or row["operator"],
        tell_apart(plugs),
        town=row["town"],
        key=unit_id,
        limit_kw=rating,
        left_out="" if cells.word(row["status"]) in _WORKING else NOT_WORKING,
        guess="kept in car parks for customers or visitors, which the register counts as public"
        if "kunden" in row["access"].lower()
        else "",
    )


def _confirms(table: Table) -> bool:
    """A council's own list may name operators and plugs as the register does, but has other powers or statuses."""
    if table.find(*_COLUMNS["rating"], *_COLUMNS["power 1"], *_COLUMNS["connectors 1"]):
        return True
    return not columns_of_power(table) and set(table.words("Status")) <= {*_WORKING, "inwartung"}


REGISTER = Register(
    "Bundesnetzagentur",
    marks=(_COLUMNS["operator"], _COLUMNS["plugs"]),
    entries=entries,
    confirms=_confirms,
    lon=("Längengrad", "Längengrad [DG]", "Laengengrad", "coordinates_longitude"),
    lat=("Breitengrad", "Breitengrad [DG]", "coordinates_latitude"),
)
JSON = Register(
    "Bundesnetzagentur",
    marks=(("evses",), ("max_electric_power_station", "status.operational")),
    entries=json_entries,
    lon=("coordinates.longitude",),
    lat=("coordinates.latitude",),
)
