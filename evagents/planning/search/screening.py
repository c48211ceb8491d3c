"""Screening with Erlang losses: the objective of a design in milliseconds, and the worth of a plug at every option."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from evagents.base.arrays import Floats, Ints
from evagents.planning.objective import Objective
from evagents.planning.options.constraints import Design
from evagents.planning.search.network import Network
from evagents.planning.search.reduced_city import Part, ReducedCity
from evagents.system.groups import request_shares
from evagents.theory import losses
from evagents.theory.erlang import erlang_b

_SAME_GUESTS = 0.1
"""DC's offers take longest to work out, so they are kept until the needs that come from AC change by this share."""


@dataclass(eq=False)
class Estimate:
    """A design, its objective, and what the screen keeps to go on from it."""

    design: Design
    value: float
    states: dict[Any, Any] = field(default_factory=dict)
    offers: dict[Any, Any] = field(default_factory=dict)
    area_minutes: Any = None
    guests: dict[int, float] = field(default_factory=dict)
    """By year: the needs a minute from AC with which DC's offers were worked out."""


class Estimator(Protocol):
    """What the greedy search needs of a screen."""

    def estimate(self, design: Design, near: Estimate | None = None) -> Estimate:
        """A design's objective, worked out from that of a similar one if there is one."""

    def worth(self, estimate: Estimate, year: int, added: Ints) -> Floats:
        """What each option alone would take off the objective in a year, with so many plugs added to it.

        Only the difference between two sizes of one option has a meaning.
        """


class _Solved(NamedTuple):
    """One kind of plug in one year."""

    losses: losses.Losses
    area_minutes: Floats
    sent: Floats | None
    """From AC: the needs a minute that go on to DC."""


