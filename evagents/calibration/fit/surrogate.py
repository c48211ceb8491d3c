"""A smooth stand-in for the agents, quick enough to fit: logit choice among stations that are Erlang loss systems.

Cell i weighs station j by exp(u_j − κ_ij/ε), less while it is full. The log pull u_j is
size_pull·log(plugs) + power_pull·log(kW) + the levels of its power class and its neighbourhood + its own.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from evagents.analysis.ranges import full_shares
from evagents.base.arrays import Floats, ratio
from evagents.calibration.fit.demand_field import Places
from evagents.calibration.fit.overflow import inflow_slopes, moves, overflow_of
from evagents.calibration.fit.priors import MOST_LOAD
from evagents.calibration.measured.targets import Target
from evagents.scenario.calibration_keys import POWER_CLASSES, power_class
from evagents.system.derive import slowness_min
from evagents.system.system import System

EPSILON, SIZE_PULL, POWER_PULL = 0, 1, 2
"""The places of log ε and the two pulls among the unknowns."""
_PULL_WHEN_FULL, _FULLEST = 0.1, 0.95
_MOVING = 0.9
"""Of the drivers at a full station, those with a move left."""
LARGE_ABOVE = 300
"""With more stations, a fit takes the short cuts that docs/fitting.md lists."""


class Layout(NamedTuple):
    """Where the other unknowns stand."""

    classes: slice
    neighbourhoods: slice
    own: slice
    demand: slice
    """The coefficients of the places' features."""
    levels: slice
    """The log level of demand in each period."""


class State(NamedTuple):
    """The solution in each period. `use` is in charges a minute or plugs in use, as the model was asked."""

    use: Floats
    offered: Floats
    full: Floats
    pull: Floats
    """While a plug is free."""
    demand: Floats
    """Periods × cells, with the guests."""
    nearness: Floats
    """Cells × stations, exp(−κ/ε) relative to the cell's nearest station."""
    seeing: Floats
    first: Floats
    blind: Floats
    """Arrivals a minute: of drivers who know that a plug is free; of the others at first; and with their moves."""
    choices: Floats | None
    """Theirs at a full station."""


