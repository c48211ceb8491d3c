"""Screening with the fluid equilibrium: what one more plug, or one more station, is worth at every site at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from evagents.base.arrays import Floats, Ints, ratio
from evagents.planning.sites import Design, Rules, Workbench
from evagents.theory.newton import Dual

_FINE = 100
"""Plugs and demand are multiplied by this, which leaves the fluid unchanged and allows fractions of a plug."""


@dataclass
class Screen:
    """A fluid stand-in for the agents.

    Each station counts `bonus`·√plugs plugs more than it has. A bonus leaves only the worst shortages queueing, and a
    negative one stands for chance queues. `opening` is the size at which new stations are tried; 0 only enlarges.
    """

    bench: Workbench
    rules: Rules
    equity: bool
    bonus: float
    opening: int
    _wait: Floats | None = None

    def _usable(self, plugs: Ints) -> Floats:
        return plugs + self.bonus * np.sqrt(plugs)

    def steps(self, design: Design) -> Ints:
        """The plugs that this screen would add at each site in one move."""
        step = self.rules.step_up(design)
        return np.where(self.rules.existing + design == 0, np.minimum(self.opening, self.rules.room), step)

    def gains(self, design: Design, step: Ints) -> Floats:
        """The fall in the drivers' total delay from adding `step` plugs at each site alone, to first order."""
        bench, plugs = self.bench, self.rules.existing + design
        used, usable = np.flatnonzero(plugs), self._usable(plugs)
        system = bench.system(np.round(usable * _FINE).astype(np.int64), _FINE)
        dual, sojourn = Dual(system, bench.surcharge[used], selfish=True), system.sojourn_min
        start = None if self._wait is None else self._wait[used]
        point = dual.maximise(max(system.epsilon_min, sojourn / 500), start, rough=True)
        self._wait = np.zeros(len(plugs))
        self._wait[used], split = point.price, point.split
        counted = np.ones(len(split.rate))
        if self.equity:
            order = np.argsort(-split.delay)
            counted[order] = np.exp(-np.cumsum(bench.demand[order]) / bench.demand.sum() / 0.15)

        # One solve with the dual's Hessian gives the worth of taking a request a minute off each station.
        queued, relief = point.price > 0, np.zeros(len(used))
        hessian = dual.choices.curvature(split) + np.diag(dual.supply.curvature(point.price))
        relief[queued] = np.linalg.solve(hessian[np.ix_(queued, queued)], split.spread(counted * split.rate)[queued])
        flow = (self._usable(plugs + step) - usable) / sojourn
        gains = np.zeros(len(plugs))
        # Where nothing queues, the fullest stations are still the likeliest to need a plug.
        fullness = np.minimum(split.arrivals * sojourn / system.plugs, 1) ** np.sqrt(plugs[used])
        gains[used] = flow[used] * (
            relief * sojourn / (sojourn - point.price) + 0.005 * sojourn * fullness / np.sqrt(plugs[used] + 1)
        )

        # A new station wins the cells that it saves most, until it is full; its own wait then equals the last saving.
        fresh = np.flatnonzero((plugs == 0) & (step > 0))
        if len(fresh):
            saving = split.delay - bench.minutes[:, fresh].T - bench.surcharge[fresh, None]
            depth = int(min(len(bench.demand), 20 + 4 * flow[fresh].max() / bench.demand.mean()))
            cells = np.argpartition(-saving, depth - 1, axis=1)[:, :depth]
            cells = np.take_along_axis(cells, np.argsort(-np.take_along_axis(saving, cells, axis=1), axis=1), axis=1)
            saving = np.maximum(np.take_along_axis(saving, cells, axis=1), 0)
            offered = np.cumsum(bench.demand[cells] * (saving > 0), axis=1)
            won = np.diff(np.minimum(offered, flow[fresh, None]), axis=1, prepend=0)
            wait = np.where(offered > flow[fresh, None], saving, 0).max(axis=1, keepdims=True)
            gains[fresh] = (won * (counted[cells] * (saving - wait) + split.mean_of(relief)[cells])).sum(axis=1)
        return gains

    def grow(self, design: Design, fits: Callable[[Design], bool], batch: int = 1) -> Iterator[Design]:
        """Add the move with most gain for its cost, again and again, as long as one `fits`."""
        while True:
            for step in (self.steps(design), self.rules.step_up(design)):
                worth = ratio(self.gains(design, step), self.rules.cost_up(design, step) + 1e-9)
                moves = 0
                for site in np.flatnonzero(step)[np.argsort(-worth[step > 0], kind="stable")]:
                    larger = design.copy()
                    larger[site] += step[site]
                    if fits(larger):
                        design, moves = larger, moves + 1
                        yield design
                        if moves == batch:
                            break
                if moves:
                    break
            else:
                return


def screens(bench: Workbench, rules: Rules, equity: bool) -> list[Screen]:
    """A family of screens. None is right everywhere, so agents choose among their plans."""
    sizes = [0, rules.min_size, max(3 * rules.min_size, 6)] if (rules.existing == 0).any() else [0]
    return [Screen(bench, rules, equity, bonus, size) for bonus in (0.0, 0.3, -0.2) for size in sizes]
