"""How far the use of a station that calibration has not seen may lie from its forecast."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from evagents.base.arrays import Floats, ratio
from evagents.base.compiling import compiled
from evagents.city.city import City
from evagents.scenario.calibration_keys import POWER_CLASSES, KindFit, power_class
from evagents.system.joint import parts_of, station_slices
from evagents.system.system import System
from evagents.theory.erlang import erlang_b

LEVEL = 0.8
DEVIATIONS = NormalDist().inv_cdf((1 + LEVEL) / 2)
"""The half-width of a range, in standard deviations."""


def use_range(
    city: City, stations: ArrayLike, charges: ArrayLike, utilisation: ArrayLike
) -> tuple[Floats, Floats] | None:
    """Factors that turn the forecast use of these new stations into the ends of its 80 % range.

    `stations` are positions in `city.stations`; `charges` and `utilisation` are the agents' figures for all of its
    stations. The result is None for a city that was not calibrated, and NaN for a kind of plug that was not.
    """
    section = city.scenario.calibration
    if not section.fit:
        return None
    charges, utilisation = np.asarray(charges, dtype=float), np.asarray(utilisation, dtype=float)
    factors = np.full((2, len(charges)), np.nan)
    for kind, rows in station_slices(city.system).items():
        if (fit := section.fit_of(kind)) is not None:
            factors[:, rows] = range_factors(fit, parts_of(city.system)[kind], charges[rows], utilisation[rows])
    low, high = factors[:, np.asarray(stations, dtype=int)]
    return low, high


def range_factors(fit: KindFit, system: System, charges: Floats, utilisation: Floats) -> Floats:
    """The low and the high factor for each station of one kind, were it the one that the fit has not seen.

    A stronger pull gains less at a station that already has much of the market, or that is often full.
    """
    assert system.energy is not None
    power = system.energy.power_kw
    unseen_class = ~np.isin(np.array(POWER_CLASSES)[power_class(power)], list(fit.attraction_min))
    variance = (
        fit.spread**2
        + (fit.size_spread * np.log(system.plugs / fit.typical_plugs)) ** 2
        + (fit.power_spread * np.log(power / fit.typical_kw)) ** 2
        + fit.class_spread**2 * unseen_class
    )
    pull = np.exp(np.outer([-DEVIATIONS, DEVIATIONS], np.sqrt(variance)))
    share = ratio(charges, np.nansum(charges), 0.0)
    carried = np.clip(np.nan_to_num(utilisation), 1e-6, 0.99) * system.plugs
    offered = _offered(system.plugs, carried) * pull / (1 - share + share * pull)
    return offered * (1 - full_shares(system.plugs, offered)) / carried


def full_shares(plugs: ArrayLike, offered: Floats) -> Floats:
    """Erlang's loss formula for an array of offered loads, whose last axis is the stations."""
    sizes = np.broadcast_to(np.asarray(plugs, dtype=float), offered.shape).flatten()
    return _full_shares(sizes, offered.flatten()).reshape(offered.shape)


@compiled
def _full_shares(plugs: Floats, offered: Floats) -> Floats:
    for k in range(len(offered)):
        offered[k] = erlang_b(int(plugs[k]), offered[k])
    return offered


def _offered(plugs: ArrayLike, carried: Floats) -> Floats:
    """The offered loads at which stations carry these loads, by bisection."""
    low, high = carried, carried * 200
    for _ in range(30):
        load = np.sqrt(low * high)
        short = load * (1 - full_shares(plugs, load)) < carried
        low, high = np.where(short, load, low), np.where(short, high, load)
    return high
