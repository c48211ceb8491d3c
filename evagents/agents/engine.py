"""The compiled engine: the same trips as the Mesa model, without agent objects.

Two facts make it quick. A car's departure is known when it chooses, so events sit in a calendar of short sorted
lists instead of a heap. And in a first-come queue that cars leave at set times, a newcomer gets the plug that frees
first, so a heap of the plugs' free times stands in for the queue.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from evagents.agents.requests import BATCH, Requests
from evagents.agents.rules import GAVE_UP, TRAVEL, UNDECIDED, Board, count_cars, pick, preload, tighten
from evagents.agents.trips import TRIP, Trips
from evagents.base.arrays import Floats, Ints
from evagents.base.compiling import inlined, prefetch, without_arrays
from evagents.system.system import System

_DRIVEN, _BOOKED, _INSTANT = range(len(TRAVEL))
_EVENT = np.dtype([("due", "f8"), ("next", "u4"), ("station", "u2"), ("arriving", "u2")])
"""A car's next event. Slot 0 ends every list, and is never due."""
_CLOCK = np.dtype([("pages_per_min", "f8"), ("page", "u8"), ("free", "u8"), ("cars", "i8"), ("written", "i8")])
_AHEAD = 6
"""How many requests ahead a corner's menu is fetched; waiting for memory would otherwise take most of the time."""
_NO_REQUESTS = Requests(0, np.empty(0), np.empty(0, dtype=np.uint32), *np.empty((4, 0)))


class Engine:
    """One run of the compiled engine."""

    def __init__(self, system: System, travel: str, signal: str) -> None:
        self._board, self._mode = Board(system, signal), TRAVEL.index(travel)
        rate = system.demand_per_min.sum()
        present = rate * system.sojourn_min * (1 if system.profile is None else system.profile.max())
        # A station never needs more plugs than the city has cars, whatever it is given.
        plugs = np.minimum(system.plugs, int(4 * present) + 1000)
        self._first_plug = np.r_[0, np.cumsum(plugs)].astype(np.uint64)
        self._free_at = np.zeros(plugs.sum())
        self._calendar = np.zeros(2 ** int(np.log2(16 * present + 64)), dtype=np.uint32)
        self._clock = np.zeros(1, _CLOCK)
        self._clock["pages_per_min"] = 2 * rate
        self._events, self._cars, self._out = np.zeros(1, _EVENT), np.zeros(1, TRIP), np.zeros(0, TRIP)
        self._events["due"] = np.inf

    def run(self, batches: Iterable[Requests]) -> Iterator[Trips]:
        """Serve the requests, then let the last cars leave. Each batch of trips is valid until the next."""
        for batch in batches:
            self._make_room()
            done = self._advance(batch, 0, (UNDECIDED, 0.0), -1.0)
            while done < len(batch.time):
                choice = self._board.choose(int(batch.corner[done]), batch.luck[done], batch.patience[done])
                done = self._advance(batch, done, choice, -1.0)
            yield self._written()
        while self._clock["cars"][0]:
            # Jump over empty stretches, which a very long drive or stay would leave.
            soonest, pace = self._events["due"].min(), self._clock["pages_per_min"][0]
            self._clock["page"] = int(min(soonest * pace, 2.0**62))
            self._advance(_NO_REQUESTS, 0, (UNDECIDED, 0.0), soonest + len(self._calendar) / pace)
            yield self._written()

    def _written(self) -> Trips:
        count, self._clock["written"] = self._clock["written"][0], 0
        return self._out[:count]

    def _make_room(self) -> None:
        old, needed = len(self._events), self._clock["cars"][0] + BATCH + 1
        if old < needed:
            new = int(needed * 1.5)
            events, cars = np.zeros(new, _EVENT), np.zeros(new, TRIP)
            events[:old], cars[:old] = self._events, self._cars
            self._events, self._cars = events, cars
            self._events["due"][old:] = np.inf
            self._events["next"][old:] = np.r_[np.arange(old + 1, new), self._clock["free"].astype(np.int64)]
            self._clock["free"], self._out = old, np.zeros(new, TRIP)

    def _advance(self, batch: Requests, begin: int, choice: tuple[int, float], until: float) -> int:
        board = self._board
        advance: Any = _advance
        return advance(
            *board.menu, board.signs, board.weight, board.rule, board.scratch,
            self._clock, self._calendar, self._events, self._cars, self._out, self._first_plug, self._free_at,
            *batch, begin, *choice, self._mode, float(until),
        )  # fmt: skip


