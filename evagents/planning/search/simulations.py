"""Agents on the small model. Designs that are compared always face the same drivers."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable

import numpy as np

from evagents.agents.requests import Draw, SharedRequests, draw_requests
from evagents.base.arrays import Floats, Ints
from evagents.base.threads import parallel
from evagents.planning.appraisal.evaluation import Evaluator, corner_sums
from evagents.planning.objective import Objective
from evagents.planning.options.constraints import Design
from evagents.planning.search.reduced_city import Part, ReducedCity, system_of
from evagents.system.joint import AnySystem

SEARCHING, REPORTING = 1, 2
"""Streams of seeds, so that no figure is reported from drivers that the search has seen."""
_MOST_SHARED = 500_000
"""Up to so many requests are kept in memory for all the designs, instead of being drawn for each."""


class Simulations:
    """Runs designs of one reduced city. Each call meets new drivers of a stream."""

    def __init__(
        self, reduced: ReducedCity, objective: Objective, stream: int, checkpoint: Callable[[], None] = lambda: None
    ) -> None:
        self.reduced, self.objective, self._checkpoint = reduced, objective, checkpoint
        self._evaluator, self._stream, self._calls = Evaluator(reduced.city), stream, itertools.count(1)
        self._last_year_share = reduced.city.system.demand_per_min.sum() / sum(
            p.demand_per_min.sum() for p in reduced.parts
        )
        self._blocks = [reduced.parts] if reduced.together else [[part] for part in reduced.parts]
        """The kinds of plug that must be run together."""

    def scores(self, designs: Iterable[Design], requests: float) -> Floats:
        """The objective of each design, from about so many requests over all its years and kinds."""
        return self.heats(designs, requests, 1)[0]

    def heats(self, designs: Iterable[Design], requests: float, heats: int) -> Floats:
        """Heats × designs: `scores` so many times over, each time on other drivers."""
        calls = [next(self._calls) for _ in range(heats)]
        # Designs that agree in one block and year share that run.
        runs: dict[tuple[int, int, bytes], tuple[list[Part], int, Ints]] = {}
        keys = []
        for design in designs:
            own = {
                (year, k, b"".join(added[part.rows].tobytes() for part in parts)): (parts, year, added)
                for year, added in enumerate(design)
                for k, parts in enumerate(self._blocks)
            }
            runs |= own
            keys.append(list(own))

        draw = SharedRequests() if requests * heats <= _MOST_SHARED else draw_requests

        def run(job: tuple[list[Part], int, Ints]) -> Floats:
            parts, year, added = job
            system = system_of(parts, year, added)
            seeds = [(self._stream, call, year) for call in calls]
            return np.array([self._by_area(parts[0], system, seed, requests, draw) for seed in seeds])

        sums = dict(zip(runs, parallel(run, runs.values()), strict=True))
        shape = (len(self.reduced.cities), len(self._blocks), 2, -1)
        scores = np.empty((heats, len(keys)))
        for heat, design in np.ndindex(scores.shape):
            by_year = np.reshape([sums[key][heat] for key in keys[design]], shape).sum(axis=1)
            scores[heat, design] = self.objective.value(by_year[:, 0], by_year[:, 1])
        return scores

    def _by_area(self, part: Part, system: AnySystem, seed: tuple[int, ...], requests: float, draw: Draw) -> Floats:
        """2 × areas: the objective's minutes in one run, and the requests that lost them."""
        self._checkpoint()
        sums = corner_sums(self._evaluator.run(system, seed, requests * self._last_year_share, draw=draw))
        minutes, losers = self._evaluator.lost(sums)
        columns = self.objective.minutes(sums.kinds.values(), minutes), losers
        return np.array([self.reduced.by_area(part, values) for values in columns])

    def race(
        self, designs: Iterable[Design], requests: float, charge: Callable[[Design], float] = lambda _: 0.0
    ) -> Design:
        """The best design by successive halving: the worse half drops out, and the rest run longer.

        Each one's `charge` is added to its objective.
        """
        field = list({design.tobytes(): design for design in designs}.values())
        heats, total = max(int(np.ceil(np.log2(len(field)))), 1), np.zeros(len(field))
        while len(field) > 1:
            each = requests / heats / len(field)
            total += each * (self.scores(field, each) + [charge(design) for design in field])
            best = np.argsort(total, kind="stable")[: (len(field) + 1) // 2]
            field, total = [field[k] for k in best], total[best]
        return field[0]
