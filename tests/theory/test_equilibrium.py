from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from systems import (
    SQUARE_OCCUPANCY,
    SQUARE_PATH,
    SQUARE_WAITS,
    cvxpy_solution,
    logit,
    primal_objective,
    random_system,
    square,
    two_stations,
)

import evagents as ev
from evagents.theory import newton
from evagents.theory.kernels import exponentiate
from evagents.theory.newton_step import bounded_step


def test_the_square_gives_the_papers_waits():
    assert_allclose(ev.equilibrium(square()).wait_min, SQUARE_WAITS, atol=0.1)
    assert_allclose(ev.equilibrium(square()).occupancy, SQUARE_OCCUPANCY, atol=0.2)


def test_the_square_gives_the_papers_ode_table():
    assert_allclose(ev.fluid(square(), list(SQUARE_PATH)).occupancy, list(SQUARE_PATH.values()), atol=0.2)


def test_all_150_rows_of_the_two_station_example_match():
    rows = pd.read_csv(Path(__file__).parents[1] / "reference" / "two_stations.csv")
    assert len(rows) == 150
    for row in rows.itertuples():
        selfish, best = ev.equilibrium(two_stations(row.r)), ev.social_optimum(two_stations(row.r))
        assert selfish.social_cost == pytest.approx(row.selfish_social_cost, abs=1e-5)
        assert selfish.potential == pytest.approx(row.selfish_potential, abs=1e-4)
        assert best.social_cost == pytest.approx(row.optimal_social_cost, abs=1e-4)
        assert_allclose(best.flows()[0], [row.social_x1, row.social_x2], atol=1e-5, rtol=0)
        # The paper drew its selfish rates with stations 10 minutes apart.
        drawn = ev.equilibrium(two_stations(row.r, far=11))
        assert_allclose(drawn.flows()[0], [row.selfish_x1, row.selfish_x2], atol=1e-5, rtol=0)


@pytest.mark.parametrize("seed", range(6))
def test_the_equilibrium_solves_the_primal_program(seed):
    system = random_system(seed, load=[0.5, 1, 2][seed % 3], epsilon=[0.3, 3][seed % 2])
    value, flows = cvxpy_solution(system)
    steady = ev.equilibrium(system)
    assert_allclose(steady.flows(), flows, atol=1e-5)
    assert primal_objective(system, steady.flows()) == pytest.approx(value, rel=1e-6)


def test_the_duality_gap_is_the_primal_less_the_dual(monkeypatch):
    system, exact = random_system(1), newton.Dual.maximise
    assert ev.equilibrium(system).duality_gap < 1e-10
    monkeypatch.setattr(
        newton.Dual, "maximise", lambda dual, *a: dual._at(exact(dual, *a).price + np.arange(4), 1.0, False)
    )
    wrong = ev.equilibrium(system)
    dual = system.demand_per_min @ logit(system, wrong.wait_min)[0] + system.plugs @ np.log(1 - wrong.wait_min / 60)
    assert wrong.duality_gap == pytest.approx(primal_objective(system, wrong.flows()) - dual)
    assert wrong.duality_gap > 0.01


@pytest.mark.parametrize("epsilon", [1e-4, 1e-2, 1, 100])
@pytest.mark.parametrize("load", [0.01, 0.9, 1, 20])
@pytest.mark.parametrize("stations", [1, 2, 9])
def test_the_fixed_point_holds_over_the_whole_range(epsilon, load, stations):
    system = random_system(stations, 40, stations, load, epsilon, awkward=True)
    steady = ev.equilibrium(system)
    live = system.demand_per_min[system.demand_per_min > 0]
    assert_allclose(steady.occupancy, 60 * live @ logit(system, steady.wait_min)[1], rtol=1e-6, atol=1e-9)
    assert_allclose(steady.wait_min, 60 * (1 - system.plugs / np.maximum(steady.occupancy, system.plugs)), atol=1e-5)
    assert_allclose(steady.flows().sum(axis=1), system.demand_per_min, atol=1e-12)
    assert not steady.flows()[np.isinf(system.travel_min)].any()
    assert 0 <= steady.duality_gap < 1e-8


