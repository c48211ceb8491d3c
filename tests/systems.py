"""Systems for the tests, and independent solutions of them."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax, xlogy

import evagents as ev
from evagents.theory.optimum import price_of_anarchy

_SQUARE = pd.read_csv(Path(__file__).parent / "reference" / "square.csv")
SQUARE_WAITS, SQUARE_OCCUPANCY = _SQUARE["wait_min"], _SQUARE["occupancy"]
SQUARE_PATH = {time: _SQUARE[f"q_{time}"] for time in (50, 100, 200, 300, 600)}


def square():
    """The five stations of the paper's Section V."""
    axis = (np.arange(100) + 0.5) / 100
    corners = (axis[:, None] + 1j * axis).reshape(-1, 1)
    stations = np.array([0.8 + 0.4j, 0.3 + 0.7j, 0.3 + 0.2j, 0.2 + 0.9j, 0.1 + 0.15j])
    return ev.System(50 * abs(corners - stations), np.full(10_000, 3e-4), [50] * 5, 90, 0.1)


def two_stations(rate, epsilon=0.0, far=10, **more):
    return ev.System([[1, far]], [rate], [20, 40], 60, epsilon, **more)


def random_system(seed, corners=12, stations=4, load=1.1, epsilon=1.0, scale=1, awkward=False, **more):
    """`awkward` adds corners without demand, one without any route, pairs without a route, twins and ties."""
    rng = np.random.default_rng(seed)
    minutes = 30 * abs(
        rng.random((corners, 1)) + 1j * rng.random((corners, 1)) - rng.random(stations) - 1j * rng.random(stations)
    )
    demand, plugs = rng.random(corners) + 0.01, rng.integers(1, 9, stations) * scale
    if awkward:
        minutes = minutes.round()
        minutes[:, 1:][rng.random((corners, stations - 1)) < 0.3] = np.inf
        minutes[:, -1] = minutes[:, 0]
        demand[1::3] = 0
        minutes[1:2] = np.inf
    return ev.System(minutes, demand / demand.sum() * load * plugs.sum() / 60, plugs, 60, epsilon, **more)


def logit(system, wait):
    """The soft minimum and the shares of the corners with demand, straight from their definitions."""
    cost = system.travel_min[system.demand_per_min > 0] + wait + (0 if system.toll_min is None else system.toll_min)
    return -system.epsilon_min * logsumexp(-cost / system.epsilon_min, axis=1), softmax(
        -cost / system.epsilon_min, axis=1
    )


def primal_objective(system, flows):
    occupancy, plugs = system.sojourn_min * flows.sum(axis=0), system.plugs
    full = np.maximum(occupancy, plugs)
    entropy = xlogy(flows, flows / system.demand_per_min[:, None]).sum()
    return (
        (system.travel_min * flows).sum()
        + (full - plugs - plugs * np.log(full / plugs)).sum()
        + system.epsilon_min * entropy
    )


def cvxpy_solution(system, *, social=False, max_patience=None):
    """The objective and the flows of the paper's primal programs."""
    import cvxpy as cp

    most, plugs = system.demand_per_min, system.plugs
    flows, full = cp.Variable(system.travel_min.shape, nonneg=True), cp.Variable(len(plugs))
    rate, occupancy = cp.sum(flows, axis=1), system.sojourn_min * cp.sum(flows, axis=0)
    cost = cp.sum(cp.multiply(system.travel_min + (0 if system.toll_min is None else system.toll_min), flows))
    if social:
        cost += cp.sum(cp.pos(occupancy - plugs))
    else:
        cost += cp.sum(full - plugs - cp.multiply(plugs, cp.log(full / plugs)))
        cost += system.epsilon_min * sum(cp.sum(cp.rel_entr(flows[:, j], rate)) for j in range(len(plugs)))
    if max_patience:
        cost -= max_patience * cp.sum(rate - cp.multiply(cp.square(rate), 0.5 / most))
    problem = cp.Problem(cp.Minimize(cost), [full >= occupancy, rate <= most if max_patience else rate == most])
    problem.solve(solver="CLARABEL")
    assert problem.status == "optimal"
    return problem.value, flows.value


class Nearest(ev.Driver):
    def choose_station(self):
        return self.model.stations[self.travel_min.argmin()]


def anarchy_between(selfish, best):
    """The price of anarchy of an equilibrium beside its optimum."""
    return price_of_anarchy(*(state.social_cost + state.lost_value for state in (selfish, best.tolled, best)))