class Screen:
    """A stand-in for the agents, over the kinds and years of a reduced city.

    `stress` scales the load. `bonus` is what agents have shown a plug at each option to save beyond the losses.
    """

    def __init__(self, reduced: ReducedCity, objective: Objective) -> None:
        scenario = reduced.city.scenario
        stale, seed = scenario.drivers.travel == "driven", scenario.simulation.seed
        self.reduced, self.objective = reduced, objective
        self.networks = [Network(reduced.parts[0], objective, stale=stale, seed=seed)]
        self._coupled = any(group.guest for group in reduced.parts[-1].whole.drivers)
        for part in reduced.parts[1:]:
            self.networks.append(
                Network(part, objective, stale=stale, seed=seed, guests=self._guests_as_things_are(part))
            )
        if self._coupled:
            ac, dc = self.networks
            ac.set_dc_min(np.array([self._dc_min(year, dc.as_it_is(year)) for year in range(len(reduced.cities))]))
        self.stress, self.bonus = 1.0, np.zeros(len(reduced.options))
        self._requests = reduced.area_demand
        self.year_weights = self._requests.sum(axis=1) / self._requests.sum()
        self._even = np.ones(self._requests.shape[1])

    def varied(self, *, stress: float | None = None, bonus: Floats | None = None) -> Screen:
        """A copy with another stress or bonus."""
        other = copy.copy(self)
        other.stress, other.bonus = stress or self.stress, self.bonus if bonus is None else bonus
        return other

    def _guests_as_things_are(self, dc: Part) -> Floats | None:
        ac, years = self.networks[0], range(len(self.reduced.cities))
        if not self._coupled:
            return None
        return np.array([ac.sent_to(dc, year, 0 * ac.part.existing, ac.as_it_is(year)) for year in years])

    def _dc_min(self, year: int, state: losses.Losses) -> Floats:
        """Per cell, what DC adds to the cost of a need that goes on to it."""
        return self.networks[1].cell_min(year, state) / self.objective.failure

    def _demand(self, network: Network, demand: losses.Demand, weights: Floats) -> losses.Demand:
        """The demand under the screen's stress, and with the requests of each area weighted."""
        return demand._replace(
            load=demand.load * self.stress, requests=demand.requests * np.append(weights, 0.0)[network.area]
        )

    def estimate(self, design: Design, near: Estimate | None = None) -> Estimate:
        """A design's objective. `near` must come from a screen with the same stress."""
        made = Estimate(design, 0.0, area_minutes=np.zeros(self._requests.shape))
        for year, added in enumerate(design):
            for k, network in enumerate(self.networks):
                # What happens on DC depends on the AC plugs too, if drivers come from them.
                key, rows = (year, k), slice(None) if k and self._coupled else network.part.rows
                if near is not None and np.array_equal(added[rows], near.design[year, rows]):
                    made.states[key] = near.states[key]
                    unchanged = not self._coupled or np.array_equal(added, near.design[year])
                    if key in near.offers and unchanged and not self.objective.equity:
                        made.offers[key] = near.offers[key]
                        made.guests |= {year: near.guests[year]} if k and year in near.guests else {}
                else:
                    start = None if near is None else near.states[key].losses
                    if k and near is not None and self._keeps_dc_offers(made, near, year):
                        made.offers[key], made.guests[year] = near.offers[key], near.guests[year]
                    elif near is not None and not self.objective.equity:
                        start = near.offers.get(key, start)
                    made.states[key] = self._solve(made, year, k, start)
                made.area_minutes[year] += made.states[key].area_minutes
        made.value = self.objective.value(made.area_minutes, self._requests) - self.year_weights @ design @ self.bonus
        return made

    def _keeps_dc_offers(self, made: Estimate, near: Estimate, year: int) -> bool:
        rows = self.networks[1].part.rows
        if self.objective.equity or year not in near.guests or (made.design != near.design)[year, rows].any():
            return False
        return bool(abs(made.states[year, 0].sent.sum() - near.guests[year]) <= _SAME_GUESTS * near.guests[year])

    def _solve(self, made: Estimate, year: int, k: int, start: losses.Losses | None) -> _Solved:
        """One kind in one year. The kinds before it have their states in `made`."""
        network, added = self.networks[k], made.design[year, self.networks[k].part.rows]
        guests = made.states[year, 0].sent if k else None
        demand = self._demand(network, network.demand(year, guests), self._even)
        # Only the sum is corrected for stopping early, so the areas of the equity objective need more sweeps.
        tolerance = 3e-4 if self.objective.equity else 1e-3
        state = losses.solve(network.options, network.drivers, demand, network.supply(added), start, tolerance)
        minutes = self.reduced.by_area(network.part, network.at_cells((state.place_min * demand.requests).sum(axis=0)))
        minutes *= state.minutes / minutes.sum() if minutes.any() else 0.0
        if guests is not None and network.part.burden_min is not None:
            # AC has counted these needs at what DC costs as things are.
            counted = self.objective.failure * self.networks[0].dc_min[year] * guests.sum(axis=0)
            minutes -= self.reduced.by_area(network.part, counted)
        sent = network.sent_to(self.networks[1].part, year, added, state) if self._coupled and not k else None
        return _Solved(state, minutes, sent)

    def worth(self, estimate: Estimate, year: int, added: Ints) -> Floats:
        """What each option alone would take off the objective in a year, with so many plugs added to it."""
        saved = np.zeros(len(added))
        for k, network in enumerate(self.networks):
            rows = network.part.rows
            saved[rows] = losses.worth(network.drivers, network.supply(added[rows]), self._offers(estimate, year, k))
            saved[rows[network.part.existing + estimate.design[year, rows] == 0]] *= network.opening_factor
        return saved / self._requests.sum() + self.year_weights[year] * self.bonus * added

    def kwh_per_plug(self, estimate: Estimate, added: Ints) -> Floats:
        """Roughly the energy a day of a plug at each option in the last year, with so many plugs added to it alone."""
        kwh = np.zeros(len(added))
        for k, network in enumerate(self.networks):
            offers = self._offers(estimate, len(estimate.design) - 1, k).offers[:, :, : losses.QUEUEING]
            supply, groups = network.supply(added[network.part.rows]), network.part.whole.drivers
            full = np.vectorize(erlang_b)(supply.plugs, offers["load"].sum(axis=2) * supply.stay_factor)
            charges = (offers["requests"].sum(axis=2) * (1 - full)).sum(axis=0) * 1440
            mean_kwh = request_shares(groups) @ [group.mean_kwh for group in groups]
            kwh[network.part.rows] = charges * mean_kwh / np.maximum(supply.plugs, 1)
        return kwh

    def _offers(self, estimate: Estimate, year: int, k: int) -> losses.Losses:
        if (year, k) not in estimate.offers:
            estimate.offers[year, k] = self._fresh_offers(estimate, year, k)
        return estimate.offers[year, k]

    def _fresh_offers(self, estimate: Estimate, year: int, k: int) -> losses.Losses:
        network, state = self.networks[k], estimate.states[year, k].losses
        guests = estimate.states[year, 0].sent if k else None
        if guests is not None:
            estimate.guests[year] = guests.sum()
        dc_min = self._dc_min(year, estimate.states[year, 1].losses) if self._coupled and not k else None
        weights = self.objective.area_weights(estimate.area_minutes[year], self._requests[year])
        demand = self._demand(network, network.demand(year, guests, dc_min), weights)
        problem = network.options, network.drivers, demand, network.supply(estimate.design[year, network.part.rows])
        if self.objective.equity:
            state = losses.solve(*problem, state, 1e-2)
        return losses.offers_to_all(*problem, state)
