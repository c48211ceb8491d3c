"""Needs in the theory: drivers who come back add attempts, and those who go on to DC add to its demand.

If a share F of a row's attempts fails, its rate r becomes r(1 + F + … + F^k). That is a fixed point around the convex
problem. Every solver then works on these attempts, as if each were a new request.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from evagents.base.arrays import Floats, ratio
from evagents.base.errors import ConvergenceError
from evagents.system.derive import single, surcharge, travel_times, vary, with_drivers
from evagents.system.joint import AnySystem, are_coupled, beyond_of, parts_of
from evagents.system.system import System
from evagents.theory.assignment import Assignment, Triples
from evagents.theory.newton import Dual, solver_epsilon
from evagents.theory.problem import reduced
from evagents.theory.walkers import Rows, walker_rows

State = TypeVar("State", bound=Assignment)
_TOLERANCE, _MOST_ROUNDS = 1e-5, 500


class Attempts(NamedTuple):
    """The attempts of a system's drivers at its equilibrium, and what becomes of their needs."""

    system: System
    """Its drivers try once, and accept every walk that it lists."""
    rows: Rows
    at_once: Floats
    without: Floats
    """Groups × corners: the needs a minute that get a plug at their first attempt, and those that never get one."""

    def at_corners(self, state: State) -> State:
        """A steady state of `system`, with its rows gathered to the corners that they stand for."""
        corner, share, corners = self.rows.corner, self.rows.share, self.at_once.shape[1]
        if len(corner) == corners:
            return state

        def mean(minutes: Floats) -> Floats:
            weight = (state.demand_per_min + 1e-12 * share) * np.isfinite(minutes)
            return ratio(np.bincount(corner, weight * np.nan_to_num(minutes)), np.bincount(corner, weight))

        def triples() -> Triples:
            row, station, rate = state._triples()
            return corner[row], station, rate

        station = np.full(corners, -1)
        station[corner] = state.station
        names = [name for name in ("travel_min", "walk_min", "time_to_plug_min") if hasattr(state, name)]
        gathered: dict[str, Any] = {name: mean(getattr(state, name)) for name in names}
        gathered |= {name: np.bincount(corner, getattr(state, name)) for name in ("demand_per_min", "lost_per_min")}
        return dataclasses.replace(state, station=station, _triples=triples, **gathered)


_known: WeakKeyDictionary[System, Attempts] = WeakKeyDictionary()


def plain(system: System) -> System:
    """The system that the solvers take: this one, unless its drivers come back or differ in their walks."""
    return attempts_of(system).system if _is_reduced(single(system)) else system


def at_corners(system: System, state: State) -> State:
    """A steady state of `plain(system)`, as one of the system."""
    return attempts_of(system).at_corners(state) if _is_reduced(system) else state


def _is_reduced(system: System) -> bool:
    varied_walks = system.walks is not None and system.usual_walk_min is not None
    return varied_walks or any(group.retries for group in system.drivers)


def attempts_of(system: System) -> Attempts:
    """Solve for the attempts, once for each system."""
    if system not in _known:
        # A copy, since what is kept must not keep the system itself alive.
        _known[system] = _solve(vary(system))
    return _known[system]


def forget_attempts(system: System) -> None:
    """Free what `attempts_of` keeps."""
    _known.pop(system, None)


def _solve(system: System) -> Attempts:
    rows = walker_rows(system)
    groups, reached = rows.system.drivers, np.isfinite(travel_times(rows.system).nearest_min)
    needs, retries = np.array([group.demand_per_min for group in groups]), np.array([[g.retries] for g in groups])
    attempts, price, epsilon = needs, None, solver_epsilon(system)
    # More attempts only raise the failures, so the rounds rise to the least fixed point.
    for _ in range(_MOST_ROUNDS):
        trying = _trying_once(rows.system, attempts)
        dual = Dual(reduced(trying), surcharge(system), selfish=True)
        point = dual.maximise(epsilon, price)
        price, failing = point.price, point.split.mean_of(point.price / dual.supply.sojourn) * reached
        earlier, attempts = attempts, needs * sum(failing**k * (k <= retries) for k in range(retries.max() + 1))
        if np.abs(attempts - earlier).sum() <= _TOLERANCE * attempts.sum():
            break
    else:
        raise ConvergenceError("The attempts of drivers who come back did not settle. Try fewer retries.")
    setting_off = needs * reached * (1.0 if system.patience is None else system.patience.survival(point.split.delay))
    by_row = setting_off * (1 - failing), needs - setting_off * (1 - failing ** (retries + 1))
    at_once, without = (np.array([np.bincount(rows.corner, np.maximum(own, 0)) for own in rates]) for rates in by_row)
    return Attempts(trying, rows, at_once, without)


def _trying_once(system: System, attempts: Floats) -> System:
    pairs = zip(system.drivers, attempts, strict=True)
    return with_drivers(system, [dataclasses.replace(group, demand_per_min=own, retries=0) for group, own in pairs])


def by_kind(system: AnySystem) -> dict[str, System]:
    """Each kind of plug as a system of its own: the DC one with the demand that AC sends to it at equilibrium."""
    parts = parts_of(system)
    if not are_coupled(system):
        return parts
    sent = dict(zip((group.name for group in parts["ac"].drivers), attempts_of(parts["ac"]).without, strict=True))
    drivers = [
        dataclasses.replace(group, demand_per_min=sent[group.name], guest=False) if group.guest else group
        for group in parts["dc"].drivers
    ]
    return parts | {"dc": with_drivers(parts["dc"], drivers)}


def need_shares(system: AnySystem, kinds: Mapping[str, System]) -> dict[str, float]:
    """How the needs end at equilibrium. `kinds` is `by_kind` of the system."""
    ends = dict.fromkeys(("first_try", "came_back", "fast_instead", "elsewhere", "unmet"), 0.0)
    ends["elsewhere"] = sum(group.demand_per_min.sum() for group in beyond_of(system))
    for group in (*system.drivers, *beyond_of(system)):
        ends["elsewhere"] += group.demand_per_min.sum() * max(1 / group.price_factor - 1, 0)
    for kind, part in kinds.items():
        solved, guests = attempts_of(part), [group.guest for group in parts_of(system)[kind].drivers]
        rates = zip(part.drivers, guests, solved.at_once.sum(axis=1), solved.without.sum(axis=1), strict=True)
        for group, guest, at_once, without in rates:
            ends["fast_instead" if guest else "first_try"] += at_once
            ends["came_back"] += max(group.demand_per_min.sum() - at_once - without, 0.0)
            if group.otherwise != "fast" or not are_coupled(system):
                ends["unmet" if group.otherwise == "nothing" else "elsewhere"] += without
    return {f"{name}_share": float(ratio(rate, sum(ends.values()))) for name, rate in ends.items()}
