"""Districts: the named polygons that results are given by, and the user's own among them."""

from __future__ import annotations

import difflib
import unicodedata
from dataclasses import dataclass, field

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import ArrayLike

from evagents.base.arrays import Ints
from evagents.base.errors import InputError, count
from evagents.city.district_names import NAME_COLUMNS, apart_by_code, name_column, names_of
from evagents.files.reader import read_table
from evagents.files.table import Table
from evagents.inputs.geography import COORDINATE_WORDS, LONLAT, in_lonlat, native_shapes
from evagents.inputs.land_use.borders import read_borders
from evagents.inputs.land_use.source import MapSource
from evagents.inputs.roads.roads import Roads
from evagents.inputs.stations.snapping import distance
from evagents.scenario import schema
from evagents.scenario.fields import PointColumns

SLIVER, MOST_OVERLAP = 0.02, 0.2
"""Borders that were drawn apart overlap a little. These shares of the smaller district get a note, and a refusal."""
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
    namesakes: dict[str, list[str]] = field(default_factory=dict)
    """By a name that several districts have, what each is called here."""


def open_districts(section: schema.Districts) -> Table:
    """The table behind a districts file."""
    assert section.file is not None
    words = [*COORDINATE_WORDS, *NAME_COLUMNS, *filter(None, [section.column])]
    return read_table(section.file, words, layer=section.layer, encoding=section.encoding, decimal=section.decimal)


def read_districts(section: schema.Districts, roads: Roads, notes: list[str]) -> DistrictFile:
    """Read the polygons, join those of one name and code, and refuse a layer that misses the map or overlaps itself."""
    table = open_districts(section)
    table.refuse_ragged()
    shapes = _polygons(table, section)
    column = table.require(section.column) if section.column else name_column(table)
    names = names_of(table, column, shapes.index)
    corners = roads.corners[["lon", "lat"]].to_numpy()
    holders = np.unique(shapely.STRtree(shapely.points(corners)).query(shapes.to_numpy(), "intersects")[0])
    if not len(holders):
        _refuse_miss(table.name, shapes, roads)
    unnamed = (names == "").iloc[holders]
    if unnamed.all():
        table.refuse(unnamed, None, 'its district has no name. Give one, or set column = "…" under [districts].')
    if unnamed.any():
        table.note(f"left out {count(unnamed.sum(), 'polygon')} without a name (first: row {unnamed.idxmax()}).")
    held = names.iloc[holders][~unnamed]
    # A national file may use a name twice; only the parts on this map are that district.
    near = np.union1d(holders, np.flatnonzero(shapes.intersects(shapely.multipoints(corners).envelope)))
    kept = names.iloc[near][names.iloc[near].isin(held)]
    labels = apart_by_code(table, column, kept, held.index)
    layer = gpd.GeoDataFrame({"name": labels}, geometry=shapes[labels.index], crs=LONLAT)
    layer = layer.dissolve("name", sort=False).reset_index().assign(ours=True)[["name", "ours", "geometry"]]
    _check_overlap(table, layer)
    notes += table.notes
    off_map = list(names[~names.isin(held) & (names != "")].unique())
    if off_map:
        notes.append(
            f"{table.name}: {count(len(layer), 'district')} on the map; left out {len(off_map):,} without a corner "
            f"({', '.join(off_map[:3])}{', …' * (len(off_map) > 3)})."
        )
    namesakes = {name: list(own.unique()) for name, own in labels.groupby(kept) if own.nunique() > 1}
    on_map = Districts(layer, _locate(layer.geometry.to_numpy(), *corners.T))
    return DistrictFile(table.name, on_map, off_map, namesakes)


def map_districts(level: int, source: MapSource, notes: list[str]) -> DistrictFile:
    """The map's own administrative areas of one level."""
    borders = read_borders(source)
    areas = borders[borders["level"] == level]
    if areas.empty:
        levels = ", ".join(f"{each} ({count(size, 'area')})" for each, size in borders.groupby("level").size().items())
        advice = f"It has the levels {levels}." if levels else source.failure or 'Give polygons, with file = "…".'
        raise InputError(f"districts.admin_level: {source.name} has no whole border of level {level} here. {advice}")
    names = areas["name"].map(_spelt)
    labels = names.mask(
        names.duplicated(keep=False), names + " (" + (names.groupby(names).cumcount() + 1).astype(str) + ")"
    )
    shapes = shapely.from_wkb(areas["shape"].to_numpy())
    layer = gpd.GeoDataFrame({"name": labels.to_numpy(), "ours": True}, geometry=shapes, crs=LONLAT)
    of_corner = _locate(shapes, source.roads.corners["lon"], source.roads.corners["lat"])
    if outside := (of_corner < 0).sum():
        notes.append(
            f"{source.name}: {count(len(layer), 'district')} of level {level}. Results leave out "
            f"{count(outside, 'corner')} in none of them, or in one whose border the map cuts off."
        )
    namesakes = {name: list(own) for name, own in labels.groupby(names) if len(own) > 1}
    return DistrictFile(source.name, Districts(layer, of_corner), [], namesakes)


def with_ours(found: DistrictFile, ours: list[str] | None, roads: Roads, notes: list[str]) -> Districts:
    """The districts with the user's own marked."""
    table = found.on_map.table
    if ours is not None:
        names = []
        for name in map(_spelt, ours):
            names += found.namesakes.get(name, [name])
            if name in found.namesakes:
                each = " and ".join(f'"{label}"' for label in found.namesakes[name])
                notes.append(f'districts.ours: "{name}" stands for {each}. If only one is yours, name that.')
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


def _spelt(name: str) -> str:
    return unicodedata.normalize("NFC", " ".join(name.split()))


def _polygons(table: Table, section: schema.Districts) -> gpd.GeoSeries:
    shapes = in_lonlat(native_shapes(table, PointColumns(), section.crs, areas=True)).dropna().make_valid()
    # Mending a polygon can leave loose lines beside it.
    mixed = shapes.geom_type == "GeometryCollection"
    shapes[mixed] = [shapely.buffer(shape, 0) for shape in shapes[mixed]]
    shapes = shapes[shapely.area(shapes.to_numpy()) > 0]
    if shapes.empty:
        raise InputError(f"{table.name} has no polygon to use as a district. If it has several layers, set layer.")
    if skipped := len(table.frame) - len(shapes):
        table.notes.append(f"{table.name}: left out {count(skipped, 'row')} without a polygon.")
    return shapes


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


def _check_overlap(table: Table, layer: gpd.GeoDataFrame) -> None:
    shapes = layer.geometry.to_numpy()
    one, other = shapely.STRtree(shapes).query(shapes, predicate="intersects")
    one, other = one[one < other], other[one < other]
    smaller = np.minimum(shapely.area(shapes[one]), shapely.area(shapes[other]))
    shared = shapely.area(shapely.intersection(shapes[one], shapes[other])) / smaller
    if (shared > SLIVER).any():
        worst, more = shared.argmax(), (shared > SLIVER).sum() - 1
        others = f" ({count(more, 'more pair')} too)" if more else ""
        first, second = layer["name"][one[worst]], layer["name"][other[worst]]
        overlap = f'"{first}" and "{second}" overlap, by {shared[worst]:.0%} of the smaller{others}.'
        if shared[worst] > MOST_OVERLAP:
            advice = "A place can count in one district only: keep one level of borders, or mend them."
            raise InputError(f"{table.name}: {overlap} {advice}")
        table.note(f"{overlap} A corner in both counts in the earlier one.")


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
