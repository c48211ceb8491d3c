"""The Mesa model's stations."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import mesa

from evagents.agents.mesa_model.shared_rules import count_charging

if TYPE_CHECKING:
    from evagents.agents.mesa_model.driver import Driver
    from evagents.agents.mesa_model.model import ChargingModel


class _Counters(WeakKeyDictionary):  # type: ignore[type-arg]
    def __getitem__(self, model: mesa.Model) -> Iterator[int]:
        return self.setdefault(model, itertools.count(1))


class Agent(mesa.Agent):
    """A Mesa agent of a `ChargingModel`. Its methods with an underscore are for the model and the other agents."""

    # Mesa 3.3 keys its id counters by model in a plain dict, which would keep every finished model alive.
    _ids = _Counters()
    model: ChargingModel


class Station(Agent):
    """Plugs and a first-come queue.

    Attributes
    ----------
    index, plugs
        Its place in the system's order, and its size.
    occupancy
        The cars that it counts: charging, queueing and, under "booked", on their way.
    charging, queue
        The number of plugs in use, and the waiting drivers in order of arrival.
    """

    def __init__(self, model: ChargingModel, index: int) -> None:
        super().__init__(model)
        self.index, self.plugs = index, int(model.system.plugs[index])
        self.occupancy = self.charging = 0
        self.queue: dict[Driver, None] = {}
        self._plugged: dict[Driver, None] = {}
        self._stay_factor = float(model.system.stay_factors[index])

    @property
    def announced_wait_min(self) -> float:
        """What drivers see now: the wait, or with groups the cost of the wait and of the risk of getting no plug."""
        sign = self.model._chooser.signs.station[self.index]
        return float(sign["price"] - sign["surcharge"])

    def _count(self, cars: int) -> None:
        self.occupancy += cars
        self.model._count_cars(self.model._chooser.signs, self.index, cars)

    def _admit(self, driver: Driver) -> None:
        self.queue[driver] = None
        self._serve()

    def _release(self, driver: Driver) -> None:
        self._count(-1)
        self.queue.pop(driver, None)
        if not math.isnan(driver.plug_min):
            self.charging -= 1
            if self.model.system.groups:
                self._count_plug(driver, -1)
                del self._plugged[driver]
            self._serve()

    def _serve(self) -> None:
        """Give a free plug to the first in the queue."""
        system = self.model.system
        if self.queue and self.charging < self.plugs:
            driver = next(iter(self.queue))
            del self.queue[driver]
            self.charging += 1
            driver.plug_in()
            self.model._plug_order.append(driver._id)
            if system.groups:
                self._count_plug(driver, 1)
                self._plugged[driver] = None
                driver._start_stay(self._stay_factor)
        if system.kind == "dc":
            self._share_power()

    def _count_plug(self, driver: Driver, cars: int) -> None:
        signs, group = self.model._chooser.signs, self.model.system.groups[driver._group]
        count_charging(signs, self.index, cars, group.stay_min * self._stay_factor)
        self._count(0)

    def _share_power(self) -> None:
        energy = self.model.system.energy
        assert energy is not None and energy.site_limit_kw is not None
        for driver in self._plugged:
            driver._charge_at(min(energy.power_kw[self.index], energy.site_limit_kw[self.index] / self.charging))
