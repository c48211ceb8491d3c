"""Totals of a run, gathered batch by batch in memory that does not grow with the horizon."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from evagents.agents.totals.meter import Meter
from evagents.agents.totals.needs import NEEDS, add_attempt, attempt_cost, ends_here, met_elsewhere, rules_of
from evagents.agents.trips import CHARGE, MOVE, TRIP, Batch, began
from evagents.base.arrays import Bools, Floats, Ints, Record, Records, ratio
from evagents.base.compiling import pasted, prefetch, without_arrays
from evagents.system.joint import AnySystem, are_coupled, beyond_of, parts_of, station_slices


class _Request(NamedTuple):
    """What one request adds to the totals."""

    requests: float
    gave_up: float
    travel: float
    wait: float
    unserved: float
    found_full: float
    walk: float
    moves: float


SUMS = np.dtype([(name, "f8") for name in _Request._fields])
"""Totals over measured requests. Drivers who `gave_up` never set off; the `unserved` did, and got no plug."""
_GROUP = np.dtype([(name, "f8") for name in ("too_far", "turned_away", "stay")])
_VISITS = ("requests", "travel", "wait", "unserved", "walk", "queued", "held_up", "kwh_wanted")
_STATION = np.dtype([(name, "f8") for name in (*_VISITS, "present", "busy", "moved_on")])
MAX_SAMPLES = 2500


def sample_step(end_min: float) -> float:
    """Five minutes, or the multiple of it that keeps a long run to MAX_SAMPLES."""
    return 5.0 * math.ceil(end_min / 5 / MAX_SAMPLES)


def added_up(sums: Records, axis: int = 0) -> Records:
    """The sum, field by field, of records that hold floats only."""
    numbers = np.ascontiguousarray(sums).view(np.float64).reshape(*sums.shape, sums.itemsize // 8)
    return np.ascontiguousarray(numbers.sum(axis=axis)).view(sums.dtype)[..., 0]


def means(sums: Records) -> dict[str, Floats]:
    """Figures per request from totals with the fields of SUMS."""
    requests = sums["requests"]
    went = requests - sums["gave_up"]
    return {
        "requests": requests,
        "lost_share": ratio(sums["gave_up"], requests),
        "travel_min": ratio(sums["travel"], went),
        "wait_min": ratio(sums["wait"], went),
        "time_to_plug_min": ratio(sums["travel"] + sums["wait"], went),
        "found_full_share": ratio(sums["found_full"], requests),
        "failed_share": ratio(sums["gave_up"] + sums["unserved"], requests),
        "walk_min": ratio(sums["walk"], went - sums["unserved"]),
        "moves": ratio(sums["moves"], requests),
    }


class _Window(NamedTuple):
    begin: float
    end: float
    step: float
    driven: bool


class Recording(NamedTuple):
    """What a run records besides its totals."""

    trips: bool = True
    energy: bool = True
    counted: Ints | None = None
    """The corners whose requests enter the figures per group and hour, and so the summary's; None for all."""


class _Totals(NamedTuple):
    """One kind's part of the totals."""

    stations: Records
    corners: Records
    groups: Records
    group_hours: Records
    corner_needs: Records
    group_needs: Records
    rules: Records
    counted: Ints
    changes: Ints
    first_station: int
    """Where its stations begin in `changes`."""


