"""Belib', the network of Paris: IRVE's row per plug with a status, under its own headers or IRVE's."""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd

from evagents.files.table import Table
from evagents.inputs.stations import cells
from evagents.inputs.stations.entries import NOT_WORKING, Entry, Register
from evagents.inputs.stations.registers import irve

_WORKING = ("", "enservice", "disponible", "occupeencharge")
_COLUMNS = irve.COLUMNS | {
    "station": ("ID Station local",),
    "plug": ("ID PDC itinérance",),
    "power": ("puissance_nominale", "puiss_max", "Puissance max KW"),
    "two wheels": ("station_deux_roues", "Stationnement 2 roues"),
    "access": ("condition_acces", "Conditions d'accès"),
    "status": ("Statut du Point de charge", "statut_pdc"),
}


def entries(table: Table, places: pd.DataFrame) -> Iterator[Entry]:
    """Every plug has a row, so the total that its station declares is not used."""
    dates = cells.moments(table, "Date mise à jour", "date_maj")
    for row, updated in zip(cells.rows_of(table, _COLUMNS), dates, strict=True):
        entry = irve.entry_of(row)
        entry.updated, entry.declared = updated, math.nan
        if plug_id := cells.real_id(row["local plug"]) or cells.real_id(row["plug"]):
            entry.plugs[0].key = cells.roaming_id(plug_id) or f"{plug_id} in {entry.station}"
        if cells.word(row["status"]) not in _WORKING:
            entry.left_out = NOT_WORKING
        yield entry


REGISTER = Register(
    "Belib'",
    marks=(_COLUMNS["status"], _COLUMNS["station"]),
    entries=entries,
    pair=("Coordonnées géographiques", "coordonneesXY"),
)
