"""The UK's National Chargepoint Registry: a row per device, with its connectors in columns (CSV) or a list (JSON)."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from evagents.files.table import Table
from evagents.inputs.stations import cells, connectors
from evagents.inputs.stations.cells import field, word
from evagents.inputs.stations.entries import NOT_PUBLIC, NOT_WORKING, Entry, Plugs, Register, first_reason

_SLOTS = range(1, 9)
_IN_CSV = ("Type", "RatedOutputKW", "ChargeMethod", "Status")
_IN_JSON = ("connectortype", "ratedoutputkw", "chargemethod", "chargepointstatus")
_WORKING = ("", "inservice")
_WORKERS = r"staff|employees?|residents?|tenants?|students?|permit holders?|fleet|pool cars?|taxis?|council vehicles?"
_GROUPS = rf"\b({_WORKERS}|customers?|guests?|visitors?|patrons?|patients?|private|company)\b"
_CLOSED = re.compile(
    rf"{_GROUPS}[^.;,]{{0,30}}\bonly"
    rf"|\b(only|reserved|restricted|exclusively|solely) (\w+ ){{0,3}}?(for|to|by) (\w+ ){{0,2}}{_GROUPS}"
    r"|^private( use| access)?\W*$"
)
_NOT_OPEN = re.compile(r"\b(not?|closed)\b( \w+){0,4}? public(?! holiday)( \w+)?")
_OPEN_AT_TIMES = re.compile(
    r"\b(anyone|everyone|public) (may|can|use|access|welcome|after|outside|at|in the)\b"
    r"|\b(open|available|accessible) (to|for) (the )?(general )?(public|all|anyone|everyone)\b(?! (staff|employees))"
    rf"|({_WORKERS})( \w+)? only,? (until|before|between|during|on weekdays)"
)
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
    table.note(
        "the National Chargepoint Registry closed in November 2024, so it lacks newer chargers. "
        "British operators now publish OCPI feeds of their locations, which evagents reads."
    )
    rows, dates = cells.rows_of(table, _COLUMNS), cells.moments(table, "dateUpdated", "lastUpdated")
    for row, listed, updated in zip(rows, cells.nested(table, "Connector"), dates, strict=True):
        found = [_Connector(*(field(item, key) for key in _IN_JSON)) for item in listed] or _in_columns(row)
        is_private = word(row["setting"]) == "privatehome" or _is_closed(row["restriction"])
        device_id = cells.real_id(row["id"])
        entry = Entry(device_id, row["name"] or row["street"], town=row["town"], key=device_id, updated=updated)
        is_gone = word(row["status"]) not in _WORKING or bool(re.search(r"20\d\d", row["deleted"]))
        entry.left_out = first_reason({NOT_WORKING: is_gone, NOT_PUBLIC: is_private})
        entry.plugs = _plugs(found) or [Plugs(guess="on devices that list no connector; each was given 1")]
        if cells.is_yes(row["restricted"]):
            entry.guess = "kept whose access is restricted in some way, such as by hours"
        yield entry


def _is_closed(restriction: str) -> bool:
    """Whether a restriction, which is free text, keeps the public out at all hours."""
    rest, denials = _NOT_OPEN.subn(";", " ".join(restriction.lower().split()))
    return bool(denials or _CLOSED.search(rest)) and not _OPEN_AT_TIMES.search(rest)


def _in_columns(row: dict[str, str]) -> list[_Connector]:
    slots = [_Connector(*(row[f"{key} {k}"] for key in _IN_CSV)) for k in _SLOTS]
    return [slot for slot in slots if cells.real_id(slot.type) or cells.kilowatts(slot.power) > 0]


def _plugs(found: list[_Connector]) -> list[Plugs]:
    typed = []
    for connector in found:
        power = cells.kilowatts(connector.power)
        kind = connectors.Connector(connector.type, connector.method, power).kind
        left_out = "" if word(connector.status) in _WORKING else NOT_WORKING
        typed.append((connector.type, Plugs(1, kind, power, left_out=left_out)))
    return connectors.sharing_dc_leads(typed)


REGISTER = Register(
    "UK National Chargepoint Registry",
    marks=(("chargeDeviceID",), ("chargeDeviceStatus", "connector1Type", "connector1RatedOutputKW", "Connector")),
    entries=entries,
    lon=("ChargeDeviceLocation.Longitude",),
    lat=("ChargeDeviceLocation.Latitude",),
)
