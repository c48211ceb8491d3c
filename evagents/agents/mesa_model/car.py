"""A driver's car, as a station deals with it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from evagents.agents.requests import Request
from evagents.agents.rules import fast_charging, stays
from evagents.base.compiling import for_python

if TYPE_CHECKING:
    from evagents.agents.mesa_model.driver import Driver

_connect, _offer = for_python(fast_charging.connect), for_python(fast_charging.offer)
_fast_pace, _deadline = for_python(fast_charging.fast_pace), for_python(stays.deadline)
_share_lost, _served_cost = for_python(stays.share_lost), for_python(stays.served_cost)


class Car:
    """The battery, the minutes so far, and the time at which the driver will leave."""

    def __init__(self, driver: Driver, request: Request) -> None:
        self.driver, self.request, self._departure = driver, request, -1
        self.id = next(driver.model.logbook.ids)
        self.drive_min, self.walk_min, self.cost_min = math.nan, 0.0, 0.0
        self._until = self._deadline = math.inf
        self.group = driver.model.system.drivers[request.group]

    def connect(self, station: int, stay_factor: float) -> None:
        """Start to charge, up to any time limit. On DC the stay lasts until the car has its energy."""
        driver, model, group = self.driver, self.driver.model, self.group
        limit_min, terms = math.inf, model.system.operated.terms
        if model.system.operation is not None:
            limit_min, self._deadline = _deadline(terms, station, model.later_key, self.request.need, model.now_min)
        model.logbook.plugged.append((self.id, self.request.car_kw, limit_min, self._deadline))
        if model.system.kind == "dc":
            self._battery = np.zeros(1, fast_charging.BATTERY)
            wanted_kwh = float(driver.kwh_wanted)
            _connect(self._battery, 0, wanted_kwh, self.request.car_kw, group.battery_kwh, group.start_level)
        elif model.system.stay_starts_at_plug:
            self.leave_at(model.now_min + driver.stay_min * stay_factor)
        elif self._deadline < self._until:
            self.leave_at(self._until)

    def note_cost(self, station: int) -> None:
        """Once the car charges: work out what this plug costs its need, if needs are costed."""
        model, kwh = self.driver.model, float(self.driver.kwh_wanted)
        system, until = model.system, self._until
        if system.burden_min is None:
            return
        kw = 0.0 if system.energy is None else min(self.request.car_kw, system.energy.power_kw[station])
        if system.kind == "dc":
            until, kw = _fast_pace(self._battery, 0, model.now_min, kwh)
        cap = system.operated.kw_by_hour[: 24 * system.operated.terms["capped"][station]]
        lost = _share_lost(model.now_min, until, self._deadline, kwh, kw, cap)
        taken = self.drive_min + self.walk_min + model.plug_costs[self.request.group, station]
        moved_min = 2 * self.walk_min * (self._deadline < until)
        self.cost_min = _served_cost(self.cost_min, taken, lost, self.group.otherwise_min, moved_min)

    def charge_at(self, offered_kw: float) -> None:
        """On DC: take this power from now on."""
        if offered_kw != self._battery["offered_kw"][0]:
            self.leave_at(_offer(self._battery, 0, self.driver.model.now_min, offered_kw))

    def leave_at(self, time: float) -> None:
        """Set the departure, in place of any earlier one. A time limit may bring it forward."""
        if self._departure >= 0:
            self.driver.model.cancel(self._departure)
        self._until = time
        self._departure = self.driver.model.call_at(min(time, self._deadline), self.driver.leave)
