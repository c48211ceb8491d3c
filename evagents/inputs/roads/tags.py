"""What OpenStreetMap tags mean for a car: may it drive here, which way, how fast, and may it stop."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

Tags = Mapping[str, Any]

DEFAULT_KPH = {
    "motorway": 110, "motorway_link": 60, "trunk": 80, "trunk_link": 50, "primary": 50, "primary_link": 40,
    "secondary": 50, "secondary_link": 40, "tertiary": 40, "tertiary_link": 30, "unclassified": 40, "road": 30,
    "residential": 30, "living_street": 10, "service": 20,
}  # fmt: skip
"""The kinds of road that cars use, and the speed of each where a city tags too few of them."""
ACCESS_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")
SPEED_KEYS = ("maxspeed", "maxspeed:type", "source:maxspeed", "zone:maxspeed")
WAY_KEYS = (
    "highway", "name", "area", "service", "oneway", "junction", "tunnel", "motorroad", "maxspeed:forward",
    "maxspeed:backward", *SPEED_KEYS, *ACCESS_KEYS,
)  # fmt: skip
_BARRED = frozenset(
    ["no", "private", "agricultural", "forestry", "delivery", "emergency", "psv", "bus", "taxi", "permit", "military"]
)
_NOT_THROUGH = frozenset(
    ["parking_aisle", "driveway", "drive-through", "emergency_access", "private", "parking", "bus"]
)
_MPH = 1.609344
_ZONE_KPH = {
    "none": 130, "walk": 7, "urban": 50, "rural": 90, "trunk": 100, "motorway": 120, "living_street": 10,
    "bicycle_road": 30, "nsl_single": 60 * _MPH, "nsl_dual": 70 * _MPH, "nsl_restricted": 30 * _MPH,
    "de:rural": 100, "at:rural": 100, "fr:rural": 80, "ch:rural": 80, "nl:rural": 80, "dk:rural": 80,
    "de:motorway": 130, "at:motorway": 130, "fr:motorway": 130, "it:motorway": 130, "gb:motorway": 70 * _MPH,
    "ru:urban": 60, "de:living_street": 7,
}  # fmt: skip


def values(tag: Any) -> list[str]:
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


def is_open(tags: Tags) -> bool:
    """Whether any car may drive here. The most specific access tag decides."""
    if {"reversible"} & set(values(tags.get("oneway"))):
        return False
    access = next(filter(None, (values(tags.get(key)) for key in ACCESS_KEYS)), [])
    return not any(set(re.split(r"\s*;\s*", value)) <= _BARRED for value in access)


def is_wanted(tags: Tags, service_roads: bool) -> bool:
    """Whether a way of raw OpenStreetMap data is of a kind that belongs to the network."""
    if tags.get("highway") == "service" and (not service_roads or tags.get("service") in _NOT_THROUGH):
        return False
    return is_road(tags)


def directions(tags: Tags) -> tuple[bool, bool]:
    """Whether a way may be driven along, and against, the order of its nodes."""
    oneway = str(tags.get("oneway", "")).lower()
    if oneway in ("-1", "reverse"):
        return False, True
    implied = tags.get("junction") in ("roundabout", "circular") or tags.get("highway") == "motorway"
    return True, not (oneway in ("yes", "true", "1") or (implied and oneway not in ("no", "false", "0")))


def can_stop(tags: Tags, kph: float) -> bool:
    """Whether a charger could stand on this road: not on a motorway or the like, nor in a tunnel."""
    kinds = set(values(tags.get("highway")))
    fast = kinds & {"motorway", "motorway_link", "trunk_link"} or ("trunk" in kinds and kph >= 90)
    tunnel = set(values(tags.get("tunnel"))) - {"no", "building_passage"}
    return not (fast or tunnel or "yes" in values(tags.get("motorroad")))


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
    if found := re.fullmatch(r"(?:([a-z]{2}):(?:zone:?)?)?(\d+(?:[.,]\d+)?)\s*(mph|knots|km/h|kmh|kph)?", text):
        unit = found[3] or ("mph" if found[1] in ("gb", "uk", "us") else "")
        speed = float(found[2].replace(",", ".")) * {"mph": _MPH, "knots": 1.852}.get(unit, 1)
        return speed if 1 <= speed <= 200 else None
    return _ZONE_KPH.get(text) or _ZONE_KPH.get(text.rpartition(":")[2])
