"""Editions. Each is one table of defaults; no other code asks which edition is running."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from evagents.scenario.schema import Scenario

DEFAULTS: dict[int, dict[str, object]] = {
    1: {},
    2: {
        "roads.footpaths": True,
        "roads.margin_m": 250.0,
        "demand.land_use": True,
        "demand.no_driveway": "buildings",
        "demand.trim_edge": True,
        "groups.resident.retries": 1,
        "groups.resident.otherwise": "fast",
        "groups.worker.otherwise": "elsewhere",
        "groups.visitor.otherwise": "elsewhere",
        "drivers.max_walk_min": 20.0,
        "drivers.usual_walk_min": 7.5,
        "drivers.without_dc": "beyond",
        "costs.per": "need",
        "costs.halving_price": 0.35,
        "costs.without_tariff": "usual",
        "operation.ac.uptime": "measured",
        "operation.dc.uptime": "measured",
        "plan.sites": ["car-parks", "kerbside"],
        "plan.min_benefit_ratio": 0.25,
        "plan.return_cost": "plug",
    },
}
"""By edition, the dotted keys whose default is not the schema's. `groups.NAME` stands for all groups like NAME."""


def with_defaults(data: Mapping[str, Any], stated: Scenario) -> dict[str, Any]:
    """A scenario's data with its edition's value for each key that it leaves open. `stated` is that data, checked."""
    filled = copy.deepcopy(dict(data))
    for (*sections, key), value in _defaults_of(stated):
        _section(filled, sections).setdefault(key, copy.deepcopy(value))
    return filled


def without_defaults(scenario: Scenario) -> dict[str, Any]:
    """The least data that gives this scenario again."""
    data, every = scenario.model_dump(exclude_defaults=True), scenario.model_dump()
    for (*sections, key), default in _defaults_of(scenario):
        value = _section(every, sections)[key]
        if value == default:
            _section(data, sections).pop(key, None)
        else:
            _section(data, sections)[key] = value
    return _pruned(data)


def _defaults_of(scenario: Scenario) -> Iterator[tuple[list[str], object]]:
    """The path and the value of each default that applies to this scenario."""
    for dotted, value in DEFAULTS[scenario.edition].items():
        path = dotted.split(".")
        if path[0] != "groups":
            yield path, value
            continue
        for name, keys in scenario.groups.items():
            if (keys.like or name) == path[1]:
                yield ["groups", name, *path[2:]], value


def _section(data: dict[str, Any], names: list[str]) -> dict[str, Any]:
    for name in names:
        data = data.setdefault(name, {})
    return data


def _pruned(data: dict[str, Any]) -> dict[str, Any]:
    """Without the sections that have no keys left. An empty group is still a group, and an empty tariff is free."""
    inner = {
        key: _pruned(value) if isinstance(value, dict) and key not in ("groups", "tariffs") else value
        for key, value in data.items()
    }
    return {key: value for key, value in inner.items() if value != {}}
