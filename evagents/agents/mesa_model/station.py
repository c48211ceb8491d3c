"""The Mesa model's stations."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import mesa

from evagents.agents.rules import signs
from evagents.base.compiling import for_python

if TYPE_CHECKING:
    from evagents.agents.mesa_model.car import Car
    from evagents.agents.mesa_model.driver import Driver
    from evagents.agents.mesa_model.model import ChargingModel


_count_charging = for_python(signs.count_charging)


class _Counters(WeakKeyDictionary):  # type: ignore[type-arg]
    def __getitem__(self, model: mesa.Model) -> Iterator[int]:
        return self.setdefault(model, itertools.count(1))


class Agent(mesa.Agent):
    """A Mesa agent of a `ChargingModel`."""

    # Mesa 3.3 keys its id counters by model in a plain dict, which would keep every finished model alive.
    _ids = _Counters()
    model: ChargingModel


class Station(Agent):
    """Plugs and a first-come queue.

    Attributes
    ----------
    index, plugs, working
        Its place in the system's order, its size, and the plugs that are not broken.
    occupancy
        The cars that it counts: charging, queueing and, under "booked", on their way.
    charging, queue
        The number of plugs in use, and the waiting drivers in order of arrival.
    """

    def __init__(self, model: ChargingModel, index: int) -> None:
        super().__init__(model)
        self.index, self.plugs = index, int(model.system.plugs[index])
        self.occupancy, self.charging, self.working = 0, 0, self.plugs
        self.queue: dict[Driver, Car] = {}
        self._plugged: dict[Driver, Car] = {}
        self._stay_factor = float(model.system.stay_factors[index])

    @property
    def announced_wait_min(self) -> float:
        """What drivers see now: the wait, or with groups the cost of the wait and of the risk of getting no plug."""
        sign = self.model.chooser.signs.station[self.index]
        return float(sign["price"] - sign["surcharge"])

    def count(self, cars: int) -> None:
        """Count so many cars more, and announce what that costs."""
        self.occupancy += cars
        self.model.count_cars(self.index, cars)

    def gain_plugs(self, plugs: int) -> None:
        """Lose a plug (−1), or have one repaired (1). A car on a plug that breaks still finishes its stay."""
        self.working += plugs
        self.model.chooser.signs.station["plugs"][self.index] = self.working
        self._serve()
        self.count(0)

    def admit(self, car: Car) -> None:
        """Let a car join the queue, and plug in if it can."""
        self.queue[car.driver] = car
        self._serve()

    def release(self, car: Car) -> None:
        """Let a car go, and pass on its plug."""
        self.count(-1)
        self.queue.pop(car.driver, None)
        if self._plugged.pop(car.driver, None) is not None:
            self.charging -= 1
            self._count_plug(car, -1)
            self._serve()

    def _serve(self) -> None:
        """Give a free plug to the first in the queue."""
        car = None
        if self.queue and self.charging < self.working:
            driver = next(iter(self.queue))
            car = self._plugged[driver] = self.queue.pop(driver)
            self.charging += 1
            driver.plug_in()
            self._count_plug(car, 1)
            car.connect(self.index, self._stay_factor)
        if self.model.system.kind == "dc":
            self._share_power()
        if car is not None:
            car.note_cost(self.index)

    def _count_plug(self, car: Car, cars: int) -> None:
        """Where the stay starts at the plug, the sign depends on how soon the plugs free."""
        if self.model.system.stay_starts_at_plug:
            _count_charging(self.model.chooser.signs, self.index, cars, car.group.stay_min * self._stay_factor)
            self.count(0)

    def _share_power(self) -> None:
        energy = self.model.system.energy
        assert energy is not None and energy.site_limit_kw is not None
        for car in self._plugged.values():
            car.charge_at(min(energy.power_kw[self.index], energy.site_limit_kw[self.index] / self.charging))
