"""What stations announce. Both engines call these same compiled rules."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Floats, Index, Record, Records
from evagents.base.compiling import pasted, without_arrays
from evagents.system.derive import surcharge
from evagents.system.system import System
from evagents.theory.choice import announced_wait

SIGNAL = ("arrival", "paper")
_TABULATED = 16

_SIGN = np.dtype(
    [
        ("occupancy", "f8"),
        ("plugs", "f8"),  # that work
        ("surcharge", "f8"),  # less the least surcharge of all stations
        ("price", "f8"),  # what the queue costs a newcomer, plus the surcharge
        ("failure", "f8"),  # f, the chance that a newcomer gets no plug; 0 for the paper's drivers
        ("charging", "f8"),
        ("freeing", "f8"),  # ν, the plugs that free a minute
        ("usual_freeing", "f8"),  # that of one plug with a car of the mean stay
    ]
)
_RULE = np.dtype(
    [
        ("epsilon", "f8"),
        ("sojourn", "f8"),
        ("queue", "f8"),
        ("failure", "f8"),
        ("own_car", "f8"),  # 1 if a sign counts its reader's car
        ("least_surcharge", "f8"),
        ("cheapest", "f8"),  # at most the lowest price
        ("heaviest", "f8"),  # at least the highest weight
        ("choices", "i8"),  # since those two were renewed
        ("stay_starts_at_plug", "?"),
    ],
    align=True,
)


class Signs(NamedTuple):
    """The signs of all stations."""

    station: Records
    weight: Floats
    """exp(−price/ε)."""
    rule: Records
    """One record: the settings of the choice, and running bounds that shorten it."""
    scratch: Floats


def empty_signs(system: System, signal: str) -> Signs:
    """The signs of a city without cars."""
    extra, stations = surcharge(system), len(system.plugs)
    signs = Signs(np.zeros(stations, _SIGN), np.ones(stations), np.zeros(1, _RULE), np.empty(max(stations, 32)))
    signs.station["plugs"] = system.plugs
    signs.station["surcharge"] = extra - extra.min()
    signs.station["usual_freeing"] = 1 / (system.sojourn_min * system.stay_factors)
    settings = system.epsilon_min, system.sojourn_min, system.queue_min, system.failure_min, signal == "arrival"
    signs.rule[0] = *settings, extra.min(), 0.0, 1.0, 0, system.stay_starts_at_plug
    _announce_all(signs)
    return signs


@without_arrays
def _announce_all(signs: Signs) -> None:
    for station in range(len(signs.station)):
        count_cars(signs, station, np.int64(0))


@pasted
def logit_weight(excess: float, epsilon: float) -> float:
    """The weight of a cost above the reference; at ε = 0 only ties count."""
    if excess <= 0:
        return 1.0
    return np.exp(-excess / epsilon) if excess < 690 * epsilon else 0.0


@pasted
def queue_cost(sign: Record, rule: Record, cars: float) -> tuple[float, float]:
    """What a station with so many cars costs a newcomer, and the chance f that a driver of a group gets no plug.

    The paper's driver waits μ. A driver of a group who would be n-th in the queue fails with f = n/(Pν + n), and
    faces (P + L)·f.
    """
    if not rule.stay_starts_at_plug:
        return announced_wait(cars + rule.own_car, sign.plugs, rule.sojourn), 0.0
    if cars < sign.plugs:
        return 0.0, 0.0
    failure = 1.0
    if rule.queue > 0:
        place = cars + rule.own_car - sign.plugs
        # Under "booked", some of the cars that fill the station are still on their way.
        freeing = sign.freeing + max(sign.plugs - sign.charging, 0.0) * sign.usual_freeing
        failure = place / (rule.queue * freeing + place) if sign.plugs else 1.0
    return (rule.queue + rule.failure) * failure, failure


@pasted
def count_cars(signs: Signs, station: Index, cars: Index) -> None:
    """Change a station's count, and announce what it now costs."""
    sign, rule = signs.station[station], signs.rule[0]
    sign.occupancy += cars
    cost, sign.failure = queue_cost(sign, rule, sign.occupancy)
    price = cost + sign.surcharge
    if price != sign.price:
        _announce(signs, np.uint16(station), price, logit_weight(price, rule.epsilon))


@pasted
def _announce(signs: Signs, station: Index, price: float, weight: float) -> None:
    rule = signs.rule[0]
    signs.station[station].price, signs.weight[station] = price, weight
    rule.cheapest, rule.heaviest = min(rule.cheapest, price), max(rule.heaviest, weight)


def price_table(signs: Signs) -> Floats:
    """For the paper's drivers: each station's price and weight when it is one car short of full, full, and so on."""
    table = np.empty((len(signs.station), _TABULATED, 2))
    _tabulate(signs, table)
    return table


@without_arrays
def _tabulate(signs: Signs, table: Floats) -> None:
    for station in range(len(table)):
        sign, rule = signs.station[station], signs.rule[0]
        for row in range(_TABULATED):
            price = queue_cost(sign, rule, sign.plugs - 1 + row)[0] + sign.surcharge
            table[station, row, 0], table[station, row, 1] = price, logit_weight(price, rule.epsilon)


@pasted
def count_cars_by_table(signs: Signs, table: Floats, station: Index, cars: Index) -> None:
    """`count_cars` without its exp and its unpredictable branches, as long as the queue is short."""
    sign = signs.station[station]
    sign.occupancy += cars
    row = max(int(sign.occupancy - sign.plugs) + 1, 0)
    if row < _TABULATED:
        price_and_weight = table[station][row]
        _announce(signs, station, price_and_weight[0], price_and_weight[1])
    else:
        count_cars(signs, np.int64(station), np.int64(0))


@pasted
def count_charging(signs: Signs, station: Index, cars: Index, mean_stay_min: float) -> None:
    """Note that a car of this mean stay has taken a plug (1) or left one (−1). `count_cars` announces it."""
    sign = signs.station[station]
    sign.charging += cars
    sign.freeing = sign.freeing + cars / mean_stay_min if sign.charging else 0.0


@pasted
def tighten_bounds(signs: Signs) -> None:
    """Renew the bounds on prices and weights. They are valid without this, but looser bounds mean longer scans."""
    cheapest, rule = np.inf, signs.rule[0]
    for station in range(len(signs.station)):
        cheapest = min(cheapest, signs.station[station].price)
    rule.cheapest, rule.heaviest = cheapest, logit_weight(cheapest, rule.epsilon)