def test_no_demand_gives_empty_stations():
    system = ev.System([[1, 2]], [0], [1, 1], 60)
    assert not ev.equilibrium(system).occupancy.any()
    assert ev.social_optimum(system).social_cost == 0
    assert ev.simulate(system, engine="compiled").trips.empty


def test_without_noise_nobody_uses_a_slower_station():
    system = random_system(3, 30, 6, epsilon=0)
    steady = ev.equilibrium(system)
    cost = system.travel_min + steady.wait_min
    regret = (steady.flows() * (cost - cost.min(axis=1, keepdims=True))).sum() / system.demand_per_min.sum()
    assert regret <= 1e-8 * 60 * np.log(6)


def test_failure_to_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(newton, "MAX_STEPS", 1)
    with pytest.raises(ev.ConvergenceError, match="out of balance"):
        ev.equilibrium(random_system(1, epsilon=2))


def test_a_warm_start_gives_the_same_answer():
    system = random_system(2)
    assert_allclose(
        ev.equilibrium(system, start_wait_min=[59, 0, 70, 3]).occupancy, ev.equilibrium(system).occupancy, rtol=1e-7
    )


@given(
    st.integers(0, 999),
    st.sampled_from([1e-4, 0.05, 1, 100]),
    st.sampled_from([0.01, 1, 20]),
    st.sampled_from([0, 3, 300]),
)
def test_the_ode_ends_at_the_equilibrium_from_any_start_and_its_dual_never_decreases(seed, epsilon, load, cars):
    system = random_system(seed, load=load, epsilon=epsilon, awkward=seed % 2)
    start = cars * np.random.default_rng(seed).random(4)
    path = ev.fluid(system, np.r_[np.linspace(0, 300, 100), 3000], start=start)
    assert_allclose(path.occupancy[0], start)
    assert_allclose(path.occupancy[-1], ev.equilibrium(system).occupancy, rtol=1e-5, atol=1e-6)
    assert np.diff(path.dual).min() >= -1e-7 * (1 + abs(path.dual).max())


def test_one_station_fills_exponentially():
    times = np.array([0, 10, 10, 100])
    path = ev.fluid(ev.System([[5]], [0.5], [4], 60), times)
    assert_allclose(path.occupancy[:, 0], 30 * (1 - np.exp(-times / 60)), rtol=1e-6)


def test_bad_times_are_refused():
    with pytest.raises(ev.InputError, match="rising order"):
        ev.fluid(two_stations(1), [5, 1])


def test_the_kernels_exp_equals_numpys():
    exponents = np.r_[0, -300, -np.geomspace(1e-12, 300, 10_000)]
    values = exponents.copy()
    exponentiate(values)
    assert_allclose(values, np.exp(exponents), rtol=1e-13)


@pytest.mark.parametrize(("stations", "damping"), [(30, 0.1), (400, 0.1), (400, 1e-7)])
def test_a_newton_step_solves_its_equations_for_the_free_stations(stations, damping):
    # A chain of stations, which is the hardest case for conjugate gradients when it is hardly damped.
    rng = np.random.default_rng(0)
    coupling = np.diag(10 ** rng.uniform(-3, 0, stations - 1), 1)
    hessian = np.diag((coupling + coupling.T).sum(axis=0)) - coupling - coupling.T
    own, gradient, bound = np.full(stations, damping), rng.normal(size=stations), np.full(stations, np.inf)
    blocked = np.arange(stations) < 5
    step = bounded_step(hessian, own, gradient, blocked, -bound, bound)
    expected = np.linalg.solve((hessian + np.diag(own))[5:, 5:], gradient[5:])
    assert_allclose(step, np.r_[np.zeros(5), expected], atol=1e-4 * np.abs(expected).max())
