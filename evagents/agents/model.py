"""The Mesa model: drivers choose, drive, queue, charge and leave, at exact event times."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from numbers import Integral
from typing import Any
from weakref import WeakKeyDictionary

import mesa
import numpy as np

from evagents.agents.options import checked_seed, checked_window
from evagents.agents.requests import draw_requests
from evagents.agents.rules import GAVE_UP, Board
from evagents.agents.tally import Run, Tally, sample_step
from evagents.agents.trips import TRIP
from evagents.base.arrays import Floats
from evagents.base.errors import InputError, number
from evagents.system.derive import surcharge, travel_times
from evagents.system.system import System


class _Counters(WeakKeyDictionary):  # type: ignore[type-arg]
    def __getitem__(self, model: Any) -> Iterator[int]:
        return self.setdefault(model, itertools.count(1))


class _Agent(mesa.Agent):
    # Mesa 3.3 keys its id counters by model in a plain dict, which would keep every finished model alive.
    _ids = _Counters()
    model: ChargingModel


class Station(_Agent):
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

    @property
    def announced_wait_min(self) -> float:
        """The wait that drivers see now."""
        sign = self.model._board.signs[self.index]
        return float(sign["price"] - sign["surcharge"])

    def _count(self, cars: int) -> None:
        self.occupancy += cars
        self.model._board.count(self.index, cars)

    def _admit(self, driver: Driver) -> None:
        self.queue[driver] = None
        self._serve()

    def _release(self, driver: Driver) -> None:
        self._count(-1)
        self.queue.pop(driver, None)
        if not math.isnan(driver.plug_min):
            self.charging -= 1
            self._serve()

    def _serve(self) -> None:
        if self.queue and self.charging < self.plugs:
            driver = next(iter(self.queue))
            del self.queue[driver]
            self.charging += 1
            driver.plug_in()


class Driver(_Agent):
    """One request for a charge. Subclass it to change behaviour, and call `super()` in the events that you extend.

    Attributes
    ----------
    corner, stay_min, patience_min, kwh_wanted
        The request.
    luck
        A number drawn uniformly from [0, 1), the same in every design that this driver faces.
    station
        The chosen station, or None.
    request_min, arrive_min, plug_min, leave_min
        The times of its events; NaN until they happen.
    """

    def __init__(self, model: ChargingModel, request: tuple[Any, ...]) -> None:
        super().__init__(model)
        self._id, self.request_min, self.corner, self.stay_min, self.luck, self.patience_min, self.kwh_wanted = request
        self.station: Station | None = None
        self.arrive_min = self.plug_min = self.leave_min = math.nan
        self._offer, self._drive_min, self._turn = GAVE_UP, math.nan, -1

    @property
    def travel_min(self) -> Floats:
        """Minutes from this driver's corner to every station; inf means no route."""
        return travel_times(self.model.system).row(self.corner)

    def choose_station(self) -> Station | None:
        """Pick a station with probability ∝ exp(−(drive + announced wait + toll)/ε), or None to give up."""
        self._offer, self._drive_min = self.model._board.choose(self.corner, self.luck, self.patience_min)
        return None if self._offer == GAVE_UP else self.model.stations[self._offer]

    def arrive(self) -> None:
        """Reach the station and join its queue."""
        model, station = self.model, self.station
        assert station is not None
        self.arrive_min, self._turn = model.now_min, next(model._order)
        if model.travel == "driven":
            station._count(1)
            model._at(model.now_min + self.stay_min, self.leave)
        station._admit(self)

    def plug_in(self) -> None:
        """Start to charge."""
        self.plug_min = self.model.now_min

    def leave(self) -> None:
        """End the stay, from a plug, from the queue or, under "booked", on the road."""
        assert self.station is not None
        self.leave_min = self.model.now_min
        self.station._release(self)
        self._finish(self.station.index)

    def _set_off(self) -> None:
        model, station = self.model, self._checked(self.choose_station())
        if station is None:
            self._drive_min = math.nan
            self._finish(GAVE_UP)
            return
        self.station = station
        arrival = model.now_min + self._drive_min
        if model.travel == "driven":
            model._at(arrival, self.arrive)
            return
        departure = model.now_min + self.stay_min
        station._count(1)
        if model.travel == "instant":
            self.arrive()
        elif arrival <= departure:
            model._at(arrival, self.arrive)
        model._at(departure, self.leave)

    def _checked(self, choice: Any) -> Station | None:
        if choice is None:
            return None
        stations = self.model.stations
        if not isinstance(choice, Station):
            if not (isinstance(choice, Integral) and 0 <= int(choice) < len(stations)):
                raise InputError(f"choose_station returned {choice!r}; return one of model.stations, or None.")
            choice = stations[int(choice)]
        if choice.index != self._offer:
            self._drive_min = float(self.travel_min[choice.index])
            if math.isinf(self._drive_min):
                raise InputError(
                    f"choose_station chose station {choice.index}, with no route from corner {self.corner}."
                )
        return choice

    def _finish(self, station: int) -> None:
        times = self.request_min, self._drive_min, self.arrive_min, self.plug_min, self.leave_min
        self.model._records.append((self._id, self.corner, station, *times, self.kwh_wanted))
        self.model._turns.append(self._turn)
        self.remove()


