"""A check that can fail: agents must close on the ODE and the equilibrium as the system grows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evagents.analysis.check_gap import split_gap
from evagents.analysis.check_needs import NeedErrors, need_errors
from evagents.analysis.check_systems import (
    AS_IN_THEORY,
    enlarged,
    error_bound,
    idealised,
    longest_stay_min,
    never_queues,
    with_a_queue,
)
from evagents.analysis.replications import estimate, occupancy_error, replicate, t_quantile
from evagents.base.errors import InputError, whole
from evagents.city.city import City
from evagents.city.load import as_city
from evagents.scenario.read import Source
from evagents.system.derive import surcharge, vary
from evagents.system.joint import AnySystem, JointSystem, follows_needs
from evagents.system.system import System
from evagents.theory.assignment import headline, routes_of_split
from evagents.theory.choice import Choices
from evagents.theory.equilibrium import Equilibrium, equilibrium
from evagents.theory.erlang import erlang_b
from evagents.theory.fluid import FluidPath, fluid
from evagents.theory.needs import by_kind
from evagents.theory.newton import solver_epsilon
from evagents.theory.problem import group_stays

_TRANSIENT, _SETTLED, _END = 5, 8, 12
"""In longest mean stays: the transient is compared up to the first, and the steady state between the other two."""
WIDEST_BOUND = 0.15
REAL_SIZE_SHARE = 1 / 30
"""The requests of each run at real size, as a share of those at the largest factor."""
_ODE_SETTLES_TO = 1e-3


class _Test(NamedTuple):
    test: str
    passed: bool
    finding: str


@dataclass(frozen=True, repr=False)
class Check:
    """The outcome of `check`. With groups, each table also has a column `kind`, and the rows of each kind of plug.

    Attributes
    ----------
    tests
        A row per test: `test`, `passed` and `finding`.
    scaling
        A row per factor: the occupancy errors to the ODE and to the equilibrium, and their bounds. With groups
        also the error in the share that gets no plug.
    gap
        The mean wait, the drive and the share that gets no plug as each cause is added, and the change that it makes.
    paths
        The fullest station over time: the ODE, and the agents at each factor, scaled back.
    notes
        What was tested in place of a claim that does not hold for these drivers.
    """

    name: str
    tests: pd.DataFrame
    scaling: pd.DataFrame
    gap: pd.DataFrame
    paths: pd.DataFrame
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether every test passed."""
        return bool(self.tests["passed"].all())

    def __repr__(self) -> str:
        last = self.scaling.iloc[-1]
        return (
            f"<Check {'passed' if self.passed else 'FAILED'}: error {last['steady_error']:.2%} at × "
            f"{last['factor']:,.0f}>"
        )


def check(
    city: City | AnySystem | Source, *, factors: Sequence[int] | None = None, replications: int = 6, driver: Any = None
) -> Check:
    """Multiply demand and plugs by growing factors, and test the agents against the theory, for each kind of plug.

    The agents follow the theory's assumptions: no driving delay, the paper's signal, exponential stays, constant
    demand, and informed drivers who never move on. Drivers who come back or go to DC get a test of their own.
    Where `queue_min` is 0, agents do not approach the equilibrium.
    Drivers who queue for `failure_min` instead are then tested against it, and the real ones against Erlang's formula.

    Parameters
    ----------
    factors
        By default four, from 1 up to 1,000 or as far as runs in a few seconds.
    driver
        A subclass of `Driver` to check in place of the standard one.
    """
    name, seed, behaviour = "System", 1, {"travel": "driven", "signal": "arrival"}
    if not isinstance(city, System | JointSystem):
        loaded = as_city(city)
        city, name, seed = loaded.system, loaded.name, loaded.scenario.simulation.seed
        behaviour = {key: getattr(loaded.scenario.drivers, key) for key in behaviour}
    replications = whole("replications", replications, 2)
    given = None if factors is None else sorted({whole("a factor", factor) for factor in factors})
    if given is not None and len(given) < 2:
        raise InputError(f"factors is {given}; give two or more, such as 1, 10, 100.")
    parts = {kind: part for kind, part in by_kind(city).items() if part.demand_per_min.any()}
    if not parts:
        raise InputError("The system has no demand, so there is nothing to check.")
    checks = {}
    needs: tuple[int, NeedErrors] | None = None
    for kind, part in parts.items():
        budget = 4e5 if driver is not None else 2e7 if part.stay_starts_at_plug else 6e7
        scaling = _Scaling(with_a_queue(idealised(part)), seed, replications, driver)
        chosen = given or scaling.factors_within(budget)
        errors, paths = scaling.run(chosen)
        tests = scaling.tests(errors.iloc[-1])
        notes = _notes(kind, part)
        if never_queues(part):
            tests.append(_erlang_test(idealised(part), seed, budget * REAL_SIZE_SHARE, driver))
        if follows_needs(city):
            # The first kind has the longest stays, which set the length of these runs.
            needs = needs or (chosen[-1], need_errors(city, chosen[-1], seed, driver))
            tests.append(_needs_test(kind, *needs))
        gap = split_gap(part, behaviour, chosen[-1], seed, budget * REAL_SIZE_SHARE, driver)
        checks[kind] = Check(name, pd.DataFrame(tests), errors, gap, paths, notes)
    return checks.get("all") or _joined(name, checks)


