"""Which stations would be missed most."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.analysis.replications import figures
from evagents.base.errors import InputError
from evagents.base.progress import track
from evagents.city.city import City
from evagents.city.load import as_city
from evagents.planning.judge import Judge, differences
from evagents.scenario.read import Source
from evagents.system.derive import surcharge, vary
from evagents.system.system import System

_CLOSED_MIN = 1e9


def outages(city: City | Source) -> pd.DataFrame:
    """Close each station in turn, keep the demand, and rank them by the harm, worst first.

    `harm_min` is the rise in drive plus wait per request (a driver who gives up counts as in `plan`), with its 95 %
    interval from runs on the same drivers. It is inf where `stranded_share` of the demand would have no route.
    """
    city = as_city(city)
    system, judge, stations = city.system, Judge(city), len(city.stations)
    if stations < 2:
        raise InputError("The city has one station, so closing it leaves none. Outages need two or more.")
    requests = float(np.clip(1e8 / stations, 2e5, 2e6))
    intact, rows = [judge.score(run) for run in judge.verdict(system, requests)], []
    stranded = _stranded(system)
    for j in track(range(stations), "Closing each station", stations):
        if stranded[j]:
            rows.append({"harm_min": np.inf})
            continue
        # A prohibitive toll closes the station, and lets every run share one table of travel times.
        closed = vary(
            system, toll_min=surcharge(system) + _CLOSED_MIN * (np.arange(stations) == j), attraction_min=None
        )
        change = figures(
            differences(intact, [judge.score(run) for run in judge.verdict(closed, requests)]), signed=True
        )
        rows.append({f"harm_min{end}": change[f"cost_min{end}"] for end in ("", "_low", "_high")})
        rows[-1] |= {f"{name}_change": change[name] for name in ("worst_tenth_min", "unserved_share", "lost_share")}
    table = pd.concat([city.stations[["id", "name", "lon", "lat", "plugs"]], pd.DataFrame(rows)], axis=1)
    table = table.assign(stranded_share=stranded, demand_basis=city.demand_basis)
    table = table.sort_values(["harm_min", "stranded_share"], ascending=False, ignore_index=True)
    table.insert(0, "rank", table.index + 1)
    return table


def _stranded(system: System) -> np.ndarray:
    """Per station, the share of demand that can reach no other. Only a user's own matrix can have such gaps."""
    if not isinstance(system.travel_min, np.ndarray):
        return np.zeros(len(system.plugs))
    routes = np.isfinite(system.travel_min)
    return (system.demand_per_min * (routes.sum(axis=1) == 1)) @ routes / system.demand_per_min.sum()
