"""The compiled engine for drivers who move on, are uninformed, or come in groups.

A car's fate is open until it leaves, so stations keep real queues. The functions are the Mesa driver's events.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from evagents.agents.compiled.calendar import (
    ARRIVE,
    LEAVE,
    Calendar,
    cancel,
    empty_calendar,
    new_car,
    retire,
    schedule,
    skip_to_next_event,
    take_due,
    with_room,
)
from evagents.agents.compiled.engine import (
    DRIVEN,
    INSTANT,
    Engine,
    Resume,
    choose_station,
    note_charge,
    open_trip,
    prepare_choices,
)
from evagents.agents.requests import Requests, no_requests
from evagents.agents.rules.choice import TOO_FAR, UNDECIDED
from evagents.agents.rules.fast_charging import BATTERY, connect, offer
from evagents.agents.rules.moving_on import STAY, Stop, Ways, drive_and_walk, next_station, ways_of
from evagents.agents.rules.shortlists import Shortlists
from evagents.agents.rules.signs import Signs, count_cars, count_charging
from evagents.agents.trips import CHARGE, MOVE, TRIP, Batch, enlarged
from evagents.base.arrays import Ints, Record, Records
from evagents.base.compiling import pasted, without_arrays
from evagents.system.system import System

_IN, _OUT = np.int64(1), np.int64(-1)
"""A car more or less. Plain numbers would have the rules compiled once for each."""
_LINE = np.dtype([("first", "u4"), ("last", "u4")])
"""Cars in order of arrival, linked through their `ahead` and `behind`. Car 0 stands for none."""
_DRIVER = np.dtype(
    [
        ("stay", "f8"),
        ("queue_patience", "f8"),
        ("car_kw", "f8"),
        ("ahead", "u4"),
        ("behind", "u4"),
        ("informed", "?"),
    ],
    align=True,
)
_STATION = np.dtype([("plugs", "i8"), ("charging", "i8"), ("stay_factor", "f8"), ("kw", "f8"), ("limit_kw", "f8")])
_GROUP = np.dtype([("stay", "f8"), ("battery_kwh", "f8"), ("start_level", "f8")])
_COUNTS = np.dtype([("trips", "u8"), ("charges", "u8"), ("moves", "u8")])


class _Rules(NamedTuple):
    travel: int
    move_on: int
    stay_starts_at_plug: bool
    fast: bool
    groups: Records


class _Stations(NamedTuple):
    table: Records
    queue: Records
    plugged: Records
    """On DC: the cars that share the station's limit."""


class _Cars(NamedTuple):
    trip: Records
    driver: Records
    battery: Records
    tried: Ints


class _Logbook(NamedTuple):
    trips: Records
    charges: Records
    moves: Records
    counts: Records


def _logbook_for(cars: int, most_moves: int) -> _Logbook:
    moves = np.zeros(cars * most_moves, MOVE)
    return _Logbook(np.zeros(cars, TRIP), np.zeros(cars, CHARGE), moves, np.zeros(1, _COUNTS))


class _State(NamedTuple):
    rules: _Rules
    calendar: Calendar
    signs: Signs
    ways: Ways
    stations: _Stations
    cars: _Cars
    logbook: _Logbook


class GroupEngine(Engine):
    """One run of any system."""

    def __init__(self, system: System, travel: str, signal: str) -> None:
        super().__init__(system, travel, signal)
        groups = np.array([(group.stay_min, group.battery_kwh, group.start_level) for group in system.drivers], _GROUP)
        self._rules = _Rules(self.travel, system.move_on, system.stay_starts_at_plug, system.kind == "dc", groups)
        table = np.zeros(len(system.plugs), _STATION)
        table["plugs"], table["stay_factor"] = system.plugs, system.stay_factors
        if system.energy is not None:
            table["kw"], table["limit_kw"] = system.energy.power_kw, system.energy.site_limit_kw
        self._stations = _Stations(table, np.zeros(len(table), _LINE), np.zeros(len(table), _LINE))
        self._ways = ways_of(system)
        tried = np.zeros((0, system.move_on), np.uint16)
        self._cars = _Cars(np.zeros(0, TRIP), np.zeros(0, _DRIVER), np.zeros(0, BATTERY), tried)
        self._logbook = _logbook_for(0, system.move_on)
        self.calendar = empty_calendar(system.demand_per_min.sum(), self.cars_present)

    def run(self, batches: Iterable[Requests]) -> Iterator[Batch]:
        for requests in batches:
            cars = self.calendar.clock["cars"][0] + len(requests.time) + 1
            if len(self.calendar.events) < cars:
                self._make_room(int(1.2 * cars))
            self.serve(requests)
            yield self._take_batch(requests.time[-1])
        while self.calendar.clock["cars"][0]:
            until = skip_to_next_event(self.calendar)
            self.advance(no_requests(), Resume(until=until))
            yield self._take_batch(until)

    def _make_room(self, cars: int) -> None:
        self.calendar = with_room(self.calendar, cars)
        self._cars = _Cars(*(enlarged(part, cars) for part in self._cars))
        self._logbook = _logbook_for(cars, self._rules.move_on)

    def advance(self, requests: Requests, resume: Resume) -> int:
        chooser = self.chooser
        state = _State(self._rules, self.calendar, chooser.signs, self._ways, self._stations, self._cars, self._logbook)
        return _advance(state, chooser.shortlists, chooser.blank_signs, requests, resume)

    def _take_batch(self, clock: float) -> Batch:
        logbook = self._logbook
        trips, charges, moves = logbook.counts[0].item()
        logbook.counts[0] = 0, 0, 0
        return Batch(logbook.trips[:trips], logbook.charges[:charges], logbook.moves[:moves], clock)


