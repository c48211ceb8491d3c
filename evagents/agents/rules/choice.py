"""A driver's first choice of station. Both engines call this same compiled rule.

A driver lines the stations up by travel time, gives each its logit weight, and takes the one on which its uniform
draw falls. The far stations' total weight has a known bound, so the scan stops as soon as they can no longer change the
outcome. The choice is therefore exact, however few stations were visited or listed.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from evagents.agents.rules.heads import UNSETTLED, pick_from_head, preload_head
from evagents.agents.rules.shortlists import Shortlists, shared_shortlists, shortlists_of, within
from evagents.agents.rules.signs import Signs, empty_signs, logit_weight
from evagents.base.arrays import Index
from evagents.base.compiling import for_python, pasted, prefetch, typed_as
from evagents.routing.travel import Candidates
from evagents.system.derive import travel_times
from evagents.system.system import System

GAVE_UP, UNDECIDED, TOO_FAR = -1, -2, -3
"""In place of a station: the delay is past the driver's patience; the shortlist is too short; none is in reach."""
LIST_ALL_PAIRS = 2_000_000
_WIDEST = 40_000_000
"""Shortlists of this many pairs, about 1 GB, are widened no further."""
_LOOK_PAIRS = 1500
"""A look beyond one corner's shortlist takes about as long as listing this many pairs."""
_TINY = 1e-200


class Chooser:
    """The signs and the shortlists of one run, and the choice that a driver makes with them."""

    def __init__(self, system: System, signal: str) -> None:
        self._travel, self._epsilon = travel_times(system), system.epsilon_min
        self._walks = system.walks
        self.signs = empty_signs(system, signal)
        self.blank_signs = empty_signs(system, signal) if system.informed_share < 1 else self.signs
        """What uninformed drivers go by: they never change."""
        corners, stations = self._travel.shape
        dearest_queue = system.queue_patience_min + system.failure_min
        near = system.epsilon_min * (np.log(self._travel.usual_crowd) + 4) + dearest_queue / 30
        self.width = np.inf if corners * stations <= LIST_ALL_PAIRS or system.walks is not None else float(near)
        """Every shortlist reaches at least so many minutes beyond its nearest station."""
        self._list(self.width)

    def choose(
        self, corner: int, draw: float, patience: float, informed: bool, reach: float = np.inf
    ) -> tuple[int, float]:
        """The chosen station and its κ; or GAVE_UP or TOO_FAR, and NaN."""
        lists, signs = self.shortlists, self.signs if informed else self.blank_signs
        slot = self._pick(lists, signs, corner, draw, patience, reach)
        further = 0.0
        while slot == UNDECIDED:
            further = 1.6 * further or 0.6 * self._slack
            lists = self._look_further(corner, further)
            slot = self._pick(lists, signs, 0, draw, patience, reach)
        return (slot, np.nan) if slot < 0 else (lists.station.item(slot), lists.minutes.item(slot))

    @cached_property
    def _pick(self) -> Callable[[Shortlists, Signs, int, float, float, float], int]:
        return typed_as(_pick_from_python, self.shortlists, self.signs, 0, 0.0, 0.0, 0.0)

    def _list(self, slack: float) -> None:
        self.shortlists, self._slack = shared_shortlists(self._travel, self._epsilon, slack, self._walks)
        self._spent = 0.0

    def _look_further(self, corner: int, minutes: float) -> Shortlists:
        """One corner's list, about so many minutes wider. Once such looks have cost a new listing's time, widen all."""
        lists, stations = self.shortlists, self._travel.shape[1]
        listed = Candidates(lists.start, lists.station, lists.minutes, lists.floor)
        row, floor = self._travel.look_further(corner, listed, np.zeros(stations), minutes)
        near = np.flatnonzero(np.isfinite(row))
        self._spent += _LOOK_PAIRS
        if len(lists.station) < min(self._spent, _WIDEST):
            self._list(1.3 * self._slack)
        start = np.array([0, len(near)], dtype=np.uint64)
        pairs = Candidates(start, near.astype(np.uint16), row[near], np.array([floor]))
        return shortlists_of(pairs, np.array([stations - len(near)], dtype=float), self._epsilon)


