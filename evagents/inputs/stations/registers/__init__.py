"""The public registers of chargers. Each module holds all the rules of one, behind its `REGISTER` or `TREE`."""

from __future__ import annotations

from evagents.files.table import Table
from evagents.inputs.stations import cells
from evagents.inputs.stations.entries import Register
from evagents.inputs.stations.registers import (
    afdc,
    belib,
    bnetza,
    datex,
    evroam,
    irve,
    ncr,
    nobil,
    ocm,
    ocpi,
    oicp,
    osm,
    outlets,
)

TREES = (datex.TREE, nobil.TREE)
_PUBLISHED = (
    afdc.REGISTER,
    bnetza.REGISTER,
    bnetza.JSON,
    belib.REGISTER,
    irve.REGISTER,
    irve.VERSION_1,
    ocm.REGISTER,
    ocpi.REGISTER,
    oicp.REGISTER,
    evroam.REGISTER,
    ncr.REGISTER,
    osm.REGISTER,
)
REGISTERS = (*(tree.register for tree in TREES), *_PUBLISHED, outlets.REGISTER)
"""In the order in which they are tried."""
REGISTER_WORDS = (
    *(name for r in _PUBLISHED for names in (*r.marks, r.lon, r.lat, r.pair) for name in names),
    *("outlets", "position.longitude", "position.latitude"),
)
"""Headers by which the row of headers is found."""


def recognise(table: Table) -> Register | None:
    """The register that a table comes from; None for a user's own list, as is any that counts its `plugs`."""
    if any(cells.number(cell) >= 0 for cell in table.text("plugs")):
        return None
    return next((r for r in REGISTERS if r.marks_are_in(table) and (r.confirms is None or r.confirms(table))), None)
