"""Kerbside or hubs: the best that each kind of plug offers for its money; and why a plan buys no more."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from evagents.planning.objective import Objective
from evagents.planning.options.constraints import Constraints, Design
from evagents.planning.search.greedy import Greedy
from evagents.planning.search.problem import Problem
from evagents.planning.search.screening import Screen


def best_buys(problem: Problem) -> dict[str, dict[str, Any]]:
    """By kind, in the plan's last year: the best first step, its cost, and the drivers' hours a year that it saves.

    Empty unless needs are costed and both kinds can be built. The figures are the screen's.
    """
    reduced = problem.reduced.in_year(-1)
    if not (reduced.together and problem.priced and reduced.parts[0].burden_min is not None):
        return {}
    constraints, screen = Constraints.of(reduced.options, np.array([np.inf])), Screen(reduced, Objective())
    step, value = Greedy(screen, constraints, reduced.xy, lambda: None).offers(screen.estimate(constraints.nothing), 0)
    cost, needs_per_year = constraints.cost_up(constraints.floor, step), reduced.area_demand.sum() * 1440 * 365
    found = {}
    for part in reduced.parts:
        if np.isfinite(value[part.rows]).any():
            best = part.rows[value[part.rows].argmax()]
            found[part.kind] = {
                "name": reduced.options["name"].iloc[best],
                "plugs": step[best],
                "cost": cost[best],
                "hours_per_year": max(value[best], 0) * cost[best] * needs_per_year / 60,
                "existing_plugs": part.existing.sum(),
            }
    return found if len(found) == 2 else {}


def stopped_by(problem: Problem, design: Design) -> str | None:
    """Why money is left: no more would pay ("benefit"), the "subsidy" is used up, or there is no "room"; else None."""
    if problem.request.budget is None and problem.request.max_subsidy is None:
        return None
    constraints, last = problem.constraints, len(design) - 1
    money = dataclasses.replace(constraints.budget or constraints, feeders=constraints.feeders)
    if not money.spare(design[last]).any():
        return "room" if money.allowance[last] - money.spent(design)[last] >= money.plug_cost.min() else None
    if not money.can_raise(design, last, money.least(design[last])).any():
        return None
    affordable = constraints.can_raise(design, last, constraints.least(design[last]))
    if constraints.budget is not None and not (money.least_saving and affordable.any()):
        return "subsidy"
    return "benefit" if money.least_saving else None
