"""The forecast of a new station's use, and the attraction at which drivers give it that use.

The forecast is a plain rule over the measured stations, leant towards a quick model of choice, and corrected by what
real openings got. It is a share of the measured stations' charges, so it follows the demand of whichever run it is in.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from evagents.base.arrays import Bools, Floats, ratio
from evagents.city.inputs import Inputs
from evagents.city.rivalry import Rivalry
from evagents.city.stations import added_sites, current_of, named
from evagents.scenario import schema
from evagents.scenario.calibration_keys import POWER_CLASSES, metres_between, power_class
from evagents.scenario.forecast_keys import NewUse, likeness
from evagents.system.derive import surcharge
from evagents.system.system import System

_SHIFTS = np.linspace(-6, 3, 37)
"""The changes of a new station's log pull that are tried."""
_RELUCTANCE = 0.01
"""What a squared change costs, so that a station whose pull hardly moves its use keeps the usual one."""
_LEAST_LOG, _MOST_LOG = -3.0, 2.0
"""The model counts as differing from the rule by no more than this."""


class Roles(NamedTuple):
    """Per station of a city: "ac" or "dc", what was measured there, and whether it was built since."""

    current: np.ndarray
    measured_per_day: Floats
    is_new: Bools

    def yardstick(self, current: str) -> Bools:
        """The measured stations, whose charges the forecasts of that current are shares of."""
        return (self.current == current) & ~np.isnan(self.measured_per_day)


def roles_of(stations: pd.DataFrame, scenario: schema.Scenario, inputs: Inputs) -> Roles:
    """The roles of stations that have a `site` and a `kind`. Only a current with a rule has new stations."""
    old = {
        (station.id, current if scenario.groups else "all"): (current, station.charges_per_day)
        for current, use in scenario.calibration.new.items()
        for station in use.stations
    }
    keys = list(zip(stations["site"], stations["kind"], strict=True))
    guessed = stations["kind"] if scenario.groups else stations["site"].map(_currents(scenario, inputs))
    found = [old.get(key, (current, None)) for key, current in zip(keys, guessed, strict=True)]
    current, measured = np.array([row[0] for row in found]), np.array([row[1] for row in found], dtype=float)
    is_unknown = np.array([key not in old for key in keys])
    return Roles(current, measured, is_unknown & np.isin(current, list(scenario.calibration.new)))


def _currents(scenario: schema.Scenario, inputs: Inputs) -> dict[str, str]:
    """The current of most of each site's plugs."""
    sites, section = inputs.sites, scenario.stations
    given = zip(sites["id"], np.where(2 * sites["dc_plugs"] > sites["plugs"], "dc", "ac"), strict=True)
    return dict(given) | dict(zip(added_sites(section, sites), map(current_of, section.add), strict=True))


def ages_of(stations: pd.DataFrame, section: schema.Stations, every: pd.DataFrame) -> Floats:
    """Each station's stated age in months; NaN without one. `every` also has the stations that are closed."""
    ages = every.get("age_months", pd.Series(np.nan, every.index)).astype(float)
    for key, months in section.ages.items():
        ages = ages.mask(named(every, [key], "stations.ages"), months)
    return ages[stations.index].to_numpy()


def plain_per_day(use: NewUse, stations: pd.DataFrame) -> Floats:
    """The charges a day that the rule gives old stations of these `plugs` and `plug_kw`, at `lon` and `lat`."""
    old = np.array([(station.lon, station.lat, station.weight) for station in use.stations])
    around = likeness(metres_between(stations[["lon", "lat"]], old[:, :2]), use.spreads) @ old[:, 2]
    levels: dict[str, float] = dict(use.classes.items())
    by_class = np.array([levels.get(name, 0.0) for name in POWER_CLASSES])[power_class(stations["plug_kw"])]
    return np.exp(use.level + use.size_power * np.log(stations["plugs"].to_numpy()) + by_class + around)


def aimed(system: System, stations: pd.DataFrame, roles: Roles, scenario: schema.Scenario) -> tuple[Floats, Floats]:
    """For the stations of one system: the attraction, and a new one's expected share of its yardstick's charges.

    `system` gives the new stations the attraction of their class and neighbourhood. `stations` has their `age_months`,
    and any `attraction_min` that the user states, which then stands. Each is aimed as if it were the only new one and
    had its neighbour's price, so that its rivals and its own price still move its forecast.
    """
    assert system.attraction_min is not None
    if roles.is_new.all():
        return stations["attraction_min"].fillna(0.0).to_numpy(), np.full(len(stations), np.nan)
    rivalry, epsilon = Rivalry(system, ~roles.is_new), Rivalry.epsilon_of(system)
    cost_min, attraction = surcharge(system), np.array(system.attraction_min)
    wanted, alone = np.full((2, len(stations)), np.nan)
    yardsticks = {current: roles.yardstick(current) for current in scenario.calibration.new}
    for current, use in scenario.calibration.new.items():
        new, yardstick = np.flatnonzero(roles.is_new & (roles.current == current)), yardsticks[current]
        if not (len(new) and roles.measured_per_day[yardstick].sum() > 0):
            continue
        plain = plain_per_day(use, stations.iloc[new]) / roles.measured_per_day[yardstick].sum()
        factors = use.openings.mean * np.exp(use.openings.log_ratio(stations["age_months"].iloc[new]))
        usual_min = cost_min[new] - _extra_toll_min(system, stations, new, yardstick)
        curves = rivalry.shares_alone(new, usual_min[:, None] - epsilon * _SHIFTS, yardstick)
        for j, rule, factor, curve in zip(new, plain, factors, curves, strict=True):
            if not curve.all():
                wanted[j], alone[j] = 0.0, 1.0
                continue
            logs = np.log(curve)
            lean = np.clip(np.interp(0, _SHIFTS, logs) - np.log(rule), _LEAST_LOG, _MOST_LOG)
            wanted[j] = rule * np.exp(use.openings.simulated_weight * lean) * factor
            shift = _best_shift(logs - np.log(wanted[j]))
            alone[j] = np.exp(np.interp(shift, _SHIFTS, logs))
            attraction[j] += epsilon * shift
    stated = stations["attraction_min"].to_numpy(dtype=float)
    attraction = np.where(np.isnan(stated), attraction, stated)
    cost_min = cost_min + system.attraction_min - attraction
    together = np.full(len(stations), np.nan)
    for current, yardstick in yardsticks.items():
        together = np.where(roles.current == current, rivalry.shares_together(cost_min, yardstick), together)
    return attraction, wanted * ratio(together, alone)


def _extra_toll_min(system: System, stations: pd.DataFrame, new: np.ndarray, yardstick: Bools) -> Floats:
    """By how much each new station is dearer than the nearest measured one."""
    price_min = system.operated.terms["dearer_min"] + (0.0 if system.toll_min is None else system.toll_min)
    places = stations[["lon", "lat"]].to_numpy()
    nearest = metres_between(places[new], places[yardstick]).argmin(axis=1)
    return price_min[new] - price_min[yardstick][nearest]


def _best_shift(misses: Floats) -> float:
    """The change of log pull that best closes the gap, given the log of use ÷ forecast at each of _SHIFTS."""
    fine = np.linspace(_SHIFTS[0], _SHIFTS[-1], 901)
    return float(fine[(np.interp(fine, _SHIFTS, misses) ** 2 + _RELUCTANCE * fine**2).argmin()])
