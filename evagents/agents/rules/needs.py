"""What follows when an attempt fails, and what a need costs. Both engines call these same compiled rules."""

from __future__ import annotations

import numpy as np

from evagents.agents.rules.shortlists import Shortlists, within
from evagents.agents.rules.signs import Signs
from evagents.base.arrays import Floats, Index
from evagents.base.compiling import pasted
from evagents.system.joint import AnySystem, parts_of
from evagents.system.system import System

CHOICE, QUEUE, DELAY, INFORMED, PATIENCE, CAR, WALK, OBEY = (np.uint64(number) for number in range(8))
"""What a later attempt may draw."""
RETRY_SPREAD = 0.125
"""A driver comes back up to this share of `retry_min` sooner or later: after a day, within three hours."""


@pasted
def luck(key: np.uint64, need: np.uint64, earlier: np.uint64, what: np.uint64) -> float:
    """A uniform draw that is fixed before the run, without being stored: SplitMix64 at the place of these numbers."""
    place = (need << np.uint64(8)) + (earlier << np.uint64(3)) + what
    bits = key + place * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53  # type: ignore[return-value]


@pasted
def next_attempt(
    key: np.uint64, need: Index, earlier: Index, retry_min: float, queue_min: float
) -> tuple[float, float, float]:
    """For a driver who comes back: the minutes until then, the draw for the choice, and the patience in a queue."""
    number, attempts = np.uint64(need), np.uint64(earlier)
    delay = retry_min * (1 + RETRY_SPREAD * (2 * luck(key, number, attempts, DELAY) - 1))
    return delay, luck(key, number, attempts, CHOICE), -queue_min * np.log1p(-luck(key, number, attempts, QUEUE))


@pasted
def cheapest_free(
    lists: Shortlists, signs: Signs, plug_cost: Floats, corner: Index, reach: float, width: float
) -> float:
    """The least that a free plug within the driver's walk would cost now, or inf. `plug_cost` is the group's own.

    Only the stations at most `width` minutes beyond the nearest count, which every shortlist holds.
    """
    best, first = np.inf, lists.start[corner]
    for slot in range(first, lists.start[corner + 1]):
        minutes, station = lists.minutes[slot], lists.station[slot]
        if minutes + plug_cost[-1] >= best or minutes > lists.minutes[first] + width:
            break
        if signs.station[station].occupancy < signs.station[station].plugs and within(lists, slot, reach):
            best = min(best, minutes + plug_cost[station])
    return best


def plug_costs(system: System) -> Floats:
    """`System.plug_cost_min`, with each group's least after its last station."""
    return np.column_stack([system.plug_cost_min, system.plug_cost_min.min(axis=1)])


def longest_need_min(system: AnySystem) -> float:
    """By when a need has made its last request, give or take its time at full stations."""
    return sum(
        max(group.retries * group.retry_min for group in part.drivers) * (1 + RETRY_SPREAD)
        for part in parts_of(system).values()
    )
