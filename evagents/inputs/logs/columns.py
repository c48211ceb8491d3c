"""What a log says beside its times and energy: the station, and the kind and power of the plug."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from evagents.base.errors import count
from evagents.files.columns import Role, choose, holds_numbers, settle, usual_columns
from evagents.files.table import Table
from evagents.inputs.stations.read import FASTEST_AC_KW
from evagents.scenario.log_keys import LogColumns

FASTEST_AC_MEAN_KW = 22.0
"""A charge of unknown kind that averaged more than this was on DC."""
USUAL_HEADERS = {
    "station": "station station_id station_name site site_name location cp_id charger_id site_id location_id "
    "location_name charge_point charge_point_id charge_box_id charger charging_station standort ladestation "
    "ladepunkt borne nom_station laadpaal estacion cdr_location.id charging_station_id charge_point_name "
    "charger_name id_borne nom_borne id_station location.id",
    "plug": "id_pdc_itinerance id_pdc id_pdc_local evse_id cdr_location.evse_id evse_uid evse plug_id plug "
    "connector_id connector port_number port port_id",
    "kind": "kind current_type current power_type ac_dc connector_type plug_type port_type charger_type charge_type "
    "charging_type cdr_location.connector_power_type level connector plug model",
    "power_kw": "power_kw rated_power_kw rated_power rating_kw charger_power_kw charger_kw puissance_nominale "
    "nennleistung power_w power",
    "group": "group driver_group",
}
_NAMES = {key: tuple(headers.split()) for key, headers in USUAL_HEADERS.items()}
STATION = Role(
    "station",
    "the station",
    _NAMES["station"],
    possible="station|site|charger|chargepoint|chargebox|location|borne|laadpaal|ladesaule|standort",
    unlike=r"type|kw|power|model|address|city|postal|country|lat|lon|evse|connector|owner",
)
PLUG = Role("plug", "the plug", _NAMES["plug"])
GROUP = Role(
    "group", "the group", _NAMES["group"], possible="(?:user|driver|customer|vehicle)(?:group|type|class)|segment"
)
_KIND = Role("kind", "the kind of plug", _NAMES["kind"])
_POWER = Role("power_kw", "the plug's power", _NAMES["power_kw"], units="k?w")
_RATINGS_KW = (
    2.3,
    3,
    3.6,
    3.7,
    7,
    7.2,
    7.4,
    11,
    22,
    24,
    25,
    43,
    44,
    50,
    60,
    75,
    100,
    120,
    150,
    175,
    200,
    300,
    350,
    400,
)
_KINDS = (
    ("dc", r"\bdc|dc\b"),
    ("ac", r"\bac\b|\bac\d"),
    ("dc", r"ccs|combo|chademo|rapid|level ?3|\bl3\b|\bhpc|schnell"),
    ("ac", r"type? ?[12]|\bt2\b|j1772|level ?[12]|\bl[12]\b|slow|schuko|mennekes|normal"),
)


def plugs_of(table: Table, named: LogColumns) -> pd.DataFrame:
    """Those of `kind` and `power_kw` that the table gives. Where no kind is stated, the power tells it."""
    found, kind = pd.DataFrame(index=table.frame.index), stated_kinds(table, named)
    if (power := powers(table, named)) is not None:
        found["power_kw"] = power
        kind = kind.where(kind != "", _kind_by_power(power))
    return found.assign(kind=kind) if (kind != "").any() else found


def stated_kinds(table: Table, named: LogColumns) -> pd.Series:
    """ "ac", "dc" or "" for each row, from the first column that tells it."""
    kind, first, rivals = pd.Series("", index=table.frame.index, dtype=object), None, []
    for column in [table.require(named.kind)] if named.kind else usual_columns(table, _KIND):
        text = table.text(column)
        own = text.map({value: _kind_named(value) for value in text.unique()})
        if first and (own != "").any() and ((own != "") & (own != kind)).any():
            rivals.append(column)
        first = first or (column if (own != "").any() else None)
        kind = kind.where(kind != "", own)
    if first and rivals:
        settle(table, _KIND, first, rivals)
    if named.kind and (kind == "").any():
        table.note(f'"{table.text(named.kind)[kind == ""].iloc[0]}" under {named.kind} is neither AC nor DC.')
    return kind


def powers(table: Table, named: LogColumns) -> pd.Series | None:
    """Each row's power in kW, if a column gives it."""
    column = choose(table, _POWER, named.power_kw, holds_numbers)
    if column is None:
        return None
    power = table.numbers(column, unit="k?w")
    return power.where(power > 0) / (1000 if power.median() > 1000 else 1)


def inferred_kinds(table: Table, records: pd.DataFrame) -> pd.Series:
    """The records' kinds, with those that are not stated told from `power_kw`.

    That may be the plug's rating or the charge's own peak, which a slow car keeps low at a fast plug.
    """
    power, unstated = records["power_kw"], records["kind"] == ""
    of_plug = power.groupby([records["station"], records["plug"]])
    is_peak = (of_plug.transform("nunique") > 1) & power.notna() & ~power.isin(_RATINGS_KW)
    at_fast_plug = is_peak & (records["plug"] != "") & (of_plug.transform("max") > FASTEST_AC_KW)
    was_fast = records["kwh"] / records["stay_min"] * 60 > 1.1 * FASTEST_AC_MEAN_KW
    kind = pd.Series(_kind_by_power(power), index=records.index, dtype=object)
    # A plug that is rated at 43 kW is the one fast kind of AC.
    is_dc = unstated & (kind == "ac") & (at_fast_plug | (was_fast & (power != FASTEST_AC_KW)))
    if is_dc.any():
        table.note(
            f"took {count(is_dc.sum(), 'record')} of at most {FASTEST_AC_KW:g} kW to be DC, as the same plug gave more "
            f"or the charge averaged over {FASTEST_AC_MEAN_KW:g} kW. The power seems to be each charge's own."
        )
    return records["kind"].where(~unstated, kind.mask(is_dc, "dc"))


def _kind_by_power(power: pd.Series) -> np.ndarray:
    return np.select([power > FASTEST_AC_KW, power > 0], ["dc", "ac"], "")


def _kind_named(text: str) -> str:
    words = re.sub(r"[\W_]+", " ", text.lower())
    if re.search(r"\bac\b", words) and re.search(r"\bdc\b", words):
        return ""
    return next((kind for kind, pattern in _KINDS if re.search(pattern, words)), "")
