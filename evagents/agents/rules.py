"""What stations announce and how a driver chooses. Both engines call these same compiled rules.

A driver lines the stations up by travel time, gives each its logit weight, and takes the one on which its luck falls.
The far stations' total weight has a known bound, so the scan stops as soon as they can no longer change the outcome.
The choice is therefore exact, however few stations were visited or listed.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from evagents.base.arrays import Floats, Ints
from evagents.base.compiling import inlined, prefetch, without_arrays
from evagents.routing.travel import Candidates, TravelTimes
from evagents.system.derive import surcharge, travel_times
from evagents.system.system import System
from evagents.theory.choice import announced_wait

TRAVEL = ("driven", "booked", "instant")
SIGNAL = ("arrival", "paper")
GAVE_UP, UNDECIDED = -1, -2
LIST_ALL_PAIRS = 2_000_000
_WIDEST = 40_000_000
"""Menus of this many pairs, about 1 GB, are widened no further."""
_LOOK_PAIRS = 1500
"""A look beyond one corner's menu takes about as long as listing this many pairs."""
_TINY = 1e-200

SIGN = np.dtype([(name, "f8") for name in ("occupancy", "plugs", "surcharge", "price")])
"""A station's sign. Its price is the announced wait plus its surcharge, less the least surcharge of all."""
RULE = np.dtype([(name, "f8") for name in ("epsilon", "sojourn", "own_car", "base", "cheapest", "heaviest")])
"""Settings of the choice, and running bounds on the lowest price and the highest weight."""


class Menu(NamedTuple):
    """Each corner's listed stations in order of travel time."""

    start: Ints
    station: Ints
    minutes: Floats
    kernel: Floats
    """exp(−(κ − the corner's least κ)/ε)."""
    tail: Floats
    """A bound on the sum of the kernel over all later stations, listed or not."""
    floor: Floats
    """Per corner: stations that are not listed lie further away than this."""


class Board:
    """The signs of all stations, and the choice that a driver makes on reading them."""

    def __init__(self, system: System, signal: str) -> None:
        self._travel, self._epsilon = travel_times(system), system.epsilon_min
        corners, stations = self._travel.shape
        extra = surcharge(system)
        self.signs, self.rule = np.zeros(stations, SIGN), np.zeros(1, RULE)
        self.signs["plugs"], self.signs["surcharge"] = system.plugs, extra - extra.min()
        self.rule[0] = system.epsilon_min, system.sojourn_min, signal == "arrival", extra.min(), 0.0, 1.0
        self.weight, self.scratch = np.ones(stations), np.empty(stations)
        for j in range(stations):
            self.count(j, 0)
        near = system.epsilon_min * (np.log(self._travel.usual_crowd) + 4) + system.sojourn_min / 30
        self._list(np.inf if corners * stations <= LIST_ALL_PAIRS else near)

    def count(self, station: int, cars: int) -> None:
        """Add cars to a station's count, or take them off, and update its sign."""
        count_cars(self.signs, self.weight, self.rule, station, cars)

    def choose(self, corner: int, luck: float, patience: float) -> tuple[int, float]:
        """The chosen station and the minutes to it; GAVE_UP if the delay is past the driver's patience."""
        menu, state = self.menu, (self.signs, self.weight, self.rule, self.scratch)
        slot = pick(*menu, *state, corner, luck, patience)
        further = 0.0
        while slot == UNDECIDED:
            further = 1.6 * further or 0.6 * self._slack
            menu = self._look_further(corner, further)
            slot = pick(*menu, *state, 0, luck, patience)
        return (GAVE_UP, np.nan) if slot == GAVE_UP else (menu.station.item(slot), menu.minutes.item(slot))

    def _list(self, slack: float) -> None:
        self.menu, self._slack = _shared_menu(self._travel, self._epsilon, slack)
        self._spent = 0.0

    def _look_further(self, corner: int, minutes: float) -> Menu:
        """One corner's menu, about so many minutes wider. Once such looks have cost a new listing's time, widen all."""
        menu, stations = self.menu, len(self.weight)
        listed = Candidates(menu.start, menu.station, menu.minutes, menu.floor)
        row, floor = self._travel.look_further(corner, listed, np.zeros(stations), minutes)
        near = np.flatnonzero(np.isfinite(row))
        self._spent += _LOOK_PAIRS
        if len(menu.station) < min(self._spent, _WIDEST):
            self._list(1.3 * self._slack)
        pairs = Candidates(
            np.array([0, len(near)], dtype=np.uint64), near.astype(np.uint16), row[near], np.array([floor])
        )
        return _menu(pairs, np.array([stations - len(near)], dtype=float), self._epsilon)


def _shared_menu(travel: TravelTimes, epsilon: float, slack: float) -> tuple[Menu, float]:
    """The menu, built once for all the replications and designs that share these travel times."""
    with travel.lock:
        known = travel.memo.get("menu")
        if known is None or known[0] != epsilon or known[2] < slack:
            free = np.zeros(travel.shape[1])
            pairs = travel.within(free, slack)
            menu = _menu(pairs, travel.crowd(pairs, free, epsilon), epsilon)
            known = travel.memo["menu"] = epsilon, menu, slack
    return known[1:]


def _menu(pairs: Candidates, crowd: Floats, epsilon: float) -> Menu:
    kernel, tail = np.zeros(len(pairs.minutes)), np.zeros(len(pairs.minutes))
    menu = Menu(pairs.start, pairs.station, pairs.minutes, kernel, tail, pairs.floor)
    _sort_and_weigh(*menu, crowd, epsilon)
    return menu


