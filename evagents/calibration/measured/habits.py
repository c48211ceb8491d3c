"""What a log says outright about drivers: their hours, stays and energy, and each group's number and places."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from evagents.base.arrays import Floats, ratio
from evagents.calibration.fit.demand_field import coordinates, interpolation, usual_spacing
from evagents.calibration.measured.history import DAY, History
from evagents.city.city import City
from evagents.city.drivers import FEWEST_RECORDS
from evagents.city.edits import demand_by_group, edited, refitted
from evagents.city.log_groups import split_log
from evagents.system.groups import Group, fast_stay_min
from evagents.system.system import System

_DOUBT_CHARGES = 30
"""A station's mix of groups counts as much as the city's once it rests on this many charges."""


def with_habits(city: City, history: History) -> City:
    """The city whose drivers come, stay and charge as in the log."""
    if not city.scenario.groups:
        return _long_enough(edited(city, changes=_paper_keys(city, history)))
    records = history.records.assign(kind=city.stations["kind"].to_numpy()[history.records["station"]])
    names = split_log(records, city.scenario)
    families = _families(city, set(names.dropna()))
    changes: dict[str, Any] = {}
    demand: dict[str, Floats] = {}
    for kind, part in city.systems.items():
        groups = _own_groups(part)
        own = records[(records["kind"] == kind) & names.isin([families[group.name] for group in groups])]
        if own.empty:
            continue
        for group in groups:
            chosen = own[names[own.index] == families[group.name]]
            if len(chosen) >= FEWEST_RECORDS:
                changes |= _group_keys(city, group, kind, chosen, history)
        demand |= _placed_groups(city, kind, own.assign(family=names[own.index]), families)
    return _long_enough(refitted(city, demand=demand, changes=changes))


def with_energy(city: City, mean_kwh: dict[str, float]) -> City:
    """The city whose drivers come as often as before, and take so many kWh a charge on each kind of plug."""
    changes = {}
    for kind, kwh in mean_kwh.items():
        if not (drivers := _own_groups(city.systems[kind])):
            continue
        rates = [group.demand_per_min.sum() + 1e-12 for group in drivers]
        factor = kwh / np.average([group.mean_kwh for group in drivers], weights=rates)
        for group in drivers:
            section = f"groups.{group.name}" if city.scenario.groups else "energy"
            changes[f"{section}.mean_kwh"] = _figure(group.mean_kwh * factor)
    return refitted(city, demand=demand_by_group(city), changes=changes) if changes else city


def _own_groups(system: System) -> list[Group]:
    return [group for group in system.drivers if not group.guest]


def _long_enough(city: City) -> City:
    """With a warm-up that lets the longest stays settle, and runs that cover the whole day."""
    simulation, system = city.scenario.simulation, city.system
    longest_min = max((group.stay_min for group in system.groups), default=system.sojourn_min)
    warmup = max(simulation.warmup_hours or 0.0, 24.0 * math.ceil(5 * longest_min / 1440))
    hours = max(simulation.hours or 0.0, 24.0)
    return edited(city, changes={"simulation.warmup_hours": warmup, "simulation.hours": hours})


def _paper_keys(city: City, history: History) -> dict[str, Any]:
    records = history.records
    if len(records) < FEWEST_RECORDS:
        return {}
    keys = {
        "drivers.sojourn_min": _figure(records["stay_min"].mean()),
        "demand.profile": _profile(records, history, city.system.profile),
    }
    return keys | ({"energy.mean_kwh": kwh} if (kwh := _mean_kwh(records)) else {})


def _group_keys(city: City, group: Group, kind: str, records: pd.DataFrame, history: History) -> dict[str, Any]:
    keys: dict[str, Any] = {"profile": _profile(records, history, group.profile)}
    if kwh := _mean_kwh(records):
        keys["mean_kwh"] = kwh
    stays = records["stay_min"]
    if kind == "dc":
        power = city.stations["power_kw"].to_numpy()[records["station"]]
        keys["car_kw"] = _car_powers(dataclasses.replace(group, mean_kwh=kwh or group.mean_kwh), power, stays.mean())
    else:
        keys |= {"stay_min": _figure(stays.mean()), "stay": "lognormal"}
        keys["stay_cv"] = _figure(max(stays.std() / stays.mean(), 0.01))
    return {f"groups.{group.name}.{key}": value for key, value in keys.items()}


def _figure(value: float) -> float:
    return float(f"{value:.4g}")


def _mean_kwh(records: pd.DataFrame) -> float | None:
    metered = records["kwh"].dropna()
    return _figure(metered.mean()) if len(metered) >= FEWEST_RECORDS and metered.any() else None


def _profile(records: pd.DataFrame, history: History, present: Floats | None) -> list[float] | None:
    """Arrivals per logged hour of the day, or of the week if the scenario's profile is of a week."""
    if not (history.records["minute"] % DAY).any():
        # A log of dates alone has no hours to tell.
        return None if present is None else present.tolist()
    size = 24 if present is None else len(present)
    hours = np.arange(history.end // 60 + 2)
    logged = np.bincount(hours[:-1].astype(int) % size, history.logged_min(hours * 60), size)
    arrivals = np.bincount((records["minute"] // 60).astype(int) % size, minlength=size)
    # An hour that was hardly logged takes the mean rate.
    rate = (arrivals + 0.5) / (logged + 0.5 * logged.sum() / arrivals.sum())
    return [_figure(level) for level in rate / rate.mean()]


def _car_powers(group: Group, power_kw: Floats, stay_min: float) -> list[float]:
    """The group's peak powers, scaled so that its mean time on these plugs is the log's, as far as that can be."""
    peaks = np.minimum(group.car_kw, 400.0)

    def excess(log_factor: float) -> float:
        cars = dataclasses.replace(group, car_kw=peaks * np.exp(log_factor))
        return float(fast_stay_min(cars, power_kw).mean() - stay_min)

    low, high = np.log([0.05, 2.0])
    log_factor = (
        low if excess(low) <= 0 else high if excess(high) >= 0 else optimize.brentq(excess, low, high, xtol=1e-3)
    )
    return [_figure(kw) for kw in peaks * np.exp(log_factor)]


def _families(city: City, logged: set[str]) -> dict[str, str]:
    """For each group, the name under which the log's split lists its records: its own, or that of one like it."""
    presets = {name: keys.like or name for name, keys in city.scenario.groups.items()}
    return {
        name: name if name in logged else next((n for n in presets if n in logged and presets[n] == preset), name)
        for name, preset in presets.items()
    }


def _placed_groups(city: City, kind: str, records: pd.DataFrame, families: dict[str, str]) -> dict[str, Floats]:
    """Each group's demand: as large as its part of the log, and raised near the stations where that part is high."""
    groups, (corner_xy, station_xy) = _own_groups(city.systems[kind]), coordinates(city)
    charges = pd.crosstab(records["station"], records["family"])
    overall = charges.sum() / charges.to_numpy().sum()
    mix = (charges + _DOUBT_CHARGES * overall).div(charges.sum(axis=1) + _DOUBT_CHARGES, axis=0) / overall
    xy = station_xy[charges.index]
    near = interpolation(corner_xy, xy, usual_spacing(xy))
    total, demand = sum(group.demand_per_min.sum() for group in groups) or 1.0, {}
    for group in groups:
        family = families[group.name]
        alike = [other.demand_per_min.sum() for other in groups if families[other.name] == family]
        share = overall.get(family, 0.0) * ratio(group.demand_per_min.sum(), sum(alike), 1 / len(alike))
        weight = group.demand_per_min if group.demand_per_min.any() else city.system.demand_per_min
        weight = weight * (near @ mix[family].to_numpy() if family in mix else 1.0)
        demand[group.name] = weight / weight.sum() * share * total
    return demand