class SmoothModel:
    """The use of one kind's stations as a function of the unknowns."""

    def __init__(self, system: System, places: Places, bumps: Floats, target: Target, guests: Floats) -> None:
        """`guests` are requests a minute at each corner that come whatever the unknowns are."""
        assert system.energy is not None
        periods, match = len(target.use), target.match
        self.usual_peak, seen = _peaks(system, target.hours)
        self.peak = self.usual_peak
        """Stations are as full as under a steady demand this many times the mean."""
        self.places, self.plugs, self.power_kw = places, system.plugs, system.energy.power_kw
        self.stay_min = system.sojourn_min * system.stay_factors
        self._per_plug_in_use = 1 / self.stay_min if match == "charges" else np.full(len(self.plugs), seen)
        self.most_use = _most_in_use(system, target.hours) / (self.stay_min if match == "charges" else 1.0)
        self._fixed_min = slowness_min(system) + (0.0 if system.toll_min is None else system.toll_min)
        self._fixed_min = self._fixed_min - self._fixed_min.min()
        self._extra_min = places.minutes - places.minutes.min(axis=1, keepdims=True)
        self._finite_min = np.where(np.isfinite(self._extra_min), self._extra_min, 0.0)
        self._overflow = overflow_of(system, np.average(places.minutes.min(axis=1), weights=places.demand))
        logs = np.log([self.plugs, self.power_kw]).T
        self._traits = np.c_[logs - logs.mean(axis=0), np.eye(len(POWER_CLASSES))[power_class(self.power_kw)], bumps]
        self.bumps, self.guests = bumps, places.by_cell(guests)
        self._nearness_at: tuple[float, Floats] = np.nan, self._extra_min
        ends = np.cumsum([3, len(POWER_CLASSES), bumps.shape[1], len(self.plugs), places.features.shape[1], periods])
        self.layout = Layout(*(slice(first, last) for first, last in pairwise(ends)))
        self.unknowns, self.is_large = int(ends[-1]), len(self.plugs) > LARGE_ABOVE

    def rough(self, matrix: Floats) -> Floats:
        """A factor of a slope. In a large city it is in single precision, which halves the time of its products."""
        if not self.is_large:
            return matrix
        # Products of smaller entries would be subnormal numbers, which are slow.
        return np.where(np.abs(matrix) > 1e-15, matrix, 0).astype(np.float32)

    def _log_pull(self, unknowns: Floats) -> Floats:
        return self._traits @ unknowns[SIZE_PULL : self.layout.own.start] + unknowns[self.layout.own]

    def _nearness(self, epsilon: float) -> Floats:
        if self._nearness_at[0] != epsilon:
            nearness = np.exp(-np.minimum(self._extra_min / epsilon, 200)) * np.isfinite(self._extra_min)
            self._nearness_at = epsilon, nearness * self.places.willing
        return self._nearness_at[1]

    def solve(self, unknowns: Floats, up: Floats, levels: Floats, start: State | None = None) -> State:
        """Iterate on the offered loads, for periods with these working stations and log levels."""
        epsilon, overflow = np.exp(unknowns[EPSILON]), self._overflow
        nearness = self._nearness(epsilon)
        attraction_min = epsilon * self._log_pull(unknowns) - self._fixed_min
        pull = up * np.exp(np.clip(attraction_min / epsilon, -200, 200))
        shape = np.exp(self.places.features @ unknowns[self.layout.demand])
        demand = np.outer(np.exp(levels), self.places.demand * shape) + self.guests

        def arrivals(present_pull: Floats) -> Floats:
            return pull * (ratio(demand, present_pull @ nearness.T, 0.0) @ nearness)

        blind_share = 0.0 if overflow is None else overflow.blind_share
        choices = None if overflow is None else overflow.choices(attraction_min, up)
        onward = None if choices is None else moves(choices)
        blind = first = blind_share * arrivals(pull)
        full = np.zeros(up.shape) if start is None else start.full
        for _ in range(300):
            seeing, before = (1 - blind_share) * arrivals(pull * _deterrence(full)), blind
            if onward is not None:
                blind = first + ((_MOVING * full * blind)[:, None, :] @ onward)[:, 0]
            offered = self.peak * self.stay_min * (seeing + blind)
            full, last = full_shares(self.plugs, offered), full
            if np.abs(full - last).max() < 1e-5 and np.abs(blind - before).max() <= 1e-5 * blind.max():
                break
        use = offered * (1 - full) / self.peak * self._per_plug_in_use
        return State(use, offered, full, pull, demand, nearness, seeing, first, blind, choices)

    def loads(self, state: State) -> Floats:
        """The plug time asked for by the requests that choose each station first, over its plugs."""
        return (state.seeing * _deterrence(state.full) + state.first) * self.stay_min / self.plugs

    def charges_per_min(self, use: Floats) -> Floats:
        """Use in the target's unit, as charges."""
        return use / self._per_plug_in_use / self.stay_min

    def carried_elasticity(self, state: State) -> Floats:
        """∂log use/∂log offered load."""
        full = np.minimum(state.full, 1 - 1e-9)
        return np.clip(1 - full * (self.plugs - state.offered * (1 - full)) / (1 - full), 1e-3, 1)

    def offered_jacobian(self, unknowns: Floats, state: State) -> Floats:
        """Periods × stations × unknowns: ∂log offered load/∂unknowns."""
        epsilon, identity = np.exp(unknowns[EPSILON]), np.eye(len(self.plugs))
        filling = (1 - state.full) * (1 - self.carried_elasticity(state))
        jacobian = np.zeros((*state.use.shape, self.unknowns))
        for t, full in enumerate(state.full):
            total = (state.seeing[t] + state.blind[t])[:, None]
            direct, rivals = self._choice_slopes(epsilon, state, t, state.pull[t] * _deterrence(full))
            direct = direct * state.seeing[t][:, None]
            # Drivers whom a fuller station loses go to its rivals, which fill in turn.
            feedback = state.seeing[t][:, None] * rivals * (1 - _PULL_WHEN_FULL) * filling[t] / _deterrence(full)
            if state.choices is not None:
                onward, leaving = _MOVING * moves(state.choices[t]).T, _MOVING * full * state.blind[t]
                blind = self._choice_slopes(epsilon, state, t, state.pull[t])[0] * state.first[t][:, None]
                slopes = inflow_slopes(state.choices[t], leaving) * epsilon
                blind[:, EPSILON] += slopes @ self._log_pull(unknowns)
                blind[:, SIZE_PULL : self.layout.own.stop] += np.c_[slopes @ self._traits, slopes]
                again = np.linalg.inv(identity - onward * full)
                direct = direct + again @ blind
                feedback = feedback + again @ (onward * state.blind[t] * filling[t])
            jacobian[t] = np.linalg.solve(identity - ratio(feedback, total, 0.0), ratio(direct, total, 0.0))
        return jacobian

    def _choice_slopes(self, epsilon: float, state: State, t: int, pull: Floats) -> tuple[Floats, Floats]:
        """∂log arrivals/∂unknowns in period t at these pulls, and how each station's drivers weigh the others."""
        layout, demand = self.layout, state.demand[t]
        choices = state.nearness * pull
        choices /= np.maximum(choices.sum(axis=1, keepdims=True), 1e-300)
        # Products of such shares would be subnormal numbers, which are slow.
        choices[choices < 1e-100] = 0.0
        # The mean over a station's drivers of a figure per cell is (figure × demand) @ choices × each.
        each = 1 / np.maximum(demand @ choices, 1e-300)
        rooted = self.rough(choices * np.sqrt(demand)[:, None])
        rivals = (rooted.T @ rooted) * each[:, None]
        far, own = choices * self._finite_min, demand - self.guests
        gain = np.eye(len(pull)) - rivals
        slopes = np.zeros((len(pull), self.unknowns))
        slopes[:, EPSILON] = (demand @ far - (demand * far.sum(axis=1)) @ choices) * each / epsilon
        slopes[:, EPSILON] += gain @ self._fixed_min / epsilon
        slopes[:, SIZE_PULL : layout.own.start] = gain @ self._traits
        slopes[:, layout.own] = gain
        slopes[:, layout.demand] = (self.places.features.multiply(own[:, None]).T @ choices * each).T
        slopes[:, layout.levels.start + t] = own @ choices * each
        return slopes, rivals


