"""evagents against its peers, each pair in the same process. Run it on an idle machine.

    python benchmarks/speed.py [NAME ...]

Times are the best of a few runs after compiling, or the `median_pair`. Every pair is checked to give the same answer.
"""

from __future__ import annotations

import dataclasses
import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest import mock

import numpy as np
import peers
from cases import PAPERS_DRIVERS, metropolis, real_city, square, square_with_groups, street_grid, timed

import evagents as ev
from evagents.agents import simulate as simulating
from evagents.agents.compiled.engine import Engine
from evagents.agents.compiled.group_engine import GroupEngine
from evagents.agents.compiled.paper_engine import PaperEngine
from evagents.city.city import roads_of, station_corners
from evagents.routing.paths import Network
from evagents.routing.travel import travel_matrix

Row = tuple[str, str, float, float, str]
"""The work, the peer, our seconds, its seconds, and a remark."""


def median_pair(pairs: Iterable[tuple[float, float]]) -> tuple[float, float]:
    """Of pairs of times taken in turn, the one with the median ratio. A shared machine's speed drifts by the minute."""
    ranked = sorted(pairs, key=lambda pair: pair[1] / pair[0])
    return ranked[len(ranked) // 2]


def _in_turn(work: str, ours: Callable[[], float], peer: Callable[[], float], runs: int) -> Row:
    """Time two jobs in turn, each of which returns its number of requests; in seconds per million."""
    pairs = []
    for _ in range(runs):
        timings = timed(ours, 2), timed(peer, 1)
        pairs.append((timings[0][0] / timings[0][1] * 1e6, timings[1][0] / timings[1][1] * 1e6))
    ratios = [theirs / own for own, theirs in pairs]
    return work, "SimPy", *median_pair(pairs), f"{min(ratios):.3g} to {max(ratios):.3g} over {runs} runs"


def agents() -> Iterator[Row]:
    """Each of our runs starts from a new System, so it builds its tables. A compiled run has 4 million requests."""
    system = square(10_000, 100)
    for engine, travel, minutes in (
        ("compiled", "driven", 325_000),
        ("compiled", "instant", 325_000),
        ("mesa", "driven", 5000),
    ):
        waits = {}

        def ours() -> float:
            run = ev.simulate(dataclasses.replace(system), minutes, engine=engine, travel=travel, trips=False)
            waits["ours"] = run.summary["wait_min"]
            return run.summary["requests"]

        def peer() -> float:
            requests, waits["peer"] = peers.simpy_agents(system, 5000, travel)
            return requests

        yield _in_turn(f"Agents ({engine}, {travel}), 10,000 × 100, a million requests", ours, peer, 5)
        assert abs(waits["ours"] / waits["peer"] - 1) < 0.15, waits


def lean() -> Iterator[Row]:
    """Ours also adds up each station's and corner's totals, which these peers leave out."""
    system, cars = square(10_000, 100), {}

    def ours() -> float:
        run = ev.simulate(dataclasses.replace(system), 325_000, engine="compiled", travel="instant", trips=False)
        cars["ours"] = run.stations["occupancy"].sum()
        return run.summary["requests"]

    def peer(*, bare: bool) -> float:
        requests, cars["peer"] = peers.lean_simpy_agents(system, 5000, bare=bare)
        return requests

    for name, bare in (("lean", False), ("bare", True)):
        work = f"Agents (compiled, instant) against a {name} model, a million requests"
        yield _in_turn(work, ours, functools.partial(peer, bare=bare), 5)
        assert abs(cars["ours"] / cars["peer"] - 1) < 0.1, cars


def engines() -> Iterator[Row]:
    """Whether the second compiled engine pays: both on the paper's drivers, with their totals."""
    system, waits = square(10_000, 100), set()

    def seconds(engine: type[Engine]) -> float:
        with mock.patch.object(simulating, "_engine_for", lambda _: engine):
            best, run = timed(lambda: ev.simulate(system, 80_000, engine="compiled", trips=False), 2)
        waits.add(round(run.summary["wait_min"], 9))
        return best / run.summary["requests"] * 1e6

    pairs = [(seconds(PaperEngine), seconds(GroupEngine)) for _ in range(5)]
    assert len(waits) == 1, waits
    yield "The paper's engine, 10,000 × 100, a million requests", "the group engine", *median_pair(pairs), ""


def groups() -> Iterator[Row]:
    system, found = square_with_groups(10_000, 100), {}

    def ours() -> float:
        summary = ev.simulate(dataclasses.replace(system), 840_000, engine="compiled", trips=False).summary
        found["ours"] = summary["failed_share"], summary["moves"]
        return summary["requests"]

    def peer() -> float:
        requests, *found["peer"] = peers.simpy_groups(system, 20_000)
        return requests

    yield _in_turn("Agents with groups and three moves, 10,000 × 100, a million requests", ours, peer, 5)
    np.testing.assert_allclose(found["ours"], found["peer"], rtol=0.2)


def equilibrium() -> Iterator[Row]:
    """The median ratio of three random cases."""
    pairs = []
    for seed in range(3):
        system = square(2000, 30, seed=seed)
        (peer, expected), (ours, steady) = (
            timed(lambda: peers.cvxpy_equilibrium(system), 2),
            timed(lambda: ev.equilibrium(system), 50),
        )
        np.testing.assert_allclose(steady.occupancy, expected, rtol=1e-4)
        pairs.append((ours, peer))
    yield "Equilibrium, 2,000 × 30", "CVXPY with Clarabel", *median_pair(pairs), ""


def large() -> Iterator[Row]:
    for epsilon in (1, 0.05):
        system = square(50_000, 500, epsilon=epsilon)
        (peer, expected), (ours, steady) = (
            timed(lambda: peers.dense_newton(system), 2),
            timed(lambda: ev.equilibrium(system)),
        )
        error = np.abs(steady.occupancy / expected - 1).max()
        yield (
            f"Equilibrium, 50,000 × 500, ε = {epsilon}",
            "dense NumPy Newton",
            ours,
            peer,
            f"occupancies within {error:.0e}",
        )


def optimum() -> Iterator[Row]:
    system = square(10_000, 100)
    (peer, expected), (ours, best) = timed(lambda: peers.pot_optimum(system)), timed(lambda: ev.social_optimum(system))
    np.testing.assert_allclose(best.social_cost, expected, rtol=1e-9)
    yield "Social optimum, 10,000 × 100", "POT's `emd`", ours, peer, ""


def travel() -> Iterator[Row]:
    """networkx gets a plain reversed DiGraph, made outside the timing; we start from the list of edges."""
    import networkx as nx

    city = real_city("heidelberg", **PAPERS_DRIVERS["heidelberg"])
    edges, corners, size = roads_of(city).streets, station_corners(city), len(city.corners)
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(
        edges.sort_values("minutes", ascending=False)[["head", "tail", "minutes"]].itertuples(index=False)
    )
    columns = [edges[name].to_numpy() for name in ("tail", "head", "minutes")]
    peer, expected = timed(
        lambda: [nx.single_source_dijkstra_path_length(graph, corner) for corner in corners.tolist()]
    )
    ours, minutes = timed(lambda: travel_matrix(Network(size, *columns), corners), 10)
    np.testing.assert_allclose(minutes[:, 0], [expected[0][corner] for corner in range(size)], rtol=1e-6)
    yield "Travel times, Heidelberg", "networkx", ours, peer, ""


def sweep() -> Iterator[Row]:
    """The whole call, loading included."""
    grid = {"demand.load": [0.6, 0.7, 0.8, 0.9, 1.0, 1.1], "simulation.hours": [8760]}
    pairs = []
    for _ in range(5):
        (one, first), (two, second) = (timed(lambda: ev.sweep(ev.demo_scenario(), grid, workers=n), 1) for n in (1, 2))
        assert first.equals(second)
        pairs.append((two, one))
    yield "Sweep on two cores: Coquimbo, 60 runs of a year", "one core", *median_pair(pairs), ""


_streets = functools.cache(street_grid)


def _city_day(side: int) -> float:
    streets = _streets(side)

    def day() -> None:
        system = metropolis(*streets)
        ev.equilibrium(system)
        ev.simulate(system, 1440, warmup_min=480, engine="compiled")

    # The small city runs ten times in a row, so that both timings span about the same stretch of time.
    repeats = round((500 / side) ** 2)
    return timed(lambda: [day() for _ in range(repeats)], 1)[0] / repeats


def city() -> Iterator[Row]:
    """Each size has a process of its own. A spawned one would inherit this process's peak memory."""
    import resource

    context = get_context("forkserver")
    with ProcessPoolExecutor(1, context) as metro, ProcessPoolExecutor(1, context) as tenth:
        pairs = [(metro.submit(_city_day, 500).result(), tenth.submit(_city_day, 158).result()) for _ in range(10)]
        peak = metro.submit(resource.getrusage, resource.RUSAGE_SELF).result().ru_maxrss / 2**20
    whole, small = median_pair(pairs[1:])
    ratios = [ours / other for ours, other in pairs[1:]]
    remark = f"{whole / small:.1f} × the time ({min(ratios):.1f} to {max(ratios):.1f}); peak {peak:.1f} GB"
    yield "Metropolis, 250,000 × 2,500: travel times, equilibrium, a day", "a tenth of it", whole, small, remark


if __name__ == "__main__":
    jobs = {
        job.__name__: job for job in (agents, lean, engines, groups, equilibrium, large, optimum, travel, sweep)
    } | {"metropolis": city}
    print("| Work | Peer | Ours (s) | Peer (s) | Ratio |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or jobs:
        for work, peer, ours, theirs, remark in jobs[name]():
            ratio = remark if name == "metropolis" else f"{theirs / ours:,.1f} ×{'; ' * bool(remark)}{remark}"
            print(f"| {work} | {peer} | {ours:.3g} | {theirs:.3g} | {ratio} |", flush=True)
