"""`run`: one city, studied in every way."""

from __future__ import annotations

from typing import TYPE_CHECKING

import geopandas as gpd
import pandas as pd

from evagents.analysis import tables
from evagents.analysis.measures import Measures
from evagents.analysis.memory import is_large, release_memory
from evagents.analysis.place_names import bearings
from evagents.analysis.station_table import station_table
from evagents.analysis.study import Study, study
from evagents.analysis.supply import has_grid, supply_of
from evagents.base.progress import task
from evagents.city.city import City
from evagents.city.load import as_city
from evagents.inputs.geography import as_layer
from evagents.output.layers.catchments import Catchments
from evagents.output.layers.districts import district_layer
from evagents.output.layers.traffic import traffic_layers
from evagents.output.store.records import Summary
from evagents.output.store.summary import summarise
from evagents.scenario.read import Source
from evagents.web.results import Results

if TYPE_CHECKING:
    from evagents.agents.mesa_model.model import Driver


def run(city: City | Source, *, driver: type[Driver] | None = None) -> Results:
    """Simulate a city, solve its ODE, equilibrium and optimum, and set them side by side.

    Parameters
    ----------
    city
        A City, or a scenario to load.
    driver
        A subclass of `Driver` for the agents.
    """
    city = as_city(city)
    supply = {"supply": supply_of(city)} if has_grid(city) else {}
    results = results_of(city, driver)
    results.tables.update(supply)
    return results


def results_of(city: City, driver: type[Driver] | None = None, measures: Measures | None = None) -> Results:
    """The results of a city. `measures` of longer runs, if given, supply the agents' figures."""
    with Catchments(city) as catchments:
        # In a large city, this would add to the theory's peak of memory.
        if not is_large(city):
            catchments.prepare()
        done = study(city, driver, measures)
        with task("Tables and layers"):
            summary, found, layers = _outputs(done, catchments)
    del done, catchments
    release_memory(city)
    return Results(summary, found, layers, city)


def _outputs(
    done: Study, catchments: Catchments
) -> tuple[Summary, dict[str, pd.DataFrame], dict[str, gpd.GeoDataFrame]]:
    """The summary, the tables and the layers of a study."""
    city, stations, corners = done.city, station_table(done), tables.corner_table(done)
    polygons = catchments.layers(corners, stations)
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
    layers = {"stations": as_layer(stations), "corners": as_layer(corners), **polygons.result(), **traffic}
    if city.districts is not None:
        layers["districts"] = district_layer(found["districts"], city.districts, corners)
    return summary, found, layers | {"places": places}


def _group_table(summary: Summary) -> pd.DataFrame:
    table = pd.DataFrame([{"group": name, **figures} for name, figures in summary["groups"].items()])
    return table.astype(dict.fromkeys(table.columns.drop(["group", "kind"]), float))
