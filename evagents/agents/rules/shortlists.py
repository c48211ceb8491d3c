"""Each corner's shortlist: its near stations in order of travel time, with their logit weights."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.agents.rules.heads import NO_HEADS, heads_of
from evagents.agents.rules.signs import logit_weight
from evagents.base.arrays import Floats, Index, Ints, Records
from evagents.base.compiling import pasted, without_arrays
from evagents.routing.travel import Candidates, TravelTimes
from evagents.system.walks import Walks

_SPARE, _MOST_SPARE = 1.2, 2.0
"""Once ε has changed, lists are made wider than asked by the first factor, and kept up to the second."""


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
    walk: Floats
    """The part of `minutes` that is walked; empty if nobody walks."""
    heads: Records = NO_HEADS


class _Spare(NamedTuple):
    """Room for sorting one list."""

    minutes: Floats
    station: Ints
    bins: Ints


class _Known(NamedTuple):
    """The lists that some travel times keep, and what they were made for."""

    epsilon: float
    lists: Shortlists
    width: float


def shared_shortlists(
    travel: TravelTimes, epsilon: float, slack: float, walks: Walks | None
) -> tuple[Shortlists, float]:
    """Lists at least `slack` minutes wide, and their width; built once for all the runs on these travel times."""
    with travel.lock:
        known = travel.memo.get("shortlists")
        if known is None or known.epsilon != epsilon or known.width < slack:
            known = travel.memo["shortlists"] = _renewed(known, travel, epsilon, slack, walks)
    return known.lists, known.width


def _renewed(known: _Known | None, travel: TravelTimes, epsilon: float, slack: float, walks: Walks | None) -> _Known:
    free = np.zeros(travel.shape[1])
    if known is not None and _can_be_kept(known, slack):
        # A fit tries one ε after another, and the lists' order holds for them all.
        old, width = known.lists, max(known.width, slack)
        pairs = Candidates(old.start, old.station, old.minutes, old.floor)
        lists = _weighed(pairs, travel.crowd(pairs, free, epsilon), epsilon)
    else:
        width = slack if known is None or known.epsilon == epsilon else slack * _SPARE
        pairs = travel.within(free, width)
        lists = shortlists_of(pairs, travel.crowd(pairs, free, epsilon), epsilon)
    if walks is not None:
        stations, listed = travel.shape[1], walks.cost
        keys = pairs.corner.astype(np.int64) * stations + lists.station
        lists = lists._replace(walk=walks.walk_min[np.searchsorted(listed.corner * stations + listed.station, keys)])
    else:
        lists = lists._replace(heads=heads_of(lists.start, lists.station, lists.kernel, lists.tail))
    return _Known(epsilon, lists, width)


def _can_be_kept(known: _Known, slack: float) -> bool:
    """Whether these lists hold all that lies within `slack`, and not far more."""
    return (slack <= known.width or bool(np.isinf(known.lists.floor).all())) and known.width <= _MOST_SPARE * slack


def shortlists_of(pairs: Candidates, unlisted: Floats, epsilon: float) -> Shortlists:
    """Sort and weigh the pairs in place. `unlisted` bounds each corner's other stations, as `TravelTimes.crowd`."""
    longest = int(np.diff(pairs.start).max())
    spare = _Spare(np.empty(longest), np.empty(longest, np.uint16), np.empty(longest + 1, np.uint32))
    _sort_each(pairs.start, pairs.minutes, pairs.station, spare)
    return _weighed(pairs, unlisted, epsilon)


def _weighed(pairs: Candidates, unlisted: Floats, epsilon: float) -> Shortlists:
    kernel, tail = np.zeros(len(pairs.minutes)), np.zeros(len(pairs.minutes))
    lists = Shortlists(pairs.start, pairs.station, pairs.minutes, kernel, tail, pairs.floor, np.zeros(0))
    _weigh(lists, unlisted, epsilon)
    return lists


@pasted
def within(lists: Shortlists, slot: Index, reach: float) -> bool:
    """Whether a driver whose longest walk is `reach` would use a listed station."""
    return reach == np.inf or lists.walk[slot] <= reach


@without_arrays
def _sort_each(start: Ints, minutes: Floats, station: Ints, spare: _Spare) -> None:
    for corner in range(len(start) - 1):
        first, last = np.int64(start[corner]), np.int64(start[corner + 1])
        if first < last:
            _sort(minutes[first:last], station[first:last], spare)


@without_arrays
def _weigh(lists: Shortlists, unlisted: Floats, epsilon: float) -> None:
    for corner in range(len(lists.floor)):
        first, last = np.int64(lists.start[corner]), np.int64(lists.start[corner + 1])
        if first == last:
            continue
        nearest = lists.minutes[first]
        rest = unlisted[corner] * logit_weight(lists.floor[corner] - nearest, epsilon)
        for slot in range(last - 1, first - 1, -1):
            lists.kernel[slot] = logit_weight(lists.minutes[slot] - nearest, epsilon)
            lists.tail[slot] = rest
            rest += lists.kernel[slot]


@pasted
def _sort(minutes: Floats, station: Ints, spare: _Spare) -> None:
    """Sort one list by minutes, then station: first into as many equal bins as it has entries, then by insertion."""
    size, least, most = len(minutes), np.inf, 0.0
    for k in range(size):
        least, most = min(least, minutes[k]), max(most, minutes[k])
        spare.minutes[k], spare.station[k], spare.bins[k + 1] = minutes[k], station[k], 0
    spare.bins[0], bins_per_min = 0, (size - 1) / max(most - least, 1e-9)
    for k in range(size):
        spare.bins[int((minutes[k] - least) * bins_per_min) + 1] += 1
    for k in range(1, size):
        spare.bins[k] += spare.bins[k - 1]
    for k in range(size):
        own = int((spare.minutes[k] - least) * bins_per_min)
        minutes[spare.bins[own]], station[spare.bins[own]] = spare.minutes[k], spare.station[k]
        spare.bins[own] += 1
    for k in range(1, size):
        time, which, hole = minutes[k], station[k], k
        while hole and (minutes[hole - 1] > time or (minutes[hole - 1] == time and station[hole - 1] > which)):
            minutes[hole], station[hole] = minutes[hole - 1], station[hole - 1]
            hole -= 1
        minutes[hole], station[hole] = time, which
