"""OCPI locations, versions 2.1 to 2.3: a record per site. An EVSE serves one car at a time, and so is one plug."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from evagents.files.table import Table
from evagents.inputs.stations import cells
from evagents.inputs.stations.cells import AC, DC, Record, field, positive, word
from evagents.inputs.stations.entries import NOT_FOR_CARS, NOT_PUBLIC, NOT_WORKING, Entry, Plugs, Register, first_reason

_DEAD = ("removed", "planned", "inoperative", "outoforder")
_PHASES = {"dc": 1, "ac1phase": 1, "ac2phase": 2, "ac2phasesplit": 2, "ac3phase": 3}
_MOST_VOLTS_TO_NEUTRAL = 300
_FEWEST_WATTS = 1000
"""No car charges with less, so a smaller number is one of kW."""
_COLUMNS = {
    "id": ("id",),
    "country": ("country_code",),
    "party": ("party_id",),
    "name": ("name",),
    "address": ("address",),
    "town": ("city",),
    "publish": ("publish",),
}


def entries(table: Table, places: pd.DataFrame) -> Iterator[Entry]:
    """A location may stand on several pages of a feed, so its plugs are told apart one by one."""
    rows, dates = cells.rows_of(table, _COLUMNS), cells.moments(table, "last_updated")
    spots = zip(places["lon"], places["lat"], strict=True)
    for row, evses, updated, spot in zip(rows, cells.nested(table, "evses"), dates, spots, strict=True):
        # An id is unique only among its operator's locations.
        station = f"{row['country']}*{row['party']}*{row['id']}" if row["id"] else ""
        scope = station if station and row["party"] else f"{station} {spot}"
        is_hidden = row["publish"] != "" and not cells.is_yes(row["publish"])
        yield Entry(
            row["id"],
            row["name"] or row["address"],
            [_plug(evse, scope) for evse in evses],
            town=row["town"],
            updated=updated,
            station=station,
            left_out=first_reason({NOT_PUBLIC: is_hidden, "without an EVSE": not evses}),
        )


def _plug(evse: Record, location: str) -> Plugs:
    connectors = cells.records(evse.get("connectors"))
    powers = [_power(connector) for connector in connectors]
    kinds = [cells.kind_named(field(c, "powertype")) or cells.kind_named(field(c, "standard")) for c in connectors]
    power, listed = cells.highest(powers), evse.get("parkingrestrictions")
    restrictions = {word(str(item)) for item in listed} if isinstance(listed, list | np.ndarray) else set()
    reasons = {
        NOT_WORKING: word(field(evse, "status")) in _DEAD,
        NOT_FOR_CARS: "motorcycles" in restrictions,
        NOT_PUBLIC: bool(restrictions & {"customers", "employees", "tenants", "taxis"}),
    }
    uid, evse_id = field(evse, "uid"), field(evse, "evseid")
    watts = max((positive(connector.get("maxelectricpower"), 0) for connector in connectors), default=0)
    guesses = {
        "without max_electric_power; took volts × amperes × phases": power > 0 and not watts,
        "with a max_electric_power below 1,000; read it as kW": 0 < watts < _FEWEST_WATTS,
    }
    return Plugs(
        kind=cells.kind_of(AC in kinds, DC in kinds, power),
        power_kw=power,
        key=f"{uid or evse_id} of {location}" if uid or evse_id else "",
        roaming_id=cells.roaming_id(evse_id),
        ids=tuple(dict.fromkeys(filter(None, (evse_id, uid)))),
        left_out=first_reason(reasons),
        guess=first_reason(guesses),
    )


def _power(connector: Record) -> float:
    if watts := positive(connector.get("maxelectricpower"), 0):
        return watts if watts < _FEWEST_WATTS else watts / 1000
    volts = positive(connector.get("maxvoltage") or connector.get("voltage"))
    amperes = positive(connector.get("maxamperage") or connector.get("amperage"))
    phases = _PHASES.get(word(field(connector, "powertype")), math.nan)
    if phases == 3 and volts > _MOST_VOLTS_TO_NEUTRAL:
        # The standard asks for the voltage to neutral, but many feeds give the 400 V between phases.
        volts /= math.sqrt(3)
    return round(volts * amperes * phases / 1000, 2)


REGISTER = Register(
    "OCPI locations",
    marks=(("evses",), ("coordinates.latitude", "last_updated", "party_id", "id")),
    entries=entries,
    lon=("coordinates.longitude",),
    lat=("coordinates.latitude",),
)
