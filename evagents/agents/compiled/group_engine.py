"""The compiled engine for drivers who move on, are uninformed, or come in groups.

A car's fate is open until it leaves, so stations keep real queues. The functions are the Mesa driver's events.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from evagents.agents.compiled.calendar import (
    ARRIVE,
    COME_BACK,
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
    Undecided,
    choose_station,
    note_charge,
    open_need,
    open_trip,
    prepare_choices,
)
from evagents.agents.faults import draw_faults
from evagents.agents.requests import Requests, Seed, later_key, no_requests
from evagents.agents.rules.choice import TOO_FAR, UNDECIDED
from evagents.agents.rules.fast_charging import BATTERY, connect, fast_pace, offer
from evagents.agents.rules.moving_on import STAY, Stop, Ways, drive_and_walk, next_station, ways_of
from evagents.agents.rules.needs import cheapest_free, next_attempt, plug_costs
from evagents.agents.rules.shortlists import Shortlists
from evagents.agents.rules.signs import Signs, count_cars, count_charging
from evagents.agents.rules.stays import deadline, served_cost, share_lost
from evagents.agents.trips import CHARGE, MOVE, TRIP, Batch, enlarged
from evagents.base.arrays import Floats, Ints, Record, Records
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
        ("draw", "f8"),
        ("patience", "f8"),
        ("reach", "f8"),
        ("deadline", "f8"),
        ("ahead", "u4"),
        ("behind", "u4"),
        ("informed", "?"),
    ],
    align=True,
)
_STATION = np.dtype([("plugs", "i8"), ("charging", "i8"), ("stay_factor", "f8"), ("kw", "f8"), ("limit_kw", "f8")])
_GROUP = np.dtype(
    [
        *((name, "f8") for name in ("stay_min", "battery_kwh", "start_level", "retry_min", "otherwise_min")),
        ("retries", "i8"),
    ]
)
_COUNTS = np.dtype([("trips", "u8"), ("charges", "u8"), ("moves", "u8")])
_PROGRESS = np.dtype([("attempts", "i8"), ("fault", "i8"), ("undecided", "u4")], align=True)
"""The attempts begun, the next fault, and the car, if any, whose choice is being made outside the compiled loop."""


class _Rules(NamedTuple):
    travel: int
    move_on: int
    stay_starts_at_plug: bool
    fast: bool
    groups: Records
    queue_min: float
    key: np.uint64
    plug_costs: Floats
    """Without rows, unless needs are costed."""
    width: float


class _Stations(NamedTuple):
    table: Records
    queue: Records
    plugged: Records
    """On DC: the cars that share the station's limit."""
    terms: Records
    kw_by_hour: Floats
    faults: Records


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
    progress: Records


class GroupEngine(Engine):
    """One run of any system."""

    def __init__(self, system: System, travel: str, signal: str, seed: Seed, end_min: float) -> None:
        super().__init__(system, travel, signal, seed, end_min)
        groups = [tuple(getattr(group, name) for name in _GROUP.names or ()) for group in system.drivers]
        self._rules = _Rules(
            travel=self.travel,
            move_on=system.move_on,
            stay_starts_at_plug=system.stay_starts_at_plug,
            fast=system.kind == "dc",
            groups=np.array(groups, _GROUP),
            queue_min=float(system.queue_min),
            key=later_key(system, seed),
            plug_costs=np.zeros((0, 0)) if system.burden_min is None else plug_costs(system),
            width=self.chooser.width,
        )
        self._progress = np.zeros(1, _PROGRESS)
        table = np.zeros(len(system.plugs), _STATION)
        table["plugs"], table["stay_factor"] = system.plugs, system.stay_factors
        if system.energy is not None:
            table["kw"], table["limit_kw"] = system.energy.power_kw, system.energy.site_limit_kw
        queues = np.zeros(len(table), _LINE), np.zeros(len(table), _LINE)
        self._stations = _Stations(
            table, *queues, system.operated.terms, system.operated.kw_by_hour, draw_faults(system, end_min, seed)
        )
        self._ways = ways_of(system)
        tried = np.zeros((0, system.move_on), np.uint16)
        self._cars = _Cars(np.zeros(0, TRIP), np.zeros(0, _DRIVER), np.zeros(0, BATTERY), tried)
        self._logbook = _logbook_for(0, system.move_on)
        # Guests come besides the system's own demand, in numbers that only the plugs hint at.
        guests = system.plugs.sum() / 4 * any(group.guest for group in system.drivers)
        self.calendar = empty_calendar(
            system.demand_per_min.sum() + guests / system.sojourn_min, self.cars_present + guests
        )

    def run(self, batches: Iterable[Requests]) -> Iterator[Batch]:
        for requests in batches:
            cars = self.calendar.clock["cars"][0] + len(requests.time) + 1
            if len(self.calendar.events) < cars:
                self._make_room(int(1.2 * cars))
            self.serve(requests)
            yield self._take_batch(requests.time[-1])
        while self.calendar.clock["cars"][0]:
            until = skip_to_next_event(self.calendar, self._stations.faults["time"][self._progress["fault"][0]])
            self.serve(no_requests(), until)
            yield self._take_batch(until)

    def _make_room(self, cars: int) -> None:
        self.calendar = with_room(self.calendar, cars)
        self._cars = _Cars(*(enlarged(part, cars) for part in self._cars))
        self._logbook = _logbook_for(cars * (1 + self._rules.groups["retries"].max()), self._rules.move_on)

    def advance(self, requests: Requests, resume: Resume) -> Undecided | None:
        chooser, cars = self.chooser, self._cars
        state = _State(
            self._rules, self.calendar, chooser.signs, self._ways, self._stations, cars, self._logbook, self._progress
        )
        k = _advance(state, chooser.shortlists, chooser.blank_signs, requests, resume)
        if not (car := self._progress["undecided"][0]):
            return None
        driver = cars.driver[car]
        return Undecided(k, int(cars.trip["corner"][car]), driver["draw"], driver["patience"], driver["informed"])

    def _take_batch(self, clock: float) -> Batch:
        logbook = self._logbook
        trips, charges, moves = logbook.counts[0].item()
        logbook.counts[0] = 0, 0, 0
        return Batch(logbook.trips[:trips], logbook.charges[:charges], logbook.moves[:moves], clock)


