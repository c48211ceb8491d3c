"""How designs are evaluated: the figures that agents give them, on common drivers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from evagents.agents.requests import Draw, draw_requests
from evagents.agents.run import Run, totals
from evagents.agents.simulate import run_agents
from evagents.agents.totals.needs import need_figures
from evagents.agents.totals.tally import added_up, means
from evagents.analysis.areas import area_sums, split_areas, worst_tenth
from evagents.analysis.replications import behaviour, estimate
from evagents.base import limits
from evagents.base.arrays import Floats, Ints, Records, ratio
from evagents.base.errors import InputError
from evagents.base.progress import track
from evagents.base.threads import parallel
from evagents.city.city import City, counted, roads_of
from evagents.system.derive import travel_times
from evagents.system.joint import AnySystem, costs_needs, parts_of
from evagents.system.system import System

SEARCH, FINAL = 1_000_001, 1_000_002
"""Seeds are (the scenario's seed, one of these, …), so the final runs never use drivers that a search has seen."""
REPLICATIONS = 10
PRECISION = 0.005
"""The final runs aim at a 95 % interval of this share of the cost, either way."""
_FEWEST_REQUESTS, _USUAL_REQUESTS, _MOST_REQUESTS = 2e5, 1e6, 5e6


class Sums(NamedTuple):
    """A run's totals at each corner, or in each area."""

    kinds: dict[str, Records]
    """By kind of plug, with the fields of SUMS."""
    needs: Records

    def gathered(self, gather: Callable[[Records], Records]) -> Sums:
        """The same in other places."""
        return Sums({kind: gather(own) for kind, own in self.kinds.items()}, gather(self.needs))


class Evaluator:
    """Runs designs of one city on the same drivers, and scores them by the requests of the corners that count.

    `other` is a city on the same ground whose drivers may differ; its systems can then be run and scored too.
    """

    def __init__(self, city: City, other: City | None = None) -> None:
        cities = [city] if other is None else [city, other]
        self._system, self.seed = city.system, city.scenario.simulation.seed
        self._options = behaviour(city.scenario)
        self._options["warmup_min"] = max(behaviour(one.scenario)["warmup_min"] for one in cities)
        periods = [60.0 * len(one.system.profile) for one in cities if one.system.profile is not None]
        self._period = max(periods, default=city.system.sojourn_min)

        self.per_need = all(costs_needs(one.system) for one in cities)
        """Whether the cost is that of a need, or else that of a request."""
        self.counted = counted(city)
        demand = city.system.demand_per_min * self.counted
        if not demand.any():
            raise InputError("No demand lies in the districts under ours, so there is nobody to count. Name others.")
        self.areas = split_areas(roads_of(city).xy, demand)
        """A label per corner: areas with equal shares of the demand that counts."""
        self.failure_min = {kind: _failure_min(part) for one in cities[::-1] for kind, part in one.systems.items()}
        """By kind of plug, what going without counts for."""
        rates = {kind: part.demand_per_min @ self.counted for kind, part in city.systems.items()}
        self.lost_min = float(sum(self.failure_min[kind] * rate / demand.sum() for kind, rate in rates.items()))
        """The same for the mean request."""

    @cached_property
    def final_requests(self) -> float:
        """The requests that the final runs need for their PRECISION, going by short ones of the city as it is."""
        demand = self._system.demand_per_min
        # Maps of the change need some requests at every corner.
        fewest = min(max(_FEWEST_REQUESTS, 20 * len(demand)), _MOST_REQUESTS)
        most = np.clip(_USUAL_REQUESTS * demand.sum() / (demand @ self.counted), fewest, _MOST_REQUESTS)
        runs = self.final_runs(self._system, _FEWEST_REQUESTS / 2)
        cost = estimate([self.score(run)["cost_min"] for run in runs])
        looseness = np.nan_to_num(ratio(cost.margin, PRECISION * cost.mean, 0.0), nan=1e3)
        return float(np.clip(_FEWEST_REQUESTS / 2 * looseness**2, fewest, most))

    def _duration(self, requests: float) -> float:
        minutes = min(max(requests / self._system.demand_per_min.sum(), self._options["warmup_min"]), 30 * limits.HOURS)
        return self._period * math.ceil(minutes / self._period)

    def run(
        self,
        system: AnySystem,
        seed: Sequence[int],
        requests: float,
        *,
        metered: bool = False,
        draw: Draw = draw_requests,
    ) -> Run:
        """One run on seeds of the search, as long as the city takes to make this many requests."""
        return self._run(system, (SEARCH, *seed, 1), self._duration(requests), metered, {"draw": draw})

    def final_runs(
        self, system: AnySystem, requests: float | None = None, *, metered: bool = False, **behaving: str
    ) -> list[Run]:
        """Replications on the seeds that are kept for reporting."""
        return self._replicate(system, (FINAL,), requests or self.final_requests, metered, behaving)

    def trial(self, system: AnySystem, requests: float) -> list[Run]:
        """Replications on seeds of the search."""
        return self._replicate(system, (SEARCH, 0), requests, False, {})

    def _replicate(
        self, system: AnySystem, seed: tuple[int, ...], requests: float, metered: bool, behaving: dict[str, str]
    ) -> list[Run]:
        minutes = self._duration(requests / REPLICATIONS)
        runs = parallel(lambda k: self._run(system, (*seed, k), minutes, metered, behaving), range(REPLICATIONS))
        return list(track(runs, "Paired runs", REPLICATIONS))

    def _run(
        self, system: AnySystem, seed: tuple[int, ...], minutes: float, metered: bool, behaving: dict[str, Any]
    ) -> Run:
        on_our_corners = len(system.demand_per_min) == len(self.counted)
        recording = {"trips": False, "metered": metered, "counted": self.counted if on_our_corners else None}
        options = {**self._options, **behaving, **recording}
        return run_agents(system, minutes, seed=(self.seed, *seed), sample_min=minutes, **options)

    def lost(self, sums: Sums) -> tuple[Floats, Floats]:
        """In each place: the minutes lost, and the needs or requests that lost them."""
        if self.per_need:
            return sums.needs["cost"], sums.needs["needs"]
        minutes = np.sum([self._minutes(own, kind) for kind, own in sums.kinds.items()], axis=0)
        return minutes, np.sum([own["requests"] for own in sums.kinds.values()], axis=0)

    def _minutes(self, sums: Records, kind: str) -> Floats:
        """The minutes that one kind's requests lost: driving, walking, queueing and going without.

        The paper's drivers (kind "all") who leave a queue have paid by waiting, so only those who give up count extra.
        """
        without = sums["gave_up"] if kind == "all" else sums["gave_up"] + sums["unserved"]
        return sums["travel"] + sums["walk"] + sums["wait"] + self.failure_min.get(kind, self.lost_min) * without

    def by_area(self, run: Run, areas: Ints | None = None) -> Sums:
        """A run's totals by area. `areas` labels its corners, which then all count, if they are not ours."""
        if areas is not None:
            return corner_sums(run).gathered(lambda sums: area_sums(sums, areas))
        return corner_sums(run).gathered(lambda sums: area_sums(sums[self.counted], self.areas[self.counted]))

    def score(self, run: Run, areas: Ints | None = None) -> dict[str, float]:
        """A run's figures: those of `score_areas`, `utilisation`, and `kwh_per_day` if it was metered."""
        tally = totals(run)
        walking = [kind for kind, part in parts_of(tally.system).items() if part.walk_min is not None]
        figures = self.score_areas(self.by_area(run, areas), walking) | {"utilisation": run.summary["utilisation"]}
        if tally.meter is not None:
            figures["kwh_per_day"] = run.summary["kwh"] * 1440 / (tally.end - tally.begin)
        return figures

    def score_areas(self, sums: Sums, walking: Sequence[str] = ()) -> dict[str, float]:
        """The figures of totals by area. The walk is the mean over the kinds `walking`, if any."""
        by_kind = {kind: added_up(own) for kind, own in sums.kinds.items()}
        total = added_up(np.array(list(by_kind.values())))
        figures = means(total) | need_figures(added_up(sums.needs), costed=False)
        del figures["requests"], figures["needs"], figures["home_needs"]
        if walking:
            figures["walk_min"] = means(added_up(np.array([by_kind[kind] for kind in walking])))["walk_min"]
        minutes, losers = self.lost(sums)
        figures["unserved_share"] = ratio(total["unserved"], total["requests"] - total["gave_up"])
        figures["cost_min"] = ratio(minutes.sum(), losers.sum())
        worst = worst_tenth(ratio(minutes, losers), losers) if losers.any() else np.nan
        return {name: float(value) for name, value in figures.items()} | {"worst_tenth_min": worst}


def _failure_min(system: System) -> float:
    """L; for the paper's drivers, more than anyone's drive and wait at the nearest station."""
    if system.stay_starts_at_plug:
        return system.failure_min
    return system.sojourn_min + travel_times(system).nearest_min[system.demand_per_min > 0].max()


def corner_sums(run: Run) -> Sums:
    """A run's totals per corner."""
    tally = totals(run)
    return Sums(dict(zip(parts_of(tally.system), tally.kind_corners, strict=True)), tally.corner_needs)


def differences(before: list[dict[str, float]], after: list[dict[str, float]]) -> list[dict[str, float]]:
    """After minus before, replication by replication."""
    return [{name: b[name] - a[name] for name in a if name in b} for a, b in zip(before, after, strict=True)]