@pasted
def preload(lists: Shortlists, corner: int) -> None:
    """Fetch from memory what `pick` is likely to read for this corner."""
    first = np.int64(lists.start[corner])
    if len(lists.heads):
        preload_head(lists.heads, corner)
    else:
        for offset in (0, 8, 15):
            prefetch(lists.kernel, first + offset)
        prefetch(lists.tail, first + 15)
    for offset in (0, 8, 15):
        prefetch(lists.minutes, first + offset)
    for offset in (0, 15):
        prefetch(lists.station, first + offset)


@pasted
def pick(lists: Shortlists, signs: Signs, corner: Index, draw: float, patience: float, reach: float) -> int:
    """The chosen slot of the shortlists; or GAVE_UP, TOO_FAR or UNDECIDED. `reach` is the longest walk."""
    rule, running = signs.rule[0], signs.scratch
    # Unsigned positions spare the test for negative indices in the inner loops.
    first = lists.start[corner]
    if len(lists.heads) and patience == np.inf and rule.epsilon > 0:
        place = pick_from_head(lists.heads, signs, corner, draw)
        if place != UNSETTLED:
            return int(np.int64(first)) + place
    size = lists.start[corner + 1] - first
    nearest = np.uint64(0)
    while nearest < size and not within(lists, first + nearest, reach):
        nearest += np.uint64(1)
    if nearest == size:
        return TOO_FAR
    # A driver stays if the soft minimum is below its patience, that is, if the total weight is above `needed`.
    needed = 0.0
    if patience < np.inf and rule.epsilon > 0:
        needed = np.exp((lists.minutes[first] + rule.least_surcharge - patience) / rule.epsilon)
    total, seen, stop = 0.0, np.uint64(0), np.uint64(16)
    while rule.epsilon > 0 and seen < size:
        stop = min(stop, size)
        for k in range(seen, stop):
            total += lists.kernel[first + k] * signs.weight[lists.station[first + k]] * within(lists, first + k, reach)
            running[k] = total
        seen, stop = stop, stop + stop
        most = total + lists.tail[first + seen - np.uint64(1)] * rule.heaviest
        if most < _TINY:
            break
        if most <= needed:
            return GAVE_UP
        if total > max(needed, _TINY):
            target, passed = draw * total, np.uint64(0)
            for k in range(seen):
                passed += np.uint64(running[k] <= target)
            if passed < seen and running[passed] > draw * most:
                return int(np.int64(first + passed))
    return _pick_by_cost(lists, signs, corner, draw, patience, reach)


@pasted
def _pick_by_cost(lists: Shortlists, signs: Signs, corner: Index, draw: float, patience: float, reach: float) -> int:
    """The same choice from the costs themselves, for ε = 0 and wherever the weights underflow."""
    rule, running = signs.rule[0], signs.scratch
    first, last = np.int64(lists.start[corner]), np.int64(lists.start[corner + 1])
    # A station this much dearer than the best has a weight below the rounding of a double.
    negligible = 40 * rule.epsilon
    best, seen = np.inf, 0
    while first + seen < last and lists.minutes[first + seen] + rule.cheapest <= best + negligible:
        running[seen] = lists.minutes[first + seen] + signs.station[lists.station[first + seen]].price
        if not within(lists, np.uint64(first + seen), reach):
            running[seen] = np.inf
        best = min(best, running[seen])
        seen += 1
    if lists.floor[corner] + rule.cheapest <= best + negligible:
        return UNDECIDED
    total = 0.0
    for k in range(seen):
        if running[k] <= best + negligible:
            total += logit_weight(running[k] - best, rule.epsilon)
        running[k] = total
    if best + rule.least_surcharge - rule.epsilon * np.log(total) >= patience:
        return GAVE_UP
    chosen = 0
    while chosen < seen - 1 and running[chosen] <= draw * total:
        chosen += 1
    return int(first + chosen)


_pick_from_python = for_python(pick)