@without_arrays
def _advance(state: _State, lists: Shortlists, blank_signs: Signs, requests: Requests, resume: Resume) -> int:
    """Run up to the last request, or to a choice that the shortlists cannot settle. Returns the next request."""
    progress, size, k = state.progress[0], len(requests.time), resume.request
    car, station, cost_min = progress.undecided, resume.station, resume.cost_min
    progress.undecided = 0
    while car or k < size or resume.until >= 0:
        if not car:
            car = _run_events(state, requests.time[k] if k < size else resume.until)
            if not car and k == size:
                break
            if not car:
                prepare_choices(lists, state.signs, requests, k)
                car = _new_driver(state, requests, k)
                k += 1
            driver, corner = state.cars.driver[car], np.int64(state.cars.trip[car].corner)
            signs = state.signs if driver.informed else blank_signs
            station, cost_min = choose_station(lists, signs, corner, driver.draw, driver.patience, driver.reach)
            if station == UNDECIDED:
                progress.undecided = car
                break
        set_off(state, lists, car, station, cost_min)
        car = np.uint32(0)
    return k


@pasted
def _run_events(state: _State, now: float) -> np.uint32:
    """Run the events and faults up to `now`, or up to a driver who comes back. Returns that car, or 0."""
    progress = state.progress[0]
    while True:
        fault = state.stations.faults[progress.fault]
        car = take_due(state.calendar, min(now, fault.time))
        event = state.calendar.events[car]
        if car and event.kind != COME_BACK:
            time = event.due
            if event.kind == ARRIVE and arrive(state, car, time):
                continue
            here, cars = leave(state, car, time), _OUT
        elif not car and fault.time <= now:
            time, here, cars = fault.time, fault.station, np.int64(0)
            progress.fault += 1
            # A car on a plug that breaks still finishes its stay.
            state.stations.table[here].plugs += fault.plugs
            state.signs.station[here].plugs += fault.plugs
        else:
            return car
        _pass_on(state, here, time)
        count_cars(state.signs, here, cars)


@pasted
def _new_driver(state: _State, requests: Requests, k: int) -> np.uint32:
    car = new_car(state.calendar)
    trip, driver = state.cars.trip[car], state.cars.driver[car]
    open_need(trip, requests, k)
    trip.group, trip.earlier, trip.lag = requests.group[k], requests.earlier[k], requests.lag[k]
    driver.stay, driver.queue_patience = requests.stay[k], requests.queue_patience[k]
    driver.car_kw, driver.informed = requests.car_kw[k], requests.informed[k]
    driver.draw, driver.patience, driver.reach = requests.draw[k], requests.patience[k], requests.reach[k]
    return car


