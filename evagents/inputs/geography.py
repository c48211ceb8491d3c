"""Coordinates: finding them in a table, bringing them to lon/lat, and measuring in metres.

GeoPandas, pyproj and Shapely are imported where they are used, since a plain list of lon and lat needs none of them.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats
from evagents.base.errors import InputError
from evagents.files.columns import Role, choose, holds_numbers, usual_columns
from evagents.files.shapes import SHAPE_WORDS, shape_column, shapes_in
from evagents.files.table import Table
from evagents.scenario.fields import PointColumns

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries
    from numpy.typing import ArrayLike
    from pyproj import CRS, Geod, Transformer
    from shapely import Geometry

LONLAT = "EPSG:4326"
_CENSUS = ("x_mp_100m", "x_mp_1km", "x_mp_10km")
_UNITS = r"wgs84|deg|degrees|dd|m|metres|meters|epsg\d+"
_DEGREES = (
    Role("lon", "the longitude", ("lon", "longitude", "lng", "long", "längengrad", "laengengrad", "longitud"), _UNITS),
    Role("lat", "the latitude", ("lat", "latitude", "breitengrad", "latitud"), _UNITS),
)
_X = ("coordonneesxy.lon", "x", "easting", "geo_point_2d.lon", "geometry.x", "x_mp", *_CENSUS)
_Y = (
    "coordonneesxy.lat",
    "y",
    "northing",
    "geo_point_2d.lat",
    "geometry.y",
    "y_mp",
    "y_mp_100m",
    "y_mp_1km",
    "y_mp_10km",
)
_AXES = (
    Role("lon", "the x coordinate", (*_X, "x_coord", "x_coordinate", "coord_x", "point_x", "rechtswert"), _UNITS),
    Role("lat", "the y coordinate", (*_Y, "y_coord", "y_coordinate", "coord_y", "point_y", "hochwert"), _UNITS),
)
_GUESSES = (
    Role("lon", "the longitude", likely="longitud|lon$|lng$|easting"),
    Role("lat", "the latitude", likely="latitud|(?<!f)lat$|northing"),
)
LON, LAT = ((*degrees.names, *axis.names) for degrees, axis in zip(_DEGREES, _AXES, strict=True))
COORDINATE_WORDS = (*LON, *LAT, *SHAPE_WORDS)


class Plane:
    """Metres east and north of a city's centre."""

    def __init__(self, lon: Floats, lat: Floats) -> None:
        turn = np.angle(np.exp(1j * np.radians(lon)).mean(), deg=True)
        self.centre = round(float(turn), 4), round(float(np.mean(lat)), 4)

    @cached_property
    def crs(self) -> CRS:
        from pyproj import CRS

        return CRS(proj="aeqd", lon_0=self.centre[0], lat_0=self.centre[1], datum="WGS84")

    @cached_property
    def _transformer(self) -> Transformer:
        return transformer(LONLAT, self.crs)

    def xy(self, lon: ArrayLike, lat: ArrayLike) -> Floats:
        """Points × 2; what is not on the globe lands far away."""
        xy = np.column_stack(self._transformer.transform(np.array(lon, dtype=float), np.array(lat, dtype=float)))
        return np.where(np.isfinite(xy), xy, 1e8)

    def project(self, shapes: Any) -> Any:
        """A shape or an array of shapes in lon/lat, in metres."""
        import shapely

        return shapely.transform(shapes, lambda points: self.xy(*points.T))

    def unproject(self, shapes: Any) -> Any:
        """A shape or an array of shapes in metres, in lon/lat."""
        import shapely

        def to_lonlat(points: Floats) -> Floats:
            return np.column_stack(self._transformer.transform(points[:, 0], points[:, 1], direction="INVERSE"))

        return shapely.transform(shapes, to_lonlat)


def transformer(source: CRS | str, target: CRS | str) -> Transformer:
    """Converts between two systems, always with east before north."""
    from pyproj import Transformer

    return Transformer.from_crs(source, target, always_xy=True)


def globe() -> Geod:
    """The ellipsoid on which lengths and areas are measured."""
    from pyproj import Geod

    return Geod(ellps="WGS84")


def area_km2(shape: Geometry) -> float:
    """The area of a polygon in lon/lat."""
    return abs(globe().geometry_area_perimeter(shape.segmentize(1))[0]) / 1e6


