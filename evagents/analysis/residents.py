"""The headline: how those without a driveway charge, and how far the assumed behaviour may move that."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from evagents.agents.run import Run, group_figures, totals
from evagents.agents.simulate import run_agents
from evagents.analysis.measures import Measures
from evagents.analysis.replications import estimate, figures, requests_per_run
from evagents.base.arrays import Floats, ratio
from evagents.base.progress import track
from evagents.base.threads import parallel
from evagents.city.city import City
from evagents.system.derive import vary, with_drivers
from evagents.system.groups import MOST_RETRIES, Group
from evagents.system.joint import AnySystem, each_kind, parts_of
from evagents.system.system import System

_VARIANT_REQUESTS, _MOST_REPLICATIONS = 20_000, 6
_BEYOND_MIN = 90.0
"""The time that a fast charge beyond the map is taken to take."""
RANGED = ("near_home_share", "fast_instead_share", "hours_per_year")
Change = Callable[[System], System]


def residents_of(system: AnySystem) -> list[Group]:
    """The groups whose only other way to charge is DC."""
    return [group for group in system.drivers if group.otherwise == "fast"]


def resident_figures(city: City, measures: Measures) -> dict[str, float]:
    """The `RANGED` with their intervals, the shares that charge beyond the map or not at all, and the cars."""
    own = [measures.groups[group.name].values for group in residents_of(city.system)]
    rows = [
        _figures(city, [{name: values[k] for name, values in one.items()} for one in own])
        for k in range(measures.replications)
    ]
    return figures(rows)


def _figures(city: City, groups: list[dict[str, float]]) -> dict[str, float]:
    """From each resident group's figures of one run."""

    def daily(share: str, of: str = "needs_per_day") -> float:
        return float(np.nansum([group[share] * group[of] for group in groups]))

    # Those whom the price sends elsewhere have another place to charge, and are left out.
    needs, demand = np.array([group["home_needs_per_day"] for group in groups]), city.scenario.demand
    away, unmet = daily("away_share", "home_needs_per_day"), daily("unmet_share")
    beyond = 0.0 if "dc" in city.systems else away
    # Such a car takes all its energy from public plugs.
    kwh_a_day = demand.km_per_day * demand.kwh_per_km
    cars = needs @ [group.mean_kwh for group in residents_of(city.system)] / kwh_a_day
    minutes = sum(group["fast_instead_min_per_day"] for group in groups) + _BEYOND_MIN * beyond
    paid, kwh = (sum(group.get(f"{name}_per_day", np.nan) for group in groups) for name in ("paid", "kwh"))
    return {
        "near_home_share": 1 - float(ratio(away, needs.sum())),
        "fast_instead_share": float(ratio(away - unmet, needs.sum())),
        "hours_per_year": float(ratio(minutes * 365 / 60, cars)),
        "beyond_share": float(ratio(beyond, needs.sum())),
        "unmet_share": float(ratio(unmet, needs.sum())),
        "paid_per_year": float(ratio(paid, kwh)) * kwh_a_day * 365,
        "cars": float(cars),
    }


def assumptions(system: AnySystem) -> dict[str, list[Change]]:
    """By what is assumed of AC drivers, changes to a low and a high value that are as plausible."""

    def each_resident(change: Callable[[Group], dict[str, Any]]) -> Change:
        def changed(group: Group) -> Group:
            return dataclasses.replace(group, **change(group)) if group.otherwise == "fast" else group

        return lambda part: with_drivers(part, [changed(group) for group in part.drivers])

    def walking(factor: float) -> Change:
        return lambda part: vary(part, usual_walk_min=factor * (part.usual_walk_min or 0))

    def staying(factor: float) -> Change:
        return each_resident(lambda group: {"stay_min": factor * group.stay_min})

    def retrying(more: int) -> Change:
        return each_resident(lambda group: {"retries": int(np.clip(group.retries + more, 0, MOST_RETRIES))})

    ac = parts_of(system)["ac"]
    found: dict[str, list[Change]] = {
        "how long residents stay on the plug": [staying(0.75), staying(1.25)],
        "how often residents try again": [retrying(-1), retrying(1)],
        "how many see which stations are full": [
            partial(vary, informed_share=share) for share in (ac.informed_share / 2, 1.0)
        ],
    }
    if ac.walks is not None and ac.usual_walk_min is not None:
        found["how far people will walk"] = [walking(2 / 3), walking(4 / 3)]
    return found


def with_assumed_ranges(city: City, measured: dict[str, float], options: dict[str, Any]) -> dict[str, Any]:
    """`resident_figures` whose ranges also cover the `assumptions`, which are taken to err independently.

    Each is changed alone, on the same drivers. `moved_most_by` names the one that moves the share near home most.
    """
    options = options | {"metered": False, "sample_min": options["duration_min"], "engine": "compiled"}
    replications = range(
        int(np.clip(_VARIANT_REQUESTS / requests_per_run(city.system, options), 1, _MOST_REPLICATIONS))
    )

    def outcome(change: Change) -> Floats:
        system = each_kind(city.system, lambda part: change(part) if part.kind == "ac" else part)
        seed = city.scenario.simulation.seed
        runs = (run_agents(system, seed=(seed, k), trips=False, **options) for k in replications)
        rows = [_figures(city, _daily(city, run)) for run in runs]
        return np.nan_to_num([estimate([row[name] for row in rows]).mean for name in RANGED])

    every = assumptions(city.system)
    changes = [lambda part: part, *(change for pair in every.values() for change in pair)]
    usual, *changed = track(parallel(outcome, changes), "Assumptions", len(changes))
    shifts = np.reshape(changed, (len(every), 2, len(RANGED))) - usual
    down, up = np.minimum(shifts.min(axis=1), 0), np.maximum(shifts.max(axis=1), 0)
    ranges: dict[str, Any] = {}
    for k, name in enumerate(RANGED):
        chance = np.nan_to_num(measured[f"{name}_high"] - measured[name])
        ranges[f"{name}_low"] = max(measured[name] - np.linalg.norm([chance, *down[:, k]]), 0)
        ranges[f"{name}_high"] = min(
            measured[name] + np.linalg.norm([chance, *up[:, k]]), 1 if name.endswith("_share") else np.inf
        )
    moves = dict(zip(every, (up - down)[:, 0].tolist(), strict=True))
    return measured | ranges | {"moved_by": moves, "moved_most_by": max(moves, key=moves.__getitem__)}


def _daily(city: City, run: Run) -> list[dict[str, float]]:
    tally, columns = totals(run), group_figures(run)
    columns |= {
        f"{name}_per_day": columns[name] * 1440 / (tally.end - tally.begin)
        for name in ("needs", "home_needs", "fast_instead_min")
    }
    places = [tally.group_names.index(group.name) for group in residents_of(city.system)]
    return [{name: values[place] for name, values in columns.items()} for place in places]
