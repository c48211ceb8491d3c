"""What draws drivers to each station, beyond its size and power."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.city.city import City
from evagents.city.forecast import Roles, ages_of, aimed, roles_of
from evagents.city.inputs import Inputs
from evagents.city.rivalry import with_guests, within_walk
from evagents.city.stations import as_given, with_additions
from evagents.city.systems import build_system
from evagents.scenario import schema
from evagents.system.joint import AnySystem, are_coupled, parts_of, station_slices
from evagents.system.system import System

_FINDING_A_PLUG = 0.9


def with_attraction(
    stations: pd.DataFrame, scenario: schema.Scenario, inputs: Inputs, like: City | None = None
) -> pd.DataFrame:
    """Each station's fitted attraction, else its own, else what a calibration expects of one like it.

    A station that was built after a calibration is aimed at its forecast, and gains the column `forecast_share`.
    That takes travel times, some of which `like` may have.
    """
    section = scenario.calibration
    if not (inputs.fitted_attraction or section.new or any(fit.attraction_min for fit in section.fit.values())):
        return stations
    keys = zip(stations["site"], stations["kind"], strict=True)
    stated = pd.Series([inputs.fitted_attraction.get(key, np.nan) for key in keys], index=stations.index)
    stated = stated.fillna(stations.get("attraction_min", np.nan))
    roles, usual = roles_of(stations, scenario, inputs), pd.Series(0.0, index=stations.index)
    for kind, own in stations[stated.isna() | roles.is_new].groupby("kind"):
        usual[own.index] = section.usual_attraction_min(kind, own["plug_kw"], own[["lon", "lat"]])
    if not roles.is_new.any():
        return stations.assign(attraction_min=stated.fillna(usual))

    given = as_given(inputs.sites, by_kind=bool(scenario.groups))
    unaimed = stations.assign(attraction_min=stated.mask(roles.is_new).fillna(usual))
    system = build_system(scenario, inputs, given, unaimed, like, [])
    ages = ages_of(stations, scenario.stations, with_additions(given, scenario, inputs.roads))
    stations = stations.assign(attraction_min=stated, age_months=ages)
    attraction, share = unaimed["attraction_min"].to_numpy(copy=True), np.full(len(stations), np.nan)
    parts = _apart(system, ~roles.is_new)
    for kind, rows in station_slices(system).items():
        own_roles = Roles(roles.current[rows], roles.measured_per_day[rows], roles.is_new[rows])
        if own_roles.is_new.any():
            attraction[rows], share[rows] = aimed(parts[kind], stations.iloc[rows], own_roles, scenario)
    return stations.assign(attraction_min=attraction, forecast_share=share)


def _apart(system: AnySystem, is_old: np.ndarray) -> dict[str, System]:
    """Each kind by itself: DC with about the drivers whom the old AC stations leave without a plug."""
    parts = parts_of(system)
    if not are_coupled(system):
        return parts
    old = np.flatnonzero(is_old[station_slices(system)["ac"]])
    served = _FINDING_A_PLUG * within_walk(parts["ac"], old) if len(old) else 0.0
    sent = {group.name: group.demand_per_min * (1 - served) for group in parts["ac"].drivers}
    return parts | {"dc": with_guests(parts["dc"], sent)}