def parse_crs(name: str, crs: CRS | str) -> CRS:
    """A coordinate system from whatever names it."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError, ProjError

    try:
        parsed = CRS.from_user_input(crs)
        transformer(parsed, LONLAT)
    except (CRSError, ProjError):
        raise InputError(f'{name}: crs is "{str(crs)[:60]}"; give one such as "EPSG:25832".') from None
    return parsed


def coordinate_columns(table: Table, columns: PointColumns) -> tuple[str | None, str | None]:
    """The columns of x and y: those that the user named, or else the usual ones."""
    found = []
    for named, degrees, axis in zip((columns.lon, columns.lat), _DEGREES, _AXES, strict=True):
        role = degrees if usual_columns(table, degrees) else axis
        found.append(choose(table, role, named or None, holds_numbers))
    if not any(found) and table.geometry is None and shape_column(table.trial()) is None:
        found = [choose(table, role, fits=holds_numbers) for role in _GUESSES]
        table.used.update({name: "" for name in found if name})
    return found[0], found[1]


def centres(table: Table, columns: PointColumns, crs: str | None) -> pd.DataFrame:
    """`lon` and `lat` of the centre of each row; NaN where its coordinates are unreadable or off the globe."""
    x, y = coordinate_columns(table, columns)
    if x and y and table.geometry is None and crs in (None, LONLAT) and x.lower() not in _CENSUS:
        return checked_lonlat(table, table.numbers(x, small=True), table.numbers(y, small=True))
    import shapely

    middle = shapely.centroid(in_lonlat(native_shapes(table, columns, crs)).to_numpy())
    return pd.DataFrame({"lon": shapely.get_x(middle), "lat": shapely.get_y(middle)}, index=table.frame.index)


def checked_lonlat(table: Table, lon: pd.Series, lat: pd.Series) -> pd.DataFrame:
    """`lon` and `lat`, with NaN for what is off the globe. A file that by and large is not in degrees is refused."""
    places = pd.DataFrame({"lon": lon, "lat": lat}, dtype=float)
    _refuse_unless_degrees(table, places.dropna())
    return places.where((places["lon"].abs() <= 180) & (places["lat"].abs() <= 90), axis=0)


def native_shapes(table: Table, columns: PointColumns, crs: CRS | str | None, *, areas: bool = False) -> GeoSeries:
    """Each row's shape in the file's own CRS; None where its coordinates are unreadable.

    Columns of coordinates come before a column of shapes, unless `areas` are sought.
    """
    import geopandas

    x, y = (None, None) if areas else coordinate_columns(table, columns)
    if table.geometry is not None and not columns.lon and (table.geometry.notna().any() or not (x and y)):
        shapes, crs = table.geometry.array, crs or _with_known_datum(table, table.geometry.crs)
    elif x and y:
        crs = crs or ("EPSG:3035" if x.lower() in _CENSUS else None)
        degrees = crs is None or parse_crs(table.name, crs).is_geographic
        shapes = points(table.numbers(x, small=degrees), table.numbers(y, small=degrees))
    elif cells := shape_column(table):
        table.used[cells] = "shape"
        shapes = shapes_in(table, cells)
    elif areas:
        table.lacks("has no shapes", "Give polygons, as in a GeoPackage, GeoJSON, KML or a column of WKT.")
    else:
        advice = 'Name them lon and lat, or set columns = { lon = "…", lat = "…" }.'
        table.lacks("has no coordinates that evagents recognises", advice)
    series = geopandas.GeoSeries(np.asarray(shapes), index=table.frame.index, crs=parse_crs(table.name, crs or LONLAT))
    return checked_degrees(table, series.where(~series.is_empty).force_2d())


def _with_known_datum(table: Table, crs: CRS | None) -> CRS | None:
    """A file's own system. PROJ shifts no datum whose name it does not know, which can be 100 m or more."""
    if crs is None or crs.ellipsoid is None or abs(crs.ellipsoid.semi_major_metre - 6_378_137) < 1:
        return crs
    if "Ballpark" not in transformer(parse_crs(table.name, crs), LONLAT).description:
        return crs
    problem = f'its datum "{crs.datum.name if crs.datum else crs.name}" is unknown'
    alike = crs.list_authority("EPSG", min_confidence=60)
    if len(alike) == 1 and alike[0].confidence < 100:
        code = f"EPSG:{alike[0].code}"
        table.note(f'{problem}; it was read as {code}, which agrees in all else. For another, set crs = "EPSG:…".')
        return parse_crs(table.name, code)
    table.note(f'{problem}, so its places may lie some hundred metres off. Name the system with crs = "EPSG:…".')
    return crs


def points(x: pd.Series, y: pd.Series) -> np.ndarray:
    """Points, with None where a coordinate is missing."""
    import shapely

    shapes = shapely.points(x.fillna(0).to_numpy(), y.fillna(0).to_numpy())
    shapes[(x.isna() | y.isna()).to_numpy()] = None
    return shapes


def as_layer(table: pd.DataFrame) -> GeoDataFrame:
    """A table with `lon` and `lat` as a layer of points."""
    import geopandas

    return geopandas.GeoDataFrame(table, geometry=geopandas.points_from_xy(table["lon"], table["lat"]), crs=LONLAT)


def checked_degrees(table: Table, shapes: GeoSeries) -> GeoSeries:
    """Refuse a file whose coordinates, by and large, cannot be what its CRS says."""
    if shapes.crs.is_geographic:
        _refuse_unless_degrees(table, shapes.bounds[["maxx", "maxy"]].dropna())
    return shapes


def _refuse_unless_degrees(table: Table, places: pd.DataFrame) -> None:
    if places.empty:
        return
    x, y = places.abs().median()
    row, sample = places.index[0], "({:.10g}, {:.10g})".format(*places.iloc[0])
    if max(x, y) > 360:
        table.fail(row, f'{sample} looks like metres, not degrees. Name the system with crs = "EPSG:…".')
    if y > 90 >= x:
        table.fail(row, f"{sample} has a latitude beyond 90°. Lon and lat look swapped; check the two columns.")


def in_lonlat(shapes: GeoSeries) -> GeoSeries:
    """The shapes in lon/lat; None for those that are not on the globe."""
    shapes = shapes.to_crs(LONLAT)
    bounds = shapes.bounds.abs()
    return shapes.where((bounds[["minx", "maxx"]].max(axis=1) <= 180) & (bounds[["miny", "maxy"]].max(axis=1) <= 90))
