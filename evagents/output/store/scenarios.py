"""Scenario files that evagents writes: a planned city, or a calibrated one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from evagents.city.city import City, inputs_of, kinded_stations, roads_of
from evagents.city.edits import at_usual_prices, demand_by_group
from evagents.city.operation import terms_in_force
from evagents.city.stations import as_given, named, with_additions
from evagents.city.tariffs import usual_prices_for
from evagents.files.table import to_csv
from evagents.inputs.stations.read import EXTRAS
from evagents.scenario.driver_keys import Weights
from evagents.scenario.read import changed
from evagents.scenario.write import to_toml

Files = dict[str, Callable[[Path], str]]
"""Text files by name, each a function of the folder that it will lie in."""


def scenario_files(city: City, name: str, prefix: str, comment: str, *, with_demand: bool = False) -> Files:
    """A scenario that loads as this city, and the files beside it that it needs, whose names start with `prefix`."""
    roads, (stations, closed) = roads_of(city), _station_list(city)
    texts = {"stations.csv": to_csv(stations)}
    rates = demand_by_group(city)
    if not (with_demand or city.scenario.demand.calibrated):
        rates = {group: rate for group, rate in rates.items() if group in inputs_of(city).fitted}
    columns = {group: "weight" if group == "all" else f"{group}_per_hour" for group in rates if rates[group].any()}
    if columns:
        weights = {column: rates[group] * 60 for group, column in columns.items()}
        texts["demand.csv"] = to_csv(roads.corners[["node", "lon", "lat"]].assign(**weights))
    if roads.from_graph:
        texts["roads.graphml"] = _graphml(city)
    scenario = city.scenario
    if scenario.demand.load is not None:
        # A load refers to the stations as given, and those written here are others.
        scenario = changed(scenario, {"demand.per_hour": sum(at_usual_prices(city).values()) * 60})

    given = as_given(inputs_of(city).sites, by_kind=bool(scenario.groups))
    prices = usual_prices_for(scenario, given, stations if scenario.groups else stations.assign(kind="all"))

    def toml(folder: Path) -> str:
        here = {key: folder.resolve() / f"{prefix}{key}" for key in texts}
        kept = scenario.stations.model_dump(include={"max_snap_m", "invented"})
        changes: dict[str, object] = {"stations": {"file": here["stations.csv"], "closed": closed, **kept}}
        changes["stations.ages"] = _ages(city) or None
        changes["stations.columns"] = {key: key for key in terms_in_force(city.scenario, stations)}
        changes |= {f"costs.usual_price.{kind}": price for kind, price in prices.items()}
        changes["tolls.prices"] = None
        for group, column in columns.items():
            section = "demand" if group == "all" else f"groups.{group}"
            changes |= {f"{section}.{key}": None for key in Weights.model_fields}
            # On a regular street plan, corners would pass for the centres of cells.
            changes |= {f"{section}.file": here["demand.csv"], f"{section}.column": column, f"{section}.cell_m": 0}
        if "all" in columns and scenario.demand.driveway_column:
            changes["demand.no_driveway"] = False
        if roads.from_graph:
            changes["roads"] = {"file": here["roads.graphml"], "travel_times": scenario.roads.travel_times}
        return to_toml(changed(scenario, changes), folder, comment)

    return {**{f"{prefix}{key}": partial(constant, text) for key, text in texts.items()}, name: toml}


def _ages(city: City) -> dict[str, float]:
    """The stated ages by id, which a list of stations cannot hold."""
    stations = city.stations.set_index("id")
    return dict(stations["age_months"].dropna().items()) if "age_months" in stations else {}


def _station_list(city: City) -> tuple[pd.DataFrame, list[str]]:
    """The stations as a list that reads back the same, and the ids in it that are closed."""
    scenario, inputs = city.scenario, inputs_of(city)
    stations = pd.DataFrame(kinded_stations(city)).copy()
    if scenario.tolls.value_of_time_per_hour and not scenario.tolls.optimal:
        tolls = [part.toll_min for part in city.systems.values() if part.toll_min is not None]
        stations["price"] = np.concatenate(tolls) * scenario.tolls.value_of_time_per_hour / 60
    given = with_additions(as_given(inputs.sites, by_kind=bool(scenario.groups)), scenario, inputs.roads)
    if "forecast_share" in stations:
        # A new station's attraction is left open, so that it follows the station's forecast through later edits.
        stated = stations["id"].map(given.set_index("id").get("attraction_min", {})).astype(float)
        stations["attraction_min"] = stations["attraction_min"].where(stations["forecast_share"].isna(), stated)
    absent = given[~given["id"].isin(stations["id"])]
    closed = named(given, scenario.stations.closed, "stations.closed")[absent.index]
    # A closed station is listed only where an id or the user's own travel times depend on it.
    needed = absent["site"].isin(stations["site"]) | (inputs.own_times is not None)
    rows = pd.concat([stations, absent[needed | ~closed]], ignore_index=True)
    place = {site: k for k, site in enumerate(dict.fromkeys([*given["site"], *stations["site"]]))}
    rows = rows.iloc[np.argsort(rows["site"].map(place).to_numpy(), kind="stable")].assign(id=rows["site"])
    columns = ["id", "name", "lon", "lat", "plugs", "power_kw"]
    columns += ["kind"] if scenario.groups else []
    columns += ["town"] if "town" in rows and rows["town"].fillna("").astype(bool).any() else []
    return rows[[*columns, *(name for name in EXTRAS if name in stations)]], list(absent["id"][needed & closed])


def constant(text: str, _: Path) -> str:
    """The text of a file that is the same in any folder."""
    return text


def _graphml(city: City) -> str:
    import networkx as nx

    graph = city.graph.copy()
    for *_, data in graph.edges(data=True):
        data["geometry"] = data["geometry"].wkt
    return "\n".join(nx.generate_graphml(graph))
