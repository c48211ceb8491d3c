"""Independent replications on every core, and the 95 % intervals that they give."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from evagents.agents.run import Run
from evagents.agents.simulate import run_agents
from evagents.base.arrays import Floats, ratio
from evagents.base.progress import track
from evagents.base.threads import parallel
from evagents.scenario.schema import Scenario
from evagents.system.joint import AnySystem

_WORTH_THREADS = 5000
"""A run of fewer requests is mostly Python, so threads would only compete for the GIL."""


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
    system: AnySystem,
    seed: Sequence[int],
    replications: int,
    *,
    label: str = "Agents",
    recorded: int = 0,
    **options: Any,
) -> list[Run]:
    """Run replication k with the seed (*seed, k). The first `recorded` keep their trips."""
    return list(track(runs_of(system, seed, range(replications), recorded, options), label, replications))


def runs_of(
    system: AnySystem, seed: Sequence[int], numbers: range, recorded: int, options: dict[str, Any]
) -> Iterator[Run]:
    """The replications with these numbers, in order, as `replicate` would run them."""

    def one(k: int) -> Run:
        return run_agents(system, seed=(*seed, k), trips=k < recorded, **options)

    if on_mesa(options) or requests_per_run(system, options) < _WORTH_THREADS:
        return (one(k) for k in numbers)
    return parallel(one, numbers)


def requests_per_run(system: AnySystem, options: dict[str, Any]) -> float:
    """The requests to expect under these arguments of `simulate`."""
    return system.demand_per_min.sum() * (options["duration_min"] + options["warmup_min"])


def on_mesa(options: dict[str, Any]) -> bool:
    """Whether these arguments of `simulate` ask for the engine that is written in Python."""
    return options.get("engine") == "mesa" or options.get("driver") is not None


class Estimate(NamedTuple):
    """A mean and the half-width of its 95 % interval; NaN from a single replication."""

    mean: Floats
    margin: Floats

    def columns(self, name: str, *, signed: bool = False) -> dict[str, Floats]:
        """The mean and both ends, under `name`, `name_low` and `name_high`."""
        low, high = self.mean - self.margin, self.mean + self.margin
        if not signed:
            low, high = np.maximum(low, 0), np.minimum(high, 1) if name.endswith("_share") else high
        return {name: self.mean, f"{name}_low": low, f"{name}_high": high}


def t_quantile(replications: int, level: float = 0.95) -> float:
    """The two-sided critical value of Student's t."""
    from scipy.special import stdtrit

    return float(stdtrit(replications - 1, (1 + level) / 2))


def estimate(values: ArrayLike, weights: ArrayLike | None = None) -> Estimate:
    """The mean over the first axis. With `weights` (the cars behind each value), the ratio estimator."""
    mean, residuals, informative = _linearised(values, weights)
    return Estimate(mean, _margin(residuals, informative))


def estimate_change(
    before: ArrayLike, after: ArrayLike, before_weights: ArrayLike | None = None, after_weights: ArrayLike | None = None
) -> Estimate:
    """The `estimate` after less that before, from replications on the same drivers."""
    old, old_residuals, old_informative = _linearised(before, before_weights)
    new, new_residuals, new_informative = _linearised(after, after_weights)
    return Estimate(new - old, _margin(new_residuals - old_residuals, np.minimum(old_informative, new_informative)))


def _linearised(values: ArrayLike, weights: ArrayLike | None) -> tuple[Floats, Floats, Floats]:
    """The weighted mean, each replication's part in its error, and the number of replications that have a value."""
    values = np.asarray(values, dtype=float)
    weights = np.where(np.isnan(values), 0.0, 1.0 if weights is None else weights)
    values = np.nan_to_num(values)
    mean = ratio((values * weights).sum(axis=0), weights.sum(axis=0))
    return mean, (values - mean) * weights * ratio(1.0, weights.mean(axis=0)), (weights > 0).sum(axis=0)


def _margin(residuals: Floats, informative: Floats) -> Floats:
    size = len(residuals)
    if size < 2:
        return residuals[0] * np.nan
    return np.where(informative > 1, t_quantile(size) * residuals.std(axis=0, ddof=1) / np.sqrt(size), np.nan)


def figures(rows: Sequence[dict[str, float]], *, signed: bool = False) -> dict[str, float]:
    """Each figure's mean over the replications, with the ends of its interval."""
    columns = [estimate([row[name] for row in rows]).columns(name, signed=signed) for name in rows[0]]
    return {name: float(value) for column in columns for name, value in column.items()}


def occupancy_error(agents: Floats, theory: Floats) -> float:
    """Σ|agents − theory| ÷ Σ theory."""
    return float(ratio(np.abs(agents - theory).sum(), theory.sum(), 0.0))
