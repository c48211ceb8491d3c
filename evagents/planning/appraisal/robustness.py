"""How sure a plan is: which additions are still a good buy with less or more demand, and with other drivers."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats, Ints, ratio
from evagents.base.progress import track
from evagents.base.threads import parallel
from evagents.planning.objective import Objective
from evagents.planning.options.constraints import Constraints
from evagents.planning.search.greedy import Greedy
from evagents.planning.search.reduced_city import Part, ReducedCity
from evagents.planning.search.screening import Screen
from evagents.planning.search.simulations import REPORTING, Simulations
from evagents.scenario.presets import choice_of

GOOD_BUY = 2 / 3
"""An addition holds if its standing is at least this, or this share of what it is in the future planned for.

Agents chose the additions, so a low standing there is the screen's error, and one that differs from seed to seed.
"""


def cases(reduced: ReducedCity) -> dict[str, Callable[[Part], Part]]:
    """Other plausible futures, by name: each changes a part."""
    scenario = reduced.city.scenario

    def grown(factor: float) -> Callable[[Part], Part]:
        return lambda part: dataclasses.replace(part, demand_per_min=part.demand_per_min * factor)

    def behaving(change: Callable[[Part], dict[str, float]]) -> Callable[[Part], Part]:
        return lambda part: dataclasses.replace(part, behaviour=change(part))

    def walking_less(part: Part) -> Part:
        if part.walk_min is None:
            return part
        longest = choice_of(scenario.drivers, part.kind).max_walk_min * 2 / 3
        usual = {"usual_walk_min": part.whole.usual_walk_min and part.whole.usual_walk_min * 2 / 3}
        return dataclasses.replace(
            part, walk_min=np.where(part.walk_min <= longest, part.walk_min, np.inf), behaviour=usual
        )

    low, high = scenario.plan.growth
    found = {f"{100 * (1 - low):.3g} % less demand": grown(low), f"{100 * (high - 1):.3g} % more demand": grown(high)}
    if all(part.whole.move_on for part in reduced.parts):
        found["half as many drivers checking an app"] = behaving(
            lambda part: {"informed_share": part.whole.informed_share / 2}
        )
    else:
        found["drivers who move on from a full station"] = behaving(lambda _: {"move_on": 3})
    found["drivers who mind distance less"] = behaving(
        lambda part: {"epsilon_min": max(2 * part.whole.epsilon_min, 1.0)}
    )
    if any(part.walk_min is not None for part in reduced.parts):
        found["walks a third shorter"] = walking_less
    return found


def tested(
    reduced: ReducedCity, constraints: Constraints, objective: Objective, added: Ints, requests: float
) -> tuple[pd.DataFrame, pd.Series]:
    """Per case, the share of the objective that the plan saves; and per option, whether it holds in each case.

    `reduced` has one year. Agents measure the saving, on so many requests, and the screen weighs the additions.
    """
    constraints = constraints.unbounded(1)
    futures = {
        name: dataclasses.replace(reduced, parts=[change(part) for part in reduced.parts])
        for name, change in cases(reduced).items()
    }
    planned, *others = parallel(lambda one: _standing(one, constraints, objective, added), [reduced, *futures.values()])
    holding = {name: own >= GOOD_BUY * planned.clip(0, 1) for name, own in zip(futures, others, strict=True)}
    saved = {}
    for name, other in track(futures.items(), "Other futures", len(futures)):
        plain = Simulations(other, Objective(objective.equity), REPORTING)
        before, after = plain.scores([constraints.nothing, added[None]], requests)
        saved[name] = float(ratio(before - after, before, 0.0))
    return pd.DataFrame(holding), pd.Series(saved)


def _standing(reduced: ReducedCity, constraints: Constraints, objective: Objective, added: Ints) -> Floats:
    """What each addition saves for its cost, over what it could be replaced with.

    Only one addition could have the best step that was left out, so among n of a kind the measure is the nth best.
    """
    screen = Screen(reduced, dataclasses.replace(objective, equity=False))
    state, nothing = screen.estimate(added[None]), np.zeros_like(added)
    own = ratio(
        screen.worth(state, 0, added) - screen.worth(state, 0, nothing), constraints.cost_up(nothing, added), 0.0
    )
    for network in screen.networks:
        # Prices at the margin underrate the loss of a whole station, as they overrate the gain of one.
        own[network.part.rows[network.part.existing == 0]] /= network.opening_factor
    rivals = Greedy(screen, constraints, reduced.xy, lambda: None).offers(state, 0).value
    # An equity plan chooses whom to serve, so its additions compete only within their own area.
    area = reduced.areas[reduced.options["corner"]] * objective.equity
    replacement = np.zeros(len(added))
    for rows in reduced.options.groupby([reduced.options["kind"], area]).indices.values():
        best = np.sort(rivals[rows][rivals[rows] > 0])[::-1][: np.count_nonzero(added[rows])]
        replacement[rows] = best[-1] if len(best) else 0.0
    return ratio(own, replacement, 1.0)
