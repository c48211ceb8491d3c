"""Time steps of the fluid ODE with groups, of which the paper's is the case P = S = T and L = 0.

Within a step the arrivals are constant, so stays and patience run out exactly exponentially. The arrivals are those
at the signs that the step ends with, which keeps long steps stable at any ε and needs no special case for P = 0.
Finding those signs is the equilibrium's dual with another supply.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Floats, ratio
from evagents.routing.travel import TravelTimes
from evagents.system.derive import surcharge
from evagents.system.system import System
from evagents.theory.choice import Split
from evagents.theory.newton import Dual, Supply
from evagents.theory.problem import group_stays, reachable_demand, reduced

_LARGEST_CHANGE = 0.03


class State(NamedTuple):
    """The stations at one time."""

    charging: Floats
    queueing: Floats
    """b and n, as groups × stations."""
    failed_share: Floats
    """f per station, whose sign shows (P + L)·f."""
    trend: Floats
    """How fast f last changed, as a guess for the next step."""
    arrivals: Floats
    """Groups × stations, at these signs and the mean demand."""
    imbalance: float = 0.0
    """By how much the signs miss the state, as a share."""


class Origins(NamedTuple):
    """Where requests come from: the corners, or pools of them."""

    travel: TravelTimes
    demand_per_min: Floats
    """Groups × origins."""


class Stepper:
    """Advances a system's state. The signs are solved for until arrivals are in balance to the share `balance`."""

    def __init__(self, system: System, epsilon: float, *, balance: float, origins: Origins | None = None) -> None:
        problem = reduced(system)
        travel, self._demand = origins or Origins(problem.travel, reachable_demand(system))
        problem = problem._replace(travel=travel, demand_per_min=self._demand.sum(axis=0))
        self._dual = Dual(problem, surcharge(system), selfish=True)
        self._epsilon, self._balance, self._patience = epsilon, balance, system.patience
        self._plugs, self._highest = system.working_plugs, problem.sojourn_min
        self._queue_min = system.queue_patience_min
        self._stays = np.outer(group_stays(system), system.held_factors)

    def start(self, cars: Floats) -> State:
        """The state with these cars, as groups × stations. The groups share the plugs as they share the cars."""
        charging = cars * self._plugs / np.maximum(cars.sum(axis=0), self._plugs)
        queueing = (cars - charging) * (self._queue_min > 0)
        failed = self._failed_share(charging, queueing)
        split = self._dual.choices.split(self._highest * failed + self._dual.offset, self._epsilon)
        return State(charging, queueing, failed, np.zeros_like(failed), self._arrivals(split))

    def step(self, state: State, minutes: float, levels: Floats) -> State:
        """One step of first order, with each group's demand at its level."""
        # Of a unit flow onto the plugs, or into the queue, so many cars are still there when the step ends.
        ending = -np.expm1(-minutes / self._stays)
        held = self._stays * ending
        leaving = -np.expm1(-minutes / self._queue_min) if self._queue_min else 1.0
        queued = self._queue_min * leaving

        staying = state.charging * (1 - ending)
        room = np.maximum(self._plugs - staying.sum(axis=0), 0)
        waiting = state.queueing * ((1 - leaving) / queued if queued else 0.0)

        # If the groups come in the same mix as before, a full station admits `intake` cars a minute and ends up
        # freeing plugs at the rate ν. Then its arrivals are λ = intake − waiting + ν/leaving · f/(1 − f).
        mix = levels[:, None] * state.arrivals + waiting + 1e-12 * self._plugs / self._stays
        admitted = mix * (room / (held * mix).sum(axis=0))
        freeing = ((staying + held * admitted) / self._stays).sum(axis=0) / leaving
        backlog = freeing + (waiting - admitted).sum(axis=0)
        supply = Supply(freeing * self._highest, self._highest, selfish=True, backlog=backlog)
        guess = np.clip(state.failed_share + minutes * state.trend, 0, (1 + state.failed_share) / 2)
        point = self._dual.follow(levels @ self._demand, supply, self._highest * guess, self._epsilon, self._balance)

        failed = point.price / self._highest
        unchanged = not failed.any() and not state.failed_share.any()
        arrivals = state.arrivals if unchanged else self._arrivals(point.split)
        wanting = levels[:, None] * arrivals + waiting
        asked = (held * wanting).sum(axis=0)
        served = np.minimum(room, asked) / np.maximum(asked, 1e-300)
        charging, queueing = staying + held * served * wanting, queued * (1 - served) * wanting
        return State(charging, queueing, failed, (failed - state.failed_share) / minutes, arrivals, point.residual)

    def careful_step(self, state: State, minutes: float, levels: Floats) -> tuple[State, float]:
        """A step of second order, extrapolated from one whole and two halves, and its error as a share of the plugs."""
        half = self.step(state, minutes / 2, levels)
        halves = self.step(half, minutes / 2, levels)
        whole = self.step(state._replace(trend=(half.trend + halves.trend) / 2), minutes, levels)
        if max(half.imbalance, halves.imbalance, whole.imbalance) > 10 * self._balance:
            return halves, np.inf
        more_charging, more_queueing = halves.charging - whole.charging, halves.queueing - whole.queueing
        errors = (np.abs(more_charging) + np.abs(more_queueing)).sum(axis=0) / self._plugs
        # Two long steps can agree though both leap over the same events, so a large change counts as an error too.
        change = (np.abs(halves.charging - state.charging) + np.abs(halves.queueing - state.queueing)).sum(axis=0)
        leap = (change / (self._plugs + state.queueing.sum(axis=0))).max() / _LARGEST_CHANGE
        error = max(np.sqrt(np.mean(errors**2)), 10 * self._balance * leap**2)
        charging = np.maximum(halves.charging + more_charging, 0)
        charging *= self._plugs / np.maximum(charging.sum(axis=0), self._plugs)
        queueing = np.maximum(halves.queueing + more_queueing, 0)
        failed = self._failed_share(charging, queueing) if self._queue_min else halves.failed_share
        return halves._replace(charging=charging, queueing=queueing, failed_share=failed), float(error)

    def _failed_share(self, charging: Floats, queueing: Floats) -> Floats:
        """f = n/(Pν + n)."""
        queue = queueing.sum(axis=0)
        return ratio(queue, self._queue_min * (charging / self._stays).sum(axis=0) + queue, 0.0)

    def _arrivals(self, split: Split) -> Floats:
        staying = 1.0 if self._patience is None else self._patience.survival(split.delay)
        return np.array([split.spread(demand * staying) for demand in self._demand])
