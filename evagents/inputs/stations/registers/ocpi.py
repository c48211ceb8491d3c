"""OCPI locations, versions 2.1 to 2.3: a record per site. An EVSE serves one car at a time, and so is one plug."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from evagents.files.table import Table
from evagents.inputs.stations import cells, connectors
from evagents.inputs.stations.cells import DC, Record, field, positive, word
from evagents.inputs.stations.connectors import Connector
from evagents.inputs.stations.entries import (
    NOT_FOR_CARS,
    NOT_PUBLIC,
    NOT_WORKING,
    Entry,
    Plugs,
    Register,
    first_reason,
    street_address,
)

_DEAD = ("removed", "planned", "inoperative", "outoforder")
_PHASES = {"dc": 1, "ac1phase": 1, "ac2phase": 2, "ac2phasesplit": 2, "ac3phase": 3}
_CONNECTOR_FIELDS = frozenset(["standard", "powertype", "maxelectricpower", "maxamperage"])
_CARS = frozenset(["personalvehicle", "personalvehiclewithtrailer", "disabled"])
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
    lists = cells.nested(table, "evses"), cells.nested(table, "parking_places")
    for row, evses, bays, updated, spot in zip(rows, *lists, dates, spots, strict=True):
        # An id is unique only among its operator's locations.
        station = f"{row['country']}*{row['party']}*{row['id']}" if row["id"] else ""
        scope = station if station and row["party"] else f"{station} {spot}"
        is_hidden = row["publish"] != "" and not cells.is_yes(row["publish"])
        yield Entry(
            row["id"],
            row["name"] or street_address(row["address"]),
            [_plug(evse, scope, bays) for evse in evses],
            town=row["town"],
            updated=updated,
            station=station,
            left_out=first_reason({NOT_PUBLIC: is_hidden, "without an EVSE": not evses}),
        )


def _plug(evse: Record, location: str, bays: list[Record]) -> Plugs:
    listed = cells.records(evse.get("connectors"))
    plug = connectors.plug_with([_connector(item) for item in listed])
    restrictions = _words(evse, "parkingrestrictions")
    own = {field(link, "parkingid") for link in cells.records(evse.get("parking"))}
    bays = [bay for bay in bays if not own or field(bay, "id") in own]
    reasons = {
        NOT_WORKING: word(field(evse, "status")) in _DEAD,
        NOT_FOR_CARS: "motorcycles" in restrictions or (bool(bays) and all(map(_bars_cars, bays))),
        NOT_PUBLIC: bool(restrictions & {"customers", "employees", "tenants", "taxis"}),
    }
    watts = max((positive(item.get("maxelectricpower"), 0) for item in listed), default=0)
    guesses = {
        "without max_electric_power; took volts × amperes × phases": plug.power_kw > 0 and not watts,
        "with a max_electric_power below 1,000; read it as kW": 0 < watts < connectors.FEWEST_WATTS,
    }
    uid, evse_id = field(evse, "uid"), field(evse, "evseid")
    plug.key = f"{uid or evse_id} of {location}" if uid or evse_id else ""
    plug.roaming_id, plug.ids = cells.roaming_id(evse_id), tuple(dict.fromkeys(filter(None, (evse_id, uid))))
    plug.left_out, plug.guess = first_reason(reasons) or plug.left_out, first_reason(guesses)
    return plug


def _words(item: Record, key: str) -> set[str]:
    listed = item.get(key)
    return {word(str(value)) for value in listed} if isinstance(listed, list | np.ndarray) else set()


def _bars_cars(bay: Record) -> bool:
    """Whether a bay is kept for other vehicles, or is too small for a car."""
    vehicles = _words(bay, "vehicletypes")
    is_kept = cells.is_yes(field(bay, "restrictedtotype")) and bool(vehicles) and not vehicles & _CARS
    return is_kept or vehicles == {"motorcycle"}


def _connector(item: Record) -> Connector:
    standard, current = field(item, "standard"), field(item, "powertype")
    power = connectors.from_watts(item.get("maxelectricpower"))
    if not power > 0:
        volts = positive(item.get("maxvoltage") or item.get("voltage"))
        amperes = positive(item.get("maxamperage") or item.get("amperage"))
        phases = 1 if cells.kind_named(standard) == DC else _PHASES.get(word(current), math.nan)
        power = connectors.from_current(volts, amperes, phases)
    return Connector(standard, current, power)


def _confirms(table: Table) -> bool:
    """Other feeds have `evses` too, but describe them with other fields."""
    has_connectors = has_uid = has_evses = False
    for evses in cells.nested(table, "evses"):
        listed = [item for evse in evses for item in cells.records(evse.get("connectors"))]
        if any(_CONNECTOR_FIELDS & item.keys() for item in listed):
            return True
        has_connectors, has_evses = has_connectors or bool(listed), has_evses or bool(evses)
        has_uid = has_uid or any("uid" in evse for evse in evses)
    return (has_uid and not has_connectors) if has_evses else table.find("party_id") is not None


REGISTER = Register(
    "OCPI locations",
    marks=(("evses",), ("coordinates.latitude", "last_updated", "party_id", "id")),
    entries=entries,
    confirms=_confirms,
    lon=("coordinates.longitude",),
    lat=("coordinates.latitude",),
)
