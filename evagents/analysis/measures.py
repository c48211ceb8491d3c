"""What the agents' runs measure, replication by replication: for all, and by group, kind, district and station.

Every figure that results show of the agents comes from here, so that each has one value.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from evagents.agents.run import Run, group_figures, kind_figures, station_figures, totals
from evagents.agents.totals.needs import ENDINGS, NEEDS, energy_figures, need_figures
from evagents.agents.totals.tally import SUMS, added_up, means
from evagents.analysis.areas import area_sums
from evagents.analysis.replications import Estimate, estimate, estimate_change
from evagents.base.arrays import Bools, Floats, Ints, Records, ratio
from evagents.city.city import City
from evagents.system.joint import costs_needs, station_slices

Columns = dict[str, Floats]
_CORNER = np.dtype([*SUMS.descr, *NEEDS.descr, ("walkers", "f8"), ("kwh", "f8")])
_DAILY = (
    *("requests", "walkers", "charges", "visits", "moved_on", "kwh", "kwh_unmet"),
    *("needs", "home_needs", "kwh_elsewhere", "fast_instead_min", "paid"),
)
NEED_SHARES = tuple(f"{name}_share" for name in ENDINGS)
_PER_REQUEST = (
    *("found_full_share", "failed_share", "lost_share", "moves"),
    *("too_far_share", "impatient_share", "turned_away_share", "left_queue_share"),
)
_PER_DRIVE = ("time_to_plug_min", "travel_min", "wait_min", "unserved_share", "queued_share")
_PER_CHARGE = ("walk_min", "stay_min", "full_min")


@dataclass(frozen=True)
class Figures:
    """Figures by name, each an array with a row per replication; and, for means over cars, the cars behind them."""

    values: Columns
    weights: Columns

    def __getitem__(self, name: str) -> Estimate:
        return estimate(self.values[name], self.weights.get(name))

    def summary(self, names: Iterable[str] | None = None) -> dict[str, Any]:
        """Each figure's mean and the ends of its interval."""
        return _flat(self[name].columns(name) for name in (self.values if names is None else names))

    def change_from(self, before: Figures) -> dict[str, Any]:
        """The same for the change in each figure, over the replications that both have, on the same drivers."""
        return _flat(change.columns(name, signed=True) for name, change in self._changes(before).items())

    def shifted(self, before: Figures, after: Figures) -> dict[str, Any]:
        """The `summary` of these figures plus the change between two others, which fewer replications suffice for."""
        if before is self and after._replications == self._replications:
            return after.summary()
        levels = []
        for name, change in after._changes(before).items():
            mean, margin = self[name]
            levels.append(Estimate(np.maximum(mean + change.mean, 0), np.hypot(margin, change.margin)).columns(name))
        return _flat(levels)

    @property
    def _replications(self) -> int:
        return len(next(iter(self.values.values())))

    def _changes(self, before: Figures) -> dict[str, Estimate]:
        both = min(self._replications, before._replications)

        def first(columns: Columns, name: str) -> Floats | None:
            return columns[name][:both] if name in columns else None

        def change(name: str) -> Estimate:
            values = before.values[name][:both], self.values[name][:both]
            return estimate_change(*values, first(before.weights, name), first(self.weights, name))

        return {name: change(name) for name in self.values if name in before.values}


def _flat(parts: Iterable[Columns]) -> dict[str, Any]:
    return {name: value if np.ndim(value) else float(value) for part in parts for name, value in part.items()}


@dataclass(frozen=True)
class Measures:
    """What a set of replications measured. With districts, the first three count only our own."""

    agents: Figures
    groups: dict[str, Figures]
    kinds: dict[str, Figures]
    whole_map: Figures
    districts: Figures | None
    stations: Figures
    hours: Figures
    """These three have a column per district, station, or hour of the profile."""
    corners: Records
    days: float
    """Per corner the SUMS, NEEDS, `walkers` and `kwh`; and the days measured; both over all the replications."""

    @property
    def replications(self) -> int:
        return len(self.agents.values["requests"])


def station_districts(city: City) -> tuple[Ints, Bools]:
    """Each station's district (−1 for none), and whether it counts."""
    if city.districts is None:
        return np.full(len(city.stations), -1), np.ones(len(city.stations), dtype=bool)
    district = city.districts.locate(city.stations["lon"].to_numpy(), city.stations["lat"].to_numpy())
    return district, np.append(city.districts.table["ours"].to_numpy(dtype=bool), False)[district]


def local_means(sums: Records, *, costed: bool = False) -> Columns:
    """Figures from the totals of `Measures.corners`. The walk is the mean of those who have one."""
    walks = {"walk_min": ratio(sums["walk"], sums["walkers"]), "walkers": sums["walkers"]}
    return means(sums) | walks | need_figures(sums, costed=costed)


def measure(city: City, runs: Iterable[Run], where: Ints | None = None) -> Measures:
    """The measures of runs of a city; see `Collector`."""
    collector = Collector(city, where)
    for run in runs:
        collector.add(run)
    return collector.measures()


