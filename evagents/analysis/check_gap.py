"""From the equilibrium to a scenario's own agents, one cause at a time."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from evagents.analysis.check_systems import (
    AS_IN_THEORY,
    enlarged,
    idealised,
    longest_stay_min,
    never_queues,
    trying_once,
)
from evagents.analysis.replications import figures, occupancy_error, replicate
from evagents.system.derive import vary
from evagents.system.system import System
from evagents.theory.assignment import headline
from evagents.theory.equilibrium import equilibrium

_FIGURES = {"wait_min": "change_min", "travel_min": "travel_change_min", "failed_share": "failed_share_change"}
"""Each figure, and the column of its change."""
_REPLICATIONS, _WARMUP_STAYS, _LONGEST_MIN = 8, 8, 6e6


class _Step(NamedTuple):
    label: str
    system: System
    options: dict[str, Any]
    factor: int = 1


def split_gap(
    real: System, behaviour: dict[str, str], top_factor: int, seed: int, requests: float, driver: Any
) -> pd.DataFrame:
    """A row per cause, each added to those before it. The steps at real size face the same requests."""
    steady, stay = equilibrium(idealised(real)), longest_stay_min(real)
    period = real.sojourn_min if real.profile is None else 60 * len(real.profile)
    rows = [{"step": "Equilibrium", **{name: headline(steady)[name] for name in _FIGURES}, "occupancy_error": 0.0}]
    for label, system, options, factor in _steps(real, behaviour, top_factor):
        minutes = min(requests / _REPLICATIONS / system.demand_per_min.sum(), _LONGEST_MIN)
        minutes = period * math.ceil(minutes / period)
        window: dict[str, Any] = {"warmup_min": _WARMUP_STAYS * stay, "duration_min": minutes, "sample_min": minutes}
        runs = replicate(
            system, [seed, 0], _REPLICATIONS, label=label, driver=driver, metered=False, **window, **options
        )
        measured = figures([{name: run.summary[name] for name in _FIGURES} for run in runs])
        occupancy = np.mean([run.stations["occupancy"] for run in runs], axis=0) / factor
        rows.append({"step": label, **measured, "occupancy_error": occupancy_error(occupancy, steady.occupancy)})
    table = pd.DataFrame(rows)
    return table.assign(**{change: table[name].diff() for name, change in _FIGURES.items()})


def _steps(real: System, behaviour: dict[str, str], top_factor: int) -> list[_Step]:
    """Only the causes that the system has."""
    whole, real = real, trying_once(real)
    ideal, steps = idealised(real), []
    if never_queues(real):
        factor = min(top_factor, 100)
        steps.append(_Step("Sign of free or full", enlarged(ideal, factor), AS_IN_THEORY, factor))
    steps.append(_Step("Finite size", ideal, AS_IN_THEORY))
    if not never_queues(real):
        steps.append(_Step("Signal", ideal, {**AS_IN_THEORY, "signal": behaviour["signal"]}))
    steps.append(_Step("Driving time", ideal, behaviour))
    stays = [group.stay for group in real.drivers]
    if real.profile is not None or real.kind == "dc" or any(stay.kind != "exponential" for stay in stays):
        steps.append(_Step("Stays and profile", vary(real, informed_share=1.0, move_on=0), behaviour))
    if real.informed_share < 1:
        steps.append(_Step("Information", vary(real, move_on=0), behaviour))
    if real.move_on:
        steps.append(_Step("Moving on", real, behaviour))
    if whole.operated.changes_trips:
        steps.append(_Step("Limits and faults", vary(real, operation=whole.operation), behaviour))
    if whole.walks is not None and whole.usual_walk_min is not None:
        steps.append(_Step("Longest walks", vary(steps[-1].system, usual_walk_min=whole.usual_walk_min), behaviour))
    if any(group.retries for group in whole.drivers):
        steps.append(_Step("Coming back", whole, behaviour))
    return steps
