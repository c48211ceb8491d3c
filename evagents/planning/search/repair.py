"""A design that keeps the limits which only agents can check: the substations' headroom, and the subsidy."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import pandas as pd

from evagents.analysis.supply import has_grid
from evagents.base.errors import InputError
from evagents.planning.options.constraints import Constraints, Design
from evagents.planning.search.headroom import Headroom
from evagents.planning.search.optimise import Watcher
from evagents.planning.search.problem import Problem, solve


@dataclass(frozen=True)
class Answer:
    """A design, the problem with the constraints that it ended under, and supply.csv if there are substations."""

    problem: Problem
    design: Design
    supply: pd.DataFrame | None


def answer(problem: Problem, watcher: Watcher = lambda *_: None) -> Answer:
    """Search, and then repair the design until agents find it within every limit."""
    headroom = Headroom(problem.reduced) if has_grid(problem.reduced.city) else None
    design = wanted = solve(problem, watcher)
    while headroom is not None and (tighter := headroom.tightened(problem.constraints, design)):
        problem = _under(problem, tighter)
        design = _within_headroom(problem, watcher, design)
    return Answer(problem, design, None if headroom is None else headroom.table(wanted, design))


def _under(problem: Problem, constraints: Constraints) -> Problem:
    return dataclasses.replace(problem, constraints=constraints)


def _within_headroom(problem: Problem, watcher: Watcher, design: Design) -> Design:
    try:
        return solve(problem, watcher, design)
    except InputError as error:
        raise InputError(f"The substations under [grid] leave too little headroom. {error}") from None
