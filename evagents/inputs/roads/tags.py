"""What OpenStreetMap tags mean for a car: may it drive here, which way, how fast, and may it stop."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

Tags = Mapping[str, Any]

DEFAULT_KPH = {
    "motorway": 110,
    "motorway_link": 60,
    "trunk": 80,
    "trunk_link": 50,
    "primary": 50,
    "primary_link": 40,
    "secondary": 50,
    "secondary_link": 40,
    "tertiary": 40,
    "tertiary_link": 30,
    "unclassified": 40,
    "road": 30,
    "residential": 30,
    "living_street": 10,
    "service": 20,
}
"""The kinds of road that cars use, and the speed of each where a city tags too few of them."""
EXPRESSWAY_KPH = 90
"""A trunk road this fast has no kerb to stop at."""
PLACES = ("city", "town", "village", "suburb", "quarter", "neighbourhood")
SIDES = ("forward", "backward")
ACCESS_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")
ONEWAY_KEYS = ("oneway:motorcar", "oneway:motor_vehicle", "oneway:vehicle", "oneway")
SPEED_KEYS = ("maxspeed", "maxspeed:type", "source:maxspeed", "zone:maxspeed")
_SIDED_KEYS = [f"{key}:{side}" for key in (*ACCESS_KEYS, "maxspeed") for side in SIDES]
_KIND_KEYS = ("highway", "area", "service", "junction", "tunnel", "motorroad", "bridge")
_PARKING_KEYS = {side: (f"parking:{side}", f"parking:lane:{side}") for side in ("both", "left", "right")}
DRIVING_KEYS = frozenset([*_KIND_KEYS, *ACCESS_KEYS, *ONEWAY_KEYS, *SPEED_KEYS, *_SIDED_KEYS]).union(
    *_PARKING_KEYS.values()
)
"""Every key that the functions below read."""
_BARRED = frozenset(
    ["no", "private", "agricultural", "forestry", "delivery", "emergency", "psv", "bus", "taxi", "permit", "military"]
)
_NOT_THROUGH = frozenset(
    ["parking_aisle", "driveway", "drive-through", "emergency_access", "private", "parking", "bus"]
)
_WITH_KERBS = frozenset(["secondary", "tertiary", "unclassified", "road", "residential", "living_street"])
_NO_PARKING = frozenset(["no", "no_parking", "no_stopping", "no_standing", "fire_lane"])
_FASTEST_KERB_KPH = 60
_MPH = 1.609344
_ZONE_KPH = {
    "none": 130,
    "walk": 7,
    "urban": 50,
    "rural": 90,
    "trunk": 100,
    "motorway": 120,
    "living_street": 10,
    "bicycle_road": 30,
    "cyclestreet": 30,
    "nsl_single": 60 * _MPH,
    "nsl_dual": 70 * _MPH,
    "nsl_restricted": 30 * _MPH,
}
_EXCEPTIONS: dict[str, dict[float, str]] = {
    "urban": {30: "be-bru es", 40: "ar ph", 30 * _MPH: "gb uk", 60: "by ru uz za"},
    "urban:primary": {60: "ar"},
    "urban:secondary": {60: "ar"},
    "rural": {
        70: "be-bru be-vlg se",
        80: "ca-bc ca-on ch dk fi fr ie li nl no ph rs",
        60 * _MPH: "gb uk",
        100: "at au de nz uz za",
        110: "ar",
    },
    "nsl": {60: "jp", 80: "ca-sk"},
    "trunk": {90: "es sk", 110: "cz fr gr hr hu it si tr ua", 120: "be bg"},
    "urban_trunk": {80: "cz"},
    "express": {100: "jp ph"},
    "expressway": {120: "pl"},
    "motorway": {
        100: "ca-qc jp ph",
        110: "by no ru se uz",
        70 * _MPH: "gb uk",
        130: "at cz de dk fr gr hr hu it lt lu ro rs si sk tr ua",
        140: "bg pl",
    },
    "urban_motorway": {80: "cz"},
    "motorway_urban": {90: "sk"},
    "living_street": {7: "at de se", 15: "dk nl", 20: "be bg by ch cz ee es fi fr hu lt lu lv pl pt ro ru sk tr ua"},
    "pedestrian_zone": {20: "cz"},
}
"""By zone and speed, the countries and regions whose limit is not the usual one."""
_LOCAL_KPH = {
    f"{country}:{zone}": kph
    for zone, speeds in _EXCEPTIONS.items()
    for kph, countries in speeds.items()
    for country in countries.split()
}


def values(tag: object) -> list[str]:
    """A tag's values. A simplified graph holds several, as a list or as the text of one."""
    if tag is None or (isinstance(tag, float) and tag != tag):
        return []
    if isinstance(tag, list | tuple | set):
        return sorted(map(str, tag))
    text = str(tag)
    return [part.strip(" '\"") for part in text[1:-1].split(",")] if text.startswith("[") else [text]


