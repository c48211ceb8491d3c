"""Plans against three usual siting rules: load 0.9, 20 % more plugs, judged by agents on fresh seeds.

    python benchmarks/planning.py [coquimbo] [heidelberg] [paris]

Every method may use the same candidate sites and sizes. Each baseline is tried in many variants, and agents pick its
best one on seeds of the search, just as they pick ours.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator

import numpy as np
from cases import real_city, timed

import evagents as ev
from evagents.analysis.areas import split_areas
from evagents.analysis.replications import estimate
from evagents.base.arrays import Floats, Ints
from evagents.city.city import roads_of
from evagents.planning.plan import Request, find_design
from evagents.planning.search import Search
from evagents.planning.sites import Design


def apportion(weight: Floats, plugs: int) -> Ints:
    """Whole plugs in proportion to the weights, by largest remainder."""
    quota = weight / weight.sum() * plugs
    whole = np.floor(quota).astype(np.int64)
    whole[np.argsort(whole - quota, kind="stable")[: plugs - whole.sum()]] += 1
    return whole


def nearest_demand(search: Search, sites: Ints) -> Floats:
    """The demand that is nearest to each of the open sites, and 0 at the others."""
    bench = search.bench
    return np.bincount(sites[bench.minutes[:, sites].argmin(axis=1)], bench.demand, len(bench.existing))


def level_up(weight: Floats, have: Ints, plugs: int) -> Ints:
    """Give each plug in turn to the site with most weight per plug."""
    added = np.zeros(len(have), dtype=np.int64)
    for _ in range(plugs):
        added[np.argmax(weight / (have + added + 0.5))] += 1
    return added


def by_nearest_demand(search: Search, plugs: int) -> Iterator[Design]:
    """Plugs in proportion to nearest demand: the new plugs, or the totals, with the demand tempered or not."""
    have = search.bench.existing
    demand = nearest_demand(search, np.flatnonzero(have))
    for power in (0.5, 0.75, 1.0, 1.5, 2.0):
        yield apportion(demand**power, plugs)
        yield level_up(demand**power, have, plugs)


def busiest(search: Search, plugs: int) -> Iterator[Design]:
    """Share the plugs among the busiest stations, by several measures from a simulation, and for several counts."""
    have = search.bench.existing
    stations = search.judge.run(search.bench.system(have), [0], 2e6).stations.fillna(0)
    waited = stations["wait_min"] * stations["requests"]
    for measure in (stations["utilisation"], stations["wait_min"], stations["occupancy"], waited):
        for share in (0.1, 0.2, 0.35, 0.5, 0.75, 1.0):
            top = np.argsort(-measure.to_numpy())[: max(round(share * len(stations)), 1)]
            for weight in (np.ones(len(top)), measure.to_numpy()[top]):
                design = np.zeros(len(have), dtype=np.int64)
                design[top] = apportion(weight, plugs)
                yield design


def p_median(search: Search, plugs: int) -> Iterator[Design]:
    """spopt's p-median beside the existing stations, for several p; the plugs go evenly, or by nearest demand."""
    import pulp
    from spopt.locate import PMedian

    bench, least = search.bench, search.rules.min_size
    fresh, old = np.flatnonzero(bench.existing == 0), np.flatnonzero(bench.existing)
    # The existing stations enter as one open facility, at each client's time to the nearest of them.
    minutes = np.c_[bench.minutes[:, fresh], bench.minutes[:, old].min(axis=1)]
    client = split_areas(roads_of(bench.city).xy[bench.corners], bench.demand, 400)
    weight = np.bincount(client, bench.demand)
    cost = np.array([np.bincount(client, bench.demand * column) / weight for column in minutes.T]).T
    for p in sorted({max(round(plugs / size), 1) for size in (least + 0.1, 3, 4, 6, 10)}):
        model = PMedian.from_cost_matrix(cost, weight, p + 1, np.arange(cost.shape[1]) == len(fresh))
        model.solve(pulp.HiGHS(msg=False, gapRel=0.005), results=False)
        chosen = fresh[[variable.value() > 0.5 for variable in model.fac_vars[:-1]]]
        base = least * np.isin(np.arange(len(bench.existing)), chosen)
        demand, rest = nearest_demand(search, np.r_[old, chosen]), plugs - base.sum()
        yield base + apportion(base.astype(float), rest)
        yield base + level_up(demand * (base > 0), base, rest)


def main(names: list[str]) -> None:
    """Print a Markdown table of minutes saved per request."""
    baselines = {"p-median": p_median, "Nearest demand": by_nearest_demand, "Busiest": busiest}
    print(f"| City | Plugs added | Before | {' | '.join(baselines)} | evagents | Over the best | Cost in runs |")
    print("|---" * 9 + "|")
    for name in names:
        city = real_city(name, **{"demand.load": 0.9})
        plugs = round(0.2 * city.system.plugs.sum())
        search, ours = find_design(city, Request(add_plugs=plugs))
        designs = [search.race(method(search, plugs), 2 * search.unit) for method in baselines.values()]
        assert all(design.sum() == plugs for design in [*designs, ours])
        before, *after = (
            np.array(
                [run.summary["time_to_plug_min"] for run in search.judge.verdict(search.bench.built(d).system, 2e7)]
            )
            for d in (search.nothing, *designs, ours)
        )
        saved = [before - minutes for minutes in after]
        best = max(saved[:-1], key=np.mean)
        lead = estimate(100 * (saved[-1] - best) / best.mean())
        with tempfile.TemporaryDirectory() as folder:
            run = timed(lambda: ev.run(city).save(folder), 2)[0]
            plan = timed(lambda: ev.plan(city, add_plugs=plugs).save(folder), 1)[0]
        cells = " | ".join("{:.2f} ± {:.2f}".format(*estimate(minutes)) for minutes in saved)
        print(
            f"| {city.name} | {plugs} | {before.mean():.2f} | {cells} | {lead.mean:+.1f} ± {lead.margin:.1f} % "
            f"| {plan / run:.0f} ({plan:.0f} s) |",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:] or ["coquimbo", "heidelberg", "paris"])
