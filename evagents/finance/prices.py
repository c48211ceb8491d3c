"""What a kWh brings in, and what it costs the operator."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from evagents.agents.run import Run, station_figures, totals
from evagents.analysis.replications import run_options, runs_of
from evagents.base.arrays import Floats, Ints, ratio
from evagents.city.city import City, kinded_stations
from evagents.city.tariffs import Tariff, tariff_names, tariff_of
from evagents.system.joint import station_slices

_REPLICATIONS, _WEEK_MIN = 3, 7 * 1440.0


class Prices:
    """Mean prices at some stations of a city. Agents are run only if the hour or the length of a stay matters."""

    def __init__(self, city: City, positions: Ints) -> None:
        self._city, self._positions = city, positions
        names = tariff_names(city.scenario, kinded_stations(city))[positions]
        self.tariffs: list[Tariff | None] = [tariff_of(city.scenario, "ac", name) for name in names]

    @cached_property
    def _runs(self) -> list[Run]:
        scenario = self._city.scenario
        options = run_options(scenario) | {"engine": "compiled", "sample_min": 60.0, "duration_min": _WEEK_MIN}
        return list(runs_of(self._city.system, [scenario.simulation.seed], range(_REPLICATIONS), 0, options))

    def paid_per_kwh(self, stations: pd.DataFrame) -> Floats:
        """All that drivers pay for a kWh: with VAT, and with the fees by charge, by hour and for overstaying."""
        tariffs = [tariff or Tariff(np.zeros(24)) for tariff in self.tariffs]
        listed = np.array([np.median(tariff.per_kwh) for tariff in tariffs])
        varies = np.array([any((np.ptp(one.per_kwh), one.per_charge, one.per_hour, one.overstay)) for one in tariffs])
        if not varies.any():
            return listed
        if "paid_per_day" in stations:
            paid, kwh = stations["paid_per_day"], stations["kwh_per_day"]
        else:
            figures = [station_figures(run) for run in self._runs]
            paid, kwh = (np.sum([one[name] for one in figures], axis=0) for name in ("paid", "kwh"))
        measured = ratio(paid, kwh)[self._positions]
        return np.where(varies & ~np.isnan(measured), measured, listed)

    def energy_cost_per_kwh(self, by_hour: Floats) -> Floats:
        """The mean of these costs, weighted by when that kind of plug draws its power."""
        costs = np.full(len(self._city.stations), by_hour[0])
        if np.ptp(by_hour):
            drawn = np.zeros((24, len(costs)))
            for run in self._runs:
                assert run.load_kw is not None
                measured = run.times_min[:-1] >= totals(run).begin
                np.add.at(drawn, (run.times_min[:-1][measured] // 60).astype(int) % 24, run.load_kw[measured])
            for rows in station_slices(self._city.system).values():
                load = drawn[:, rows].sum(axis=1)
                costs[rows] = ratio(load @ by_hour, load.sum(), by_hour.mean())
        return costs[self._positions]
