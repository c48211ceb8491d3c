"""How stations are run: time limits, faults, a cap on AC power, and what drivers pay."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from evagents.base.arrays import Floats, Ints, Records
from evagents.base.compiling import compiled, inlined
from evagents.system.groups import Group, request_shares
from evagents.system.usage import quantile_means

DAY_MIN = 1440.0
_FLOATS = ("max_stay_min", "clock_from_min", "clock_for_min", "obey_share", "uptime", "repair_min")
_MONEY = ("per_charge", "per_hour", "overstay", "dearer_min")
TERMS = np.dtype(
    [*((name, "f8") for name in (*_FLOATS, *_MONEY)), ("tariff", "i8"), ("key", "u8"), ("capped", "?")], align=True
)
"""A station's terms. Its limit's clock runs from a minute of the day for so many minutes. `dearer_min` is what its
tariff adds to its kind's own, `tariff` is a row of `per_kwh`, and `key` fixes its faults in every design."""
_SAMPLED_STAYS = 2000


@dataclass(frozen=True, eq=False)
class Operation:
    """The terms of a system's stations."""

    terms: Records
    kw_by_hour: Floats
    """The most that a `capped` plug gives in each hour of the day."""
    per_kwh: Floats
    """Tariffs × hours of the day; without rows if nothing has a price."""

    def select(self, stations: Ints) -> Operation:
        """The terms of these stations only."""
        return dataclasses.replace(self, terms=self.terms[stations])

    def changed(self, **values: float | Floats) -> Operation:
        """A copy with other values for some fields of the terms."""
        terms = self.terms.copy()
        for name, value in values.items():
            terms[name] = value
        return dataclasses.replace(self, terms=terms)

    @property
    def changes_trips(self) -> bool:
        """Whether any station has a time limit or faults."""
        return bool(np.isfinite(self.terms["max_stay_min"]).any() or (self.terms["uptime"] < 1).any())


def unrestricted(stations: int) -> Operation:
    """No limit, fault, cap or price."""
    operation = Operation(np.zeros(stations, TERMS), np.full(24, np.inf), np.zeros((0, 24)))
    return operation.changed(max_stay_min=np.inf, clock_for_min=DAY_MIN, uptime=1.0, repair_min=1.0)


@inlined
def limit_ends(plug_min: float, max_stay_min: float, clock_from_min: float, clock_for_min: float) -> float:
    """When a car that plugged in at this time has used up its limit, whose clock runs for part of each day."""
    if clock_for_min >= DAY_MIN or max_stay_min == np.inf:
        return plug_min + max_stay_min
    day = np.floor((plug_min - clock_from_min) / DAY_MIN)
    on_the_clock = min(plug_min - clock_from_min - day * DAY_MIN, clock_for_min) + max_stay_min
    more_days = np.floor(on_the_clock / clock_for_min)
    return clock_from_min + (day + more_days) * DAY_MIN + on_the_clock - more_days * clock_for_min


@inlined
def capped_kwh(begin_min: float, end_min: float, kw: float, kw_by_hour: Floats) -> float:
    """What a car that can take `kw` gets between two times under a cap."""
    kwh, now = 0.0, begin_min
    while now < end_min:
        hour = int(now / 60)
        until = min(60.0 * (hour + 1), end_min)
        kwh += min(kw, kw_by_hour[hour % 24]) * (until - now) / 60
        now = until
    return kwh


def limit_factors(terms: Records, groups: Sequence[Group], stay_factors: Floats, *, fast: bool) -> Floats:
    """Per station, the share of the groups' time on the plug that its limit leaves."""
    factors, limited = np.ones(len(terms)), np.flatnonzero(np.isfinite(terms["max_stay_min"]))
    if not len(limited):
        return factors
    rng, starts, stays = np.random.default_rng(0), [], []
    for group, share in zip(groups, request_shares(groups), strict=True):
        size, profile = int(share * _SAMPLED_STAYS), np.ones(24) if group.profile is None else group.profile
        starts.append(60 * (rng.choice(len(profile), size, p=profile / profile.sum()) + rng.random(size)))
        # On DC the stay follows the energy.
        stays.append(rng.permutation(quantile_means(group.spread if fast else group.stay, size, group.stay_min)))
    start, stay = np.concatenate(starts), np.concatenate(stays)
    settings = np.column_stack([*(terms[name] for name in _FLOATS[:4]), stay_factors])[limited]
    distinct, place = np.unique(settings, axis=0, return_inverse=True)
    for k, (limit_min, from_min, for_min, obey_share, factor) in enumerate(distinct):
        allowed = np.empty(len(start))
        _allowed_minutes(start, limit_min, from_min, for_min, allowed)
        kept = np.minimum(stay * factor, allowed).sum() / (stay * factor).sum()
        factors[limited[place.ravel() == k]] = 1 - obey_share * (1 - kept)
    return factors


@compiled
def _allowed_minutes(start: Floats, limit_min: float, from_min: float, for_min: float, allowed: Floats) -> None:
    for k in range(len(start)):
        allowed[k] = limit_ends(start[k], limit_min, from_min, for_min) - start[k]
