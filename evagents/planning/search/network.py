"""One kind of plug of a reduced city, as a network of Erlang losses."""

from __future__ import annotations

import itertools
import math
from functools import cached_property

import numpy as np

from evagents.base.arrays import Bools, Floats, Ints, ratio
from evagents.planning.objective import Objective
from evagents.planning.search.periods import periods
from evagents.planning.search.reduced_city import Part
from evagents.system.groups import UNMET_MIN
from evagents.system.walks import longest_walks
from evagents.theory import losses

_STRATA = 16
_FEWEST_PLACES = 3000
"""Each place has one longest walk, so a town of few cells gets several places for each."""
_FAILS_AGAIN = 0.5
"""In what a failure counts for: the chance that a driver who comes back fails too."""


class Network:
    """The options and the drivers. `guests` is years × groups × cells: the needs that come from AC as things are."""

    def __init__(
        self, part: Part, objective: Objective, *, stale: bool, seed: int, guests: Floats | None = None
    ) -> None:
        whole, self.part, self._objective = part.whole, part, objective
        self._per_need, cells = part.burden_min is not None, len(part.corners)
        self._usual_walk_min = 0.0 if part.walk_min is None else part.rule("usual_walk_min") or 0.0
        self._copies = min(math.ceil(_FEWEST_PLACES / cells), _STRATA) if self._usual_walk_min else 1
        self.area = self.at_places(part.area)
        self._rates = self.at_places(part.demand_per_min) / self._copies
        self._factor, self._usual = part.stay_factors(), np.where(part.existing > 0, part.existing, 2)
        self._held = part.held_factors()
        # A need costs what the cheapest free plug does, whatever noise and size make of the driver's choice.
        self._epsilon = 0.0 if self._per_need else part.rule("epsilon_min")
        self._pull = self._epsilon * part.rule("size_pull")
        usual = self._rates if guests is None else self._rates + self.at_places(guests) / self._copies
        self._mix = ratio(usual[-1].sum(axis=1), usual[-1].sum(), 1 / len(whole.drivers))
        self.options = self._options(np.random.default_rng([seed, 4]))
        self._periods = [periods(whole.drivers, rates.sum(axis=1)) for rates in usual]
        self._attempts, self._guests = np.ones(self._rates.shape), guests
        self._stale = stale
        self.set_dc_min(np.full((len(usual), cells), UNMET_MIN))
        if any(group.retries for group in whole.drivers):
            self._add_retries()

    def at_places(self, by_cell: np.ndarray) -> np.ndarray:
        """Values whose last axis is the cells, repeated for each place of a cell."""
        return by_cell if self._copies == 1 else np.repeat(by_cell, self._copies, axis=-1)

    def at_cells(self, by_place: Floats) -> Floats:
        """Values whose last axis is the places, summed by cell."""
        return by_place.reshape(*by_place.shape[:-1], -1, self._copies).sum(axis=-1)

    def set_dc_min(self, dc_min: Floats) -> None:
        """Say what DC costs those who go on to it as things are, in each year and cell."""
        self.dc_min = dc_min
        self.drivers = self._drivers()

    def _drivers(self) -> losses.Drivers:
        """How the drivers behave, and what the objective counts."""
        part, whole, objective = self.part, self.part.whole, self._objective
        failure_min = whole.failure_min
        if self._per_need:
            last_resort = self._last_resort_min(self.dc_min[-1].mean(keepdims=True))[:, 0]
            again = _FAILS_AGAIN ** np.array([group.retries for group in whole.drivers])
            failure_min = self._mix @ (again * last_resort + (1 - again) * [g.otherwise_min for g in whole.drivers])
        return losses.Drivers(
            informed_share=float(part.rule("informed_share")),
            move_on=int(part.rule("move_on")),
            stale=self._stale,
            queue_min=float(whole.queue_patience_min),
            failure_min=float(whole.failure_min),
            stay_min=float(whole.sojourn_min),
            travel_weight=objective.travel,
            wait_weight=objective.wait,
            failure_weight=objective.failure_min(float(failure_min)),
        )

    def _last_resort_min(self, dc_min: Floats) -> Floats:
        """Groups × places: what a need costs that gets no plug of this kind."""
        groups = self.part.whole.drivers
        return np.array([group.otherwise_min + dc_min * (group.otherwise == "fast") for group in groups])

    def demand(self, year: int, guests: Floats | None = None, dc_min: Floats | None = None) -> losses.Demand:
        """A year's demand; with other `guests`, or another cost of DC, than as things are."""
        (loads, shares), rates = self._periods[year], self._rates[year]
        if self._guests is not None:
            rates = rates + self.at_places(self._guests[year] if guests is None else guests) / self._copies
        requests = shares @ rates
        without = np.full(requests.shape, self.part.whole.failure_min)
        if self._per_need:
            last_resort = self._last_resort_min(self.at_places(self.dc_min[year] if dc_min is None else dc_min))
            without = ratio(shares @ (rates * last_resort), requests, UNMET_MIN)
        return losses.Demand(loads @ (rates * self._attempts[year]), requests, self._objective.failure_min(without))

    def supply(self, added: Ints) -> losses.Supply:
        """The stations with these plugs added."""
        plugs = self.part.existing + added
        return losses.Supply(plugs, self._held, -self._pull * np.log(np.where(plugs > 0, plugs / self._usual, 1.0)))

    def as_it_is(self, year: int) -> losses.Losses:
        """The steady state with nothing added."""
        return losses.solve(self.options, self.drivers, self.demand(year), self.supply(0 * self.part.existing))

    def _failures(self, year: int, added: Ints, state: losses.Losses) -> tuple[Floats, Bools]:
        """Groups × places, the share of attempts that fails at full stations; and the places with none in reach."""
        failed, too_far = losses.failures(self.options, self.drivers, self.demand(year), self.supply(added), state)
        return self._periods[year][1].T @ failed, too_far

    def _add_retries(self) -> None:
        """Let the load count the attempts of those who come back, as many as there are with nothing added."""
        retries = np.array([[group.retries] for group in self.part.whole.drivers])
        for year, _ in itertools.product(range(len(self._rates)), range(2)):
            failed = self._failures(year, 0 * self.part.existing, self.as_it_is(year))[0]
            self._attempts[year] = sum(failed**k * (k <= retries) for k in range(retries.max() + 1))

    def sent_to(self, dc: Part, year: int, added: Ints, state: losses.Losses) -> Floats:
        """The groups of `dc` × cells: the needs a minute that go on to it from here."""
        (failed, too_far), groups = self._failures(year, added, state), self.part.whole.drivers
        rows = zip(groups, self._rates[year], failed, strict=True)
        sent = {group.name: self.at_cells(rate * (too_far + own ** (group.retries + 1))) for group, rate, own in rows}
        return np.array([sent[group.name] if group.guest else np.zeros(len(dc.corners)) for group in dc.whole.drivers])

    def cell_min(self, year: int, state: losses.Losses) -> Floats:
        """Per cell, the objective of one request."""
        return self.at_cells(self._periods[year][1] @ self._mix @ state.place_min) / self._copies

    @cached_property
    def opening_factor(self) -> float:
        """What the best new stations save, over what the prices of load say.

        A new station takes a large share of its neighbours' load, and the last of that is worth less than the first.
        """
        problem, closed = (self.options, self.drivers, self.demand(-1)), self.part.existing == 0
        state = losses.offers_to_all(*problem, self.supply(0 * closed), self.as_it_is(-1))
        priced = losses.worth(self.drivers, self.supply(2 * closed), state) * closed
        best = np.argsort(-priced)[: min(np.count_nonzero(priced > 0), 30) : 10]
        opened = (self.supply(2 * (np.arange(len(closed)) == option)) for option in best)
        solved = sum(state.minutes - losses.solve(*problem, supply, state).minutes for supply in opened)
        return float(np.clip(solved / priced[best].sum(), 0.5, 1.0)) if len(best) else 1.0

    def _surcharge(self) -> Floats:
        """What each option costs a driver besides getting there."""
        part, stay_min = self.part, self.part.whole.sojourn_min
        if part.burden_min is not None:
            return part.burden_min + stay_min * self._factor * (part.kind == "dc")
        pull = self._pull * np.log(self._usual) + self._epsilon * part.rule("power_pull") * np.log(part.power_kw)
        dearer = 0.0 if part.operation is None else part.operation.terms["dearer_min"]
        return part.toll_min + dearer - part.attraction_min - pull + stay_min * (self._factor - 1)

    def _longest_walks(self) -> Floats:
        """Per place. Neighbouring places get quantiles far apart."""
        from scipy.special import ndtri

        places = np.arange(len(self.area))
        cell, copy = np.divmod(places, self._copies)
        return longest_walks(self._usual_walk_min, ndtri((copy + (cell * 0.6180339887 + 0.5) % 1) / self._copies))

    def _options(self, rng: np.random.Generator) -> losses.Options:
        """Each place's options in the order that its drivers like them.

        Picking the least of cost − ε·Gumbel is the logit choice, so each place draws its noise once. Neighbours
        draw from different strata, which keeps the luck of an option small.
        """
        part, epsilon, surcharge = self.part, self._epsilon, self._surcharge()
        travel = part.drive_min if part.walk_min is None else part.drive_min + part.walk_min
        cost = np.ascontiguousarray(travel[:, part.place]) + surcharge
        open_now = cost[:, part.existing > 0]
        # Stations never close, so an option far behind a cell's last listed station can never be tried.
        last = np.full(len(cost), 1e300)
        if open_now.shape[1] > losses.DEPTH:
            last = np.minimum(np.partition(open_now, losses.DEPTH, axis=1)[:, losses.DEPTH] + 2 * epsilon, last)
        cell, option = (np.repeat(pairs, self._copies) for pairs in np.nonzero(cost <= last[:, None]))
        origin = cell * self._copies + np.arange(len(cell)) % self._copies
        drive = part.drive_min[cell, part.place[option]]
        walk = np.zeros(len(cell)) if part.walk_min is None else part.walk_min[cell, part.place[option]]
        noisy = cost[cell, option]
        if epsilon:
            block, position = np.divmod(origin, _STRATA)
            stride, offset = rng.integers(0, _STRATA, (2, block.max(initial=0) + 1, len(part.rows)))[:, block, option]
            uniform = ((position * (stride | 1) + offset) % _STRATA + rng.uniform(1e-9, 1 - 1e-9, len(cell))) / _STRATA
            noisy = noisy + epsilon * np.log(-np.log(uniform))
        kept = np.flatnonzero(walk <= self._longest_walks()[origin]) if self._usual_walk_min else np.arange(len(cell))
        order = kept[np.argsort((origin * (np.ptp(noisy) + 1 if len(cell) else 1) + noisy)[kept])]
        if self._per_need:
            # The walk stands for all that a plug costs beyond the drive, up to what the other way would.
            walk = np.minimum(noisy, self._mix @ [group.otherwise_min for group in part.whole.drivers]) - drive
        start = np.searchsorted(origin[order], np.arange(len(self.area) + 1))
        return losses.Options(start, option[order], noisy[order], drive[order], walk[order])