@without_arrays
def _advance(state: _State, lists: Shortlists, blank_signs: Signs, requests: Requests, resume: Resume) -> int:
    size = len(requests.time)
    for k in range(resume.request, size + (resume.until >= 0)):
        _run_events(state, requests.time[k] if k < size else resume.until)
        if k < size:
            prepare_choices(lists, state.signs, requests, k)
            signs = state.signs if requests.informed[k] else blank_signs
            station, cost_min = choose_station(lists, signs, requests, k, resume)
            if station == UNDECIDED:
                return k
            set_off(state, requests, k, station, cost_min)
    return size


@pasted
def _run_events(state: _State, now: float) -> None:
    while True:
        car = take_due(state.calendar, now)
        if not car:
            return
        event = state.calendar.events[car]
        time = event.due
        stays = event.kind == ARRIVE and arrive(state, car, time)
        if not stays:
            leave(state, car, time)


@pasted
def set_off(state: _State, requests: Requests, k: int, station: int, cost_min: float) -> None:
    """Drive to the chosen station, or go without."""
    car, now = new_car(state.calendar), requests.time[k]
    trip, driver = state.cars.trip[car], state.cars.driver[car]
    open_trip(trip, requests, k, station, np.nan)
    trip.group, trip.moves, trip.walk, trip.too_far = requests.group[k], 0, 0.0, station == TOO_FAR
    if station < 0:
        _finish(state, car)
        return
    driver.stay, driver.queue_patience = requests.stay[k], requests.queue_patience[k]
    driver.car_kw, driver.informed = requests.car_kw[k], requests.informed[k]
    trip.travel, trip.walk = drive_and_walk(state.ways, np.int64(trip.corner), station, cost_min)
    if not state.rules.stay_starts_at_plug and state.rules.travel != DRIVEN:
        trip.leave = now + driver.stay
    _drive(state, car, now, trip.travel)


@pasted
def _drive(state: _State, car: np.uint32, now: float, minutes: float) -> None:
    """Head for the trip's station. A booked stay of the paper's can end on the way."""
    trip = state.cars.trip[car]
    if state.rules.travel != DRIVEN:
        count_cars(state.signs, np.int64(trip.station), _IN)
    arrival = now if state.rules.travel == INSTANT else now + minutes
    too_late = arrival > trip.leave
    schedule(state.calendar, car, trip.leave if too_late else arrival, LEAVE if too_late else ARRIVE)


@pasted
def arrive(state: _State, car: np.uint32, now: float) -> bool:
    """Reach a station, and plug in, move on or queue. Returns False if the driver does none of these."""
    trip, driver, rules = state.cars.trip[car], state.cars.driver[car], state.rules
    here = np.int64(trip.station)
    station = state.stations.table[here]
    full = station.charging >= station.plugs
    if full and trip.moves < rules.move_on and move_on(state, car, now):
        return True
    trip.arrive = now
    if not rules.stay_starts_at_plug:
        if rules.travel == DRIVEN:
            trip.leave = now + driver.stay
        schedule(state.calendar, car, trip.leave, LEAVE)
    if full:
        _join(state.stations.queue[here], state.cars.driver, car)
    else:
        plug_in(state, car, now)
    count_cars(state.signs, here, np.int64(rules.travel == DRIVEN))
    if full and rules.stay_starts_at_plug:
        if driver.queue_patience == 0:
            return False
        schedule(state.calendar, car, now + driver.queue_patience, LEAVE)
    return True


