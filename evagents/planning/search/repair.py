"""A design that keeps the limits which only agents can check: the substations' headroom, and the subsidy."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from evagents.analysis.supply import has_grid
from evagents.base.errors import InputError
from evagents.planning.options.constraints import Constraints, Design
from evagents.planning.search.headroom import Headroom
from evagents.planning.search.optimise import Watcher
from evagents.planning.search.problem import Problem, solve
from evagents.planning.search.subsidy import Subsidy

_ROUNDS = 6
"""The most designs that are tried to fit one to the subsidy."""
_CLOSE = 0.05
"""A design that leaves less than this share of the subsidy has used it."""


@dataclass(frozen=True)
class Answer:
    """A design, the problem with the constraints that it ended under, and supply.csv if there are substations."""

    problem: Problem
    design: Design
    supply: pd.DataFrame | None


class _Tried(NamedTuple):
    design: Design
    cost: float
    loss: float


def answer(problem: Problem, watcher: Watcher = lambda *_: None) -> Answer:
    """Search, and then repair the design until agents find it within every limit."""
    most = problem.request.max_subsidy
    subsidy = None if most is None else Subsidy(problem, most)
    headroom = Headroom(problem.reduced) if has_grid(problem.reduced.city) else None
    if subsidy is None:
        wanted = solve(problem, watcher)
    else:
        problem, wanted = _subsidised(problem, subsidy, watcher)
    design, misses = wanted, 0
    while True:
        if headroom is not None and (tighter := headroom.tightened(problem.constraints, design)):
            problem = _under(problem, tighter)
            design = _within_headroom(problem, watcher, design)
            if subsidy is not None and problem.constraints.budget is not None:
                problem, design = _fitted(problem, subsidy, watcher, design)
        elif subsidy is not None and (loss := subsidy.loss(design, exact=True)) > subsidy.most:
            # Each miss aims lower, so that the repairs come to an end.
            margin, misses = (0.01 * subsidy.most + 0.1 * (loss - subsidy.most)) * 3**misses, misses + 1
            tighter = subsidy.priced(problem.constraints, design, loss + margin)
            problem = _under(problem, tighter)
            design = solve(problem, watcher, design)
        else:
            return Answer(problem, design, None if headroom is None else headroom.table(wanted, design))


def _under(problem: Problem, constraints: Constraints) -> Problem:
    return dataclasses.replace(problem, constraints=constraints)


def _within_headroom(problem: Problem, watcher: Watcher, design: Design) -> Design:
    try:
        return solve(problem, watcher, design)
    except InputError as error:
        raise InputError(f"The substations under [grid] leave too little headroom. {error}") from None


def _subsidised(problem: Problem, subsidy: Subsidy, watcher: Watcher) -> tuple[Problem, Design]:
    """The best design that needs about the subsidy, or less. Quick searches on the screen find the prices for it."""
    nothing = problem.constraints.nothing
    if problem.request.budget is not None and subsidy.loss(solve(problem, watcher, nothing)) <= subsidy.most:
        return problem, solve(problem, watcher)
    problem = _under(problem, subsidy.priced(problem.constraints, nothing, 0.0))
    problem, _ = _fitted(problem, subsidy, watcher, solve(problem, watcher, nothing))
    return _fitted(problem, subsidy, watcher, solve(problem, watcher))


def _fitted(problem: Problem, subsidy: Subsidy, watcher: Watcher, design: Design) -> tuple[Problem, Design]:
    """The design cut or grown until it just keeps the subsidy, and constraints that allow as much.

    Prices hold only near a design, so it grows by at most its own cost, and never as far as one that was over.
    """
    money = problem.constraints.budget
    assert money is not None
    within: _Tried | None = None
    over: _Tried | None = None
    for _ in range(_ROUNDS):
        tried = _Tried(design, money.spent(design)[-1], subsidy.loss(design))
        within, over = (tried, over) if tried.loss <= subsidy.most else (within, tried)
        close = _CLOSE * max(subsidy.most, tried.cost / 5)
        if within is not None and within.loss >= subsidy.most - close:
            break
        start, most_cost = within or tried, np.inf
        if within is not None and over is not None:
            along = (subsidy.most - within.loss) / (over.loss - within.loss)
            most_cost = within.cost + np.clip(along, 0.25, 0.75) * abs(over.cost - within.cost)
        elif within is not None:
            most_cost = 2 * within.cost + money.cost_up(money.floor, money.least(money.floor)).max()
        priced = subsidy.priced(problem.constraints, start.design, start.loss + close / 4)
        capped = dataclasses.replace(money, allowance=np.minimum(money.allowance, most_cost))
        design = solve(_under(problem, dataclasses.replace(priced, budget=capped)), watcher, start.design)
        if np.array_equal(design, start.design):
            if over is None:
                # It is not the subsidy that stops this design, so what is left of it stays allowed.
                return _under(problem, priced), design
            break
    design = design if within is None else within.design
    return _under(problem, subsidy.priced(problem.constraints, design, subsidy.most)), design
