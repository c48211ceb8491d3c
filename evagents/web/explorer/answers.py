"""The answer to an edit: what changes between two layouts of stations, as the page gets it."""

from __future__ import annotations

from typing import Any

import numpy as np

from evagents.analysis.changes import sides
from evagents.analysis.measures import Figures
from evagents.analysis.replications import Estimate, estimate_change, t_quantile
from evagents.base.arrays import Floats, Ints, ratio
from evagents.city.city import City, station_keys
from evagents.web.explorer.costs import building_cost
from evagents.web.explorer.new_stations import new_station_use
from evagents.web.explorer.runs import STAGES, Layout, Outcome, Watch
from evagents.web.explorer.substations import grid_verdict

Data = dict[str, Any]
FALSE_DISCOVERIES = 0.05
"""Among the many cells, districts or stations whose change is called clear, this share may be chance."""
_LEAST_CHANGE_MIN, _FEWEST_REQUESTS = 0.05, 10
_BY_STATION = ("charges_per_day", "kwh_per_day", "utilisation", "found_full_share", "peak_kw")
_BY_DISTRICT = ("cost_min", "failed_share", "time_to_plug_min", "away_share")


def answer(before: Layout, after: Layout, stage: int, watch: Watch, given: City | None = None) -> Data:
    """Run both layouts up to this stage, and compare them. The substations' headroom counts the `given` city."""
    old, new = before.outcome(stage, watch), after.outcome(stage, watch)
    (old_power, old_hour), (new_power, new_hour) = before.power(watch), after.power(watch)
    figures = sides(old.agents, new.agents)
    method = {"engine": "compiled", "replications": new.measures.replications}
    figures["before"] |= old_power.summary() | {"busiest_hour": old_hour} | method
    figures["after"] |= new_power.summary() | {"busiest_hour": new_hour} | method
    figures["change"] |= new_power.change_from(old_power)
    was = _counterparts(before.city, after.city)
    return {
        **figures,
        "stage": stage,
        "final": stage == STAGES[-1],
        "pooled": stage == 0 and after.drivers.pools is not None,
        "simulated_requests": new.agents.weights["cost_min"].sum(),
        "operated": before.city.scenario.operation != after.city.scenario.operation,
        "grid": grid_verdict(given or after.drivers.city, after.city, watch) if stage else None,
        "evs": after.city.evs,
        "cost": _cost(after),
        "cost_before": _cost(before),
        "stations": _stations(before.city, after.city, old, new, was),
        "kinds": _kinds(old, new),
        "districts": _districts(after.city, old, new),
        **_cells(old.cells, new.cells),
    }


def _cost(layout: Layout) -> Data:
    given = layout.drivers.city
    return building_cost(layout.city, np.append(given.system.plugs, 0)[_counterparts(given, layout.city)])


def clear(change: Estimate, replications: int) -> np.ndarray:
    """Which of many changes are unlikely to be chance, by Benjamini and Hochberg's rule.

    Those that are exactly 0 in every run lie beyond the edits' reach, and are not among the tests.
    """
    from scipy.special import stdtr

    tested = np.isfinite(change.margin) & ((change.margin > 0) | (change.mean != 0))
    error = np.maximum(change.margin[tested] / t_quantile(replications), 1e-300)
    chance = 2 * stdtr(replications - 1, -np.abs(change.mean[tested]) / error)
    ranked = np.sort(chance)
    passing = ranked[ranked <= FALSE_DISCOVERIES * np.arange(1, len(ranked) + 1) / max(len(ranked), 1)]
    found = np.zeros(len(tested), dtype=bool)
    found[tested] = chance <= passing.max(initial=-1)
    return found


def _cost_change(old: Figures, new: Figures) -> tuple[Estimate, np.ndarray]:
    """The change in the time lost in each part of the map, and whether it is clear and large enough to matter."""
    change = estimate_change(*(part["cost_min"] for part in (old.values, new.values, old.weights, new.weights)))
    return change, clear(change, len(new.values["cost_min"])) & (np.abs(change.mean) >= _LEAST_CHANGE_MIN)


def _cells(old: Figures, new: Figures) -> Data:
    (change, shown), requests = _cost_change(old, new), new.weights["cost_min"].sum(axis=0)
    return {
        "cells": {
            "cost_min": np.where(requests >= _FEWEST_REQUESTS, new["cost_min"].mean, np.nan).round(2),
            "change_min": np.where(shown, change.mean, 0).round(2),
        },
        "gaining_share": ratio(requests[shown & (change.mean < 0)].sum(), requests.sum(), 0.0),
        "losing_share": ratio(requests[shown & (change.mean > 0)].sum(), requests.sum(), 0.0),
    }


def _kinds(old: Outcome, new: Outcome) -> list[Data]:
    """The energy a day at each kind of plug before and after, which shows what moves between AC and DC."""
    sides = old.measures.kinds, new.measures.kinds
    rows = []
    for kind in sorted({*sides[0], *sides[1]}):
        before, after = (side[kind]["kwh_per_day"].mean if kind in side else 0.0 for side in sides)
        rows.append({"kind": kind, "before_kwh_per_day": before, "kwh_per_day": after})
    return rows


def _districts(city: City, old: Outcome, new: Outcome) -> list[Data]:
    if city.districts is None or old.districts is None or new.districts is None:
        return []
    shown = Figures({name: new.districts.values[name] for name in _BY_DISTRICT}, new.districts.weights)
    columns = {"name": city.districts.table["name"].to_numpy(), "clear": _cost_change(old.districts, new.districts)[1]}
    columns |= {name: shown[name].mean for name in _BY_DISTRICT}
    columns |= {f"change_{name}": values for name, values in shown.change_from(old.districts).items()}
    ours = city.districts.table["ours"].to_numpy(dtype=bool)
    return _records({name: values[ours] for name, values in columns.items()})


def _counterparts(before: City, after: City) -> Ints:
    """For each station after, its position before, or −1."""
    position = {key: place for place, key in enumerate(station_keys(before))}
    return np.array([position.get(key, -1) for key in station_keys(after)])


def _stations(before: City, after: City, old: Outcome, new: Outcome, was: Ints) -> list[Data]:
    """Each open station's use, and the change in its charges. A new one has the calibration's range, if any."""
    figures, added = new.measures.stations, was < 0
    earlier = np.where(added, 0.0, old.measures.stations.values["charges_per_day"][:, was])
    change = estimate_change(earlier, figures.values["charges_per_day"])
    columns: dict[str, Any] = {
        "id": np.where(added, after.stations["id"].to_numpy(), before.stations["id"].to_numpy()[was]),
        "added": added,
        "plugs": after.system.plugs,
        **figures.summary(_BY_STATION[:1]),
        **{name: figures[name].mean for name in _BY_STATION[1:]},
        **change.columns("change_charges_per_day", signed=True),
        "clear": clear(change, len(earlier)),
    }
    if added.any():
        columns |= new_station_use(after, added, columns)
    return _records(columns)


def _records(columns: dict[str, Floats]) -> list[Data]:
    lists = [(values.round(4) if values.dtype.kind == "f" else values).tolist() for values in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]
