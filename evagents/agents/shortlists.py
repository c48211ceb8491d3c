"""Each corner's shortlist: its near stations in order of travel time, with their logit weights."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.agents.signs import logit_weight
from evagents.base.arrays import Floats, Index, Ints
from evagents.base.compiling import pasted, without_arrays
from evagents.routing.travel import Candidates, TravelTimes


class Shortlists(NamedTuple):
    """The shortlists in compressed rows."""

    start: Ints
    station: Ints
    minutes: Floats
    kernel: Floats
    """exp(−(κ − the corner's least κ)/ε)."""
    tail: Floats
    """A bound on the sum of the kernel over all later stations, listed or not."""
    floor: Floats
    """Per corner: stations that are not listed lie further away than this."""


def shared_shortlists(travel: TravelTimes, epsilon: float, slack: float) -> tuple[Shortlists, float]:
    """Lists at least `slack` minutes wide, and their width; built once for all the runs on these travel times."""
    with travel.lock:
        known = travel.memo.get("shortlists")
        if known is None or known[0] != epsilon or known[2] < slack:
            free = np.zeros(travel.shape[1])
            pairs = travel.within(free, slack)
            lists = shortlists_of(pairs, travel.crowd(pairs, free, epsilon), epsilon)
            known = travel.memo["shortlists"] = epsilon, lists, slack
    return known[1:]


def shortlists_of(pairs: Candidates, unlisted: Floats, epsilon: float) -> Shortlists:
    """Sort and weigh the pairs in place. `unlisted` bounds each corner's other stations, as `TravelTimes.crowd`."""
    kernel, tail = np.zeros(len(pairs.minutes)), np.zeros(len(pairs.minutes))
    lists = Shortlists(pairs.start, pairs.station, pairs.minutes, kernel, tail, pairs.floor)
    _sort_and_weigh(lists, unlisted, epsilon)
    return lists


@without_arrays
def _sort_and_weigh(lists: Shortlists, unlisted: Floats, epsilon: float) -> None:
    for corner in range(len(lists.floor)):
        first, last = np.int64(lists.start[corner]), np.int64(lists.start[corner + 1])
        if first == last:
            continue
        _shell_sort(lists.minutes, lists.station, first, last)
        nearest = lists.minutes[first]
        rest = unlisted[corner] * logit_weight(lists.floor[corner] - nearest, epsilon)
        for slot in range(last - 1, first - 1, -1):
            lists.kernel[slot] = logit_weight(lists.minutes[slot] - nearest, epsilon)
            lists.tail[slot] = rest
            rest += lists.kernel[slot]


@pasted
def _shell_sort(minutes: Floats, station: Ints, first: Index, last: Index) -> None:
    """Sort one list by its minutes; ties stay in the order of the stations."""
    gap = max((last - first) // 5, 1)
    while True:
        for slot in range(first + gap, last):
            time, which, hole = minutes[slot], station[slot], slot
            while hole - gap >= first and (minutes[hole - gap], station[hole - gap]) > (time, which):
                minutes[hole], station[hole] = minutes[hole - gap], station[hole - gap]
                hole -= gap
            minutes[hole], station[hole] = time, which
        if gap == 1:
            return
        gap = max(gap // 5, 1)
