"""What a cap on AC power does: the same drivers with it and without."""

from __future__ import annotations

from typing import Any

import numpy as np

from evagents.analysis.measures import station_districts
from evagents.analysis.replications import requests_per_run, runs_of
from evagents.analysis.series import Series
from evagents.base.arrays import ratio
from evagents.city.city import City
from evagents.system.derive import vary
from evagents.system.joint import each_kind

_REQUESTS, _MOST_REPLICATIONS = 50_000, 10


def managed_effect(city: City, options: dict[str, Any]) -> dict[str, Any] | None:
    """Our stations' power in the capped hours and the busiest one, and the energy lost; None without a cap."""
    capped = [part for part in city.systems.values() if part.operated.terms["capped"].any()]
    if not capped:
        return None
    free = each_kind(city.system, lambda part: vary(part, operation=part.operated.changed(capped=False)))
    replications = range(int(np.clip(_REQUESTS / requests_per_run(city.system, options), 2, _MOST_REPLICATIONS)))
    ours, loads, kwh = station_districts(city)[1], [], []
    for system in (free, city.system):
        runs = list(runs_of(system, [city.scenario.simulation.seed], replications, 0, options))
        series = Series(runs[0], ours)
        for run in runs:
            series.add(run)
        loads.append(series.load_by_hour()[0]["load_kw"].to_numpy())
        kwh.append(np.mean([run.summary["kwh"] for run in runs]) * 1440 / options["duration_min"])
    cap = np.resize(capped[0].operated.kw_by_hour, len(loads[0]))
    tightest = cap == cap.min()
    return {
        "cap_kw": cap.min(),
        "capped_hours_kw_without": np.nanmax(loads[0][tightest], initial=0),
        "capped_hours_kw": np.nanmax(loads[1][tightest], initial=0),
        "busiest_hour_kw_without": np.nanmax(loads[0], initial=0),
        "busiest_hour_kw": np.nanmax(loads[1], initial=0),
        "kwh_lost_per_day": max(kwh[0] - kwh[1], 0.0),
        "lost_share": float(ratio(max(kwh[0] - kwh[1], 0.0), kwh[0], 0.0)),
    }
