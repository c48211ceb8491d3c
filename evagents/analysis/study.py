"""One city studied in every way: agents, ODE, equilibrium and optimum, side by side."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evagents.agents.options import checked_window
from evagents.agents.run import Run
from evagents.agents.totals.tally import sample_step
from evagents.analysis import steady
from evagents.analysis.areas import split_areas
from evagents.analysis.coverage import nearest_min
from evagents.analysis.managed import managed_effect
from evagents.analysis.measures import Collector, Measures, measure, station_districts
from evagents.analysis.memory import release_memory
from evagents.analysis.replications import on_mesa, requests_per_run, run_options, runs_of
from evagents.analysis.residents import resident_figures, residents_of, with_assumed_ranges
from evagents.analysis.series import Series
from evagents.analysis.solved import Theory, solve
from evagents.base import limits
from evagents.base.arrays import Bools, Floats, Ints
from evagents.base.errors import InputError
from evagents.base.progress import task, track
from evagents.city.city import City, counted, roads_of
from evagents.system.derive import vary
from evagents.system.joint import AnySystem, each_kind
from evagents.system.system import System

RECORDED_REQUESTS = 3_000_000
"""Trip records are kept for as many replications as fit in this, and for the first one if at all possible."""
_PAIRED = 20
"""The replications that the effect of tolls gets at most, unless the scenario fixes them."""
_AT_ONCE = 20
"""The most replications that wait in memory to be added up."""


@dataclass(frozen=True)
class Sample:
    """The scenario's own replications, each from an empty city."""

    measures: Measures
    series: Series
    recorded: list[tuple[pd.DataFrame, pd.DataFrame]]
    """The trips and the moves of the first ones."""
    wanted_records: int
    cap: int
    """The most replications that would have been run."""
    engine: str


@dataclass(frozen=True)
class Study:
    """The raw outcomes for a city."""

    city: City
    measures: Measures
    """The source of the agents' figures: those of `sample`, or else of a comparison's long runs."""
    sample: Sample
    tolled: Measures
    untolled: Measures
    theory: Theory
    residents: dict[str, Any] | None
    """The headline, where there are drivers without a driveway who go to DC."""
    managed: dict[str, Any] | None
    """What the cap on AC power does, if there is one."""

    @cached_property
    def our_stations(self) -> Bools:
        """Which stations count."""
        return station_districts(self.city)[1]

    @cached_property
    def is_whole_map(self) -> bool:
        """Whether every station and all the demand count."""
        return bool(self.our_stations.all() and not self.city.system.demand_per_min[~counted(self.city)].any())

    @cached_property
    def area_of_corner(self) -> Ints:
        """Areas of equal demand among the corners that count; −1 for the others."""
        ours, label = counted(self.city), np.full(len(self.city.system.demand_per_min), -1)
        label[ours] = split_areas(roads_of(self.city).xy[ours], self.city.system.demand_per_min[ours])
        return label

    @cached_property
    def nearest_min(self) -> dict[str, Floats]:
        """See `coverage.nearest_min`."""
        return nearest_min(self.city)


def study(city: City, driver: Any = None, measures: Measures | None = None) -> Study:
    """Run the agents, and solve the theory. `measures` of longer runs, if given, supply the agents' figures."""
    options = {**run_options(city.scenario), "driver": driver, "counted": counted(city)}
    if not city.system.demand_per_min[options["counted"]].any():
        raise InputError("No demand lies in the districts under ours, so there is nobody to count. Name others.")
    steps = _steps(city, options)
    release_memory(city)
    with task("Equilibrium, optimum and ODE"):
        theory = solve(city.system, _sample_times(options["warmup_min"] + options["duration_min"]))
    release_memory(city)
    sample = _sample(city, steps, options)
    tolls: dict[System, Floats | None] = {city.systems[name]: kind.toll_min for name, kind in theory.kinds.items()}

    def under(toll_min: dict[System, Floats | None], label: str) -> Measures:
        if all(_same_tolls(part.toll_min, toll) for part, toll in toll_min.items()):
            return sample.measures
        system = each_kind(city.system, lambda part: vary(part, toll_min=toll_min[part]))
        replications = city.scenario.simulation.replications or min(sample.measures.replications, _PAIRED)
        runs = _runs(city, system, range(replications), 0, options)
        return measure(city, track(runs, label, replications))

    tolled, untolled = under(tolls, "Agents under optimal tolls"), under(dict.fromkeys(tolls), "Agents without tolls")
    managed = managed_effect(city, options)
    residents = resident_figures(city, measures or sample.measures) if residents_of(city.system) else None
    # The sides of a comparison share their assumptions, and a user's own driver may have others.
    if residents is not None and measures is None and driver is None:
        residents = with_assumed_ranges(city, residents, options)
    release_memory(city)
    return Study(city, measures or sample.measures, sample, tolled, untolled, theory, residents, managed)


def _same_tolls(one: Floats | None, other: Floats | None) -> bool:
    return not np.any((0.0 if one is None else one) - (0.0 if other is None else other))


def _runs(city: City, system: AnySystem, numbers: range, recorded: int, options: dict[str, Any]) -> Iterator[Run]:
    for first in range(0, len(numbers), _AT_ONCE):
        yield from runs_of(system, [city.scenario.simulation.seed], numbers[first:][:_AT_ONCE], recorded, options)


def _replications_to_record(requests: float) -> int:
    wanted = max(RECORDED_REQUESTS // requests, requests <= limits.RECORDED_REQUESTS)
    return int(min(wanted, limits.available_memory() / (requests * limits.BYTES_PER_TRIP)))


def _steps(city: City, options: dict[str, Any]) -> list[int]:
    """The numbers of replications at which the run may stop. A run that is too large is refused before any work."""
    fixed, requests = city.scenario.simulation.replications, requests_per_run(city.system, options)
    steps = [fixed] if fixed else steady.steps_for(requests, "mesa" if on_mesa(options) else "compiled")
    advice = "Lower [simulation] hours, replications or the demand."
    limits.enforce("Requests over all replications", requests * steps[0], limits.REQUESTS, advice)
    window = (options[name] for name in ("duration_min", "warmup_min", "travel", "signal"))
    checked_window(city.system, *window, recorded=on_mesa(options))
    return steps


def _sample_times(end_min: float) -> Floats:
    """The `times_min` that a run of this length will have."""
    step = sample_step(end_min)
    return np.arange(int(end_min / step + 1e-9) + 1) * step


def _sample(city: City, steps: list[int], options: dict[str, Any]) -> Sample:
    """Replications up to the first step at which the figures are steady, or else to the last."""
    ours, engine = station_districts(city)[1], "mesa" if on_mesa(options) else "compiled"
    records = min(_replications_to_record(max(requests_per_run(city.system, options), 1)), steps[0])
    collector, series, done = Collector(city), None, 0
    recorded: list[tuple[pd.DataFrame, pd.DataFrame]] = []
    with task("Agents", steps[-1]) as advance:
        for step in steps:
            for run in _runs(city, city.system, range(done, step), records, options):
                series = series or Series(run, ours)
                series.add(run)
                collector.add(run)
                if len(recorded) < records:
                    recorded.append((run.trips, run.moves))
                advance(1)
            done, measures = step, collector.measures()
            if not steady.unsteady(measures, ours):
                break
    assert series is not None
    return Sample(measures, series, recorded, steps[0], steps[-1], engine)
