"""Assembling a City from a checked scenario and its inputs."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import pandas as pd

from evagents.base.progress import task
from evagents.city import stations as design
from evagents.city.attraction import with_attraction
from evagents.city.city import City
from evagents.city.districts import with_ours
from evagents.city.drivers import DAY_MIN
from evagents.city.idle_keys import idle_keys
from evagents.city.inputs import Inputs, read_inputs
from evagents.city.land import default_public_share, usual_weights
from evagents.city.operation import notes_on_terms
from evagents.city.systems import build_system, kinds_in_use, reach_notes, require_plugs
from evagents.inputs.geography import as_layer
from evagents.inputs.roads.stranded import stranded_notes
from evagents.inputs.stations.snapping import beyond_the_map
from evagents.scenario import schema
from evagents.system.joint import AnySystem
from evagents.system.system import System

MEASURED_REQUESTS, MOST_DAYS = 5000, 28
"""With groups, a run lasts the whole days that bring this many requests, but no longer than this."""


def build_city(scenario: schema.Scenario, graph: Any = None) -> City:
    """Read every input, and fill in the scenario's defaults."""
    inputs = read_inputs(scenario, graph)
    with task("Travel times"):
        return assemble(scenario, inputs)


def assemble(scenario: schema.Scenario, inputs: Inputs, like: City | None = None) -> City:
    """The city of a scenario whose files have been read. It takes what travel times it can from `like`."""
    notes = [*inputs.notes, *idle_keys(scenario), *design.notes_on_additions(scenario)]
    inputs = dataclasses.replace(inputs, usual=usual_weights(scenario, inputs))
    from_land = {}
    if (public := default_public_share(scenario.demand, inputs, notes)) is not None:
        scenario = scenario.model_copy(update={"demand": scenario.demand.model_copy(update={"public_share": public})})
        from_land["demand.public_share"] = public
    given = design.as_given(inputs.sites, by_kind=bool(scenario.groups))
    rows = design.with_additions(given, scenario, inputs.roads)
    kinds = kinds_in_use(scenario, rows)
    stations = design.as_designed(rows, scenario, kinds, notes)
    require_plugs(scenario, stations, rows)
    notes += stranded_notes(inputs.roads, stations[~beyond_the_map(stations, inputs.roads, scenario.roads.margin_m)])
    notes += notes_on_terms(scenario, stations)
    toll = design.tolls(scenario.tolls, rows, inputs.roads, notes)
    stations = stations.assign(plug_kw=design.powers(stations, scenario.energy, notes), toll_min=toll)
    stations = with_attraction(stations, scenario, inputs, like)
    system = build_system(scenario, inputs, given, stations, like, notes)
    districts = with_ours(inputs.districts, scenario.districts.ours, inputs.roads, notes) if inputs.districts else None
    scenario, filled = _filled_in(scenario, system)
    inputs = dataclasses.replace(inputs, filled=filled | from_land)
    city = City(system, _table(stations, inputs, scenario), notes, scenario, inputs.hashes, inputs, districts)
    notes += reach_notes(city)
    return city


def _table(stations: pd.DataFrame, inputs: Inputs, scenario: schema.Scenario) -> Any:
    """The stations as users see them."""
    table = stations.assign(node=inputs.roads.corners["node"].to_numpy()[stations["corner"]])
    table = table.assign(power_kw=table["plug_kw"]) if scenario.groups else table.drop(columns=["site", "kind"])
    return as_layer(table.drop(columns=["corner", "added", "plug_kw", "toll_min"]).reset_index(drop=True))


def _filled_in(scenario: schema.Scenario, system: AnySystem) -> tuple[schema.Scenario, dict[str, float]]:
    """The scenario with the defaults that depend on the drivers, and those defaults by dotted key."""
    period = 24 if system.profile is None else len(system.profile)
    # An empty city fills to within 1 % in five stays. With a profile, the measured days start at midnight.
    unit = 1 if system.profile is None else 24
    longest_min = max(group.stay_min for group in system.drivers)
    defaults: dict[str, float] = {
        "simulation.warmup_hours": float(unit * math.ceil(max(8, 5 * longest_min / 60) / unit))
    }
    if scenario.groups:
        days = min(MEASURED_REQUESTS / (system.demand_per_min.sum() * DAY_MIN), MOST_DAYS)
        defaults["simulation.hours"] = float(period * math.ceil(24 * days / period))
    else:
        assert isinstance(system, System) and system.energy is not None
        defaults["simulation.hours"] = float(period)
        defaults["drivers.sojourn_min"] = system.sojourn_min
        defaults["drivers.epsilon_min"] = system.epsilon_min
        defaults["energy.mean_kwh"] = system.energy.mean_kwh
    if scenario.demand.years:
        defaults["demand.year"] = scenario.demand.years[0]
    filled = {}
    for dotted, value in defaults.items():
        name, key = dotted.split(".")
        section = getattr(scenario, name)
        if getattr(section, key) is None:
            scenario = scenario.model_copy(update={name: section.model_copy(update={key: value})})
            filled[dotted] = value
    return scenario, filled