class Collector:
    """Keeps what is needed of each run of a city, so that the runs themselves can go.

    The runs must have been made with the mask of the corners that count. If they were made on the corners of another
    map, `where` gives the city's own for each.
    """

    def __init__(self, city: City, where: Ints | None = None) -> None:
        self._city, self._where, self._ours = city, where, station_districts(city)[1]
        self._rows: dict[str, list[Columns]] = defaultdict(list)
        self._corners, self._days = np.zeros(len(city.system.demand_per_min), _CORNER), 0.0
        walking = np.array([part.walk_min is not None for part in city.systems.values()])
        self._walking = walking if walking.any() else ~walking

    def add(self, run: Run) -> None:
        """Take in the next replication."""
        tally, stations, corners = totals(run), station_figures(run), self._corner_sums(run)
        minutes, self._names = tally.end - tally.begin, tally.group_names
        self._corners.view(np.float64)[:] += corners.view(np.float64)
        self._days += minutes / 1440
        everywhere = added_up(corners)
        row: dict[str, dict[str, Any]] = {
            "agents": run.summary | self._at_our_stations(run, stations),
            "groups": group_figures(run),
            "kinds": kind_figures(run),
            "whole_map": means(everywhere) | {"social_cost": (everywhere["travel"] + everywhere["wait"]) / minutes},
            "stations": stations,
            "hours": means(tally.hours),
        }
        ours = everywhere
        if (districts := self._city.districts) is not None:
            # The first row takes the corners outside every district.
            sums = area_sums(corners, districts.of_corner + 1, len(districts.table) + 1)[1:]
            row["districts"] = local_means(sums, costed=costs_needs(tally.system))
            row["districts"] |= {} if tally.meter is None else energy_figures(sums, sums["kwh"])
            ours = added_up(sums[districts.table["ours"].to_numpy(dtype=bool)])
        row["agents"] |= {"walk_min": ratio(ours["walk"], ours["walkers"]), "walkers": ours["walkers"]}
        for scope, columns in row.items():
            daily = {f"{name}_per_day": columns[name] * (1440 / minutes) for name in _DAILY if name in columns}
            self._rows[scope].append({name: value for name, value in columns.items() if name not in _DAILY} | daily)

    def _corner_sums(self, run: Run) -> Records:
        tally = totals(run)
        kinds = tally.kind_corners
        walkers = (kinds["requests"] - kinds["gave_up"] - kinds["unserved"])[self._walking].sum(axis=0)
        kwh = np.zeros(len(walkers)) if tally.meter is None else tally.meter.corner_kwh
        sums = [records.view(np.float64).reshape(len(walkers), -1) for records in (tally.corners, tally.corner_needs)]
        corners = np.column_stack([*sums, walkers, kwh]).view(_CORNER).ravel()
        return corners if self._where is None else area_sums(corners, self._where, len(self._corners))

    def _at_our_stations(self, run: Run, stations: Columns) -> Columns:
        """The headline figures that belong to stations, where only some of them count."""
        ours, tally = self._ours, totals(run)
        if ours.all():
            return {}
        plugs = self._city.system.plugs[ours]
        figures = {
            "occupancy": stations["occupancy"][ours].sum(),
            "utilisation": ratio(stations["utilisation"][ours] @ plugs, plugs.sum()),
        }
        if run.load_kw is not None:
            load = run.load_kw[math.ceil(tally.begin / tally.step) :] @ ours
            figures["peak_kw"] = load.max() if len(load) else np.nan
        return figures

    def measures(self) -> Measures:
        """The measures of the replications so far."""
        city, system = self._city, self._city.system
        scopes = {scope: _stacked(rows) for scope, rows in self._rows.items()}
        agents, groups, stations = scopes["agents"], scopes["groups"], scopes["stations"]
        days = (city.scenario.simulation.hours or 0) / 24
        agents |= {name: agents[f"{name}_per_day"] * days for name in _DAILY if f"{name}_per_day" in agents}
        # The paper's drivers on a whole map have many cars in each replication, and get the plain mean. Where a group
        # or a district may have few, replications count by their cars, and the parts then add up to the whole.
        by_cars = bool(system.groups) or city.districts is not None

        def figures(columns: Columns) -> Figures:
            shown = {name: values for name, values in columns.items() if name != "walkers_per_day"}
            return Figures(shown, _cars_behind(columns) if by_cars else {})

        kinds = {}
        for k, (kind, own) in enumerate(station_slices(city.system).items()):
            plugs = (system.plugs * self._ours)[own]
            in_use = ratio(stations["utilisation"][:, own] @ plugs, plugs.sum())
            kinds[kind] = figures(_column(scopes["kinds"], k) | {"utilisation": in_use})
        return Measures(
            agents=figures(agents),
            groups={name: figures(_column(groups, g)) for g, name in enumerate(self._names)},
            kinds=kinds,
            whole_map=figures(scopes["whole_map"]),
            districts=figures(scopes["districts"]) if "districts" in scopes else None,
            stations=Figures(stations, _visitors_behind(stations)),
            hours=Figures(scopes["hours"], _cars_behind(scopes["hours"])),
            corners=self._corners.copy(),
            days=self._days,
        )


def _stacked(rows: list[Columns]) -> Columns:
    return {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}


def _cars_behind(columns: Columns) -> Columns:
    """For each mean over cars, how many a day it is over."""
    requests = columns["requests_per_day"]
    set_off, charged = (requests * (1 - np.nan_to_num(columns[name])) for name in ("lost_share", "failed_share"))
    cars = dict.fromkeys(_PER_REQUEST, requests) | dict.fromkeys(_PER_DRIVE, set_off)
    if "needs_per_day" in columns:
        cars |= dict.fromkeys((*NEED_SHARES, "cost_min"), columns["needs_per_day"])
        cars["away_share"] = columns["home_needs_per_day"]
    return cars | dict.fromkeys(_PER_CHARGE, charged) | {"walk_min": columns.get("walkers_per_day", charged)}


def _visitors_behind(stations: Columns) -> Columns:
    """The same for stations."""
    cars = dict.fromkeys(_PER_DRIVE, stations["requests_per_day"]) | {"found_full_share": stations["visits_per_day"]}
    return cars | dict.fromkeys(_PER_CHARGE, stations["charges_per_day"])


def _column(columns: Columns, place: int) -> Columns:
    return {name: values[:, place] for name, values in columns.items()}
