"""A new station's use as users get it: expected, median and range, by age, and for several stations together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evagents.analysis.ranges import DEVIATIONS, use_range
from evagents.base.arrays import Bools, Floats, ratio
from evagents.city.city import City, inputs_of, kinded_stations
from evagents.city.drivers import DAY_MIN
from evagents.city.forecast import Roles, roles_of
from evagents.city.stations import as_given
from evagents.scenario.forecast_keys import CURRENTS, SCOTLAND, Current, Openings
from evagents.system.joint import station_slices

TAKEN_SHARE: dict[Current, float] = {"ac": 0.46, "dc": 0.5}
"""Of a new station's charges, the share that existing stations lost: in Scotland within 1 km, and at Dundee's hub."""
_FULLEST = 0.95


class Forecast(NamedTuple):
    """Charges a day at each station of a city. The range is the one that it would have as a new station."""

    expected: Floats
    median: Floats
    low: Floats
    high: Floats
    """NaN, like the median and the low end, where nothing was calibrated."""


def forecast_of(city: City, charges_per_day: ArrayLike, utilisation: ArrayLike) -> Forecast:
    """The forecast, given the agents' figures for all the city's stations. An old station's expected use is theirs."""
    charges = np.asarray(charges_per_day, dtype=float)
    expected, factors = charges.copy(), np.full((3, len(charges)), np.nan)
    if (ends := use_range(city, np.arange(len(charges)), charges, utilisation)) is not None:
        factors[:] = np.where(np.isnan(ends[0]), np.nan, 1.0), *ends
    roles, most = city_roles(city), np.full(len(charges), np.inf)
    shares = np.asarray(city.stations.get("forecast_share", np.full(len(charges), np.nan)), dtype=float)
    for current, use in city.scenario.calibration.new.items():
        own, openings = roles.current == current, use.openings
        factors[:, own] = np.array([[1.0], [openings.low], [openings.high]]) / openings.mean
        new = own & ~np.isnan(shares)
        expected[new] = shares[new] * charges[roles.yardstick(current)].sum()
        most[own] = np.maximum(_FULLEST * _capacity_per_day(city), charges)[own]
    median, low, high = np.minimum(expected * factors, most)
    return Forecast(np.minimum(expected, most), median, low, high)


def _capacity_per_day(city: City) -> Floats:
    parts = city.systems.values()
    return np.concatenate([part.plugs * DAY_MIN / (part.sojourn_min * part.stay_factors) for part in parts])


def city_roles(city: City) -> Roles:
    """Each station's current, its measured use, and whether it was built after the calibration."""
    return roles_of(kinded_stations(city), city.scenario, inputs_of(city))


def has_forecast(city: City) -> Bools:
    """The stations of a calibrated city that are in `add`, or were otherwise built since."""
    roles, section = city_roles(city), city.scenario.calibration
    given = as_given(inputs_of(city).sites, by_kind=bool(city.scenario.groups))
    listed, table = set(zip(given["site"], given["kind"], strict=True)), kinded_stations(city)
    added = np.array([key not in listed for key in zip(table["site"], table["kind"], strict=True)])
    return np.asarray(roles.is_new | (added & table["kind"].isin(list(section.fit))))


def kwh_per_charge(city: City, charges_per_day: ArrayLike, kwh_per_day: ArrayLike) -> Floats:
    """The agents' energy per charge at each station; where they made none, that of its kind of plug."""
    charges, kwh = np.asarray(charges_per_day, dtype=float), np.asarray(kwh_per_day, dtype=float)
    slices = station_slices(city.system).values()
    return np.concatenate(
        [ratio(kwh[rows], charges[rows], float(ratio(kwh[rows].sum(), charges[rows].sum(), 0.0))) for rows in slices]
    )


def openings_of(city: City, current: Current) -> Openings:
    """What the city's calibration believes of new stations; without one, what was measured in Scotland."""
    use = city.scenario.calibration.new.get(current)
    return SCOTLAND[current] if use is None else use.openings


def use_by_age(openings: Openings, age_months: ArrayLike) -> Floats:
    """A station's use at these ages, as a share of its use once it is established."""
    return np.exp(openings.log_ratio(age_months) - openings.log_ratio(np.nan))


def log_spread(openings: Openings) -> float:
    """The deviation of the log of one station's use. `shared_spread` is the part that a city's new stations share."""
    return float(np.log(openings.high / openings.low) / (2 * DEVIATIONS))


def range_of_sum(openings: Openings, expected: ArrayLike) -> tuple[float, float, float]:
    """The median, low and high end of the sum of sites with these expected uses. One site keeps its own range.

    The sum is taken to have a site's shape of distribution, narrowed to the variance of a sum of lognormals.
    """
    amounts = np.asarray(expected, dtype=float)
    total, variance = amounts.sum(), log_spread(openings) ** 2
    shared, concentration = min(openings.shared_spread**2, variance), (ratio(amounts, total, 0.0) ** 2).sum()
    narrowing = np.sqrt(np.log(concentration * np.exp(variance) + (1 - concentration) * np.exp(shared)) / variance)
    median = float(total / openings.mean ** (narrowing**2))
    return median, median * float(openings.low**narrowing), median * float(openings.high**narrowing)


def calibrated_openings(city: City) -> Openings | None:
    """The beliefs that give a whole plan its range; None unless a calibration wrote them."""
    new = city.scenario.calibration.new
    return next((new[current].openings for current in CURRENTS if current in new), None)