class ChargingModel(mesa.Model):
    """Drivers and stations of a `System`. The arguments are those of `simulate`, with `rng` as the seed.

    Each `step()` advances the clock by `step_min` through the exact times of the events in between, and fills
    `datacollector`, which may be replaced by your own. `results()` gives the `Run`.

    Attributes
    ----------
    system, stations, now_min
        The system, the station agents in its order, and the clock.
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
    ) -> None:
        self._begin, self._end = checked_window(system, duration_min, warmup_min, travel, signal, recorded=True)
        if not (isinstance(driver, type) and issubclass(driver, Driver)):
            raise InputError(f"driver is {driver!r}; pass a subclass of evagents.Driver, not an instance.")
        if not isinstance(rng, Integral | list | tuple):
            rng = int(np.random.default_rng(rng).integers(2**63))
        seed = checked_seed(rng)
        super().__init__(rng=np.random.default_rng(seed))
        self.system, self.travel, self.step_min, self.now_min = system, travel, number("step_min", step_min), 0.0
        self._driver, self._board = driver, Board(system, signal)
        self.stations = [Station(self, index) for index in range(len(system.plugs))]
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._records: list[tuple[Any, ...]] = []
        self._turns: list[int] = []
        self._requests = (
            request
            for batch in draw_requests(system, self._end, seed)
            for request in zip(itertools.count(batch.first_id), *(column.tolist() for column in batch[1:]))  # type: ignore[attr-defined]
        )
        self._next_request = next(self._requests, None)
        self.datacollector = mesa.DataCollector(
            model_reporters={"time_min": "now_min", "occupancy": _occupancy, "queueing": _queueing}
        )
        self.datacollector.collect(self)

    @property
    def announced_wait_min(self) -> Floats:
        """The wait that each station announces now."""
        return self._board.signs["price"] - self._board.signs["surcharge"]

    @property
    def surcharge_min(self) -> Floats:
        """Each station's toll less its attraction."""
        return surcharge(self.system)

    def step(self) -> None:
        """Advance the clock by `step_min`."""
        self._advance(max(min(self.now_min + self.step_min, self._end), self.now_min))
        self.running = self.now_min < self._end
        self.datacollector.collect(self)

    def results(self, *, trips: bool = True, sample_min: float | None = None) -> Run:
        """Run to the end, let the last cars leave, and return the statistics."""
        self._advance(max(self._end, self.now_min))
        while self._events:
            self._advance(self._events[0][0])
        self.running = False
        tally = Tally(self.system, self._begin, self._end, sample_min or sample_step(self._end), self.travel, trips)
        tally.add(np.array(self._records, dtype=TRIP)[np.argsort(self._turns, kind="stable")])
        return Run(tally, "mesa")

    def _at(self, time: float, event: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time, next(self._order), event))

    def _advance(self, until: float) -> None:
        events = self._events
        while True:
            request = self._next_request
            horizon = until if request is None else min(request[1], until)
            while events and events[0][0] <= horizon:
                self.now_min, _, event = heapq.heappop(events)
                event()
            self.now_min = horizon
            if request is None or request[1] > until:
                return
            self._next_request = next(self._requests, None)
            self._driver(self, request)._set_off()


def _occupancy(model: ChargingModel) -> int:
    return sum(station.occupancy for station in model.stations)


def _queueing(model: ChargingModel) -> int:
    return sum(len(station.queue) for station in model.stations)
