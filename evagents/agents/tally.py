"""Statistics of a run, gathered batch by batch in memory that does not grow with the horizon."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from evagents.agents.meter import Meter
from evagents.agents.trips import TRIP, Trips, trip_table
from evagents.base.arrays import Floats, Ints, ratio
from evagents.base.compiling import inlined, without_arrays
from evagents.base.errors import InputError, count
from evagents.system.system import System

if TYPE_CHECKING:
    import pandas as pd

SUMS = np.dtype([(name, "f8") for name in ("requests", "gave_up", "travel", "wait")])
"""Totals over the measured requests of a corner, or of an hour."""
_STATION = np.dtype([(name, "f8") for name in ("requests", "travel", "wait", "queued", "unserved", "present", "busy")])
MAX_SAMPLES = 2500


def sample_step(end_min: float) -> float:
    """Five minutes, or the multiple of it that keeps a long run to MAX_SAMPLES."""
    return 5.0 * math.ceil(end_min / 5 / MAX_SAMPLES)


def means(sums: Any) -> dict[str, Floats]:
    """Figures per request from totals with the fields of SUMS."""
    went = sums["requests"] - sums["gave_up"]
    return {
        "requests": sums["requests"],
        "lost_share": ratio(sums["gave_up"], sums["requests"]),
        "travel_min": ratio(sums["travel"], went),
        "wait_min": ratio(sums["wait"], went),
    }


class Tally:
    """Totals for the requests made between `begin` and `end`, and counts of cars from minute 0."""

    def __init__(self, system: System, begin: float, end: float, step: float, travel: str, keep: bool) -> None:
        self.system, self.begin, self.end, self.step = system, begin, end, step
        self.stations = np.zeros(len(system.plugs), _STATION)
        self.corners = np.zeros(len(system.demand_per_min), SUMS)
        self.hours = np.zeros(0 if system.profile is None else len(system.profile), SUMS)
        # The last row takes whatever happens after the end.
        self.changes = np.zeros((int(end / step + 1e-9) + 2, len(system.plugs), 2), dtype=np.int32)
        self.kwh_given_up = 0.0
        self.kept: list[Trips] | None = [np.zeros(0, TRIP)] if keep else None
        self._driven, self.meter = travel == "driven", None
        if system.energy is not None:
            most = system.demand_per_min.sum() * end
            slots = np.minimum(system.plugs, int(2 * most) + 1000) + 1
            self.meter = Meter(system.energy, slots, begin, end, step, keep)

    def add(self, trips: Trips) -> None:
        """Take in a batch of trips."""
        window = self.begin, self.end, self.step, self._driven
        self.kwh_given_up += _add(trips, self.stations, self.corners, self.hours, self.changes, *window)
        if self.meter is not None:
            self.meter.add(trips)
        if self.kept is not None:
            self.kept.append(trips[trips["request"] >= self.begin])


@without_arrays
def _add(
    trips: Trips, stations: Any, corners: Any, hours: Any, changes: Ints,
    begin: float, end: float, step: float, driven: bool,
) -> float:  # fmt: skip
    given_up, pace, last = 0.0, 1 / step, len(changes) - 1.0
    for k in range(len(trips)):
        trip = trips[k]
        travel = wait = 0.0
        if trip.station >= 0:
            j = np.uint32(trip.station)
            station, since = stations[j], trip.arrive if driven else trip.request
            plug = trip.plug if trip.plug <= trip.leave else trip.leave
            travel, wait = trip.travel, plug - trip.arrive if plug >= trip.arrive else 0.0
            until = min(trip.leave, end)
            station.present += max(until - max(since, begin), 0.0)
            station.busy += max(until - max(plug, begin), 0.0)
            gone = np.uint32(min(np.ceil(trip.leave * pace), last))
            changes[np.uint32(min(np.ceil(since * pace), last)), j, 0] += 1
            changes[np.uint32(min(np.ceil(plug * pace), last)), j, 1] += 1
            changes[gone, j, 0] -= 1
            changes[gone, j, 1] -= 1
            if trip.request >= begin:
                station.requests += 1
                station.travel += travel
                station.wait += wait
                station.queued += wait > 0
                station.unserved += np.isnan(trip.plug)
        if trip.request >= begin:
            given_up += trip.kwh * (trip.station < 0)
            _count(corners[trip.corner], trip.station < 0, travel, wait)
            if len(hours):
                _count(hours[int(trip.request / 60) % len(hours)], trip.station < 0, travel, wait)
    return given_up


@inlined
def _count(sums: Any, gave_up: bool, travel: float, wait: float) -> None:
    sums.requests += 1
    sums.gave_up += gave_up
    sums.travel += travel
    sums.wait += wait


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

    @cached_property
    def stations(self) -> pd.DataFrame:
        """A row per station, in the system's order. Waits are over all cars, those who left unserved included."""
        tally = self._tally
        sums, minutes = tally.stations, tally.end - tally.begin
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
            sites = tally.meter.sites
            columns["kwh"], columns["kwh_unmet"] = sites["kwh"], np.maximum(sites["kwh_wanted"] - sites["kwh"], 0)
            columns["full_min"] = ratio(sites["full_min"], sums["requests"] - sums["unserved"])
            columns["peak_kw"] = sites["peak_kw"]
        return _frame(columns, "station")

    @cached_property
    def corners(self) -> pd.DataFrame:
        """A row per corner: requests, the share that gave up, and the mean drive and wait of the rest."""
        return _frame(means(self._tally.corners), "corner")

    @cached_property
    def summary(self) -> dict[str, float]:
        """The city-wide figures."""
        tally = self._tally
        total = {name: tally.stations[name].sum() for name in _STATION.names or ()}
        went, minutes, requests = total["requests"], tally.end - tally.begin, tally.corners["requests"].sum()
        figures = {
            "requests": requests,
            "travel_min": ratio(total["travel"], went),
            "wait_min": ratio(total["wait"], went),
            "time_to_plug_min": ratio(total["travel"] + total["wait"], went),
            "unserved_share": ratio(total["unserved"], went),
            "lost_share": ratio(requests - went, requests),
            "occupancy": total["present"] / minutes,
            "utilisation": total["busy"] / minutes / tally.system.plugs.sum(),
            "social_cost": (total["travel"] + total["wait"]) / minutes,
        }
        if tally.meter is not None:
            sites, load = tally.meter.sites, tally.meter.load_kw[math.ceil(tally.begin / tally.step) :]
            figures["kwh"] = sites["kwh"].sum()
            figures["kwh_unmet"] = max(sites["kwh_wanted"].sum() - figures["kwh"], 0) + tally.kwh_given_up
            figures["full_min"] = ratio(sites["full_min"].sum(), went - total["unserved"])
            figures["peak_kw"] = load.sum(axis=1).max() if len(load) else np.nan
        return {name: float(value) for name, value in figures.items()}

    @cached_property
    def trips(self) -> pd.DataFrame:
        """A row per request, in order of request."""
        tally = self._tally
        if tally.kept is None:
            raise InputError("This run kept no trip records; simulate with trips=True.")
        records = np.concatenate(tally.kept)
        records = records[np.argsort(records["id"])]
        table = trip_table(records)
        if tally.meter is not None:
            table["kwh_wanted"] = records["kwh"]
            table["kwh"], table["full_min"] = tally.meter.receipts[records["id"]].T
        return table


def totals(run: Run) -> Tally:
    """The sums behind a run, for analyses that pool several."""
    return run._tally


def _frame(columns: dict[str, Any], index: str) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(columns).rename_axis(index)