class Tally:
    """Totals for the needs that began between `begin` and `end`, and counts of cars from minute 0.

    Stations are numbered through all kinds of plug. So are the `rows`, each a group on one kind: a group that also goes
    to DC has two.
    """

    def __init__(
        self, system: AnySystem, begin: float, end: float, step: float, travel: str, recording: Recording
    ) -> None:
        self.system, self.begin, self.end, self.step = system, begin, end, step
        parts = parts_of(system)
        self.rows = [(kind, group) for kind, part in parts.items() for group in part.drivers]
        self.rows += [("dc", group) for group in beyond_of(system)]
        self.group_names = list(dict.fromkeys(group.name for _, group in self.rows))
        self.group_of_row = np.array([self.group_names.index(group.name) for _, group in self.rows])
        self.stations = np.zeros(len(system.plugs), _STATION)
        self.kind_corners = np.zeros((len(parts), len(system.demand_per_min)), SUMS)
        self.corner_needs = np.zeros(len(system.demand_per_min), NEEDS)
        # One more row takes the requests that do not count.
        groups, group_needs = np.zeros(len(self.rows) + 1, _GROUP), np.zeros(len(self.rows) + 1, NEEDS)
        group_hours = np.zeros((len(groups), 1 if system.profile is None else len(system.profile)), SUMS)
        self.groups, self.group_hours, self.group_needs = groups[:-1], group_hours[:-1], group_needs[:-1]
        counted = np.ones(len(system.demand_per_min), bool)
        if recording.counted is not None:
            counted[:] = recording.counted
        # The last row takes whatever happens after the end.
        self.changes = np.zeros((int(end / step + 1e-9) + 2, len(system.plugs), 2), dtype=np.int32)
        self.kept: list[Records] | None = [np.zeros(0, TRIP)] if recording.trips else None
        self.kept_moves = [np.zeros(0, MOVE)]
        metered = recording.energy and all(part.energy is not None for part in parts.values())
        self.meter = (
            Meter(system, [group for _, group in self.rows], (begin, end, step), recording.trips, counted)
            if metered
            else None
        )

        self._window = _Window(begin, end, step, travel == "driven")
        self._totals, self._first_group = [], [[kind for kind, _ in self.rows].index(kind) for kind in parts]
        for place, (part, stations) in enumerate(zip(parts.values(), station_slices(system).values(), strict=True)):
            first = self._first_group[place]
            attempts = self.stations[stations], self.kind_corners[place], groups[first:], group_hours[first:]
            needs = self.corner_needs, group_needs[first:], rules_of(part, are_coupled(system))
            self._totals.append(_Totals(*attempts, *needs, counted, self.changes, stations.start))
        for row, (_, group) in enumerate(self.rows):
            # Those whom the price sends away, and all whose kind of plug the city lacks.
            share = max(1 / group.price_factor - 1, 0) + (group in beyond_of(system))
            if share:
                expected = met_elsewhere(group, share * (end - begin))
                self.corner_needs.view(np.float64)[:] += expected.view(np.float64)
                self.group_needs[row] = added_up(expected[counted])
        self._waiting = np.zeros(0, CHARGE)
        # On a first run these compile now, while another process is still compiling the engine.
        _add_trips(np.zeros(0, TRIP), self._totals[0], self._window)
        if self.meter is not None:
            self.meter.add(self._waiting)

    @property
    def corners(self) -> Records:
        """SUMS per corner, over all kinds."""
        return self.kind_corners[0] if len(self.kind_corners) == 1 else added_up(self.kind_corners)

    @property
    def hours(self) -> Records:
        """SUMS per hour of the profile, over all groups; empty without a profile."""
        return np.zeros(0, SUMS) if self.system.profile is None else added_up(self.group_hours)

    def add(self, batch: Batch, kind: int = 0) -> None:
        """Take in a batch from the engine of one kind. With several kinds, its charges wait for `meter_until`."""
        totals = self._totals[kind]
        _add_trips(batch.trips, totals, self._window)
        if len(batch.moves):
            measured = self._measured(batch.moves["request"])
            totals.stations["moved_on"] += np.bincount(batch.moves["left"], measured, len(totals.stations))
            if self.kept is not None:
                self.kept_moves.append(self._renumbered(batch.moves.compress(measured), kind, ("left", "next")))
        if self.kept is not None:
            self.kept.append(
                self._renumbered(batch.trips.compress(self._measured(began(batch.trips))), kind, ("station",))
            )
        if self.meter is None:
            return
        if len(self._totals) == 1:
            self.meter.add(batch.charges)
        else:
            self._waiting = np.concatenate([self._waiting, self._renumbered(batch.charges.copy(), kind, ("station",))])

    def _measured(self, began: Floats) -> Bools:
        return (began >= self.begin) & (began < self.end)

    def meter_until(self, clock: float) -> None:
        """Meter the waiting charges up to a time that the engines of all kinds have reached."""
        if self.meter is not None and len(self._waiting):
            ordered = self._waiting.take(np.argsort(self._waiting["plug"], kind="stable"))
            due = np.searchsorted(ordered["plug"], clock, side="right")
            self.meter.add(ordered[:due])
            self._waiting = ordered[due:]

    def _renumbered(self, records: Records, kind: int, station_fields: tuple[str, ...]) -> Records:
        """Change one kind's ids, stations and groups, in place, to those of the whole."""
        if len(self._totals) > 1:
            records["id"] = records["id"] * len(self._totals) + kind
            for name in station_fields:
                records[name][records[name] >= 0] += self._totals[kind].first_station
            if "need" in (records.dtype.names or ()):
                began_here = ~self._totals[kind].rules["guest"][records["group"]]
                records["need"] = 2 * records["need"] + kind * began_here
            if "group" in (records.dtype.names or ()):
                records["group"] += self._first_group[kind]
        return records


