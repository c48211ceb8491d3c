"""Two designs on the same drivers: the paired differences, and who gains and loses."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evagents.agents.run import PairedRuns, Run
from evagents.analysis.areas import with_neighbours
from evagents.analysis.replications import behaviour, estimate, figures
from evagents.base.arrays import Floats, Ints, ratio
from evagents.base.errors import InputError
from evagents.city.city import City, roads_of
from evagents.city.edits import demand_by_group, totals_for
from evagents.city.load import with_tolls
from evagents.planning.appraisal.evaluation import Evaluator, corner_sums, differences
from evagents.planning.appraisal.levers import differ_in_operation, worth_in_plugs
from evagents.scenario.presets import choice_of, kinds_of
from evagents.scenario.read import changed
from evagents.system.derive import drives_between, with_demand
from evagents.system.joint import AnySystem, beyond_of, each_kind
from evagents.system.system import System

NOTICEABLE_MIN = 0.1
"""A corner gains or loses only if its change is sure, and at least this large."""
_MOVED_M = 1000.0
_TOTALS = {"load", "per_hour", "evs", "year", "km_per_day", "kwh_per_km", "public_share"}
_HABITS = {"file", "like", "share", "per_hour", "profile", "stay_min", "stay", "stay_cv", "mean_kwh", "car_kw"}
_HABITS |= {"retries", "retry_hours", "otherwise", "otherwise_min"}


@dataclass(frozen=True)
class Comparison:
    """The figures for summary.json, a row per corner of the second city, and the changed stations."""

    summary: dict[str, Any]
    corners: pd.DataFrame
    station_changes: pd.DataFrame
    runs: PairedRuns
    """The metered runs of both cities, on the first one's corners."""
    where: Ints
    """For each of those corners, the second city's."""


def on_same_drivers(first: City, second: City) -> City:
    """The second city with the first one's seed, and its demand for each group that both scenarios describe alike."""
    where, corners = _counterparts(first, second), len(second.system.demand_per_min)
    moved = {name: np.bincount(where, rates, corners) for name, rates in _demand_of(first).items()}
    own, notes = _demand_of(second), []
    alike = [name for name in own if name in moved and _same_demand(first, second, name, moved[name], own[name])]
    demand = own | {name: moved[name] for name in alike}
    if len(alike) < max(len(own), len(moved)):
        notes.append("The scenarios differ in their demand, so the drivers are not all the same.")
    rates = {name: float(demand[name].sum()) for name in demand_by_group(second)}
    changes: dict[str, Any] = {"simulation.seed": first.scenario.simulation.seed}
    if second.scenario.demand.load is not None:
        changes |= totals_for(second, rates)
        if not np.isclose(total := sum(rates.values()), second.system.demand_per_min.sum()):
            notes.append(f"Both face the first scenario's {total * 60:,.1f} requests an hour, which its load gives.")
    system = each_kind(second.system, lambda part: with_demand(part, lambda group: demand[group.name]))
    scenario, warnings = changed(second.scenario, changes), [*second.warnings, *notes]
    return with_tolls(dataclasses.replace(second, system=system, scenario=scenario, warnings=warnings))


def _demand_of(city: City) -> dict[str, Floats]:
    """Requests a minute at each corner by group, also of those who charge beyond the map."""
    return {group.name: group.demand_per_min for group in (*city.system.drivers, *beyond_of(city.system))}


def _same_demand(first: City, second: City, group: str, moved: Floats, own: Floats) -> bool:
    """Whether a group's demand is the same, or differs only because the roads or the plugs behind a load do."""
    if np.allclose(moved, own, rtol=1e-7, atol=0):
        return True
    if _places(first, group) != _places(second, group):
        return False
    by_load = first.scenario.demand.load is not None and first.scenario.demand.load == second.scenario.demand.load
    return bool(np.isclose(moved.sum(), own.sum(), rtol=1e-7, atol=0)) or (by_load and _mix(first) == _mix(second))


def _places(city: City, group: str) -> list[Any]:
    """All that says where a group's requests start, and what prices make of them."""
    scenario = city.scenario
    places: list[Any] = [scenario.demand.model_dump(exclude={"file", "profile", *_TOTALS})]
    places += [
        city.input_hashes.get("demand"),
        scenario.tariffs,
        scenario.costs.usual_price,
        scenario.costs.halving_price,
    ]
    if group in scenario.groups:
        places += [scenario.groups[group].model_dump(exclude=_HABITS), city.input_hashes.get(f"groups.{group}")]
        places.append(choice_of(scenario.drivers, kinds_of(scenario)[group]).access)
    return places


def _mix(city: City) -> dict[str, Any]:
    """All that says how a total is shared among the groups."""
    return {name: (keys.like, keys.share, keys.per_hour, keys.mean_kwh) for name, keys in city.scenario.groups.items()}