def is_road(tags: Tags) -> bool:
    """Whether this is a kind of road that cars use."""
    kinds = values(tags.get("highway"))
    return bool(kinds) and all(kind in DEFAULT_KPH for kind in kinds) and tags.get("area") != "yes"


def is_open(tags: Tags, side: str = "") -> bool:
    """Whether any car may drive here, or on one of the `SIDES`. The most specific access tag decides."""
    if "reversible" in _first(tags, ONEWAY_KEYS):
        return False
    keys = [name for key in ACCESS_KEYS for name in (f"{key}:{side}", key)]
    return not any(set(re.split(r"\s*;\s*", value)) <= _BARRED for value in _first(tags, keys))


def _first(tags: Tags, keys: Iterable[str]) -> list[str]:
    """The values of the first of these keys that is tagged."""
    return next(filter(None, (values(tags.get(key)) for key in keys)), [])


def is_wanted(tags: Tags, service_roads: bool) -> bool:
    """Whether a way of raw OpenStreetMap data is of a kind that belongs to the network."""
    if tags.get("highway") == "service" and (not service_roads or tags.get("service") in _NOT_THROUGH):
        return False
    return is_road(tags)


def directions(tags: Tags) -> tuple[bool, bool]:
    """Whether a car may drive a way along, and against, the order of its nodes."""
    oneway = {value.strip().lower() for value in _first(tags, ONEWAY_KEYS)}
    kinds = {*values(tags.get("junction")), *values(tags.get("highway"))}
    implied = bool(kinds & {"roundabout", "circular", "motorway"}) and not oneway & {"no", "false", "0"}
    if oneway & {"-1", "reverse"}:
        along, against = False, True
    else:
        along, against = True, not (implied or oneway & {"yes", "true", "1"})
    return along and is_open(tags, "forward"), against and is_open(tags, "backward")


def facing(tags: Tags, side: str) -> Tags:
    """The tags with the speed limit of one of the `SIDES`."""
    return {**tags, "maxspeed": tags.get(f"maxspeed:{side}", tags.get("maxspeed"))}


def can_stop(tags: Tags, kph: float) -> bool:
    """Whether a charger could stand on this road: not on a motorway or the like, nor in a tunnel."""
    kinds = set(values(tags.get("highway")))
    fast = kinds & {"motorway", "motorway_link", "trunk_link"} or ("trunk" in kinds and kph >= EXPRESSWAY_KPH)
    tunnel = set(values(tags.get("tunnel"))) - {"no", "building_passage"}
    return not (fast or tunnel or "yes" in values(tags.get("motorroad")))


def can_park(tags: Tags) -> bool:
    """Whether this is a public street with a kerb to park at: no main or slip road, bridge, tunnel or roundabout."""
    if not set(values(tags.get("highway"))) <= _WITH_KERBS or (tagged_kph(tags) or 0) > _FASTEST_KERB_KPH:
        return False
    if any(set(values(tags.get(key))) - {"no"} for key in ("bridge", "tunnel", "junction", "motorroad")):
        return False
    if set(_first(tags, ACCESS_KEYS)) & {*_BARRED, "customers", "permissive", "residents"}:
        return False
    sides = [_first(tags, (*_PARKING_KEYS[side], *_PARKING_KEYS["both"])) for side in ("left", "right")]
    return not all(set(side) & _NO_PARKING for side in sides)


def tagged_kph(tags: Tags) -> float | None:
    """The speed limit that the tags state; the mean if they state several."""
    for key in SPEED_KEYS:
        speeds = [_kph(part) for value in values(tags.get(key)) for part in re.split(r"[;|]", value)]
        if known := [speed for speed in speeds if speed]:
            # Stretches of a simplified edge add their times, so the mean is harmonic; lanes and alternatives do not.
            several = len(values(tags.get(key))) > 1
            return len(known) / sum(1 / speed for speed in known) if several else sum(known) / len(known)
    return None


@lru_cache(maxsize=4096)
def _kph(text: str) -> float | None:
    text = text.strip().lower()
    if found := re.fullmatch(
        r"(?:([a-z]{2})(?:-[a-z]{2,3})?:(?:zone:?)?)?(\d+(?:[.,]\d+)?)\s*(mph|knots|km/h|kmh|kph)?", text
    ):
        unit = found[3] or ("mph" if found[1] in ("gb", "uk", "us") else "")
        speed = float(found[2].replace(",", ".")) * {"mph": _MPH, "knots": 1.852}.get(unit, 1)
        return speed if 1 <= speed <= 200 else None
    region, _, zone = text.rpartition(":")
    country = region.partition("-")[0]
    return _LOCAL_KPH.get(text) or _LOCAL_KPH.get(f"{country}:{zone}") or _ZONE_KPH.get(zone)
