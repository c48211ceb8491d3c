import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax
from systems import anarchy_between, random_system
from theory_cases import as_one_group, cost_matrix, grouped_system, reference_system

import evagents as ev
from evagents.system.derive import vary
from evagents.theory import choice
from evagents.theory.assignment import headline
from evagents.theory.optimum import report_optimum
from evagents.theory.problem import peak_system

FACTORS = [1, 0.7, 1.2, 1.05]
CASES = {
    "plain": {},
    "no queue": {"queue_min": 0},
    "light": {"load": 0.5},
    "overloaded": {"load": 4},
    "walks": {"walks": True},
    "slow plugs": {"stay_factor": FACTORS},
    "elastic": {"patience": ev.UniformPatience(60), "load": 2},
    "everything": {"walks": True, "queue_min": 0, "stay_factor": FACTORS, "patience": ev.UniformPatience(90)},
}
every_case = pytest.mark.parametrize("case", CASES)


def test_two_groups_give_the_reference_table():
    steady = ev.equilibrium(reference_system())
    arrivals = [[0.01519, 0.00614, 0.00867], [0.02815, 0.03070, 0.08115]]
    assert_allclose(steady.group_arrivals_per_min, arrivals, atol=1e-5, rtol=0)
    assert_allclose(steady.failed_share, [0.19959, 0.18560, 0.06285], atol=1e-5, rtol=0)
    assert_allclose(steady.wait_min, [1.99595, 1.85597, 0.62854], atol=1e-5, rtol=0)
    assert steady.duality_gap < 1e-10


@pytest.mark.parametrize("patience", [None, ev.ExponentialPatience(30)])
@pytest.mark.parametrize("solve", [ev.equilibrium, ev.social_optimum, ev.nearest_station])
def test_one_group_that_queues_as_long_as_it_stays_is_the_papers_model(solve, patience):
    paper = random_system(3, load=1.3, patience=patience, toll_min=[0, 2, 1, 0])
    expected, state = solve(paper), solve(as_one_group(paper))
    for name in ("occupancy", "wait_min", "failed_share", "travel_min", "demand_per_min", "social_cost", "surplus"):
        assert_allclose(getattr(state, name), getattr(expected, name), rtol=1e-5, atol=1e-5, err_msg=name)
    assert_allclose(state.flows(), expected.flows(), atol=1e-6)


@every_case
def test_the_equilibrium_meets_its_definition(case):
    system = grouped_system(1, **CASES[case])
    steady, sign = ev.equilibrium(system), system.queue_min + system.failure_min
    cost = cost_matrix(system) + sign * steady.failed_share
    live = np.isfinite(cost).any(axis=1)
    shares, delay = softmax(-cost[live], axis=1), -logsumexp(-cost[live], axis=1)
    rates = np.array([group.demand_per_min[live] for group in system.groups])
    rates = rates * (1 if system.patience is None else np.clip(1 - delay / system.patience.max_min, 0, 1))
    asked = system.stay_factors * ([group.stay_min for group in system.groups] @ rates @ shares)
    failing = rates.sum(axis=0) @ shares * steady.failed_share
    too_far = system.demand_per_min[~live].sum()

    assert_allclose(steady.group_arrivals_per_min, rates @ shares, atol=1e-12)
    assert_allclose(steady.failed_share, np.maximum(1 - system.plugs / asked, 0), atol=1e-7)
    assert_allclose(steady.occupancy, np.minimum(asked, system.plugs) + system.queue_min * failing, rtol=1e-7)
    assert_allclose(steady.flows()[live], rates.sum(axis=0)[:, None] * shares, atol=1e-12)
    assert_allclose(steady.travel_min[live], (shares * system.travel_min[live]).sum(axis=1))
    assert np.isnan(steady.travel_min[~live]).all() and (steady.station[~live] == -1).all()
    paid = (steady.flows()[live] * np.nan_to_num(cost[live], posinf=0)).sum()
    assert steady.social_cost == pytest.approx(paid + system.failure_min * too_far)
    assert headline(steady)["failed_share"] == pytest.approx(
        1 - (rates.sum() - failing.sum()) / system.demand_per_min.sum()
    )
    assert steady.duality_gap < 1e-8


def cvxpy_optimum(system):
    """The least cost plus lost value, in requests: each group's are served at a station, fail, or give up."""
    import cvxpy as cp

    cost = cost_matrix(system)
    live = np.isfinite(cost).any(axis=1)
    cost, total, plug_time, rules = cost[live], system.failure_min * system.demand_per_min[~live].sum(), 0, []
    for group in system.groups:
        most = group.demand_per_min[live]
        served, failed = cp.Variable(cost.shape, nonneg=True), cp.Variable(len(cost), nonneg=True)
        total += cp.sum(cp.multiply(np.nan_to_num(cost, posinf=0), served))
        total += failed @ (cost.min(axis=1) + system.queue_min + system.failure_min)
        plug_time += group.stay_min * cp.multiply(system.stay_factors, cp.sum(served, axis=0))
        lost = most - cp.sum(served, axis=1) - failed
        rules += [cp.multiply(np.isinf(cost), served) == 0, lost == 0 if system.patience is None else lost >= 0]
        if system.patience is not None:
            total += system.patience.max_min / 2 * cp.sum_squares(cp.multiply(lost, most**-0.5))
    return cp.Problem(cp.Minimize(total), [*rules, plug_time <= system.plugs]).solve(solver="CLARABEL")


