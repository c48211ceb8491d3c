"""Which columns of a user's own list of stations or sites hold what."""

from __future__ import annotations

import re
from collections.abc import Mapping

import pandas as pd

from evagents.files.columns import CURRENCIES, POWER_UNITS, Role, choose, columns_like, counts_rows, holds_numbers
from evagents.files.table import Table, plain
from evagents.inputs.stations.terms import TERMS

Columns = dict[str, str | None]
"""The column that holds each key."""

_PLUG_WORDS = (
    "plugs|ports|chargers|connectors|sockets|outlets|evses|chargepoints|chargingpoints|ladepunkte|laadpunten|prises|pdc"
)
_PLUGS = Role(
    "plugs",
    "the number of plugs",
    ("plugs", "capacity", "ports", "chargers", "connectors", "num_plugs", "n_plugs"),
    likely=f"^(?:(?:number|num|no|nr|nb|nbre|n|total|count|anzahl|aantal)(?:of|de)?)?(?:ev)?(?:{_PLUG_WORDS})$|"
    "^(?:plug|port|charger|connector|socket|outlet|evse)s?(?:count|total)$",
    possible="points$|bays|spaces|stalls|installed",
)
ROLES = (
    Role("id", "the id", ("id", "station_id")),
    Role("name", "the name", ("name", "station_name", "station", "nom", "nombre")),
    _PLUGS,
    Role("site_limit_kw", "the site's limit", ("site_limit_kw", "site_limit"), POWER_UNITS),
    Role(
        "power_kw",
        "the power",
        ("power_kw", "kw", "power", "power_w", "power_mw"),
        POWER_UNITS,
        possible="power|kw(?!h)|watt|leistung|puissance|potencia",
        unlike="^(?:ac|dc)power|sitelimit",
    ),
    Role("kind", "the kind of plug", ("kind",)),
    Role("town", "the town", ("town",), possible="^(?:city|municipality|commune)$"),
    Role("price", "the price", ("price",), CURRENCIES),
    Role("attraction_min", "the attraction", ("attraction_min", "attraction"), "minutes"),
    *(Role(key, key, (key,)) for key in TERMS),
)
OWN_COLUMNS = {role.key: role.names for role in ROLES}
_PLUG_IDS = r"serial|^(?:evse|plug|connector|socket|outlet)(?:id|uid|no|number|ref)$"
_KW_IN = {"": 1e-3, "k": 1.0, "m": 1e3}
_MOST_USUAL_PLUGS, _RATINGS_KW = 20, (7, 11, 22)


def own_columns(table: Table, named: Mapping[str, str | None], *, sized: bool = True) -> Columns:
    """The column of each key, given those that the user `named`. Candidates are not `sized`: no plugs, no terms."""
    checks = {"plugs": could_be_plugs, "power_kw": _could_be_power}
    is_counted_apart = table.find("ac_plugs") and table.find("dc_plugs") and not table.find(*_PLUGS.names)
    without_plugs = not sized or counts_rows(table, named["plugs"]) or (is_counted_apart and not named["plugs"])
    named = {**named, "plugs": ""} if without_plugs else named
    named = named if sized else {**named, **dict.fromkeys(TERMS, "")}
    return {role.key: choose(table, role, named.get(role.key), checks.get(role.key)) for role in ROLES}


def could_be_plugs(table: Table, column: str) -> bool:
    """Whether a column counts something, and is no "capacity" in parking spaces or kW."""
    counts = table.numbers(column).dropna()
    if plain(column) == "capacity" and (counts.median() > _MOST_USUAL_PLUGS or counts.isin(_RATINGS_KW).all()):
        return False
    return len(counts) > 0 and bool((counts % 1 == 0).mean() > 0.5)


def plug_id_column(table: Table) -> str | None:
    """A column that names each row as a plug of its own."""
    columns = columns_like(table, _PLUG_IDS)
    return next((name for name in columns if table.text(name).is_unique and not table.blank(name).any()), None)


def kilowatts(table: Table, column: str | None) -> pd.Series:
    """A column in kW; NaN where it is unreadable. The unit is the cell's, else the header's, else kW."""
    in_header = re.search(r"(?<![a-z])(k|kilo|m|mega|)[ _]?(?:w|watts?|va)\W*$", (column or "").lower())
    usual = _KW_IN[in_header[1][:1]] if in_header else 1.0

    def factor(cell: str) -> float:
        unit = re.search(r"([km]?)(?:w|va)$", cell.lower())
        return usual if unit is None else _KW_IN[unit[1]]

    return table.numbers(column, unit="[km]?(?:w|va)") * table.text(column).map(factor).astype(float)


def _could_be_power(table: Table, column: str) -> bool:
    """A lamp's watts are no charger's."""
    return holds_numbers(table, column) and not kilowatts(table, column).median() < 1
