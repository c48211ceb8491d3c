"""Totals of a run, gathered batch by batch in memory that does not grow with the horizon."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evagents.agents.meter import Meter
from evagents.agents.trips import CHARGE, MOVE, TRIP, Batch, Record, Records, trip_table
from evagents.base.arrays import Floats, Ints, ratio
from evagents.base.compiling import pasted, prefetch, without_arrays
from evagents.base.errors import InputError, count
from evagents.system.joint import AnySystem, parts_of, station_slices

if TYPE_CHECKING:
    import pandas as pd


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
_GROUP = np.dtype([(name, "f8") for name in ("too_far", "turned_away", "stay", "kwh_wanted")])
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
    counted: Ints
    changes: Ints
    first_station: int
    """Where its stations begin in `changes`."""


class Tally:
    """Totals for the requests made between `begin` and `end`, and counts of cars from minute 0.

    Stations and groups are numbered through all kinds of plug. A system without groups counts as one group.
    """

    def __init__(
        self, system: AnySystem, begin: float, end: float, step: float, travel: str, recording: Recording
    ) -> None:
        self.system, self.begin, self.end, self.step = system, begin, end, step
        parts = parts_of(system)
        self.group_names = [group.name for group in system.groups] or ["all"]
        self.group_kinds = [kind for kind, part in parts.items() for _ in range(len(part.groups) or 1)]
        self.stations = np.zeros(len(system.plugs), _STATION)
        self.kind_corners = np.zeros((len(parts), len(system.demand_per_min)), SUMS)
        # One more group takes the requests that do not count.
        groups = np.zeros(len(self.group_names) + 1, _GROUP)
        group_hours = np.zeros((len(groups), 1 if system.profile is None else len(system.profile)), SUMS)
        self.groups, self.group_hours = groups[:-1], group_hours[:-1]
        counted = np.ones(len(system.demand_per_min), bool)
        if recording.counted is not None:
            counted[:] = recording.counted
        # The last row takes whatever happens after the end.
        self.changes = np.zeros((int(end / step + 1e-9) + 2, len(system.plugs), 2), dtype=np.int32)
        self.kept: list[Records] | None = [np.zeros(0, TRIP)] if recording.trips else None
        self.kept_moves = [np.zeros(0, MOVE)]
        metered = recording.energy and all(part.energy is not None for part in parts.values())
        self.meter = Meter(system, begin, end, step, recording.trips, counted) if metered else None

        self._window = _Window(begin, end, step, travel == "driven")
        self._totals, self._first_group = [], [self.group_kinds.index(kind) for kind in parts]
        for place, stations in enumerate(station_slices(system).values()):
            first = self._first_group[place]
            own = self.stations[stations], self.kind_corners[place], groups[first:], group_hours[first:]
            self._totals.append(_Totals(*own, counted, self.changes, stations.start))
        self._waiting = np.zeros(0, CHARGE)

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
            measured = batch.moves["request"] >= self.begin
            totals.stations["moved_on"] += np.bincount(batch.moves["left"], measured, len(totals.stations))
            if self.kept is not None:
                self.kept_moves.append(self._renumbered(batch.moves.compress(measured), kind, ("left", "next")))
        if self.kept is not None:
            self.kept.append(
                self._renumbered(batch.trips.compress(batch.trips["request"] >= self.begin), kind, ("station",))
            )
        if self.meter is None:
            return
        if len(self._totals) == 1:
            self.meter.add(batch.charges)
        else:
            self._waiting = np.concatenate([self._waiting, self._renumbered(batch.charges.copy(), kind, ("station",))])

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
        trip = trips[k]
        if trip.station >= 0:
            _add_presence(trip, totals, window)
        if trip.request < window.begin:
            continue
        hour = int(trip.request / 60) % hours if hours > 1 else 0
        row = np.uint32(trip.group if totals.counted[trip.corner] else len(totals.groups) - 1)
        corner_sums, hour_sums, group = totals.corners[trip.corner], totals.group_hours[row, hour], totals.groups[row]
        group.kwh_wanted += trip.kwh
        if trip.station < 0:
            group.too_far += trip.too_far
            given_up = _Request(1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
            _add_request(corner_sums, given_up)
            _add_request(hour_sums, given_up)
        else:
            _add_visit(trip, totals.stations[np.uint32(trip.station)], group, corner_sums, hour_sums)


@pasted
def _plugged_at(trip: Record) -> float:
    """When the car got a plug, or else when it left."""
    return trip.plug if trip.plug <= trip.leave else trip.leave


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
    plug, unserved = _plugged_at(trip), np.isnan(trip.plug)
    wait = plug - trip.arrive if plug >= trip.arrive else 0.0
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
    station.kwh_wanted += trip.kwh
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


class Run:
    """The outcome of one simulation.

    Figures per request cover the requests made after the warm-up, each followed to its end. Means over time cover
    the measured window. The time series start at minute 0.

    Attributes
    ----------
    engine
        The engine that ran.
    times_min
        The times of `occupancy` and `charging`.
    """

    def __init__(self, tally: Tally, engine: str) -> None:
        if tally.meter is not None:
            tally.meter_until(np.inf)
            tally.meter.close()
        self._tally, self.engine = tally, engine
        self.times_min = np.arange(len(tally.changes) - 1) * tally.step

    def __repr__(self) -> str:
        figures = self.summary
        return f"<Run: {count(figures['requests'], 'request')}, mean wait {figures['wait_min']:.2f} min>"

    @cached_property
    def occupancy(self) -> Ints:
        """Cars at each station, times × stations."""
        return self._tally.changes[:-1, :, 0].cumsum(axis=0)

    @cached_property
    def charging(self) -> Ints:
        """Plugs in use, times × stations."""
        return self._tally.changes[:-1, :, 1].cumsum(axis=0)

    @property
    def load_kw(self) -> Floats | None:
        """Mean power from each of `times_min` to the next, intervals × stations; None without `System.energy`."""
        return None if self._tally.meter is None else self._tally.meter.load_kw

    @property
    def group_load_kw(self) -> Floats | None:
        """The same as intervals × groups."""
        return None if self._tally.meter is None else self._tally.meter.group_load_kw

    @cached_property
    def stations(self) -> pd.DataFrame:
        """A row per station, in the system's order. Waits are over all cars, those who left unserved included.

        `requests` are the drivers whose last station it was; `visits` adds those who `moved_on`.
        """
        return _frame(station_figures(self), "station")

    @cached_property
    def corners(self) -> pd.DataFrame:
        """A row per corner: its requests, the shares that failed, and the mean drive, wait and walk."""
        return _frame(means(self._tally.corners), "corner")

    @cached_property
    def groups(self) -> pd.DataFrame:
        """A row per group, by name; one row, "all", without groups."""
        frame = _frame({"kind": np.array(self._tally.group_kinds), **group_figures(self)}, "group")
        return frame.set_axis(self._tally.group_names).rename_axis("group")

    @cached_property
    def summary(self) -> dict[str, float]:
        """The city-wide figures."""
        tally = self._tally
        total, sums = added_up(tally.stations), added_up(added_up(tally.group_hours))
        minutes, per_request, went = tally.end - tally.begin, means(sums), sums["requests"] - sums["gave_up"]
        figures = {
            **{name: per_request[name] for name in ("requests", "travel_min", "wait_min", "time_to_plug_min")},
            "unserved_share": ratio(sums["unserved"], went),
            "lost_share": per_request["lost_share"],
            "occupancy": total["present"] / minutes,
            "utilisation": total["busy"] / minutes / tally.system.plugs.sum(),
            "social_cost": (sums["travel"] + sums["wait"]) / minutes,
            **per_request,
            **_reasons(sums, added_up(tally.groups)),
        }
        if tally.meter is not None:
            metered, load = tally.meter.groups, tally.meter.load_kw[math.ceil(tally.begin / tally.step) :]
            figures["kwh"] = metered["kwh"].sum()
            figures["kwh_unmet"] = np.maximum(tally.groups["kwh_wanted"].sum() - figures["kwh"], 0)
            figures["full_min"] = ratio(metered["full_min"].sum(), went - sums["unserved"])
            figures["peak_kw"] = load.sum(axis=1).max() if len(load) else np.nan
        return {name: float(value) for name, value in figures.items()}

    @cached_property
    def _records(self) -> Records:
        if self._tally.kept is None:
            raise InputError("This run kept no trip records; simulate with trips=True.")
        records = np.concatenate(self._tally.kept)
        self._tally.kept = [records.take(np.lexsort((records["id"], records["request"])))]
        return self._tally.kept[0]

    @cached_property
    def trips(self) -> pd.DataFrame:
        """A row per request, in order of request. `station` is the last one tried, and `travel_min` all the driving."""
        records, meter = self._records, self._tally.meter
        table = trip_table(records, self._tally.group_names)
        if meter is not None:
            meter.reserve(records["id"].max(initial=-1) + 1)
            table["kwh_wanted"] = records["kwh"]
            table["kwh"], table["full_min"] = meter.receipts[records["id"]].T
        return table

    @cached_property
    def moves(self) -> pd.DataFrame:
        """A row per move from a full station to another; `trip` is the driver's row in `trips`."""
        ids, moves = self._records["id"], np.concatenate(self._tally.kept_moves)
        by_id = np.argsort(ids)
        trip = by_id[np.searchsorted(ids[by_id], moves["id"])]
        order = np.argsort(trip, kind="stable")
        columns = {
            "trip": trip,
            "from_station": moves["left"].astype(np.int64),
            "to_station": moves["next"].astype(np.int64),
            "leave_min": moves["time"],
            "travel_min": moves["travel"],
        }
        return _frame({name: values[order] for name, values in columns.items()}, "move")