@every_case
def test_the_optimum_equals_cvxpys_and_no_other_state_costs_less(case):
    system = grouped_system(2, **CASES[case])
    least = cvxpy_optimum(system)
    for best in (report_optimum(system), ev.social_optimum(system)):
        assert best.social_cost + best.lost_value == pytest.approx(least, rel=1e-5)
        assert_allclose(best.flows().sum(axis=1) + best.lost_per_min, system.demand_per_min, atol=1e-10)
        assert (best.occupancy - best.arrivals_per_min * best.wait_min <= system.plugs + 1e-9).all()
    for other in (ev.equilibrium(system), ev.nearest_station(system), best.tolled):
        assert other.social_cost + other.lost_value >= best.social_cost + best.lost_value - best.duality_gap - 1e-12


@pytest.mark.parametrize("case", ["plain", "everything"])
def test_listing_only_near_stations_gives_the_same_states(case, monkeypatch):
    system = grouped_system(3, corners=60, **CASES[case])
    solvers = ev.equilibrium, ev.social_optimum, report_optimum
    expected = [solve(system).social_cost for solve in solvers]
    monkeypatch.setattr(choice, "LIST_ALL_PAIRS", 100)
    assert_allclose([solve(system).social_cost for solve in solvers], expected, rtol=1e-6)


def test_the_planner_gives_a_scarce_plug_to_the_short_stays():
    groups = [ev.Group("long", [0.1], 100), ev.Group("short", [0.5], 10)]
    system = ev.System.from_groups([[2]], [10], groups, queue_min=0, failure_min=30)
    best = ev.social_optimum(system)
    # Short stays take five plugs, so half of the long ones fail. Left alone, a third of everybody does.
    assert best.social_cost == pytest.approx(0.6 * 2 + 0.05 * 30)
    assert anarchy_between(ev.equilibrium(system), best)["total"] == pytest.approx((1.2 + 0.2 * 30) / 2.7)


@every_case
def test_the_tolls_lead_to_the_tolled_state(case):
    system = grouped_system(4, size_pull=1, **CASES[case])
    best = ev.social_optimum(system)
    tolled = ev.equilibrium(vary(system, toll_min=best.toll_min))
    assert_allclose(tolled.group_arrivals_per_min, best.tolled.group_arrivals_per_min, atol=1e-7)
    assert tolled.social_cost == pytest.approx(best.tolled.social_cost, rel=1e-6)


def test_tolls_reach_the_optimum_when_groups_stay_equally_long():
    groups = [ev.Group("one", [0.2, 0], 60), ev.Group("other", [0.1, 0.2], 60)]
    system = ev.System.from_groups([[1, 10], [2, 8]], [20, 40], groups, 0.001)
    assert anarchy_between(ev.equilibrium(system), ev.social_optimum(system))["noise"] == pytest.approx(1, abs=1e-3)


def test_the_nearest_station_is_the_least_drive_plus_walk_and_far_corners_fail():
    group = ev.Group("all", [0.1, 0.02], 100)
    walks = [[9, 2], [np.inf, np.inf]]
    system = ev.System.from_groups([[1, 3], [1, 1]], [5, 5], [group], queue_min=10, failure_min=30, walk_min=walks)
    nearest = ev.nearest_station(system)
    assert nearest.station.tolist() == [1, -1]
    expected = {"travel_min": 3, "walk_min": 2, "wait_min": 5, "lost_share": 1 / 6, "failed_share": 0.07 / 0.12}
    assert {name: headline(nearest)[name] for name in expected} == pytest.approx(expected)
    assert nearest.social_cost == pytest.approx(0.1 * 5 + 0.05 * 40 + 0.02 * 30)


@pytest.mark.parametrize("solve", [ev.equilibrium, ev.social_optimum, report_optimum, ev.nearest_station])
def test_nobody_in_reach_of_a_station_is_no_error(solve):
    system = ev.System.from_groups([[1, 3]], [5, 5], [ev.Group("all", [0.1], 100)], walk_min=[[np.inf, np.inf]])
    state = solve(system)
    assert not state.occupancy.any() and headline(state)["failed_share"] == 1


def test_fast_drivers_prefer_the_quicker_plug_and_hold_the_slower_one_longer():
    group = ev.Group("fast", [0.01], mean_kwh=30, car_kw=200)
    system = ev.System.from_groups([[5, 5]], [9, 9], [group], 10, kind="dc", energy=ev.Energy([150, 50]))
    steady = ev.equilibrium(system)
    stays = steady.occupancy / steady.arrivals_per_min
    assert stays[1] == pytest.approx(30 / 50 * 60, rel=0.01)
    assert steady.arrivals_per_min[0] / steady.arrivals_per_min[1] == pytest.approx(np.exp((stays[1] - stays[0]) / 10))


def test_the_peak_has_each_group_at_its_own_level():
    system = grouped_system(0, daily=True)
    hour = system.profile.argmax()
    expected = sum(group.demand_per_min * group.profile[hour] for group in system.groups)
    assert_allclose(peak_system(system).demand_per_min, expected)
    assert peak_system(system).profile is None and peak_system(grouped_system(0)) is None
