"""The search for a design: the screen proposes, and agents correct it and choose.

Each round runs agents on many random neighbours of the best design. A regression of what they find on what the screen
expected gives each option a bonus, and the design is improved again on the screen so corrected.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from evagents.base.arrays import Floats
from evagents.base.threads import parallel
from evagents.planning.objective import Objective
from evagents.planning.options.constraints import Constraints, Design, lowered, raised
from evagents.planning.search.greedy import Greedy
from evagents.planning.search.reduced_city import ReducedCity
from evagents.planning.search.screening import Estimate, Screen
from evagents.planning.search.simulations import SEARCHING, Simulations

ENUMERABLE = 250
"""Where there are no more designs than this, agents race them all."""
_STRESSES = (1.0, 1.2, 0.85)
"""The screen takes stations to be independent and hours to be steady, so it may misjudge how crowded they feel."""
_ROUNDS = 2

Watcher = Callable[[float, str], None]
"""Told the share of the search that is done and what it is doing, many times a second. It may raise to stop it."""


class Search:
    """The search for one reduced city and one objective."""

    def __init__(
        self, reduced: ReducedCity, objective: Objective, effort: float, watcher: Watcher | None = None
    ) -> None:
        self.reduced, self.objective, self.effort = reduced, objective, effort
        self._watcher, self._stage = watcher, (0.0, "Screening")
        seed = reduced.city.scenario.simulation.seed
        self.screen = Screen(reduced, objective)
        self.simulations = Simulations(reduced, objective, SEARCHING, self._checkpoint)
        self._rng, self._xy = np.random.default_rng([seed, 3]), reduced.xy
        self.unit = effort * 1e6 * float(np.clip(len(reduced.city.stations) / 100, 1, 4))
        """The requests that one race or one regression may simulate."""
        self._tries = math.ceil(30 * effort)

    def _checkpoint(self) -> None:
        if self._watcher is not None:
            self._watcher(*self._stage)

    def greedy(self, constraints: Constraints, screen: Screen | None = None) -> Greedy:
        """The moves under these constraints."""
        return Greedy(screen or self.screen, constraints, self._xy, self._checkpoint)

    def best(self, constraints: Constraints) -> Design:
        """The best design found. If the constraints are `exact`, it may fail to place every plug."""
        every = [*constraints.all_designs(6 * ENUMERABLE)] if self._may_be_few(constraints) else [None]
        if every[-1] is not None and len(every) <= ENUMERABLE:
            self._stage = 0.1, "Racing all designs"
            answers = [design for design in every if design is not None and constraints.complete(design)]
            return self.simulations.race(answers or [constraints.nothing], 5 * self.unit, constraints.charge)
        starts, each = [], [self.greedy(constraints, self.screen.varied(stress=stress)) for stress in _STRESSES]
        growing = parallel(lambda greedy: greedy.filled(greedy.screen.estimate(constraints.nothing)), each)
        for k, (greedy, grown) in enumerate(zip(each, growing, strict=True)):
            self._stage = 0.1 * k, "Screening"
            starts.append(greedy.improved(grown, self._tries // (1 if k == 0 else 3), self._rng).design)
        self._stage = 0.3, "Racing the screen's designs"
        answers = [start for start in starts if constraints.complete(start)]
        design = self.simulations.race(answers or starts, self.unit / 2, constraints.charge)
        stress = next(stress for stress, start in zip(_STRESSES, starts, strict=True) if np.array_equal(start, design))
        screen, found, evidence = self.screen.varied(stress=stress), [design], Evidence(self.reduced, constraints)
        # Where the kinds of plug run together, a round is dear and a second one seldom changes the design.
        rounds = max(_ROUNDS - self.reduced.together + round(math.log2(self.effort) / 2), 1)
        for k in range(rounds):
            self._stage = 0.4 + 0.5 * k / rounds, "Refining with agents"
            self._probe(constraints, screen, found[-1], evidence, self.unit * 1.5 * min(_ROUNDS / rounds, 1))
            corrected = self.greedy(constraints, screen.varied(bonus=evidence.bonus()))
            found.append(
                corrected.improved(corrected.screen.estimate(found[-1]), self._tries // rounds + 3, self._rng).design
            )
        self._stage = 0.9, "Racing the best designs"
        return self.simulations.race(found, self.unit, constraints.charge)

    def mended(self, constraints: Constraints, design: Design) -> Design:
        """A design that was found under other constraints, fitted to these on the screen alone."""
        self._stage = 0.95, "Keeping to the limits"
        greedy = self.greedy(constraints)
        trimmed = greedy.trimmed(self.screen.estimate(design))
        assert trimmed is not None
        return greedy.improved(greedy.filled(trimmed), self._tries // 5, self._rng).design

    def _may_be_few(self, constraints: Constraints) -> bool:
        usable = constraints.spare(constraints.floor) > 0
        plugs = (constraints.allowance[-1] - constraints.cost(constraints.floor)) / constraints.plug_cost[usable].min(
            initial=np.inf
        )
        return bool(usable.sum() <= ENUMERABLE and usable.sum() * min(plugs, constraints.room.sum()) <= 4 * ENUMERABLE)

    def _probe(
        self, constraints: Constraints, screen: Screen, design: Design, evidence: Evidence, requests: float
    ) -> None:
        """Run agents on random neighbours of a design, which have some of its steps undone and some others taken."""
        state, last = screen.estimate(design), len(design) - 1
        down = constraints.step_down(design[last])
        step, value = self.greedy(constraints.unbounded(len(design)), screen).offers(state, last)
        ups, downs = self._rivals(value, constraints, max(int((down > 0).sum()), 8)), np.flatnonzero(down)
        if not len(ups) + len(downs):
            return
        neighbours = []
        for _ in range(int(np.clip((len(ups) + len(downs)) * min(self.effort, 4) ** 0.5, 16, 150))):
            neighbour = design
            for option in downs[self._rng.random(len(downs)) < 0.3]:
                neighbour = lowered(neighbour, last, option, down[option])
            for option in ups[self._rng.random(len(ups)) < 0.3]:
                if neighbour[last, option] == design[last, option]:
                    neighbour = raised(neighbour, int(self._rng.integers(len(design))), option, step[option])
            neighbours.append(neighbour)
        expected = list(parallel(lambda neighbour: self._expected(screen, neighbour, state), neighbours))
        changes = screen.year_weights @ (np.array(neighbours) - design)
        evidence.add(changes, np.array(expected), self.simulations.scores(neighbours, requests / len(neighbours)))

    def _expected(self, screen: Screen, design: Design, near: Estimate) -> float:
        self._checkpoint()
        return screen.estimate(design, near).value

    def _rivals(self, value: Floats, constraints: Constraints, wanted: int) -> np.ndarray:
        """The best steps that a design leaves out: at stations and at new sites, the latter not next to each other."""
        apart = np.sqrt(np.ptp(self._xy, axis=0).prod() / wanted) / 6
        chosen: list[int] = []
        order = np.argsort(-value, kind="stable")[: np.isfinite(value).sum()]
        for option in order[constraints.existing[order] == 0]:
            if len(chosen) >= wanted * 0.6:
                break
            if not chosen or np.hypot(*(self._xy[chosen] - self._xy[option]).T).min() >= apart:
                chosen.append(option)
        return np.r_[order[constraints.existing[order] > 0][: math.ceil(wanted * 0.6)], chosen].astype(np.int64)


class Evidence:
    """By how much agents and the screen have differed on neighbouring designs."""

    def __init__(self, reduced: ReducedCity, constraints: Constraints) -> None:
        kinds = [(reduced.options["kind"] == part.kind).to_numpy() for part in reduced.parts]
        self._classes = np.array(
            [kind & sort for kind in kinds for sort in (constraints.existing > 0, constraints.existing == 0)]
        )
        self._changes: list[Floats] = []
        self._expected: list[Floats] = []
        self._found: list[Floats] = []

    def add(self, changes: Floats, expected: Floats, found: Floats) -> None:
        """Take in designs × options of changes in plugs, with the screen's and the agents' objective of each."""
        self._changes.append(changes - changes.mean(axis=0))
        self._expected.append(expected - expected.mean())
        self._found.append(found - found.mean())

    def bonus(self) -> Floats:
        """What a plug at each option saves beyond the screen's figure: partly as its class does, partly of its own."""
        if not self._changes:
            return np.zeros(self._classes.shape[1])
        changes, expected, found = (np.concatenate(part) for part in (self._changes, self._expected, self._found))
        slope = float(np.clip(expected @ found / (expected @ expected + 1e-300), 0.5, 2))
        # Each option is a column, and so is each class; a class is allowed the larger error.
        columns = np.vstack([np.eye(changes.shape[1], dtype=bool)[changes.any(axis=0)], 1.5 * self._classes])
        return -_ridge(changes @ columns.T, found / slope - expected) @ columns


def _ridge(features: Floats, outcome: Floats) -> Floats:
    """Penalised least squares, with the penalty under which the outcome is likeliest."""
    left, singular, right = np.linalg.svd(features, full_matrices=False)
    along = left.T @ outcome

    def surprise(penalty: float) -> float:
        spread = 1 + singular**2 / penalty
        unexplained = outcome @ outcome - along**2 @ (1 - 1 / spread)
        return float(len(outcome) * np.log(max(unexplained, 1e-300)) + np.log(spread).sum())

    penalty = min(np.geomspace(0.3, 1e4, 20), key=surprise)
    return right.T @ (singular / (singular**2 + penalty) * along)