def _deterrence(full: Floats) -> Floats:
    """What is left of a station's pull, on average, for drivers who see when it is full."""
    return 1 - (1 - _PULL_WHEN_FULL) * full


def _hourly_load(system: System) -> Floats:
    """The plug time asked for in each hour of the profile, relative to its mean."""
    if system.profile is None:
        return np.ones(1)
    size, load = len(system.profile), np.zeros(len(system.profile))
    drivers = [(g.demand_per_min.sum(), g.stay_min, g.profile) for g in system.groups]
    for rate, stay_min, profile in drivers or [(1.0, system.sojourn_min, system.profile)]:
        staying = np.exp(-60 * np.arange(size) / stay_min)
        arrivals = np.resize(1.0 if profile is None else profile, size)
        load += rate * stay_min * linalg.circulant(staying / staying.sum()) @ arrivals
    return load / load.mean()


def _peaks(system: System, hours: Floats) -> tuple[float, float]:
    """The load relative to its mean: when it matters for being full, and when it was measured."""
    load = _hourly_load(system)
    if not len(hours):
        return float((load**2).mean()), 1.0
    seen = max(float(load[hours.astype(int) % len(load)].mean()), 0.05)
    return seen, seen


def _most_in_use(system: System, hours: Floats) -> Floats:
    """Each station's plugs in use at the highest load that is believed, over the day or at these hours."""
    load = _hourly_load(system)
    if len(hours):
        load = np.maximum(load[hours.astype(int) % len(load)], 0.05)
        load /= min(load.mean(), 1.0)
    offered = MOST_LOAD * np.outer(load, system.plugs)
    if not system.stay_starts_at_plug:
        # The paper's drivers all queue, so a plug is idle only when nobody is there.
        return np.minimum(offered, _FULLEST * system.plugs).mean(axis=0)
    return (offered * (1 - full_shares(system.plugs, offered))).mean(axis=0)
