"""A small model of the city in which to try designs: demand gathered into cells, and times to every option."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from evagents.analysis.areas import split_areas
from evagents.base.arrays import Floats, Ints, ratio
from evagents.city.city import City, counted, inputs_of, kinded_stations, roads_of, takes_any_plug
from evagents.city.edits import edited
from evagents.city.operation import operation_of, premium_min
from evagents.city.systems import burden_min
from evagents.planning.options.corners import pool
from evagents.planning.options.first_dc import with_dc
from evagents.routing.listed import listed_from_matrix
from evagents.routing.travel import travel_matrix
from evagents.scenario.presets import choice_of
from evagents.system.derive import drives_between, with_demand
from evagents.system.groups import Group, fast_stay_min, request_shares
from evagents.system.joint import AnySystem, JointSystem, independent_parts, parts_of, station_slices
from evagents.system.operation import Operation, limit_factors
from evagents.system.system import System
from evagents.system.usage import Energy

_MOST_PAIRS = 2e7


@dataclass(frozen=True, eq=False)
class Part:
    """One kind of plug. Its options are `rows` of the table of options, and several may share a place."""

    kind: str
    whole: System
    """The whole city's system in the last year, which says how drivers behave."""
    rows: Ints
    existing: Ints
    place: Ints
    power_kw: Floats
    limit_kw: Floats
    toll_min: Floats
    attraction_min: Floats
    burden_min: Floats | None
    operation: Operation | None
    corners: Ints
    """The corner that stands for each cell."""
    area: Ints
    """Per cell; −1 if it does not count."""
    demand_per_min: Floats
    """Years × groups × cells."""
    drive_min: Floats
    walk_min: Floats | None
    """Cells × places, stored by column, since each design picks some places."""
    between_min: Floats
    behaviour: dict[str, Any] = field(default_factory=dict)
    """Arguments of `System` that differ from the city's."""

    def rule(self, name: str) -> Any:
        """A field of the drivers' rule of choice."""
        return self.behaviour.get(name, getattr(self.whole, name))

    def stay_factors(self) -> Floats:
        """By how much each option stretches the stays of the city's groups."""
        if self.kind != "dc":
            return np.ones(len(self.rows))
        groups, power = self.whole.drivers, np.minimum(self.power_kw, self.limit_kw)
        return request_shares(groups) @ [fast_stay_min(group, power) for group in groups] / self.whole.sojourn_min

    def held_factors(self) -> Floats:
        """The same with what time limits cut off, and stretched for the time in which plugs are broken."""
        factors = self.stay_factors()
        if self.operation is None:
            return factors
        terms = self.operation.terms
        return factors * limit_factors(terms, self.whole.drivers, factors, fast=self.kind == "dc") / terms["uptime"]

    def system(self, year: int, added: Ints, beyond: tuple[Group, ...] = ()) -> System:
        """The small model in a year, with these plugs added at the part's options."""
        plugs = self.existing + added
        used = np.flatnonzero(plugs)
        places, demand = self.place[used], self.demand_per_min[year]
        changes: dict[str, Any] = {
            "travel_min": np.ascontiguousarray(self.drive_min[:, places]),
            "between_min": self.between_min[np.ix_(places, places)] if self.rule("move_on") else None,
            "plugs": plugs[used],
            "toll_min": self.toll_min[used],
            "attraction_min": self.attraction_min[used],
            "burden_min": None if self.burden_min is None else self.burden_min[used],
            "operation": self.operation and self.operation.select(used),
            "beyond": beyond,
            "energy": Energy(self.power_kw[used], site_limit_kw=self.limit_kw[used]),
            **self.behaviour,
        }
        if self.walk_min is not None:
            changes["walk_min"] = listed_from_matrix(self.walk_min[:, places])
        by_name = dict(zip((group.name for group in self.whole.drivers), demand, strict=True))
        return with_demand(self.whole, lambda group: by_name[group.name], **changes)


def system_of(parts: list[Part], year: int, added: Ints) -> AnySystem:
    """The small model of one kind, or of both on the same cells, with these plugs added at the table's options."""
    first, *others = parts
    if not others:
        return first.system(year, added[first.rows])
    (dc,) = others
    if not (dc.existing + added[dc.rows]).any():
        pairs = zip(dc.whole.drivers, dc.demand_per_min[year], strict=True)
        beyond = tuple(dataclasses.replace(group, demand_per_min=own) for group, own in pairs if not group.guest)
        return first.system(year, added[first.rows], beyond)
    systems = {part.kind: part.system(year, added[part.rows]) for part in parts}
    return JointSystem(systems, np.arange(sum(len(system.plugs) for system in systems.values())))


