"""Germany's Ladesäulenregister, by the Bundesnetzagentur: a row per unit, with columns for up to six plugs."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from evagents.files.table import Table
from evagents.inputs.stations import cells
from evagents.inputs.stations.entries import NOT_WORKING, Entry, Plugs, Register

_SLOTS = range(1, 7)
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
    "rating": ("Nennleistung Ladeeinrichtung [kW]", "Anschlussleistung", "Anschlussleistung [kW]"),
    **{f"power {k}": (f"Nennleistung Stecker{k}", f"P{k} [kW]") for k in _SLOTS},
    **{f"connectors {k}": (f"Steckertypen{k}",) for k in _SLOTS},
    **{f"id {k}": (f"EVSE-ID{k}",) for k in _SLOTS},
}


def entries(table: Table, places: pd.DataFrame) -> Iterator[Entry]:
    """Older editions have no ids, and list like units at one address as equal rows, so each of those counts."""
    for row in cells.rows_of(table, _COLUMNS):
        unit_id, rating = cells.real_id(row["id"]), cells.kilowatts(row["rating"])
        yield Entry(
            unit_id,
            row["name"] or f"{row['street']} {row['number']}".strip() or row["address"] or row["operator"],
            _plugs(row, rating),
            town=row["town"] or row["postcode and town"].lstrip("0123456789 "),
            key=unit_id,
            limit_kw=rating,
            left_out="" if cells.word(row["status"]) in ("", "inbetrieb") else NOT_WORKING,
        )


def _plugs(row: dict[str, str], rating_kw: float) -> list[Plugs]:
    total = cells.positive(row["plugs"], 0)
    if total % 1:
        return []
    slots = _SLOTS[: int(total)]
    roaming = [cells.roaming_id(row[f"id {k}"]) for k in slots]
    plugs = []
    for k, roaming_id in zip(slots, roaming, strict=True):
        plug = Plugs(power_kw=cells.kilowatts(row[f"power {k}"]))
        if not plug.power_kw > 0 and rating_kw > 0:
            plug.power_kw, plug.guess = rating_kw / total, "without a power; each was given a share of its unit's"
        plug.kind = cells.kind_named(row[f"connectors {k}"], plug.power_kw)
        plug.ids = (row[f"id {k}"],) if row[f"id {k}"] else ()
        # Some operators give all plugs of a unit the same id, which then tells nothing.
        plug.roaming_id = roaming_id if roaming.count(roaming_id) == 1 else ""
        plugs.append(plug)
    if total > len(slots):
        plugs.append(Plugs(total - len(slots), plugs[-1].kind, rating_kw / total))
    return plugs


REGISTER = Register(
    "Bundesnetzagentur",
    marks=(_COLUMNS["operator"], _COLUMNS["plugs"]),
    entries=entries,
    lon=("Längengrad", "Längengrad [DG]", "Laengengrad"),
    lat=("Breitengrad", "Breitengrad [DG]"),
)
