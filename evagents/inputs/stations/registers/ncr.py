"""The UK's National Chargepoint Registry: a row per device, with its connectors in columns (CSV) or a list (JSON)."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from evagents.files.table import Table
from evagents.inputs.stations import cells
from evagents.inputs.stations.cells import DC, field, word
from evagents.inputs.stations.entries import NOT_PUBLIC, NOT_WORKING, Entry, Plugs, Register, behind, first_reason

_SLOTS = range(1, 9)
_IN_CSV = ("Type", "RatedOutputKW", "ChargeMethod", "Status")
_IN_JSON = ("connectortype", "ratedoutputkw", "chargemethod", "chargepointstatus")
_WORKING = ("", "inservice")
_CLOSED = re.compile(r"(staff|employees?|residents?|customers?|guests?|fleet|taxis?|private)( use)? only|not .*public")
_COLUMNS = {
    "id": ("chargeDeviceID",),
    "name": ("name", "ChargeDeviceName"),
    "street": ("street", "ChargeDeviceLocation.Address.Street"),
    "town": ("town", "ChargeDeviceLocation.Address.PostTown"),
    "status": ("chargeDeviceStatus",),
    "deleted": ("dateDeleted",),
    "setting": ("locationType",),
    "restricted": ("accessRestrictionFlag",),
    "restriction": ("accessRestrictionDetails",),
    **{f"{key} {k}": (f"connector{k}{key}",) for k in _SLOTS for key in _IN_CSV},
}


class _Connector(NamedTuple):
    type: str
    power: str
    method: str
    status: str


def entries(table: Table, places: pd.DataFrame) -> Iterator[Entry]:
    """A plug for each connector, but one for the CCS and CHAdeMO leads of a rapid charger."""
    rows, dates = cells.rows_of(table, _COLUMNS), cells.moments(table, "dateUpdated", "lastUpdated")
    for row, listed, updated in zip(rows, cells.nested(table, "Connector"), dates, strict=True):
        connectors = [_Connector(*(field(item, key) for key in _IN_JSON)) for item in listed] or _in_columns(row)
        is_private = word(row["setting"]) == "privatehome" or bool(_CLOSED.search(row["restriction"].lower()))
        device_id = cells.real_id(row["id"])
        entry = Entry(device_id, row["name"] or row["street"], town=row["town"], key=device_id, updated=updated)
        is_gone = word(row["status"]) not in _WORKING or bool(re.search(r"20\d\d", row["deleted"]))
        entry.left_out = first_reason({NOT_WORKING: is_gone, NOT_PUBLIC: is_private})
        entry.plugs = _plugs(connectors) or [Plugs(guess="on devices that list no connector; each was given 1")]
        if cells.is_yes(row["restricted"]):
            entry.guess = "kept whose access is restricted in some way, such as by hours"
        yield entry


def _in_columns(row: dict[str, str]) -> list[_Connector]:
    slots = [_Connector(*(row[f"{key} {k}"] for key in _IN_CSV)) for k in _SLOTS]
    return [slot for slot in slots if cells.real_id(slot.type) or cells.kilowatts(slot.power) > 0]


def _plugs(connectors: list[_Connector]) -> list[Plugs]:
    plugs = []
    leads = defaultdict(list)
    for connector in connectors:
        power = cells.kilowatts(connector.power)
        by_type = cells.kind_named(connector.type, power)
        # CCS and CHAdeMO are DC whatever the method says, and a Type 2 lead may be either.
        kind = DC if by_type == DC else cells.kind_named(connector.method) or by_type
        plug = Plugs(1, kind, power, left_out="" if word(connector.status) in _WORKING else NOT_WORKING)
        if kind == DC and not plug.left_out:
            leads[word(connector.type)].append(plug)
        else:
            plugs.append(plug)
    if len(leads) < 2:
        return plugs + [plug for group in leads.values() for plug in group]
    total = max(map(len, leads.values()))
    shared = behind([plug for group in leads.values() for plug in group], total)
    for plug in shared:
        plug.guess = "with DC leads of several types, which serve one car at a time"
    return plugs + shared


REGISTER = Register(
    "UK National Chargepoint Registry",
    marks=(("chargeDeviceID",), ("chargeDeviceStatus", "connector1Type", "connector1RatedOutputKW", "Connector")),
    entries=entries,
    lon=("ChargeDeviceLocation.Longitude",),
    lat=("ChargeDeviceLocation.Latitude",),
)
