"""What a time limit and a cap make of a stay. Both engines call these same compiled rules."""

from __future__ import annotations

import numpy as np

from evagents.agents.rules.needs import OBEY, luck
from evagents.base.arrays import Floats, Index, Records
from evagents.base.compiling import pasted
from evagents.system.operation import capped_kwh, limit_ends


@pasted
def deadline(terms: Records, station: Index, key: np.uint64, need: Index, now: float) -> tuple[float, float]:
    """When the limit ends for a car that plugs in now, and when it leaves for that: never, unless its driver obeys."""
    own = terms[station]
    if own.max_stay_min == np.inf:
        return np.inf, np.inf
    ends = limit_ends(now, own.max_stay_min, own.clock_from_min, own.clock_for_min)
    return ends, ends if luck(key, np.uint64(need), np.uint64(0), OBEY) < own.obey_share else np.inf


@pasted
def share_lost(now: float, until: float, deadline_min: float, kwh: float, kw: float, kw_by_hour: Floats) -> float:
    """The share of its energy that a limit and a cap take from a car that would stay `until` and charge at `kw`.

    `kw_by_hour` is empty where there is no cap. A site's own limit is left out.
    """
    leave = min(until, deadline_min)
    if kwh == 0 or (leave == until and len(kw_by_hour) == 0):
        return 0.0
    given = capped_kwh(now, leave, kw, kw_by_hour) if len(kw_by_hour) else kw * (leave - now) / 60
    return (min(kwh, kw * (until - now) / 60) - min(kwh, given)) / kwh


@pasted
def served_cost(cheapest: float, taken: float, lost: float, otherwise_min: float, moved_car_min: float) -> float:
    """What a plug costs a need: the cheaper of the best free one and the one `taken`, the share of the energy `lost` at
    the cost of the other way, and the walk to move a car that may not stay."""
    return min(cheapest, taken) + lost * otherwise_min + moved_car_min
