"""The public registers of chargers. Each module holds all the rules of one, behind `entries` and `REGISTER`."""

from __future__ import annotations

from evagents.files.table import Table
from evagents.inputs.stations.entries import Register
from evagents.inputs.stations.registers import afdc, belib, bnetza, irve, ncr, ocm, ocpi, osm

REGISTERS = (
    afdc.REGISTER,
    bnetza.REGISTER,
    belib.REGISTER,
    irve.REGISTER,
    irve.VERSION_1,
    ocm.REGISTER,
    ocpi.REGISTER,
    ncr.REGISTER,
    osm.REGISTER,
)
"""In the order in which they are tried."""
REGISTER_WORDS = tuple(name for r in REGISTERS for names in (*r.marks, r.lon, r.lat, r.pair) for name in names)
"""Headers by which the row of headers is found."""


def recognise(table: Table) -> Register | None:
    """The register that a table comes from; None for a user's own list."""
    return next((register for register in REGISTERS if all(table.find(*names) for names in register.marks)), None)
