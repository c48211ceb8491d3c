"""The Mesa model: drivers choose, drive, move on, queue, charge and leave, at exact event times."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable, Iterable
from functools import partial
from numbers import Integral
from typing import Any

import mesa
import numpy as np

from evagents.agents.faults import draw_faults
from evagents.agents.mesa_model.driver import Driver
from evagents.agents.mesa_model.logbook import Logbook
from evagents.agents.mesa_model.station import Station
from evagents.agents.options import checked_seed, checked_window
from evagents.agents.requests import Request, Requests, draw_requests, later_key, one_by_one
from evagents.agents.rules import signs
from evagents.agents.rules.choice import Chooser
from evagents.agents.rules.moving_on import ways_of
from evagents.agents.rules.needs import longest_need_min, plug_costs
from evagents.agents.run import Run
from evagents.agents.totals.tally import Recording, Tally, sample_step
from evagents.agents.trips import Batch
from evagents.base.arrays import Floats
from evagents.base.compiling import for_python, typed_as
from evagents.base.errors import InputError, number
from evagents.system.derive import single, surcharge
from evagents.system.system import System

_count_cars = for_python(signs.count_cars)


class ChargingModel(mesa.Model):
    """Drivers and stations of a `System`. The arguments are those of `simulate`, with `rng` as the seed.

    Each `step()` advances the clock by `step_min` through the exact times of the events in between, and fills
    `datacollector`, which may be replaced by your own. `results()` gives the `Run`. `feed` is not public.

    Attributes
    ----------
    system, stations, now_min
        The system, the station agents in its order, and the clock.
    chooser, ways, logbook, later_key, plug_costs
        For the agents: the signs, the drives and walks, the run's records, and what `rules.needs` takes.
    """

    def __init__(
        self,
        system: System,
        *,
        duration_min: float = 1440,
        warmup_min: float = 0,
        travel: str = "driven",
        signal: str = "arrival",
        driver: type[Driver] = Driver,
        step_min: float = 5,
        rng: Any = None,
        feed: tuple[Iterable[Requests], float] | None = None,
    ) -> None:
        self._begin, self._end = checked_window(single(system), duration_min, warmup_min, travel, signal, recorded=True)
        if not (isinstance(driver, type) and issubclass(driver, Driver)):
            raise InputError(f"driver is {driver!r}; pass a subclass of evagents.Driver, not an instance.")
        if not isinstance(rng, Integral | list | tuple):
            rng = int(np.random.default_rng(rng).integers(2**63))
        seed = checked_seed(rng)
        super().__init__(rng=np.random.default_rng(seed))
        self.system, self.travel, self.step_min, self.now_min = system, travel, number("step_min", step_min), 0.0
        self._driver, self.chooser, self.ways = driver, Chooser(system, signal), ways_of(system)
        self.count_cars = partial(typed_as(_count_cars, self.chooser.signs, 0, 0), self.chooser.signs)
        """Tells a station's sign of so many cars more."""
        self.stations = [Station(self, index) for index in range(len(system.plugs))]
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._cancelled: set[int] = set()
        self.logbook = Logbook()
        self.later_key, self.plug_costs = later_key(system, seed), plug_costs(system)
        last = self._end + longest_need_min(system)
        requests, last = feed or (draw_requests(system, last, seed), last)
        for time, station, plugs in draw_faults(system, last, seed)[:-1].tolist():
            self.call_at(time, partial(self.stations[station].gain_plugs, plugs))
        self._requests = one_by_one(requests)
        self._next_request = next(self._requests, None)
        self.datacollector = mesa.DataCollector(
            model_reporters={"time_min": "now_min", "occupancy": _occupancy, "queueing": _queueing}
        )
        self.datacollector.collect(self)

    @property
    def announced_wait_min(self) -> Floats:
        """What each station announces now; see `Station.announced_wait_min`."""
        shown = self.chooser.signs.station
        return shown["price"] - shown["surcharge"]

    @property
    def surcharge_min(self) -> Floats:
        """Each station's toll and the extra time on slow plugs, less its attraction."""
        return surcharge(self.system)

    def step(self) -> None:
        """Advance the clock by `step_min`."""
        self._advance(max(min(self.now_min + self.step_min, self._end), self.now_min))
        self.running = self.now_min < self._end
        self.datacollector.collect(self)

    def results(self, *, trips: bool = True, sample_min: float | None = None) -> Run:
        """Run to the end, let the last cars leave, and return the statistics."""
        tally = Tally(
            self.system, self._begin, self._end, sample_min or sample_step(self._end), self.travel, Recording(trips)
        )
        tally.add(self.run_to_end())
        return Run(tally, "mesa")

    def run_to_end(self) -> Batch:
        """Serve all requests, let the last cars leave, and return the records."""
        self._advance(max(self._end, self.now_min))
        while self._events or self._next_request is not None:
            self._advance(self._events[0][0] if self._next_request is None else self._next_request.time)
        self.running = False
        return self.logbook.batch(fast=self.system.kind == "dc")

    def send_later(self, request: Request) -> None:
        """Let a driver make this request when its time has come."""

        def come() -> None:
            self._driver(self, request)

        self.call_at(request.time, come)

    def cancel(self, event: int) -> None:
        """Take back the event with this number."""
        self._cancelled.add(event)

    def call_at(self, time: float, event: Callable[[], None]) -> int:
        """Schedule an event; returns its number. Events at one time keep their order."""
        order = next(self._order)
        heapq.heappush(self._events, (time, order, event))
        return order

    def _advance(self, until: float) -> None:
        events = self._events
        while True:
            request = self._next_request
            horizon = until if request is None else min(request.time, until)
            while events and events[0][0] <= horizon:
                time, order, event = heapq.heappop(events)
                if order in self._cancelled:
                    self._cancelled.remove(order)
                else:
                    self.now_min = time
                    event()
            self.now_min = horizon
            if request is None or request.time > until:
                return
            self._next_request = next(self._requests, None)
            self._driver(self, request)


def _occupancy(model: ChargingModel) -> int:
    return sum(station.occupancy for station in model.stations)


def _queueing(model: ChargingModel) -> int:
    return sum(len(station.queue) for station in model.stations)
