"""OpenStreetMap: a row per node, way or relation tagged amenity=charging_station, from an extract or from Overpass."""

from __future__ import annotations

import math
import re
from copy import deepcopy

import pandas as pd

from evagents.files.table import Table
from evagents.inputs.stations import cells
from evagents.inputs.stations.cells import AC, DC, FASTEST_AC_KW, word
from evagents.inputs.stations.entries import (
    NOT_FOR_CARS,
    NOT_PUBLIC,
    NOT_WORKING,
    Entry,
    Plugs,
    Register,
    behind,
    by_kind,
    counted_in,
    first_reason,
)
from evagents.inputs.stations.registers import osm_shapes

Tags = dict[str, str]

_FASTEST_TYPE_2_KW = 100.0
_NOT_A_CHARGER = "not a charger"
_CLOSED = ("private", "no", "customers", "permit", "employees", "residents")
_VEHICLE_KEYS = ("motorcar", "car", "motor_vehicle", "vehicle")
_OTHER_VEHICLES = ("bicycle", "scooter", "motorcycle", "bus", "hgv", "boat")
_OUT_OF_USE = ("disused", "abandoned", "construction", "proposed")
_COUNTS = ("capacity:motorcar", "capacity:car", "capacity")
_OUTPUTS = ("charging_station:output", "output", "maxpower", "capacity:output", "socket:output")
_OWNERS = ("operator", "brand", "network")
_TAGS = (
    *("amenity", "man_made", "name", "addr:city", "access", "operational_status", "type"),
    *_VEHICLE_KEYS,
    *_OTHER_VEHICLES,
    *_OUT_OF_USE,
    *_COUNTS,
    *_OUTPUTS,
    *_OWNERS,
)
_SOCKET = re.compile(r"socket[:_](?!output$)([^:]+?)(?:[:_](output|voltage|current))?", re.IGNORECASE)
_DC_SOCKET = re.compile(r".*(combo|ccs|chademo|supercharger|mcs|chaoji|dc$).*")
_EITHER_SOCKET = re.compile(r"nacs|tesla|tesla_standard|gb_?t|unknown|other")
_CAR_SOCKET = re.compile(r"type[123].*|tesla.*|nacs|gb.*|.*(ccs|chademo|chaoji).*")
_BICYCLE_SOCKET = re.compile(r"bosch.*|shimano.*|bike.*|ropd|xlr.*|usb.*")


def entries(table: Table, places: pd.DataFrame) -> list[Entry]:
    """An entry for each object. An area or a relation and the posts inside it are one site, whose plugs count once."""
    columns = {key: (key,) for key in _TAGS} | {"id": ("@id", "id", "osm_id")}
    for header in table.frame.columns:
        if socket := _SOCKET.fullmatch(header):
            columns[":".join(filter(None, ("socket", *socket.groups()))).lower()] = (header,)
    objects = [{key: value for key, value in row.items() if value} for row in cells.rows_of(table, columns)]
    found = [_entry(tags) for tags in objects]
    candidates = [
        entry.left_out != _NOT_A_CHARGER or _is_post(tags) for entry, tags in zip(found, objects, strict=True)
    ]
    seen: dict[str, int] = {}
    # Of an object that is listed twice, the copies follow the first.
    firsts = [seen.setdefault(entry.key or f"row {k}", k) for k, entry in enumerate(found)]
    firsts = [first if objects[first] == objects[k] else k for k, first in enumerate(firsts)]
    considered = [is_candidate and firsts[k] == k for k, is_candidate in enumerate(candidates)]
    for area, inside in osm_shapes.contents(table, places, considered):
        if not found[area].left_out:
            posts = [k for k in inside if _may_belong(objects[k], objects[area])]
            _absorb(found[area], objects[area], [(found[k], objects[k]) for k in posts])
    return [found[k] if first == k else deepcopy(found[first]) for k, first in enumerate(firsts)]


def _entry(tags: Tags) -> Entry:
    osm_id = cells.real_id(tags.get("id", ""))
    name = next((tags[key] for key in ("name", "operator", "network") if key in tags), "")
    entry = Entry(osm_id, name, town=tags.get("addr:city", ""), left_out=_reason(tags))
    # Overpass numbers nodes and ways separately.
    entry.key = osm_id and f"{tags.get('type', '')} {osm_id}"
    sockets, capacity = _sockets(tags), _capacity(tags)
    if math.isnan(capacity):
        # One bay often offers several sockets of a kind, so the most numerous type of each kind is the safer count.
        capacity = sum(max(group.count for group in groups) for groups in by_kind(sockets)) or 1
        entry.guess = "without a capacity; their sockets were counted"
        if not _states_a_count(tags):
            capacity, entry.guess = 1, "without a capacity and sockets; each was given 1 plug"
    entry.plugs = behind(sockets, capacity)
    _apply_station_output(entry, cells.highest([cells.kilowatts(tags[key]) for key in _OUTPUTS if key in tags]))
    return entry


def _capacity(tags: Tags) -> float:
    return next((value for key in _COUNTS if not math.isnan(value := cells.number(tags.get(key)))), math.nan)


def _socket_types(tags: Tags) -> list[str]:
    """The types of socket that an object has."""
    named = {key.split(":")[1] for key in tags if key.startswith("socket:") and key != "socket:output"}
    return sorted(name for name in named if tags.get(f"socket:{name}", "").lower() not in ("no", "0"))


