"""An operator's feed in no standard layout: a record per site, with a list of its outlets."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from evagents.files.table import Table
from evagents.inputs.stations import cells, connectors
from evagents.inputs.stations.cells import Record, field, word
from evagents.inputs.stations.connectors import Connector
from evagents.inputs.stations.entries import NOT_WORKING, Entry, Plugs, Register, counted_in

_SOCKETS = ("connectors", "sockets")
_LISTS = ("outlets", "evses", "charge_points", "charging_points", "points", "ports", "plugs", *_SOCKETS)
_PLACES = ("position", "coordinates", "location", "geolocation")
_POWERS = ("powerkw", "maxpowerkw", "kw", "maxkw", "power", "maxpower", "maxelectricpower")
_TYPES = ("standard", "connectortype", "plugtype", "sockettype", "plug", "type")
_CURRENTS = ("powertype", "currenttype", "current", "kind")
_DEAD = ("removed", "planned", "inoperative", "outoforder", "outofservice", "faulted", "decommissioned")
_COLUMNS = {
    "id": ("id",),
    "name": ("name", "title"),
    "town": ("town", "city", "address.city"),
    "status": ("status",),
}


def entries(table: Table, places: pd.DataFrame) -> Iterator[Entry]:
    """Each item of the list is a plug. Only the usual names of its fields are known, so the user is told."""
    column = _list_of(table)
    assert column is not None
    table.note(
        f'this is no register that evagents knows. Each item of "{column}" was taken for a public plug; '
        "check the total and the powers."
    )
    for row, outlets in zip(cells.rows_of(table, _COLUMNS), cells.nested(table, column), strict=True):
        typed = [(_first(outlet, _TYPES), _plugs(outlet)) for outlet in outlets]
        plugs = connectors.sharing_dc_leads(typed) if word(column) in _SOCKETS else [group for _, group in typed]
        reason = NOT_WORKING if word(row["status"]) in _DEAD else "" if plugs else "without an outlet"
        site_id = cells.real_id(row["id"])
        yield Entry(site_id, row["name"], plugs, town=row["town"], key=site_id, left_out=reason)


def _first(item: Record, keys: tuple[str, ...]) -> str:
    return next((field(item, key) for key in keys if isinstance(item.get(key), str | int | float)), "")


def _plugs(outlet: Record) -> Plugs:
    parts = [outlet, *(socket for key in _SOCKETS for socket in cells.records(outlet.get(key)))]
    plugs = connectors.plug_with(
        [Connector(_first(p, _TYPES), _first(p, _CURRENTS), cells.kilowatts(_first(p, _POWERS))) for p in parts]
    )
    plugs.count = cells.positive(_first(outlet, ("quantity", "count")), 1)
    plugs.ids = tuple(filter(None, (field(outlet, key) for key in ("evseid", "id"))))
    plugs.left_out = NOT_WORKING if word(_first(outlet, ("status", "state"))) in _DEAD else plugs.left_out
    return plugs


def _list_of(table: Table) -> str | None:
    return next((table.find(name) for name in _LISTS if table.find(name) and any(cells.nested(table, name))), None)


def _confirms(table: Table) -> bool:
    return _list_of(table) is not None and not counted_in(table, "capacity")


REGISTER = Register(
    "a list of sites and their outlets",
    marks=(_LISTS,),
    entries=entries,
    confirms=_confirms,
    lon=tuple(f"{place}.{name}" for place in _PLACES for name in ("longitude", "lon", "lng")),
    lat=tuple(f"{place}.{name}" for place in _PLACES for name in ("latitude", "lat")),
)
