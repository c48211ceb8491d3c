"""Districts: the named polygons that results are given by, and the user's own among them."""

from __future__ import annotations

import difflib
import unicodedata
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from evagents.base.arrays import Ints
from evagents.base.errors import InputError, count
from evagents.files.reader import read_table
from evagents.files.table import Table
from evagents.inputs.geography import COORDINATE_WORDS, LONLAT, in_lonlat, native_shapes
from evagents.inputs.roads.roads import Roads
from evagents.inputs.stations.snapping import distance
from evagents.scenario import schema
from evagents.scenario.fields import PointColumns

NAME_COLUMNS = ("name", "district", "district_name", "ward", "ward_name", "nom", "nombre", "naam", "stadtteil", "gen")
SLIVER = 0.02
"""Borders that were drawn apart overlap a little. Above this share of the smaller district, they really do."""
MOSTLY_MAPPED = 0.7
"""A district with less of its area within the bounds of the roads gets a note."""


@dataclass(frozen=True, eq=False, repr=False)
class Districts:
    """The districts that hold a corner of the map.

    Attributes
    ----------
    table
        `name`, `ours` and the polygon, in lon/lat.
    of_corner
        Each corner's row of the table; −1 if it lies in none.
    """

    table: gpd.GeoDataFrame
    of_corner: Ints

    def locate(self, lon: ArrayLike, lat: ArrayLike) -> Ints:
        """Each point's row of the table; −1 if it lies in none. On a border, the earlier row has it."""
        return _locate(self.table.geometry.to_numpy(), lon, lat)

    def __repr__(self) -> str:
        return f"<Districts: {len(self.table):,}, of which {self.table['ours'].sum():,} are ours>"


@dataclass(frozen=True, eq=False)
class DistrictFile:
    """A file's districts on the map, and the names of the others."""

    source: str
    on_map: Districts
    off_map: list[str]


def open_districts(section: schema.Districts) -> Table:
    """The table behind a districts file."""
    assert section.file is not None
    words = [*COORDINATE_WORDS, *NAME_COLUMNS, *filter(None, [section.column])]
    return read_table(section.file, words, layer=section.layer, encoding=section.encoding, decimal=section.decimal)


def read_districts(section: schema.Districts, roads: Roads, notes: list[str]) -> DistrictFile:
    """Read the polygons, join those of one name, and refuse a layer that misses the map or overlaps itself."""
    table = open_districts(section)
    table.refuse_ragged()
    shapes = _polygons(table, section)
    names = _names(table, section, shapes.index)
    notes += table.notes
    corners = roads.corners[["lon", "lat"]].to_numpy()
    holders = np.unique(shapely.STRtree(shapely.points(corners)).query(shapes.to_numpy(), "intersects")[0])
    if not len(holders):
        _refuse_miss(table.name, shapes, roads)
    table.refuse((names == "") & names.index.isin(shapes.index[holders]), None, "its district has no name. Give one.")
    # A national file may use a name twice; only the parts on this map are that district.
    near = np.union1d(holders, np.flatnonzero(shapes.intersects(shapely.multipoints(corners).envelope)))
    kept = names.iloc[near][names.iloc[near].isin(names.iloc[holders])]
    layer = gpd.GeoDataFrame({"name": kept}, geometry=shapes[kept.index], crs=LONLAT)
    layer = layer.dissolve("name", sort=False).reset_index().assign(ours=True)[["name", "ours", "geometry"]]
    _refuse_overlap(table.name, layer)
    off_map = list(names[~names.isin(layer["name"]) & (names != "")].unique())
    if off_map:
        notes.append(
            f"{table.name}: {count(len(layer), 'district')} on the map; left out {len(off_map):,} without a corner "
            f"({', '.join(off_map[:3])}{', …' * (len(off_map) > 3)})."
        )
    return DistrictFile(table.name, Districts(layer, _locate(layer.geometry.to_numpy(), *corners.T)), off_map)


def with_ours(found: DistrictFile, ours: list[str] | None, roads: Roads, notes: list[str]) -> Districts:
    """The districts with the user's own marked."""
    table = found.on_map.table
    if ours is not None:
        names = [_spelt(name) for name in ours]
        for name in names:
            _require(name, found)
        table = table.assign(ours=table["name"].isin(names))
    own = table[table["ours"]]
    shapes = shapely.make_valid(roads.plane.project(own.geometry.to_numpy()))
    mapped = shapely.area(shapely.intersection(shapes, roads.outline.envelope)) / shapely.area(shapes)
    if (cut := np.flatnonzero(mapped < MOSTLY_MAPPED)).size:
        listed = ", ".join(f"{own['name'].iloc[k]} {mapped[k]:.0%}" for k in cut[np.argsort(mapped[cut])][:5])
        notes.append(
            f"{found.source}: the roads cover only part of {count(len(cut), 'district')} ({listed}); results are for "
            "that part."
        )
    return Districts(table, found.on_map.of_corner)


