"""Charging traffic on the roads, and the routes of a day for the replay."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from evagents.base.arrays import Floats, Ints
from evagents.city.city import City, kinded_stations, roads_of, station_corners
from evagents.inputs.geography import LONLAT
from evagents.inputs.roads.roads import Roads
from evagents.routing.paths import Search

ROUTES = 4000
"""The most trips whose routes are kept for the replay."""
_ROUTE_COLUMNS = ["station_id", "request_min", "travel_min", "trip", "leg", "group", "kind", "outcome", "attempt"]


def traffic_layers(
    city: City, trips: pd.DataFrame | None, moves: pd.DataFrame | None, replications: int
) -> dict[str, gpd.GeoDataFrame]:
    """The layers `roads` and `routes`, from the trips and moves of so many replications."""
    roads, simulation = roads_of(city), city.scenario.simulation
    if trips is None or moves is None:
        no_routes = gpd.GeoDataFrame(pd.DataFrame(columns=_ROUTE_COLUMNS), geometry=[], crs=LONLAT)
        return {"roads": _street_layer(roads, np.full(len(roads.streets), np.nan)), "routes": no_routes}
    legs = _legs(city, trips, moves)
    first_day = (trips["replication"] == 0) & (trips["request_min"] < 60 * ((simulation.warmup_hours or 0) + 24))
    day = np.flatnonzero(first_day & (trips["station"] >= 0))
    chosen = day[np.linspace(0, len(day) - 1, min(len(day), ROUTES)).astype(int)]
    passing, leg, street = _follow(city, legs, legs["trip"].isin(chosen).to_numpy())
    days = replications * (simulation.hours or 0) / 24
    return {"roads": _street_layer(roads, passing / days), "routes": _route_layer(city, trips, legs, leg, street)}


def _legs(city: City, trips: pd.DataFrame, moves: pd.DataFrame) -> pd.DataFrame:
    """A row per drive: from the corner to the first station tried, and then from each full station to the next."""
    moves = moves.sort_values(["trip", "leave_min"], kind="stable")
    mover = moves["trip"].to_numpy(dtype=int)
    onward = {
        "trip": mover,
        "leg": moves.groupby("trip").cumcount().to_numpy() + 1,
        "corner": station_corners(city)[moves["from_station"].to_numpy(dtype=int)],
        "station": moves["to_station"].to_numpy(dtype=int),
        "request_min": moves["leave_min"].to_numpy(),
        "travel_min": moves["travel_min"].to_numpy(),
    }
    first_tried = trips["station"].to_numpy().copy()
    first_move = onward["leg"] == 1
    first_tried[mover[first_move]] = moves["from_station"].to_numpy()[first_move]
    outward = {
        "trip": np.arange(len(trips)),
        "leg": np.zeros(len(trips), dtype=int),
        "corner": trips["corner"].to_numpy(),
        "station": first_tried,
        "request_min": trips["request_min"].to_numpy(),
        "travel_min": trips["travel_min"].to_numpy() - np.bincount(mover, onward["travel_min"], len(trips)),
    }
    set_off = first_tried >= 0
    return pd.DataFrame({name: np.r_[values[set_off], onward[name]] for name, values in outward.items()})


def _follow(city: City, legs: pd.DataFrame, shown: Ints) -> tuple[Floats, Ints, Ints]:
    """Take every leg along its shortest path. Returns the legs on each street, and those `shown` street by street."""
    network, goals = roads_of(city).network, station_corners(city)
    search, passing = Search(network, trace=True), np.zeros(len(network.head))
    corner, minutes = legs["corner"].to_numpy(), legs["travel_min"].to_numpy()
    shown_legs, shown_streets = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)]
    for station, leg in legs.groupby("station").indices.items():
        # A user's own times say nothing about how far the roads must be searched.
        reach = np.inf if city.scenario.roads.travel_times else minutes[leg].max() + 1e-6
        search.run(goals[[station]], reach=reach)
        at = corner[leg]
        if np.isinf(search.time[at]).any():
            search.run(goals[[station]])
        while (driving := at != goals[station]).any():
            leg, street = leg[driving], search.edge(at[driving])
            np.add.at(passing, street, 1)
            kept = shown[leg]
            shown_legs.append(leg[kept])
            shown_streets.append(street[kept])
            at = network.head[street]
    leg, street = np.concatenate(shown_legs), np.concatenate(shown_streets)
    order = np.argsort(leg, kind="stable")
    return passing, leg[order], street[order]


def _route_layer(city: City, trips: pd.DataFrame, legs: pd.DataFrame, leg: Ints, street: Ints) -> gpd.GeoDataFrame:
    """A line per leg that leaves its corner, from the streets that each `leg` takes."""
    drawn, line_of_street = np.unique(leg, return_inverse=True)
    points, piece = shapely.get_coordinates(roads_of(city).lines[street], return_index=True)
    lines = shapely.linestrings(points, indices=line_of_street[piece]) if len(points) else []
    legs = legs.iloc[drawn].reset_index(drop=True)
    trip, station = trips.iloc[legs["trip"]].reset_index(drop=True), legs["station"].to_numpy()
    table = legs.assign(
        station_id=city.stations["id"].to_numpy()[station],
        group=trip["group"].astype(str),
        attempt=trip["attempt"],
        kind=kinded_stations(city)["kind"].to_numpy()[station],
        outcome=trip["outcome"].astype(str).where(legs["leg"] == trip["moves"], "moved_on"),
    )
    # The simple method is many times quicker, and a route may cross itself anyway.
    geometry = list(shapely.simplify(lines, 3e-5, preserve_topology=False))
    routes = gpd.GeoDataFrame(table[_ROUTE_COLUMNS], geometry=geometry, crs=LONLAT)
    return routes.sort_values("request_min", kind="stable", ignore_index=True)


def _street_layer(roads: Roads, trips_per_day: Floats) -> gpd.GeoDataFrame:
    """A line per street segment, with both its directions together."""
    streets = roads.streets
    ends = np.sort(streets[["tail", "head"]].to_numpy(), axis=1)
    segment = streets.groupby([ends[:, 0], ends[:, 1], streets["length_m"].round()], sort=False).ngroup().to_numpy()
    first = np.unique(segment, return_index=True)[1]
    tail = streets["tail"].to_numpy()
    table = streets[["name", "highway", "length_m", "minutes"]].iloc[first].reset_index(drop=True)
    table["oneway"] = np.bincount(segment, tail != tail[first][segment]) == 0
    table["charging_trips_per_day"] = np.bincount(segment, trips_per_day)
    return gpd.GeoDataFrame(table, geometry=roads.lines[first], crs=LONLAT)
