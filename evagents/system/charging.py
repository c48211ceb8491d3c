"""The charging curve of DC plugs: the power that a car takes as its battery fills, and the time that this needs.

A charge level is a share of the battery. The curve is constant over bands a tenth wide, so times have a closed form.
"""

from __future__ import annotations

import numpy as np

from evagents.base.arrays import Floats
from evagents.base.compiling import compiled, inlined

CURVE = np.array([0.96, 0.96, 0.95, 0.97, 0.94, 0.85, 0.70, 0.57, 0.48, 0.30, 0.30])
"""Power as a share of the car's peak around 0, 10, … 100 % charge. docs/drivers.md gives the source."""
FULLEST = 0.95
"""Drivers stop at this level at the latest."""


@inlined
def band_of(level: float) -> int:
    """The band of the curve that a charge level lies in."""
    return min(int(level * 10 + 0.5 + 1e-9), len(CURVE) - 1)


@inlined
def band_end(band: int) -> float:
    """The level at which a band ends."""
    return (band + 0.5) / 10


@inlined
def power_in_band(band: int, car_kw: float, offered_kw: float) -> float:
    """What a car with this peak power draws from a plug that offers so much."""
    return min(car_kw * CURVE[band], offered_kw)


@inlined
def fit_charge(kwh: float, battery_kwh: float, start_level: float) -> tuple[float, float]:
    """Battery and starting level of a car that wants `kwh`: it comes emptier, or is larger, if that would not fit."""
    battery_kwh = max(battery_kwh, kwh / FULLEST)
    return battery_kwh, max(min(start_level, FULLEST - kwh / battery_kwh), 0.0)


@inlined
def minutes_to_charge(level: float, target: float, battery_kwh: float, car_kw: float, offered_kw: float) -> float:
    """Minutes from one charge level to another."""
    minutes, band = 0.0, band_of(level)
    while level < target:
        reached = target if band == len(CURVE) - 1 else min(band_end(band), target)
        minutes += 60 * (reached - level) * battery_kwh / power_in_band(band, car_kw, offered_kw)
        level, band = reached, band + 1
    return minutes


@inlined
def level_after(minutes: float, level: float, battery_kwh: float, car_kw: float, offered_kw: float) -> float:
    """The charge level after so many minutes on the plug."""
    band = band_of(level)
    while True:
        per_min = power_in_band(band, car_kw, offered_kw) / 60 / battery_kwh
        if band == len(CURVE) - 1 or level + per_min * minutes <= band_end(band):
            return level + per_min * minutes
        minutes -= (band_end(band) - level) / per_min
        level, band = band_end(band), band + 1


def mean_minutes(kwh: Floats, car_kw: Floats, battery_kwh: float, start_level: float, offered_kw: Floats) -> Floats:
    """For each power on offer, the mean time on the plug over all combinations of these energies and cars."""
    totals = np.zeros(len(offered_kw))
    _add_minutes(kwh, car_kw, battery_kwh, start_level, offered_kw, totals)
    return totals / (len(kwh) * len(car_kw))


@compiled
def _add_minutes(
    kwh: Floats, car_kw: Floats, battery_kwh: float, start_level: float, offered_kw: Floats, totals: Floats
) -> None:
    for wanted in kwh:
        battery, level = fit_charge(wanted, battery_kwh, start_level)
        for peak in car_kw:
            for k in range(len(offered_kw)):
                totals[k] += minutes_to_charge(level, level + wanted / battery, battery, peak, offered_kw[k])
