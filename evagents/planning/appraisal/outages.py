"""Which stations would be missed most, and where their drivers would go."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from evagents.agents.run import Run, station_figures, totals
from evagents.analysis.measures import station_districts
from evagents.analysis.replications import estimate, figures
from evagents.base.arrays import Floats, Ints
from evagents.base.errors import InputError
from evagents.base.progress import track
from evagents.city.city import City, district_names
from evagents.city.load import as_city
from evagents.planning.appraisal.evaluation import Evaluator, Sums, differences
from evagents.routing.listed import ListedTimes
from evagents.scenario.read import Source
from evagents.system.derive import drives_between, travel_times, vary
from evagents.system.joint import beyond_of, each_kind, independent_parts, station_slices
from evagents.system.system import System

DESTINATIONS = 3
"""So many of the stations that take over are named."""
_SMALLEST_SHARE = 0.02
_CHANGES = ("worst_tenth_min", "unserved_share", "lost_share", "failed_share", "found_full_share")
_CLOSED_MIN = 1e9


def outages(city: City | Source) -> pd.DataFrame:
    """Close each station in turn, keep the demand, and rank them by the harm, worst first.

    With groups there is a row per `site` and `kind`, and the site's other kind of plug stays open.

    `harm_min` is the rise in the minutes lost per need or request, as in `plan`, with its 95 % interval from runs on
    the same drivers; `harm_min_per_day` adds it up over a day's requests. With districts, only our own requests count.
    `stranded_share` of them can reach no other station; the paper's drivers must reach one, so their harm is then inf.
    Where the cost is that of a request, the harm can be below 0 if a station draws drivers from afar by its size,
    power or attraction, which count for nothing in it.

    The station's `charges_per_day` go to other stations, or are lost (`no_plug_share`). The three stations that surely
    gain most are `to_1_id`, `to_1_name` and `to_1_share` to `to_3_…`, and `elsewhere_share` is the rest. The shares are
    net, so they include the drivers who are pushed on in turn.
    """
    city = as_city(city)
    evaluator, stations = Evaluator(city), len(city.stations)
    if stations < 2:
        raise InputError("The city has one station, so closing it leaves none. Outages need two or more.")
    requests = float(np.clip(3e7 / stations, 2e5, 2e6))
    # Where the kinds do not affect each other's drivers, a closure needs runs of its own kind only.
    intact = {name: evaluator.final_runs(part, requests) for name, part in independent_parts(city.system).items()}
    kinds = {kind: _Closures(city, evaluator, kind, intact, requests) for kind in city.systems}
    places = [(kind, j) for kind, part in city.systems.items() for j in range(len(part.plugs))]
    rows = [kinds[kind].row(j) for kind, j in track(places, "Closing each station", stations)]

    described = pd.DataFrame(city.stations.filter(["id", "name", "lon", "lat", "plugs", "site", "kind"]))
    if city.districts is not None:
        described["district"] = district_names(city, station_districts(city)[0])
    table = pd.concat([described, pd.DataFrame(rows).reindex(columns=_columns())], axis=1)
    table = table.assign(demand_basis=city.demand_basis)
    table = table.sort_values(["harm_min", "stranded_share"], ascending=False, ignore_index=True)
    table.insert(0, "rank", table.index + 1)
    return table


def _columns() -> list[str]:
    harm = ["harm_min", "harm_min_low", "harm_min_high", *(f"{name}_change" for name in _CHANGES), "stranded_share"]
    named = [f"to_{k + 1}_{part}" for k in range(DESTINATIONS) for part in ("id", "name", "share")]
    return [*harm, "harm_min_per_day", "charges_per_day", "no_plug_share", *named, "elsewhere_share"]


class _Closures:
    """Closes the stations of one kind of plug."""

    def __init__(
        self, city: City, evaluator: Evaluator, kind: str, intact: dict[str, list[Run]], requests: float
    ) -> None:
        self._evaluator, self._requests, self._system = evaluator, requests, city.systems[kind]
        self._name = kind if kind in intact else "both"
        self._run = independent_parts(city.system)[self._name]
        self._first = station_slices(self._run)[kind].start
        self._stations = city.stations.iloc[station_slices(city.system)[kind] if kind in intact else slice(None)]
        self._areas = [_joined(map(evaluator.by_area, runs)) for runs in zip(*intact.values(), strict=True)]
        self._before = [evaluator.score_areas(sums) for sums in self._areas]
        self._charges = _charges_per_day(intact[self._name])
        rate = city.system.demand_per_min @ evaluator.counted
        self._requests_per_day = 1440 * (
            rate + sum(g.demand_per_min @ evaluator.counted for g in beyond_of(city.system))
        )
        corner, station = _sole_routes(self._system)
        self._has_sole_route = np.isin(np.arange(len(self._system.plugs)), station)
        self._stranded = np.bincount(
            station, (self._system.demand_per_min * evaluator.counted)[corner], len(self._system.plugs)
        )
        self._stranded = self._stranded / rate

    def row(self, station: int) -> dict[str, Any]:
        """The columns of `outages` that describe what closing a station does."""
        place = self._first + station
        row = {"stranded_share": self._stranded[station], "charges_per_day": self._charges[:, place].mean()}
        if self._stranded[station] and not self._system.stay_starts_at_plug:
            return row | {"harm_min": np.inf, "harm_min_per_day": np.inf}
        evaluator = self._evaluator
        closed = _closed(self._system, station, self._has_sole_route[station])
        runs = evaluator.final_runs(
            each_kind(self._run, lambda part: closed if part is self._system else part), self._requests
        )
        pairs = zip(self._areas, runs, strict=True)
        after = [evaluator.score_areas(_joined([sums, evaluator.by_area(run)])) for sums, run in pairs]
        change = figures(differences(self._before, after), signed=True)
        row |= {f"harm_min{end}": change[f"cost_min{end}"] for end in ("", "_low", "_high")}
        row |= {f"{name}_change": change[name] for name in _CHANGES}
        row["harm_min_per_day"] = change["cost_min"] * self._requests_per_day
        return row | self._destinations(place, _charges_per_day(runs))

    def _destinations(self, station: int, charges: Floats) -> dict[str, Any]:
        displaced = self._charges[:, station].mean()
        if displaced == 0:
            return {}
        gain = estimate((charges - self._charges) / displaced)
        row: dict[str, Any] = {"no_plug_share": float(np.clip(-gain.mean.sum(), 0, 1))}
        sure = np.flatnonzero(gain.mean > np.maximum(gain.margin, _SMALLEST_SHARE))
        left = 1 - row["no_plug_share"]
        for k, other in enumerate(sure[np.argsort(-gain.mean[sure], kind="stable")][:DESTINATIONS], 1):
            share = min(gain.mean[other], left)
            row |= {f"to_{k}_{name}": self._stations[name].iloc[other] for name in ("id", "name")}
            row[f"to_{k}_share"], left = share, left - share
        return row | {"elsewhere_share": left}


def _joined(parts: Iterable[Sums]) -> Sums:
    """The totals of these runs together; a later one takes the place of an earlier one of the same kind."""
    runs = list(parts)
    return Sums({kind: own for sums in runs for kind, own in sums.kinds.items()}, runs[-1].needs)


def _charges_per_day(runs: list[Run]) -> Floats:
    """Replications × stations."""
    days = (totals(runs[0]).end - totals(runs[0]).begin) / 1440
    return np.array([station_figures(run)["charges"] for run in runs]) / days


def _sole_routes(system: System) -> tuple[Ints, ...]:
    """The corners that can reach one station only, and those stations. Roads always join all corners and stations."""
    travel = travel_times(system)
    if isinstance(travel, ListedTimes):
        sole = np.diff(travel.start)[travel.corner] == 1
        return travel.corner[sole], travel.station[sole].astype(np.intp)
    if isinstance(system.travel_min, np.ndarray) or travel.shape[1] == 1:
        routes = np.isfinite(np.asarray(travel))
        return np.nonzero(routes & (routes.sum(axis=1) == 1)[:, None])
    return np.zeros(0, np.intp), np.zeros(0, np.intp)


def _closed(system: System, station: int, has_sole_route: bool) -> System:
    """The system without a station, whose number stays in place."""
    if (walks := system.walk_min) is not None:
        kept = walks.station != station
        return vary(
            system, walk_min=ListedTimes(walks.shape, walks.corner[kept], walks.station[kept], walks.minutes[kept])
        )
    # A prohibitive toll closes the station, and lets every run share one table of travel times.
    closed = np.arange(len(system.plugs)) == station
    changes: dict[str, Any] = {"toll_min": _CLOSED_MIN * closed + (0 if system.toll_min is None else system.toll_min)}
    if system.burden_min is not None:
        changes["burden_min"] = system.burden_min + _CLOSED_MIN * closed
    if system.stay_starts_at_plug and has_sole_route:
        changes["travel_min"] = np.where(closed, np.inf, np.asarray(system.drive_times))
        changes["between_min"] = drives_between(system) if system.move_on else None
    return vary(system, **changes)