def totals(run: Run) -> Tally:
    """The sums behind a run, for analyses that pool several."""
    return run._tally


def station_figures(run: Run) -> dict[str, Floats]:
    """The columns of `Run.stations`, without the cost of a DataFrame."""
    tally = totals(run)
    sums, minutes = tally.stations, tally.end - tally.begin
    charges, visits = sums["requests"] - sums["unserved"], sums["requests"] + sums["moved_on"]
    columns = {
        "requests": sums["requests"].astype(np.int64),
        "occupancy": sums["present"] / minutes,
        "utilisation": sums["busy"] / minutes / tally.system.plugs,
        "wait_min": ratio(sums["wait"], sums["requests"]),
        "unserved_share": ratio(sums["unserved"], sums["requests"]),
        "queued_share": ratio(sums["queued"], sums["requests"]),
        "travel_min": ratio(sums["travel"], sums["requests"]),
    }
    if tally.meter is not None:
        metered = tally.meter.stations
        columns["kwh"], columns["kwh_unmet"] = metered["kwh"], np.maximum(sums["kwh_wanted"] - metered["kwh"], 0)
        columns["full_min"], columns["peak_kw"] = ratio(metered["full_min"], charges), metered["peak_kw"].round(9)
    return columns | {
        "charges": charges.astype(np.int64),
        "visits": visits.astype(np.int64),
        "moved_on": sums["moved_on"].astype(np.int64),
        "found_full_share": ratio(sums["held_up"] + sums["moved_on"], visits),
        "walk_min": ratio(sums["walk"], charges),
    }


def group_figures(run: Run) -> dict[str, Floats]:
    """The numbers of `Run.groups`, without the cost of a DataFrame."""
    tally = totals(run)
    sums = added_up(tally.group_hours, axis=1)
    columns = means(sums) | _reasons(sums, tally.groups)
    columns["stay_min"] = ratio(tally.groups["stay"], sums["requests"] - sums["gave_up"] - sums["unserved"])
    if tally.meter is not None:
        columns["kwh"] = tally.meter.groups["kwh"]
        columns["kwh_unmet"] = np.maximum(tally.groups["kwh_wanted"] - columns["kwh"], 0)
    return columns


def _reasons(sums: Records, groups: Records) -> dict[str, Floats]:
    """Why drivers got no plug, as shares of all requests. They add up to `failed_share`."""
    counts = {
        "too_far_share": groups["too_far"],
        "impatient_share": sums["gave_up"] - groups["too_far"],
        "turned_away_share": groups["turned_away"],
        "left_queue_share": sums["unserved"] - groups["turned_away"],
    }
    return {name: ratio(cars, sums["requests"]) for name, cars in counts.items()}


def _frame(columns: dict[str, Floats], index: str) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(columns).rename_axis(index)
