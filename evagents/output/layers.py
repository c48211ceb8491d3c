"""GIS layers of a study: catchment polygons, charging traffic on the roads, and the routes of a day."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from evagents.analysis.study import Study
from evagents.base.arrays import Floats, Ints
from evagents.city.city import City, roads_of, station_corners
from evagents.inputs.geography import LONLAT, as_layer
from evagents.inputs.roads.roads import Roads
from evagents.routing.paths import Search

CATCHMENTS = {"catchments": "station", "catchments_nearest": "nearest_station", "catchments_optimal": "optimal_station"}
"""Each layer, and the column of the corners that it is drawn from."""
ROUTES = 4000
"""The most trips whose routes are kept for the replay."""


def study_layers(study: Study) -> dict[str, gpd.GeoDataFrame]:
    """Every layer of results.gpkg."""
    layers = {"stations": as_layer(study.stations), "corners": as_layer(study.corners)}
    territory = _Territory(roads_of(study.city))
    for name, column in CATCHMENTS.items():
        layers[name] = territory.catchments(study.corners, column, study.stations)
    layers["roads"], layers["routes"] = _traffic(study.city, study.trips, study.recorded)
    return layers


class _Territory:
    """The land near the roads, each piece belonging to its nearest corner."""

    def __init__(self, roads: Roads) -> None:
        self._plane = roads.plane
        spots, self._corner = np.unique(roads.xy.round(1), axis=0, return_index=True)
        self._land = _land(roads)
        cells = shapely.voronoi_polygons(shapely.multipoints(spots), extend_to=self._land, ordered=True)
        self._cells = shapely.get_parts(cells)

    def catchments(self, corners: pd.DataFrame, column: str, stations: pd.DataFrame) -> gpd.GeoDataFrame:
        owners = corners[column].to_numpy()[self._corner]
        served = corners.groupby(column)["demand_per_hour"].agg(demand_per_hour="sum", corners="size")
        table = stations[["id", "name", "plugs", "wait_min", "equilibrium_wait_min"]].join(served, on="id", how="inner")
        members = pd.Series(owners).groupby(owners).indices
        table = table[table["id"].isin(list(members))]
        shapes = shapely.intersection([_dissolve(self._cells[members[name]]) for name in table["id"]], self._land)
        polygons = [shapely.multipolygons([p for p in shapely.get_parts(shape) if p.area > 0]) for shape in shapes]
        geometry = shapely.make_valid(
            self._plane.unproject(np.array(polygons)), method="structure", keep_collapsed=False
        )
        return gpd.GeoDataFrame(table.reset_index(drop=True), geometry=geometry, crs=LONLAT)


def _dissolve(cells: Any) -> Any:
    try:
        merged = shapely.coverage_union_all(cells)
        if merged.is_valid:
            return merged
    except shapely.errors.GEOSException:
        pass
    # Corners on an exact lattice give cells whose edges do not match to the last digit.
    return shapely.union_all(shapely.make_valid(cells), grid_size=0.01)


def _land(roads: Roads) -> Any:
    """The roads widened to a smooth outline, by way of a coarse grid, since buffering every street is slow."""
    cell = max(100.0, float(np.ptp(roads.xy, axis=0).max()) / 150)
    points = roads.plane.xy(*shapely.get_coordinates(shapely.segmentize(roads.lines, cell / 1.2e5)).T)
    spots = np.unique(np.floor(points / cell) @ [1, 1j])
    x, y = spots.real * cell, spots.imag * cell
    squares = shapely.box(x, y, (spots.real + 1) * cell, (spots.imag + 1) * cell)
    return shapely.coverage_union_all(squares).buffer(1.5 * cell, 3).buffer(-cell, 3).simplify(cell / 5)


def _traffic(city: City, trips: pd.DataFrame | None, replications: int) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """The streets with the agents' trips along them, and the routes of the first replication's first day."""
    roads, simulation = roads_of(city), city.scenario.simulation
    columns = ["station_id", "request_min", "travel_min"]
    passing, replay, lines = np.full(len(roads.streets), np.nan), pd.DataFrame(columns=columns), []
    if trips is not None:
        trips = trips[trips["station"] >= 0].reset_index(drop=True)
        day = trips[(trips["replication"] == 0) & (trips["request_min"] < 60 * ((simulation.warmup_hours or 0) + 24))]
        shown = day.index[np.linspace(0, len(day) - 1, min(len(day), ROUTES)).astype(int)]
        passing, routes = _follow(city, trips, shown.to_numpy())
        passing = passing / (replications * (simulation.hours or 0) / 24)
        replay = trips.loc[list(routes), columns].astype({"station_id": str})
        points, line = shapely.get_coordinates(roads.lines, return_index=True)
        parts = np.split(points, np.flatnonzero(np.diff(line)) + 1)
        lines = [shapely.linestrings(np.concatenate([parts[edge] for edge in edges])) for edges in routes.values()]
    streets = roads.streets.assign(charging_trips_per_day=passing, line=roads.lines)
    ends = np.sort(streets[["tail", "head"]].to_numpy(), axis=1)
    both_ways = streets.groupby([ends[:, 0], ends[:, 1], streets["length_m"].round()], sort=False)
    merged = (
        both_ways[["name", "highway", "length_m", "minutes", "line"]]
        .first()
        .assign(
            oneway=both_ways["tail"].nunique() == 1,
            charging_trips_per_day=both_ways["charging_trips_per_day"].sum(min_count=1),
        )
    )
    merged = merged.reset_index(drop=True).rename(columns={"line": "geometry"})
    replay = gpd.GeoDataFrame(replay, geometry=list(shapely.simplify(lines, 3e-5)), crs=LONLAT)
    return gpd.GeoDataFrame(merged, crs=LONLAT), replay.sort_values("request_min", ignore_index=True)


def _follow(city: City, trips: pd.DataFrame, shown: Ints) -> tuple[Floats, dict[int, list[int]]]:
    """Walk every trip along its shortest path: the trips on each street, and the streets of the `shown` trips."""
    network, goals = roads_of(city).network, station_corners(city)
    search, passing = Search(network, trace=True), np.zeros(len(network.head))
    routes: dict[int, list[int]] = defaultdict(list)
    is_shown, corner, minutes = np.isin(trips.index, shown), trips["corner"].to_numpy(), trips["travel_min"].to_numpy()
    for station, trip in trips.groupby("station").indices.items():
        # A user's own times say nothing about how far the roads must be searched.
        reach = np.inf if city.scenario.roads.travel_times else minutes[trip].max() + 1e-6
        search.run(goals[[station]], reach=reach)
        at = corner[trip]
        while (driving := at != goals[station]).any():
            trip, edge = trip[driving], search.edge(at[driving])
            np.add.at(passing, edge, 1)
            for number, street in zip(trip[is_shown[trip]].tolist(), edge[is_shown[trip]].tolist(), strict=True):
                routes[number].append(street)
            at = network.head[edge]
    return passing, routes
