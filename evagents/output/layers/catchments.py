"""Catchments: the land whose corners use each station."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from evagents.city.city import City, roads_of
from evagents.inputs.geography import LONLAT
from evagents.inputs.roads.roads import Roads
from evagents.output.layers.districts import CATCHMENTS


class Catchments:
    """Makes a city's catchments beside other work, in a thread: GEOS releases the GIL."""

    def __init__(self, city: City) -> None:
        self._city, self._thread = city, ThreadPoolExecutor(1)
        self._territory: Future[_Territory] | None = None

    def __enter__(self) -> Catchments:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown(cancel_futures=True)

    def prepare(self) -> Future[_Territory]:
        """Begin the part that needs only the roads, unless that has been done."""
        self._territory = self._territory or self._thread.submit(_Territory, roads_of(self._city))
        return self._territory

    def layers(self, corners: pd.DataFrame, stations: pd.DataFrame) -> Future[dict[str, gpd.GeoDataFrame]]:
        """Begin the three layers, each with a set of polygons for every kind of plug."""
        territory, copies = self.prepare(), (corners.copy(), stations.copy())
        return self._thread.submit(lambda: _layers(self._city, territory.result(), *copies))


def _layers(
    city: City, territory: _Territory, corners: pd.DataFrame, stations: pd.DataFrame
) -> dict[str, gpd.GeoDataFrame]:
    layers = {}
    stations = stations[["id", "name", "plugs", "wait_min", "equilibrium_wait_min"]]
    for name, column in CATCHMENTS.items():
        sets = []
        for prefix, (kind, part) in zip(("", "dc_"), city.systems.items(), strict=False):
            demand_per_hour = pd.Series(60 * part.demand_per_min)
            sets.append(territory.catchments(corners[prefix + column], demand_per_hour, stations).assign(kind=kind))
        layers[name] = pd.concat(sets, ignore_index=True)
    return layers


class _Territory:
    """The land near the roads, each piece belonging to its nearest corner."""

    def __init__(self, roads: Roads) -> None:
        self._plane = roads.plane
        spots, self._corner = np.unique(roads.xy.round(1) @ [1, 1j], return_index=True)
        self._land = _land(roads)
        points = shapely.multipoints(np.column_stack([spots.real, spots.imag]))
        self._cells = shapely.get_parts(shapely.voronoi_polygons(points, extend_to=self._land, ordered=True))
        self._shapes: dict[bytes, Any] = {}

    def catchments(self, owner: pd.Series, demand_per_hour: pd.Series, stations: pd.DataFrame) -> gpd.GeoDataFrame:
        """A polygon for each of `stations` that is the `owner` of some corner."""
        served = demand_per_hour.groupby(owner).agg(demand_per_hour="sum", corners="size")
        owners = owner.to_numpy()[self._corner]
        members = pd.Series(owners).groupby(owners).indices
        table = stations[stations["id"].isin(list(members))].join(served, on="id")
        polygons = np.array([self._shape(members[name]) for name in table["id"]], dtype=object)
        geometry = shapely.make_valid(self._plane.unproject(polygons), method="structure", keep_collapsed=False)
        return gpd.GeoDataFrame(table.reset_index(drop=True), geometry=geometry, crs=LONLAT)

    def _shape(self, cells: Any) -> Any:
        """The land in these cells. Many stations have the same cells in every layer."""
        key = cells.tobytes()
        if key not in self._shapes:
            parts = shapely.get_parts(shapely.intersection(_dissolve(self._cells[cells]), self._land))
            self._shapes[key] = shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))
        return self._shapes[key]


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
    long = roads.streets["length_m"].to_numpy() > cell
    along = shapely.get_coordinates(shapely.segmentize(roads.lines[long], cell / 1.2e5))
    points = np.concatenate([roads.xy, roads.plane.xy(*along.T)])
    spots = np.unique(np.floor(points / cell) @ [1, 1j])
    x, y = spots.real * cell, spots.imag * cell
    squares = shapely.box(x, y, (spots.real + 1) * cell, (spots.imag + 1) * cell)
    return shapely.coverage_union_all(squares).buffer(1.5 * cell, 3).buffer(-cell, 3).simplify(cell / 5)
