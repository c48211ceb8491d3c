"""The cheapest design that meets a target, year by year."""

from __future__ import annotations

import bisect
import dataclasses
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from evagents.analysis.coverage import coverage
from evagents.base import limits
from evagents.base.arrays import Ints
from evagents.base.errors import InputError, count
from evagents.planning.appraisal.impacts import YearEvaluator
from evagents.planning.objective import Objective
from evagents.planning.options.constraints import Constraints, Design, lowered
from evagents.planning.search.covering import Covering
from evagents.planning.search.greedy import Greedy
from evagents.planning.search.optimise import Search, Watcher
from evagents.planning.search.reduced_city import ReducedCity

_CHEAPER_TRIES = 3
_ADVICE = "allow more sites, larger stations or another product"


class _Unreached(Exception):
    """Even the largest design tried misses the target; it is the argument."""


def reaching(
    reduced: ReducedCity,
    constraints: Constraints,
    figure: str,
    target: float,
    objective: Objective,
    effort: float,
    watcher: Watcher,
) -> Design:
    """The design that holds a figure of the agents at or below the target in every year."""
    rows = [constraints.floor]
    for year in range(len(reduced.cities)):
        search, scorer = Search(reduced.in_year(year), objective, effort / 2, watcher), YearEvaluator(reduced, year)
        level = partial(scorer.level, figure=figure, requests=max(search.unit * 0.8, 1e5))
        try:
            rows.append(
                _cheapest(
                    search.greedy(_stage(constraints, rows[-1])),
                    partial(_meets, level, target),
                    search.best,
                    reduced,
                )
            )  # type: ignore[misc]
        except _Unreached as error:
            (added,) = error.args
            best, plugs = level(added), count(added.sum(), "more plug")
            wanted, found, change = f"{target:g} min", f"{best:.2f} min", "Raise"
            if figure == "failed_share":
                wanted, found, change = f"{100 * (1 - target):g} % served", f"{100 * (1 - best):.1f} %", "Lower"
            raise InputError(
                f"The target of {wanted} is out of reach{_in_year(reduced, year)}: with {plugs} the best found is "
                f"{found}. {change} the target, or {_ADVICE}."
            ) from None
    return np.array(rows[1:])


def covering(reduced: ReducedCity, constraints: Constraints, kinds: set[str], target: float, effort: float) -> Design:
    """The design that brings each of these kinds of plug within reach of a share of the demand in every year."""
    rows, rng = [constraints.floor], np.random.default_rng([reduced.city.scenario.simulation.seed, 5])
    opening = dataclasses.replace(
        constraints, room=np.where(constraints.existing > 0, 0, np.minimum(constraints.room, constraints.min_size))
    )
    for year in range(len(reduced.cities)):
        screen = Covering(reduced.in_year(year), kinds, target)
        greedy = Greedy(screen, _stage(opening, rows[-1]), reduced.xy, lambda: None)

        def best(within: Constraints, greedy: Greedy = greedy) -> Design:
            moves = dataclasses.replace(greedy, constraints=within)
            return moves.improved(
                moves.filled(moves.screen.estimate(within.nothing)), math.ceil(100 * effort), rng
            ).design

        try:
            if screen.estimate(greedy.constraints.spare(rows[-1])[None] + rows[-1]).value > 0:
                raise _Unreached(greedy.constraints.spare(rows[-1]) + rows[-1])
            rows.append(_cheapest(greedy, lambda d, screen=screen: screen.estimate(d).value == 0, best, reduced))  # type: ignore[misc]
        except _Unreached as error:
            kind, share = min(screen.shares(*error.args).items(), key=lambda item: item[1])
            raise InputError(
                f"A coverage of {100 * target:g} % is out of reach: the sites bring {kind.upper()} plugs near "
                f"{100 * share:.1f} % of the demand at most. Lower the target, or give more candidates."
            ) from None
    return np.array(rows[1:])


