"""How much the agents use each station, over runs long enough to compare with measurements."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.agents.run import station_figures
from evagents.agents.simulate import run_agents
from evagents.analysis.replications import behaviour
from evagents.base.arrays import Bools, Floats
from evagents.city.city import City
from evagents.scenario.schema import Scenario
from evagents.system.derive import keep_stations, scale_demand, vary
from evagents.system.joint import AnySystem, JointSystem, are_coupled, station_slices
from evagents.system.system import System

_LONGEST_MIN, _MOST_SAMPLES, _LOOKS = 4e6, 8e6, 2000


class Use(NamedTuple):
    """Per station; 0 where it is closed."""

    charges_per_min: Floats
    utilisation: Floats
    plugs_in_use: Floats

    def of(self, match: str) -> Floats:
        """In the unit of a target that matches "charges" or "utilisation"."""
        return self.charges_per_min if match == "charges" else self.plugs_in_use


def enough_requests(system: System, hours: Floats) -> float:
    """A run of so many requests gives a typical station's use to about 2 %, and to 1 % in a small town."""
    requests = max(2500.0 * len(system.plugs), 100_000)
    if system.profile is not None and len(hours):
        # Only one moment in each measured hour counts.
        cycles = _LOOKS / len(np.unique(hours.astype(int) % len(system.profile)))
        requests = max(requests, cycles * 60 * len(system.profile) * system.demand_per_min.sum())
    return min(requests, 2e6)


def agents_use(system: System, working: Bools, hours: Floats, requests: float, scenario: Scenario, seed: int) -> Use:
    """Run about so many requests with only these stations. Given `hours`, utilisation is that at those hours."""
    use = np.zeros((2, len(system.plugs)))
    if working.any() and system.demand_per_min.any():
        use[:, working] = _run(_with_only(system, working), hours, requests, scenario, seed)
    return Use(use[0], use[1], use[1] * system.plugs)


def city_use(city: City, working: Bools, hours: Floats, effort: float = 1.0) -> Use:
    """The same for a city. Its kinds of plug run together if drivers go from one to the other."""
    system, slices = city.system, station_slices(city.system)
    if isinstance(system, JointSystem) and are_coupled(system) and all(working[rows].any() for rows in slices.values()):
        parts = {
            kind: vary(_with_only(part, working[slices[kind]]), burden_min=None) for kind, part in system.parts.items()
        }
        requests = effort * sum(enough_requests(part, hours) for part in parts.values())
        use = np.zeros((2, len(working)))
        use[:, working] = _run(JointSystem(parts, system.site[working]), hours, requests, city.scenario, seed=1)
        return Use(use[0], use[1], use[1] * system.plugs)
    uses = [
        agents_use(part, working[rows], hours, effort * enough_requests(part, hours), city.scenario, seed=1)
        for part, rows in zip(city.systems.values(), station_slices(city.system).values(), strict=True)
    ]
    return Use(*np.concatenate(uses, axis=1))


def _with_only(system: System, working: Bools) -> System:
    if working.all():
        return system
    stations = np.flatnonzero(working)
    if not system.stay_starts_at_plug:
        # The paper's drivers must all have a route, which a user's own travel times need not give them.
        system = scale_demand(system, np.isfinite(system.drive_times.select(stations).nearest_min) * 1.0)
    return keep_stations(system, stations)


def _run(system: AnySystem, hours: Floats, requests: float, scenario: Scenario, seed: int) -> tuple[Floats, Floats]:
    size = 1 if system.profile is None else len(system.profile)
    timed = system.profile is not None and len(hours) > 0
    longest = min(_LONGEST_MIN, 30 * _MOST_SAMPLES / len(system.plugs)) if timed else _LONGEST_MIN
    minutes = 60 * size * np.ceil(min(requests / max(system.demand_per_min.sum(), 1e-9), longest) / 60 / size)
    options = behaviour(scenario)
    run = run_agents(
        system,
        minutes,
        seed=(scenario.simulation.seed, seed),
        trips=False,
        metered=False,
        sample_min=30.0 if timed else minutes,
        **options,
    )
    figures = station_figures(run)
    if not timed:
        return figures["charges"] / minutes, figures["utilisation"]
    times = run.times_min
    weight = np.bincount(hours.astype(int) % size, minlength=size)[(times // 60).astype(int) % size]
    weight = weight * (times % 60 == 30) * (times >= options["warmup_min"])
    return figures["charges"] / minutes, weight @ run.charging / weight.sum() / system.plugs