@inlined
def _decay(excess: float, epsilon: float) -> float:
    """The logit weight of a cost above the reference; at ε = 0 only ties count."""
    if excess <= 0:
        return 1.0
    return np.exp(-excess / epsilon) if excess < 690 * epsilon else 0.0


@without_arrays
def _sort_and_weigh(
    start: Ints,
    station: Ints,
    minutes: Floats,
    kernel: Floats,
    tail: Floats,
    floor: Floats,
    crowd: Floats,
    epsilon: float,
) -> None:
    for i in range(len(floor)):
        first, last = np.int64(start[i]), np.int64(start[i + 1])
        if first == last:
            continue
        # Shell sort in place; ties stay in the order of the stations.
        gap = max(int(last - first) // 5, 1)
        while True:
            for k in range(first + gap, last):
                time, which, hole = minutes[k], station[k], k
                while hole - gap >= first and (minutes[hole - gap], station[hole - gap]) > (time, which):
                    minutes[hole], station[hole] = minutes[hole - gap], station[hole - gap]
                    hole -= gap
                minutes[hole], station[hole] = time, which
            if gap == 1:
                break
            gap = max(gap // 5, 1)
        rest = crowd[i] * _decay(floor[i] - minutes[first], epsilon)
        for k in range(last - 1, first - 1, -1):
            kernel[k], tail[k] = _decay(minutes[k] - minutes[first], epsilon), rest
            rest += kernel[k]


@inlined
def count_cars(signs: Any, weight: Floats, rules: Any, station: int, cars: int) -> None:
    """Change a station's count and announce its wait, which includes the reader's own car under "arrival"."""
    sign, rule = signs[station], rules[0]
    sign.occupancy += cars
    price = announced_wait(sign.occupancy + rule.own_car, sign.plugs, rule.sojourn) + sign.surcharge
    if price != sign.price:
        sign.price, weight[station] = price, _decay(price, rule.epsilon)
        rule.cheapest, rule.heaviest = min(rule.cheapest, price), max(rule.heaviest, weight[station])


@inlined
def tighten(signs: Any, rules: Any) -> None:
    """Renew the bounds on prices and weights. They are valid without this, but looser bounds mean longer scans."""
    cheapest = np.inf
    for j in range(len(signs)):
        cheapest = min(cheapest, signs[j].price)
    rules[0].cheapest, rules[0].heaviest = cheapest, _decay(cheapest, rules[0].epsilon)


@inlined
def preload(start: Ints, station: Ints, minutes: Floats, kernel: Floats, tail: Floats, corner: int) -> None:
    """Fetch from memory what `pick` is likely to read for this corner."""
    first = np.int64(start[corner])
    for offset in (0, 8, 16, 24, 31):
        prefetch(kernel, first + offset)
    for offset in (0, 8):
        prefetch(minutes, first + offset)
    for offset in (0, 31):
        prefetch(station, first + offset)
    for offset in (15, 31):
        prefetch(tail, first + offset)


@inlined
def pick(
    start: Ints, station: Ints, minutes: Floats, kernel: Floats, tail: Floats, floor: Floats,
    signs: Any, weight: Floats, rules: Any, running: Floats, corner: int, luck: float, patience: float,
) -> Any:  # fmt: skip
    """The chosen slot of the menu; GAVE_UP; or UNDECIDED if stations that are not listed could matter."""
    rule, first = rules[0], start[corner]
    size = start[corner + 1] - first
    # A driver stays if the soft minimum is below its patience, that is, if the total weight is above `needed`.
    needed = 0.0
    if patience < np.inf and rule.epsilon > 0:
        needed = np.exp((minutes[first] + rule.base - patience) / rule.epsilon)
    total, seen, reach = 0.0, np.uint64(0), np.uint64(16)
    while rule.epsilon > 0:
        reach = min(reach, size)
        for k in range(seen, reach):
            total += kernel[first + k] * weight[station[first + k]]
            running[k] = total
        seen, reach = reach, reach + reach
        most = total + tail[first + seen - np.uint64(1)] * rule.heaviest
        if most < _TINY:
            break
        if most <= needed:
            return GAVE_UP
        if total > max(needed, _TINY):
            target, passed = luck * total, np.uint64(0)
            for k in range(seen):
                passed += np.uint64(running[k] <= target)
            if passed < seen and running[passed] > luck * most:
                return np.int64(first + passed)
        if seen == size:
            break
    return _pick_directly(station, minutes, signs, rules, running, first, size, floor[corner], luck, patience)


@without_arrays
def _pick_directly(
    station: Ints, minutes: Floats, signs: Any, rules: Any, running: Floats,
    first: int, size: int, floor: float, luck: float, patience: float,
) -> Any:  # fmt: skip
    """The same choice from the costs themselves, for ε = 0 and wherever the weights underflow."""
    rule, begin, best, seen = rules[0], np.int64(first), np.inf, 0
    # A station this much dearer than the best has a weight below the rounding of a double.
    negligible = 40 * rule.epsilon
    while seen < size and minutes[begin + seen] + rule.cheapest <= best + negligible:
        running[seen] = minutes[begin + seen] + signs[station[begin + seen]].price
        best = min(best, running[seen])
        seen += 1
    if floor + rule.cheapest <= best + negligible:
        return UNDECIDED
    total = 0.0
    for k in range(seen):
        if running[k] <= best + negligible:
            total += _decay(running[k] - best, rule.epsilon)
        running[k] = total
    if best + rule.base - rule.epsilon * np.log(total) >= patience:
        return GAVE_UP
    chosen = 0
    while chosen < seen - 1 and running[chosen] <= luck * total:
        chosen += 1
    return begin + chosen
