import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.optimize import linprog
from systems import anarchy_between, cvxpy_solution, logit, random_system, two_stations

import evagents as ev
from evagents.theory.optimum import report_optimum
from evagents.theory.problem import reduced
from evagents.theory.transport import transport


def highs_cost(system):
    """The paper's linear program."""
    m, n = system.travel_min.shape
    minutes = system.travel_min.ravel()
    return linprog(
        np.r_[np.nan_to_num(minutes, posinf=0), np.ones(n)],
        A_ub=np.c_[np.tile(np.eye(n), m) * system.sojourn_min, -np.eye(n)],
        b_ub=system.plugs,
        A_eq=np.c_[np.repeat(np.eye(m), n, axis=1), np.zeros((m, n))],
        b_eq=system.demand_per_min,
        bounds=[(0, 0 if np.isinf(time) else None) for time in minutes] + [(0, None)] * n,
        method="highs",
    ).fun


@pytest.mark.parametrize("seed", range(20))
def test_the_optimum_equals_highs(seed):
    system = random_system(seed, 60, 1 + seed % 9, load=[0.3, 0.95, 1, 1.3, 8][seed % 5], awkward=seed % 2)
    best = ev.social_optimum(system)
    assert best.social_cost == pytest.approx(highs_cost(system), rel=1e-6)
    assert_allclose(best.flows().sum(axis=1), system.demand_per_min, atol=1e-10)
    quick = report_optimum(system)
    assert best.social_cost - 1e-9 <= quick.social_cost <= best.social_cost + quick.duality_gap + 1e-9
    assert quick.social_cost == pytest.approx(best.social_cost, rel=1e-5)


def test_the_simplex_recovers_from_a_useless_guess():
    system = random_system(4, 60, 8, load=0.98)
    best = transport(reduced(system), system.demand_per_min, 60 * np.random.default_rng(0).random(8), 1e-3)
    waiting = np.maximum(60 * np.bincount(best.station, best.rate, 8) - system.plugs, 0).sum()
    assert best.rate @ best.minutes + waiting == pytest.approx(highs_cost(system), rel=1e-6)


def test_tolls_bring_two_stations_within_a_percent_of_the_optimum_at_every_rate():
    for rate in np.arange(1, 151) / 100:
        best = ev.social_optimum(two_stations(rate, 0.01))
        tolled = ev.equilibrium(two_stations(rate, 0.01, toll_min=best.toll_min))
        assert tolled.social_cost == pytest.approx(best.social_cost, rel=0.01)


def test_a_toll_sways_agents_ode_and_equilibrium_and_is_no_social_cost():
    system = two_stations(0.1, toll_min=[20, 0])
    assert ev.equilibrium(system).social_cost == pytest.approx(0.1 * 10)
    assert_allclose(ev.fluid(system, [2000]).occupancy[0], [0, 6], atol=1e-6)
    run = ev.simulate(system, 3000)
    assert (run.trips["station"] == 1).all()
    assert run.summary["time_to_plug_min"] == 10


def test_tolled_equilibrium_agrees_with_cvxpy():
    system = random_system(0, toll_min=[0, 4, 1, 9])
    assert_allclose(ev.equilibrium(system).flows(), cvxpy_solution(system)[1], atol=1e-5)


def test_optimal_tolls_also_cancel_attractions():
    system = random_system(5, load=0.9, epsilon=0.01, attraction_min=[5, -3, 0, 1])
    best = ev.social_optimum(system)
    tolled = ev.equilibrium(dataclasses.replace(system, toll_min=best.toll_min))
    assert tolled.social_cost == pytest.approx(best.social_cost, rel=0.01)


def test_the_price_of_anarchy_splits_into_selfishness_and_noise():
    def parts(system):
        return anarchy_between(ev.equilibrium(system), ev.social_optimum(system))

    # At r = 0.5 selfish drivers all lose 10 minutes, and the optimum costs 1/3 + 10/6.
    assert parts(two_stations(0.5)) == pytest.approx({"total": 2.5, "selfishness": 2.5, "noise": 1}, rel=1e-5)
    noisy = 1 + 9 / (1 + np.exp(9 / 5))
    assert parts(two_stations(0.01, 5)) == pytest.approx({"total": noisy, "selfishness": 1, "noise": noisy})


