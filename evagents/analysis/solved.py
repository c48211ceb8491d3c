"""A city's theory: the steady states and the ODE of each kind of plug, and of both kinds together."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from evagents.base.arrays import Floats, Ints, ratio
from evagents.base.threads import parallel
from evagents.system.joint import AnySystem, follows_needs
from evagents.system.system import System
from evagents.theory.assignment import Assignment, headline
from evagents.theory.coarse_ode import PooledPath, pooled_fluid
from evagents.theory.equilibrium import Equilibrium, equilibrium
from evagents.theory.needs import by_kind, need_shares
from evagents.theory.optimum import nearest_station, price_of_anarchy, report_optimum
from evagents.theory.problem import peak_system

_PER_DRIVE = ("travel_min", "wait_min", "walk_min")
_PER_REQUEST = ("lost_share", "failed_share")


class State(NamedTuple):
    """What results show of an Assignment. Its flows, which take a large city's memory, are left behind."""

    figures: dict[str, float]
    occupancy: Floats
    wait_min: Floats
    failed_share: Floats
    demand_per_min: Floats
    lost_per_min: Floats
    travel_min: Floats
    station: Ints


def state_of(assignment: Assignment, **more: float) -> State:
    return State(headline(assignment) | more, *(getattr(assignment, name) for name in State._fields[1:]))


def _certified(state: Equilibrium) -> State:
    return state_of(
        state,
        demand_per_hour=60 * (state.demand_per_min + state.lost_per_min).sum(),
        potential=state.potential,
        duality_gap=state.duality_gap,
        neglected_share=state.neglected_share,
        stations_queueing=int((state.wait_min > 0.01).sum()),
    )


@dataclass(frozen=True)
class KindTheory:
    """The theory of one kind of plug. `peak` is the equilibrium at its busiest hour's demand, or else at the mean."""

    system: System
    selfish: State
    time_to_plug_min: Floats
    peak: State
    best: State
    toll_min: Floats
    tolled: State
    nearest: State
    anarchy: dict[str, float]
    path: PooledPath


def solve(system: AnySystem, times_min: Floats) -> Theory:
    """Solve each kind's steady states, and its ODE at these times."""
    kinds = by_kind(system)
    needs = need_shares(system, kinds) if follows_needs(system) else {}
    # What drivers do and what a planner could do are about equal work, and neither needs the other.
    lanes: list[Callable[[System], Any]] = [partial(_chosen, times_min), _planned]
    chosen, planned = parallel(lambda lane: {kind: lane(part) for kind, part in kinds.items()}, lanes)
    return Theory({kind: _kind_theory(part, chosen[kind], planned[kind]) for kind, part in kinds.items()}, needs)


class _Chosen(NamedTuple):
    selfish: State
    time_to_plug_min: Floats
    peak: State
    path: PooledPath


class _Planned(NamedTuple):
    best: State
    toll_min: Floats
    tolled: State
    nearest: State


def _chosen(times_min: Floats, system: System) -> _Chosen:
    selfish = equilibrium(system)
    usual, time_to_plug_min = _certified(selfish), selfish.time_to_plug_min
    path = pooled_fluid(system, times_min, steady=selfish)
    del selfish  # Its routes would double the memory while the peak is solved.
    busiest = peak_system(system)
    return _Chosen(usual, time_to_plug_min, usual if busiest is None else _certified(equilibrium(busiest)), path)


def _planned(system: System) -> _Planned:
    best = report_optimum(system)
    least = state_of(best, duality_gap=best.duality_gap)
    return _Planned(least, best.toll_min, state_of(best.tolled), state_of(nearest_station(system)))


def _kind_theory(system: System, chosen: _Chosen, planned: _Planned) -> KindTheory:
    anarchy = price_of_anarchy(_cost(chosen.selfish), _cost(planned.tolled), _cost(planned.best))
    return KindTheory(system=system, anarchy=anarchy, **chosen._asdict(), **planned._asdict())


@dataclass(frozen=True)
class Theory:
    """The theory of some kinds of plug, which always covers the whole map."""

    kinds: dict[str, KindTheory]
    needs: dict[str, float] = field(default_factory=dict)
    """The shares of the needs' endings at equilibrium, where a failed attempt is not the end."""

    def per_station(self, values: Callable[[KindTheory], Floats]) -> Floats:
        """The kinds' arrays joined along their last axis, which is that of the stations."""
        return np.concatenate([values(kind) for kind in self.kinds.values()], axis=-1)

    def per_corner(self, values: Callable[[KindTheory], Floats]) -> Floats:
        """The mean of the kinds' values at each corner, by their demand there, or else by all their demand."""
        minutes = np.array([values(kind) for kind in self.kinds.values()])
        demand = np.array([kind.system.demand_per_min for kind in self.kinds.values()])
        weight = (demand + 1e-12 * demand.mean(axis=1, keepdims=True)) * np.isfinite(minutes)
        return minutes[0] if len(minutes) == 1 else ratio(np.nansum(minutes * weight, axis=0), weight.sum(axis=0))

    def headline(self, state: Callable[[KindTheory], State]) -> dict[str, Any]:
        """The figures of one steady state, over all these kinds."""
        return headline_of([state(kind) for kind in self.kinds.values()])

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The steady states and the price of anarchy, by their keys in summary.json."""
        kinds = list(self.kinds.values())
        # Each factor is a ratio of costs, so the kinds weigh by its denominator.
        least, tolled = [_cost(kind.best) for kind in kinds], [_cost(kind.tolled) for kind in kinds]
        anarchy = {
            name: _mean([kind.anarchy[name] for kind in kinds], costs)
            for name, costs in (("total", least), ("noise", least), ("selfishness", tolled))
        }
        level = "constant" if all(kind.system.profile is None for kind in kinds) else "mean"
        return {
            "equilibrium": self.headline(lambda kind: kind.selfish) | self.needs | {"demand_level": level},
            "optimum": self.headline(lambda kind: kind.best),
            "nearest": self.headline(lambda kind: kind.nearest),
            "price_of_anarchy": anarchy.pop("total"),
            "price_of_anarchy_parts": anarchy,
        }


def headline_of(states: list[State]) -> dict[str, float]:
    """The figures of several kinds of plug together."""
    set_off = np.array([each.demand_per_min.sum() for each in states])
    requests = set_off + np.array([each.lost_per_min.sum() for each in states])
    weights = dict.fromkeys(_PER_DRIVE, set_off) | dict.fromkeys(_PER_REQUEST, requests)
    columns = {name: [each.figures[name] for each in states] for name in states[0].figures}
    return {name: _mean(each, weights[name]) if name in weights else sum(each) for name, each in columns.items()}


def _cost(state: State) -> float:
    return state.figures["social_cost"] + state.figures["lost_value"]


def _mean(values: list[float], weights: Iterable[float]) -> float:
    counted = [(value, weight) for value, weight in zip(values, weights, strict=True) if weight > 0]
    if len(counted) < 2:
        return counted[0][0] if counted else values[0]
    return float(sum(value * weight for value, weight in counted) / sum(weight for _, weight in counted))
