"""Shortest paths on a directed graph held as arrays."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Floats, Ints
from evagents.base.compiling import compiled

_TICK = 2.0**-36


class Adjacency(NamedTuple):
    """The edges that leave each node, in compressed rows."""

    start: Ints
    head: Ints
    minutes: Floats
    edge: Ints


class Network:
    """Nodes 0 … size − 1 joined by one-way edges. Parallel and zero-length edges are ordinary edges."""

    def __init__(self, size: int, tail: Ints, head: Ints, minutes: Floats) -> None:
        self.size, self.tail, self.head = size, np.asarray(tail), np.asarray(head)
        # Multiples of a tick add exactly, so a route takes the same time whichever end it is searched from.
        self.minutes = np.round(np.asarray(minutes, dtype=float) / _TICK) * _TICK
        self.band = float(2 * np.median(self.minutes)) if len(self.minutes) else 0.0

    @cached_property
    def forward(self) -> Adjacency:
        return self._adjacency(self.tail, self.head)

    @cached_property
    def backward(self) -> Adjacency:
        return self._adjacency(self.head, self.tail)

    def _adjacency(self, tail: Ints, head: Ints) -> Adjacency:
        order = np.argsort(tail, kind="stable")
        start = np.r_[0, np.cumsum(np.bincount(tail, minlength=self.size))]
        return Adjacency(start.astype(np.uint32), head[order].astype(np.uint32), self.minutes[order], order)


def locality_order(x: Floats, y: Floats) -> Ints:
    """An order of points along a Z curve. Numbered so, a search keeps to a small part of memory."""
    code = np.zeros(len(x), dtype=np.int64)
    for shift, axis in enumerate((x, y)):
        cell = ((axis - axis.min()) / max(np.ptp(axis), 1e-12) * 65535).astype(np.int64)
        for bit in range(16):
            code |= (cell >> bit & 1) << (2 * bit + shift)
    return np.argsort(code, kind="stable")


class Search:
    """Repeated searches over a network, each costing only as much as the part that it reaches.

    After `run`, `time` holds the minutes of every node (inf if not reached). With `trace`, `source` holds the index
    of its quickest source, and `edge(node)` gives the last edge of its route.
    """

    def __init__(self, network: Network, *, backward: bool = True, trace: bool = False) -> None:
        self._graph, self._band = network.backward if backward else network.forward, network.band
        self.time, self._level = np.full(network.size, np.inf), np.zeros(network.size)
        self.source, self._via = np.zeros((2, network.size * trace), dtype=np.uint32)
        self._reached, self._count = np.zeros(network.size, dtype=np.uint32), 0
        self._scratch = np.zeros(network.size, dtype=np.uint8), *np.zeros((2, network.size + 1), dtype=np.uint32)

    def run(
        self, sources: Ints, *, head_start: Floats | None = None, ceiling: Floats | None = None, reach: float = np.inf
    ) -> Ints:
        """Search from `sources`; return the nodes reached, valid until the next run.

        A node is entered only if its time is at most its `ceiling` (0 by default) plus `reach` (no limit by default).
        """
        starts = np.zeros(len(sources)) if head_start is None else np.array(head_start, dtype=float)
        self._count = _search(
            *self._graph[:3],
            self._band,
            np.array(sources, dtype=np.uint32),
            starts,
            self._level if ceiling is None else ceiling,
            -float(reach),
            self.time,
            self.source,
            self._via,
            self._reached,
            self._count,
            *self._scratch,
        )
        return self._reached[: self._count]

    def edge(self, nodes: Ints) -> Ints:
        """For reached nodes other than the sources: the edge by which the search came to each."""
        return self._graph.edge[self._via[nodes]]


@compiled
def _search(
    start: Ints,
    head: Ints,
    minutes: Floats,
    band: float,
    sources: Ints,
    head_start: Floats,
    ceiling: Floats,
    lift: float,
    time: Floats,
    source: Ints,
    via: Ints,
    reached: Ints,
    stale: int,
    queued: Ints,
    pile: Ints,
    ripe: Ints,
) -> int:
    """Label-correcting search that settles a band of minutes at a time; on roads this beats a heap."""
    for node in reached[:stale]:
        time[node] = np.inf
    count, piled, trace, earliest = 0, 0, len(source) > 0, np.inf
    for k in range(len(sources)):
        node, earliest = sources[k], min(earliest, head_start[k])
        if head_start[k] < time[node] and head_start[k] + lift <= ceiling[node]:
            if not queued[node]:
                reached[count] = pile[piled] = node
                count += 1
                piled += 1
                queued[node] = 1
            time[node] = head_start[k]
            if trace:
                source[node] = k
    while piled:
        horizon, earliest = earliest + band, np.inf
        kept = due = 0
        for k in range(piled):
            # Written without branches, which a processor could not predict here.
            node = pile[k]
            late = time[node] > horizon
            pile[kept] = ripe[due] = node
            kept += late
            due += 1 - late
            earliest = min(earliest, time[node] if late else np.inf)
        piled = kept
        for k in range(due):
            node = ripe[k]
            queued[node] = 0
            here = time[node]
            for slot in range(start[node], start[node + 1]):
                other, there = head[slot], here + minutes[slot]
                if there < time[other] and there + lift <= ceiling[other]:
                    if time[other] == np.inf:
                        reached[count] = other
                        count += 1
                    time[other] = there
                    if trace:
                        source[other], via[other] = source[node], slot
                    pile[piled] = other
                    piled += 1 - queued[other]
                    queued[other] = 1
                    earliest = min(earliest, there)
    return count