@pasted
def set_off(state: _State, lists: Shortlists, car: np.uint32, station: int, cost_min: float) -> None:
    """Drive to the chosen station, or go without."""
    trip, driver, rules = state.cars.trip[car], state.cars.driver[car], state.rules
    now, corner = trip.request, np.int64(trip.corner)
    open_trip(trip, state.progress[0].attempts, station, np.nan)
    state.progress[0].attempts += 1
    trip.moves, trip.walk, trip.too_far, trip.cost = 0, 0.0, station == TOO_FAR, 0.0
    if station < 0:
        _finish(state, car, now)
        return
    if len(rules.plug_costs):
        trip.cost = cheapest_free(lists, state.signs, rules.plug_costs[trip.group], corner, driver.reach, rules.width)
    trip.travel, trip.walk = drive_and_walk(state.ways, corner, station, cost_min)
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
    driver = state.cars.driver[car]
    stop = Stop(int(here), int(corner), driver.informed, counted, int(np.int64(trip.moves)), driver.reach)
    other = next_station(state.ways, state.signs, stop, state.cars.tried[car])
    if other == STAY:
        return False
    minutes, counts = state.ways.between[here, other], state.logbook.counts[0]
    move = state.logbook.moves[counts.moves]
    move.id, move.left, move.next = trip.id, here, other
    move.request, move.time, move.travel = trip.request - trip.lag, now, minutes
    counts.moves += np.uint64(1)
    if counted:
        count_cars(state.signs, here, _OUT)
    state.cars.tried[car, trip.moves] = here
    trip.moves += 1
    trip.travel += minutes
    trip.cost += minutes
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
    trip.plug, group = now, rules.groups[trip.group]
    limit_min, driver.deadline = deadline(state.stations.terms, here, rules.key, np.int64(trip.need), now)
    until, kw = trip.leave, min(driver.car_kw, station.kw)
    if rules.stay_starts_at_plug:
        count_charging(state.signs, here, _IN, group.stay_min * station.stay_factor)
        until = now + driver.stay * station.stay_factor
    if rules.fast:
        trip.leave = driver.deadline
        connect(state.cars.battery, np.int64(car), trip.kwh, driver.car_kw, group.battery_kwh, group.start_level)
        _join(state.stations.plugged[here], state.cars.driver, car)
        _share_power(state, here, now)
        until, kw = fast_pace(state.cars.battery, np.int64(car), now, trip.kwh)
    elif rules.stay_starts_at_plug or driver.deadline < until:
        if not rules.stay_starts_at_plug:
            cancel(state.calendar, car)
        trip.leave = min(until, driver.deadline)
        schedule(state.calendar, car, trip.leave, LEAVE)
    if len(rules.plug_costs):
        cap = state.stations.kw_by_hour[: 24 * state.stations.terms[here].capped]
        lost = share_lost(now, until, driver.deadline, trip.kwh, kw, cap)
        taken = trip.travel + trip.walk + rules.plug_costs[trip.group, here]
        trip.cost = served_cost(trip.cost, taken, lost, group.otherwise_min, 2 * trip.walk * (driver.deadline < until))
    counts = state.logbook.counts[0]
    note_charge(state.logbook.charges[counts.charges], trip, driver.car_kw, limit_min)
    counts.charges += np.uint64(1)


@pasted
def leave(state: _State, car: np.uint32, now: float) -> np.int64:
    """Go from a plug, from the queue or on the road. Returns the station."""
    trip, rules = state.cars.trip[car], state.rules
    here = np.int64(trip.station)
    station = state.stations.table[here]
    trip.leave = now
    if not np.isnan(trip.plug):
        station.charging -= 1
        if rules.stay_starts_at_plug:
            count_charging(state.signs, here, _OUT, rules.groups[trip.group].stay_min * station.stay_factor)
        if rules.fast:
            _drop_out(state.stations.plugged[here], state.cars.driver, car)
    elif not np.isnan(trip.arrive):
        _drop_out(state.stations.queue[here], state.cars.driver, car)
    _finish(state, car, now)
    return here


@pasted
def _pass_on(state: _State, here: np.int64, now: float) -> None:
    """Give a plug that has come free to the first in the queue, or else its power to the other cars."""
    station, queue = state.stations.table[here], state.stations.queue[here]
    first = queue.first
    if first and station.charging < station.plugs:
        _drop_out(queue, state.cars.driver, first)
        if state.rules.stay_starts_at_plug:
            cancel(state.calendar, first)
        plug_in(state, first, now)
    elif state.rules.fast:
        _share_power(state, here, now)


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
            full = offer(state.cars.battery, np.int64(car), now, offered_kw)
            schedule(state.calendar, car, min(full, state.cars.driver[car].deadline), LEAVE)
        car = state.cars.driver[car].behind


@pasted
def _finish(state: _State, car: np.uint32, now: float) -> None:
    """Record the attempt. A driver who got no plug comes back, if a station is in reach and a retry is left."""
    trip, driver, counts = state.cars.trip[car], state.cars.driver[car], state.logbook.counts[0]
    rules, group = state.rules, state.rules.groups[trip.group]
    trip.comes_back = np.isnan(trip.plug) and not trip.too_far and trip.earlier < group.retries
    state.logbook.trips[counts.trips] = trip
    counts.trips += np.uint64(1)
    if not trip.comes_back:
        retire(state.calendar, car)
        return
    trip.earlier += 1
    need, earlier = np.int64(trip.need), np.int64(trip.earlier)
    delay, driver.draw, driver.queue_patience = next_attempt(rules.key, need, earlier, group.retry_min, rules.queue_min)
    trip.lag, trip.request = now + delay - (trip.request - trip.lag), now + delay
    schedule(state.calendar, car, trip.request, COME_BACK)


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
