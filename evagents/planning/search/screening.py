"""Screening with Erlang losses: the objective of a design in milliseconds, and the worth of a plug at every option."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from evagents.base.arrays import Floats, Ints
from evagents.planning.objective import Objective
from evagents.planning.options.constraints import Design
from evagents.planning.search.periods import periods
from evagents.planning.search.reduced_city import Part, ReducedCity
from evagents.theory import losses

_STRATA = 16


@dataclass(eq=False)
class Estimate:
    """A design, its objective, and what the screen keeps to go on from it."""

    design: Design
    value: float
    states: dict[Any, Any] = field(default_factory=dict)
    offers: dict[Any, Any] = field(default_factory=dict)
    area_minutes: Any = None


class Estimator(Protocol):
    """What the greedy search needs of a screen."""

    def estimate(self, design: Design, near: Estimate | None = None) -> Estimate:
        """A design's objective, worked out from that of a similar one if there is one."""

    def worth(self, estimate: Estimate, year: int, added: Ints) -> Floats:
        """What each option alone would take off the objective in a year, with so many plugs added to it.

        Only the difference between two sizes of one option has a meaning.
        """


class Network:
    """One kind of plug as a network of losses."""

    def __init__(self, part: Part, objective: Objective, *, stale: bool, seed: int) -> None:
        whole, self.part = part.whole, part
        self.drivers = losses.Drivers(
            informed_share=float(part.rule("informed_share")),
            move_on=int(part.rule("move_on")),
            stale=stale,
            queue_min=float(whole.queue_patience_min),
            failure_min=float(whole.failure_min),
            stay_min=float(whole.sojourn_min),
            travel_weight=objective.travel,
            wait_weight=objective.wait,
            failure_weight=objective.failure_min(whole.failure_min),
        )
        self._factor, self._usual = part.stay_factors(), np.where(part.existing > 0, part.existing, 2)
        self._pull = part.rule("epsilon_min") * part.rule("size_pull")
        self.options = self._options(np.random.default_rng([seed, 4]))
        self.demand = []
        for demand in part.demand_per_min:
            loads, shares = periods(whole.drivers, demand.sum(axis=1))
            self.demand.append(losses.Demand(loads @ demand, shares @ demand))

    def supply(self, added: Ints) -> losses.Supply:
        """The stations with these plugs added."""
        plugs = self.part.existing + added
        return losses.Supply(plugs, self._factor, -self._pull * np.log(np.where(plugs > 0, plugs / self._usual, 1.0)))

    @cached_property
    def opening_factor(self) -> float:
        """What the best new stations save, over what the prices of load say.

        A new station takes a large share of its neighbours' load, and the last of that is worth less than the first.
        """
        problem, closed = (self.options, self.drivers, self.demand[-1]), self.part.existing == 0
        nothing = self.supply(np.zeros_like(self.part.existing))
        state = losses.offers_to_all(*problem, nothing, losses.solve(*problem, nothing))
        priced = losses.worth(self.drivers, self.supply(2 * closed), state) * closed
        best = np.argsort(-priced)[: min(np.count_nonzero(priced > 0), 30) : 10]
        opened = (self.supply(2 * (np.arange(len(closed)) == option)) for option in best)
        solved = sum(state.minutes - losses.solve(*problem, supply, state).minutes for supply in opened)
        return float(np.clip(solved / priced[best].sum(), 0.5, 1.0)) if len(best) else 1.0

    def _options(self, rng: np.random.Generator) -> losses.Options:
        """Each cell's options in the order that its drivers like them.

        Picking the least of cost − ε·Gumbel is the logit choice, so each cell draws its noise once. Neighbouring cells
        draw from different strata, which keeps the luck of an option small.
        """
        part, epsilon = self.part, self.part.rule("epsilon_min")
        pull = self._pull * np.log(self._usual) + epsilon * part.rule("power_pull") * np.log(part.power_kw)
        surcharge = part.toll_min - part.attraction_min - pull + part.whole.sojourn_min * (self._factor - 1)
        travel = part.drive_min if part.walk_min is None else part.drive_min + part.walk_min
        cost = travel.take(part.place, axis=1) + surcharge
        open_now = cost[:, part.existing > 0]
        # Stations never close, so an option far behind a cell's last listed station can never be tried.
        last = np.full(len(cost), 1e300)
        if open_now.shape[1] > losses.DEPTH:
            last = np.minimum(np.partition(open_now, losses.DEPTH, axis=1)[:, losses.DEPTH] + 2 * epsilon, last)
        cell, option = np.nonzero(cost <= last[:, None])
        block, position = np.divmod(cell, _STRATA)
        stride, offset = rng.integers(0, _STRATA, (2, block.max(initial=0) + 1, len(part.rows)))[:, block, option]
        uniform = ((position * (stride | 1) + offset) % _STRATA + rng.uniform(1e-9, 1 - 1e-9, len(cell))) / _STRATA
        noisy = cost[cell, option] + epsilon * np.log(-np.log(uniform))
        order = np.argsort(cell * (np.ptp(noisy) + 1 if len(cell) else 1) + noisy)
        cell, option, place = cell[order], option[order], part.place[option[order]]
        walk = np.zeros(len(cell)) if part.walk_min is None else part.walk_min[cell, place]
        start = np.searchsorted(cell, np.arange(len(cost) + 1))
        return losses.Options(start, option, noisy[order], part.drive_min[cell, place], walk)