def _states_a_count(tags: Tags) -> bool:
    return _capacity(tags) > 0 or any(cells.number(tags.get(f"socket:{name}")) > 0 for name in _socket_types(tags))


def _sockets(tags: Tags) -> list[Plugs]:
    sockets = []
    for name in _socket_types(tags):
        if _BICYCLE_SOCKET.fullmatch(name):
            continue
        power = cells.kilowatts(tags.get(f"socket:{name}:output", ""))
        kind = DC if _DC_SOCKET.fullmatch(name) else "" if _EITHER_SOCKET.fullmatch(name) else AC
        if name.startswith("type2") and _FASTEST_TYPE_2_KW < power <= cells.MOST_KW:
            kind = DC  # Early Superchargers feed DC through a Type 2 connector.
        sockets.append(Plugs(cells.positive(tags.get(f"socket:{name}"), 1), kind, power))
    # A socket that may be either kind is taken for an alternative to the others, which tell its kind.
    known = {socket.kind for socket in sockets} - {""}
    for socket in sockets:
        if not socket.kind and known:
            is_fast = socket.power_kw > FASTEST_AC_KW if socket.power_kw > 0 else DC in known
            socket.kind = DC if is_fast else AC
    return sockets


def _apply_station_output(entry: Entry, output_kw: float) -> None:
    """Mappers give a station's output as that of its fastest plug, or as the total that its plugs share."""
    if not output_kw > 0:
        return
    has_dc = any(group.kind == DC for group in entry.plugs)
    total = sum(group.count for group in entry.plugs)
    is_total = all(group.kind == AC for group in entry.plugs) and FASTEST_AC_KW + 1 <= output_kw <= cells.MOST_KW
    if is_total or all(group.power_kw < output_kw for group in entry.plugs):
        entry.limit_kw = output_kw
    for group in entry.plugs:
        if not group.power_kw > 0 and not (has_dc and group.kind == AC and output_kw > FASTEST_AC_KW):
            group.power_kw = output_kw / total if is_total else output_kw


def _reason(tags: Tags) -> str:
    car = next((word(tags[key]) for key in _VEHICLE_KEYS if key in tags), "")
    is_for_cars = "motorcar" in tags or "car" in tags or any(cells.number(tags.get(key)) > 0 for key in _COUNTS[:2])
    sockets = _socket_types(tags)
    for_others = any(word(tags.get(key)) in ("yes", "designated") for key in _OTHER_VEHICLES)
    for_others |= any(_BICYCLE_SOCKET.fullmatch(name) for name in sockets)
    only_for_others = for_others and not is_for_cars and not any(_CAR_SOCKET.fullmatch(name) for name in sockets)
    is_broken = word(tags.get("operational_status")) in ("broken", "closed", "outoforder")
    return first_reason(
        {
            _NOT_A_CHARGER: word(tags.get("amenity")) != "chargingstation",
            NOT_WORKING: is_broken or any(word(tags.get(key)) == "yes" for key in _OUT_OF_USE),
            NOT_PUBLIC: word(tags.get("access")) in _CLOSED or (car in _CLOSED and car != "no"),
            NOT_FOR_CARS: car == "no" or "0" in map(tags.get, _COUNTS[:2]) or only_for_others,
        }
    )


def _is_post(tags: Tags) -> bool:
    return word(tags.get("man_made")) == "chargepoint"


def _may_belong(post: Tags, area: Tags) -> bool:
    """Whether a post is no other operator's."""
    return not any(key in post and key in area and word(post[key]) != word(area[key]) for key in _OWNERS)


def _absorb(area: Entry, area_tags: Tags, inside: list[tuple[Entry, Tags]]) -> None:
    """Give an area the plugs of its posts, if they tell more than it does, and leave the posts out."""
    posts = [(entry, tags) for entry, tags in inside if entry.left_out in ("", _NOT_A_CHARGER)]
    plugs = [group for entry, _ in posts for group in entry.plugs if group.count >= 1]

    def worth(groups: list[Plugs]) -> tuple[float, float]:
        return sum(group.count for group in groups), sum(group.count for group in groups if group.power_kw > 0)

    if plugs and (not _states_a_count(area_tags) or worth(plugs) > worth(area.plugs)):
        area.plugs, area.guess = plugs, next((entry.guess for entry, _ in posts if entry.guess), "")
    for entry, _ in posts:
        entry.left_out = "counted in the area around them"


def _confirms(table: Table) -> bool:
    """A user's own list may say under `amenity` what is nearby, or may count its plugs under a header of its own."""
    has_osm_ids = table.find("@id", "osm_id") or table.text("id").str.match(r"(node|way|relation)/").any()
    if has_osm_ids or table.words("type").isin(["node", "way", "relation"]).any():
        return True
    # The `capacity` of car parks and filling stations must not pass for plugs.
    is_tagged = table.words("amenity").eq("chargingstation") | table.text("amenity").isin(["parking", "fuel"])
    return bool(is_tagged.any() or table.words("man_made").eq("chargepoint").any()) and not counted_in(table)


REGISTER = Register(
    "OpenStreetMap", marks=(("amenity",),), entries=entries, confirms=_confirms, places=osm_shapes.places
)
