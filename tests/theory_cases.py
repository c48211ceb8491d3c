"""Systems with groups for the tests of the theory."""

import numpy as np

import evagents as ev


def reference_system(scale=1, **more):
    """Two groups at three stations, whose equilibrium was computed apart from evagents."""
    night = ev.Group("night", scale * np.array([0.015, 0.01, 0.002, 0.003]), 600)
    day = ev.Group("day", scale * np.array([0.02, 0.03, 0.03, 0.06]), 120)
    minutes = [[1, 6, 12], [9, 2, 7], [14, 8, 3], [5, 5, 9]]
    rules = {"queue_min": 10, "failure_min": 30, **more}
    return ev.System.from_groups(minutes, scale * np.array([10, 6, 14]), [night, day], 1, **rules)


def grouped_system(seed, corners=12, stations=4, load=1.1, epsilon=1.0, scale=1, walks=False, daily=False, **more):
    """Three groups in different places. With `walks`, far stations are out of reach, and corner 0 has none."""
    rng = np.random.default_rng(seed)
    here, there = (
        rng.random((corners, 1)) + 1j * rng.random((corners, 1)),
        rng.random(stations) + 1j * rng.random(stations),
    )
    distance, plugs = abs(here - there), rng.integers(1, 9, stations) * scale
    groups = []
    for name, stay, busiest in (("night", 480, 19), ("work", 240, 8), ("shop", 60, 13)):
        weight = rng.random(corners) ** 3
        profile = 1.05 + np.cos((np.arange(24) - busiest) * np.pi / 12) if daily else None
        groups.append(ev.Group(name, weight / weight.sum() * load * plugs.sum() / 3 / stay, stay, profile=profile))
    if walks:
        more["walk_min"] = np.where(distance < 2 / stations**0.5 * 0.6, 20 * distance, np.inf)
        more["walk_min"][0] = np.inf
    return ev.System.from_groups(15 * distance, plugs, groups, epsilon, **more)


def as_one_group(paper):
    """The paper's drivers, described as one group with P = S = T and L = 0."""
    group = ev.Group("all", paper.demand_per_min, paper.sojourn_min, profile=paper.profile)
    rules = {"queue_min": paper.sojourn_min, "failure_min": 0, "patience": paper.patience, "toll_min": paper.toll_min}
    return ev.System.from_groups(paper.travel_min, paper.plugs, [group], paper.epsilon_min, **rules)


def cost_matrix(system):
    """Drive, walk and extra time on the plug, straight from their definitions."""
    walk = 0 if system.walk_min is None else np.asarray(system.walk_min)
    return system.travel_min + walk + system.sojourn_min * (system.stay_factors - 1)