class Screen:
    """A stand-in for the agents, over the kinds and years of a reduced city.

    `stress` scales the load. `bonus` is what agents have shown a plug at each option to save beyond the losses.
    """

    def __init__(self, reduced: ReducedCity, objective: Objective) -> None:
        scenario = reduced.city.scenario
        stale, seed = scenario.drivers.travel == "driven", scenario.simulation.seed
        self.reduced, self.objective = reduced, objective
        self.networks = [Network(part, objective, stale=stale, seed=seed) for part in reduced.parts]
        self.stress, self.bonus = 1.0, np.zeros(len(reduced.options))
        self._requests = reduced.area_demand
        self.year_weights = self._requests.sum(axis=1) / self._requests.sum()
        self._even = np.ones(self._requests.shape[1])

    def varied(self, *, stress: float | None = None, bonus: Floats | None = None) -> Screen:
        """A copy with another stress or bonus."""
        other = copy.copy(self)
        other.stress, other.bonus = stress or self.stress, self.bonus if bonus is None else bonus
        return other

    def _demand(self, network: Network, year: int, weights: Floats) -> losses.Demand:
        load, requests = network.demand[year]
        return losses.Demand(load * self.stress, requests * np.append(weights, 0.0)[network.part.area])

    def estimate(self, design: Design, near: Estimate | None = None) -> Estimate:
        """A design's objective. `near` must come from a screen with the same stress."""
        made = Estimate(design, 0.0, area_minutes=np.zeros(self._requests.shape))
        for year, added in enumerate(design):
            for k, network in enumerate(self.networks):
                key, rows = (year, k), network.part.rows
                if near is not None and np.array_equal(added[rows], near.design[year, rows]):
                    made.states[key] = near.states[key]
                    if key in near.offers and not self.objective.equity:
                        made.offers[key] = near.offers[key]
                else:
                    start = None
                    if near is not None:
                        start = (
                            near.states[key][0] if self.objective.equity else near.offers.get(key, near.states[key][0])
                        )
                    made.states[key] = self._solve(network, year, added[rows], start)
                made.area_minutes[year] += made.states[key][1]
        made.value = self.objective.value(made.area_minutes, self._requests) - self.year_weights @ design @ self.bonus
        return made

    def _solve(
        self, network: Network, year: int, added: Ints, start: losses.Losses | None
    ) -> tuple[losses.Losses, Floats]:
        demand = self._demand(network, year, self._even)
        # Only the sum is corrected for stopping early, so the areas of the equity objective need more sweeps.
        tolerance = 3e-4 if self.objective.equity else 1e-3
        state = losses.solve(network.options, network.drivers, demand, network.supply(added), start, tolerance)
        minutes = self.reduced.by_area(network.part, (state.place_min * demand.requests).sum(axis=0))
        return state, minutes * (state.minutes / minutes.sum() if minutes.any() else 0.0)

    def worth(self, estimate: Estimate, year: int, added: Ints) -> Floats:
        """What each option alone would take off the objective in a year, with so many plugs added to it."""
        saved = np.zeros(len(added))
        for k, network in enumerate(self.networks):
            rows = network.part.rows
            if (year, k) not in estimate.offers:
                estimate.offers[year, k] = self._offers(estimate, year, k)
            saved[rows] = losses.worth(network.drivers, network.supply(added[rows]), estimate.offers[year, k])
            saved[rows[network.part.existing + estimate.design[year, rows] == 0]] *= network.opening_factor
        return saved / self._requests.sum() + self.year_weights[year] * self.bonus * added

    def _offers(self, estimate: Estimate, year: int, k: int) -> losses.Losses:
        network, state = self.networks[k], estimate.states[year, k][0]
        demand = self._demand(
            network, year, self.objective.area_weights(estimate.area_minutes[year], self._requests[year])
        )
        problem = network.options, network.drivers, demand, network.supply(estimate.design[year, network.part.rows])
        if self.objective.equity:
            state = losses.solve(*problem, state, 1e-2)
        return losses.offers_to_all(*problem, state)
