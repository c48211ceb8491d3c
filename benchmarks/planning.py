"""Plans against four usual siting rules and against a far longer search, on the real drivers of three cities.

    python benchmarks/planning.py [coquimbo_groups] [heidelberg] [paris]

Each city is set to load 0.6 and gets 20 % more AC plugs. Every method may use the same sites and sizes. Each baseline
is tried in many variants, and agents pick its best one on seeds of the search, just as they pick ours. All are then
judged on the whole city, by the same fresh drivers.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator

import numpy as np
import pulp
from cases import real_city
from spopt.locate import MCLP, PMedian

from evagents.analysis.replications import estimate
from evagents.base.arrays import Floats, Ints
from evagents.city.city import roads_of
from evagents.planning.appraisal.evaluation import Evaluator
from evagents.planning.options.corners import pool
from evagents.planning.request import Request
from evagents.planning.search.optimise import Search
from evagents.planning.search.problem import Problem, formulate

LONG_EFFORT = 20


class Siting:
    """What the baselines know of the AC plugs. Their designs are the plugs added at each of its options."""

    def __init__(self, problem: Problem, plugs: int) -> None:
        self.reduced, self.plugs, self.least = problem.reduced, plugs, problem.request.min_size
        self.part = part = self.reduced.parts[0]
        assert part.kind == "ac" and part.walk_min is not None
        self.have, self.demand = part.existing, part.demand_per_min[0].sum(axis=0)
        self.walk_min = part.walk_min[:, part.place]
        self.minutes = np.minimum(part.drive_min[:, part.place] + self.walk_min, part.whole.failure_min)
        """Drive and walk; where that is too far, the cost of going without."""
        self.room = problem.constraints.spare(problem.constraints.floor)[part.rows]
        self.old, self.fresh = np.flatnonzero(self.have), np.flatnonzero(self.have == 0)

    def nearest_demand(self, sites: Ints) -> Floats:
        """The demand that is nearest to each of the open sites and in its reach, and 0 at the others."""
        reached = np.isfinite(self.walk_min[:, sites]).any(axis=1)
        return np.bincount(sites[self.minutes[:, sites].argmin(axis=1)], self.demand * reached, len(self.have))

    def clients(self, demand: Floats, most: int) -> tuple[Ints, Ints, Floats]:
        """The cells gathered into so many clients: the middle cell of each, each cell's client, and their weights."""
        middle, client = pool(roads_of(self.reduced.city).xy[self.part.corners], demand, most)
        return middle, client, np.bincount(client + 1, demand)[1:] / demand.mean()

    def placed(self, added: Ints) -> Ints:
        """A design over all options. What a site's limit leaves no room for goes to the design's other stations."""
        while (excess := np.maximum(added - self.room, 0).sum()) > 0:
            added = np.minimum(added, self.room)
            spare = (added < self.room) * (added + 1e-3 * (self.have > 0))
            added = added + apportion(spare, excess)
        return np.bincount(self.part.rows, added, len(self.reduced.options)).astype(np.int64)[None]

    def station_counts(self) -> list[int]:
        """The numbers of new stations to try."""
        return [self.plugs // size for size in (self.least, 3, 4)]

    def filled(self, chosen: Ints) -> Iterator[Ints]:
        """New stations at these sites; the other plugs go evenly, or by nearest demand to them or to all stations."""
        base = self.least * np.isin(np.arange(len(self.have)), chosen)
        demand, rest = self.nearest_demand(np.r_[self.old, chosen]), self.plugs - base.sum()
        yield base + apportion(base.astype(float), rest)
        yield base + level_up(demand * (base > 0), base, rest)
        yield base + level_up(demand, self.have + base, rest)


def apportion(weight: Floats, plugs: int) -> Ints:
    """Whole plugs in proportion to the weights, by largest remainder."""
    quota = weight / weight.sum() * plugs
    whole = np.floor(quota).astype(np.int64)
    whole[np.argsort(whole - quota, kind="stable")[: plugs - whole.sum()]] += 1
    return whole


def level_up(weight: Floats, have: Ints, plugs: int) -> Ints:
    """Give each plug in turn to the site with most weight per plug."""
    added = np.zeros(len(have), dtype=np.int64)
    for _ in range(plugs):
        added[np.argmax(weight / (have + added + 0.5))] += 1
    return added


def by_nearest_demand(siting: Siting) -> Iterator[Ints]:
    """Plugs in proportion to nearest demand: the new plugs, or the totals, with the demand tempered or not."""
    demand = siting.nearest_demand(siting.old)
    for power in (0.5, 0.75, 1.0, 1.5, 2.0):
        yield apportion(demand**power, siting.plugs)
        yield level_up(demand**power, siting.have, siting.plugs)


def busiest(siting: Siting) -> Iterator[Ints]:
    """Share the plugs among the busiest stations, by several measures from a simulation, and for several counts."""
    system = siting.part.system(0, np.zeros_like(siting.have))
    stations = Evaluator(siting.reduced.city).run(system, [0], 5e5).stations.fillna(0)
    found_full = stations["found_full_share"] * stations["visits"]
    for measure in (stations["utilisation"], stations["occupancy"], found_full):
        for share in (0.1, 0.2, 0.35, 0.6):
            top = np.argsort(-measure.to_numpy())[: max(round(share * len(stations)), 1)]
            for weight in (np.ones(len(top)), measure.to_numpy()[top]):
                design = np.zeros(len(siting.have), dtype=np.int64)
                design[top] = apportion(weight, siting.plugs)
                yield design


def p_median(siting: Siting) -> Iterator[Ints]:
    """spopt's p-median of drive and walk beside the existing stations, for several p.

    To keep the program small, the sites are the best one for each of 200 clients.
    """
    _, client, weight = siting.clients(siting.demand, 200)
    # The existing stations enter as one open facility, at each client's time to the nearest of them.
    nearest = siting.minutes[:, siting.old].min(axis=1, keepdims=True)
    minutes = np.c_[np.minimum(siting.minutes[:, siting.fresh], nearest), nearest]
    cost = np.array([np.average(minutes[client == k], 0, siting.demand[client == k]) for k in range(len(weight))])
    sites = np.unique(cost[:, :-1].argmin(axis=1))
    for p in siting.station_counts():
        model = PMedian.from_cost_matrix(cost[:, [*sites, -1]], weight, p + 1, np.arange(len(sites) + 1) == len(sites))
        model.solve(pulp.HiGHS(msg=False, gapRel=0.005), results=False)
        yield from siting.filled(siting.fresh[sites[[variable.value() > 0.5 for variable in model.fac_vars[:-1]]]])


def maximal_covering(siting: Siting) -> Iterator[Ints]:
    """spopt's maximal covering of the demand that no station covers, for several walks and numbers of stations."""
    for radius in (5.0, 8.0, 12.0):
        uncovered = siting.demand * (siting.walk_min[:, siting.old].min(axis=1) > radius)
        if not uncovered.any():
            continue
        middle, _, weight = siting.clients(uncovered, 400)
        walks = np.minimum(siting.walk_min[np.ix_(middle, siting.fresh)], 99)
        # Sites that cover the same clients are one site to the model.
        sites = np.unique(walks <= radius, axis=1, return_index=True)[1]
        for p in siting.station_counts():
            model = MCLP.from_cost_matrix(walks[:, sites], weight, radius, min(p, len(sites)))
            model.solve(pulp.HiGHS(msg=False, gapRel=0.005), results=False)
            yield from siting.filled(siting.fresh[sites[[variable.value() > 0.5 for variable in model.fac_vars]]])


BASELINES = {
    "Maximal covering": maximal_covering,
    "p-median": p_median,
    "Nearest demand": by_nearest_demand,
    "Busiest": busiest,
}


def compare_methods(name: str) -> str:
    """A row of the table."""
    city = real_city(name, **{"edition": 1, "demand.load": 0.6})
    plugs = round(0.2 * city.systems["ac"].plugs.sum())
    problem = formulate(city, Request(add_plugs=plugs), kind="ac")
    reduced, rules, siting = problem.reduced, problem.constraints, Siting(problem, plugs)
    search = Search(reduced, problem.objective, 1.0)
    designs = []
    for method in BASELINES.values():
        variants = [siting.placed(added) for added in method(siting)]
        assert all(rules.complete(variant) for variant in variants)
        designs.append(search.simulations.race(variants, 2 * search.unit))
    designs += [Search(reduced, problem.objective, effort).best(rules) for effort in (1.0, LONG_EFFORT)]

    evaluator = Evaluator(city)
    before, *after = (
        np.array(
            [evaluator.score(run)["cost_min"] for run in evaluator.final_runs(reduced.built(design[0]).system, 2e6)]
        )
        for design in (rules.nothing, *designs)
    )
    *baselines, ours, longer = (before - minutes for minutes in after)
    leads = (estimate(100 * (ours - other) / other.mean()) for other in (max(baselines, key=np.mean), longer))
    cells = [f"{saved.mean():.2f}" for saved in (before, *baselines, ours)]
    cells += [f"{lead.mean:+.1f} ± {lead.margin:.1f} %" for lead in leads]
    return f"| {city.name} | {plugs} | {' | '.join(cells)} |"


def main(names: list[str]) -> None:
    """Print a Markdown table of the minutes saved per request."""
    columns = ["City", "Plugs added", "Lost before", *BASELINES, "evagents", "Over the best rule"]
    print(f"| {' | '.join(columns)} | Over {LONG_EFFORT} × the effort |\n{'|---' * (len(columns) + 1)}|")
    for name in names:
        print(compare_methods(name), flush=True)
        print(f"{time.process_time():.0f} s of CPU so far", file=sys.stderr)


if __name__ == "__main__":
    main(sys.argv[1:] or ["coquimbo_groups", "heidelberg", "paris"])
