"""AC and DC: two systems on the same corners, whose stations may share a site."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evagents.base.arrays import Floats, Ints
from evagents.base.errors import InputError, count
from evagents.system.groups import Group, pooled
from evagents.system.system import System


@dataclass(frozen=True, eq=False, repr=False)
class JointSystem:
    """The systems of a city with both kinds of plug. `simulate` runs them together; the theory takes one at a time.

    Attributes
    ----------
    parts
        The systems by kind. Stations and groups are numbered through them in this order.
    site
        A number per station. Stations with the same number share the lowest of their power limits, DC first.
    """

    parts: Mapping[str, System]
    site: Ints

    def __post_init__(self) -> None:
        if len(self.site) != len(self.plugs):
            raise InputError(f"site has {len(self.site)} values; give one per station, {len(self.plugs)} in all.")

    @cached_property
    def plugs(self) -> Ints:
        """Per station."""
        return np.concatenate([part.plugs for part in self.parts.values()])

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        """The groups of both kinds."""
        return tuple(group for part in self.parts.values() for group in part.groups if not group.guest)

    @property
    def drivers(self) -> tuple[Group, ...]:
        """The same, under the name that they have in any system."""
        return self.groups

    @cached_property
    def demand_per_min(self) -> Floats:
        """Requests of all groups at each corner."""
        return pooled(self.groups)["demand_per_min"]

    @cached_property
    def sojourn_min(self) -> float:
        """The mean stay over all requests."""
        return pooled(self.groups)["sojourn_min"]

    @cached_property
    def profile(self) -> Floats | None:
        """The relative demand of all groups in each hour."""
        return pooled(self.groups)["profile"]

    @property
    def load(self) -> float:
        """The kinds' loads, weighted by their plugs."""
        return float(sum(part.load * part.plugs.sum() for part in self.parts.values()) / self.plugs.sum())

    def __repr__(self) -> str:
        kinds = (
            f"{count(part.plugs.sum(), f'{kind.upper()} plug')} at load {part.load:.2f}"
            for kind, part in self.parts.items()
        )
        return f"<JointSystem: {count(len(self.demand_per_min), 'corner')}, {', '.join(kinds)}>"


AnySystem = System | JointSystem


def parts_of(system: AnySystem) -> dict[str, System]:
    """The systems by kind; "all" for drivers who take any plug."""
    if isinstance(system, JointSystem):
        return dict(system.parts)
    if not isinstance(system, System):
        raise InputError(f"Expected a System, not {type(system).__name__}. For a city, pass city.system.")
    return {system.kind or "all": system}


def station_slices(system: AnySystem) -> dict[str, slice]:
    """Where each kind's stations stand among all stations."""
    slices, first = {}, 0
    for kind, part in parts_of(system).items():
        slices[kind] = slice(first, first + len(part.plugs))
        first += len(part.plugs)
    return slices


def each_kind(system: AnySystem, change: Callable[[System], System]) -> AnySystem:
    """A copy with `change` applied to the system of each kind. It must keep their stations."""
    if isinstance(system, JointSystem):
        return JointSystem({kind: change(part) for kind, part in system.parts.items()}, system.site)
    return change(system)


def are_coupled(system: AnySystem) -> bool:
    """Whether drivers go from one kind of plug to the other."""
    return isinstance(system, JointSystem) and any(group.guest for group in system.parts["dc"].drivers)


def independent_parts(system: AnySystem) -> dict[str, AnySystem]:
    """The systems that can be run apart: each kind, unless a need may move between them or is costed."""
    return {"both": system} if are_coupled(system) or costs_needs(system) else dict(parts_of(system))


def beyond_of(system: AnySystem) -> tuple[Group, ...]:
    """The groups whose kind of plug the city lacks."""
    return tuple(group for part in parts_of(system).values() for group in part.beyond)


def costs_needs(system: AnySystem) -> bool:
    """Whether the system's runs count the cost of each need."""
    return all(part.burden_min is not None for part in parts_of(system).values())


def follows_needs(system: AnySystem) -> bool:
    """Whether any driver does something after a failed attempt."""
    groups = (group for part in parts_of(system).values() for group in part.drivers)
    return any(group.retries or group.otherwise != "nothing" for group in groups)
