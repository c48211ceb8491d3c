"""The planner's transport problem, solved exactly by network simplex on the pairs that can matter."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Floats, Ints
from evagents.base.errors import ConvergenceError
from evagents.theory.assignment import favourite
from evagents.theory.problem import Problem


class Transport(NamedTuple):
    """Flows that minimise the cars driving plus the cars waiting."""

    corner: Ints
    station: Ints
    minutes: Floats
    rate: Floats
    price: Floats
    """The multipliers of the stations' capacities, in [0, T]."""


def transport(problem: Problem, rate: Floats, guess: Floats, slack: float) -> Transport:
    """Send `rate` from each corner at least social cost.

    The simplex sees only the pairs within `slack` of their corner's best at the guessed prices. Its own prices are
    then tried against every pair, and pairs are added until the dual bound meets the cost.
    """
    travel, sojourn, stations = problem.travel, problem.sojourn_min, len(problem.plugs)
    room = problem.plugs / sojourn
    keys, minutes, price = np.empty(0, dtype=np.int64), np.empty(0), guess
    if not rate.any():
        return Transport(keys, keys, minutes, minutes, np.zeros(stations))
    for attempt in range(200):
        # Prices of a restricted problem can be wild, so the slack around the guess widens too.
        for around, width in [(guess, slack * 2.0**attempt)] + [(price, 1e-9)] * (attempt > 0):
            pairs = travel.within(around, width)
            corner = pairs.corner.astype(np.int64)
            used = rate[corner] > 0
            keys, first = np.unique(np.r_[keys, (corner * stations + pairs.station)[used]], return_index=True)
            minutes = np.r_[minutes, pairs.minutes[used]][first]
        corner, station = np.divmod(keys, stations)
        flow, price = _simplex(corner, station, minutes, rate, room, sojourn)
        cost = flow @ minutes + sojourn * np.maximum(np.bincount(station, flow, stations) - room, 0).sum()
        bound = rate @ favourite(travel, price)[0] - room @ price
        if cost - bound <= 1e-10 * (cost + sojourn * rate.sum() * 1e-2):
            used = flow > 0
            return Transport(corner[used], station[used], minutes[used], flow[used], price)
    raise ConvergenceError(f"The social optimum is not certified: its cost is {cost:g} and its bound {bound:g}.")


def _simplex(
    corner: Ints, station: Ints, minutes: Floats, rate: Floats, room: Floats, sojourn: float
) -> tuple[Floats, Floats]:
    """The flow of each pair and the price of each station, for pairs sorted by corner."""
    import ot
    from scipy.sparse import coo_array

    n, every = len(room), np.arange(len(room))
    # Corners with one candidate need no decision; they only use up their station's room.
    torn = np.bincount(corner)[corner] > 1
    settled = np.bincount(station[~torn], rate[corner[~torn]], n)
    deciding, row = np.unique(corner[torn], return_inverse=True)
    m = len(deciding)
    # A station takes more than its room by pushing a filler of its own out to a dump, at cost T. The filler is larger
    # than any overflow, and one more row fills the room that is left.
    filler = np.bincount(station, rate[corner], n) + rate.sum() / n
    room = np.minimum(room, filler)
    supply = np.r_[rate[deciding], filler, room.sum()]
    intake = np.r_[room + filler - settled, rate.sum()]
    rows = np.r_[row, m + every, m + every, np.full(n + 1, m + n)]
    columns = np.r_[station[torn], every, np.full(n, n), every, n]
    costs = np.r_[minutes[torn], np.zeros(n), np.full(n, sojourn), np.zeros(n + 1)]
    total = supply.sum()
    # One is added to every cost, since a sparse matrix may drop zeros.
    graph = coo_array((costs + 1, (rows, columns)), shape=(m + n + 1, n + 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plan, log = ot.emd(supply / total, intake / total, graph, numItermax=2**40, log=True)
    if log["warning"]:
        raise ConvergenceError(f"The network simplex failed on the social optimum: {log['warning']}")
    flow = rate[corner]
    if m:
        flow[torn] = np.asarray(plan.tocsr()[row, station[torn]]).ravel() * total
    return flow, np.clip(log["v"][n] - log["v"][:n], 0, sojourn)
