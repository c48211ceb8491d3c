"""The AC drivers who go on to DC. Their charges are part of what DC stations measure, and no demand of its groups."""

from __future__ import annotations

import numpy as np

from evagents.agents.simulate import run_agents
from evagents.analysis.replications import behaviour
from evagents.base.arrays import Bools, Floats
from evagents.scenario.schema import Scenario
from evagents.system.derive import keep_stations
from evagents.system.system import System

_LONGEST_MIN, _WEEK_MIN = 4e6, 7 * 1440


def sent_to_dc(ac: System, working: Bools, scenario: Scenario, requests: float = 50_000) -> dict[str, Floats]:
    """By group, the needs a minute at each corner that the agents take to DC when these AC stations work."""
    going = [group for group in ac.drivers if group.otherwise == "fast"]
    if not (working.any() and any(group.demand_per_min.any() for group in going)):
        return {group.name: group.demand_per_min for group in going}
    minutes = _WEEK_MIN * np.ceil(min(requests / ac.demand_per_min.sum(), _LONGEST_MIN) / _WEEK_MIN)
    system = ac if working.all() else keep_stations(ac, np.flatnonzero(working))
    options, seed = behaviour(scenario), (scenario.simulation.seed, 98)
    trips = run_agents(system, minutes, seed=seed, metered=False, sample_min=minutes, **options).trips
    needs = trips.groupby("need").agg(corner=("corner", "first"), group=("group", "first"), plugs=("plug_min", "count"))
    sent = {}
    for group in going:
        own = needs[needs["group"] == group.name]
        asked, failed = (
            np.bincount(own["corner"], weights, len(ac.demand_per_min)) for weights in (None, own["plugs"] == 0)
        )
        # A corner that made few requests takes the city's share of failures.
        sent[group.name] = group.demand_per_min * (failed + 0.1 * failed.sum() / max(asked.sum(), 1)) / (asked + 0.1)
    return sent
