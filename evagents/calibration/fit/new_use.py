"""The plain rule for new stations: a Gaussian process on the log of the measured stations' charges per plug.

Stations that opened lately are expected to differ from the rule as Scotland's did. What they share beyond that updates
the belief about the city's next ones.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from evagents.analysis.forecasts import city_roles
from evagents.base.arrays import Floats, ratio
from evagents.calibration.fit import priors
from evagents.calibration.measured.history import DAY
from evagents.calibration.measured.measurements import Measurements, stays_min
from evagents.city.city import City, kinded_stations, plug_kw, roads_of, system_kind
from evagents.city.edits import edited
from evagents.scenario.calibration_keys import POWER_CLASSES, metres_between, power_class
from evagents.scenario.forecast_keys import (
    CURRENTS,
    ESTABLISHED_MONTHS,
    Current,
    NewUse,
    OldStation,
    Openings,
    likeness,
)
from evagents.system.joint import station_slices

_FLOOR = 0.05
"""This share of the mean use per plug is added before the logarithm, so that a nearly dead station counts little."""
_MOST_FOR_SCALES, _PROBES = 200, 24


def old_stations(city: City, measured: Measurements, kinds: list[str]) -> pd.DataFrame:
    """The stations of these kinds that existed, with what the rule needs of them."""
    table = pd.DataFrame(kinded_stations(city)[["site", "lon", "lat", "plugs"]])
    per_day, existing = np.full(len(table), np.nan), np.zeros(len(table), dtype=bool)
    for kind in kinds:
        rows, target = station_slices(city.system)[kind], measured.target(kind)
        weights = target.recent + 0.25 * ratio(target.minutes, target.minutes.sum(), 0.0)
        rate = ratio(weights @ np.nan_to_num(target.use), weights @ (target.up * ~np.isnan(target.use)))
        per_day[rows] = DAY * rate / (1.0 if target.match == "charges" else stays_min(city)[rows])
        existing[rows] = target.existing
    table = table.assign(current=city_roles(city).current, power_class=power_class(plug_kw(city)))
    return table.assign(per_day=per_day, age_months=measured.ages_months, uptime=measured.uptimes)[existing]


def rules_of(old: pd.DataFrame, beliefs: Mapping[Current, Openings]) -> dict[str, dict[str, object]]:
    """The keys under [calibration.new], for each current that has a station in use."""
    parts = {current: old[old["current"] == current] for current in CURRENTS}
    return {
        current: _rule(own, current, beliefs[current]).model_dump(exclude_none=True)
        for current, own in parts.items()
        if (own["per_day"] > 0).any()
    }


def _rule(old: pd.DataFrame, current: Current, belief: Openings) -> NewUse:
    used = old[old["per_day"] > 0]
    per_plug, size = (used["per_day"] / used["plugs"]).to_numpy(), np.log(used["plugs"].to_numpy(dtype=float))
    is_young, slope = (used["age_months"] <= ESTABLISHED_MONTHS).to_numpy(), priors.USE_BY_SIZE[current]
    logs = np.log(per_plug + _FLOOR * per_plug.mean()) - slope.centre * size
    logs = logs - is_young * belief.log_ratio(used["age_months"])
    level, places = logs.mean(), used[["lon", "lat"]].to_numpy()
    metres, classes = metres_between(places, places), used["power_class"].to_numpy()
    metres = (metres + metres.T) / 2
    # Each column times a standard normal: the city's level, the slope by size, and what its young stations share.
    trends = np.c_[np.full(len(used), 3.0), slope.deviation * size, belief.shared_spread * is_young]

    def covariance(scales: Floats, rows: np.ndarray) -> Floats:
        own, by_class, *spreads = scales
        matrix = likeness(metres[np.ix_(rows, rows)], spreads) + trends[rows] @ trends[rows].T
        return matrix + own**2 * np.eye(len(rows)) + by_class**2 * (classes[rows, None] == classes[rows])

    sample = np.unique(np.linspace(0, len(used) - 1, _MOST_FOR_SCALES).round().astype(int))
    centre, deviation = np.array(priors.USE_SCALES).T

    def surprise(log_scales: Floats) -> float:
        root = linalg.cholesky(covariance(np.exp(log_scales), sample), lower=True)
        misfit = linalg.solve_triangular(root, logs[sample] - level, lower=True)
        doubt = ((log_scales - np.log(centre)) / deviation) ** 2
        return float((misfit @ misfit + doubt.sum()) / 2 + np.log(np.diag(root)).sum())

    found = optimize.minimize(surprise, np.log(centre), bounds=[(-3, 2)] * len(centre), options={"ftol": 1e-5})
    scales = np.exp(found.x).round(3)
    weights = linalg.solve(covariance(scales, np.arange(len(used))), logs - level, assume_a="pos")
    effects = weights @ trends * [3.0, slope.deviation, belief.shared_spread]
    by_class = scales[1] ** 2 * np.bincount(classes, weights)
    records = old.assign(weight=pd.Series(weights, used.index)).rename(
        columns={"site": "id", "per_day": "charges_per_day"}
    )
    records = records[list(OldStation.model_fields)].round(5).to_dict("records")
    return NewUse.model_validate(
        {
            "openings": belief.model_dump() | {"first": round(float(belief.first + effects[2]), 3)},
            "level": round(float(level + effects[0]), 3),
            "size_power": round(float(1 + slope.centre + effects[1]), 3),
            "classes": {POWER_CLASSES[k]: round(float(by_class[k]), 3) for k in np.unique(classes)},
            "spreads": scales[2:].tolist(),
            "stations": [{key: value for key, value in row.items() if pd.notna(value)} for row in records],
        }
    )


def with_candidates(city: City, old: pd.DataFrame) -> City:
    """The city that also knows what aiming typically adds to an attraction, from trial stations where demand is."""
    if city.scenario.roads.travel_times is not None or not city.scenario.calibration.new:
        return city
    probes, corners = [], roads_of(city).corners
    for current in city.scenario.calibration.new:
        own, demand = old[old["current"] == current], city.systems[system_kind(city, current)].demand_per_min
        demand = demand if demand.any() else city.system.demand_per_min
        usual = {"kind": current, "plugs": int(own["plugs"].median()), "power_kw": np.median(plug_kw(city)[own.index])}
        marks = np.searchsorted(demand.cumsum(), (np.arange(_PROBES) + 0.5) / _PROBES * demand.sum())
        probes += [{**usual, **place} for place in corners[["lon", "lat"]].iloc[marks].to_dict("records")]
    probes = [
        {**probe, "id": f"trial station {k}", "power_kw": float(probe["power_kw"])} for k, probe in enumerate(probes)
    ]
    aimed = edited(city, add=probes).stations.set_index("id")["attraction_min"]
    changes = {}
    for current, own in pd.DataFrame(probes).groupby("kind"):
        kind = system_kind(city, current)
        usual_min = city.scenario.calibration.usual_attraction_min(kind, own["power_kw"], own[["lon", "lat"]])
        changes[f"calibration.new.{current}.candidate_min"] = round(float(np.median(aimed[own["id"]] - usual_min)), 3)
    return edited(city, changes=changes)
