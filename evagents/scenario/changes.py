"""Setting a scenario's keys by their dotted names."""

from __future__ import annotations

import copy
from typing import Any

from evagents.base.errors import InputError

_TOTALS = ("load", "per_hour", "evs")
_WITH_EVS = ("year", "km_per_day", "kwh_per_km", "public_share")


def set_key(data: dict[str, Any], key: str, value: Any) -> None:
    """Set one key in a scenario's data, and remove the keys that it stands in for. None removes the key."""
    *sections, last = key.split(".")
    for section in sections:
        if value is None and section not in data:
            return
        data = data.setdefault(section, {})
        if not isinstance(data, dict):
            raise InputError(f'"{key}" is not a scenario key: {section} has no keys inside it.')
    if value is None:
        data.pop(last, None)
        return
    for other in _replaced(sections, last, value):
        data.pop(other, None)
    data[last] = value.tolist() if hasattr(value, "tolist") else copy.deepcopy(value)


def _replaced(sections: list[str], last: str, value: Any) -> tuple[str, ...]:
    if sections == ["demand"] and last == "evs":
        return _TOTALS if isinstance(value, dict) else (*_TOTALS, "year")
    if sections == ["demand"] and last in _TOTALS:
        return (*_TOTALS, *_WITH_EVS)
    if len(sections) == 2 and sections[0] == "groups" and last in ("share", "per_hour"):
        return ("share", "per_hour")
    return ()
