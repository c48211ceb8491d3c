"""For the smooth model: drivers who drive on from a full station to whichever costs least from there.

They fill a busy station's neighbour whatever its own pull, which choice by logit alone would not show.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Floats
from evagents.system.derive import drives_between
from evagents.system.system import System

_SOFTNESS_MIN = 2.0


class Overflow(NamedTuple):
    """`blind_share` of the drivers set off without knowing which stations they will find full."""

    blind_share: float
    cost_min: Floats
    """Stations × stations: the drive, and on the diagonal what it costs to stay."""

    def choices(self, attraction_min: Floats, up: Floats) -> Floats:
        """Periods × stations × stations: where a driver at a full station goes, by a soft minimum of the costs."""
        cost = np.where(up[:, None, :] > 0, self.cost_min - attraction_min, np.inf)
        cost = np.minimum(cost, 1e6)
        weights = np.exp((cost.min(axis=2, keepdims=True) - cost) / _SOFTNESS_MIN) * np.maximum(up, 1e-9)[:, None, :]
        return weights / weights.sum(axis=2, keepdims=True)


def overflow_of(system: System, nearest_min: float) -> Overflow | None:
    """None where nobody moves on, or where drivers walk and so only move among the stations of their own corner."""
    if not system.move_on or system.walks is not None:
        return None
    stay_min, plugs = system.sojourn_min * system.stay_factors, system.plugs
    cost = np.array(drives_between(system))
    if system.stay_starts_at_plug:
        np.fill_diagonal(cost, (system.queue_min + system.failure_min) / (system.queue_min * plugs / stay_min + 1))
    else:
        np.fill_diagonal(cost, stay_min / (plugs + 1))
    # A sign goes stale during the drive.
    fresh = np.exp(-3 * nearest_min / system.sojourn_min)
    return Overflow(1 - system.informed_share * fresh, cost)


def moves(choices: Floats) -> Floats:
    """The choices without those to stay."""
    return choices * (1 - np.eye(choices.shape[-1]))


def inflow_slopes(choices: Floats, leaving: Floats) -> Floats:
    """Stations × stations in one period: ∂(drivers moving in)/∂attraction_min, given those who find each full."""
    flows = moves(choices) * leaving[:, None]
    return (np.diag(flows.sum(axis=0)) - flows.T @ choices) / _SOFTNESS_MIN
