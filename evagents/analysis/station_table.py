"""The table of stations."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from evagents.analysis.forecasts import forecast_of, has_forecast, kwh_per_charge
from evagents.analysis.measures import station_districts
from evagents.analysis.study import Study
from evagents.base.arrays import Floats
from evagents.city.city import City, district_names, takes_any_plug


def station_table(study: Study) -> pd.DataFrame:
    """A row per station; with groups, per site and kind."""
    city, measured, theory = study.city, study.measures.stations, study.theory
    columns: dict[str, Any] = {"requests_per_day": measured["requests_per_day"].mean}
    columns |= measured.summary(
        ["occupancy", "utilisation", "wait_min", "unserved_share", "queued_share", "travel_min"]
    )
    columns |= {name: measured[name].mean for name in ("kwh_per_day", "kwh_unmet_per_day", "full_min")}
    columns |= {"paid_per_day": measured["paid_per_day"].mean} if "paid_per_day" in measured.values else {}
    columns["peak_kw"] = study.sample.measures.stations["peak_kw"].mean
    columns |= measured.summary(["found_full_share"])
    columns |= {name: measured[name].mean for name in ("charges_per_day", "visits_per_day", "moved_on_per_day")}
    occupancy = theory.per_station(lambda kind: kind.selfish.occupancy)
    wait_min = theory.per_station(lambda kind: kind.selfish.wait_min)
    columns |= {
        "walk_min": measured["walk_min"].mean,
        "ode_occupancy": theory.per_station(
            lambda kind: kind.path.occupancy[study.sample.series.measured].mean(axis=0)
        ),
        "equilibrium_occupancy": occupancy,
        "equilibrium_wait_min": wait_min,
        "equilibrium_failed_share": theory.per_station(lambda kind: kind.selfish.failed_share),
        "occupancy_gap": columns["occupancy"] - occupancy,
        "wait_gap_min": columns["wait_min"] - wait_min,
        "optimum_occupancy": theory.per_station(lambda kind: kind.best.occupancy),
        "nearest_occupancy": theory.per_station(lambda kind: kind.nearest.occupancy),
        "toll_min": theory.per_station(
            lambda kind: np.zeros(len(kind.system.plugs)) if kind.system.toll_min is None else kind.system.toll_min
        ),
        "optimal_toll_min": theory.per_station(lambda kind: kind.toll_min),
    }
    if city.system.profile is not None:
        columns["peak_equilibrium_occupancy"] = theory.per_station(lambda kind: kind.peak.occupancy)
        columns["peak_equilibrium_wait_min"] = theory.per_station(lambda kind: kind.peak.wait_min)
    given = city.stations[["id", "name", "lon", "lat", "plugs", "power_kw", "node", "snap_m"]]
    given = given.assign(invented=city.scenario.stations.invented)
    if not takes_any_plug(city):
        given = given.join(city.stations[["site", "kind", "town"]])
    if city.districts is not None:
        given = given.assign(district=district_names(city, station_districts(city)[0]), ours=study.our_stations)
    return pd.concat([given, pd.DataFrame(columns | _forecasts(city, columns))], axis=1)


def _forecasts(city: City, agents: dict[str, Floats]) -> dict[str, Floats]:
    """The columns that new stations bring to a calibrated city. Their `charges_per_day` is the expected use."""
    if not city.scenario.calibration.fit or not (is_new := has_forecast(city)).any():
        return {}
    charges = agents["charges_per_day"]
    forecast = forecast_of(city, charges, agents["utilisation"])
    figures = {"median": forecast.median, "low": forecast.low, "high": forecast.high}
    figures["kwh_per_day"] = forecast.expected * kwh_per_charge(city, charges, agents["kwh_per_day"])
    columns = {f"forecast_{name}": np.where(is_new, values, np.nan) for name, values in figures.items()}
    return {"charges_per_day": forecast.expected, "simulated_charges_per_day": charges, **columns}
