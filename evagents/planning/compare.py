"""Two designs on the same drivers: the paired differences, and who gains and loses."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evagents.analysis.areas import neighbourhood_sums
from evagents.analysis.replications import behaviour, estimate, figures
from evagents.base.errors import InputError
from evagents.city.city import City, roads_of
from evagents.city.load import with_tolls
from evagents.planning.judge import Judge, differences
from evagents.scenario.read import changed
from evagents.system.derive import travel_times, vary

_MOVED_M = 1000.0


@dataclass(frozen=True)
class Comparison:
    """The figures for summary.json, a row per corner of the second city, and the changed stations."""

    summary: dict[str, Any]
    corners: pd.DataFrame
    station_changes: pd.DataFrame


def on_same_drivers(first: City, second: City) -> City:
    """The second city with the first one's demand, wherever their scenarios ask for the same demand."""
    a, b = first.scenario, second.scenario
    ours, theirs = (s.demand.model_dump(exclude={"file"}) for s in (a, b))
    same = ours == theirs and first.input_hashes.get("demand") == second.input_hashes.get("demand")
    demand, notes = second.system.demand_per_min, []
    moved = _moved_demand(first, second)
    if same or np.allclose(moved, demand, rtol=1e-7, atol=0):
        if not np.isclose(moved.sum(), demand.sum()):
            notes.append(
                f"Both face the first scenario's {moved.sum() * 60:,.1f} requests an hour, which its load gives."
            )
        demand = moved
    else:
        notes.append("The scenarios differ in their demand, so the drivers are not all the same.")
    scenario = changed(b, {"demand.per_hour": demand.sum() * 60, "simulation.seed": a.simulation.seed})
    system = vary(second.system, demand_per_min=demand)
    return with_tolls(
        dataclasses.replace(second, system=system, scenario=scenario, warnings=[*second.warnings, *notes])
    )


def _counterparts(first: City, second: City) -> np.ndarray:
    """For each corner of the first city, the same or else the nearest corner of the second."""
    ours, theirs = roads_of(first), roads_of(second)
    xy = theirs.plane.xy(ours.corners["lon"], ours.corners["lat"])
    metres, nearest = theirs.tree.query(xy)
    stray = first.system.demand_per_min[metres > _MOVED_M].sum() / first.system.demand_per_min.sum()
    if stray > 0.1:
        raise InputError(
            f'{stray:.0%} of the demand of "{first.name}" lies off the roads of "{second.name}". Compare one city.'
        )
    named = pd.Index(theirs.corners["node"]).get_indexer(ours.corners["node"])
    return np.where((named >= 0) & (np.hypot(*(theirs.xy[named] - xy).T) < 1), named, nearest)


def _moved_demand(first: City, second: City) -> np.ndarray:
    return np.bincount(_counterparts(first, second), first.system.demand_per_min, len(second.system.demand_per_min))


def compare_cities(first: City, second: City, labels: tuple[str, str]) -> Comparison:
    """Long paired runs of both cities."""
    judge, roads, ours = Judge(first), roads_of(first), first.system.demand_per_min
    where = _counterparts(first, second)
    system = second.system
    if not np.array_equal(where, np.arange(len(system.demand_per_min))):
        # On other roads, the same drivers start from the first city's corners.
        alike = np.array_equal(_moved_demand(first, second), system.demand_per_min)
        demand = ours if alike else np.bincount(_counterparts(second, first), system.demand_per_min, len(ours))
        system = vary(system, travel_min=travel_times(system).rows(where), demand_per_min=demand)
    options = {key: value for key, value in behaviour(second.scenario).items() if key != "warmup_min"}
    runs = judge.verdict(first.system), judge.verdict(system, **options)
    before, after = ([judge.score(run) for run in side] for side in runs)

    pooled = (neighbourhood_sums(roads, ours, side, requests=2000) for side in runs)
    was, now = (np.array([judge.cost_min(sums) for sums in side]) for side in pooled)
    change = estimate(now - was).columns("change_min", signed=True)
    corners = pd.DataFrame({"before_min": estimate(was).mean, "after_min": estimate(now).mean, **change})
    summary = {
        "labels": list(labels),
        "before": figures(before),
        "after": figures(after),
        "change": figures(differences(before, after), signed=True),
        "gaining_share": ours[change["change_min_high"] < 0].sum() / ours.sum(),
        "losing_share": ours[change["change_min_low"] > 0].sum() / ours.sum(),
        "lost_driver_min": judge.lost_min,
        "replications": len(before),
        "requests": sum(run.summary["requests"] for run in runs[0]),
        "before_demand_basis": first.demand_basis,
        "before_input_hashes": first.input_hashes,
        "before_scenario": first.scenario.model_dump(),
    }
    back = _counterparts(second, first)
    return Comparison(summary, corners.iloc[back].reset_index(drop=True), _station_changes(first, second))


def _station_changes(first: City, second: City) -> pd.DataFrame:
    """The places whose plugs differ. Places, not ids, since a list without ids is numbered by its rows."""
    columns = ["id", "name", "lon", "lat", "plugs"]
    both = pd.concat(
        [second.stations[columns], first.stations[columns].assign(plugs=-first.stations["plugs"])], ignore_index=True
    )
    both = both.assign(before=(-both["plugs"]).clip(lower=0), after=both["plugs"].clip(lower=0))
    places = both.groupby([both["lon"].round(6).rename("x"), both["lat"].round(6).rename("y")], sort=False)
    table = places[columns[:4]].first().assign(plugs_before=places["before"].sum(), plugs_after=places["after"].sum())
    added = table["plugs_after"] - table["plugs_before"]
    kind = np.select(
        [table["plugs_before"] == 0, table["plugs_after"] == 0, added > 0], ["new", "closed", "enlarged"], "reduced"
    )
    return table.assign(added_plugs=added, kind=kind)[added != 0].reset_index(drop=True)
