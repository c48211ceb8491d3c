"""Groups of drivers, which differ in where and when they come, how long they stay and how much energy they want."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from evagents.base import limits
from evagents.base.arrays import Floats, require, vector
from evagents.base.errors import InputError, number, one_of, whole
from evagents.system.charging import mean_minutes
from evagents.system.usage import Spread, as_profile, as_spread, quantile_means

MOST_GROUPS, MOST_RETRIES = 100, 10
OTHERWISE = ("nothing", "elsewhere", "fast")
UNMET_MIN = 120.0
"""What a need is taken to cost that goes unmet, or for which a driver must find DC beyond the map."""


@dataclass(frozen=True, eq=False, repr=False)
class Group:
    """Drivers who are alike, for `System.from_groups`.

    Parameters
    ----------
    name
        What results call them.
    demand_per_min
        Their mean requests a minute at each corner.
    stay_min, stay
        S, their mean time on the plug, and how it varies. In a DC system both follow from the charging curve.
    profile
        Their relative demand in each hour of a day (24) or of a week (168).
    mean_kwh, spread
        The energy that a car wants, and how it varies.
    car_kw
        The most that a car takes, or several equally likely values. On DC it is the peak of the charging curve.
    battery_kwh, start_level
        On DC: the size of a battery, and the share of it that is left on arrival.
    retries, retry_min
        How often a driver who got no plug comes back, and after about how long.
    otherwise, otherwise_min
        What the driver does then: "nothing", charge "elsewhere", or go to a "fast" plug; and what that step costs.
    """

    name: str
    demand_per_min: Floats
    stay_min: Any = None
    _: KW_ONLY
    stay: Spread = field(default_factory=Spread)
    profile: Floats | None = None
    mean_kwh: float = 20.0
    spread: Spread = field(default_factory=lambda: Spread("lognormal", cv=0.6))
    car_kw: Any = np.inf
    battery_kwh: float = 73.0
    start_level: float = 0.31
    retries: int = 0
    retry_min: float = 1440.0
    otherwise: str = "nothing"
    otherwise_min: float = UNMET_MIN
    price_factor: float = 1.0
    """What the price has made of its demand. Below 1, the rest charges elsewhere without a request. Not public."""
    guest: bool = False
    """In a DC system: the drivers of an AC group, who make no requests here of their own accord. Not public."""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A group's name is {self.name!r}; give some text.")
        own = f'of group "{self.name}"'
        car_kw = vector(f"car_kw {own}", np.atleast_1d(self.car_kw), inf=True)
        require(f"car_kw {own}", car_kw, car_kw > 0, "give kilowatts above 0")
        if not number(f"start_level {own}", self.start_level, zero=True) < 1:
            raise InputError(f"start_level {own} is {self.start_level!r}; give a share of the battery, below 1.")
        self.__dict__.update(
            demand_per_min=vector(f"demand_per_min {own}", self.demand_per_min),
            stay_min=None if self.stay_min is None else number(f"stay_min {own}", self.stay_min),
            stay=as_spread(self.stay),
            profile=None if self.profile is None else as_profile(self.profile),
            mean_kwh=number(f"mean_kwh {own}", self.mean_kwh),
            spread=as_spread(self.spread),
            car_kw=car_kw,
            battery_kwh=number(f"battery_kwh {own}", self.battery_kwh),
            start_level=float(self.start_level),
            retries=whole(f"retries {own}", self.retries, 0),
            retry_min=number(f"retry_min {own}", self.retry_min),
            otherwise=one_of(f"otherwise {own}", self.otherwise, OTHERWISE),
            otherwise_min=number(f"otherwise_min {own}", self.otherwise_min, zero=True),
        )
        limits.enforce(f"retries {own}", self.retries, MOST_RETRIES, "Drivers give up sooner than that.")

    def __repr__(self) -> str:
        stay = "" if self.stay_min is None else f", staying {self.stay_min:,.0f} min"
        return f"<Group {self.name!r}: {self.demand_per_min.sum() * 60:,.2f} requests an hour{stay}>"

    @cached_property
    def _typical_kwh(self) -> Floats:
        """The means of 64 equally likely classes of the energy wanted."""
        return quantile_means(self.spread, 64, self.mean_kwh, draws=256)


def as_guest(group: Group, car_kw: Sequence[float]) -> Group:
    """An AC group as it comes to DC plugs, with cars of these peak powers. Who fails there too goes without."""
    habits: dict[str, Any] = {"profile": group.profile, "mean_kwh": group.mean_kwh, "spread": group.spread}
    return Group(group.name, np.zeros(len(group.demand_per_min)), car_kw=car_kw, guest=True, **habits)


def fast_stay_min(group: Group, power_kw: Floats) -> Floats:
    """The group's mean time on DC plugs of these powers."""
    distinct, place = np.unique(np.asarray(power_kw, dtype=float), return_inverse=True)
    cars = np.array(group.car_kw)
    return mean_minutes(group._typical_kwh, cars, group.battery_kwh, group.start_level, distinct)[place]


def checked_groups(groups: Any, fastest_kw: float | None) -> tuple[Group, ...]:
    """The groups of one system. DC groups, for which `fastest_kw` is given, get their stay on such a plug."""
    if not isinstance(groups, Sequence) or not groups or not all(isinstance(group, Group) for group in groups):
        raise InputError("groups must be a list of one or more evagents.Group.")
    names = [group.name for group in groups]
    if len(set(names)) < len(names) or len(names) > MOST_GROUPS:
        raise InputError(f"groups has the names {names[:10]}; give at most {MOST_GROUPS} groups, each its own name.")
    for group in groups:
        if len(group.demand_per_min) != len(groups[0].demand_per_min):
            raise InputError(
                f'Group "{group.name}" has demand for {len(group.demand_per_min)} corners, and "{names[0]}" for '
                f"{len(groups[0].demand_per_min)}. Give every group one value per corner."
            )
        if group.otherwise == "fast" and fastest_kw is not None:
            raise InputError(f'Group "{group.name}" charges on DC already; give otherwise = "elsewhere" or "nothing".')
        if group.stay_min is None and fastest_kw is None:
            raise InputError(f'Group "{group.name}" needs stay_min, its mean time on the plug.')
    if fastest_kw is None:
        return tuple(groups)
    stays = [float(fast_stay_min(group, np.array([fastest_kw]))[0]) for group in groups]
    return tuple(
        group if group.stay_min == stay else dataclasses.replace(group, stay_min=stay)
        for group, stay in zip(groups, stays, strict=True)
    )


def request_shares(groups: Sequence[Group]) -> Floats:
    """Each group's share of the requests; equal shares if there are none."""
    rates = np.array([group.demand_per_min.sum() for group in groups])
    return rates / rates.sum() if rates.any() else np.full(len(rates), 1 / len(rates))


def hourly_levels(groups: Sequence[Group]) -> Floats:
    """Groups × hours: each profile over their common period, which is one hour if none has a profile."""
    period = max(1 if group.profile is None else len(group.profile) for group in groups)
    return np.array([np.resize(1.0 if group.profile is None else group.profile, period) for group in groups])


def pooled(groups: Sequence[Group]) -> dict[str, Any]:
    """The demand, mean stay and profile of all the groups together, by their names in `System`."""
    shares, levels = request_shares(groups), hourly_levels(groups)
    return {
        "demand_per_min": np.sum([group.demand_per_min for group in groups], axis=0),
        "sojourn_min": float(shares @ [group.stay_min for group in groups]),
        "profile": None if levels.shape[1] == 1 else as_profile(shares @ levels),
    }
