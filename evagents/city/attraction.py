"""What draws drivers to each station, beyond its size and power."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.city.city import City
from evagents.city.forecast import Roles, ages_of, aimed, roles_of
from evagents.city.inputs import Inputs
from evagents.city.stations import as_given, with_additions
from evagents.city.systems import build_system
from evagents.scenario import schema
from evagents.system.joint import parts_of, station_slices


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
    for kind, rows in station_slices(system).items():
        own_roles = Roles(roles.current[rows], roles.measured_per_day[rows], roles.is_new[rows])
        if own_roles.is_new.any():
            attraction[rows], share[rows] = aimed(parts_of(system)[kind], stations.iloc[rows], own_roles, scenario)
    return stations.assign(attraction_min=attraction, forecast_share=share)
