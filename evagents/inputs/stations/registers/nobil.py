"""NOBIL, the register of Norway and Sweden: a record per site, with numbered attributes for each connector."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator

from evagents.inputs.stations import cells, connectors
from evagents.inputs.stations.cells import Record, word
from evagents.inputs.stations.connectors import Connector
from evagents.inputs.stations.documents import Located, Tree, children, text
from evagents.inputs.stations.entries import (
    NOT_FOR_CARS,
    NOT_PUBLIC,
    NOT_WORKING,
    Entry,
    Plugs,
    behind,
    first_reason,
    street_address,
)

_AVAILABILITY, _TYPE, _CAPACITY, _VEHICLES, _CARRIER, _EVSE_ID = "2", "4", "5", "17", "26", "28"
"""The numbers of the attributes."""
_CLOSED = ("visitors", "employees", "byappointment", "residents")


def rows(record: Record) -> Iterator[Located]:
    """`Number_charging_points` counts connectors at some sites, so those with one EVSE id are one plug."""
    site, attributes = _part(record, "csmd"), _part(record, "attr")
    site_id = text(site, "internationalid", "id")
    listed = children(attributes, "conn")
    if isinstance(numbered := attributes.get("conn"), dict):
        listed = children(numbered, *numbered)
    by_evse: dict[str | int, list[Record]] = defaultdict(list)
    for k, connector in enumerate(listed):
        by_evse[cells.real_id(text(_part(connector, _EVSE_ID), "attrval")) or k].append(connector)
    plugs = [_plug(group, evse if isinstance(evse, str) else "") for evse, group in by_evse.items()]
    usable, others = [plug for plug in plugs if not plug.left_out], [plug for plug in plugs if plug.left_out]
    stated = cells.positive(text(site, "numberchargingpoints"), len(listed))
    if not listed:
        plugs = [Plugs(stated)]
    elif usable and not len(plugs) <= stated <= len(listed):
        for plug in usable:
            plug.guess = "at sites whose total differs from their connectors; the total was used"
        plugs = [*behind(usable, max(stated - len(others), 1)), *others]
    access = _part(_part(attributes, "st"), _AVAILABILITY)
    reasons = {
        NOT_WORKING: text(site, "stationstatus") not in ("", "1") or word(text(site, "active")) in ("false", "0"),
        NOT_PUBLIC: text(access, "attrvalid") not in ("", "1") or word(text(access, "trans")) in _CLOSED,
    }
    entry = Entry(
        site_id,
        text(site, "name") or street_address(text(site, "street"), text(site, "housenumber")),
        plugs,
        town=text(site, "city").title(),
        key=site_id,
        updated=text(site, "updated"),
        left_out=first_reason(reasons),
    )
    position = re.fullmatch(r"\(?\s*([^\s,]+)\s*,\s*([^\s,)]+)\s*\)?", text(site, "position", "geolocation"))
    yield (entry, position[2], position[1]) if position else (entry, "", "")


def _part(node: Record, key: str) -> Record:
    return next(iter(children(node, key)), {})


def _plug(group: list[Record], evse_id: str) -> Plugs:
    def said(attribute: str) -> list[str]:
        return [text(_part(connector, attribute), "trans") for connector in group]

    offered = [
        Connector(name, "AC" if "phase" in rating.lower() else rating, connectors.from_rating(rating))
        for name, rating in zip(said(_TYPE), said(_CAPACITY), strict=True)
    ]
    plug = connectors.plug_with(offered)
    reasons = {
        "not electric": bool(re.search(r"(?i)hydrogen|biogas|\d bar", " ".join(said(_CARRIER) + said(_CAPACITY)))),
        NOT_FOR_CARS: connectors.only_for_others(said(_VEHICLES)),
    }
    plug.left_out, plug.ids = plug.left_out or first_reason(reasons), (evse_id,) if evse_id else ()
    return plug


TREE = Tree("NOBIL", sign=r'"csmd"\s*:\s*\{', element="chargerstations", field="csmd", rows=rows)
