"""What evagents is measured against: the same jobs, written plainly with the usual tools."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import evagents as ev
from evagents.base.arrays import Floats


def simpy_agents(system: ev.System, minutes: float, travel: str = "driven", seed: int = 1) -> tuple[int, float]:
    """The paper's drivers in SimPy, with the "arrival" signal; returns the requests and their mean wait.

    Random numbers are drawn in bulk, prices change only at the station that changed, and no trip is recorded.
    """
    import simpy

    rng, env = np.random.default_rng(seed), simpy.Environment()
    rate, sojourn, epsilon = system.demand_per_min.sum(), system.sojourn_min, system.epsilon_min
    size = rng.poisson(rate * minutes)
    gaps = rng.exponential(1 / rate, size).tolist()
    corners = rng.choice(len(system.demand_per_min), size, p=system.demand_per_min / rate).tolist()
    stays, lucks = rng.exponential(sojourn, size).tolist(), rng.random(size).tolist()
    plugs = system.plugs.tolist()
    stations = [simpy.Resource(env, capacity) for capacity in plugs]
    cars, wait, waited = [0] * len(plugs), np.zeros(len(plugs)), [0.0]

    def count(j: int, change: int) -> None:
        cars[j] += change
        wait[j] = sojourn * max(1 - plugs[j] / (cars[j] + 1), 0)

    def driver(corner: int, stay: float, luck: float) -> Iterator[Any]:
        cost = system.travel_min[corner] + wait
        running = np.exp((cost.min() - cost) / epsilon).cumsum()
        j = int(running.searchsorted(luck * running[-1]))
        if travel == "driven":
            yield env.timeout(system.travel_min.item(corner, j))
        count(j, 1)
        arrived, over = env.now, env.timeout(stay)
        with stations[j].request() as plug:
            if not plug.triggered:
                yield plug | over
            waited[0] += env.now - arrived
            yield over
        count(j, -1)

    def source() -> Iterator[Any]:
        for gap, *request in zip(gaps, corners, stays, lucks, strict=True):
            yield env.timeout(gap)
            env.process(driver(*request))

    env.process(source())
    env.run()
    return size, waited[0] / size


def lean_simpy_agents(system: ev.System, minutes: float, *, bare: bool, seed: int = 1) -> tuple[int, float]:
    """The same with "instant" travel, one timeout a car and no wait recorded; returns the requests and the last cars.

    A `bare` model has no plugs and no process for a car either: it only counts the cars, which set the prices.
    """
    import simpy

    rng, env = np.random.default_rng(seed), simpy.Environment()
    rate, sojourn, epsilon = system.demand_per_min.sum(), system.sojourn_min, system.epsilon_min
    size = rng.poisson(rate * minutes)
    gaps = rng.exponential(1 / rate, size).tolist()
    corners = rng.choice(len(system.demand_per_min), size, p=system.demand_per_min / rate).tolist()
    stays, lucks = rng.exponential(sojourn, size).tolist(), rng.random(size).tolist()
    plugs, travel_min = system.plugs.tolist(), system.travel_min
    cars, wait = [0] * len(plugs), np.zeros(len(plugs))

    def count(j: int, change: int) -> None:
        cars[j] += change
        wait[j] = sojourn * max(1 - plugs[j] / (cars[j] + 1), 0)

    stations = [simpy.Resource(env, capacity) for capacity in plugs]

    def leave(over: Any) -> None:
        count(over.value, -1)

    def driver(j: int, stay: float) -> Iterator[Any]:
        with stations[j].request():
            yield env.timeout(stay)
        count(j, -1)

    def source() -> Iterator[Any]:
        for gap, corner, stay, luck in zip(gaps, corners, stays, lucks, strict=True):
            yield env.timeout(gap)
            cost = travel_min[corner] + wait
            running = np.exp((cost.min() - cost) / epsilon).cumsum()
            j = int(running.searchsorted(luck * running[-1]))
            count(j, 1)
            if bare:
                env.timeout(stay, j).callbacks.append(leave)
            else:
                env.process(driver(j, stay))

    env.run(env.process(source()))
    return size, sum(cars)


def simpy_groups(system: ev.System, minutes: float, seed: int = 1) -> tuple[int, float, float]:
    """Groups who move on, in SimPy; returns the requests, the share that got no plug, and the moves per request.

    It is written like `simpy_agents`, for exponential stays and constant demand.
    """
    import simpy

    rng, env, between = np.random.default_rng(seed), simpy.Environment(), np.asarray(system.between_min)
    demand = np.array([group.demand_per_min for group in system.groups])
    rate, epsilon, patience, failure = demand.sum(), system.epsilon_min, system.queue_min, system.failure_min
    size = rng.poisson(rate * minutes)
    group, corner = np.divmod(rng.choice(demand.size, size, p=demand.ravel() / rate), demand.shape[1])
    mean_stay = np.array([each.stay_min for each in system.groups])[group]
    informed = rng.random(size) < system.informed_share
    draws = corner, mean_stay, rng.exponential(mean_stay), rng.exponential(patience, size), rng.random(size), informed
    gaps, plugs = rng.exponential(1 / rate, size).tolist(), system.plugs.tolist()
    stations = [simpy.Resource(env, capacity) for capacity in plugs]
    cars, freeing, sign, totals = [0] * len(plugs), [0.0] * len(plugs), np.zeros(len(plugs)), [0, 0]

    def announce(j: int) -> None:
        place = cars[j] + 1 - plugs[j]
        sign[j] = (patience + failure) * place / (patience * freeing[j] + place) if place > 0 else 0

    def driver(corner: int, mean: float, stay: float, limit: float, luck: float, informed: bool) -> Iterator[Any]:
        cost = system.travel_min[corner] + sign if informed else system.travel_min[corner]
        running = np.exp((cost.min() - cost) / epsilon).cumsum()
        j, tried = int(running.searchsorted(luck * running[-1])), []
        yield env.timeout(system.travel_min.item(corner, j))
        while cars[j] >= plugs[j] and len(tried) < system.move_on:
            tried.append(j)
            cost = between[j] + sign if informed else between[j].copy()
            cost[j if informed else tried] = np.inf
            other = int(cost.argmin())
            if cost[other] >= sign[j]:
                break
            totals[1] += 1
            yield env.timeout(between.item(j, other))
            j = other
        cars[j] += 1
        with stations[j].request() as plug:
            if not plug.triggered:
                announce(j)
                yield plug | env.timeout(limit)
            if plug.triggered:
                freeing[j] += 1 / mean
                announce(j)
                yield env.timeout(stay)
                freeing[j] -= 1 / mean
            else:
                totals[0] += 1
        cars[j] -= 1
        announce(j)

    def source() -> Iterator[Any]:
        for gap, *request in zip(gaps, *(column.tolist() for column in draws), strict=True):
            yield env.timeout(gap)
            env.process(driver(*request))

    env.process(source())
    env.run()
    return size, totals[0] / size, totals[1] / size


def cvxpy_equilibrium(system: ev.System) -> Floats:
    """Occupancies from the primal program, by CVXPY with Clarabel."""
    import cvxpy as cp

    sojourn, room = system.sojourn_min, system.plugs / system.sojourn_min
    flows, full = cp.Variable(system.travel_min.shape), cp.Variable(len(room))
    # Up to a constant, β(Tλ) is the least of T·(y − (c/T)·log y) over y ≥ λ. Clarabel fails on most other scalings.
    queues = sojourn * cp.sum(full - cp.multiply(room, cp.log(full)))
    routes = cp.sum(cp.multiply(system.travel_min, flows)) - system.epsilon_min * cp.sum(cp.entr(flows))
    arrivals = cp.sum(flows, axis=0)
    problem = cp.Problem(
        cp.Minimize(routes + queues), [cp.sum(flows, axis=1) == system.demand_per_min, full >= arrivals]
    )
    problem.solve(solver="CLARABEL")
    if problem.status != "optimal":
        raise RuntimeError(f"Clarabel ended as {problem.status}")
    return sojourn * arrivals.value


def dense_newton(system: ev.System) -> Floats:
    """Occupancies by projected Newton on the dual in dense NumPy, with ε lowered in steps of 4 from T/20."""
    minutes, demand, plugs, sojourn = system.travel_min, system.demand_per_min, system.plugs, system.sojourn_min

    def dual(wait: Floats, epsilon: float) -> tuple[float, Floats]:
        share = minutes + wait
        least = share.min(axis=1)
        share -= least[:, None]
        share *= -1 / epsilon
        # The floor keeps denormal numbers, which are slow, out of exp and the Hessian.
        np.exp(np.maximum(share, -100, out=share), out=share)
        total = share.sum(axis=1)
        share /= total[:, None]
        return demand @ (least - epsilon * np.log(total)) + plugs @ np.log1p(-wait / sojourn), share

    wait, epsilon = np.zeros(len(plugs)), max(sojourn / 20, system.epsilon_min)
    while True:
        value, share = dual(wait, epsilon)
        for _ in range(100):
            arrivals, throughput = demand @ share, plugs / (sojourn - wait)
            gradient = arrivals - throughput
            free = (wait > 0) | (gradient > 0)
            if np.abs(gradient / throughput)[free].max(initial=0) < (1e-6 if epsilon == system.epsilon_min else 0.02):
                break
            scaled = share[:, free] * np.sqrt(demand)[:, None]
            hessian = np.diag((arrivals / epsilon + throughput**2 / plugs)[free]) - scaled.T @ scaled / epsilon
            step = np.zeros(len(plugs))
            step[free] = np.linalg.solve(hessian, gradient[free])
            for _ in range(40):
                trial = np.clip(wait + step, 0, wait + 0.9 * (sojourn - wait))
                new_value, share = dual(trial, epsilon)
                if new_value >= value + 1e-4 * gradient @ (trial - wait) - 1e-13 * abs(value):
                    break
                step /= 2
            wait, value = trial, new_value
        if epsilon == system.epsilon_min:
            return sojourn * (demand @ share)
        epsilon = max(epsilon / 4, system.epsilon_min)


def pot_optimum(system: ev.System) -> float:
    """The least social cost by POT's `emd` on the full matrix, with an overflow column and a row for spare room."""
    import ot

    minutes, room = system.travel_min, system.plugs / system.sojourn_min
    cost = np.zeros((len(minutes) + 1, len(room) + 1))
    cost[:-1, :-1], cost[:-1, -1] = minutes, minutes.min(axis=1) + system.sojourn_min
    supply, intake = np.r_[system.demand_per_min, room.sum()], np.r_[room, system.demand_per_min.sum()]
    return float((ot.emd(supply, intake, cost, numItermax=10**9) * cost).sum())
