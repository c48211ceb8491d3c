"""Coordinates: finding them in a table, bringing them to lon/lat, and measuring in metres."""

from __future__ import annotations

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import CRSError, ProjError

from evagents.base.arrays import Floats
from evagents.base.errors import InputError
from evagents.files.reader import read_table
from evagents.files.source import PathLike
from evagents.files.table import Table
from evagents.scenario.fields import PointColumns

LONLAT = "EPSG:4326"
GLOBE = Geod(ellps="WGS84")
LON = ("lon", "longitude", "lng", "long", "längengrad", "laengengrad", "longitud", "coordonneesxy.lon", "x", "easting")
LAT = ("lat", "latitude", "breitengrad", "latitud", "coordonneesxy.lat", "y", "northing")
_CENSUS = {f"{axis}_mp_{size}": axis for axis in "xy" for size in ("100m", "1km", "10km")}
COORDINATE_WORDS = (*LON, *LAT, *_CENSUS, "wkt", "geometry")


class Plane:
    """Metres east and north of a city's centre."""

    def __init__(self, lon: Floats, lat: Floats) -> None:
        turn = np.angle(np.exp(1j * np.radians(lon)).mean(), deg=True)
        self.centre = round(float(turn), 4), round(float(np.mean(lat)), 4)
        self.crs = CRS(proj="aeqd", lon_0=self.centre[0], lat_0=self.centre[1], datum="WGS84")
        self._transformer = Transformer.from_crs(LONLAT, self.crs, always_xy=True)

    def xy(self, lon: Any, lat: Any) -> Floats:
        """Points × 2; what is not on the globe lands far away."""
        xy = np.column_stack(self._transformer.transform(np.array(lon, dtype=float), np.array(lat, dtype=float)))
        return np.where(np.isfinite(xy), xy, 1e8)

    def project(self, shapes: Any) -> Any:
        """Shapes in lon/lat as shapes in metres."""
        return shapely.transform(shapes, lambda points: self.xy(*points.T))

    def unproject(self, shapes: Any) -> Any:
        """Shapes in metres as shapes in lon/lat."""
        return shapely.transform(
            shapes,
            lambda points: np.column_stack(
                self._transformer.transform(points[:, 0], points[:, 1], direction="INVERSE")
            ),
        )


def area_km2(shape: Any) -> float:
    """The area of a polygon in lon/lat."""
    return abs(GLOBE.geometry_area_perimeter(shapely.segmentize(shape, 1))[0]) / 1e6


def parse_crs(name: str, crs: Any) -> CRS:
    """A coordinate system from whatever names it."""
    try:
        parsed = CRS.from_user_input(crs)
        Transformer.from_crs(parsed, LONLAT)
    except (CRSError, ProjError):
        raise InputError(f'{name}: crs is "{str(crs)[:60]}"; give one such as "EPSG:25832".') from None
    return parsed


def native_shapes(table: Table, columns: PointColumns, crs: str | None) -> gpd.GeoSeries:
    """Each row's shape in the file's own CRS; None where its coordinates are unreadable."""
    wkt = table.find("wkt", "geometry")
    x = table.require(columns.lon) if columns.lon else table.find(*LON, *(n for n, a in _CENSUS.items() if a == "x"))
    y = table.require(columns.lat) if columns.lat else table.find(*LAT, *(n for n, a in _CENSUS.items() if a == "y"))
    if table.geometry is not None and not columns.lon and (table.geometry.notna().any() or not (x and y)):
        shapes, crs = table.geometry.array, crs or table.geometry.crs
    elif x and y:
        crs = crs or ("EPSG:3035" if x.lower() in _CENSUS else None)
        degrees = crs is None or parse_crs(table.name, crs).is_geographic
        shapes = points(table.numbers(x, small=degrees), table.numbers(y, small=degrees))
    elif wkt:
        shapes = shapely.from_wkt(table.text(wkt).to_numpy(), on_invalid="ignore")
    else:
        found = ", ".join(map(str, table.frame.columns[:12]))
        raise InputError(
            f"{table.name} has no coordinates that evagents recognises; its columns are {found}. Name them lon and "
            'lat, or set columns = { lon = "…", lat = "…" }.'
        )
    series = gpd.GeoSeries(np.asarray(shapes), index=table.frame.index, crs=parse_crs(table.name, crs or LONLAT))
    return checked_degrees(table, series.where(~series.is_empty).force_2d())


def points(x: pd.Series, y: pd.Series) -> Any:
    """Points, with None where a coordinate is missing."""
    return np.where(x.notna() & y.notna(), shapely.points(x.fillna(0).to_numpy(), y.fillna(0).to_numpy()), None)


def as_layer(table: pd.DataFrame) -> gpd.GeoDataFrame:
    """A table with `lon` and `lat` as a layer of points."""
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table["lon"], table["lat"]), crs=LONLAT)


def checked_degrees(table: Table, shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """Refuse a file whose coordinates, by and large, cannot be what its CRS says."""
    bounds = shapes.bounds.dropna().abs()
    if bounds.empty:
        return shapes
    row, x, y = bounds.index[0], bounds["maxx"].median(), bounds["maxy"].median()
    sample = "({:.10g}, {:.10g})".format(*shapes[row].bounds[:2])
    if shapes.crs.is_geographic and max(x, y) > 360:
        table.fail(row, f'{sample} looks like metres, not degrees. Name the system with crs = "EPSG:…".')
    if shapes.crs.is_geographic and y > 90 >= x:
        table.fail(row, f"{sample} has a latitude beyond 90°. Lon and lat look swapped; check the two columns.")
    return shapes


def in_lonlat(shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """The shapes in lon/lat; None for those that are not on the globe."""
    shapes = shapes.to_crs(LONLAT)
    bounds = shapes.bounds.abs()
    return shapes.where((bounds[["minx", "maxx"]].max(axis=1) <= 180) & (bounds[["miny", "maxy"]].max(axis=1) <= 90))


def read_boundary(path: PathLike) -> Any:
    """The union of a layer's polygons, in lon/lat."""
    table = read_table(path, COORDINATE_WORDS)
    shapes = in_lonlat(native_shapes(table, PointColumns(), None)).dropna().make_valid()
    shapes = shapes[shapely.area(shapes.array) > 0]
    if shapes.empty:
        raise InputError(f"{table.name} has no polygon to use as the boundary.")
    return shapes.union_all()
