"""What a log says beside its times: energy, station, and the kind and power of the plug."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from evagents.files.table import Table, header_words, plain
from evagents.inputs.stations.read import FASTEST_AC_KW
from evagents.scenario.log_keys import LogColumns

FASTEST_AC_MEAN_KW = 22.0
"""A charge of unknown kind that averaged more than this was on DC."""
MAX_KWH = 500.0
USUAL_HEADERS = {
    "kwh": "kwh energy_kwh consum_kwh total_kwh kwh_delivered consumption_kwh energy",
    "station": "station station_id station_name site site_name location cp_id charger_id site_id location_id "
    "location_name charge_point charge_point_id charge_box_id charger charging_station standort ladestation "
    "ladepunkt borne nom_station laadpaal estacion cdr_location.id",
    "plug": "id_pdc_itinerance id_pdc id_pdc_local evse_id cdr_location.evse_id evse_uid evse plug_id plug "
    "connector_id connector port_number port",
    "kind": "kind current_type current power_type ac_dc connector_type plug_type port_type charger_type charge_type "
    "charging_type cdr_location.connector_power_type level connector plug model",
    "power_kw": "power_kw rated_power_kw rated_power rating_kw charger_power_kw charger_kw puissance_nominale "
    "nennleistung power_w power",
    "group": "group driver_group",
}
_ENERGY = r"energ|consum|verbrauch|verbruik|lademenge|consommation|kwh"
_NOT_ENERGY = r"cost|price|fee|tarif|preis|kosten|prix|perk|rate|request|batter|capacity|start|stop|end$|type|source"
_WHOLE_WH = r"(?i)(?:\d{1,3}|[1-9]\d{0,2}[.,]\d{3})(?: ?wh)?"
_KWH_IN = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
_KINDS = (
    ("dc", r"\bdc|dc\b"),
    ("ac", r"\bac\b|\bac\d"),
    ("dc", r"ccs|combo|chademo|rapid|level ?3|\bl3\b|\bhpc|schnell"),
    ("ac", r"type? ?[12]|\bt2\b|j1772|level ?[12]|\bl[12]\b|slow|schuko|mennekes|normal"),
)
_LOOKS_USEFUL = {
    "kwh": r"energ|kwh|wh$|volume",
    "station": r"station|site|charger|chargepoint|location",
    "group": r"(?:user|driver|customer|vehicle)(?:group|type|class)|segment",
}


def column_of(table: Table, named: LogColumns, key: str) -> str | None:
    """The column that the user named for this key, or else the usual one."""
    name = getattr(named, key)
    return table.require(name) if name else table.find(*USUAL_HEADERS[key].split())


def energy_kwh(table: Table, named: LogColumns) -> pd.Series | None:
    """Each record's energy, from a column in Wh, kWh or MWh, or from OCPP's meter readings; None without either."""
    headers = {str(name): plain(name) for name in table.frame.columns}
    likely = [name for name, header in headers.items() if re.search(_ENERGY, header) or "wh" in header_words(name)]
    likely = [name for name in likely if not re.search(_NOT_ENERGY, headers[name])]
    column = column_of(table, named, "kwh")
    column = column or next((name for name in likely if table.text(name).str.match(r"[.,]?\d").any()), None)
    if column is None:
        return _metered_kwh(table)
    if not named.kwh and (others := [name for name in likely if name != column]):
        table.note(f'energy was taken from "{column}", not "{others[0]}". Choose with columns = {{ kwh = "…" }}.')
    return _in_kwh(table, column)


def _metered_kwh(table: Table) -> pd.Series | None:
    for suffix, unit in (("", "Wh"), ("wh", "Wh"), ("kwh", "kWh")):
        start, stop = table.find(f"meter_start{suffix}"), table.find(f"meter_stop{suffix}", f"meter_end{suffix}")
        if start and stop:
            table.note(f"energy was taken as meter stop − meter start, in {unit}.")
            return (table.numbers(stop) - table.numbers(start)) * _KWH_IN[unit.lower()]
    return None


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


def plugs_of(table: Table, named: LogColumns) -> pd.DataFrame:
    """Those of `kind`, `power_kw` and `plug` that the table gives."""
    found = pd.DataFrame(index=table.frame.index)
    candidates = [table.require(named.kind)] if named.kind else map(table.find, USUAL_HEADERS["kind"].split())
    kind = pd.Series("", index=found.index, dtype=object)
    for candidate in filter(None, candidates):
        text = table.text(candidate)
        kind = kind.where(kind != "", text.map({value: _kind_named(value) for value in text.unique()}))
    if named.kind and (kind == "").any():
        table.note(f'"{table.text(named.kind)[kind == ""].iloc[0]}" under {named.kind} is neither AC nor DC.')
    if column := column_of(table, named, "power_kw"):
        power = table.numbers(column, unit="k?w")
        found["power_kw"] = power.where(power > 0) / (1000 if power.median() > 1000 else 1)
        by_power = np.select([found["power_kw"] > FASTEST_AC_KW, found["power_kw"] > 0], ["dc", "ac"], "")
        kind = kind.where(kind != "", by_power)
    if (kind != "").any():
        found["kind"] = kind
    if column := column_of(table, named, "plug"):
        found["plug"] = table.text(column)
    return found


def _kind_named(text: str) -> str:
    words = re.sub(r"[\W_]+", " ", text.lower())
    if re.search(r"\bac\b", words) and re.search(r"\bdc\b", words):
        return ""
    return next((kind for kind, pattern in _KINDS if re.search(pattern, words)), "")


def note_unused(table: Table, missing: list[str]) -> None:
    """Name any column that looks as if it could give one of these missing keys."""
    for key in missing:
        for name in table.frame.columns:
            if key in _LOOKS_USEFUL and re.search(_LOOKS_USEFUL[key], plain(name)):
                table.note(f'"{name}" was not used. If it gives the {key}, set columns = {{ {key} = "{name}" }}.')
                break
