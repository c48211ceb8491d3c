"""Large cities list each corner's near stations only. Here small ones are made to, and checked against the matrix."""

import dataclasses

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from systems import logit

import evagents as ev
from evagents.agents.rules import choice as choosing
from evagents.routing.paths import Network
from evagents.routing.travel import NetworkTimes, travel_matrix
from evagents.theory import choice


def streets(seed, side=40):
    """A grid with some one-way, parallel and zero-length edges."""
    rng, node = np.random.default_rng(seed), np.arange(side * side).reshape(side, side)
    one, other = np.r_[node[:, :-1].ravel(), node[:-1].ravel()], np.r_[node[:, 1:].ravel(), node[1:].ravel()]
    back = rng.random(len(one)) < 0.9
    tail, head = np.r_[one, other[back], one[:99]], np.r_[other, one[back], other[:99]]
    return tail, head, rng.uniform(0.3, 2, len(tail)) * (rng.random(len(tail)) > 0.02)


def pair(epsilon, load=0.95, stations=300, **more):
    """One city as a network and as a matrix. Demand crowds the middle, which pushes drivers far out."""
    rng = np.random.default_rng(1)
    times = NetworkTimes(Network(1600, *streets(0)), rng.choice(1600, stations))
    row, column = np.divmod(np.arange(1600), 40)
    demand = (0.2 + np.exp(-((row - 20) ** 2 + (column - 20) ** 2) / 60)) * np.isfinite(times.nearest_min)
    plugs = rng.integers(1, 7, stations)
    near = ev.System(times, demand / demand.sum() * load * plugs.sum() / 60, plugs, 60, epsilon, **more)
    return near, dataclasses.replace(near, travel_min=np.asarray(times))


@pytest.fixture
def listing(monkeypatch):
    """Call it to make every system count as a very large one."""
    return lambda: [monkeypatch.setattr(module, "LIST_ALL_PAIRS", 0) for module in (choice, choosing)]


def test_shortest_times_equal_networkx():
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from(zip(*streets(2), strict=True))
    times = travel_matrix(Network(1600, *streets(2)), np.array([5, 700]))
    for column, target in zip(times.T, (5, 700), strict=True):
        known = nx.shortest_path_length(graph, target=target, weight="weight")
        assert_allclose(column, [known.get(node, np.inf) for node in range(1600)], rtol=1e-9)


@pytest.mark.parametrize("epsilon", [0, 0.05, 0.5])
@pytest.mark.parametrize("patience", [None, ev.UniformPatience(60)])
def test_equilibrium_and_optimum_agree_with_the_matrix(listing, epsilon, patience):
    near, full = pair(epsilon, patience=patience)
    steady, best = ev.equilibrium(full), ev.social_optimum(full)
    listing()
    for system in (near, full):
        listed = ev.equilibrium(system)
        assert_allclose(listed.occupancy, steady.occupancy, rtol=1e-4, atol=1e-4)
        assert listed.flows(sparse=True).nnz < 0.3 * 1600 * 300
        assert ev.social_optimum(system).social_cost == pytest.approx(best.social_cost, rel=1e-5)


def test_the_neglected_share_is_a_true_bound(listing):
    near, full = pair(0.5)
    listing()
    steady = ev.equilibrium(near)
    live = full.demand_per_min > 0
    missed = (logit(full, steady.wait_min)[1] * (steady.flows()[live] == 0)).sum(axis=1)
    assert 0 < missed @ full.demand_per_min[live] / full.demand_per_min.sum() <= steady.neglected_share <= 1e-4


def test_the_crowd_bounds_the_unlisted_stations_at_every_corner():
    near, full = pair(0.5)
    price = 9 * np.random.default_rng(3).random(300)
    pairs = near.travel_min.within(price, 3.0)
    weight = np.exp(
        np.minimum((pairs.floor[:, None] - full.travel_min - price) / 0.5, 50),
        where=np.isfinite(full.travel_min),
        out=np.zeros((1600, 300)),
    )
    weight[pairs.corner, pairs.station] = 0
    crowd = near.travel_min.crowd(pairs, price, 0.5)
    assert weight.max() <= 1
    assert (weight.sum(axis=1) <= crowd + 1e-9).all()
    assert crowd.mean() < 150


def test_the_ode_widens_its_lists_as_queues_grow(listing):
    near, full = pair(0.5, stations=60)
    expected = ev.fluid(full, [30, 90, 400]).occupancy
    listing()
    assert_allclose(ev.fluid(near, [30, 90, 400]).occupancy, expected, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("epsilon", [0, 0.01, 0.5])
@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_agents_make_the_very_same_trips_from_short_lists(listing, epsilon, engine):
    near, full = pair(epsilon, load=1.3, patience=ev.ExponentialPatience(200))
    expected = ev.simulate(full, 300, engine="compiled").trips
    listing()
    assert ev.simulate(near, 300, engine=engine).trips.equals(expected)