def _counterparts(first: City, second: City) -> Ints:
    """For each corner of the first city, the same or else the nearest corner of the second."""
    ours, theirs = roads_of(first), roads_of(second)
    if ours is theirs:
        return np.arange(len(ours.corners))
    xy = theirs.plane.xy(ours.corners["lon"], ours.corners["lat"])
    metres, nearest = theirs.tree.query(xy)
    stray = first.system.demand_per_min[metres > _MOVED_M].sum() / first.system.demand_per_min.sum()
    if stray > 0.1:
        raise InputError(
            f'{stray:.0%} of the demand of "{first.name}" lies off the roads of "{second.name}". Compare one city.'
        )
    named = pd.Index(theirs.corners["node"]).get_indexer(ours.corners["node"])
    return np.where((named >= 0) & (np.hypot(*(theirs.xy[named] - xy).T) < 1), named, nearest)


def _from_first_corners(first: City, second: City, where: Ints, back: Ints) -> AnySystem:
    """The second city's system with the first one's corners, so that the same drivers can use other roads."""
    if np.array_equal(where, np.arange(len(back))):
        return second.system
    ours, demand = _demand_of(first), {}
    for name, rates in _demand_of(second).items():
        alike = name in ours and np.array_equal(np.bincount(where, ours[name], len(back)), rates)
        demand[name] = ours[name] if alike else np.bincount(back, rates, len(where))

    def moved(part: System) -> System:
        routes = {
            "travel_min": part.drive_times.rows(where),
            "walk_min": None if part.walk_min is None else part.walk_min.select_corners(where),
            "between_min": drives_between(part) if part.move_on else None,
        }
        return with_demand(part, lambda group: demand[group.name], **routes)

    return each_kind(second.system, moved)


def compare_cities(first: City, second: City, labels: tuple[str, str]) -> Comparison:
    """Long paired runs of both cities. The corners that count, and the cost of going without, are the first one's."""
    evaluator, where, back = Evaluator(first, second), _counterparts(first, second), _counterparts(second, first)
    options = {key: value for key, value in behaviour(second.scenario).items() if key != "warmup_min"}
    system = _from_first_corners(first, second, where, back)
    runs = evaluator.final_runs(first.system, metered=True), evaluator.final_runs(system, metered=True, **options)
    before, after = ([evaluator.score(run) for run in side] for side in runs)

    was, now = (_local_costs(evaluator, first, side) for side in runs)
    change = estimate(now - was).columns("change_min", signed=True)
    corners = pd.DataFrame({"before_min": estimate(was).mean, "after_min": estimate(now).mean, **change})
    ours = first.system.demand_per_min * evaluator.counted
    noticeable = np.abs(change["change_min"]) >= NOTICEABLE_MIN
    summary = {
        "labels": list(labels),
        "before": figures(before),
        "after": figures(after),
        "change": figures(differences(before, after), signed=True),
        "gaining_share": ours[noticeable & (change["change_min_high"] < 0)].sum() / ours.sum(),
        "losing_share": ours[noticeable & (change["change_min_low"] > 0)].sum() / ours.sum(),
        "lost_driver_min": evaluator.lost_min,
        "cost_per": "need" if evaluator.per_need else "request",
        "years": [first.scenario.demand.year, second.scenario.demand.year],
        "replications": len(before),
        "requests": sum(run.summary["requests"] for run in runs[0]),
        "before_demand_basis": first.demand_basis,
        "before_input_hashes": first.input_hashes,
        "before_scenario": first.scenario.model_dump(),
    }
    changed_stations = _station_changes(first, second)
    if changed_stations.empty and differ_in_operation(first, second):
        summary["lever"] = worth_in_plugs(first, second, figures(differences(before, after), signed=True))
    return Comparison(summary, corners.iloc[back].reset_index(drop=True), changed_stations, runs, where)


def _local_costs(evaluator: Evaluator, city: City, runs: list[Run]) -> Floats:
    """Replications × corners: the minutes lost per request at each corner and its neighbours."""
    lost = np.zeros((len(runs), len(evaluator.counted)), [("requests", "f8"), ("minutes", "f8")])
    for row, run in zip(lost, runs, strict=True):
        row["minutes"], row["requests"] = evaluator.lost(corner_sums(run))
    near = np.array(with_neighbours(roads_of(city), city.system.demand_per_min, list(lost), requests=2000))
    return ratio(near["minutes"], near["requests"])


def _station_changes(first: City, second: City) -> pd.DataFrame:
    """The places whose plugs differ. Places, not ids, since a list without ids is numbered by its rows.

    Where both cities have groups, there is a row for each `plug_kind` of a place.
    """
    old = first.stations.assign(before=first.stations["plugs"], after=0)
    both = pd.concat([second.stations.assign(before=0, after=second.stations["plugs"]), old], ignore_index=True)
    columns, keys = ["id", "name", "lon", "lat"], [both["lon"].round(6).rename("x"), both["lat"].round(6).rename("y")]
    if "kind" in first.stations and "kind" in second.stations:
        both, columns, keys = both.assign(plug_kind=both["kind"]), [*columns, "plug_kind"], [*keys, both["kind"]]
    places = both.groupby(keys, sort=False)
    table = places[columns].first().assign(plugs_before=places["before"].sum(), plugs_after=places["after"].sum())
    added = table["plugs_after"] - table["plugs_before"]
    kind = np.select(
        [table["plugs_before"] == 0, table["plugs_after"] == 0, added > 0], ["new", "closed", "enlarged"], "reduced"
    )
    return table.assign(added_plugs=added, kind=kind)[added != 0].reset_index(drop=True)
