"""Invented systems for the benchmarks, and the timing that they share."""

from __future__ import annotations

import os
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import evagents as ev
from evagents.base.arrays import Floats
from evagents.routing.paths import Network, locality_order
from evagents.routing.travel import NetworkTimes


def square(corners: int, stations: int, *, epsilon: float = 1.0, load: float = 1.05, seed: int = 0) -> ev.System:
    """Random corners and stations of 2 to 20 plugs in the paper's square, which is 50 minutes across."""
    rng = np.random.default_rng(seed)
    here, there = rng.random((corners, 2)), rng.random((stations, 2))
    minutes = 50 * np.hypot(here[:, None, 0] - there[:, 0], here[:, None, 1] - there[:, 1])
    plugs, weight = rng.integers(2, 21, stations), rng.uniform(0.5, 1.5, corners)
    return ev.System(minutes, weight / weight.sum() * load * plugs.sum() / 90, plugs, 90, epsilon)


def square_with_groups(corners: int, stations: int) -> ev.System:
    """The same square at load 0.9, with a long-staying and a short-staying group who make up to three moves."""
    paper = square(corners, stations, load=0.9)
    rng = np.random.default_rng(0)
    _, there = rng.random((corners, 2)), rng.random((stations, 2))
    between = 50 * np.hypot(there[:, None, 0] - there[:, 0], there[:, None, 1] - there[:, 1])
    plug_time = paper.demand_per_min * paper.sojourn_min / 2
    groups = [ev.Group("night", plug_time / 600, 600), ev.Group("day", plug_time[::-1] / 120, 120)]
    rules = {"queue_min": 10, "failure_min": 30, "move_on": 3, "informed_share": 0.7, "between_min": between}
    return ev.System.from_groups(paper.travel_min, paper.plugs, groups, paper.epsilon_min, **rules)


def street_grid(side: int, seed: int = 0) -> tuple[Network, Floats]:
    """Corners 100 m apart, on two-way streets of 20 to 40 km/h with a 50 km/h avenue every kilometre.

    Returns the network, numbered as `load` numbers a city's, and a demand that swells and ebbs every 8 km.
    """
    rng = np.random.default_rng(seed)
    row, column = np.divmod(np.arange(side * side), side)
    order = locality_order(column, row)
    node = np.argsort(order).reshape(side, side)
    one, other = np.r_[node[:, :-1].ravel(), node.T[:, :-1].ravel()], np.r_[node[:, 1:].ravel(), node.T[:, 1:].ravel()]
    avenue = np.tile(np.repeat(np.arange(side) % 10 == 5, side - 1), 2)
    minutes = 6 / np.where(avenue, 50, rng.uniform(20, 40, len(one)))
    weight = 1 + 0.5 * np.sin(row[order] * 2 * np.pi / 80) * np.sin(column[order] * 2 * np.pi / 80)
    return Network(side * side, np.r_[one, other], np.r_[other, one], np.r_[minutes, minutes]), weight


def metropolis(network: Network, weight: Floats, seed: int = 0) -> ev.System:
    """A station of 2 to 10 plugs per 100 corners, at load 0.9 and the default ε."""
    rng = np.random.default_rng(seed)
    nodes = rng.choice(network.size, round(network.size / 100), replace=False)
    plugs = rng.integers(2, 11, len(nodes))
    return ev.System(NetworkTimes(network, nodes), weight / weight.sum() * 0.9 * plugs.sum() / 90, plugs, 90, 0.5)


def timed(job: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The best of several runs in seconds, and the job's result."""
    best, result = np.inf, None
    for _ in range(repeats):
        begin = time.perf_counter()
        result = job()
        best = min(best, time.perf_counter() - begin)
    return best, result


PAPERS_DRIVERS: dict[str, dict[str, Any]] = {
    "heidelberg": {"edition": 1, "groups": None, "demand.load": 0.6},
    "paris": {"edition": 1, "groups": None, "demand.load": 0.45, "drivers.sojourn_min": 180},
}
"""The changes that give a city of scenarios/ the paper's drivers."""


def real_city(name: str, **changes: Any) -> ev.City:
    """A city of scenarios/, with its downloads taken from the folder EVAGENTS_TEST_DATA if that is set."""
    path = Path(__file__).parents[1] / "scenarios" / f"{name}.toml"
    settings, data = tomllib.loads(path.read_text(encoding="utf-8")), os.environ.get("EVAGENTS_TEST_DATA")
    for section in ("roads", "stations", "demand"):
        if data and settings[section]["file"].startswith("downloads/"):
            changes[f"{section}.file"] = str(
                Path(data).resolve() / settings[section]["file"].removeprefix("downloads/")
            )
    return ev.load(path, changes=changes)
