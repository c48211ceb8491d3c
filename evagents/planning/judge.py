"""How designs are judged: the figures that agents give them, on common drivers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from evagents.agents.simulate import simulate
from evagents.agents.tally import Run, totals
from evagents.analysis.areas import area_sums, split_areas, worst_tenth
from evagents.analysis.replications import behaviour, replicate
from evagents.base import limits
from evagents.base.arrays import Floats, Ints, ratio
from evagents.city.city import City, roads_of
from evagents.system.derive import travel_times, vary
from evagents.system.system import System

FIGURES = ("time_to_plug_min", "travel_min", "wait_min", "unserved_share", "lost_share", "utilisation")
SEARCH, VERDICT = 1_000_001, 1_000_002
"""Seeds are (the scenario's seed, one of these, …), so a verdict never uses drivers that a search has seen."""
REPLICATIONS = 10


class Judge:
    """Runs designs of one city on the same drivers, and scores them."""

    def __init__(self, city: City) -> None:
        system = city.system
        self.seed, self._options = city.scenario.simulation.seed, behaviour(city.scenario)
        self._rate = system.demand_per_min.sum()
        self._period = system.sojourn_min if system.profile is None else 60.0 * len(system.profile)
        self.areas = split_areas(roads_of(city).xy, system.demand_per_min)
        self.lost_min = system.sojourn_min + travel_times(system).nearest_min[system.demand_per_min > 0].max()
        """What a driver who gives up counts for: more than anyone's drive and wait at the nearest station."""
        self.verdict_requests = float(np.clip(100 * len(self.areas), 2e6, 2e7))

    def _duration(self, requests: float) -> float:
        minutes = min(max(requests / self._rate, self._options["warmup_min"]), 30 * limits.HOURS)
        return self._period * math.ceil(minutes / self._period)

    def run(self, system: System, seed: Sequence[int], requests: float) -> Run:
        """One run of about this many requests, on seeds of the search."""
        minutes = self._duration(requests)
        return simulate(
            system,
            minutes,
            seed=(self.seed, SEARCH, *seed, 1),
            engine="compiled",
            trips=False,
            sample_min=minutes,
            **self._options,
        )

    def verdict(self, system: System, requests: float | None = None, **behaving: str) -> list[Run]:
        """Replications on the seeds that are kept for reporting."""
        return self._replicate(system, [VERDICT], requests or self.verdict_requests, behaving)

    def trial(self, system: System, requests: float) -> list[Run]:
        """Replications on seeds of the search."""
        return self._replicate(system, [SEARCH, 0], requests, {})

    def _replicate(self, system: System, seed: list[int], requests: float, behaving: dict[str, str]) -> list[Run]:
        minutes = self._duration(requests / REPLICATIONS)
        options = {"duration_min": minutes, "sample_min": minutes, **self._options, **behaving}
        return replicate(vary(system, energy=None), [self.seed, *seed], REPLICATIONS, label="Paired runs", **options)

    def cost_min(self, sums: Any) -> Floats:
        """Minutes per request from totals with the fields of SUMS, lost drivers included."""
        return ratio(sums["travel"] + sums["wait"] + self.lost_min * sums["gave_up"], sums["requests"])

    def score(self, run: Run, areas: Ints | None = None) -> dict[str, float]:
        """A run's figures. `areas` labels its corners, if they are not the city's own."""
        by_area = area_sums(totals(run).corners, self.areas if areas is None else areas)
        cost, weight = self.cost_min(by_area), by_area["requests"]
        return {
            **{name: run.summary[name] for name in FIGURES},
            "cost_min": float(ratio(np.nansum(cost * weight), weight.sum())),
            "worst_tenth_min": worst_tenth(cost, weight) if weight.any() else np.nan,
        }


def differences(before: list[dict[str, float]], after: list[dict[str, float]]) -> list[dict[str, float]]:
    """After minus before, replication by replication."""
    return [{name: b[name] - a[name] for name in a} for a, b in zip(before, after, strict=True)]
