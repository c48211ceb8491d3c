"""Building a design on a screen: the best buy again and again, and then trades that improve it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Floats, Ints, ratio
from evagents.planning.options.constraints import Constraints, Design, lowered, raised
from evagents.planning.search.screening import Estimate, Estimator

_STEPS = 60
"""A large design is built in about this many batches."""


class Offers(NamedTuple):
    """For each option, its best step up and what that gains for its cost; −inf without one."""

    step: Ints
    value: Floats


@dataclass(frozen=True)
class Greedy:
    """Moves on one screen under one set of constraints. `xy` is each option's place in metres."""

    screen: Estimator
    constraints: Constraints
    xy: Floats
    checkpoint: Callable[[], None]
    """Called before each move, so that a caller can stop the search."""

    @property
    def _plug_prices(self) -> Floats:
        return (self.constraints.budget or self.constraints).plug_cost

    def _moved(self, design: Design, near: Estimate) -> Estimate:
        self.checkpoint()
        return self.screen.estimate(design, near)

    def offers(self, state: Estimate, year: int, *, affordable: bool = True) -> Offers:
        """The steps up in a year, each valued over that year and the later ones."""
        constraints, design = self.constraints, state.design
        added, least = design[year], constraints.least(design[year])
        returning, room = constraints.return_up(design, year), constraints.spare(design[-1]) + design[-1] - added
        closed, money = (constraints.existing + added == 0) | (returning > 0), constraints.budget or constraints
        least_saving = constraints.least_saving / len(design)
        have = [self.screen.worth(state, later, design[later]) for later in range(year, len(design))]
        best = Offers(least, np.full(len(added), -np.inf))
        # A larger first step spreads the cost of opening or of going back, and its plugs stand in for one another.
        for size in (least, least + 1, 2 * least, 4 * least):
            step = size if size is least else np.minimum(size, room) * (closed & (room > least))
            possible = constraints.can_raise(design, year, step) if affordable else (step > 0) & (step <= room)
            if not possible.any():
                continue
            value, surplus = np.zeros((2, len(added)))
            for later, before in enumerate(have, year):
                more = np.maximum(added + step - design[later], 0) * possible
                gain = self.screen.worth(state, later, design[later] + more) - before
                each = ratio(gain, constraints.cost_up(design[later], more) + returning, 0.0)
                # Building early what a later year builds anyway frees that year's money for its own best buy.
                value += np.where(more > 0, each, each.max())
                if least_saving:
                    surplus += gain - least_saving * (money.cost_up(design[later], more) + returning * (more > 0))
            better = possible & (surplus >= 0) & (value > best.value)
            best = Offers(np.where(better, step, best.step), np.where(better, value, best.value))
        return best

    def grow(self, state: Estimate, *, batch: int = 1, barred: int = -1) -> Iterator[Estimate]:
        """Add the best buy, or `batch` of them that lie apart, as long as the constraints allow one; year by year."""
        apart = np.sqrt(np.ptp(self.xy, axis=0).prod() / batch) / 3
        for year in range(len(state.design)):
            while True:
                step, value = self.offers(state, year)
                order = np.argsort(-value, kind="stable")[: np.isfinite(value).sum()]
                design = state.design
                picks: list[int] = []
                for option in order[order != barred]:
                    if picks and (value[option] < 0.8 * value[picks[0]] or len(picks) == batch):
                        break
                    if picks and np.hypot(*(self.xy[picks] - self.xy[option]).T).min() < apart:
                        continue
                    for plugs in dict.fromkeys([step[option], self.constraints.least(design[year])[option]]):
                        if self.constraints.allows(larger := raised(design, year, option, plugs)):
                            design, picks = larger, [*picks, option]
                            break
                if not picks:
                    break
                state = self._moved(design, state)
                yield state

    def batch_for(self, plugs: float) -> int:
        """The moves to take at a time when about so many plugs are to be placed."""
        return int(np.ceil(min(plugs, self.constraints.room.sum()) / _STEPS)) or 1

    def filled(self, state: Estimate, *, barred: int = -1) -> Estimate:
        """The design grown until nothing more can be added."""
        left = self.constraints.allowance[-1] - self.constraints.cost(state.design[-1])
        if self.constraints.least_saving:
            # Most of the money may be left over, and a batch would overshoot what pays.
            left = min(left, state.value / self.constraints.least_saving / 4)
        batch = self.batch_for(left / self.constraints.plug_cost[self.constraints.room > 0].min())
        return deque(chain([state], self.grow(state, batch=batch, barred=barred)), maxlen=1)[0]

    def spare_first(self, state: Estimate) -> list[tuple[int, int, int]]:
        """The steps down, as year, option and plugs, with those first that lose least for what they free."""
        constraints, design, steps = self.constraints, state.design, []
        for year, added in enumerate(design):
            down = constraints.step_down(added)
            loss = self.screen.worth(state, year, added) - self.screen.worth(state, year, added - down)
            freed = constraints.plug_cost * down + (constraints.opening_cost + constraints.site_cost) * (down == added)
            value = ratio(loss, freed, 0.0)
            scale = np.abs(value[down > 0]).mean() + 1e-300 if down.any() else 1.0
            steps += [(value[option] / scale, year, int(option), int(down[option])) for option in np.flatnonzero(down)]
        return [step[1:] for step in sorted(steps)]

    def improved(self, state: Estimate, tries: int, rng: np.random.Generator) -> Estimate:
        """The design after so many trades have been tried, each kept if it lowers the objective."""
        pending: list[Callable[[Estimate], Estimate | None]] = []
        changed, idle = True, 0
        for _ in range(tries):
            if not pending and changed:
                pending, changed = self._trades(state), False
            trial = pending.pop(0)(state) if pending else self._shaken(state, rng)
            if trial is not None and self._is_better(trial, state):
                state, changed, idle = trial, True, 0
            elif not pending and (idle := idle + 1) > max(tries // 4, 4):
                break
        return state

    def _is_better(self, trial: Estimate, state: Estimate) -> bool:
        constraints = self.constraints
        new, old = (each.value + constraints.charge(each.design) for each in (trial, state))
        if not (new < old - 2e-5 * abs(state.value) and constraints.complete(trial.design)):
            return False
        # A count of plugs has no money to weigh a return against.
        is_unpriced = constraints.exact and constraints.return_cost
        return not is_unpriced or constraints.returns(trial.design)[-1] <= constraints.returns(state.design)[-1]

    def trimmed(self, state: Estimate, kept: int = -1) -> Estimate | None:
        """The design without its least useful steps, as far as the constraints ask; None if `kept` is in the way."""
        last = len(state.design) - 1
        while True:
            design, over = state.design, np.flatnonzero(self.constraints.overspent(state.design))
            if not len(over) and not self.constraints.overloading(design[last]).any():
                return state
            year = over[-1] if len(over) else last
            moves = [move for move in self.spare_first(state) if move[0] == year and move[1] != kept]
            moves = [move for move in moves if self._relieves(design, *move[:2])]
            if not moves:
                return None
            for move in moves[: max(len(moves) // 4, 1)]:
                if self._relieves(design, *move[:2]):
                    design = lowered(design, *move)
            state = self._moved(design, state)

    def _relieves(self, design: Design, year: int, option: int) -> bool:
        return bool(self.constraints.overspent(design)[year] or self.constraints.overloading(design[-1])[option])

    def _trades(self, state: Estimate) -> list[Callable[[Estimate], Estimate | None]]:
        """Buy what the money left could not, and give up each step and each whole station for something better."""
        trades: list[Callable[[Estimate], Estimate | None]] = []
        steps = self.spare_first(state)
        for year in range(len(state.design)):
            for price in np.unique(self._plug_prices[self.constraints.room > 0])[::-1][:4]:
                trades.append(partial(self._forced, year=year, price=price))
        for year, option, _ in steps:
            trades.append(partial(self._replaced, year=year, option=option, whole=False))
        last = len(state.design) - 1
        for year, option, plugs in steps:
            if year == last and state.design[year, option] - self.constraints.floor[option] > plugs:
                trades.append(partial(self._replaced, year=last, option=option, whole=True))
        return trades

    def _replaced(self, state: Estimate, year: int, option: int, *, whole: bool) -> Estimate | None:
        added = state.design[year]
        plugs = (added - self.constraints.floor if whole else self.constraints.step_down(added))[option]
        if not plugs:
            return None
        return self.filled(self._moved(lowered(state.design, year, option, plugs), state), barred=option)

    def _forced(self, state: Estimate, year: int, price: float) -> Estimate | None:
        """Take the best step at this price of a plug, and give up the least useful others to pay for it."""
        step, value = self.offers(state, year, affordable=False)
        value = np.where(self._plug_prices == price, value, -np.inf)
        option = int(value.argmax())
        if not np.isfinite(value[option]):
            return None
        paid = self.trimmed(self._moved(raised(state.design, year, option, step[option]), state), kept=option)
        return paid and self.filled(paid)

    def _shaken(self, state: Estimate, rng: np.random.Generator) -> Estimate | None:
        """Clear a few additions, near one another or anywhere, and build again."""
        design = state.design.copy()
        used = np.flatnonzero(design[-1] > self.constraints.floor)
        if not len(used):
            return None
        first = rng.choice(used)
        gaps = np.hypot(*(self.xy[used] - self.xy[first]).T)
        cleared = used[np.argsort(gaps * (1 if rng.random() < 0.7 else rng.random(len(used))))[: rng.integers(2, 4)]]
        design[:, cleared] = self.constraints.floor[cleared]
        return self.filled(self._moved(design, state), barred=first)
