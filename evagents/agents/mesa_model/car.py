"""A driver's car, as a station deals with it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from evagents.agents.requests import Request
from evagents.agents.rules import fast_charging
from evagents.base.compiling import for_python

if TYPE_CHECKING:
    from evagents.agents.mesa_model.driver import Driver

_connect, _offer = for_python(fast_charging.connect), for_python(fast_charging.offer)


class Car:
    """The battery, and the time at which the driver will leave."""

    def __init__(self, driver: Driver, request: Request) -> None:
        self.driver, self.request, self._departure = driver, request, -1
        self.id = next(driver.model.logbook.ids)
        self.group = driver.model.system.drivers[request.group]

    def connect(self, stay_factor: float) -> None:
        """Start a stay that begins at the plug. On DC it lasts until the car has its energy."""
        driver, group = self.driver, self.group
        if driver.model.system.kind == "dc":
            self._battery = np.zeros(1, fast_charging.BATTERY)
            wanted_kwh = float(driver.kwh_wanted)
            _connect(self._battery, 0, wanted_kwh, self.request.car_kw, group.battery_kwh, group.start_level)
        else:
            self.leave_at(driver.model.now_min + driver.stay_min * stay_factor)

    def charge_at(self, offered_kw: float) -> None:
        """On DC: take this power from now on."""
        if offered_kw != self._battery["offered_kw"][0]:
            self.leave_at(_offer(self._battery, 0, self.driver.model.now_min, offered_kw))

    def leave_at(self, time: float) -> None:
        """Set the departure, in place of any earlier one."""
        if self._departure >= 0:
            self.driver.model.cancel(self._departure)
        self._departure = self.driver.model.call_at(time, self.driver.leave)
