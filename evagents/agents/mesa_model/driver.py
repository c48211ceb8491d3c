"""The Mesa model's drivers."""

from __future__ import annotations

import math
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from evagents.agents.mesa_model.car import Car
from evagents.agents.mesa_model.station import Agent, Station
from evagents.agents.requests import Request
from evagents.agents.rules import moving_on, needs
from evagents.agents.rules.choice import GAVE_UP, TOO_FAR
from evagents.agents.rules.moving_on import STAY, Stop
from evagents.base.arrays import Floats
from evagents.base.compiling import for_python
from evagents.base.errors import InputError
from evagents.system.derive import drives_between
from evagents.system.system import MOST_MOVES

if TYPE_CHECKING:
    from evagents.agents.mesa_model.model import ChargingModel


_drive_and_walk, _next_station = for_python(moving_on.drive_and_walk), for_python(moving_on.next_station)
_cheapest_free, _next_attempt = for_python(needs.cheapest_free), for_python(needs.next_attempt)


class Driver(Agent):
    """One attempt to get a charge. Subclass it to change behaviour, and call `super()` in the events that you extend.

    Attributes
    ----------
    corner, stay_min, patience_min, kwh_wanted
        The request. On DC, `stay_min` is NaN: the car leaves when it has its energy.
    group, informed
        The name of its group (None without groups), and whether it sees every station's sign.
    luck
        A number drawn uniformly from [0, 1), the same in every design that this driver faces.
    station, tried
        The station that it is at or heading for, or None; and the full ones that it has left.
    request_min, arrive_min, plug_min, leave_min
        The times of its events; NaN until they happen.
    """

    def __init__(self, model: ChargingModel, request: Request) -> None:
        super().__init__(model)
        self.request_min, self.corner, self.stay_min = request.time, request.corner, request.stay
        self.luck, self.patience_min, self.kwh_wanted = request.draw, request.patience, request.kwh
        self._request, self._car = request, Car(self, request)
        self._lag_min = request.lag and float(np.float32(request.lag))  # as the records keep it
        self.station: Station | None = None
        self.arrive_min = self.plug_min = self.leave_min = math.nan
        # The rules read the private twins, so that a subclass may use these three names for its own ends.
        self._tried: list[Station] = []
        self.group = self._car.group.name if model.system.groups else None
        self.informed, self.tried = self._request.informed, self._tried
        self._offer, self._offer_min = GAVE_UP, math.nan
        self._deadline_min = math.inf
        model.call_at(model.now_min, self._set_off)

    @property
    def travel_min(self) -> Floats:
        """Minutes of driving from this driver's corner to every station; inf means no route."""
        return self.model.system.drive_times.row(self.corner)

    def choose_station(self) -> Station | None:
        """Pick a station with probability ∝ exp(−(drive + walk + sign + surcharge)/ε), or None to give up."""
        chooser = self.model.chooser
        self._offer, self._offer_min = chooser.choose(
            self.corner, self.luck, self.patience_min, self._request.informed, self._request.reach
        )
        return None if self._offer < 0 else self.model.stations[self._offer]

    def arrive(self) -> None:
        """Reach the station; if it is full, `move_on` or join its queue."""
        model, station = self.model, self.station
        assert station is not None
        self.arrive_min = model.now_min
        other = self._checked("move_on", self.move_on()) if station.charging >= station.working else None
        if other is not None and other is not station:
            self._move_to(other)
            return
        if model.travel == "driven":
            station.count(1)
            if not model.system.stay_starts_at_plug:
                self._car.leave_at(model.now_min + self.stay_min)
        station.admit(self._car)
        if model.system.stay_starts_at_plug and math.isnan(self.plug_min):
            if self._request.queue_patience == 0:
                self.leave()
            else:
                self._car.leave_at(model.now_min + self._request.queue_patience)

    def move_on(self) -> Station | None:
        """At a full station: the station to drive on to, or None to stay.

        The standard driver takes the least cost, as long as the system's `move_on` allows another move.
        """
        model = self.model
        if len(self._tried) >= model.system.move_on:
            return None
        assert self.station is not None
        stop = Stop(
            self.station.index,
            self.corner,
            self._request.informed,
            model.travel != "driven",
            len(self._tried),
            self._request.reach,
        )
        tried = np.array([station.index for station in self._tried], dtype=np.uint16)
        other = _next_station(model.ways, model.chooser.signs, stop, tried)
        return None if other == STAY else model.stations[other]

    def plug_in(self) -> None:
        """Start to charge."""
        self.plug_min = self.model.now_min

    def leave(self) -> None:
        """Go: from a plug, from a full station or its queue or, under "booked", on the road."""
        assert self.station is not None
        self.leave_min = self.model.now_min
        self.station.release(self._car)
        self._finish(self.station.index)

    def _set_off(self) -> None:
        model, station = self.model, self._checked("choose_station", self.choose_station())
        if station is None:
            self._finish(TOO_FAR if self._offer == TOO_FAR else GAVE_UP)
            return
        if model.system.burden_min is not None:
            chooser, costs = model.chooser, model.plug_costs[self._request.group]
            self._car.cost_min = _cheapest_free(
                chooser.shortlists, chooser.signs, costs, self.corner, self._request.reach, chooser.width
            )
        self._car.drive_min = self._offer_min
        if station.index != self._offer or model.system.walks is not None:
            self._car.drive_min, self._car.walk_min = self._drive_and_walk("choose_station", station)
        if model.travel != "driven" and not model.system.stay_starts_at_plug:
            self._deadline_min = model.now_min + self.stay_min
            self._car.leave_at(self._deadline_min)
        self._head_for(station, self._car.drive_min)
        if self._deadline_min < math.inf:
            # Set again, so that a car that arrives just as its stay ends does arrive.
            self._car.leave_at(self._deadline_min)

    def _head_for(self, station: Station, minutes: float) -> None:
        model, self.station = self.model, station
        if model.travel != "driven":
            station.count(1)
        if model.travel == "instant":
            self.arrive()
        elif model.now_min + minutes <= self._deadline_min:
            model.call_at(model.now_min + minutes, self.arrive)

    def _move_to(self, other: Station) -> None:
        model, here = self.model, self.station
        assert here is not None
        minutes = drives_between(model.system).item(here.index, other.index)
        if math.isinf(minutes):
            raise InputError(f"move_on chose station {other.index}, with no route from station {here.index}.")
        if len(self._tried) == MOST_MOVES:
            raise InputError(f"move_on moved one driver more than {MOST_MOVES} times. Return None sooner.")
        if model.system.walks is not None:
            self._car.walk_min = self._drive_and_walk("move_on", other)[1]
        model.logbook.moves.append(
            (self._car.id, here.index, other.index, self.request_min - self._lag_min, model.now_min, minutes)
        )
        if model.travel != "driven":
            here.count(-1)
        self._tried.append(here)
        self._car.drive_min += minutes
        self._car.cost_min += minutes
        self.arrive_min = math.nan
        self._head_for(other, minutes)

    def _drive_and_walk(self, event: str, station: Station) -> tuple[float, float]:
        if self.model.system.walks is None:
            drive, walk, lack = float(self.travel_min[station.index]), 0.0, "with no route"
        else:
            (drive, walk), lack = _drive_and_walk(self.model.ways, self.corner, station.index, 0.0), "too far to walk"
        if math.isinf(drive):
            raise InputError(f"{event} chose station {station.index}, {lack} from corner {self.corner}.")
        return drive, walk

    def _checked(self, event: str, choice: object) -> Station | None:
        if choice is None or isinstance(choice, Station):
            return choice
        stations = self.model.stations
        if not (isinstance(choice, Integral) and 0 <= int(choice) < len(stations)):
            raise InputError(f"{event} returned {choice!r}; return one of model.stations, or None.")
        return stations[int(choice)]

    def _finish(self, station: int) -> None:
        """Record the attempt. A driver who got no plug comes back, if a station is in reach and a retry is left."""
        request, too_far = self._request, station == TOO_FAR
        comes_back = math.isnan(self.plug_min) and not too_far and request.earlier < self._car.group.retries
        times = self.request_min, self._car.drive_min, self.arrive_min, self.plug_min, self.leave_min
        amounts = self.kwh_wanted, self._car.walk_min, request.lag, self._car.cost_min
        counts = station, request.group, len(self._tried), request.earlier, too_far, comes_back
        self.model.logbook.trips.append((self._car.id, self.corner, request.need, *times, *amounts, *counts))
        if comes_back:
            self._come_back()
        self.remove()

    def _come_back(self) -> None:
        model, request, earlier = self.model, self._request, self._request.earlier + 1
        minutes = self._car.group.retry_min, float(model.system.queue_min)
        delay, draw, queue_patience = _next_attempt(model.later_key, request.need, earlier, *minutes)
        time = model.now_min + delay
        lag = time - (self.request_min - self._lag_min)
        model.send_later(
            request._replace(time=time, draw=draw, queue_patience=queue_patience, earlier=earlier, lag=lag)
        )