@without_arrays
def _add_trips(trips: Records, totals: _Totals, window: _Window) -> None:
    hours = totals.group_hours.shape[1]
    for k in range(len(trips)):
        # A large city's corners do not stay in the processor's cache.
        coming = np.int64(trips[min(k + 12, len(trips) - 1)].corner)
        prefetch(totals.corners, coming)
        prefetch(totals.corners, coming + 1)
        prefetch(totals.corner_needs, coming)
        prefetch(totals.corner_needs, coming + 1)
        trip = trips[k]
        if trip.station >= 0:
            _add_presence(trip, totals, window)
        if not window.begin <= trip.request - trip.lag < window.end:
            continue
        hour = int(trip.request / 60) % hours if hours > 1 else 0
        row = np.uint32(trip.group if totals.counted[trip.corner] else len(totals.groups) - 1)
        corner_sums, hour_sums, group = totals.corners[trip.corner], totals.group_hours[row, hour], totals.groups[row]
        rule, wait = totals.rules[trip.group], _wait(trip)
        cost = attempt_cost(trip, rule, wait)
        add_attempt(totals.corner_needs[trip.corner], trip, rule, cost)
        add_attempt(totals.group_needs[row], trip, rule, cost)
        if trip.station < 0:
            group.too_far += trip.too_far
            given_up = _Request(1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            _add_request(corner_sums, given_up)
            _add_request(hour_sums, given_up)
        else:
            station = totals.stations[np.uint32(trip.station)]
            station.kwh_wanted += trip.kwh * ends_here(trip, rule)
            _add_visit(trip, station, group, corner_sums, hour_sums)


@pasted
def _plugged_at(trip: Record) -> float:
    """When the car got a plug, or else when it left."""
    return trip.plug if trip.plug <= trip.leave else trip.leave


@pasted
def _wait(trip: Record) -> float:
    plug = _plugged_at(trip)
    return plug - trip.arrive if plug >= trip.arrive else 0.0


@pasted
def _sample(steps: float, last: float) -> np.uint64:
    """The first sample at or after so many steps."""
    return np.uint64(np.int64(min(np.ceil(steps), last)))


@pasted
def _add_presence(trip: Record, totals: _Totals, window: _Window) -> None:
    """Count the car at its station, over the measured window and in the time series."""
    station = totals.stations[np.uint32(trip.station)]
    since, plug = trip.arrive if window.driven else trip.request, _plugged_at(trip)
    until = min(trip.leave, window.end)
    station.present += max(until - max(since, window.begin), 0.0)
    station.busy += max(until - max(plug, window.begin), 0.0)
    changes, column = totals.changes, np.uint32(totals.first_station + trip.station)
    pace, last = 1 / window.step, len(changes) - 1.0
    gone = _sample(trip.leave * pace, last)
    changes[_sample(since * pace, last), column, 0] += 1
    changes[_sample(plug * pace, last), column, 1] += 1
    changes[gone, column, 0] -= 1
    changes[gone, column, 1] -= 1


@pasted
def _add_visit(trip: Record, station: Record, group: Record, corner_sums: Record, hour_sums: Record) -> None:
    """Count a measured request that went to a station."""
    plug, wait, unserved = _plugged_at(trip), _wait(trip), np.isnan(trip.plug)
    turned_away = unserved & (trip.leave == trip.arrive)
    held_up, walk = (wait > 0) | turned_away, trip.walk * (1 - unserved)
    found_full = held_up | (trip.moves > 0)
    request = _Request(1.0, 0.0, trip.travel, wait, 1.0 * unserved, 1.0 * found_full, walk, float(trip.moves))
    _add_request(corner_sums, request)
    _add_request(hour_sums, request)
    station.requests += 1
    station.travel += request.travel
    station.wait += wait
    station.unserved += request.unserved
    station.walk += walk
    station.queued += wait > 0
    station.held_up += held_up
    group.turned_away += turned_away
    group.stay += trip.leave - plug


@pasted
def _add_request(sums: Record, request: _Request) -> None:
    # All eight in their order, which makes this one vector instruction.
    sums.requests += request.requests
    sums.gave_up += request.gave_up
    sums.travel += request.travel
    sums.wait += request.wait
    sums.unserved += request.unserved
    sums.found_full += request.found_full
    sums.walk += request.walk
    sums.moves += request.moves
