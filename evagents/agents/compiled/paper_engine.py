"""The compiled engine for the paper's drivers, who choose once and leave at a set time.

Such a car's arrival and departure are known when it chooses, and its plug affects nobody's choice. So each batch of
requests takes two passes: the drivers choose, and then, in order of arrival, they get their plugs. A newcomer to a
first-come queue gets the plug that frees first, so a heap of the plugs' free times stands in for the queue.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from evagents.agents.compiled.agenda import Agenda, agenda_for, empty_agenda, file_change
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
from evagents.agents.requests import Requests, Seed
from evagents.agents.rules.choice import UNDECIDED
from evagents.agents.rules.shortlists import Shortlists
from evagents.agents.rules.signs import Signs, count_cars_by_table, price_table
from evagents.agents.trips import CHARGE, MOVE, TRIP, Batch, enlarged
from evagents.base.arrays import Floats, Ints, Record, Records
from evagents.base.compiling import pasted, prefetch, without_arrays
from evagents.system.system import System


class _Plugs(NamedTuple):
    first: Ints
    """Where each station's heap begins."""
    free_at: Floats


class _Road(NamedTuple):
    """The cars that have chosen and not yet arrived."""

    trips: Records
    turn: Floats
    """When each arrives; for one that never does, its request."""
    earlier: int
    """How many are left from earlier batches."""


class _State(NamedTuple):
    travel: int
    signs: Signs
    prices: Floats
    agenda: Agenda
    road: _Road


class PaperEngine(Engine):
    """One run without groups, moves, uninformed drivers, limits, faults or the cost of needs."""

    def __init__(self, system: System, travel: str, signal: str, seed: Seed, end_min: float) -> None:
        super().__init__(system, travel, signal, seed, end_min)
        # A station never needs more plugs than the city has cars, whatever it is given.
        plugs = np.minimum(system.plugs, int(4 * self.cars_present) + 1000)
        self._plugs = _Plugs(np.r_[0, np.cumsum(plugs)].astype(np.uint64), np.zeros(plugs.sum()))
        self._prices, self._agenda = price_table(self.chooser.signs), empty_agenda()
        self._road = _Road(np.zeros(0, TRIP), np.zeros(0), 0)
        self._charges, self._has_energy = np.zeros(0, CHARGE), system.energy is not None

    def run(self, batches: Iterable[Requests]) -> Iterator[Batch]:
        for requests in batches:
            cars = self._road.earlier + len(requests.time)
            if len(self._road.trips) < cars:
                self._make_room(int(1.1 * cars))
            self._agenda = agenda_for(requests.time, self._agenda)
            self.serve(requests)
            yield from self._arrivals(cars, requests.time[-1])
        yield from self._arrivals(self._road.earlier, np.inf)

    def _make_room(self, cars: int) -> None:
        self._road = _Road(enlarged(self._road.trips, cars), enlarged(self._road.turn, cars), self._road.earlier)
        self._charges = np.zeros(cars * self._has_energy, CHARGE)

    def advance(self, requests: Requests, resume: Resume) -> Undecided | None:
        state = _State(self.travel, self.chooser.signs, self._prices, self._agenda, self._road)
        k = _choose_all(state, self.chooser.shortlists, requests, resume)
        if k == len(requests.time):
            return None
        return Undecided(k, int(requests.corner[k]), requests.draw[k], requests.patience[k], True)

    def _arrivals(self, cars: int, clock: float) -> Iterator[Batch]:
        """Give plugs to the cars that have arrived by `clock`, and hand their trips over. Keep the others."""
        trips, turn = self._road.trips, self._road.turn[:cars]
        # The turns are nearly in order already, which the stable sort makes use of.
        order = np.arange(cars) if self.travel == INSTANT else np.argsort(turn, kind="stable")
        arrived = int(np.count_nonzero(turn <= clock))
        charges = _arrive_all(trips, order[:arrived], self._plugs, self._charges)
        driving = order[arrived:]
        kept = trips.take(driving), turn[driving]
        # Finished trips from the end fill the gaps that these leave.
        trips[driving[driving < arrived]] = trips.take(arrived + np.flatnonzero(turn[arrived:] <= clock))
        yield Batch(trips[:arrived], self._charges[:charges], np.zeros(0, MOVE), clock)
        trips[: len(driving)], turn[: len(driving)] = kept
        self._road = self._road._replace(earlier=len(driving))


@without_arrays
def _choose_all(state: _State, lists: Shortlists, requests: Requests, resume: Resume) -> int:
    for k in range(resume.request, len(requests.time)):
        _update_signs(state, k)
        prepare_choices(lists, state.signs, requests, k)
        station, drive_min = resume.station, resume.cost_min
        if k > resume.request or station == UNDECIDED:
            corner, draw = np.int64(requests.corner[k]), requests.draw[k]
            station, drive_min = choose_station(lists, state.signs, corner, draw, requests.patience[k], np.inf)
        if station == UNDECIDED:
            return k
        set_off(state, requests, k, station, drive_min)
    return len(requests.time)


@pasted
def _update_signs(state: _State, k: int) -> None:
    """Count the cars that have come and gone since the request before."""
    slot = state.agenda.first[k]
    state.agenda.first[k] = 0
    while slot:
        change = state.agenda.changes[slot]
        count_cars_by_table(state.signs, state.prices, change.station, change.cars)
        change.cars, slot = 0, change.next


@pasted
def set_off(state: _State, requests: Requests, k: int, station: int, drive_min: float) -> None:
    """Drive to the chosen station, or give up."""
    car, now = np.uint64(state.road.earlier + k), requests.time[k]
    trip = state.road.trips[car]
    open_need(trip, requests, k)
    open_trip(trip, np.int64(trip.need), station, drive_min)
    state.road.turn[car] = now
    if station < 0:
        return
    arrival = now if state.travel == INSTANT else now + drive_min
    if state.travel == DRIVEN:
        file_change(state.agenda, arrival, station, np.int64(1), k + 1)
    else:
        count_cars_by_table(state.signs, state.prices, np.uint16(station), np.int16(1))
    leave(state.agenda, trip, (arrival if state.travel == DRIVEN else now) + requests.stay[k], k)
    # A booked stay can end on the road.
    if arrival <= trip.leave:
        trip.arrive = state.road.turn[car] = arrival


@pasted
def leave(agenda: Agenda, trip: Record, time: float, k: int) -> None:
    """End the stay at this time, from a plug, from the queue or on the road."""
    trip.leave = time
    file_change(agenda, time, np.int64(trip.station), np.int64(-1), k + 1)


@without_arrays
def _arrive_all(trips: Records, order: Ints, plugs: _Plugs, charges: Records) -> int:
    """Let the cars arrive in this order. Their charges are noted if there is room for any; returns how many."""
    noted = 0
    for place in range(len(order)):
        prefetch(trips, order[min(place + 8, len(order) - 1)])
        trip = trips[np.uint64(order[place])]
        if not np.isnan(trip.arrive):
            arrive(plugs, trip)
        if len(charges) and not np.isnan(trip.plug):
            note_charge(charges[noted], trip, np.inf, np.inf)
            noted += 1
    return noted


@pasted
def arrive(plugs: _Plugs, trip: Record) -> None:
    """Reach the station, and get the plug that frees first if that is before the stay ends."""
    free_at = plugs.free_at[plugs.first[np.uint32(trip.station)]]
    if free_at < trip.leave or free_at <= trip.arrive:
        plug_in(plugs, trip, max(free_at, trip.arrive))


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
