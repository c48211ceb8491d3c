"""Fitting a city to measurements, one kind of plug at a time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats
from evagents.calibration.fit.kinds import KindFitter
from evagents.calibration.fit.new_use import old_stations, with_candidates, with_new_use
from evagents.calibration.fit.uncertainty import fit_keys
from evagents.calibration.measured.habits import with_habits
from evagents.calibration.measured.measurements import Logged, Measurements
from evagents.calibration.scoring.baselines import plain_rules
from evagents.city.city import City
from evagents.city.edits import refitted
from evagents.system.joint import station_slices

THOROUGH, QUICK = (0.3, 0.5, 0.7), (0.3,)
"""The length of the agents' runs in a fit's last rounds, as a share of `enough_requests`."""


class Fit(NamedTuple):
    """A fitted city, and the fits of those of its kinds that had measurements."""

    city: City
    kinds: dict[str, KindFitter]


def fit_city(
    measured: Measurements, rounds: tuple[float, ...] = THOROUGH, only: str | None = None, like: Fit | None = None
) -> Fit:
    """Fit each kind of plug that has measurements, or `only` one."""
    city = with_habits(measured.city, measured.history) if isinstance(measured, Logged) else measured.city
    attraction = np.array(city.stations.get("attraction_min", pd.Series(0.0, city.stations.index)).fillna(0), float)
    rule = plain_rules(city, measured.latest().utilisation)["power_class"]
    kinds: dict[str, KindFitter] = {}
    demand: dict[str, Floats] = {}
    changes: dict[str, Any] = {}
    for kind, rows in station_slices(city.system).items():
        if only not in (None, kind) or np.isnan(measured.utilisation[rows]).all() or not city.systems[kind].load:
            continue
        kinds[kind] = fitter = KindFitter(city, kind, measured.target(kind))
        fitter.fit(rounds, rule[rows], None if like is None else like.kinds.get(kind))
        system, section = fitter.system(), "drivers" if kind == "all" else f"drivers.{kind}"
        assert system.attraction_min is not None
        attraction[rows] = np.where(fitter.target.existing, system.attraction_min, np.nan)
        demand |= {group.name: group.demand_per_min for group in system.drivers}
        changes |= {f"{section}.{key}": value for key, value in fitter.choice().items()}
        changes[f"calibration.fit.{kind}"] = fit_keys(fitter).model_dump()
    return Fit(refitted(city, demand or None, attraction, changes), kinds)


def forecasting(fit: Fit, measured: Measurements, *, candidates: bool = False) -> Fit:
    """The fit whose city forecasts new stations. With `candidates`, it can also be planned in."""
    old = old_stations(fit.city, measured, list(fit.kinds))
    city = with_new_use(fit.city, old)
    return fit._replace(city=with_candidates(city, old) if candidates else city)
