"""Joining the segments between corners into streets, on arrays. The corners are those that osmnx would keep."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Ints


class Chains(NamedTuple):
    """Streets as runs of segments: street k is `segment[start[k]:start[k + 1]]`. `corners` are the points that stay."""

    segment: Ints
    start: Ints
    corners: Ints


def chains(tail: Ints, head: Ints, is_pinned: np.ndarray) -> Chains:
    """Join directed segments through every point that is not pinned, and at which a driver has no choice."""
    points = len(is_pinned)
    # Of parallel segments, the first stands for all on a street's way through.
    distinct = np.unique(tail * points + head, return_index=True)[1]
    is_end = is_pinned | _ends(points, tail, head, distinct)
    following = _following(points, tail, head, distinct, is_end)
    first = distinct[is_end[tail[distinct]] & ~is_end[head[distinct]]]

    street, segment = np.arange(len(first)), first
    streets, segments, last = [street], [segment], first.copy()
    is_passed = np.zeros(points, dtype=bool)
    while len(segment):
        goes_on = following[segment] >= 0
        street, segment = street[goes_on], following[segment[goes_on]]
        is_passed[tail[segment]], last[street] = True, segment
        streets.append(street)
        segments.append(segment)

    # A ring that no other road meets has no end, and keeps all its points.
    is_single = ~is_passed[tail] & ~is_passed[head]
    single = np.flatnonzero(is_single)
    street = np.concatenate([*streets, len(first) + np.arange(len(single))])
    segment = np.concatenate([*segments, single])
    # Overlapping one-way roads can lead into the middle of another street, and no further.
    is_whole = np.r_[~is_passed[head[last]] & ~is_single[first], np.ones(len(single), dtype=bool)]
    order = np.argsort(street, kind="stable")
    order = order[is_whole[street[order]]]
    start = np.flatnonzero(np.diff(street[order], prepend=-1, append=len(is_whole)))
    return Chains(segment[order], start, np.flatnonzero(~is_passed))


def _ends(points: int, tail: Ints, head: Ints, distinct: Ints) -> np.ndarray:
    """Which points end a street: all but those with two neighbours, on a one-way or a two-way road."""
    low, high = np.minimum(tail, head)[distinct], np.maximum(tail, head)[distinct]
    links = np.sort(low * points + high)
    links = links[np.diff(links, prepend=-1) > 0]
    neighbours = np.bincount(np.concatenate(np.divmod(links, points)), minlength=points)
    leaving, entering = np.bincount(tail, minlength=points), np.bincount(head, minlength=points)
    return ~((neighbours == 2) & (leaving > 0) & (entering > 0) & np.isin(leaving + entering, (2, 4)))


def _following(points: int, tail: Ints, head: Ints, distinct: Ints, is_end: np.ndarray) -> Ints:
    """For each segment, the next one of its street; -1 if there is none. `distinct` is in the order of tails."""
    bounds = np.searchsorted(tail[distinct], np.arange(points + 1))
    following = np.full(len(tail), -1)
    inner = distinct[~is_end[head[distinct]]]
    # A point inside a street has one or two exits, and the street takes the one that does not lead back.
    for exit_ in (distinct[bounds[head[inner]]], distinct[bounds[head[inner] + 1] - 1]):
        onward = head[exit_] != tail[inner]
        following[inner[onward]] = exit_[onward]
    return following
