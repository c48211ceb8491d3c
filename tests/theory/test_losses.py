import numpy as np
import pytest
from scipy.stats import poisson

import evagents as ev
from evagents.theory import losses

RULES = {"informed_share": 1.0, "move_on": 0, "stale": False, "queue_min": 0.0, "failure_min": 30.0, "stay_min": 60.0}
WEIGHTS = {"travel_weight": 1.0, "wait_weight": 1.0, "failure_weight": 30.0}


def network(minutes, per_min, **rules):
    minutes, per_min = np.array(minutes, dtype=float), np.array([per_min], dtype=float)
    order = np.argsort(minutes, axis=1)
    drive = np.take_along_axis(minutes, order, axis=1).ravel()
    options = losses.Options(np.arange(len(minutes) + 1) * minutes.shape[1], order.ravel(), drive, drive, 0 * drive)
    drivers = losses.Drivers(**RULES | WEIGHTS | rules)
    return options, drivers, losses.Demand(60 * per_min, per_min, np.full_like(per_min, drivers.failure_weight))


def supply(plugs, factor=1.0):
    return losses.Supply(np.array(plugs), np.full(len(plugs), factor), np.zeros(len(plugs)))


def scattered(seed=0):
    rng = np.random.default_rng(seed)
    here, there = rng.random((200, 2)), rng.random((14, 2))
    return 15 * np.linalg.norm(here[:, None] - there, axis=2), np.full(200, 0.0015), rng.integers(2, 5, 14)


@pytest.mark.parametrize(("informed", "factor"), [(1.0, 1.0), (0.4, 1.0), (1.0, 2.0)])
def test_one_station_loses_what_erlang_says(informed, factor):
    state = losses.solve(*network([[4]], [0.04], informed_share=informed), supply([3], factor), tolerance=1e-9)
    full = poisson.pmf(3, 2.4 * factor) / poisson.cdf(3, 2.4 * factor)
    assert state.minutes / 0.04 == pytest.approx(4 + 30 * full)


def test_the_papers_queue_waits_as_a_poisson_number_of_cars_implies():
    # Every car leaves after its stay, so the cars at the station are Poisson, and a newcomer waits T·[1 − c/(q + 1)]⁺.
    paper = {"queue_min": 60.0, "failure_min": 0.0, "failure_weight": 0.0}
    state = losses.solve(*network([[4]], [0.05], **paper), supply([3]), tolerance=1e-9)
    cars = np.arange(60)
    wait = poisson.pmf(cars, 3) @ (60 * np.maximum(1 - 3 / (cars + 1), 0))
    assert state.minutes / 0.05 == pytest.approx(4 + wait, rel=1e-4)


@pytest.mark.parametrize("queue_min", [0.0, 15.0])
def test_a_network_costs_about_what_agents_find(queue_min):
    minutes, per_min, plugs = scattered()
    rules = {"queue_min": queue_min, "move_on": 3, "informed_share": 0.7}
    system = ev.System.from_groups(minutes, plugs, [ev.Group("cars", per_min, 60)], 0, **rules)
    agents = ev.simulate(system, 5e5, warmup_min=600, engine="compiled", trips=False).summary
    state = losses.solve(*network(minutes, per_min, stale=True, **rules), supply(plugs))
    found = agents["time_to_plug_min"] + 30 * agents["failed_share"]
    # Neighbours are full together more often than independent stations would be.
    assert 0.85 * found < state.minutes / per_min.sum() < 1.05 * found


@pytest.mark.parametrize("rules", [{}, {"move_on": 3, "informed_share": 0.7, "queue_min": 15.0, "stale": True}])
def test_the_worth_of_a_plug_includes_the_relief_to_other_stations(rules):
    minutes, per_min, plugs = scattered()
    plugs[-3:] = 0
    problem, step = network(minutes, per_min, **rules), np.where(plugs > 0, 1, 2)
    state = losses.solve(*problem, supply(plugs), tolerance=1e-7)
    larger = [losses.solve(*problem, supply(plugs + step * one), tolerance=1e-7) for one in np.eye(14, dtype=int)]
    offered = losses.offers_to_all(*problem, supply(plugs), state)
    gains = losses.worth(problem[1], supply(plugs + step), offered) - losses.worth(problem[1], supply(plugs), offered)
    exact = np.array([state.minutes - other.minutes for other in larger])
    # Prices hold at the margin, where they must give the derivative; they overrate a whole plug or station.
    assert ((exact < gains) & (gains < 1.5 * exact)).all()
    quicker = losses.solve(*problem, supply(plugs, 0.999), tolerance=1e-7)
    priced = losses.worth(problem[1], supply(plugs, 0.999), offered) - losses.worth(problem[1], supply(plugs), offered)
    assert priced.sum() == pytest.approx(state.minutes - quicker.minutes, rel=0.05)


def test_a_place_without_a_station_in_reach_goes_without():
    state = losses.solve(*network([[4, 6]], [0.04]), supply([0, 0]))
    assert state.minutes == pytest.approx(0.04 * 30)
