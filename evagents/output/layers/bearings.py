"""What a map of a city needs for its bearings, where there are no results to take it from."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from evagents.analysis.place_names import bearings
from evagents.city.city import City, counted, roads_of, station_corners
from evagents.city.palette import extent
from evagents.output.layers.districts import district_layer


class CityLayers(NamedTuple):
    """Tables like the layers `roads`, `places` and `districts`, and the box of our own districts."""

    streets: pd.DataFrame
    box: tuple[float, float, float, float]
    places: pd.DataFrame
    districts: pd.DataFrame | None


def city_layers(city: City) -> CityLayers:
    """The streets, the frame, the places and the districts of a city."""
    roads, ours, districts = roads_of(city), counted(city), None
    if city.districts is not None:
        districts = district_layer(city.districts.table[["name", "ours"]], city.districts, roads.corners)
    corners, stations = roads.corners[ours], city.stations[ours[station_corners(city)]]
    streets = pd.DataFrame(roads.streets[["name", "highway"]]).assign(geometry=roads.lines)
    # A two-way street is there once for each direction.
    ends = roads.streets[["tail", "head"]]
    once = ~pd.concat([ends.min(axis=1), ends.max(axis=1), roads.streets["length_m"].round()], axis=1).duplicated()
    return CityLayers(streets[once], extent(corners, stations if len(stations) else corners), bearings(city), districts)
