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
from evagents.planning.search.subsidy import Subsidy

_ROUNDS = 3
"""How often the subsidy's allowance is corrected, before the full search and again after it."""
_CLOSE = 0.05
"""A design that leaves less than this share of the subsidy has used it."""


@dataclass(frozen=True)
class Answer:
    """A design, the problem with the constraints that it ended under, and supply.csv if there are substations."""

    problem: Problem
    design: Design
    supply: pd.DataFrame | None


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
                problem, design, _ = _corrected(problem, subsidy, watcher, design, 1)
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
    problem, design, loss = _corrected(problem, subsidy, watcher, solve(problem, watcher, nothing), _ROUNDS)
    problem = _under(
        problem, subsidy.priced(problem.constraints, design, subsidy.loss(design) if loss is None else loss)
    )
    return _corrected(problem, subsidy, watcher, solve(problem, watcher), _ROUNDS)[:2]


def _corrected(
    problem: Problem, subsidy: Subsidy, watcher: Watcher, design: Design, rounds: int
) -> tuple[Problem, Design, float | None]:
    """The design grown or cut towards the subsidy; and its loss, if that was measured."""
    for _ in range(rounds):
        loss = subsidy.loss(design)
        if (1 - _CLOSE) * subsidy.most <= loss <= subsidy.most:
            return problem, design, loss
        problem = _under(problem, subsidy.priced(problem.constraints, design, loss + _CLOSE / 4 * subsidy.most))
        design, last = solve(problem, watcher, design), design
        if (design == last).all():
            return problem, design, loss
    return problem, design, None
