"""A check that can fail: agents must close on the ODE and the equilibrium as the system grows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evagents.analysis.replications import estimate, occupancy_error, replicate
from evagents.base.arrays import Floats, ratio
from evagents.base.errors import InputError, whole
from evagents.city.city import City
from evagents.city.load import as_city
from evagents.scenario.read import Source
from evagents.system.derive import vary
from evagents.system.system import System
from evagents.theory.assignment import headline
from evagents.theory.equilibrium import Equilibrium, equilibrium
from evagents.theory.fluid import FluidPath, fluid

_TRANSIENT, _SETTLED, _END = 5, 8, 12
"""In mean stays: the transient is compared up to the first, and the steady state between the other two."""
_PAPER: dict[str, Any] = {"travel": "instant", "signal": "paper"}
WIDEST_BOUND = 0.15


@dataclass(frozen=True, repr=False)
class Check:
    """The outcome of `check`.

    Attributes
    ----------
    tests
        A row per test: `test`, `passed` and `finding`.
    scaling
        A row per factor: the occupancy errors to the ODE and to the equilibrium, and their bounds.
    gap
        The mean wait at the real size as each cause is added, and the change that it makes.
    paths
        The fullest station over time: the ODE, and the agents at each factor, scaled back.
    """

    name: str
    tests: pd.DataFrame
    scaling: pd.DataFrame
    gap: pd.DataFrame
    paths: pd.DataFrame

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
    city: City | System | Source, *, factors: Sequence[int] | None = None, replications: int = 6, driver: Any = None
) -> Check:
    """Multiply demand and plugs by growing factors, and test the agents against the theory.

    The agents follow the paper's assumptions: no driving delay, its signal, exponential stays and constant demand.

    Parameters
    ----------
    factors
        By default four, from 1 up to 1,000 or as far as runs in a few seconds.
    driver
        A subclass of `Driver` to check in place of the standard one.
    """
    name, seed, actual = "System", 1, {"travel": "driven", "signal": "arrival"}
    if not isinstance(city, System):
        loaded = as_city(city)
        city, name, seed = loaded.system, loaded.name, loaded.scenario.simulation.seed
        actual = {key: getattr(loaded.scenario.drivers, key) for key in actual}
    real = vary(city, energy=None)
    paper, sojourn = vary(real, profile=None, stay="exponential"), real.sojourn_min
    replications, cars = whole("replications", replications, 2), paper.demand_per_min.sum() * sojourn
    if cars == 0:
        raise InputError("The system has no demand, so there is nothing to check.")
    budget = 6e7 if driver is None else 4e5
    if factors is None:
        top = np.clip(budget / (cars * _END * replications), 4, max(1000, 20_000 / cars))
        factors = np.geomspace(1, top, 4).round().astype(int).tolist()
    factors = sorted({whole("a factor", factor) for factor in factors})
    if len(factors) < 2:
        raise InputError(f"factors is {factors}; give two or more, such as 1, 10, 100.")

    steady, path = equilibrium(paper), fluid(paper, np.arange(_TRANSIENT * 8 + 1) * sojourn / 8)
    fullest = int(np.argmax(steady.occupancy / paper.plugs))
    rows, paths = [], pd.DataFrame({"ode": path.occupancy[:, fullest]}, index=path.times_min)
    for factor in factors:
        runs = replicate(
            vary(paper, demand_per_min=paper.demand_per_min * factor, plugs=paper.plugs * factor), [seed, factor],
            replications, label=f"Agents × {factor:,}", driver=driver, warmup_min=_SETTLED * sojourn,
            duration_min=(_END - _SETTLED) * sojourn, sample_min=sojourn / 8, **_PAPER,
        )  # fmt: skip
        early = np.mean([run.occupancy[: len(path.times_min)] for run in runs], axis=0) / factor
        late = np.mean([run.stations["occupancy"] for run in runs], axis=0) / factor
        paths[factor] = early[:, fullest]
        rows.append({
            "factor": factor,
            "transient_error": occupancy_error(early, path.occupancy),
            "transient_bound": error_bound(path.occupancy * factor, replications),
            "steady_error": occupancy_error(late, steady.occupancy),
            # A mean over four stays has under half the variance of one look.
            "steady_bound": error_bound(steady.occupancy * factor, 2 * replications),
        })  # fmt: skip
    scaling = pd.DataFrame(rows)
    gap = _split_gap(real, paper, steady, actual, seed, budget / 30, driver)
    return Check(name, _tests(scaling, paper, steady, path), scaling, gap, paths)


def error_bound(cars: Floats, samples: int) -> float:
    """The largest occupancy error that chance and finite size explain, for a mean of `samples` independent looks.

    A count of q cars has a standard deviation of about √q, and σ = √(q/samples) in the mean. Each station is allowed
    its mean absolute noise, 0.8σ, and a bias of √q/2, since the kink at q = c rectifies the noise. The sum is allowed
    3.3 standard deviations (one chance in a thousand) on top. All of it shrinks as 1/√q.
    """
    root = np.sqrt(cars).sum()
    allowed = 0.5 * root + (0.8 * root + 3.3 * np.sqrt(cars.sum(axis=-1)).sum()) / np.sqrt(samples)
    return float(ratio(allowed, cars.sum(), 0.0))


def _tests(scaling: pd.DataFrame, system: System, steady: Equilibrium, path: FluidPath) -> pd.DataFrame:
    last, tests = scaling.iloc[-1], []
    for label, kind in (("Agents follow the ODE", "transient"), ("Agents settle at the equilibrium", "steady")):
        error, bound = last[f"{kind}_error"], last[f"{kind}_bound"]
        finding = f"error {error:.2%} at × {last['factor']:,.0f}, against a bound of {bound:.2%}"
        if error <= bound and bound > WIDEST_BOUND:
            finding += ", which is too wide to show anything; use larger factors"
        tests.append((label, error <= bound <= WIDEST_BOUND, finding))
    size = system.demand_per_min.sum() * (system.epsilon_min + system.sojourn_min)
    allowed, fall = 1e-6 * size, max(0.0, -np.diff(path.dual).min())
    tests.append(
        (
            "The duality gap closes",
            steady.duality_gap <= allowed,
            f"{steady.duality_gap:.1e} cars; at most {allowed:.1e}",
        )
    )
    tests.append(
        ("The dual never falls along the ODE", fall <= allowed, f"largest fall {fall:.1e}; at most {allowed:.1e}")
    )
    return pd.DataFrame(tests, columns=["test", "passed", "finding"])


def _split_gap(
    real: System, paper: System, steady: Equilibrium, actual: dict[str, Any], seed: int, requests: float, driver: Any
) -> pd.DataFrame:
    """From the equilibrium to the scenario's own agents, one cause at a time, on the same drivers."""
    steps = [
        ("Finite size", paper, _PAPER),
        ("Signal", paper, {**_PAPER, "signal": actual["signal"]}),
        ("Driving time", paper, actual),
    ]
    if real.profile is not None or real.stay.kind != "exponential":
        steps.append(("Stays and profile", real, actual))
    period = real.sojourn_min if real.profile is None else 60 * len(real.profile)
    duration = period * np.ceil(min(requests / 8 / real.demand_per_min.sum(), 6e6) / period)
    rows = [{"step": "Equilibrium", "wait_min": headline(steady)["wait_min"], "occupancy_error": 0.0}]
    for label, system, options in steps:
        window = {"warmup_min": _SETTLED * real.sojourn_min, "duration_min": duration}
        runs = replicate(system, [seed, 0], 8, label=label, driver=driver, **window, **options)
        wait = estimate([run.summary["wait_min"] for run in runs]).columns("wait_min")
        error = occupancy_error(np.mean([run.stations["occupancy"] for run in runs], axis=0), steady.occupancy)
        rows.append({"step": label, **{name: float(value) for name, value in wait.items()}, "occupancy_error": error})
    table = pd.DataFrame(rows)
    return table.assign(change_min=table["wait_min"].diff())
