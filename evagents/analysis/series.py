"""The agents' cars and power over time, added up run by run in memory that hardly grows with the replications."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
import pandas as pd

from evagents.agents.run import Run, totals
from evagents.analysis.replications import Estimate, estimate, t_quantile
from evagents.base.arrays import Bools, Floats, ratio
from evagents.system.joint import station_slices
from evagents.system.usage import hour_label


class Series:
    """Time series of metered runs, starting with `first`. The stations marked `ours` count for the load by hour."""

    def __init__(self, first: Run, ours: Bools) -> None:
        tally = totals(first)
        self.times_min, self.first_occupancy = first.times_min, first.occupancy
        self.measured = self.times_min >= min(tally.begin, self.times_min[-1])
        self._system, self._begin, self._ours, self._runs = tally.system, tally.begin, ours, 0
        self._names = tally.group_names
        self._cars, self._cars_squared = np.zeros((2, *first.occupancy.shape))
        self._load = np.zeros((len(self.times_min) - 1, len(ours)))
        self._group_load = np.zeros((len(self._load), len(tally.group_names)))
        self._city: dict[str, list[Floats]] = defaultdict(list)

    def add(self, run: Run) -> None:
        """Take in a replication; the first, too."""
        assert run.load_kw is not None and run.group_load_kw is not None
        cars, changes = run.occupancy.astype(float), totals(run).changes[:-1]
        self._runs += 1
        self._cars += cars
        self._cars_squared += cars * cars
        self._load += run.load_kw
        self._group_load += run.group_load_kw
        present = cars.sum(axis=1)
        self._city["agents_occupancy"].append(present)
        self._city["agents_queueing"].append(present - changes[:, :, 1].sum(axis=1).cumsum())
        self._city["load_kw"].append(run.load_kw.sum(axis=1))
        self._city["our_load_kw"].append(run.load_kw[:, self._ours].sum(axis=1))

    @property
    def occupancy(self) -> Estimate:
        """Cars, times × stations."""
        runs, mean = self._runs, self._cars / self._runs
        if runs < 2:
            return Estimate(mean, mean * np.nan)
        variance = np.maximum(self._cars_squared - self._cars * mean, 0) / (runs - 1)
        return Estimate(mean, t_quantile(runs) * np.sqrt(variance / runs))

    @property
    def load_kw(self) -> Floats:
        """Mean power, times × stations; the last time begins no interval."""
        return np.vstack([self._load / self._runs, np.full(len(self._ours), np.nan)])

    def city(self, name: str) -> Floats:
        """Replications × times of `agents_occupancy`, `agents_queueing`, `load_kw` or `our_load_kw`."""
        rows = np.array(self._city[name])
        return np.pad(rows, ((0, 0), (0, len(self.times_min) - rows.shape[1])), constant_values=np.nan)

    def load_by_hour(self) -> tuple[pd.DataFrame, Estimate]:
        """Our stations' mean power in each hour of the day or week, and in the busiest hour.

        Without a profile no hour is busier than another but by chance, so the latter is then the mean of all.
        """
        system, ours = self._system, self._ours
        period = 24 if system.profile is None else len(system.profile)
        each_run = self._by_hour(np.array(self._city["our_load_kw"]), period)
        total = estimate(each_run)
        parts = {}
        if system.groups:
            parts = {f"{kind}_kw": self._load[:, own] @ ours[own] for kind, own in station_slices(system).items()}
            if ours.all():
                parts |= {f"group_{name}_kw": self._group_load[:, g] for g, name in enumerate(self._names)}
        table = pd.DataFrame(
            {
                "hour": np.arange(period),
                "label": [hour_label(hour, period) for hour in range(period)],
                **total.columns("load_kw"),
                **{name: self._by_hour(load[None] / self._runs, period)[0] for name, load in parts.items()},
            }
        )
        if system.profile is None:
            known = np.isfinite(total.mean)
            return table, estimate(ratio(each_run[:, known].sum(axis=1), known.sum()))
        return table, estimate(each_run[:, np.nan_to_num(total.mean, nan=-1).argmax()])

    def _by_hour(self, loads: Floats, period: int) -> Floats:
        """Rows of power per interval, as rows of the mean measured power per hour of the period."""
        times = self.times_min
        begin = min(self._begin, times[-1])
        hours = np.arange(int(begin // 60), int(np.ceil(times[-1] / 60)))
        edges = np.clip(60.0 * np.append(hours, hours[-1:] + 1), begin, times[-1])
        minutes = np.bincount(hours % period, np.diff(edges), period)
        so_far = np.pad(np.cumsum(loads * np.diff(times), axis=1), ((0, 0), (1, 0)))
        drawn = [np.bincount(hours % period, np.diff(np.interp(edges, times, row)), period) for row in so_far]
        return ratio(np.array(drawn), minutes)
