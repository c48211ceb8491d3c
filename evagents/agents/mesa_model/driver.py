"""The Mesa model's drivers."""

from __future__ import annotations

import math
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from evagents.agents.mesa_model.shared_rules import connect, drive_and_walk, next_station, offer
from evagents.agents.mesa_model.station import Agent, Station
from evagents.agents.rules.choice import GAVE_UP, TOO_FAR
from evagents.agents.rules.fast_charging import BATTERY
from evagents.agents.rules.moving_on import STAY, Stop
from evagents.base.arrays import Floats
from evagents.base.errors import InputError
from evagents.system.derive import drives_between
from evagents.system.system import MOST_MOVES

if TYPE_CHECKING:
    from evagents.agents.mesa_model.model import ChargingModel


class Driver(Agent):
    """One request for a charge. Subclass it to change behaviour, and call `super()` in the events that you extend.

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

    def __init__(self, model: ChargingModel, request: tuple[Any, ...]) -> None:
        super().__init__(model)
        self._id, self.request_min, self.corner, self.stay_min, self.luck, self.patience_min = request[:6]
        self.kwh_wanted, self._group, self._informed, self._queue_patience_min, self._car_kw = request[6:]
        self.station: Station | None = None
        self.arrive_min = self.plug_min = self.leave_min = math.nan
        # The rules read the private twins, so that a subclass may use these three names for its own ends.
        self._tried: list[Station] = []
        self.group = model.system.groups[self._group].name if model.system.groups else None
        self.informed, self.tried = self._informed, self._tried
        self._offer, self._offer_min = GAVE_UP, math.nan
        self._drive_min, self._walk_min = math.nan, 0.0
        self._deadline_min, self._departure = math.inf, -1

    @property
    def travel_min(self) -> Floats:
        """Minutes of driving from this driver's corner to every station; inf means no route."""
        return self.model.system.drive_times.row(self.corner)

    def choose_station(self) -> Station | None:
        """Pick a station with probability ∝ exp(−(drive + walk + sign + surcharge)/ε), or None to give up."""
        chooser = self.model._chooser
        self._offer, self._offer_min = chooser.choose(self.corner, self.luck, self.patience_min, self._informed)
        return None if self._offer < 0 else self.model.stations[self._offer]

    def arrive(self) -> None:
        """Reach the station; if it is full, `move_on` or join its queue."""
        model, station = self.model, self.station
        assert station is not None
        self.arrive_min = model.now_min
        if station.charging >= station.plugs and (other := self._checked("move_on", self.move_on())) not in (
            None,
            station,
        ):
            self._move_to(other)
            return
        if model.travel == "driven":
            station._count(1)
            if not model.system.groups:
                model._at(model.now_min + self.stay_min, self.leave)
        station._admit(self)
        if model.system.groups and math.isnan(self.plug_min):
            if self._queue_patience_min == 0:
                self.leave()
            else:
                self._leave_at(model.now_min + self._queue_patience_min)

    def move_on(self) -> Station | None:
        """At a full station: the station to drive on to, or None to stay.

        The standard driver takes the least cost, as long as the system's `move_on` allows another move.
        """
        model = self.model
        if len(self._tried) >= model.system.move_on:
            return None
        assert self.station is not None
        stop = Stop(self.station.index, self.corner, self._informed, model.travel != "driven", len(self._tried))
        tried = np.array([station.index for station in self._tried], dtype=np.uint16)
        other = next_station(model._ways, model._chooser.signs, stop, tried)
        return None if other == STAY else model.stations[other]

    def plug_in(self) -> None:
        """Start to charge."""
        self.plug_min = self.model.now_min

    def leave(self) -> None:
        """Go: from a plug, from a full station or its queue or, under "booked", on the road."""
        assert self.station is not None
        self.leave_min = self.model.now_min
        self.station._release(self)
        self._finish(self.station.index)

    def _set_off(self) -> None:
        model, station = self.model, self._checked("choose_station", self.choose_station())
        if station is None:
            self._finish(TOO_FAR if self._offer == TOO_FAR else GAVE_UP)
            return
        self._drive_min = self._offer_min
        if station.index != self._offer or model.system.walks is not None:
            self._drive_min, self._walk_min = self._drive_and_walk("choose_station", station)
        if model.travel != "driven" and not model.system.groups:
            self._deadline_min = model.now_min + self.stay_min
        self._head_for(station, self._drive_min)
        if self._deadline_min < math.inf:
            model._at(self._deadline_min, self.leave)

    def _head_for(self, station: Station, minutes: float) -> None:
        model, self.station = self.model, station
        if model.travel != "driven":
            station._count(1)
        if model.travel == "instant":
            self.arrive()
        elif model.now_min + minutes <= self._deadline_min:
            model._at(model.now_min + minutes, self.arrive)

    def _move_to(self, other: Any) -> None:
        model, here = self.model, self.station
        assert here is not None
        minutes = drives_between(model.system).item(here.index, other.index)
        if math.isinf(minutes):
            raise InputError(f"move_on chose station {other.index}, with no route from station {here.index}.")
        if len(self._tried) == MOST_MOVES:
            raise InputError(f"move_on moved one driver more than {MOST_MOVES} times. Return None sooner.")
        if model.system.walks is not None:
            self._walk_min = self._drive_and_walk("move_on", other)[1]
        model._moves.append((self._id, here.index, other.index, self.request_min, model.now_min, minutes))
        if model.travel != "driven":
            here._count(-1)
        self._tried.append(here)
        self._drive_min += minutes
        self.arrive_min = math.nan
        self._head_for(other, minutes)

    def _drive_and_walk(self, event: str, station: Station) -> tuple[float, float]:
        if self.model.system.walks is None:
            drive, walk, lack = float(self.travel_min[station.index]), 0.0, "with no route"
        else:
            (drive, walk), lack = drive_and_walk(self.model._ways, self.corner, station.index, 0.0), "too far to walk"
        if math.isinf(drive):
            raise InputError(f"{event} chose station {station.index}, {lack} from corner {self.corner}.")
        return drive, walk

    def _start_stay(self, stay_factor: float) -> None:
        """With groups, the stay starts at the plug."""
        system = self.model.system
        if system.kind == "dc":
            group, self._battery = system.groups[self._group], np.zeros(1, BATTERY)
            connect(self._battery, 0, float(self.kwh_wanted), self._car_kw, group.battery_kwh, group.start_level)
        else:
            self._leave_at(self.model.now_min + self.stay_min * stay_factor)

    def _charge_at(self, offered_kw: float) -> None:
        if offered_kw != self._battery["offered_kw"][0]:
            self._leave_at(offer(self._battery, 0, self.model.now_min, offered_kw))

    def _leave_at(self, time: float) -> None:
        """Set the departure, in place of any earlier one."""
        if self._departure >= 0:
            self.model._cancelled.add(self._departure)
        self._departure = self.model._at(time, self.leave)

    def _checked(self, event: str, choice: Any) -> Station | None:
        if choice is None or isinstance(choice, Station):
            return choice
        stations = self.model.stations
        if not (isinstance(choice, Integral) and 0 <= int(choice) < len(stations)):
            raise InputError(f"{event} returned {choice!r}; return one of model.stations, or None.")
        return stations[int(choice)]

    def _finish(self, station: int) -> None:
        times = self.request_min, self._drive_min, self.arrive_min, self.plug_min, self.leave_min
        rest = self.kwh_wanted, self._walk_min, self._group, len(self._tried), station == TOO_FAR
        self.model._records.append((self._id, self.corner, station, *times, *rest))
        self.model._car_kw.append(self._car_kw)
        self.remove()
