"""The check on needs: large systems whose drivers come back and go to DC, against the fixed point of the theory."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from evagents.agents.run import station_figures
from evagents.analysis.check_systems import (
    AS_IN_THEORY,
    as_informed,
    enlarged,
    error_bound,
    longest_stay_min,
    with_a_queue,
)
from evagents.analysis.replications import occupancy_error, replicate
from evagents.system.derive import with_drivers
from evagents.system.joint import AnySystem, each_kind, parts_of, station_slices
from evagents.system.system import System
from evagents.system.usage import Energy
from evagents.theory.equilibrium import equilibrium
from evagents.theory.needs import by_kind, need_shares

_WARMUP_STAYS, _MEASURED_STAYS, _REPLICATIONS = 14, 6, 2


class NeedErrors(NamedTuple):
    """How far agents are from the theory."""

    occupancy: dict[str, float]
    bound: dict[str, float]
    """By kind: Σ|agents − theory| ÷ Σ theory, and what chance and finite size explain."""
    share: float
    """The largest gap among the five shares of needs."""


def steady_needs(system: AnySystem, factor: int) -> AnySystem:
    """So many times the system, at constant demand, with informed drivers who queue and never move on.

    A steady state does not depend on when drivers come back, so they do that after a stay, which shortens the runs.
    """

    def steady(part: System) -> System:
        retry_min = longest_stay_min(part)
        drivers = [dataclasses.replace(group, profile=None, retry_min=retry_min) for group in part.drivers]
        energy = None if part.energy is None else Energy(part.energy.power_kw)
        return enlarged(with_a_queue(with_drivers(part, drivers, energy=energy, **as_informed(part))), factor)

    return each_kind(system, steady)


def need_errors(system: AnySystem, factor: int, seed: int, driver: Any = None) -> NeedErrors:
    """Run `steady_needs` of the system, with all its kinds of plug together."""
    large = steady_needs(system, factor)
    kinds, stay = by_kind(large), max(map(longest_stay_min, parts_of(large).values()))
    window: dict[str, Any] = {
        "warmup_min": _WARMUP_STAYS * stay,
        "duration_min": _MEASURED_STAYS * stay,
        "sample_min": stay,
    }
    window |= AS_IN_THEORY
    runs = replicate(large, [seed, factor], _REPLICATIONS, label="Needs", driver=driver, metered=False, **window)
    cars = np.mean([station_figures(run)["occupancy"] for run in runs], axis=0)
    expected = {kind: equilibrium(part).occupancy for kind, part in kinds.items()}
    errors = {kind: occupancy_error(cars[own], expected[kind]) for kind, own in station_slices(large).items()}
    gaps = [np.mean([run.summary[name] for run in runs]) - share for name, share in need_shares(large, kinds).items()]
    bounds = {kind: error_bound(occupancy, 3 * _REPLICATIONS) for kind, occupancy in expected.items()}
    return NeedErrors(errors, bounds, float(np.abs(gaps).max()))
