"""DATEX II version 3, in XML or JSON, as the EU's national access points publish it: sites, stations, refill points."""

from __future__ import annotations

import math
from collections.abc import Iterator

from evagents.inputs.stations import cells, connectors
from evagents.inputs.stations.cells import Record, word
from evagents.inputs.stations.connectors import Connector, from_watts
from evagents.inputs.stations.documents import Located, Tree, children, holders, text, texts
from evagents.inputs.stations.entries import (
    NOT_FOR_CARS,
    NOT_PUBLIC,
    Entry,
    Plugs,
    first_reason,
    street_address,
    tell_apart,
)

_LOCATIONS = ("locationreference", "sitelocation", "stationlocation")
_CLOSED = frozenset(["customers", "employees", "staff", "residents", "hotelguests", "visitors"])


def rows(site: Record) -> Iterator[Located]:
    """A row for each station, which is one unit of a site. A refill point serves one car at a time."""
    site_id = text(site, "idg", "id")
    for station in children(site, "energyinfrastructurestation") or [{}]:
        listed = children(station, "refillpoint", "electricchargingpoint")
        points = [point for point in map(_electric, listed) if point is not None]
        locations = [place for node in (station, site, *points) for place in children(node, *_LOCATIONS)]
        spots = holders(locations, "latitude")
        spot = next((spot for spot in spots if cells.number(text(spot, "latitude"))), {})
        address = next((found for key in ("city", "addressline") for found in holders(locations, key)), {})
        station_id = text(station, "idg", "id")
        scope = f"{station_id} at {site_id} {text(spot, 'latitude')}"
        entry = Entry(
            site_id or station_id,
            text(site, "name") or text(station, "name") or _street(address),
            tell_apart([_plug(point, scope if station_id else "") for point in points]),
            town=text(address, "city"),
            updated=(text(station, "lastupdated") or text(site, "lastupdated")).replace("T", " "),
            station=site_id,
            declared=cells.number(text(station, "numberofrefillpoints")) if len(points) == len(listed) else 0,
        )
        if not listed and entry.declared > 0:
            entry.plugs, entry.key = [Plugs(entry.declared)], scope if station_id else ""
        shared_kw = from_watts(text(station, "totalmaximumpower"))
        # A total far below a single plug's power is in some other unit.
        if shared_kw > 0.1 * cells.highest([plug.power_kw for plug in entry.plugs]):
            entry.limit_kw = shared_kw
        missing = "not electric" if listed else "without a refill point"
        entry.left_out = _reason(site) or _reason(station) or ("" if entry.plugs else missing)
        yield entry, text(spot, "longitude"), text(spot, "latitude")


def _electric(point: Record) -> Record | None:
    """The charging point, which JSON wraps in the name of its class and XML types by attribute; None for a pump."""
    for key in point:
        if key.endswith("electricchargingpoint"):
            return next(iter(children(point, key)), None)
    is_pump = any(name.endswith("refillpoint") for name in (*point, word(text(point, "type"))))
    return None if is_pump and "connector" not in point else point


def _plug(point: Record, station: str) -> Plugs:
    current = text(point, "currenttype", "chargingmode")
    sockets = children(point, "connector")
    stated = [cells.positive(text(socket, "maxpoweratsocket")) for socket in sockets]
    available = cells.highest([cells.positive(power) for power in texts(point.get("availablechargingpower"))])
    offered = [
        Connector(
            text(socket, "connectortype"),
            text(socket, "chargingmode") or current,
            from_watts(watts if watts > 0 else available),
        )
        for socket, watts in zip(sockets, stated, strict=True)
    ]
    plug = connectors.plug_with(offered or [Connector("", current, from_watts(available))])
    if cells.highest(stated if not all(map(math.isnan, stated)) else [available]) < connectors.FEWEST_WATTS:
        plug.guess = "with a power below 1,000 watts; read it as kW"
    own_id = text(point, "idg", "id")
    others = [name for node in (point, *sockets) for name in _external_ids(node)]
    plug.ids = tuple(dict.fromkeys(filter(None, (own_id, *others))))
    plug.key = f"{own_id} of {station}" if own_id and station else ""
    plug.roaming_id = next(filter(None, map(cells.roaming_id, (*others, own_id))), "")
    plug.left_out = plug.left_out or _reason(point)
    return plug


def _external_ids(node: Record) -> list[str]:
    """These are plain texts in early editions, and objects in later ones."""
    objects = children(node, "externalidentifier")
    return [*texts(node.get("externalidentifier")), *(text(item, "identifier") for item in objects)]


def _reason(facility: Record) -> str:
    """Why a site, a station or a point is not for the public's cars."""
    vehicles = [
        name
        for group in children(facility, "applicableforvehicles")
        for key in ("vehicletype", "euvehiclecategory")
        for name in texts(group.get(key))
    ]
    users = {word(name) for name in texts(facility.get("exclusiveusers"))}
    return first_reason(
        {
            NOT_FOR_CARS: any(map(connectors.only_for_others, (vehicles, texts(facility.get("usagetype"))))),
            NOT_PUBLIC: bool(users) and users <= _CLOSED,
        }
    )


def _street(address: Record) -> str:
    lines = children(address, "addressline")
    by_type = {word(text(line, "type")): text(line, "text") for line in reversed(lines)}
    first = text(lines[0], "text") if lines else ""
    return street_address(by_type.get("street", first), by_type.get("housenumber", ""))


TREE = Tree(
    "DATEX II",
    sign=(
        r'"(\w+:)?energyInfrastructure(Site|Station)(Status)?"\s*:\s*[\[{]'
        r"|<(\w+:)?energyInfrastructureSite\b|xmlns\S*=.http://datex2\.eu/"
    ),
    element="energyinfrastructuresite",
    field="energyinfrastructurestation",
    rows=rows,
)