def name_column(table: Table) -> str | None:
    """The column that names the districts, if it can be told: by its header, or as the only one of distinct words."""
    if column := table.find(*NAME_COLUMNS):
        return column
    worded = [
        name
        for name in table.frame.columns
        if name != table.find("wkt", "geometry") and table.text(name).str.contains(r"^[^\d]{2}").all()
    ]
    distinct = [name for name in worded if table.text(name).is_unique]
    return distinct[0] if len(distinct) == 1 else None


def _spelt(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.split()))


def _polygons(table: Table, section: schema.Districts) -> gpd.GeoSeries:
    if table.geometry is None and not table.find("wkt", "geometry"):
        raise InputError(f"{table.name} has no shapes. Give the districts as polygons, as in a GeoPackage or GeoJSON.")
    shapes = in_lonlat(native_shapes(table, PointColumns(), section.crs)).dropna().make_valid()
    # Mending a polygon can leave loose lines beside it.
    mixed = shapes.geom_type == "GeometryCollection"
    shapes[mixed] = [shapely.buffer(shape, 0) for shape in shapes[mixed]]
    shapes = shapes[shapely.area(shapes.to_numpy()) > 0]
    if shapes.empty:
        raise InputError(f"{table.name} has no polygon to use as a district. If it has several layers, set layer.")
    if skipped := len(table.frame) - len(shapes):
        table.notes.append(f"{table.name}: left out {count(skipped, 'row')} without a polygon.")
    return shapes


def _names(table: Table, section: schema.Districts, rows: pd.Index) -> pd.Series:
    column = table.require(section.column) if section.column else name_column(table)
    if column is not None:
        if not section.column and column.lower() != "name":
            table.notes.append(f'{table.name}: the districts are named by its column "{column}".')
        return table.text(column)[rows].map(_spelt)
    others = [str(name) for name in table.frame.columns if name != table.find("wkt", "geometry")]
    if len(rows) == 1 or not others:
        stem = table.name.split(".")[0]
        return pd.Series([stem] if len(rows) == 1 else [f"{stem} {k + 1}" for k in range(len(rows))], index=rows)
    found = ", ".join(others[:12])
    raise InputError(f'{table.name}: say which of {found} names the districts, with column = "…" under [districts].')


def _locate(polygons: np.ndarray, lon: ArrayLike, lat: ArrayLike) -> Ints:
    points = shapely.points(*(np.atleast_1d(np.asarray(axis, dtype=float)) for axis in (lon, lat)))
    polygon, point = shapely.STRtree(points).query(polygons, predicate="intersects")
    first = np.full(len(points), len(polygons))
    np.minimum.at(first, point, polygon)
    return np.where(first < len(polygons), first, -1)


def _refuse_miss(source: str, shapes: gpd.GeoSeries, roads: Roads) -> None:
    swapped = shapely.transform(shapes.to_numpy(), lambda points: points[:, ::-1])
    advice = "Check that the file covers this city, and its crs."
    if (_locate(swapped, roads.corners["lon"], roads.corners["lat"]) >= 0).any():
        advice = "With lon and lat swapped it fits; export it again with longitude first."
    metres = roads.tree.query(roads.plane.xy(*shapely.get_coordinates(shapely.centroid(shapes.to_numpy())).T))[0].min()
    raise InputError(f"{source}: its districts miss the map; the nearest lies {distance(metres)} away. {advice}")


def _refuse_overlap(source: str, layer: gpd.GeoDataFrame) -> None:
    shapes = layer.geometry.to_numpy()
    one, other = shapely.STRtree(shapes).query(shapes, predicate="intersects")
    one, other = one[one < other], other[one < other]
    smaller = np.minimum(shapely.area(shapes[one]), shapely.area(shapes[other]))
    shared = shapely.area(shapely.intersection(shapes[one], shapes[other])) / smaller
    if (shared > SLIVER).any():
        worst, more = shared.argmax(), (shared > SLIVER).sum() - 1
        others = f" ({count(more, 'more pair')} too)" if more else ""
        raise InputError(
            f'{source}: "{layer["name"][one[worst]]}" and "{layer["name"][other[worst]]}" overlap, by '
            f"{shared[worst]:.0%} of the smaller{others}. A place can "
            "count in one district only: keep one level of borders, or mend them."
        )


def _require(name: str, found: DistrictFile) -> None:
    names = list(found.on_map.table["name"])
    if name in names:
        return
    if name in found.off_map:
        raise InputError(
            f'districts.ours: "{name}" misses the map, as it holds no corner of the roads. Give roads that cover it, '
            "or take it out of ours."
        )
    folded = {known.casefold(): known for known in [*found.off_map, *names]}
    near = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.6)
    hint = f'Did you mean "{folded[near[0]]}"?' if near else f"Choose from: {', '.join(names[:30])}."
    raise InputError(f'districts.ours: {found.source} has no district "{name}". {hint}')
