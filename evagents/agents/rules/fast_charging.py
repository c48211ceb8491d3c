"""When a car on a DC plug has its energy. Both engines call these same compiled rules."""

from __future__ import annotations

import numpy as np

from evagents.base.arrays import Index, Records
from evagents.base.compiling import pasted
from evagents.system.charging import fit_charge, level_after, minutes_to_charge

BATTERY = np.dtype([(name, "f8") for name in ("kwh", "car_kw", "level", "target", "since", "offered_kw")])
"""A battery had `level` at the time `since`, and has been offered `offered_kw` from then on."""


@pasted
def connect(batteries: Records, car: Index, wanted_kwh: float, car_kw: float, size_kwh: float, level: float) -> None:
    """Set a battery up for a charge. It gets no power until `offer` is called."""
    battery = batteries[car]
    battery.kwh, battery.level = fit_charge(wanted_kwh, size_kwh, level)
    battery.target = battery.level + wanted_kwh / battery.kwh
    battery.car_kw, battery.offered_kw = car_kw, 0.0


@pasted
def offer(batteries: Records, car: Index, now: float, offered_kw: float) -> float:
    """Change the power on offer; returns the time at which the car will then have its energy."""
    battery = batteries[car]
    if battery.offered_kw > 0:
        battery.level = level_after(now - battery.since, battery.level, battery.kwh, battery.car_kw, battery.offered_kw)
    battery.since, battery.offered_kw = now, offered_kw
    return now + minutes_to_charge(battery.level, battery.target, battery.kwh, battery.car_kw, offered_kw)


@pasted
def fast_pace(batteries: Records, car: Index, now: float, wanted_kwh: float) -> tuple[float, float]:
    """For a car that has just been offered power: when it would have its energy, and its mean power until then."""
    battery = batteries[car]
    minutes = minutes_to_charge(battery.level, battery.target, battery.kwh, battery.car_kw, battery.offered_kw)
    return now + minutes, 60 * wanted_kwh / max(minutes, 1e-9)
