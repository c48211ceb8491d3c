"""A city's theory: the steady states and the ODE of each kind of plug, and of both kinds together."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evagents.base.arrays import Floats, ratio
from evagents.system.joint import AnySystem, parts_of
from evagents.system.system import System
from evagents.theory.assignment import Assignment, headline
from evagents.theory.equilibrium import Equilibrium, equilibrium
from evagents.theory.optimum import Optimum, nearest_station, price_of_anarchy, report_optimum
from evagents.theory.pooled import PooledPath, pooled_fluid
from evagents.theory.problem import peak_system

_PER_DRIVE = ("travel_min", "wait_min", "walk_min")
_PER_REQUEST = ("lost_share", "failed_share")


@dataclass(frozen=True)
class KindTheory:
    """The theory of one kind of plug. `peak` is the equilibrium at its busiest hour's demand, or else at the mean."""

    system: System
    selfish: Equilibrium
    peak: Equilibrium
    best: Optimum
    nearest: Assignment
    path: PooledPath


def solve(system: AnySystem, times_min: Floats) -> Theory:
    """Solve each kind's steady states, and its ODE at these times."""
    kinds = {}
    for kind, part in parts_of(system).items():
        selfish, busiest = equilibrium(part), peak_system(part)
        peak = selfish if busiest is None else equilibrium(busiest)
        path = pooled_fluid(part, times_min, steady=selfish)
        kinds[kind] = KindTheory(part, selfish, peak, report_optimum(part), nearest_station(part), path)
    return Theory(kinds)


@dataclass(frozen=True)
class Theory:
    """The theory of some kinds of plug, which always covers the whole map."""

    kinds: dict[str, KindTheory]

    def per_station(self, values: Callable[[KindTheory], Floats]) -> Floats:
        """The kinds' arrays joined along their last axis, which is that of the stations."""
        return np.concatenate([values(kind) for kind in self.kinds.values()], axis=-1)

    def per_corner(self, values: Callable[[KindTheory], Floats]) -> Floats:
        """The mean of the kinds' values at each corner, by their demand there, or else by all their demand."""
        minutes = np.array([values(kind) for kind in self.kinds.values()])
        demand = np.array([kind.system.demand_per_min for kind in self.kinds.values()])
        weight = (demand + 1e-12 * demand.mean(axis=1, keepdims=True)) * np.isfinite(minutes)
        return minutes[0] if len(minutes) == 1 else ratio(np.nansum(minutes * weight, axis=0), weight.sum(axis=0))

    def headline(self, state: Callable[[KindTheory], Assignment]) -> dict[str, float]:
        """The figures of one steady state, over all these kinds."""
        states = [state(kind) for kind in self.kinds.values()]
        rows = [headline(each) for each in states]
        set_off = np.array([each.demand_per_min.sum() for each in states])
        requests = set_off + [each.lost_per_min.sum() for each in states]
        weights = dict.fromkeys(_PER_DRIVE, set_off) | dict.fromkeys(_PER_REQUEST, requests)
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        return {name: _mean(each, weights[name]) if name in weights else sum(each) for name, each in columns.items()}

    def equilibrium(self, *, peak: bool = False) -> dict[str, Any]:
        """The figures of the equilibrium, with its certificate. At the `peak`, each kind has its own busiest hour."""
        states = [kind.peak if peak else kind.selfish for kind in self.kinds.values()]
        constant = all(kind.system.profile is None for kind in self.kinds.values())
        return self.headline(lambda kind: kind.peak if peak else kind.selfish) | {
            "demand_level": "peak hour" if peak else "constant" if constant else "mean",
            "demand_per_hour": 60 * sum((state.demand_per_min + state.lost_per_min).sum() for state in states),
            "potential": sum(state.potential for state in states),
            "duality_gap": sum(state.duality_gap for state in states),
            "neglected_share": max(state.neglected_share for state in states),
            "stations_queueing": sum(int((state.wait_min > 0.01).sum()) for state in states),
        }

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The steady states and the price of anarchy, by their keys in summary.json."""
        kinds = list(self.kinds.values())
        parts = [price_of_anarchy(kind.selfish, kind.best) for kind in kinds]
        # Each factor is a ratio of costs, so the kinds weigh by its denominator.
        least = [kind.best.social_cost + kind.best.lost_value for kind in kinds]
        tolled = [kind.best.tolled.social_cost + kind.best.tolled.lost_value for kind in kinds]
        anarchy = {
            name: _mean([part[name] for part in parts], costs)
            for name, costs in (("total", least), ("noise", least), ("selfishness", tolled))
        }
        gap = sum(kind.best.duality_gap for kind in kinds)
        return {
            "equilibrium": self.equilibrium(),
            "optimum": self.headline(lambda kind: kind.best) | {"duality_gap": gap},
            "nearest": self.headline(lambda kind: kind.nearest),
            "price_of_anarchy": anarchy.pop("total"),
            "price_of_anarchy_parts": anarchy,
        }


def _mean(values: list[float], weights: Iterable[float]) -> float:
    counted = [(value, weight) for value, weight in zip(values, weights, strict=True) if weight > 0]
    if len(counted) < 2:
        return counted[0][0] if counted else values[0]
    return float(sum(value * weight for value, weight in counted) / sum(weight for _, weight in counted))
