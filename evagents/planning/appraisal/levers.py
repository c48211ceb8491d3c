"""A lever in plugs: how many new plugs would have done as much as another way of running the stations."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from evagents.base.errors import InputError
from evagents.city.city import City
from evagents.planning.objective import Objective
from evagents.planning.request import Request
from evagents.planning.search.greedy import Greedy
from evagents.planning.search.problem import formulate
from evagents.planning.search.screening import Screen
from evagents.planning.search.simulations import REPORTING, Simulations

_MOST_STEPS, _CHECKS, _DENSITY = 120, 8, 0.6


def differ_in_operation(first: City, second: City) -> bool:
    """Whether two cities with the same stations and demand differ in limits, faults or the cap."""
    if list(first.systems) != list(second.systems) or not np.isclose(
        *(city.system.demand_per_min.sum() for city in (first, second))
    ):
        return False
    names = ["max_stay_min", "clock_from_min", "clock_for_min", "obey_share", "uptime", "repair_min"]
    for one, other in zip(first.systems.values(), second.systems.values(), strict=True):
        old, new = one.operated, other.operated
        if not np.array_equal(old.kw_by_hour, new.kw_by_hour):
            return True
        if (old.changes_trips or new.changes_trips) and not np.array_equal(old.terms[names], new.terms[names]):
            return True
    return False


def worth_in_plugs(first: City, second: City, change: Mapping[str, float]) -> dict[str, Any]:
    """The well-placed plugs that would bring the worse of two cities to the other's cost, and their price.

    `plugs` is below 0 if the second is the worse, and 0 if the `change` may be chance. The screen orders the additions,
    and agents measure what the first so many save. `at_least` marks a gain that the longest list tried does not reach.
    """
    saved = -change["cost_min"]
    if not (change["cost_min_high"] < 0 or change["cost_min_low"] > 0):
        return {"plugs": 0.0, "cost": 0.0, "at_least": False}
    try:
        problem = formulate(first if saved > 0 else second, Request(target_min=1), by_year=False, density=_DENSITY)
    except InputError:
        return {"plugs": None, "cost": None, "at_least": False}
    reduced, constraints = problem.reduced, problem.constraints
    greedy = Greedy(Screen(reduced, Objective()), constraints, reduced.xy, lambda: None)
    path = [greedy.screen.estimate(constraints.nothing)]
    for state in itertools.islice(greedy.grow(path[0], batch=1 + len(first.stations) // 200), _MOST_STEPS):
        path.append(state)
        if path[0].value - state.value > 2 * abs(saved):
            break
    designs = [path[k].design for k in np.unique(np.linspace(0, len(path) - 1, _CHECKS).round().astype(int))]
    scores = Simulations(reduced, Objective(), REPORTING).scores(designs, 2e5)
    gains = np.maximum.accumulate(scores[0] - scores)
    plugs = np.interp(abs(saved), gains, [design.sum() for design in designs])
    cost = np.interp(abs(saved), gains, [constraints.cost(design[0]) for design in designs]) if problem.priced else None
    return {"plugs": np.sign(saved) * plugs, "cost": cost, "at_least": bool(gains[-1] < abs(saved))}
