"""Notes on the keys of a scenario that have no effect."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from evagents.scenario.driver_keys import Choice, Weights
from evagents.scenario.editions import without_defaults
from evagents.scenario.fields import Section
from evagents.scenario.presets import GROUPS_ONLY, choice_of, kinds_of
from evagents.scenario.schema import Scenario

_Idle = Iterator[tuple[list[str], str]]
"""Dotted keys, and why they play no part."""
_FLEET = ("km_per_day", "kwh_per_km", "public_share")
_READING = ("layer", "encoding", "decimal", "crs", "columns", "cell_m")


def idle_keys(scenario: Scenario) -> list[str]:
    """A sentence for each reason that some of the scenario's keys have no effect."""
    own = _with_groups(scenario) if scenario.groups else _without_groups(scenario)
    found, stated = [*_of_files(scenario), *_of_demand(scenario), *own], without_defaults(scenario)
    found = [([key for key in keys if _holds(stated, key)], why) for keys, why in found]
    return [f"{', '.join(keys)} {'has' if len(keys) == 1 else 'have'} no effect {why}." for keys, why in found if keys]


def _holds(data: Mapping[str, Any], dotted: str) -> bool:
    """Whether a scenario's data has this key, so that it is no default of the edition."""
    first, _, rest = dotted.partition(".")
    return first in data and (not rest or _holds(data[first], rest))


def _set(section: Section, prefix: str, *names: str) -> list[str]:
    """Those of these keys, or of all the section's, that differ from their defaults."""
    fields = type(section).model_fields
    return [f"{prefix}.{name}" for name in names or fields if getattr(section, name) != fields[name].default]


def _of_files(scenario: Scenario) -> _Idle:
    if scenario.demand.file is None:
        yield _set(scenario.demand, "demand", *_READING), "without a file under [demand]"
    if not any(keys.file for keys in (scenario.demand, *scenario.groups.values())):
        idle = ("trim_edge",) if scenario.demand.needs_buildings else ("max_snap_m", "trim_edge")
        yield _set(scenario.demand, "demand", *idle), "without a file of weights"
    if scenario.stations.file is None:
        yield _set(scenario.stations, "stations", "layer", "encoding", "decimal"), "without a file under [stations]"
    if scenario.districts.file is None:
        yield (
            _set(scenario.districts, "districts", "layer", "encoding", "decimal", "crs"),
            "without a file under [districts]",
        )
    if scenario.grid.file is None:
        yield _set(scenario.grid, "grid"), "without a file under [grid]"
    elif not scenario.demand.years:
        yield _set(scenario.grid, "grid", "year"), "unless demand.evs is given by year"
    if scenario.tolls.optimal:
        yield _set(scenario.tolls, "tolls", "value_of_time_per_hour"), "with optimal tolls, which are in minutes"
    roads = scenario.roads
    if roads.file and ".graphml" in roads.file.name.lower():
        yield _set(roads, "roads", "service_roads"), "on GraphML, whose streets are all used"
    if roads.travel_times:
        yield _set(roads, "roads", "speed_factor"), "on your own travel_times"


def _of_demand(scenario: Scenario) -> _Idle:
    demand = scenario.demand
    if demand.evs is None:
        yield _set(demand, "demand", *_FLEET), "without demand.evs"
    if not demand.years:
        yield _set(demand, "demand", "year"), "unless demand.evs is given by year"
    if scenario.groups and all(keys.per_hour is not None for keys in scenario.groups.values()):
        yield _set(demand, "demand", "evs", "load", "per_hour"), "on the requests, as every group has its own per_hour"


def _without_groups(scenario: Scenario) -> _Idle:
    drivers = scenario.drivers
    keys = [*_set(drivers, "drivers", *GROUPS_ONLY), *_set(drivers.ac, "drivers.ac"), *_set(drivers.dc, "drivers.dc")]
    yield keys, "without [groups]"
    if drivers.stay != "lognormal":
        yield _set(drivers, "drivers", "stay_cv"), 'unless stay is "lognormal"'
    if scenario.energy.distribution != "lognormal":
        yield _set(scenario.energy, "energy", "cv"), 'unless distribution is "lognormal"'


def _with_groups(scenario: Scenario) -> _Idle:
    drivers, kinds = scenario.drivers, kinds_of(scenario)
    common = [
        *_set(drivers, "drivers", "sojourn_min", "stay", "stay_cv"),
        *_set(scenario.demand, "demand", "profile"),
        *_set(scenario.energy, "energy", "mean_kwh", "distribution", "cv"),
    ]
    # With a log, the groups follow it anyway.
    from_log = {
        "drivers.stay": drivers.stay == "log",
        "demand.profile": scenario.demand.profile == "log-day",
        "energy.distribution": scenario.energy.distribution == "log",
    }
    yield [key for key in common if not from_log.get(key)], "with groups, which have their own hours, stays and energy"
    used = sorted(set(kinds.values()))
    for kind in ("ac", "dc"):
        section = getattr(drivers, kind)
        if kind not in used:
            yield _set(section, f"drivers.{kind}"), f"as no group charges on {kind.upper()}"
        elif choice_of(drivers, kind).access == "drive":
            yield _set(section, f"drivers.{kind}", "walk_kmh", "max_walk_min"), 'unless access is "walk"'
    if all(choice_of(drivers, kind).access == "drive" for kind in used):
        yield _set(drivers, "drivers", "walk_kmh", "max_walk_min"), 'unless access is "walk"'
    overridden = [
        key for key in Choice.model_fields if all(getattr(getattr(drivers, k), key) is not None for k in used)
    ]
    if overridden:
        yield _set(drivers, "drivers", *overridden), f"beside {' and '.join(f'[drivers.{kind}]' for kind in used)}"
    for name, keys in scenario.groups.items():
        prefix = f"groups.{name}"
        if kinds[name] == "dc":
            yield _set(keys, prefix, "stay_min", "stay", "stay_cv"), "on DC, where a stay ends with the charge"
        elif keys.stay not in (None, "lognormal"):
            yield _set(keys, prefix, "stay_cv"), 'unless stay is "lognormal"'
        if not (keys.file or keys.column):
            yield _set(keys, prefix, *Weights.model_fields), "without the group's own file"