def test_nearest_routing_ignores_the_queue():
    assert ev.nearest_station(two_stations(0.5)).social_cost == pytest.approx(0.5 + 30 - 20)


PATIENCE = [
    (ev.UniformPatience(max_min=40), stats.uniform(0, 40)),
    (ev.ExponentialPatience(mean_min=15), stats.expon(scale=15)),
    *[
        (law, law)
        for law in (stats.gamma(3, scale=6), stats.lognorm(1, scale=12), stats.norm(15, 10), stats.uniform(5, 20))
    ],
]


@pytest.mark.parametrize(("patience", "law"), PATIENCE)
@pytest.mark.parametrize("epsilon", [0.01, 1, 30])
def test_the_elastic_equilibrium_is_a_saddle_point_where_the_ode_ends(patience, law, epsilon):
    system = random_system(2, load=2.5, epsilon=epsilon, patience=patience)
    steady = ev.equilibrium(system)
    delay, shares = logit(system, steady.wait_min)
    rate = system.demand_per_min * law.sf(np.maximum(delay, 0))
    assert_allclose(steady.flows(), rate[:, None] * shares, atol=1e-9)
    assert_allclose(steady.lost_per_min, system.demand_per_min - rate, atol=1e-9)
    assert_allclose(steady.wait_min, 60 * np.maximum(1 - system.plugs / steady.occupancy, 0), atol=1e-5)
    kept = [integrate.quad(lambda s: s * law.pdf(s), max(d, law.support()[0], 0), law.support()[1])[0] for d in delay]
    assert steady.surplus == pytest.approx(system.demand_per_min @ kept - steady.social_cost, abs=1e-5)
    path = ev.fluid(system, np.r_[np.linspace(0, 300, 50), 3000])
    assert_allclose(path.occupancy[-1], steady.occupancy, rtol=1e-5, atol=1e-6)
    assert np.diff(path.dual).min() > -1e-6


@pytest.mark.parametrize("seed", range(4))
def test_uniform_patience_agrees_with_cvxpy(seed):
    system = random_system(seed, load=1 + seed, patience=ev.UniformPatience(max_min=50))
    assert_allclose(ev.equilibrium(system).flows(), cvxpy_solution(system, max_patience=50)[1], atol=2e-5)
    best = ev.social_optimum(system)
    assert best.surplus == pytest.approx(-cvxpy_solution(system, social=True, max_patience=50)[0], rel=1e-5)
    sharp = dataclasses.replace(system, epsilon_min=0.01)
    tolled = ev.equilibrium(dataclasses.replace(sharp, toll_min=ev.social_optimum(sharp).toll_min))
    assert tolled.surplus == pytest.approx(best.surplus, rel=1e-3)


@pytest.mark.parametrize("patience", [patience for patience, _ in PATIENCE[:3]])
def test_large_agent_runs_settle_at_the_elastic_equilibrium(patience):
    system = random_system(2, load=2.5, scale=500, patience=patience)
    run = ev.simulate(system, 1200, warmup_min=500, engine="compiled", travel="instant", signal="paper")
    steady = ev.equilibrium(system)
    assert_allclose(run.stations["occupancy"], steady.occupancy, rtol=0.02)
    assert_allclose(run.corners["lost_share"], steady.lost_per_min / system.demand_per_min, atol=0.02)
    assert (run.trips["outcome"] == "gave_up").mean() == pytest.approx(run.summary["lost_share"])


@pytest.mark.parametrize(
    "patience", [ev.UniformPatience(np.inf), ev.ExponentialPatience(np.inf), ev.UniformPatience(1e12)]
)
def test_infinite_patience_gives_the_inelastic_result(patience):
    elastic, rigid = random_system(1, patience=patience), random_system(1)
    for solve in (ev.equilibrium, ev.social_optimum):
        assert_allclose(solve(elastic).occupancy, solve(rigid).occupancy, rtol=1e-6)
    assert ev.simulate(elastic).trips.equals(ev.simulate(rigid).trips)
