"""The agents' runs behind an answer, in stages that get sharper.

Stage 0 is a few short runs. The later stages are the long runs of `compare`, on its seeds.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from evagents.agents.run import Run, totals
from evagents.agents.simulate import run_agents
from evagents.analysis.measures import Collector, Figures, Measures, station_districts
from evagents.analysis.replications import behaviour
from evagents.base.arrays import Floats, Ints, ratio
from evagents.city.city import City
from evagents.planning.appraisal.evaluation import FINAL, REPLICATIONS, Evaluator, corner_sums
from evagents.routing.travel import NetworkTimes
from evagents.system.usage import hour_label
from evagents.web.explorer.cells import Cells
from evagents.web.explorer.pooling import Pools

STAGES = range(3)
_LONG_RUNS = {1: 4, 2: REPLICATIONS}
_SHORT_RUNS, _FEWEST_SHORT_RUNS = 6, 4
_SHORT_REQUESTS, _LONGEST_SHORT_MIN = 3000, 56 * 1440
"""A short run measures about this many requests, in whole days or stays, but lasts no longer than this."""

Watch = Callable[[], None]
"""Called before each run; it raises if the answer is no longer wanted."""


class Drivers:
    """One demand, and the runs by which every set of stations meets the same drivers."""

    def __init__(self, city: City, cells: Cells, pools: Pools | None) -> None:
        self.city, self.cells, self.pools, self.evaluator = city, cells, pools, Evaluator(city)
        system, warmup_min = city.system, behaviour(city.scenario)["warmup_min"]
        rate = system.demand_per_min.sum()
        period = system.sojourn_min if system.profile is None else 60.0 * len(system.profile)
        self.short_min = period * math.ceil(min(_SHORT_REQUESTS / rate, _LONGEST_SHORT_MIN) / period)
        dear = rate * (self.short_min + warmup_min) > 5 * _SHORT_REQUESTS
        self.short_runs = _FEWEST_SHORT_RUNS if dear else _SHORT_RUNS

    @cached_property
    def long_min(self) -> float:
        """How long each run of `compare` measures."""
        tally = totals(self.evaluator.run(self.city.system, (0,), self.evaluator.final_requests / REPLICATIONS))
        return tally.end - tally.begin


@dataclass(frozen=True)
class Outcome:
    """What the runs of one stage measured. `agents`, `cells` and `districts` hold `cost_min`, the time lost."""

    measures: Measures
    agents: Figures
    cells: Figures
    districts: Figures | None


class Layout:
    """One set of stations facing these drivers. Each stage is run once, when it is first asked for."""

    def __init__(self, city: City, drivers: Drivers) -> None:
        self.city, self.drivers = city, drivers
        self._outcomes: dict[int, Outcome] = {}
        self._short_lock, self._long_lock = threading.Lock(), threading.Lock()
        self._long: _Replications | None = None
        self._loads: list[tuple[float, Floats]] = []

    def outcome(self, stage: int, watch: Watch) -> Outcome:
        if stage in self._outcomes:
            return self._outcomes[stage]
        if stage == 0:
            with self._short_lock:
                if stage not in self._outcomes:
                    self._run_short(watch)
        else:
            with self._long_lock:
                if stage not in self._outcomes:
                    self._run_long(stage, watch)
        return self._outcomes[stage]

    def power(self, watch: Watch) -> tuple[Figures, str | None]:
        """`peak_kw` and `busiest_hour_kw`, and that hour. They need a time series, which only the short runs keep."""
        self.outcome(0, watch)
        peaks, by_hour = (np.array(column) for column in zip(*self._loads, strict=True))
        hour = int(by_hour.mean(axis=0).argmax())
        label = None if self.city.system.profile is None else hour_label(hour, by_hour.shape[1])
        return Figures({"peak_kw": peaks, "busiest_hour_kw": by_hour[:, hour]}, {}), label

    def _run_short(self, watch: Watch) -> None:
        drivers, pools = self.drivers, self.drivers.pools
        system = self.city.system if pools is None else pools.system_of(self.city)
        done, loads = _Replications(self.city, drivers, None if pools is None else pools.corners), []
        ours = station_districts(self.city)[1]
        for k in range(drivers.short_runs):
            watch()
            run = run_agents(system, drivers.short_min, seed=(drivers.evaluator.seed, k), **done.options)
            done.add(run)
            loads.append(_load(self.city, run, ours))
        self._loads, self._outcomes[0] = loads, done.outcome()

    def _run_long(self, stage: int, watch: Watch) -> None:
        watch()
        minutes, seed = self.drivers.long_min, self.drivers.evaluator.seed
        done = self._long = self._long or _Replications(self.city, self.drivers, None)
        for reached, runs in _LONG_RUNS.items():
            if reached <= stage and reached not in self._outcomes:
                for k in range(done.size, runs):
                    watch()
                    done.add(
                        run_agents(self.city.system, minutes, seed=(seed, FINAL, k), sample_min=minutes, **done.options)
                    )
                self._outcomes[reached] = done.outcome()
        if stage == STAGES[-1]:
            self._long = None
            _drop_shortlists(self.city)


class _Replications:
    """What is kept of the runs of one length. `corners` are the city's own for those of a pooled system."""

    def __init__(self, city: City, drivers: Drivers, corners: Ints | None) -> None:
        self._evaluator, self._collector, self.size = drivers.evaluator, Collector(city, corners), 0
        own = slice(None) if corners is None else corners
        counted = drivers.evaluator.counted[own]
        self.options = {**behaviour(drivers.city.scenario), "trips": False, "counted": counted}
        # For each way to cut the map: every corner's part, −1 for none, and the number of parts.
        self._parts = {"all": (counted - 1, 1), "cells": (drivers.cells.of_corner[own], len(drivers.cells.outlines))}
        if city.districts is not None:
            self._parts["districts"] = city.districts.of_corner[own], len(city.districts.table)
        self._sums: dict[str, list[list[Floats]]] = {name: [] for name in self._parts}

    def add(self, run: Run) -> None:
        self._collector.add(run)
        minutes, requests = self._evaluator.lost(corner_sums(run))
        for name, (part, parts) in self._parts.items():
            self._sums[name].append([np.bincount(part + 1, values, parts + 1)[1:] for values in (minutes, requests)])
        self.size += 1

    def outcome(self) -> Outcome:
        measures, nothing = self._collector.measures(), Figures({}, {})
        districts = None if measures.districts is None else self._with_cost(measures.districts, "districts")
        return Outcome(measures, self._with_cost(measures.agents, "all"), self._with_cost(nothing, "cells"), districts)

    def _with_cost(self, figures: Figures, name: str) -> Figures:
        sums: Floats = np.array(self._sums[name])
        minutes, requests = (sums[..., 0] if name == "all" else sums).swapaxes(0, 1)
        values, weights = {"cost_min": ratio(minutes, requests)}, {"cost_min": requests}
        return replace(figures, values=figures.values | values, weights=figures.weights | weights)


def _drop_shortlists(city: City) -> None:
    """In a large city they take hundreds of megabytes. `release_memory` would also drop what the next edit needs."""
    for part in city.systems.values():
        if isinstance(part.drive_times, NetworkTimes):
            with part.drive_times.lock:
                part.drive_times.memo.clear()


def _load(city: City, run: Run, ours: Ints) -> tuple[float, Floats]:
    """At our stations: the peak within the scenario's hours, and the mean power in each hour of the profile."""
    assert run.load_kw is not None
    begin, profile = totals(run).begin, city.system.profile
    measured = run.times_min[:-1] >= min(begin, run.times_min[-2])
    times, load = run.times_min[:-1][measured], (run.load_kw @ ours.astype(float))[measured]
    period = 1 if profile is None else len(profile)
    hour = (times // 60).astype(int) % period
    by_hour = ratio(np.bincount(hour, load, period), np.bincount(hour, minlength=period), 0.0)
    return load[times < times[0] + 60 * (city.scenario.simulation.hours or 24)].max(), by_hour
