"""The compiled engine for the paper's drivers, who choose once and leave at a set time.

In a first-come queue that cars leave at set times, a newcomer gets the plug that frees first. So a heap of the plugs'
free times stands in for the queue, and a trip is known in full as soon as its car arrives.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.agents.calendar import ARRIVE, LEAVE, Calendar, enlarged, new_car, retire, schedule, take_due
from evagents.agents.choosing import UNDECIDED
from evagents.agents.engine import DRIVEN, INSTANT, Engine, Resume, choose_station, open_trip, prepare_choices
from evagents.agents.pasting import pasted
from evagents.agents.requests import Requests
from evagents.agents.shortlists import Shortlists
from evagents.agents.signs import Signs, count_cars
from evagents.agents.trips import MOVE, TRIP, Batch, Record, Records
from evagents.base.arrays import Floats, Ints
from evagents.base.compiling import without_arrays
from evagents.system.system import System


class _Plugs(NamedTuple):
    first: Ints
    """Where each station's heap begins."""
    free_at: Floats


class _Logbook(NamedTuple):
    under_way: Records
    """The trips, by car."""
    done: Records
    size: Ints
    """One number: the trips in `done`."""


class _State(NamedTuple):
    travel: int
    calendar: Calendar
    signs: Signs
    plugs: _Plugs
    logbook: _Logbook


class PaperEngine(Engine):
    """One run without groups, moves or uninformed drivers."""

    def __init__(self, system: System, travel: str, signal: str) -> None:
        super().__init__(system, travel, signal)
        # A station never needs more plugs than the city has cars, whatever it is given.
        plugs = np.minimum(system.plugs, int(4 * self.cars_present) + 1000)
        self._plugs = _Plugs(np.r_[0, np.cumsum(plugs)].astype(np.uint64), np.zeros(plugs.sum()))
        self._logbook = _Logbook(np.zeros(0, TRIP), np.zeros(0, TRIP), np.zeros(1, np.uint64))

    def make_room(self, cars: int) -> None:
        self._logbook = _Logbook(enlarged(self._logbook.under_way, cars), np.zeros(cars, TRIP), self._logbook.size)

    def advance(self, requests: Requests, resume: Resume) -> int:
        state = _State(self.travel, self.calendar, self.chooser.signs, self._plugs, self._logbook)
        return _advance(state, self.chooser.shortlists, requests, resume)

    def take_batch(self, clock: float) -> Batch:
        trips = self._logbook.done[: self._logbook.size[0]]
        self._logbook.size[0] = 0
        return Batch(trips, None, np.zeros(0, MOVE), clock)


@without_arrays
def _advance(state: _State, lists: Shortlists, requests: Requests, resume: Resume) -> int:
    size = len(requests.time)
    for k in range(resume.request, size + (resume.until >= 0)):
        _run_events(state, requests.time[k] if k < size else resume.until)
        if k < size:
            prepare_choices(lists, state.signs, requests, k)
            station, drive_min = choose_station(lists, state.signs, requests, k, resume)
            if station == UNDECIDED:
                return k
            set_off(state, requests, k, station, drive_min)
    return size


@pasted
def _run_events(state: _State, now: float) -> None:
    while True:
        car = take_due(state.calendar, now)
        if not car:
            return
        if state.calendar.events[car].kind == ARRIVE:
            arrive(state, car)
        else:
            leave(state, car)


@pasted
def set_off(state: _State, requests: Requests, k: int, station: int, drive_min: float) -> None:
    """Drive to the chosen station, or give up."""
    car, now = new_car(state.calendar), requests.time[k]
    trip = state.logbook.under_way[car]
    open_trip(trip, requests, k, station, drive_min)
    if station < 0:
        _log(state.logbook, trip)
        retire(state.calendar, car)
        return
    state.calendar.events[car].station = station
    trip.arrive = now if state.travel == INSTANT else now + drive_min
    trip.leave = (trip.arrive if state.travel == DRIVEN else now) + requests.stay[k]
    if state.travel != DRIVEN:
        count_cars(state.signs, station, 1)
    if state.travel == INSTANT:
        arrive(state, car)
    elif trip.arrive <= trip.leave:
        schedule(state.calendar, car, trip.arrive, ARRIVE)
    else:
        # A booked stay that ends on the road.
        trip.arrive = np.nan
        _log(state.logbook, trip)
        schedule(state.calendar, car, trip.leave, LEAVE)


@pasted
def arrive(state: _State, car: np.uint32) -> None:
    """Reach the station, and get the plug that frees first if that is before the stay ends."""
    trip = state.logbook.under_way[car]
    if state.travel == DRIVEN:
        count_cars(state.signs, np.int64(trip.station), 1)
    free_at = state.plugs.free_at[state.plugs.first[np.uint32(trip.station)]]
    if free_at <= trip.arrive or free_at < trip.leave:
        plug_in(state.plugs, trip, max(free_at, trip.arrive))
    _log(state.logbook, trip)
    schedule(state.calendar, car, trip.leave, LEAVE)


@pasted
def plug_in(plugs: _Plugs, trip: Record, time: float) -> None:
    """Take the plug on top of the station's heap, and let it sink to the place of this car's departure."""
    trip.plug = time
    one, station, free_at = np.uint64(1), np.uint64(trip.station), plugs.free_at
    top = plugs.first[station]
    last = plugs.first[station + one] - top - one
    hole, child = np.uint64(0), one
    while child <= last:
        sibling = min(child + one, last)
        child += np.uint64(free_at[top + sibling] < free_at[top + child])
        if free_at[top + child] >= trip.leave:
            break
        free_at[top + hole] = free_at[top + child]
        hole, child = child, child + child + one
    free_at[top + hole] = trip.leave


@pasted
def leave(state: _State, car: np.uint32) -> None:
    """End the stay, from a plug, from the queue or on the road."""
    count_cars(state.signs, np.int64(state.calendar.events[car].station), -1)
    retire(state.calendar, car)


@pasted
def _log(logbook: _Logbook, trip: Record) -> None:
    logbook.done[logbook.size[0]] = trip
    logbook.size[0] += np.uint64(1)
