"""The energy of a log's records."""

from __future__ import annotations

import re
from itertools import product

import numpy as np
import pandas as pd

from evagents.files.columns import Role, choose, holds_numbers, note_unused
from evagents.files.table import Table, header_words, plain

MAX_KWH = 500.0
ENERGY = Role(
    "kwh",
    "energy",
    (
        *("kwh", "energy_kwh", "consum_kwh", "total_kwh", "kwh_delivered", "consumption_kwh", "energy"),
        *("total_energy", "kwh_total", "kilowatt_hours", "consumed_kwh", "energy_delivered", "consumption"),
        *("energie", "verbrauch", "verbruik", "lademenge", "consommation", "consommation_totale"),
    ),
    units="[km]?wh|(?:kilo|mega)?watthours?",
    likely=r"energ|consum|verbrauch|verbruik|lademenge|consommation|kwh|wh$|watthour",
    possible="volume",
    unlike=r"cost|price|fee|tarif|preis|kosten|prix|perk|(?<!gene)rate|request|batter|capacity|start|stop|end$|"
    r"end[km]?wh|type|source",
)
_MOST_AC_KW, _MOST_KW = 50.0, 500.0
"""No car's charge averages more."""
_METER_ENDS = (("start", "stop"), ("start", "end"), ("begin", "end"), ("anfang", "ende"), ("debut", "fin"))
_METERS = ("meter", "meter_value", "meter_reading", "energy", "kwh", "zählerstand", "index")
_WHOLE_WH = r"(?i)(?:\d{1,3}|[1-9]\d{0,2}[.,]\d{3})(?: ?wh)?"
_KWH_IN = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3}


def energy_kwh(table: Table, named: str | None, records: pd.DataFrame) -> pd.Series | None:
    """Each record's energy, from a column in Wh, kWh or MWh, or from two meter readings; None without either.

    A column is checked against the `records`' stays and kinds, since a meter's reading has much the same header.
    """

    def fits(trial: Table, column: str) -> bool:
        return holds_numbers(trial, column) and not _doubt(_in_kwh(trial, column), records)

    meters = _meter_columns(table) if named is None else None
    table.used.update(dict.fromkeys(meters or (), "meter"))
    if meters and not ((best := choose(table.trial(), ENERGY, named, fits)) and fits(table.trial(), best)):
        return _metered_kwh(table, *meters)
    column = choose(table, ENERGY, named, fits)
    if column is None:
        note_unused(table, ENERGY.likely, holds_numbers)
        return None
    kwh = _in_kwh(table, column)
    if doubt := _doubt(kwh, records):
        table.note(f'"{column}" {doubt}. If it is a meter\'s reading, name the energy with {ENERGY.advice("…")}.')
    if meters and ((_metered_kwh(table.trial(), *meters) - kwh).abs() > 0.1 + 0.05 * kwh).mean() > 0.5:
        table.note(f'energy was taken from "{column}", which differs from "{meters[1]}" − "{meters[0]}".')
    return kwh


def _doubt(kwh: pd.Series, records: pd.DataFrame) -> str:
    """Why these can hardly be the energies of single charges; empty if they can."""
    known = records.assign(kwh=kwh)[(kwh > 0) & (records["stay_min"] > 0)]
    most_kw = np.where(known["kind"] == "ac", _MOST_AC_KW, _MOST_KW)
    if (known["kwh"] > np.minimum(most_kw * known["stay_min"] / 60, MAX_KWH)).mean() > 0.5:
        return "mostly gives more energy than can flow in the stay"
    steps = known.sort_values("start").groupby(["station", "plug"])["kwh"].diff().dropna()
    return "rises from each record to the next" if len(steps) >= 6 and (steps > 0).mean() > 0.95 else ""


def _meter_columns(table: Table) -> tuple[str, str] | None:
    """The readings at the start and the stop, under headers such as meterStart or "End meter (kWh)"."""
    headers = {plain(name): str(name) for name in table.frame.columns}
    for meter, ends, unit in product(map(plain, _METERS), _METER_ENDS, ("", "wh", "kwh")):
        for first, last in ([f"{meter}{end}{unit}" for end in ends], [f"{end}{meter}{unit}" for end in ends]):
            if first in headers and last in headers:
                return headers[first], headers[last]
    return None


def _metered_kwh(table: Table, start: str, stop: str) -> pd.Series:
    """OCPP's readings are in Wh, and name no unit."""
    difference = table.numbers(stop) - table.numbers(start)
    is_small = "wh" not in plain(stop) and 0 < difference.median() < 100
    unit = "kWh" if "kwh" in plain(stop) or is_small else "Wh"
    table.note(f"energy was taken as meter stop − meter start, in {unit}.")
    return difference * _KWH_IN[unit.lower()]


def _in_kwh(table: Table, column: str) -> pd.Series:
    header = re.sub(r"watt ?(?:hour|stunde|heure)[sn]?", "wh", " ".join(header_words(column)))
    stated = re.search(r"[km]?wh\b", re.sub(r"\b(?:(k)(?:ilo)?|(m)(?:ega)?) ?wh", r"\1\2wh", header))
    own_unit = table.text(column).str.extract(r"(?i)([km]?wh)$")[0].astype(object).str.lower()
    scale = own_unit.map(_KWH_IN).astype(float).fillna(_KWH_IN[stated[0]] if stated else np.nan)
    text = table.text(column)
    if (scale < 1).all() and (text.str.fullmatch(_WHOLE_WH).astype(bool) | table.blank(column)).all():
        # No charge is of 12.5 Wh, so the mark in 12.500 or 12,500 is one of thousands.
        return pd.to_numeric(text.str.replace(r"\D", "", regex=True), errors="coerce") * scale
    values = table.numbers(column, small=not (scale < 1).any(), unit="[km]?wh")
    unstated = values[scale.isna() & (values > 0)]
    if len(unstated) and unstated.median() > MAX_KWH:
        table.note(f'"{column}" states no unit, and was read as Wh since its median is {unstated.median():,.0f}.')
        return values * scale.fillna(_KWH_IN["wh"])
    return values * scale.fillna(1.0)
