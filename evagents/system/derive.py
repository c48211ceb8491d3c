"""What the package works out from a System, and changed copies of one."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from evagents.base.arrays import Floats, Ints
from evagents.base.errors import InputError
from evagents.routing.travel import TravelTimes
from evagents.system.groups import Group, pooled
from evagents.system.joint import JointSystem, parts_of
from evagents.system.system import System


def single(system: Any) -> System:
    """The system, if it has one kind of plug."""
    if isinstance(system, JointSystem):
        raise InputError(
            'AC and DC are two systems, and this takes one: pass city.systems["ac"] or city.systems["dc"].'
        )
    (part,) = parts_of(system).values()
    return part


def travel_times(system: System) -> TravelTimes:
    """κ as drivers weigh it: the drive, plus the walk back where they walk."""
    walks = single(system).walks
    return system.drive_times if walks is None else walks.cost


def attraction(system: System) -> Floats:
    """The minutes that drivers will spend to use each station, for its own sake, its size, its power and its tariff."""
    pull = system.size_pull * np.log(system.plugs)
    if system.power_pull and system.energy is not None:
        pull = pull + system.power_pull * np.log(system.energy.power_kw)
    own = 0.0 if system.attraction_min is None else system.attraction_min
    return system.epsilon_min * pull + own - system.operated.terms["dearer_min"]


def slowness_min(system: System) -> Floats:
    """How much longer than `sojourn_min` a car sits at each station's plugs."""
    return system.sojourn_min * (system.stay_factors - 1)


def surcharge(system: System) -> Floats:
    """What each station costs a driver besides getting there and waiting: toll and slow plugs, less attraction."""
    toll = 0.0 if system.toll_min is None else system.toll_min
    return toll - attraction(system) + slowness_min(system)


def drives_between(system: System) -> Floats:
    """Minutes from each station to each other one."""
    if system.between_min is not None:
        return system.between_min
    drives = system.drive_times
    with drives.lock:
        if "between" not in drives.memo:
            drives.memo["between"] = drives.between_by_corners()
    return drives.memo["between"]


def vary(system: System, **changes: Any) -> System:
    """A changed copy that shares the travel times and the tables derived from them."""
    if changes.get("groups"):
        changes = {**pooled(changes["groups"]), **changes, "groups": tuple(changes["groups"])}
    return dataclasses.replace(single(system), **{"travel_min": system.drive_times, **changes})


def with_drivers(system: System, drivers: Sequence[Group], **changes: Any) -> System:
    """A copy with changed `drivers`, one for each of its own."""
    if system.groups:
        return vary(system, groups=drivers, **changes)
    (own,) = drivers
    return vary(system, demand_per_min=own.demand_per_min, profile=own.profile, stay=own.stay, **changes)


def with_demand(system: System, demand: Callable[[Group], Floats], **changes: Any) -> System:
    """A copy in which each group has the requests a minute that `demand` gives it, maybe at other corners."""

    def changed(groups: Sequence[Group]) -> tuple[Group, ...]:
        return tuple(dataclasses.replace(one, demand_per_min=demand(one) * (not one.guest)) for one in groups)

    if "beyond" not in changes:
        changes["beyond"] = changed(system.beyond)
    return with_drivers(system, changed(system.drivers), **changes)


def scale_demand(system: System, factor: float | Floats, **changes: Any) -> System:
    """A copy with the demand of every group multiplied, by one factor or by one per corner."""
    return with_demand(system, lambda group: group.demand_per_min * factor, **changes)


def keep_stations(system: System, stations: Ints, **changes: Any) -> System:
    """A copy with these stations only, and the same demand."""
    kept: dict[str, Any] = {"travel_min": system.drive_times.select(stations)}
    for name in ("plugs", "toll_min", "attraction_min", "burden_min", "stay_factor"):
        values = getattr(system, name)
        kept[name] = None if values is None else values[stations]
    if system.operation is not None:
        kept["operation"] = system.operation.select(stations)
    if system.between_min is not None:
        kept["between_min"] = system.between_min[np.ix_(stations, stations)]
    if system.walk_min is not None:
        kept["walk_min"] = system.walk_min.select(stations)
    if (energy := system.energy) is not None and energy.site_limit_kw is not None:
        power, limit = energy.power_kw[stations], energy.site_limit_kw[stations]
        kept["energy"] = dataclasses.replace(energy, power_kw=power, site_limit_kw=limit)
    return vary(system, **{**kept, **changes})