@without_arrays
def _advance(
    start: Ints, station: Ints, minutes: Floats, kernel: Floats, tail: Floats, floor: Floats,
    signs: Any, weight: Floats, rules: Any, scratch: Floats,
    clocks: Any, calendar: Ints, events: Any, cars: Trips, out: Trips, first_plug: Ints, free_at: Floats,
    first_id: int, time: Floats, corner: Ints, stay: Floats, luck: Floats, patience: Floats, kwh: Floats,
    begin: int, given_station: int, given_minutes: float, mode: int, until: float,
) -> int:  # fmt: skip
    """Serve requests from `begin` on, then events up to `until`. Stop early at a request that the menu cannot settle.

    `given_station` and `given_minutes` settle the request at `begin`, unless the station is UNDECIDED.
    """
    clock, mask, stale = clocks[0], np.uint64(len(calendar) - 1), 0
    for k in range(begin, len(time) + (until >= 0)):
        now = time[k] if k < len(time) else until
        today = _page(clock, now)
        while True:
            car = calendar[clock.page & mask]
            event = events[car]
            if event.due > now or _page(clock, event.due) > clock.page:
                if clock.page >= today:
                    break
                clock.page += np.uint64(1)
                continue
            calendar[clock.page & mask] = event.next
            if event.arriving:
                if mode == _DRIVEN:
                    count_cars(signs, weight, rules, event.station, 1)
                _admit(clock, cars[car], out, first_plug, free_at)
                _schedule(clock, calendar, events, car, cars[car].leave, False)
            else:
                count_cars(signs, weight, rules, event.station, -1)
                event.due, event.next, clock.free = np.inf, clock.free, car
                clock.cars -= 1
        if k == len(time):
            break

        if k + 2 * _AHEAD < len(time):
            prefetch(start, corner[k + 2 * _AHEAD])
            preload(start, station, minutes, kernel, tail, corner[k + _AHEAD])
        stale += 1
        if stale > len(signs):
            tighten(signs, rules)
            stale = 0
        chosen, drive = given_station, given_minutes
        if k > begin or given_station == UNDECIDED:
            slot = pick(
                start, station, minutes, kernel, tail, floor, signs, weight, rules, scratch,
                corner[k], luck[k], patience[k],
            )  # fmt: skip
            if slot == UNDECIDED:
                return k
            chosen, drive = (GAVE_UP, np.nan) if slot == GAVE_UP else (int(station[slot]), minutes[slot])

        car = np.uint32(clock.free)
        trip = cars[car]
        trip.id, trip.corner, trip.station, trip.kwh = first_id + k, corner[k], chosen, kwh[k]
        trip.request, trip.travel, trip.plug = now, drive, np.nan
        if chosen == GAVE_UP:
            trip.arrive = trip.leave = np.nan
            _write(clock, trip, out)
            continue
        trip.arrive = now if mode == _INSTANT else now + drive
        trip.leave = (trip.arrive if mode == _DRIVEN else now) + stay[k]
        clock.free, events[car].station = events[car].next, chosen
        clock.cars += 1
        arriving = mode != _INSTANT and trip.leave >= trip.arrive
        if mode != _DRIVEN:
            count_cars(signs, weight, rules, chosen, 1)
        if mode == _INSTANT:
            _admit(clock, trip, out, first_plug, free_at)
        elif not arriving:
            trip.arrive = np.nan
            _write(clock, trip, out)
        _schedule(clock, calendar, events, car, trip.arrive if arriving else trip.leave, arriving)
    return len(time)


@inlined
def _page(clock: Any, time: float) -> Any:
    return np.uint64(np.int64(min(time * clock.pages_per_min, 2.0**62)))


@inlined
def _schedule(clock: Any, calendar: Ints, events: Any, car: Any, due: float, arriving: bool) -> None:
    page = _page(clock, due) & np.uint64(len(calendar) - 1)
    before = calendar[page]
    events[car].due, events[car].arriving = due, arriving
    if events[before].due > due:
        events[car].next, calendar[page] = before, car
    else:
        while events[events[before].next].due <= due:
            before = events[before].next
        events[car].next, events[before].next = events[before].next, car


@inlined
def _admit(clock: Any, trip: Any, out: Trips, first_plug: Ints, free_at: Floats) -> None:
    """Give an arriving car the plug that frees first, if that is before the car leaves."""
    one, j = np.uint64(1), np.uint64(trip.station)
    base = first_plug[j]
    if free_at[base] <= trip.arrive or free_at[base] < trip.leave:
        trip.plug = max(free_at[base], trip.arrive)
        last, hole, child = first_plug[j + one] - base - one, np.uint64(0), one
        while child <= last:
            child += np.uint64(free_at[base + min(child + one, last)] < free_at[base + child])
            if free_at[base + child] >= trip.leave:
                break
            free_at[base + hole] = free_at[base + child]
            hole, child = child, child + child + one
        free_at[base + hole] = trip.leave
    _write(clock, trip, out)


@inlined
def _write(clock: Any, trip: Any, out: Trips) -> None:
    out[clock.written] = trip
    clock.written += 1
