"""When plugs break and are repaired. That depends on a station's key and the seed alone, not on the design."""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

import numpy as np

from evagents.agents.requests import Seed, later_key
from evagents.agents.rules import needs
from evagents.base import limits
from evagents.base.arrays import Floats, Records
from evagents.system.system import System

REPAIR_SIGMA = 1.73
"""Repairs are lognormal. This spread gives a mean of 90 hours a median of 20."""
FAULT = np.dtype([("time", "f8"), ("station", "i8"), ("plugs", "i8")])
"""A station loses (−1) or regains (1) a plug."""
_luck = cast(Callable[..., Floats], getattr(needs.luck, "py_func", needs.luck))
_STATE, _SPELL, _REPAIR = (np.uint64(number) for number in range(3))


def draw_faults(system: System, end_min: float, seed: Seed) -> Records:
    """The changes up to `end_min` in order of time, with one more at inf. Plugs that begin broken break at minute 0."""
    never = np.array([(np.inf, 0, 0)], FAULT)
    terms = system.operated.terms
    faulty = np.flatnonzero(terms["uptime"] < 1)
    if not len(faulty):
        return never
    from scipy.special import ndtri

    plugs = system.plugs[faulty]
    uptime, repair_min = terms["uptime"][faulty], terms["repair_min"][faulty]
    advice = "Shorten the run, or raise repair_hours."
    limits.enforce("Faults", plugs @ (1 + end_min * (1 - uptime) / repair_min), limits.RECORDED_REQUESTS, advice)
    station = np.repeat(faulty, plugs)
    uptime, repair_min = terms["uptime"][station, None], terms["repair_min"][station, None]
    place = (np.arange(len(station)) - np.repeat(plugs.cumsum() - plugs, plugs)).astype(np.uint64)
    key = (terms["key"][station] + (place << np.uint64(32)) + later_key(system, seed))[:, None] * np.uint64(
        0xD1342543DE82EF95
    )
    median, between = repair_min * np.exp(-(REPAIR_SIGMA**2) / 2), repair_min * uptime / (1 - uptime)

    def draws(what: np.uint64, first: int, count: int) -> Floats:
        return _luck(key, np.arange(first, first + count, dtype=np.uint64), np.uint64(0), what).clip(1e-16)

    # A fault that is under way at the start is more likely a long one, and some of it has passed.
    under_way = draws(_SPELL, 0, 1) * median * np.exp(REPAIR_SIGMA * (REPAIR_SIGMA + ndtri(draws(_REPAIR, 0, 1))))
    broken = draws(_STATE, 0, 1) > uptime
    breaks, repairs = [np.where(broken, 0.0, np.inf)], [np.where(broken, under_way, np.inf)]
    clock, done = np.where(broken, under_way, 0.0), 1
    while clock.min() < end_min:
        count = int(end_min / (between + repair_min).min()) // 2 + 2
        down = median * np.exp(REPAIR_SIGMA * ndtri(draws(_REPAIR, done, count)))
        repairs.append(clock + np.cumsum(down - between * np.log(draws(_SPELL, done, count)), axis=1))
        breaks.append(repairs[-1] - down)
        clock, done = repairs[-1][:, -1:], done + count
    times = np.hstack([*breaks, *repairs])
    row, column = np.nonzero(times < end_min)
    faults = np.zeros(len(row), FAULT)
    faults["time"], faults["station"], faults["plugs"] = (
        times[row, column],
        station[row],
        np.where(column < done, -1, 1),
    )
    return np.concatenate([faults[np.argsort(faults["time"], kind="stable")], never])
