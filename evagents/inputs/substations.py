"""A grid company's substations: their headroom, the places that each serves, and those upstream of it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from evagents.base.arrays import Bools, Floats, Ints
from evagents.base.errors import InputError, count
from evagents.files.columns import POWER_UNITS, Role, choose, columns_like, holds_numbers
from evagents.files.reader import read_table
from evagents.files.shapes import shape_column
from evagents.files.table import BLANKS, Table, plain
from evagents.inputs.geography import COORDINATE_WORDS, Plane, in_lonlat, native_shapes
from evagents.inputs.roads.roads import Roads
from evagents.inputs.stations.own_columns import kilowatts
from evagents.inputs.stations.snapping import distance
from evagents.scenario.grid_keys import Grid

if TYPE_CHECKING:
    from geopandas import GeoSeries
    from scipy.sparse import csr_array

REACH_M = 50_000.0
"""A point serves nothing farther away than this."""
_HEADROOM = Role(
    "headroom",
    "the headroom",
    ("headroom", "demand_headroom", "estimated_demand_headroom", "spare_capacity", "available_capacity"),
    POWER_UNITS,
    likely="headroom|(?:spare|available|free|remaining)capacity|freiekapazit|restcapacit|capacitedisponible",
    unlike="generat|export|inject|einspeis|fault|status|rag$",
    setting="column",
)
_NAME = Role(
    "name",
    "the name",
    ("name", "substation", "substation_name", "site_name", "nom", "nombre", "naam", "id"),
    likely="name$",
    unlike="upstream|parent",
)
_UPSTREAM = "^(?:upstream|parent|fedby|fedfrom|suppliedby)(?:gsp|bsp|primary|substation)?(?:name)?$"
_LEVEL = Role("level", "the level", ("level", "substation_type", "site_type", "type"))
_UPPER_LEVELS = "^(?:gsp|bsp|grid|bulk|transmission)"
_HEADER_UNIT = r"(?<![a-z])(?:k|kilo|m|mega|)[ _]?(?:w|watts?|va)\W*$"


@dataclass(frozen=True, eq=False)
class Substations:
    """Those that serve some place on the map, in the file's order."""

    names: list[str]
    headroom_kw: Floats
    """NaN where the file gives none."""
    shapes: np.ndarray
    """In metres; None for one that serves only through others."""
    feeds: csr_array
    """Substations × substations: each one itself, and all that lie upstream of it."""
    plane: Plane

    def serving(self, lon: ArrayLike, lat: ArrayLike) -> csr_array:
        """Places × substations: 1 where a place's power passes through a substation."""
        from scipy.sparse import csr_array

        xy = self.plane.xy(lon, lat)
        place, substation = _served(self.shapes, xy)
        direct = csr_array((np.ones(len(place)), (place, substation)), (len(xy), len(self.names)))
        return (direct @ self.feeds > 0).astype(float)


def read_substations(section: Grid, roads: Roads, sites: pd.DataFrame, notes: list[str]) -> Substations:
    """Read the file, and keep the substations that serve a corner or one of the `sites`."""
    assert section.file is not None
    words = [*COORDINATE_WORDS, *_NAME.names, *_HEADROOM.names, *filter(None, [section.column])]
    table = read_table(section.file, words, layer=section.layer, encoding=section.encoding, decimal=section.decimal)
    table.refuse_ragged()
    outlines = _shapes(table, section)
    headroom, names = _headroom_kw(table, section), table.labels(choose(table, _NAME, section.columns.name))
    feeds = _feeds(table, section, names)
    shapes = _of_lowest_level(table, section, roads.plane.project(outlines.to_numpy()), feeds)

    site_xy = roads.plane.xy(sites["lon"], sites["lat"])
    place, direct = _served(shapes, np.vstack([site_xy, roads.xy]))
    if not len(direct):
        _refuse_miss(table, outlines, roads)
    kept = np.unique(feeds[np.unique(direct)].indices)
    if unserved := len(sites) - len(np.unique(place[place < len(sites)])):
        table.note(f"no substation serves {count(unserved, 'site')}, whose power is not checked.")
    if blank := np.isnan(headroom[kept]).sum():
        table.note(f"{count(blank, 'substation')} without a headroom {'sets' if blank == 1 else 'set'} no limit.")
    table.note(f"{count(len(kept), 'substation')} on the map, out of {len(names):,}.")
    notes += table.notes
    return Substations(_distinct(names.iloc[kept]), headroom[kept], shapes[kept], feeds[kept][:, kept], roads.plane)


def _shapes(table: Table, section: Grid) -> GeoSeries:
    """Each row's point or polygon in lon/lat. A column of areas comes before the coordinates of their substations."""
    areas = table.geometry is None and not section.columns.lon and shape_column(table.trial()) is not None
    return in_lonlat(native_shapes(table, section.columns, section.crs, areas=areas)).make_valid()


