"""Totals of needs: how each ended, and what it cost."""

from __future__ import annotations

import numpy as np

from evagents.base.arrays import Floats, Record, Records, ratio
from evagents.base.compiling import pasted
from evagents.system.groups import OTHERWISE, UNMET_MIN, Group
from evagents.system.system import System

ENDINGS = ("first_try", "came_back", "fast_instead", "elsewhere", "unmet")
_FIELDS = ("needs", *ENDINGS[1:], "cost", "kwh_wanted", "kwh_elsewhere", "home_needs", "away")
NEEDS = np.dtype([(name, "f8") for name in _FIELDS])
"""A need counts at its last attempt, and `cost` gathers over all of them. `home_needs` are those of drivers whose only
other way is DC, and `away` those of them that got no AC plug."""
RULE = np.dtype(
    [
        ("failure_min", "f8"),
        ("most_min", "f8"),
        ("otherwise_min", "f8"),
        ("ending", "i8"),
        ("guest", "?"),
        ("home", "?"),
    ],
    align=True,
)
"""Per group: what a failure adds to the next attempt, the most that a plug costs, and what follows the last failure."""
UNMET, ELSEWHERE, TO_DC = range(3)


def rules_of(part: System, with_dc: bool) -> Records:
    """A RULE for each group of one kind. Without DC plugs, those who would go to one do so beyond the map."""
    rules = np.zeros(len(part.drivers), RULE)
    for place, group in enumerate(part.drivers):
        ending, minutes = OTHERWISE.index(group.otherwise), group.otherwise_min
        if ending == TO_DC and not with_dc:
            ending, minutes = ELSEWHERE, minutes + UNMET_MIN
        rules[place] = part.failure_min, group.otherwise_min, minutes, ending, group.guest, group.otherwise == "fast"
    return rules


def met_elsewhere(group: Group, minutes: float) -> Records:
    """Per corner, the NEEDS of a group's demand in so many minutes, if they all end elsewhere without a request."""
    sums = np.zeros(len(group.demand_per_min), NEEDS)
    sums["needs"] = sums["elsewhere"] = group.demand_per_min * minutes
    sums["kwh_wanted"] = sums["kwh_elsewhere"] = sums["needs"] * group.mean_kwh
    sums["cost"] = sums["needs"] * group.otherwise_min
    return sums


def need_figures(sums: Records, *, costed: bool) -> dict[str, Floats]:
    """The shares of the five endings, and the mean cost if it was counted, from totals with the fields of NEEDS."""
    counts = {"first_try": np.maximum(sums["needs"] - sum(sums[name] for name in ENDINGS[1:]), 0)}
    counts |= {name: sums[name] for name in ENDINGS[1:]}
    figures = {
        "needs": sums["needs"],
        **{f"{name}_share": ratio(count, sums["needs"]) for name, count in counts.items()},
    }
    figures |= {"home_needs": sums["home_needs"], "away_share": ratio(sums["away"], sums["home_needs"])}
    return figures | ({"cost_min": ratio(sums["cost"], sums["needs"])} if costed else {})


def energy_figures(sums: Records, kwh: Floats) -> dict[str, Floats]:
    """The energy that these needs got at plugs, got elsewhere and went without."""
    unmet = np.maximum(sums["kwh_wanted"] - sums["kwh_elsewhere"] - kwh, 0)
    return {"kwh": kwh, "kwh_unmet": unmet, "kwh_elsewhere": sums["kwh_elsewhere"]}


@pasted
def ends_here(trip: Record, rule: Record) -> bool:
    """Whether an attempt leaves its energy to be had at its station, or nowhere."""
    return not np.isnan(trip.plug) or (not trip.comes_back and rule.ending == UNMET)


@pasted
def attempt_cost(trip: Record, rule: Record, wait: float) -> float:
    """What an attempt adds to the cost of its need; docs/drivers.md gives the reasons."""
    if np.isnan(trip.plug):
        wasted = trip.travel + wait if trip.station >= 0 else 0.0
        return wasted + (0.0 if trip.comes_back else rule.otherwise_min)
    failures = 0.0 if rule.guest else rule.failure_min * trip.earlier
    return min(trip.cost + failures, rule.most_min) + wait


@pasted
def add_attempt(sums: Record, trip: Record, rule: Record, cost: float) -> None:
    """Add an attempt to totals with the fields of NEEDS."""
    sums.cost += cost
    if rule.home and not trip.comes_back:
        sums.home_needs += 1
        sums.away += np.isnan(trip.plug)
    if not np.isnan(trip.plug):
        sums.fast_instead += rule.guest
        sums.came_back += (trip.earlier > 0) & (not rule.guest)
    elif trip.comes_back or rule.ending == TO_DC:
        return
    elif rule.ending == ELSEWHERE:
        sums.elsewhere += 1
        sums.kwh_elsewhere += trip.kwh
    else:
        sums.unmet += 1
    sums.needs += 1
    sums.kwh_wanted += trip.kwh
