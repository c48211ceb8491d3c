"""Independent replications on every core, and the 95 % intervals that they give."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from evagents.agents.simulate import simulate
from evagents.agents.tally import Run
from evagents.base.arrays import Floats, ratio
from evagents.base.progress import track
from evagents.scenario.schema import Scenario
from evagents.system.system import System

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parallel(job: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None) -> Iterator[Result]:
    """Map in order, on threads: the compiled engine releases the GIL, and threads share its tables."""
    pool = ThreadPoolExecutor(workers or cores())
    try:
        yield from pool.map(job, items)
    finally:
        pool.shutdown(cancel_futures=True)


def behaviour(scenario: Scenario) -> dict[str, Any]:
    """The arguments of `simulate` that say how a loaded scenario's drivers behave, and how long they warm up."""
    drivers = scenario.drivers
    return {
        "travel": drivers.travel,
        "signal": drivers.signal,
        "warmup_min": 60 * (scenario.simulation.warmup_hours or 0),
    }


def run_options(scenario: Scenario) -> dict[str, Any]:
    """All the arguments of `simulate` that a loaded scenario sets, but for the seed."""
    simulation = scenario.simulation
    return {**behaviour(scenario), "duration_min": 60 * (simulation.hours or 0), "engine": simulation.engine}


def replicate(
    system: System, seed: Sequence[int], replications: int, *, label: str = "Agents", recorded: int = 0, **options: Any
) -> list[Run]:
    """Run replication k with the seed (*seed, k). The first `recorded` keep their trips."""

    def one(k: int) -> Run:
        return simulate(system, seed=(*seed, k), trips=k < recorded, **{"engine": "compiled", **options})

    in_python = options.get("engine") == "mesa" or options.get("driver") is not None
    return list(track(parallel(one, range(replications), 1 if in_python else None), label, replications))


class Estimate(NamedTuple):
    """A mean and the half-width of its 95 % interval; NaN from a single replication."""

    mean: Floats
    margin: Floats

    def columns(self, name: str, *, signed: bool = False) -> dict[str, Floats]:
        """The mean and both ends, under `name`, `name_low` and `name_high`."""
        low = self.mean - self.margin
        return {
            name: self.mean,
            f"{name}_low": low if signed else np.maximum(low, 0),
            f"{name}_high": self.mean + self.margin,
        }


def t_quantile(replications: int, level: float = 0.95) -> float:
    """The two-sided critical value of Student's t."""
    from scipy.special import stdtrit

    return float(stdtrit(replications - 1, (1 + level) / 2))


def estimate(values: Any, weights: Any = None) -> Estimate:
    """The mean over the first axis. With `weights` (the cars behind each value), the ratio estimator."""
    values = np.asarray(values, dtype=float)
    weights = np.where(np.isnan(values), 0.0, 1.0 if weights is None else weights)
    values, size = np.nan_to_num(values), len(values)
    mean = ratio((values * weights).sum(axis=0), weights.sum(axis=0))
    if size < 2:
        return Estimate(mean, mean * np.nan)
    spread = ((values - mean) * weights).std(axis=0, ddof=1)
    margin = t_quantile(size) * ratio(spread, weights.mean(axis=0)) / np.sqrt(size)
    return Estimate(mean, np.where((weights > 0).sum(axis=0) > 1, margin, np.nan))


def figures(rows: Sequence[dict[str, float]], *, signed: bool = False) -> dict[str, float]:
    """Each figure's mean over the replications, with the ends of its interval."""
    columns = [estimate([row[name] for row in rows]).columns(name, signed=signed) for name in rows[0]]
    return {name: float(value) for column in columns for name, value in column.items()}


def paired(before: Sequence[Run], after: Sequence[Run]) -> dict[str, float]:
    """The change in each city-wide figure, from runs on the same drivers."""
    pairs = zip(before, after, strict=True)
    return figures(
        [{name: b.summary[name] - value for name, value in a.summary.items()} for a, b in pairs], signed=True
    )


def occupancy_error(agents: Floats, theory: Floats) -> float:
    """Σ|agents − theory| ÷ Σ theory."""
    return float(ratio(np.abs(agents - theory).sum(), theory.sum(), 0.0))
