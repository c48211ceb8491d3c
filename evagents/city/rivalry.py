"""What new stations would draw from the old ones, quickly and without chance: logit choice among free stations."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np

from evagents.base.arrays import Bools, Floats, Ints, ratio
from evagents.system.derive import surcharge, travel_times, with_drivers
from evagents.system.system import System
from evagents.system.walks import share_walking
from evagents.theory.walkers import walker_rows

_CORNERS, _CORNERS_PER_STATION, _ROUNDS = 4000, 8, 8
_LEAST_EPSILON_MIN = 0.1


class Rivalry:
    """The old stations of a system, each an Erlang loss system that stays as often full as it is without new ones."""

    def __init__(self, system: System, is_old: Bools) -> None:
        system = walker_rows(system).system
        corners, self._demand = _origins(system, is_old)
        self._minutes, self._epsilon = travel_times(system).rows(corners), self.epsilon_of(system)
        self._plugs, self._stay_min, self._is_old = system.plugs, system.sojourn_min * system.stay_factors, is_old
        cost_min = self._minutes + surcharge(system)
        self._least_min = np.nan_to_num(cost_min.min(axis=1, keepdims=True), posinf=0.0)
        old = np.flatnonzero(is_old)
        pulls, self._old_charges = self._free_pulls(old, self._pulls(cost_min[:, old]), np.zeros(len(corners)))
        self._old_pull = pulls.sum(axis=1)

    @staticmethod
    def epsilon_of(system: System) -> float:
        """ε, kept above 0 so that use is smooth in the attraction."""
        return max(system.epsilon_min, _LEAST_EPSILON_MIN)

    def _pulls(self, cost_min: Floats) -> Floats:
        return np.exp(np.minimum((self._least_min - cost_min) / self._epsilon, 50))

    def _free_pulls(self, stations: Ints, pulls: Floats, others: Floats) -> tuple[Floats, Floats]:
        """Corners × these stations: their pulls times the chance of a free plug, and their charges a minute."""
        free = np.ones(len(stations))
        for _ in range(_ROUNDS):
            rivals = np.maximum((others + pulls @ free)[:, None] - pulls * free, 0.0)
            arrivals = self._demand[:, None] * pulls / np.maximum(pulls + rivals, 1e-300)
            free = _free_shares(self._plugs[stations], arrivals.sum(axis=0) * self._stay_min[stations])
        return pulls * free, arrivals * free

    def shares_alone(self, stations: Ints, surcharges_min: Floats, yardstick: Bools) -> Floats:
        """Each new station's charges over the yardstick's, were it the only one, at each surcharge in its row."""
        charges = self._old_charges[:, yardstick[self._is_old]].sum(axis=1)
        shares = np.zeros(surcharges_min.shape)
        for row, j in enumerate(stations):
            pulls = self._pulls(self._minutes[:, [j]] + surcharges_min[row])
            arrivals = self._demand @ (pulls / np.maximum(pulls + self._old_pull[:, None], 1e-300))
            free = _free_shares(np.full(len(arrivals), self._plugs[j]), arrivals * self._stay_min[j])
            kept = ratio(self._old_pull[:, None], self._old_pull[:, None] + pulls * free, 0.0)
            shares[row] = ratio(arrivals * free, charges @ kept, 0.0)
        return shares

    def shares_together(self, surcharge_min: Floats, yardstick: Bools) -> Floats:
        """The same with all the new stations open, for every station of the system; 0 for the old ones."""
        new, shares = np.flatnonzero(~self._is_old), np.zeros(len(self._is_old))
        pulls = self._pulls(self._minutes[:, new] + surcharge_min[new])
        free_pulls, charges = self._free_pulls(new, pulls, self._old_pull)
        kept = ratio(self._old_pull, self._old_pull + free_pulls.sum(axis=1), 0.0)
        shares[new] = ratio(charges.sum(axis=0), self._old_charges[:, yardstick[self._is_old]].sum(axis=1) @ kept, 0.0)
        return shares


def _origins(system: System, is_old: Bools) -> tuple[Ints, Floats]:
    """The corners that stand for all, with their demand. A new station's few corners within a walk are all kept."""
    most, demand = max(_CORNERS, _CORNERS_PER_STATION * len(is_old)), system.demand_per_min
    if system.walks is None:
        return _sample(demand, most)
    times = travel_times(system)
    near = np.isfinite(times.select(np.flatnonzero(~is_old)).nearest_min)
    corners, rates = zip(
        _sample(demand * near, most), _sample(demand * ~near * np.isfinite(times.nearest_min), most // 2), strict=True
    )
    return np.concatenate(corners), np.concatenate(rates)


def _sample(demand: Floats, most: int) -> tuple[Ints, Floats]:
    """At most so many corners, evenly spaced along the running total of the demand, and what each stands for."""
    corners = np.flatnonzero(demand)
    if len(corners) <= most:
        return corners, demand[corners]
    marks = (np.arange(most) + 0.5) * demand.sum() / most
    corners, times = np.unique(np.searchsorted(demand.cumsum(), marks), return_counts=True)
    return corners, times * demand.sum() / most


def _free_shares(plugs: Ints, offered: Floats) -> Floats:
    """One less Erlang's loss formula, by Poisson's distribution, so that loading a city compiles nothing."""
    from scipy.special import gammaincc

    # Far above the plugs both terms underflow, and the station is as good as always full.
    fluid = plugs / np.maximum(offered + 1, plugs)
    top, bottom = gammaincc(plugs, offered), gammaincc(plugs + 1, offered)
    return np.where(top > 1e-280, top / np.maximum(bottom, 1e-280), fluid)


def with_guests(dc: System, sent: Mapping[str, Floats]) -> System:
    """A DC system by itself, whose guests make so many requests a minute at each corner."""
    if not sent:
        return dc
    drivers = [
        dataclasses.replace(group, demand_per_min=sent[group.name], guest=False) if group.guest else group
        for group in dc.drivers
    ]
    return with_drivers(dc, drivers)


def within_walk(system: System, stations: Ints) -> Floats:
    """Per corner, the share of its drivers who would go as far as the nearest of these stations."""
    every = len(stations) == len(system.plugs)
    times = travel_times(system) if every else travel_times(system).select(stations)
    if system.walks is None or system.usual_walk_min is None:
        return np.isfinite(times.nearest_min) * 1.0
    walks = system.walk_min if every else system.walk_min.select(stations)
    return share_walking(system.usual_walk_min, walks.nearest_min) * np.isfinite(times.nearest_min)
