"""Refining a plan with agents, since the fluid misjudges small stations.

Designs that are compared always face the same drivers. Each round runs many random neighbours of the best design,
estimates the worth of every single move from all of them by regression, and races the designs that those estimates
suggest.
"""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from evagents.analysis.replications import parallel
from evagents.base.arrays import Floats, ratio
from evagents.base.progress import track
from evagents.planning.judge import Judge
from evagents.planning.screening import Screen, screens
from evagents.planning.sites import Design, Rules, Workbench

ENUMERABLE = 250
ROUNDS = 8


class Search:
    """The search for one city, one set of rules and one objective."""

    def __init__(self, bench: Workbench, rules: Rules, judge: Judge, objective: str, effort: float) -> None:
        self.bench, self.rules, self.judge, self.objective = bench, rules, judge, objective
        self.nothing = np.zeros(len(rules.existing), dtype=np.int64)
        self.screens = screens(bench, rules, objective == "worst_tenth_min")
        self._areas = judge.areas[bench.corners]
        self._rng, self._seeds = np.random.default_rng([judge.seed, 3]), itertools.count(1)
        self.unit = effort * 1e6 * float(np.clip(len(bench.city.stations) / 3, 3, 16))
        """The requests that one race or one regression may simulate."""

    def scores(self, designs: Iterable[Design], requests: float, figure: str | None = None) -> Floats:
        """The objective of each design, on one new set of drivers."""
        seed = next(self._seeds)

        def score(design: Design) -> float:
            run = self.judge.run(self.bench.system(self.rules.existing + design), [seed], requests)
            return self.judge.score(run, self._areas)[figure or self.objective]

        return np.nan_to_num(list(parallel(score, designs)))

    def race(self, designs: Iterable[Design], requests: float) -> Design:
        """The best design by successive halving: the worse half drops out, and the rest run longer."""
        field = list({design.tobytes(): design for design in designs}.values())
        heats, total = max(int(np.ceil(np.log2(len(field)))), 1), np.zeros(len(field))
        while len(field) > 1:
            each = requests / heats / len(field)
            total += each * self.scores(field, each)
            best = np.argsort(total, kind="stable")[: (len(field) + 1) // 2]
            field, total = [field[k] for k in best], total[best]
        return field[0]

    def best(self, budget: float, *, exact: bool) -> Design:
        """The best design within the budget; if `exact`, with that many plugs to the last."""
        rules = self.rules

        def fits(design: Design) -> bool:
            return (
                rules.can_place(design, round(budget) - design.sum()) if exact else rules.cost(design) <= budget + 1e-9
            )

        every = list(itertools.islice(rules.all_designs(budget), ENUMERABLE + 1)) if self._may_be_few(budget) else []
        if 0 < len(every) <= ENUMERABLE:
            return self.race(filter(fits, every), 6 * self.unit)
        screen, design = self.screened(budget, fits)
        grown = [_last(screen.grow(start, fits), start) for start in self._by_queues(budget, fits)]
        design = self.race([design, *grown], self.unit / 3)
        winners = [design]
        for _ in track(range(ROUNDS), "Refining with agents", ROUNDS):
            winners.append(self.race([winners[-1], *self._proposals(winners[-1], screen, fits, budget)], self.unit / 2))
        return self.race(winners, self.unit)

    def screened(self, budget: float, fits: Callable[[Design], bool]) -> tuple[Screen, Design]:
        """The screen whose own plan the agents like best, and that plan."""
        batch = int(np.ceil(min(budget / self.rules.plug_cost, self.rules.room.sum()) / 60))
        family = track(self.screens, "Screening", len(self.screens))
        plans = [_last(screen.grow(self.nothing, fits, batch), self.nothing) for screen in family]
        best = self.race(plans, self.unit / 3)
        return next(screen for screen, plan in zip(self.screens, plans, strict=True) if (plan == best).all()), best

    def _by_queues(self, budget: float, fits: Callable[[Design], bool]) -> Iterator[Design]:
        """Designs that enlarge, a few plugs at a time, wherever the agents queue most for the station's size."""
        rules, stages = self.rules, 15
        for measure, power in (("wait_min", 0.5), ("wait_min", 1.0), ("queued_share", 1.0)):
            design = self.nothing.copy()
            used = np.flatnonzero(rules.existing)
            for plugs in np.diff(np.linspace(0, min(budget // rules.plug_cost, rules.room.sum()), stages + 1).round()):
                if plugs:
                    run = self.judge.run(
                        self.bench.system(rules.existing + design), [next(self._seeds)], self.unit / 80
                    )
                    need = (run.stations[measure].fillna(0) * run.stations["requests"] + 1e-6).to_numpy(copy=True)
                    need /= (rules.existing + design)[used] ** power
                for _ in range(int(plugs)):
                    j = np.argmax(need * (design < rules.room)[used])
                    design[used[j]] += 1
                    design[used[j]] -= design[used[j]] > rules.room[used[j]] or not fits(design)
                    need[j] *= 0.75
            yield design

    def _may_be_few(self, budget: float) -> bool:
        sites = int((self.rules.room > 0).sum())
        return sites <= ENUMERABLE and sites * budget / self.rules.plug_cost <= 4 * ENUMERABLE

    def worth(self, design: Design, screen: Screen) -> tuple[Floats, Floats]:
        """Per site, the objective's fall from a step up and its rise from a step down; NaN without such a step."""
        rules, rng = self.rules, self._rng
        up, down = rules.step_up(design), rules.step_down(design)
        # Try the sites that the screen likes best, and some others in case it is wrong.
        liking = ratio(screen.gains(design, up), up, 0.0)
        for group, keep in ((rules.existing + design == 0, 40), (rules.existing + design > 0, 150)):
            sites = np.flatnonzero(group & (up > 0))
            sites = sites[np.argsort(-liking[sites], kind="stable")]
            up[rng.permutation(sites[keep // 2 :])[keep - keep // 2 :]] = 0
        ups, downs = np.flatnonzero(up), np.flatnonzero(down)
        trials = int(np.clip(1.5 * (len(ups) + len(downs)), 60, 300))
        moved = max(0.3 * down.sum(), 1.0)
        chance_up, chance_down = min(moved / max(up.sum(), 1), 0.3), min(moved / max(down.sum(), 1), 0.3)
        draw = rng.random((trials, len(design)))
        raised, lowered = (draw < chance_up) & (up > 0), (draw > 1 - chance_down) & (down > 0)
        change: Design = raised * up - lowered * down
        outcome = self.scores(design + change, self.unit / trials)

        # All plugs share one diminishing return; each move's own part is shrunk towards it.
        total = change.sum(axis=1).astype(float)
        shared = np.c_[np.ones(trials), total, total**2]
        own = np.c_[raised[:, ups], lowered[:, downs]].astype(float)
        common, extra = _ridge(shared, own, outcome)
        fall, rise = np.full((2, len(design)), np.nan)
        fall[ups], rise[downs] = (
            -(common[1] * up[ups] + extra[: len(ups)]),
            -common[1] * down[downs] + extra[len(ups) :],
        )
        return fall, rise

    def _proposals(self, design: Design, screen: Screen, fits: Callable[[Design], bool], budget: float) -> list[Design]:
        """Designs that give up the least useful moves for the most useful, and that shift new stations."""
        rules = self.rules
        fall, rise = self.worth(design, screen)
        up, down = rules.step_up(design), rules.step_down(design)
        gain = np.nan_to_num(fall / (rules.cost_up(design, up) + 1e-9), nan=-np.inf)
        loss = np.nan_to_num(rise / (rules.cost_up(design - down, down) + 1e-9), nan=np.inf)
        takers, givers = np.argsort(-gain)[: np.isfinite(gain).sum()], np.argsort(loss)[: np.isfinite(loss).sum()]

        def traded(giving: np.ndarray, taking: np.ndarray) -> Design:
            trial = design.copy()
            trial[giving] -= down[giving]
            for site in taking[~np.isin(taking, giving)]:
                trial[site] += up[site]
                trial[site] -= up[site] * (not fits(trial))
            return _last(screen.grow(trial, fits), trial) if rules.cost(trial) + rules.plug_cost <= budget else trial

        sizes = sorted({min(size, len(givers)) for size in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)})
        proposals = [traded(givers[:size], takers) for size in sizes]
        proposals += [traded(givers[[a]], takers[b:]) for a in range(min(len(givers), 3)) for b in range(3)]
        return [proposal for proposal in [*proposals, *self._shifted(design)] if fits(proposal)]

    def _shifted(self, design: Design) -> list[Design]:
        """Move new stations to the middle of the demand that is nearest to them: all at once, and a few alone."""
        minutes, plugs = self.bench.minutes, self.rules.existing + design
        used, together, alone = np.flatnonzero(plugs), design.copy(), []
        nearest = used[minutes[:, used].argmin(axis=1)]
        for site in self._rng.permutation(np.flatnonzero((self.rules.existing == 0) & (design > 0))):
            free, cells = np.flatnonzero((plugs == 0) & (together == 0)), nearest == site
            drives = self.bench.demand[cells] @ minutes[cells]
            if len(free) and cells.any():
                better, one = free[drives[free].argmin()], design.copy()
                one[[site, better]] = 0, design[site]
                alone.append(one)
                if drives[better] < drives[site]:
                    together[[site, better]] = 0, design[site]
        return [together, *alone[:4]]


def _last(designs: Iterable[Design], otherwise: Design) -> Design:
    return deque(itertools.chain([otherwise], designs), maxlen=1)[0]


def _ridge(shared: Floats, own: Floats, outcome: Floats) -> tuple[Floats, Floats]:
    """Least squares with a penalty on the `own` coefficients alone, chosen by generalised cross-validation."""
    inverse = np.linalg.pinv(shared)
    left, singular, right = np.linalg.svd(own - shared @ (inverse @ own), full_matrices=False)
    rest = outcome - shared @ (inverse @ outcome)
    along = left.T @ rest

    def error(penalty: float) -> float:
        kept = singular**2 / (singular**2 + penalty)
        return float(((rest - left @ (kept * along)) ** 2).sum() / (len(outcome) - shared.shape[1] - kept.sum()) ** 2)

    penalty = min(np.geomspace(0.1, 300, 15), key=error)
    extra = right.T @ (singular / (singular**2 + penalty) * along)
    return inverse @ (outcome - own @ extra), extra