@dataclass(frozen=True, eq=False)
class ReducedCity:
    """The city in each year of a plan, its options, and the small model of each kind of plug."""

    cities: list[City]
    options: pd.DataFrame
    parts: list[Part]
    by_district: bool
    areas: Ints
    """Per corner, the area or district over which the worst-off tenth is found; −1 if it does not count."""

    @property
    def city(self) -> City:
        """The city in the last year."""
        return self.cities[-1]

    @property
    def together(self) -> bool:
        """Whether the kinds share their cells, and must be run together."""
        return len(self.parts) == 2 and self.parts[0].corners is self.parts[1].corners

    @property
    def xy(self) -> Floats:
        """Each option's place in metres."""
        return roads_of(self.city).xy[self.options["corner"]]

    @property
    def area_demand(self) -> Floats:
        """Years × areas: requests a minute."""
        return np.array(
            [
                sum(self.by_area(part, part.demand_per_min[year].sum(axis=0)) for part in self.parts)
                for year in range(len(self.cities))
            ]
        )

    def by_area(self, part: Part, values: Floats) -> Floats:
        """Values of a part's cells, summed by area."""
        return np.bincount(part.area + 1, values, self.areas.max() + 2)[1:]

    def in_year(self, year: int) -> ReducedCity:
        """The same, for one of its years alone."""
        parts = [dataclasses.replace(part, demand_per_min=part.demand_per_min[[year]]) for part in self.parts]
        return dataclasses.replace(self, cities=[self.cities[year]], parts=parts)

    def built(self, added: Ints, year: int = -1) -> City:
        """The whole city in a year, with these plugs added."""
        chosen = self.options.assign(plugs=self.options["existing"] + added)[added > 0]
        old, new = chosen[chosen["existing"] > 0], chosen[chosen["existing"] == 0]
        keys = ["id", "name", "lon", "lat", "plugs", "power_kw", "site_limit_kw", "price", "attraction_min"]
        keys += [] if takes_any_plug(self.city) else ["kind"]
        add = [
            {key: value for key, value in row.items() if pd.notna(value)}
            for row in new[[key for key in keys if key in new]].to_dict("records")
        ]
        if chosen.empty:
            return self.cities[year]
        return edited(self.cities[year], add=add, resize=dict(zip(old["id"], old["plugs"].tolist(), strict=True)))


def reduce_city(given: list[City], options: pd.DataFrame, *, by_district: bool, density: float = 1.0) -> ReducedCity:
    """Gather the demand into cells, and find the times from each to every option."""
    cities = [with_dc(city) for city in given]
    city, roads = cities[-1], roads_of(cities[-1])
    areas = _areas(city, by_district=by_district)
    within = areas if by_district else counted(city).astype(np.int64)
    nodes = np.unique(options["corner"])
    cells: dict[str, tuple[Ints, Ints]] = {}
    for name, block in independent_parts(city.system).items():
        parts = parts_of(block)
        # A walk is short beside a drive, so walkers need the smaller cells.
        fewest = 2000 if any(part.walks is not None for part in parts.values()) else 1000
        wanted = min(
            density * max(fewest, 12 * len(block.plugs)), _MOST_PAIRS / options["kind"].isin(list(parts)).sum()
        )
        demand = np.sum([independent_parts(each.system)[name].demand_per_min for each in cities], axis=0)
        cells |= dict.fromkeys(parts, pool(roads.xy, demand, max(int(wanted), 1), within))
    origins = np.unique(np.concatenate([nodes, *(corners for corners, _ in cells.values())]))
    drives = (
        None
        if city.scenario.roads.travel_times
        else _Drives(travel_matrix(roads.network, nodes, origins), origins, nodes)
    )
    kinds = [_part(cities, kind, options, cells[kind], areas, drives) for kind in cells]
    return ReducedCity(given, options, kinds, by_district, areas)


@dataclass(frozen=True)
class _Drives:
    minutes: Floats
    origins: Ints
    nodes: Ints

    def between(self, origins: Ints, nodes: Ints) -> Floats:
        return self.minutes[np.ix_(np.searchsorted(self.origins, origins), np.searchsorted(self.nodes, nodes))]


