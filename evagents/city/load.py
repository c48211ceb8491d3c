"""From a scenario to its City."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evagents.base.errors import InputError
from evagents.city.build import build_city
from evagents.city.city import City, inputs_of
from evagents.scenario.read import Source, read_scenario, scenario_text
from evagents.scenario.schema import Scenario
from evagents.system.derive import vary
from evagents.system.joint import each_kind
from evagents.theory.optimum import smoothed_optimum


def load(scenario: Source, *, graph: Any = None, changes: Mapping[str, Any] | None = None) -> City:
    """Build the city that a scenario describes.

    Parameters
    ----------
    scenario
        A TOML file, or a dict with the same keys, whose paths are relative to the working folder.
    graph
        An osmnx graph, in any CRS, to use as the roads.
    changes
        Values by dotted key that replace the scenario's, such as {"demand.load": 0.7}.
    """
    city = build(read_scenario(scenario, changes), graph)
    if isinstance(scenario, Mapping):
        return city
    inputs, notes = inputs_of(city), scenario_text(Path(scenario))[1]
    paths = {"scenario": Path(scenario).expanduser().resolve(), **inputs.paths}
    inputs = dataclasses.replace(inputs, paths=paths, notes=[*notes, *inputs.notes])
    return dataclasses.replace(city, warnings=[*notes, *city.warnings], _inputs=inputs)


def as_city(city: City | Source) -> City:
    """Accept a City, or a scenario to load."""
    if not isinstance(city, City | Mapping | str | os.PathLike):
        raise InputError(f"Expected a City or a scenario, not {type(city).__name__}.")
    return city if isinstance(city, City) else load(city)


def build(scenario: Scenario, graph: Any = None) -> City:
    """The city of a checked scenario, with the optimal tolls if it asks for them."""
    return with_tolls(build_city(scenario, graph))


def with_tolls(city: City) -> City:
    """The city with the tolls of each kind worked out, if its scenario asks for the optimal ones."""
    if not city.scenario.tolls.optimal:
        return city
    system = each_kind(city.system, lambda part: vary(part, toll_min=smoothed_optimum(part)[0]))
    return dataclasses.replace(city, system=system)