def _notes(kind: str, system: System) -> tuple[str, ...]:
    who, notes = "Drivers" if kind == "all" else f"{kind.upper()} drivers", []
    if never_queues(system):
        notes.append(
            f"{who} never queue, so a sign jumps between free and full, and the equilibrium is not their limit at any "
            f"size. It is tested with drivers who queue for {system.failure_min:g} min instead, who have the same "
            "equilibrium; the rule without a queue is tested against Erlang's formula."
        )
    if system.informed_share < 1:
        notes.append(
            f"{who} are {1 - system.informed_share:.0%} uninformed. The equilibrium is the limit of informed drivers "
            "only, so the tests use those."
        )
    return tuple(notes)


def _joined(name: str, checks: dict[str, Check]) -> Check:
    notes = tuple(note for one in checks.values() for note in one.notes)

    def rows(table: str) -> pd.DataFrame:
        parts = [getattr(one, table).assign(kind=kind) for kind, one in checks.items()]
        return pd.concat(parts, ignore_index=table != "paths")

    return Check(name, rows("tests"), rows("scaling"), rows("gap"), rows("paths"), notes)


class _Scaling:
    """Agents at growing sizes against the theory, for a system that meets its assumptions."""

    def __init__(self, system: System, seed: int, replications: int, driver: Any) -> None:
        self._system, self._seed, self._replications, self._driver = system, seed, replications, driver
        self._stay = longest_stay_min(system)
        self._steady: Equilibrium = equilibrium(system)
        self._times = np.arange(_TRANSIENT * 8 + 1) * self._stay / 8
        self._has_dual = not system.stay_starts_at_plug
        """Whether a function is known that never falls along the ODE. If not, its end and the failures are tested."""
        if self._has_dual:
            self._path: FluidPath = fluid(system, self._times)
        else:
            self._path = fluid(system, np.r_[self._times, _END * self._stay], tolerance=1e-4)

    def factors_within(self, requests: float) -> list[int]:
        """Four factors, of which the largest takes about so many requests."""
        system = self._system
        cars, per_stay = system.demand_per_min.sum() * np.array([system.sojourn_min, self._stay])
        top = np.clip(requests / (per_stay * _END * self._replications), 4, max(1000, 20_000 / cars))
        return sorted(set(np.geomspace(1, top, 4).round().astype(int).tolist()))

    def run(self, factors: list[int]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The errors at each factor, and the paths of the fullest station."""
        system, steady, ode = self._system, self._steady, self._path.occupancy[: len(self._times)]
        fullest = int(np.argmax(steady.occupancy / system.plugs))
        rows, paths = [], pd.DataFrame({"ode": ode[:, fullest]}, index=self._times)
        options: dict[str, Any] = {"driver": self._driver, "sample_min": self._stay / 8, **AS_IN_THEORY}
        options |= {"warmup_min": _SETTLED * self._stay, "duration_min": (_END - _SETTLED) * self._stay}
        for factor in factors:
            seed, label = [self._seed, factor], f"Agents × {factor:,}"
            runs = replicate(enlarged(system, factor), seed, self._replications, label=label, **options)
            early = np.mean([run.occupancy[: len(ode)] for run in runs], axis=0) / factor
            late = np.mean([run.stations["occupancy"] for run in runs], axis=0) / factor
            paths[factor] = early[:, fullest]
            row = {
                "factor": factor,
                "transient_error": occupancy_error(early, ode),
                "transient_bound": error_bound(ode * factor, self._replications),
                "steady_error": occupancy_error(late, steady.occupancy),
                # A mean over four stays has under half the variance of one look.
                "steady_bound": error_bound(steady.occupancy * factor, 2 * self._replications),
            }
            if not self._has_dual:
                failed = estimate([run.summary["failed_share"] for run in runs]).mean
                row["failed_error"] = float(abs(failed - headline(steady)["failed_share"]))
                row["failed_bound"] = self._failed_bound(factor)
            rows.append(row)
        return pd.DataFrame(rows), paths

    def _failed_bound(self, factor: int) -> float:
        """A station of c plugs fails at most 0.8/√c more than the fluid (Erlang B at load 1); chance adds the rest."""
        system, arrivals = self._system, self._steady.arrivals_per_min
        requests = system.demand_per_min.sum() * factor * (_END - _SETTLED) * self._stay * self._replications
        small = 0.8 * arrivals @ (system.plugs * factor) ** -0.5 / system.demand_per_min.sum()
        return float(small + 3.3 * np.sqrt(2 / requests))

    def tests(self, last: pd.Series) -> list[_Test]:
        """The verdicts, given the errors at the largest factor."""
        system, steady = self._system, self._steady
        tests = [
            _within_bound("Agents follow the ODE", last, "transient"),
            _within_bound("Agents settle at the equilibrium", last, "steady"),
        ]
        if not self._has_dual:
            tests.append(_within_bound("As many agents fail as at the equilibrium", last, "failed"))
        allowed = 1e-6 * system.demand_per_min.sum() * (system.epsilon_min + system.sojourn_min)
        finding = f"{steady.duality_gap:.1e} cars; at most {allowed:.1e}"
        tests.append(_Test("The duality gap closes", steady.duality_gap <= allowed, finding))
        if not self._has_dual:
            error = occupancy_error(self._path.occupancy[-1], steady.occupancy)
            finding = f"error {error:.1e}; at most {_ODE_SETTLES_TO:.0e}"
            return [*tests, _Test("The ODE ends at the equilibrium", error <= _ODE_SETTLES_TO, finding)]
        fall = max(0.0, -np.diff(self._path.dual).min())
        finding = f"largest fall {fall:.1e}; at most {allowed:.1e}"
        return [*tests, _Test("The dual never falls along the ODE", fall <= allowed, finding)]


def _within_bound(label: str, row: pd.Series, name: str) -> _Test:
    error, bound = row[f"{name}_error"], row[f"{name}_bound"]
    finding = f"error {error:.2%} at × {row['factor']:,.0f}, against a bound of {bound:.2%}"
    if error <= bound and bound > WIDEST_BOUND:
        finding += ", which is too wide to show anything; use larger factors"
    return _Test(label, error <= bound <= WIDEST_BOUND, finding)


def _needs_test(kind: str, factor: int, errors: NeedErrors) -> _Test:
    error, bound = errors.occupancy[kind], errors.bound[kind]
    finding = f"error {error:.2%} at × {factor:,}, against a bound of {bound:.2%}; shares within {errors.share:.2%}"
    return _Test("Agents who try again settle at the theory", max(error, errors.share) <= bound, finding)


def _erlang_test(system: System, seed: int, requests: float, driver: Any) -> _Test:
    """Uninformed drivers who neither queue nor move on make each station an Erlang loss system, at any size."""
    price, replications = surcharge(system), 8
    routes = routes_of_split(system, Choices(system).split(price, solver_epsilon(system)), price)
    offered = system.stay_factors * (group_stays(system) @ routes.arrivals)
    full = np.array([erlang_b(int(plugs), float(cars)) for plugs, cars in zip(system.plugs, offered, strict=True)])
    rate, stay = system.demand_per_min.sum(), longest_stay_min(system)
    expected = 1 - routes.arrivals.sum(axis=0) @ (1 - full) / rate

    minutes = min(max(requests / replications / rate, stay), 6e6)
    options: dict[str, Any] = {"warmup_min": _SETTLED * stay, "duration_min": minutes, "sample_min": minutes}
    options |= AS_IN_THEORY
    uninformed = vary(system, informed_share=0.0)
    runs = replicate(uninformed, [seed, 0], replications, label="Erlang B", driver=driver, **options)
    failed = estimate([run.summary["failed_share"] for run in runs])
    # One chance in a thousand, and five requests in case failures are too rare to show their spread.
    allowed = failed.margin * t_quantile(replications, 0.999) / t_quantile(replications)
    allowed += 5 / (rate * minutes * replications)
    finding = f"{failed.mean:.2%} get no plug at real size, against {expected:.2%} ± {allowed:.2%}"
    return _Test("Uninformed agents obey Erlang B", bool(abs(failed.mean - expected) <= allowed), finding)