def _areas(city: City, *, by_district: bool) -> Ints:
    ours, areas = counted(city), np.full(len(city.system.demand_per_min), -1)
    if by_district and city.districts is not None:
        areas[ours] = np.unique(city.districts.of_corner[ours], return_inverse=True)[1]
    else:
        areas[ours] = split_areas(roads_of(city).xy, city.system.demand_per_min * ours)[ours]
    return areas


def _part(
    cities: list[City], kind: str, options: pd.DataFrame, cells: tuple[Ints, Ints], areas: Ints, drives: _Drives | None
) -> Part:
    city, whole, (corners, cell) = cities[-1], cities[-1].systems[kind], cells
    rows = np.flatnonzero(options["kind"] == kind)
    own, walk = options.iloc[rows], None
    if drives is None:
        nodes, place = own["corner"].to_numpy(), np.arange(len(rows))
        drive, between = whole.drive_times.rows(corners), drives_between(whole)
    else:
        nodes, place = np.unique(own["corner"], return_inverse=True)
        drive, between = drives.between(corners, nodes), drives.between(nodes, nodes)
    if whole.walks is not None:
        rule = choice_of(city.scenario.drivers, kind)
        walk = inputs_of(city).footways.times(nodes, rule.max_walk_min, rule.walk_kmh).rows(corners)
    demand = [
        [np.bincount(cell + 1, group.demand_per_min, len(corners) + 1)[1:] for group in system.drivers]
        for system in (each.systems[kind] for each in cities)
    ]
    return Part(
        kind=kind,
        whole=whole,
        rows=rows,
        existing=own["existing"].to_numpy(dtype=np.int64),
        place=place,
        corners=corners,
        area=areas[corners],
        demand_per_min=np.array(demand),
        drive_min=np.asfortranarray(drive),
        walk_min=None if walk is None else np.asfortranarray(walk),
        between_min=between,
        behaviour={},
        **_stations(city, kind, own),
    )


def _stations(city: City, kind: str, own: pd.DataFrame) -> dict[str, Any]:
    """What the options of one kind have, or would have once open: as `edited` gives it to an added station."""
    from scipy.spatial import KDTree

    system, scenario, xy = city.systems[kind], city.scenario, roads_of(city).xy[own["corner"]]
    assert system.energy is not None and system.energy.site_limit_kw is not None
    old = int((own["existing"] > 0).sum())
    new = own.iloc[old:].reindex(columns=["station_kw", "site_limit_kw", "price", "attraction_min"]).astype(float)
    toll = np.zeros(len(own))
    if system.toll_min is not None:
        nearest = KDTree(xy[:old]).query(xy[old:])[1] if old else np.zeros(len(new), dtype=int)
        toll = np.r_[system.toll_min[:old], system.toll_min[nearest]]
        if (value := scenario.tolls.value_of_time_per_hour) and not scenario.tolls.optimal:
            toll[old:] = np.where(new["price"].isna(), toll[old:], ratio(new["price"].to_numpy() * 60, value))
    lonlat = own[["lon", "lat"]].iloc[old:].to_numpy()
    expected = scenario.calibration.expected_attraction_min(kind, new["station_kw"], lonlat)
    given = np.zeros(old) if system.attraction_min is None else system.attraction_min[:old]
    attraction = np.r_[given, np.where(new["attraction_min"].isna(), expected, new["attraction_min"])]
    limits = new["site_limit_kw"].fillna(scenario.energy.site_limit_kw or np.inf)
    # The first rows are the city's own stations, with their own terms.
    stations = kinded_stations(city).iloc[station_slices(city.system)[kind]].iloc[:old]
    rows = pd.concat([stations, own.iloc[old:].filter(["kind"]).assign(site=own["id"].iloc[old:])], ignore_index=True)
    operation = operation_of(scenario, rows.assign(power_kw=own["station_kw"].to_numpy(dtype=float)))
    return {
        "operation": operation,
        "power_kw": own["station_kw"].to_numpy(dtype=float),
        "limit_kw": np.r_[system.energy.site_limit_kw[:old], limits],
        "toll_min": toll,
        "attraction_min": attraction,
        "burden_min": burden_min(
            scenario, inputs_of(city).sites, attraction, toll, premium_min(scenario, kind, operation)
        ),
    }
