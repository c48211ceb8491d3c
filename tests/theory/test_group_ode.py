import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from systems import random_system
from theory_cases import as_one_group, cost_matrix, grouped_system, reference_system

import evagents as ev
from evagents.analysis.replications import occupancy_error
from evagents.theory.coarse_ode import pooled_fluid
from evagents.theory.corner_pools import Pools

DAY = 1.05 + np.cos(np.arange(24) * np.pi / 12)


def euler(system, end, step=0.05):
    """The cars by group and station at every hour, from the ODE as written, in small explicit steps."""
    cost, queue = cost_matrix(system), system.queue_min
    live = np.isfinite(cost).any(axis=1)
    demand = np.array([group.demand_per_min[live] for group in system.groups])
    levels = np.array([group.profile for group in system.groups])
    stays = np.outer([group.stay_min for group in system.groups], system.stay_factors)
    charging, queueing, path = np.zeros(stays.shape), np.zeros(stays.shape), []
    for k in range(round(end / step)):
        n, freeing = queueing.sum(axis=0), (charging / stays).sum(axis=0)
        sign = (queue + system.failure_min) * n / (queue * freeing + n + 1e-300)
        shares = softmax(-(cost[live] + sign) / system.epsilon_min, axis=1)
        queueing += step * (levels[:, [int(k * step / 60)]] * demand @ shares - queueing / queue)
        charging -= step * charging / stays
        plugged = queueing * np.minimum((system.plugs - charging.sum(axis=0)) / queueing.sum(axis=0), 1)
        charging, queueing = charging + plugged, queueing - plugged
        if (k + 1) % round(60 / step) == 0:
            path.append(charging + queueing)
    return np.array(path)


def test_the_ode_with_groups_equals_small_euler_steps():
    system = grouped_system(5, load=2.2, walks=True, daily=True, stay_factor=[1, 0.9, 1.1, 1])
    path = ev.fluid(system, np.arange(1, 11) * 60)
    assert path.failed_share.max() > 0.2
    assert_allclose(path.group_occupancy, euler(system, 600), atol=0.003)


@pytest.mark.parametrize("more", [{}, {"profile": DAY}, {"patience": ev.UniformPatience(50)}, {"epsilon": 0.01}])
def test_one_group_that_queues_as_long_as_it_stays_follows_the_papers_ode(more):
    paper, times, start = random_system(1, load=1.3, **more), np.linspace(0, 400, 41), [0, 9, 2, 1]
    expected, path = ev.fluid(paper, times, start=start), ev.fluid(as_one_group(paper), times, start=start)
    assert_allclose(path.occupancy, expected.occupancy, atol=2e-3)
    assert_allclose(path.charging, expected.charging, atol=2e-3)
    assert_allclose(path.wait_min, expected.wait_min, atol=0.02)


@pytest.mark.parametrize("queue_min", [0, 10])
def test_the_ode_with_groups_ends_at_the_equilibrium(queue_min):
    system = reference_system(queue_min=queue_min, stay_factor=[1, 1.02, 0.98], patience=ev.UniformPatience(200))
    steady = ev.equilibrium(system)
    for path in (ev.fluid(system, [30_000], start=[30, 0, 3]), ev.fluid(system, [0, 30_000])):
        assert_allclose(path.occupancy[-1], steady.occupancy, rtol=1e-4)
        assert_allclose(path.failed_share[-1], steady.failed_share, atol=1e-4)


def test_a_station_without_a_queue_fills_and_then_turns_the_surplus_away():
    system = ev.System.from_groups([[3]], [10], [ev.Group("all", [0.25], 100)], queue_min=0)
    times = np.array([0, 20, 50, 60, 300])
    path = ev.fluid(system, times)
    assert_allclose(path.occupancy[:, 0], np.minimum(25 * (1 - np.exp(-times / 100)), 10), atol=1e-4)
    assert_allclose(path.failed_share[:, 0], [0, 0, 0, 0.6, 0.6], atol=1e-4)
    assert not path.wait_min.any()


def test_a_start_of_the_wrong_shape_is_refused():
    with pytest.raises(ev.InputError, match="2 groups × stations"):
        ev.fluid(reference_system(), [1], start=[1, 2])


POOLED = {
    "paper": lambda: random_system(0, 2000, 20, load=0.9, epsilon=0.5, awkward=True),
    "overload": lambda: random_system(1, 2000, 20, load=1.5, epsilon=0.5, attraction_min=np.arange(20) / 4),
    "sharp": lambda: random_system(2, 600, 8, load=0.9, epsilon=0.02),
    "daily": lambda: random_system(3, 1000, 12, load=0.8, profile=DAY, patience=ev.ExponentialPatience(60)),
    "groups": lambda: grouped_system(4, 400, 6, load=0.9, daily=True),
    "sharp walks": lambda: grouped_system(6, 400, 6, load=3, epsilon=0.05, walks=True, queue_min=60),
    "walks": lambda: grouped_system(5, 600, 10, load=0.9, daily=True, walks=True, queue_min=0),
}


@pytest.mark.parametrize("case", POOLED)
def test_the_pooled_ode_is_within_its_stated_error(case):
    system, times = POOLED[case](), np.arange(0, 2.5 * 1440, 20)
    quick, exact = pooled_fluid(system, times), ev.fluid(system, times, tolerance=1e-4)
    assert occupancy_error(quick.occupancy, exact.occupancy) <= quick.accuracy["occupancy_error"] < 0.02
    assert occupancy_error(quick.charging, exact.charging) <= quick.accuracy["occupancy_error"]
    assert quick.accuracy["pools"] < quick.accuracy["corners"]


def test_the_stated_error_owns_up_to_pools_that_are_too_wide(monkeypatch):
    monkeypatch.setattr(Pools, "_labels", lambda pools, coarse: np.zeros(len(pools.corners), dtype=int))
    system, times = grouped_system(7, load=0.3), np.arange(0, 1440, 20)
    quick, exact = pooled_fluid(system, times), ev.fluid(system, times, tolerance=1e-4)
    assert 0.02 < occupancy_error(quick.occupancy, exact.occupancy) <= quick.accuracy["occupancy_error"]


def test_the_pooled_ode_of_no_time_or_no_demand_is_empty():
    assert not pooled_fluid(reference_system(), [0]).occupancy.any()
    assert not pooled_fluid(ev.System([[1, 2]], [0], [1, 1], 60), [0, 100]).occupancy.any()


def test_many_agents_follow_each_groups_daily_hours_as_the_ode_does():
    system = grouped_system(1, load=1.2, scale=2000, daily=True, walks=True, stay_factor=[1, 0.98, 1.02, 1])
    run = ev.simulate(system, 2880, engine="compiled", travel="instant", signal="paper", trips=False, sample_min=30)
    path = ev.fluid(system, run.times_min, tolerance=1e-4)
    assert path.failed_share.max() > 0.2
    assert occupancy_error(run.occupancy, path.occupancy) < 0.01
    assert occupancy_error(run.occupancy - run.charging, path.occupancy - path.charging) < 0.1


def test_a_warm_report_imports_no_heavy_solver():
    code = (
        "import sys, evagents as ev\n"
        "from evagents.theory.optimum import report_optimum\n"
        "from evagents.theory.coarse_ode import pooled_fluid\n"
        "system = ev.System([[1, 10], [4, 2]], [0.5, 0.2], [20, 40], 60)\n"
        "report_optimum(system).toll_min, pooled_fluid(system, [0, 600])\n"
        "print({'ot', 'scipy.stats', 'scipy.integrate', 'scipy.optimize'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
