"""Running one scenario, or two side by side."""

from __future__ import annotations

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd

from evagents.analysis import changes, tables
from evagents.analysis.coverage import coverage
from evagents.analysis.measures import Measures, measure
from evagents.analysis.memory import release_memory
from evagents.analysis.places import bearings
from evagents.analysis.study import Study, study
from evagents.base.progress import task
from evagents.city.city import City
from evagents.city.load import as_city
from evagents.inputs.geography import as_layer
from evagents.output.amounts import FIGURES
from evagents.output.catchments import catchment_layers
from evagents.output.layers import district_layer
from evagents.output.results import jsonable
from evagents.output.summary import summarise
from evagents.output.traffic import traffic_layers
from evagents.scenario.read import Source, input_files
from evagents.web.results import Results

if TYPE_CHECKING:
    from evagents.agents.model import Driver


def run(city: City | Source, *, driver: type[Driver] | None = None) -> Results:
    """Simulate a city, solve its ODE, equilibrium and optimum, and set them side by side.

    Parameters
    ----------
    city
        A City, or a scenario to load.
    driver
        A subclass of `Driver` for the agents.
    """
    return _results(as_city(city), driver)


def _results(city: City, driver: type[Driver] | None = None, measures: Measures | None = None) -> Results:
    done = study(city, driver, measures)
    with task("Tables and layers"):
        summary, found, layers = _outputs(done)
    del done
    release_memory(city)
    return Results(summary, found, layers, city)


def _outputs(done: Study) -> tuple[dict[str, Any], dict[str, pd.DataFrame], dict[str, gpd.GeoDataFrame]]:
    """The summary, the tables and the layers of a study."""
    city, stations, corners = done.city, tables.station_table(done), tables.corner_table(done)
    # GEOS releases the GIL, so the polygons are made on the side.
    with ThreadPoolExecutor(1) as thread:
        catchments = thread.submit(catchment_layers, city, corners.copy(), stations.copy())
        series, trips = tables.city_timeseries(done), tables.trip_table(done)
        load_by_hour, busiest_kw = done.sample.series.load_by_hour()
        made = {
            "stations": stations,
            "timeseries": tables.timeseries(done),
            "city_timeseries": series,
            "areas": tables.area_table(done),
            "hourly": tables.hourly_table(done, series),
            "trips": trips,
            "load_by_hour": load_by_hour,
            "districts": tables.district_table(done),
        }
        found = {name: table for name, table in made.items() if table is not None}
        summary = summarise(done, found, busiest_kw)
        found["groups"] = _group_table(summary)
        traffic = traffic_layers(city, trips, tables.move_table(done), len(done.sample.recorded))
        places = as_layer(bearings(city))
    layers = {"stations": as_layer(stations), "corners": as_layer(corners), **catchments.result(), **traffic}
    if city.districts is not None:
        layers["districts"] = district_layer(found["districts"], city.districts, corners)
    return summary, found, layers | {"places": places}


def _group_table(summary: dict[str, Any]) -> pd.DataFrame:
    table = pd.DataFrame([{"group": name, **figures} for name, figures in summary["groups"].items()])
    return table.astype(dict.fromkeys(table.columns.drop(["group", "kind"]), float))


def compare(first: City | Source, second: City | Source) -> Results:
    """Run two scenarios of one city on the same drivers.

    Returns the results of the second, with the paired changes in `summary["comparison"]` and in `corners`.
    If both give the same `load`, both get the demand that it means for the first.
    """
    from evagents.planning.compare import on_same_drivers

    before, given = as_city(first), as_city(second)
    return compared(before, on_same_drivers(before, given), _labels(before, given), "compare")


def _labels(before: City, after: City) -> tuple[str, str]:
    """The scenarios' names; where they share one, with as much of their files' paths as tells them apart."""
    if before.name != after.name:
        return before.name, after.name
    one, other = (city.input_paths.get("scenario") for city in (before, after))
    if one is not None and other is not None:
        for mine, theirs in ((one.stem, other.stem), (one.resolve().parent.name, other.resolve().parent.name)):
            if mine != theirs:
                return f"{before.name} ({mine})", f"{after.name} ({theirs})"
    return f"{before.name} (before)", f"{after.name} (after)"


def compared(before: City, after: City, labels: tuple[str, str], kind: str) -> Results:
    """The results of the second city, with what changes from the first.

    The long paired runs supply the second city's own figures too, so that each figure has one value.
    """
    from evagents.planning.compare import compare_cities

    before, after = changes.with_same_districts(before, after)
    comparison = compare_cities(before, after, labels)
    old, new = measure(before, comparison.runs[0]), measure(after, comparison.runs[1], comparison.where)
    results = _results(after, measures=new)
    summary = results.summary

    paired = comparison.summary | changes.part_changes(old, new)
    paired |= {side: paired[side] | figures for side, figures in changes.sides(old.agents, new.agents).items()}
    paired["coverage"] = {"before": coverage(before), "after": summary["coverage"]}
    summary.update(kind=kind, comparison=jsonable(paired))
    summary["agents"] |= summary["comparison"]["after"]
    only_before = [f"{labels[0]}: {note}" for note in before.warnings if note not in summary["warnings"]]
    summary["warnings"] += only_before

    results.tables["differences"] = _differences(paired)
    results.layers.update(
        corners=results.corners.join(comparison.corners),
        stations_before=before.stations.filter(["id", "name", "lon", "lat", "plugs", "kind", "geometry"]),
        station_changes=as_layer(comparison.station_changes),
    )
    if after.districts is not None:
        by_district = changes.district_changes(results.tables["districts"], before, old, new)
        results.tables["districts"] = results.tables["districts"].join(by_district)
        results.layers["districts"] = results.layers["districts"].join(by_district)
    return dataclasses.replace(results, inputs=input_files(before.scenario, after.scenario))


def _differences(paired: dict[str, Any]) -> pd.DataFrame:
    rows = [
        {"figure": name, "before": paired["before"][name], "after": paired["after"][name]}
        | {f"change{end}": paired["change"][f"{name}{end}"] for end in ("", "_low", "_high")}
        for name in FIGURES
    ]
    return pd.DataFrame(rows)