def powering(reduced: ReducedCity, constraints: Constraints, kw_per_ev: float, objective: Objective) -> Design:
    """The best buys that bring the public power per EV up to this in every year."""
    rows, power = [constraints.floor], reduced.options["station_kw"].to_numpy(dtype=float)
    for year, city in enumerate(reduced.cities):
        given = coverage(city)
        short_kw = kw_per_ev * given["evs"] - given["kw"]

        def meets(design: Design, short_kw: float = short_kw) -> bool:
            return bool(design[0] @ power >= short_kw - 1e-9)

        if meets(rows[-1][None]):
            rows.append(rows[-1])
            continue
        greedy = Search(reduced.in_year(year), objective, 1.0).greedy(_stage(constraints, rows[-1]))
        try:
            rows.append(_pruned(greedy, _first_to_meet(greedy, meets, reduced), meets)[0])
        except _Unreached as error:
            reached = (given["kw"] + error.args[0] @ power) / given["evs"]
            raise InputError(
                f"The target of {kw_per_ev:g} kW per EV is out of reach{_in_year(reduced, year)}: the most found is "
                f"{reached:.2f} kW. Lower the target, or {_ADVICE}."
            ) from None
    return np.array(rows[1:])


def _in_year(reduced: ReducedCity, year: int) -> str:
    return f" in {reduced.cities[year].scenario.demand.year}" * (len(reduced.cities) > 1)


def _stage(constraints: Constraints, floor: Ints, allowance: float = np.inf) -> Constraints:
    return dataclasses.replace(constraints, floor=floor, allowance=np.array([allowance]))


def _cheapest(
    greedy: Greedy, meets: Callable[[Design], bool], best: Callable[[Constraints], Design], reduced: ReducedCity
) -> Ints:
    """Bisect along the greedy order, take back what can be spared, and try for a better design with less money."""
    constraints = greedy.constraints
    if meets(constraints.nothing):
        return constraints.floor
    design = _pruned(greedy, _first_to_meet(greedy, meets, reduced), meets)
    for _ in range(_CHEAPER_TRIES):
        less = constraints.spent(design)[0] - constraints.plug_cost[constraints.room > 0].min() / 2
        trial = best(_stage(constraints, constraints.floor, less))
        if not meets(trial):
            break
        design = _pruned(greedy, trial, meets)
    return design[0]


def _first_to_meet(greedy: Greedy, meets: Callable[[Design], bool], reduced: ReducedCity) -> Design:
    constraints = greedy.constraints
    load = max(part.load for part in reduced.city.systems.values())
    most = min(4 * constraints.existing.sum() * max(load, 1) + 2 * len(constraints.room) + 50, limits.PLANNED_PLUGS)
    state, missed = greedy.screen.estimate(constraints.nothing), 0
    path = [state.design]
    while True:
        # Each stretch doubles the design, in ever larger batches.
        placed = int((state.design - constraints.floor).sum())
        for state in greedy.grow(state, batch=1 + placed // 40):  # noqa: B020
            path.append(state.design)
            if (state.design - constraints.floor).sum() >= min(2 * placed + 8, most):
                break
        if len(path) - 1 > missed and meets(path[-1]):
            return path[bisect.bisect_left(path, True, missed + 1, len(path) - 1, key=meets)]
        if len(path) - 1 == missed or (path[-1] - constraints.floor).sum() >= most:
            raise _Unreached(path[-1][0])
        missed = len(path) - 1


def _pruned(greedy: Greedy, design: Design, meets: Callable[[Design], bool]) -> Design:
    """Take back the least useful steps for as long as the target holds."""
    while True:
        path = [design]
        for move in greedy.spare_first(greedy.screen.estimate(design)):
            path.append(lowered(path[-1], *move))
        if len(path) == 1 or not meets(path[1]):
            return design
        design = path[bisect.bisect_left(path, True, 2, key=lambda step: not meets(step)) - 1]


def _meets(level: Callable[[Ints], float], target: float, design: Design) -> bool:
    return level(design[0]) <= target
