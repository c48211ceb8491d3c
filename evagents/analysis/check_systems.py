"""The simplified systems on which `check` tests the theory."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from evagents.base.arrays import Floats, ratio
from evagents.system.derive import attraction, scale_demand, vary, with_drivers
from evagents.system.system import System
from evagents.system.usage import Spread

AS_IN_THEORY = {"travel": "instant", "signal": "paper"}


def idealised(system: System) -> System:
    """The system as the theory sees it: constant demand, exponential stays, and informed drivers who never move on.

    DC stays become exponential with the same mean at each station, and the pulls become fixed attractions.
    """
    system = trying_once(system)
    changes: dict[str, Any] = {**as_informed(system), "energy": None}
    if system.kind == "dc":
        changes |= {"kind": None, "stay_factor": system.stay_factors}
    drivers = [dataclasses.replace(group, profile=None, stay=Spread()) for group in system.drivers]
    return with_drivers(system, drivers, **{"kind": None, **changes})


def as_informed(system: System) -> dict[str, Any]:
    """The changes that make all drivers informed and steadfast, and keep the pulls from growing with the plugs."""
    return {
        "operation": system.operation and system.operation.changed(dearer_min=0.0),
        "move_on": 0,
        "informed_share": 1.0,
        "attraction_min": attraction(system),
        "size_pull": 0.0,
        "power_pull": 0.0,
    }


def trying_once(system: System) -> System:
    """The system without limits or faults, whose drivers never come back and all accept the longest walk."""
    drivers = [dataclasses.replace(group, retries=0) for group in system.drivers]
    faultless = system.operation and system.operation.changed(max_stay_min=np.inf, uptime=1.0)
    return with_drivers(system, drivers, usual_walk_min=None, burden_min=None, operation=faultless)


def with_a_queue(system: System) -> System:
    """Where nobody queues, drivers who queue for L instead, and then go without at no further cost.

    They have the same equilibrium flows and failures. Their sign rises with the queue, as the theory needs, where the
    others' jumps from 0 to L.
    """
    return vary(system, queue_min=system.failure_min, failure_min=0.0) if never_queues(system) else system


def never_queues(system: System) -> bool:
    """Whether P = 0."""
    return system.queue_patience_min == 0


def enlarged(system: System, factor: int) -> System:
    """So many times the demand and the plugs."""
    return scale_demand(system, factor, plugs=system.plugs * factor)


def longest_stay_min(system: System) -> float:
    """The slowest of the times in which the system forgets its past."""
    longest = max(group.stay_min for group in system.drivers)
    return float(max(longest * system.stay_factors.max(), with_a_queue(system).queue_min))


def error_bound(cars: Floats, samples: int) -> float:
    """The largest occupancy error that chance and finite size explain, for a mean of `samples` independent looks.

    A count of q cars has a standard deviation of about √q, and σ = √(q/samples) in the mean. Each station is allowed
    its mean absolute noise, 0.8σ, and a bias of √q/2, since the kink at q = c rectifies the noise. The sum is allowed
    3.3 standard deviations (one chance in a thousand) on top. All of it shrinks as 1/√q.
    """
    root = np.sqrt(cars).sum()
    allowed = 0.5 * root + (0.8 * root + 3.3 * np.sqrt(cars.sum(axis=-1)).sum()) / np.sqrt(samples)
    return float(ratio(allowed, cars.sum(), 0.0))
