"""What charging adds to each substation's peak, beside its headroom. This is no load flow; see docs/grid.md."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from evagents.agents.run import Run, totals
from evagents.analysis.replications import behaviour, estimate, runs_of
from evagents.base.arrays import Floats, Ints
from evagents.base.errors import InputError, suggest
from evagents.base.progress import track
from evagents.city.city import City, inputs_of, station_keys
from evagents.city.edits import edited
from evagents.city.load import load
from evagents.city.stations import as_given
from evagents.scenario.grid_keys import Grid
from evagents.scenario.read import Source

_SLOT_MIN, _SLOTS = 30, 48
_ONE_DAY_IN = 20
"""A busy day's power is the mean of the highest twentieth of the days."""
_REPLICATIONS, _MOST_DAYS, _REQUESTS = 10, 80, 3e5
_SEED = 1_000_003


class Supply:
    """A city's substations, and the charging that their headroom already counts.

    `grid` is the city whose [grid] applies, if not `given` itself.
    """

    def __init__(self, given: City, grid: City | None = None) -> None:
        grid = grid or given
        substations = inputs_of(grid).substations
        assert substations is not None
        self.substations, self._seed = substations, given.scenario.simulation.seed
        self.room_kw = np.where(np.isnan(substations.headroom_kw), np.inf, substations.headroom_kw.clip(min=0))
        """What each may gain; inf where the headroom is unknown."""
        start, end = grid.scenario.grid.peak_hours
        self._slots = np.arange(2 * start, 2 * (end if end > start else end + 24)) % _SLOTS
        per_day = given.system.demand_per_min.sum() * 1440
        self._days = min(_ONE_DAY_IN * math.ceil(_REQUESTS / _REPLICATIONS / per_day / _ONE_DAY_IN), _MOST_DAYS)
        counted = as_counted(given, grid.scenario.grid)
        self._counted_system, self._counted_kw = counted.system, self._busy_day_kw(counted)
        self._counted_plugs = self._plugs(counted)

    def table(self, cities: Iterable[City]) -> pd.DataFrame:
        """A row per substation for each of these cities, which are one city in several years."""
        return pd.concat([self.of(city) for city in cities], ignore_index=True)

    def of(self, city: City) -> pd.DataFrame:
        """A row per substation: the most that this city draws in any half-hour beyond what the headroom counts."""
        power = self._counted_kw if city.system is self._counted_system else self._busy_day_kw(city)
        gained = power - self._counted_kw
        slot, each = gained.mean(axis=0).argmax(axis=0), np.arange(power.shape[2])
        added, demand = estimate(gained[:, slot, each]), city.scenario.demand
        has_an_hour = (added.mean > 0) & (city.system.profile is not None)
        return pd.DataFrame(
            {
                "name": self.substations.names,
                "year": pd.array([demand.year if demand.years else None] * len(each), dtype="Int64"),
                "headroom_kw": self.substations.headroom_kw,
                **added.columns("added_peak_kw", signed=True),
                "added_peak_hour": np.where(has_an_hour, self._slots[slot] / 2, np.nan),
                "peak_kw": power.mean(axis=0).max(axis=0),
                "plugs": self._plugs(city),
                "added_plugs": self._plugs(city) - self._counted_plugs,
            }
        )

    def _plugs(self, city: City) -> Ints:
        serving = self.substations.serving(city.stations["lon"], city.stations["lat"])
        return (city.system.plugs @ serving).astype(np.int64)

    def _busy_day_kw(self, city: City) -> Floats:
        """Replications × half-hours × substations: what the stations draw together on a busy day."""
        serving = self.substations.serving(city.stations["lon"], city.stations["lat"])
        options = behaviour(city.scenario)
        options["warmup_min"] = 1440.0 * math.ceil(options["warmup_min"] / 1440)
        options |= {"duration_min": 1440.0 * self._days, "sample_min": _SLOT_MIN, "engine": "compiled"}

        def busy_day(run: Run) -> Floats:
            assert run.load_kw is not None
            measured = run.load_kw[round(totals(run).begin / _SLOT_MIN) :]
            days = (measured @ serving).reshape(self._days, _SLOTS, -1)
            power = np.sort(days, axis=0)[-self._days // _ONE_DAY_IN :].mean(axis=0)
            if city.system.profile is None:
                # No hour is then busier than another but by chance.
                power[:] = power.mean(axis=0)
            return power[self._slots]

        runs = runs_of(city.system, [self._seed, _SEED], range(_REPLICATIONS), 0, options)
        return np.array([busy_day(run) for run in track(runs, "Substations", _REPLICATIONS)])


def has_grid(city: City) -> bool:
    """Whether the scenario names a file of substations."""
    return inputs_of(city).substations is not None


def counted_plugs(city: City, section: Grid) -> Ints:
    """Per station, the plugs that the headroom counts: those of the stations' file, unless [grid] says otherwise."""
    given = as_given(inputs_of(city).sites, by_kind=bool(city.scenario.groups))
    listed = dict(zip(zip(given["site"], given["kind"], strict=True), given["plugs"], strict=True))
    plugs = []
    for name, (site, kind) in zip(city.stations["id"], station_keys(city), strict=True):
        stated = section.counted_plugs.get(name, section.counted_plugs.get(f"{site}-{kind}"))
        plugs.append(listed.get((site, kind), 0) if stated is None else stated)
    return np.array(plugs, dtype=np.int64)


def with_counted_plugs(city: City) -> City:
    """The city with its added plugs named under [grid], so that they stay added when all are written to one file."""
    if not has_grid(city):
        return city
    section = city.scenario.grid
    # Unlike its id, a station's site and kind stay the same when the site gains the other kind.
    names = [site if kind == "all" else f"{site}-{kind}" for site, kind in station_keys(city)]
    rows = zip(names, counted_plugs(city, section).tolist(), city.system.plugs, strict=True)
    section = section.model_copy(update={"counted_plugs": {name: then for name, then, now in rows if then != now}})
    return dataclasses.replace(city, scenario=city.scenario.model_copy(update={"grid": section}))


def as_counted(city: City, section: Grid) -> City:
    """The city as it was when the headroom was measured: in that year, and without the plugs added since."""
    demand, ids, plugs = city.scenario.demand, city.stations["id"], counted_plugs(city, section)
    if section == city.scenario.grid:
        known = {*ids, *(f"{site}-{kind}" for site, kind in station_keys(city)), *city.scenario.stations.closed}
        if unknown := [name for name in section.counted_plugs if name not in known]:
            raise InputError(f'grid.counted_plugs: no station has the id "{unknown[0]}". {suggest(unknown[0], ids)}')
    changes: dict[str, object] = {}
    if demand.years:
        year = demand.years[0] if section.year is None else section.year
        if not demand.years[0] <= year <= demand.years[-1]:
            raise InputError(
                f"grid.year is {year}, but demand.evs runs from {demand.years[0]} to {demand.years[-1]}. Give the EVs "
                "of the headroom's year too."
            )
        changes = {} if year == demand.year else {"demand.year": year}
    differs = plugs != city.system.plugs
    if not changes and not differs.any():
        return city
    if city.scenario.groups:
        changes["drivers.without_dc"] = "beyond"
    resized = differs & (plugs > 0)
    sizes = dict(zip(ids[resized], plugs[resized].tolist(), strict=True))
    return edited(city, resize=sizes, closed=list(ids[plugs == 0]), changes=changes)


def supply_of(city: City) -> pd.DataFrame:
    """The table of a run: the city's own year, and each later one that the scenario gives EVs for."""
    demand = city.scenario.demand
    later = [year for year in demand.years if demand.year is not None and year > demand.year]
    return Supply(city).table([city, *(edited(city, changes={"demand.year": year}) for year in later)])


def compared_supply(before: City, after: City) -> pd.DataFrame:
    """The second city's table, with the first one's added peak. The headroom counts the first one's charging."""
    supply = Supply(before, before if has_grid(before) else after)
    return supply.of(after).assign(before_added_peak_kw=supply.of(before)["added_peak_kw"])


class SweptSupply:
    """The substations in the settings of a sweep. Their headroom counts the scenario as it is given."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._given: City | None = None
        self._last: tuple[Grid, Supply] | None = None

    def figures(self, city: City) -> dict[str, float]:
        """A setting's table in three figures."""
        if self._given is None:
            try:
                self._given = load(self._source)
            except InputError:
                # The scenario is complete only with the swept keys, so the first setting stands for it.
                self._given = city
        if self._last is None or self._last[0] != city.scenario.grid:
            self._last = city.scenario.grid, Supply(self._given, city)
        table = self._last[1].of(city)
        room = table["headroom_kw"].clip(lower=0)
        return {
            "added_peak_kw": table["added_peak_kw"].max(),
            "spare_kw": (room - table["added_peak_kw"])[table["plugs"] > 0].min(),
            "substations_over": (table["added_peak_kw_low"] > room).sum(),
        }
