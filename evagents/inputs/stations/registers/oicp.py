"""OICP's EVSE data, versions 2.1 to 2.3, as Hubject and Switzerland publish it: a record per plug."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import pandas as pd

from evagents.files.table import Table
from evagents.inputs.geography import checked_lonlat
from evagents.inputs.stations import cells, connectors
from evagents.inputs.stations.cells import Record, field, word
from evagents.inputs.stations.connectors import Connector
from evagents.inputs.stations.entries import NOT_PUBLIC, NOT_WORKING, Entry, Register, first_reason, street_address

_GOOGLE = ("GeoCoordinates.Google", "GeoCoordinates.Google.Coordinates")
_LON, _LAT = (
    tuple(f"GeoCoordinates.{form}.{axis}" for form in ("DecimalDegree", "DegreeMinuteSeconds"))
    for axis in ("Longitude", "Latitude")
)
_PHASES = {"ac1phase": 1, "ac3phase": 3, "dc": 1}
_COLUMNS = {
    "plug": ("EvseID",),
    "pool": ("ChargingPoolID",),
    "station": ("ChargingStationID",),
    "name": ("ChargingStationName", "ChargingStationNames.value"),
    "street": ("Address.Street",),
    "number": ("Address.HouseNum",),
    "town": ("Address.City",),
    "access": ("Accessibility",),
    "change": ("deltaType",),
    "types": ("Plugs",),
    "ratings": ("ChargingFacilities",),
    # A single facility is sometimes given without its list.
    **{key: (f"ChargingFacilities.{key}",) for key in ("power", "powertype", "voltage", "amperage")},
}


def entries(table: Table, places: pd.DataFrame) -> Iterator[Entry]:
    """Operators give a station's id to a site, a unit or a single plug, so plugs form sites by place alone."""
    for row, names, facilities, updated in zip(
        cells.rows_of(table, _COLUMNS),
        cells.nested(table, "ChargingStationNames"),
        cells.nested(table, "ChargingFacilities"),
        cells.moments(table, "lastUpdate"),
        strict=True,
    ):
        supplies = [_supply(facility) for facility in facilities or [dict(row)]]
        # Version 2.1 describes each facility in words.
        ratings = [] if facilities else re.split(r"['\"], *['\"]", row["ratings"])
        power = cells.highest([*(supply.power_kw for supply in supplies), *map(connectors.from_rating, ratings)])
        current = max(supplies, key=lambda supply: cells.positive(supply.power_kw, 0)).current
        plug = connectors.plug_with([Connector(name, current, power) for name in row["types"].split(",")])
        if power > 0 and not any(cells.positive(facility.get("power"), 0) for facility in facilities or [dict(row)]):
            plug.guess = "without a power; took volts × amperes × phases"
        plug_id, access = cells.real_id(row["plug"]), word(row["access"])
        plug.key, plug.ids = word(plug_id), (plug_id,) if plug_id else ()
        is_gone = word(row["change"]) == "delete" or access == "teststation"
        name = next(filter(None, (field(item, "value") for item in names)), row["name"])
        yield Entry(
            cells.real_id(row["pool"]) or cells.real_id(row["station"]) or plug_id,
            name or street_address(row["street"], row["number"]),
            [plug],
            town=row["town"],
            updated=updated,
            left_out=first_reason({NOT_WORKING: is_gone, NOT_PUBLIC: access == "restrictedaccess"}),
        )


def _supply(facility: Record) -> Connector:
    current = field(facility, "powertype")
    volts, amperes = cells.positive(facility.get("voltage")), cells.positive(facility.get("amperage"))
    computed = connectors.from_current(volts, amperes, _PHASES.get(word(current), math.nan))
    return Connector("", current, cells.positive(facility.get("power"), computed))


def places(table: Table) -> pd.DataFrame:
    """Each row's `lon` and `lat`, in whichever of the three forms it gives them. Google's is "lat lon"."""
    lon, lat = (pd.Series(math.nan, index=table.frame.index) for _ in range(2))
    for column in _GOOGLE:
        parts = table.text(column).str.extract(r"^(-?[\d.]+)[\s,]+(-?[\d.]+)$")
        lon, lat = lon.fillna(parts[1].map(cells.number)), lat.fillna(parts[0].map(cells.number))
    for east, north in zip(_LON, _LAT, strict=True):
        lon, lat = lon.fillna(table.text(east).map(_degrees)), lat.fillna(table.text(north).map(_degrees))
    return checked_lonlat(table, lon, lat)


def _degrees(cell: str) -> float:
    """Decimal degrees, or those of "9°21'39.32''"."""
    parts = re.fullmatch(r"(-?)(\d+)° *(\d+)' *([\d.]+)\D*", cell)
    if parts is None:
        return cells.number(cell)
    return (-1 if parts[1] else 1) * (int(parts[2]) + int(parts[3]) / 60 + cells.number(parts[4]) / 3600)


REGISTER = Register(
    "OICP",
    marks=(_COLUMNS["plug"], (*_GOOGLE, *_LAT), ("Plugs", "ChargingFacilities", "Accessibility")),
    entries=entries,
    places=places,
)