def _headroom_kw(table: Table, section: Grid) -> Floats:
    column = choose(table, _HEADROOM, section.column, holds_numbers)
    if column is None:
        table.lacks("has no headroom that evagents recognises", 'Name it with column = "…" under [grid].')
    filled, numbers = ~table.blank(column), table.numbers(column, unit=POWER_UNITS)
    table.refuse(filled & numbers.isna(), column, "give a number, or leave it empty if the headroom is unknown.")
    if not filled.any():
        raise InputError(f'{table.name}: "{column}" is empty. Name the headroom with column = "…" under [grid].')
    bare = filled & ~table.text(column).str.contains("(?i)(?:w|va)$")
    if section.unit is not None:
        return kilowatts(table, column).mask(bare, numbers * (1000 if section.unit[0] == "M" else 1)).to_numpy()
    if bare.any() and not re.search(_HEADER_UNIT, column.lower()):
        raise InputError(f'{table.name}: "{column}" has no unit. Set unit = "MVA" or "kW" under [grid].')
    return kilowatts(table, column).to_numpy()


def _feeds(table: Table, section: Grid, names: pd.Series) -> csr_array:
    """Rows × rows: each one itself, those that it names as upstream, and theirs in turn."""
    from scipy.sparse import csr_array

    named = section.columns.upstream
    columns = columns_like(table, _UPSTREAM) if named is None else [table.require(named)] if named else []
    row_of = {plain(name): row for row, name in reversed(list(enumerate(names)))}
    pairs, unknown = [(row, row) for row in range(len(names))], []
    for column in columns:
        for row, name in enumerate(table.labels(column)):
            if name.lower() in BLANKS:
                continue
            if plain(name) in row_of:
                pairs.append((row, row_of[plain(name)]))
            else:
                unknown.append(name)
    if unknown:
        missing = count(len(set(unknown)), "upstream substation")
        table.note(f'has no row for {missing} (first: "{unknown[0]}"), whose headroom is not checked.')
    feeds = csr_array((np.ones(len(pairs), dtype=bool), tuple(np.array(pairs).T)), (len(names), len(names)))
    while (further := feeds @ feeds).nnz > feeds.nnz:
        feeds = further
    return feeds.astype(float)


def _of_lowest_level(table: Table, section: Grid, shapes: np.ndarray, feeds: csr_array) -> np.ndarray:
    """The shapes that serve places themselves: all polygons if there are any, or else the lowest level's points."""
    import shapely

    is_area = shapely.area(shapes) > 0
    is_upper = feeds.sum(axis=0) > 1
    if is_area.any():
        serves, lacking = is_area, "a polygon"
    else:
        is_upper = _upper_levels(table, section, is_upper)
        serves, lacking = ~shapely.is_missing(shapes) & ~is_upper, "readable coordinates"
        shapes = shapely.centroid(shapes)
    if (lost := ~serves & ~is_upper).any():
        table.note(f"left out {count(lost.sum(), 'row')} without {lacking} (first: row {table.frame.index[lost][0]}).")
    if not serves.any():
        raise InputError(f"{table.name} has no substation with a place that others do not hang on. Check its columns.")
    return np.where(serves, shapes, np.array(None))


def _upper_levels(table: Table, section: Grid, is_named: Bools) -> Bools:
    """Which rows lie above the lowest level, given those that others name as upstream."""
    column = choose(table, _LEVEL, section.columns.level)
    if column is None:
        return is_named
    level = table.words(column)
    mostly_named = pd.Series(is_named, level.index).groupby(level).transform("mean") > 0.5
    is_upper = (mostly_named | level.str.contains(_UPPER_LEVELS)).to_numpy(dtype=bool)
    if is_upper.all() or not is_upper.any():
        return is_named
    if not is_named.any():
        table.note(
            f"left out {count(is_upper.sum(), 'substation')} of a higher level, as no column says which others hang on "
            'them. If one does, set columns = { upstream = "…" }.'
        )
    return is_upper


def _served(shapes: np.ndarray, xy: Floats) -> tuple[Ints, Ints]:
    """Pairs of a place and a shape: each polygon that holds it, or else the nearest point."""
    import shapely
    from scipy.spatial import KDTree

    present = np.flatnonzero(~shapely.is_missing(shapes))
    if shapely.area(shapes[present]).any():
        area, place = shapely.STRtree(shapely.points(xy)).query(shapes[present], predicate="intersects")
        return place, present[area]
    # Of several on one spot, the file's first serves.
    spots, first = np.unique(shapely.get_coordinates(shapes[present]), axis=0, return_index=True)
    metres, nearest = KDTree(spots).query(xy)
    near = np.flatnonzero(metres <= REACH_M)
    return near, present[first[nearest[near]]]


def _refuse_miss(table: Table, outlines: GeoSeries, roads: Roads) -> None:
    import shapely

    lon, lat = shapely.get_coordinates(shapely.centroid(outlines.dropna().to_numpy())).T
    metres, swapped = (roads.tree.query(roads.plane.xy(x, y))[0].min() for x, y in ((lon, lat), (lat, lon)))
    advice = "Check that the file covers this city, and its crs."
    if swapped < min(metres, REACH_M):
        advice = "With lon and lat swapped it fits; check the two columns."
    raise InputError(f"{table.name}: its substations miss the map; the nearest lies {distance(metres)} away. {advice}")


def _distinct(names: pd.Series) -> list[str]:
    """The names, with its row after each that is missing or shared."""
    unclear = (names == "") | names.duplicated(keep=False)
    return [f"{name or 'Substation'} (row {row})" if unclear[row] else name for row, name in names.items()]
