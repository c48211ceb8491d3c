"""The plain rules that predict a station's utilisation from the other stations'."""

from __future__ import annotations

import numpy as np

from evagents.base.arrays import Bools, Floats, ratio
from evagents.calibration.fit.demand_field import coordinates
from evagents.city.city import City
from evagents.scenario.calibration_keys import power_class
from evagents.system.joint import station_slices

KERNEL_M = 800.0


def plain_rules(city: City, utilisation: Floats) -> dict[str, Floats]:
    """What each rule makes of these measurements, within each kind of plug. No kernel includes its own station."""
    guesses = {name: np.full(len(utilisation), np.nan) for name in ("flat", "kernel", "power_class")}
    station_xy = coordinates(city)[1]
    for part, rows in zip(city.systems.values(), station_slices(city.system).values(), strict=True):
        assert part.energy is not None
        xy, known, shares = station_xy[rows], ~np.isnan(utilisation[rows]), np.nan_to_num(utilisation[rows])
        if not known.any():
            continue
        metres = np.hypot(xy[:, None, 0] - xy[:, 0], xy[:, None, 1] - xy[:, 1])
        weight = np.exp(-0.5 * (metres / KERNEL_M) ** 2) * known * ~np.eye(len(known), dtype=bool)
        flat, classes = shares[known].mean(), power_class(part.energy.power_kw)
        by_class = ratio(np.bincount(classes, shares), np.bincount(classes, known), flat)[classes]
        guesses["flat"][rows] = flat
        guesses["kernel"][rows] = ratio(weight @ shares, weight.sum(axis=1), flat)
        guesses["power_class"][rows] = np.clip(
            by_class + ratio(weight @ (shares - by_class), weight.sum(axis=1), 0.0), 0, 1
        )
    return guesses


def in_proportion(before: Floats, scored: Bools, plugs: Floats) -> Floats:
    """A new station gets its share of the plugs, and the others grow or shrink alike."""
    old = scored & ~np.isnan(before)
    return np.where(old, before, plugs * before[old].sum() / plugs[old].sum())


def by_nearest(before: Floats, scored: Bools, plugs: Floats, xy: Floats) -> Floats:
    """A lost station's use goes to the nearest one. A new station is used per plug like the nearest one."""
    old, amounts = np.flatnonzero(scored & ~np.isnan(before)), np.nan_to_num(before)

    def nearest(station: np.integer) -> int:
        return int(old[np.hypot(*(xy[old] - xy[station]).T).argmin()])

    for station in np.flatnonzero(scored & np.isnan(before)):
        amounts[station] = before[nearest(station)] * plugs[station] / plugs[nearest(station)]
    for station in np.flatnonzero(~scored & ~np.isnan(before)):
        amounts[nearest(station)] += before[station]
    return amounts


def geometric_kernel(per_plug: Floats, xy: Floats) -> Floats:
    """At each station, the geometric mean of the figures above 0, weighted by exp(−km/3) + 0.001·exp(−km/30)."""
    known = per_plug > 0
    km = np.hypot(*(xy[:, None] - xy[known]).T).T / 1000
    weight = np.exp(-km / 3) + 0.001 * np.exp(-km / 30)
    return np.exp(weight @ np.log(per_plug[known]) / weight.sum(axis=1))
