"""Energy: what each plugged car receives, and what stations draw.

Charging never changes when a car comes or goes, so it is worked out from the trips. A car draws its plug's power until
it is full or leaves; under a site limit the cars that are charging share the limit equally.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from evagents.agents.trips import Trips
from evagents.base.arrays import Floats
from evagents.base.compiling import without_arrays
from evagents.system.usage import Energy

_SITE = np.dtype(
    [(name, "f8") for name in ("power", "limit", "clock", "kwh_wanted", "kwh", "full_min", "peak_kw")]
    + [(name, "i8") for name in ("first", "charging")]
)
_CAR = np.dtype([("id", "i8"), ("wanted", "f8"), ("missing", "f8"), ("leave", "f8"), ("measured", "?")], align=True)


class Meter:
    """Running totals of energy for the requests made from `begin` on, and the load from minute 0."""

    def __init__(self, energy: Energy, slots: Any, begin: float, end: float, step: float, keep: bool) -> None:
        self.sites = np.zeros(len(slots), _SITE)
        self.sites["power"], self.sites["limit"] = energy.power_kw, energy.site_limit_kw
        self.sites["first"] = np.cumsum(slots) - slots
        self._cars = np.zeros(slots.sum(), _CAR)
        self.load_kw = np.zeros((int(end / step + 1e-9), len(slots)))
        """Mean power in each step of time, per station."""
        self.receipts = np.zeros((0, 2))
        """By request: the kWh received and the minutes plugged in but full, if trips are kept."""
        self._window, self._keep = (begin, end, step), keep

    def add(self, trips: Trips) -> None:
        """Take in trips, in their order of arrival."""
        if self._keep and len(trips) and (missing := trips["id"].max() + 1 - len(self.receipts)) > 0:
            self.receipts = np.r_[self.receipts, np.zeros((max(missing, len(self.receipts)), 2))]
        _plug_in(trips, self.sites, self._cars, self.load_kw, self.receipts, *self._window)

    def close(self) -> None:
        """Let the last cars finish."""
        for j in range(len(self.sites)):
            _charge_until(np.inf, j, self.sites, self._cars, self.load_kw, self.receipts, *self._window)


@without_arrays
def _plug_in(
    trips: Trips, sites: Any, cars: Any, load: Floats, receipts: Floats, begin: float, end: float, step: float
) -> None:
    for trip in trips:
        if trip.station < 0:
            continue
        site = sites[trip.station]
        if trip.request >= begin:
            site.kwh_wanted += trip.kwh
        if not np.isnan(trip.plug):
            _charge_until(trip.plug, np.int64(trip.station), sites, cars, load, receipts, begin, end, step)
            car = cars[site.first + site.charging]
            car.id, car.wanted, car.missing, car.leave = trip.id, trip.kwh, trip.kwh, trip.leave
            car.measured = trip.request >= begin
            site.charging += 1


@without_arrays
def _charge_until(
    until: float, j: Any, sites: Any, cars: Any, load: Floats, receipts: Floats, begin: float, end: float, step: float
) -> None:
    site = sites[j]
    while site.charging:
        power = min(site.power, site.limit / site.charging)
        stop, done = np.inf, 0
        for k in range(site.first, site.first + site.charging):
            finish = min(cars[k].leave, site.clock + 60 * cars[k].missing / power)
            if finish < stop:
                stop, done = finish, k
        now, drawn = min(stop, until), min(site.power * site.charging, site.limit)
        if now > site.clock:
            if now > begin and site.clock < end:
                site.peak_kw = max(site.peak_kw, drawn)
            for row in range(int(min(site.clock / step, len(load))), int(min(now / step + 1, len(load)))):
                load[row, j] += drawn * max(min(now, (row + 1) * step) - max(site.clock, row * step), 0) / step
            for k in range(site.first, site.first + site.charging):
                cars[k].missing = max(cars[k].missing - power * (now - site.clock) / 60, 0)
            site.clock = now
        if stop > until:
            break
        car = cars[done]
        received, full = (car.wanted if stop < car.leave else car.wanted - car.missing), car.leave - stop
        if car.measured:
            site.kwh += received
            site.full_min += full
        if len(receipts):
            receipts[car.id, 0], receipts[car.id, 1] = received, full
        site.charging -= 1
        cars[done] = cars[site.first + site.charging]
    site.clock = until
