"""Scenario files that evagents writes: a planned city, or a calibrated one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from evagents.city.city import City, roads_of
from evagents.files.table import to_csv
from evagents.inputs.stations.read import EXTRAS
from evagents.scenario import schema
from evagents.scenario.write import to_toml

Files = dict[str, Callable[[Path], str]]
"""Text files by name, each a function of the folder that it will lie in."""


def scenario_files(city: City, name: str, prefix: str, comment: str, *, with_demand: bool = False) -> Files:
    """A scenario that loads as this city, and the files beside it that it needs, whose names start with `prefix`."""
    scenario, roads, system = city.scenario, roads_of(city), city.system
    stations = pd.DataFrame(
        city.stations[["id", "name", "lon", "lat", "plugs", "power_kw", *(c for c in EXTRAS if c in city.stations)]]
    )
    if scenario.tolls.value_of_time_per_hour and system.toll_min is not None and not scenario.tolls.optimal:
        stations["price"] = system.toll_min * scenario.tolls.value_of_time_per_hour / 60
    texts = {"stations.csv": to_csv(stations)}
    if with_demand or scenario.demand.calibrated:
        weights = roads.corners[["node", "lon", "lat"]].assign(weight=system.demand_per_min * 60)
        texts["demand.csv"] = to_csv(weights)
    if roads.from_graph:
        texts["roads.graphml"] = _graphml(city)

    def toml(folder: Path) -> str:
        here, given = {key: folder.resolve() / f"{prefix}{key}" for key in texts}, scenario.stations
        sections: dict[str, schema.Section] = {
            "stations": schema.Stations(
                file=here["stations.csv"], max_snap_m=given.max_snap_m, invented=given.invented
            ),
            "tolls": scenario.tolls.model_copy(update={"prices": {}}),
        }
        if "demand.csv" in here:
            kept = scenario.demand.model_dump(include={"per_hour", "profile", "calibrated"})
            sections["demand"] = schema.Demand(file=here["demand.csv"], column="weight", **kept)
        if "roads.graphml" in here:
            sections["roads"] = schema.Roads(file=here["roads.graphml"], travel_times=scenario.roads.travel_times)
        return to_toml(scenario.model_copy(update=sections), folder, comment)

    return {**{f"{prefix}{key}": partial(constant, text) for key, text in texts.items()}, name: toml}


def constant(text: str, _: Path) -> str:
    """The text of a file that is the same in any folder."""
    return text


def _graphml(city: City) -> str:
    import networkx as nx

    graph = city.graph.copy()
    for *_, data in graph.edges(data=True):
        data["geometry"] = data["geometry"].wkt
    return "\n".join(nx.generate_graphml(graph))
