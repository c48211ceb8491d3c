"""The plain rules that predict a station's utilisation from the other stations'."""

from __future__ import annotations

import numpy as np

from evagents.base.arrays import Floats, ratio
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