@pasted
def move_on(state: _State, car: np.uint32, now: float) -> bool:
    """Leave a full station for one that costs less, if there is one."""
    trip, counted = state.cars.trip[car], state.rules.travel != DRIVEN
    here, corner = np.int64(trip.station), np.int64(trip.corner)
    stop = Stop(int(here), int(corner), state.cars.driver[car].informed, counted, int(np.int64(trip.moves)))
    other = next_station(state.ways, state.signs, stop, state.cars.tried[car])
    if other == STAY:
        return False
    minutes, counts = state.ways.between[here, other], state.logbook.counts[0]
    move = state.logbook.moves[counts.moves]
    move.id, move.left, move.next, move.request, move.time, move.travel = (
        trip.id,
        here,
        other,
        trip.request,
        now,
        minutes,
    )
    counts.moves += np.uint64(1)
    if counted:
        count_cars(state.signs, here, _OUT)
    state.cars.tried[car, trip.moves] = here
    trip.moves += 1
    trip.travel += minutes
    trip.station, trip.walk = other, drive_and_walk(state.ways, corner, other, 0.0)[1]
    _drive(state, car, now, minutes)
    return True


@pasted
def plug_in(state: _State, car: np.uint32, now: float) -> None:
    """Start to charge."""
    trip, driver, rules = state.cars.trip[car], state.cars.driver[car], state.rules
    here = np.int64(trip.station)
    station = state.stations.table[here]
    station.charging += 1
    trip.plug = now
    if rules.stay_starts_at_plug:
        group = rules.groups[trip.group]
        count_charging(state.signs, here, _IN, group.stay * station.stay_factor)
        if rules.fast:
            trip.leave = np.inf
            connect(state.cars.battery, np.int64(car), trip.kwh, driver.car_kw, group.battery_kwh, group.start_level)
            _join(state.stations.plugged[here], state.cars.driver, car)
            _share_power(state, here, now)
        else:
            trip.leave = now + driver.stay * station.stay_factor
            schedule(state.calendar, car, trip.leave, LEAVE)
    counts = state.logbook.counts[0]
    note_charge(state.logbook.charges[counts.charges], trip, driver.car_kw)
    counts.charges += np.uint64(1)


@pasted
def leave(state: _State, car: np.uint32, now: float) -> None:
    """Go from a plug, from the queue or on the road, and pass a freed plug to the first in the queue."""
    trip, rules = state.cars.trip[car], state.rules
    here = np.int64(trip.station)
    station, queue = state.stations.table[here], state.stations.queue[here]
    trip.leave = now
    if not np.isnan(trip.plug):
        station.charging -= 1
        if rules.stay_starts_at_plug:
            count_charging(state.signs, here, _OUT, rules.groups[trip.group].stay * station.stay_factor)
        if rules.fast:
            _drop_out(state.stations.plugged[here], state.cars.driver, car)
        first = queue.first
        if first:
            _drop_out(queue, state.cars.driver, first)
            if rules.stay_starts_at_plug:
                cancel(state.calendar, first)
            plug_in(state, first, now)
        elif rules.fast:
            _share_power(state, here, now)
    elif not np.isnan(trip.arrive):
        _drop_out(queue, state.cars.driver, car)
    count_cars(state.signs, here, _OUT)
    _finish(state, car)


@pasted
def _share_power(state: _State, here: np.int64, now: float) -> None:
    """Offer each car on a DC station an equal share of its limit, and move the departures that this changes."""
    station, car = state.stations.table[here], state.stations.plugged[here].first
    while car:
        offered_kw = min(station.kw, station.limit_kw / station.charging)
        before_kw = state.cars.battery[car].offered_kw
        if offered_kw != before_kw:
            if before_kw > 0:
                cancel(state.calendar, car)
            schedule(state.calendar, car, offer(state.cars.battery, np.int64(car), now, offered_kw), LEAVE)
        car = state.cars.driver[car].behind


@pasted
def _finish(state: _State, car: np.uint32) -> None:
    counts = state.logbook.counts[0]
    state.logbook.trips[counts.trips] = state.cars.trip[car]
    counts.trips += np.uint64(1)
    retire(state.calendar, car)


@pasted
def _join(line: Record, drivers: Records, car: np.uint32) -> None:
    drivers[car].ahead, drivers[car].behind = line.last, 0
    if line.last:
        drivers[line.last].behind = car
    else:
        line.first = car
    line.last = car


@pasted
def _drop_out(line: Record, drivers: Records, car: np.uint32) -> None:
    ahead, behind = drivers[car].ahead, drivers[car].behind
    if ahead:
        drivers[ahead].behind = behind
    else:
        line.first = behind
    if behind:
        drivers[behind].ahead = ahead
    else:
        line.last = ahead
