"""New Zealand's EVRoam: a row per site, with groups such as "{DC, 50 kW, CHAdeMO, Status: Operative, Count:1}"."""

from __future__ import annotations

import re
from collections.abc import Iterator

import pandas as pd

from evagents.files.table import Table
from evagents.inputs.stations import cells, connectors
from evagents.inputs.stations.connectors import Connector
from evagents.inputs.stations.entries import NOT_WORKING, Entry, Plugs, Register

_GROUP = re.compile(r"\{([^,{}]*),([^,{}]*),([^{}]*),\s*Status:([^,{}]*),\s*Count:([^,{}]*)\}", re.IGNORECASE)
_DEAD = ("inoperative", "planned", "removed", "outoforder")
_COLUMNS = {
    "id": ("GlobalID",),
    "name": ("name",),
    "address": ("address",),
    "current": ("currentType",),
    "total": ("numberOfConnectors",),
    "groups": ("connectorsList",),
}


def entries(table: Table, places: pd.DataFrame) -> Iterator[Entry]:
    """The groups give the plugs. The site's total of connectors serves only where it lists none."""
    for row in cells.rows_of(table, _COLUMNS):
        typed = []
        for current, power, name, status, number in _GROUP.findall(row["groups"]):
            group = connectors.plug_with([Connector(name, current, cells.kilowatts(power.strip()))])
            group.count = cells.positive(number, 0)
            group.left_out = NOT_WORKING if cells.word(status) in _DEAD else group.left_out
            if group.count:
                typed.append((name, group))
        site_id = cells.real_id(row["id"])
        entry = Entry(site_id, row["name"] or row["address"], connectors.sharing_dc_leads(typed), key=site_id)
        if not typed:
            entry.plugs = [Plugs(cells.positive(row["total"], 0), cells.kind_named(row["current"]))]
            entry.guess = "without a readable connectorsList; their numberOfConnectors was used"
        yield entry


def _confirms(table: Table) -> bool:
    return any(map(_GROUP.search, table.text("connectorsList")))


REGISTER = Register("EVRoam", marks=(_COLUMNS["groups"],), entries=entries, confirms=_confirms)
