"""Demand from a table or a layer: points, grid cells or polygons."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evagents.base import limits
from evagents.base.arrays import Floats
from evagents.base.errors import InputError, count
from evagents.files.reader import read_table
from evagents.files.table import Table
from evagents.inputs.demand import columns, grids
from evagents.inputs.demand.sources import NO_PAIRS, Pairs, Sources, Spots, corners_in
from evagents.inputs.geography import COORDINATE_WORDS, native_shapes, parse_crs
from evagents.scenario import schema

if TYPE_CHECKING:
    from geopandas import GeoSeries
    from pyproj import CRS

_BYTES_PER_SHAPE = 600
"""A row as a point and as its centre."""
_SLIVERS = 0.01
"""The share of corners that may lie in two polygons because their borders were drawn apart."""
_UNREADABLE = "its coordinates are missing or unreadable. Mend or remove the row."


def open_table(section: schema.Demand) -> Table:
    """The table behind a demand file."""
    assert section.file is not None
    named = filter(None, [section.column, section.columns.lon, section.columns.lat])
    words = [*COORDINATE_WORDS, *grids.GRID_WORDS, *columns.WEIGHT_WORDS, *named]
    table = read_table(section.file, words, layer=section.layer, encoding=section.encoding, decimal=section.decimal)
    table.refuse_ragged()
    return table


def is_census_grid(table: Table) -> bool:
    """Whether the table has the ids of Eurostat's or INSEE's cells, which it may also draw as polygons."""
    return bool(table.find("grd_id", "idcar_200m", "idcar_1km"))


def table_sources(section: schema.Demand, spots: Spots) -> Sources:
    """The rows that have a place."""
    table = open_table(section)
    cells = grids.stated_cells(table, section)
    shapes = None
    if cells is None:
        limits.need_memory(table.name, _BYTES_PER_SHAPE * len(table.frame), "Cut the file down to your city.")
        shapes = native_shapes(table, section.columns, section.crs)
    is_grid = cells is not None or is_census_grid(table)
    column = columns.weight_column(table, section, is_grid=is_grid)
    people = columns.are_people(column, is_grid=is_grid)
    weight = columns.read_weights(table, column)
    if cells is not None:
        weight = _once_per_cell(table, cells, weight, are_people=people)
        sources = _from_cells(table, cells, weight, section, spots)
    else:
        sources = _from_shapes(table, shapes, weight, section, spots)
    if column:
        columns.note_years(table, column)
    if column and people and sources.are_areas:
        columns.check_for_classes(table, column, weight)
    return sources._replace(are_people=people, notes=table.notes)


def _once_per_cell(table: Table, cells: grids.Cells, weight: pd.Series, *, are_people: bool) -> pd.Series:
    """A census's row that is repeated whole counts once. Other rows of one cell add up, as on a border they should."""
    shared = cells.boxes.duplicated(keep=False) & cells.boxes["west"].notna() & (weight > 0)
    copies = table.frame[shared].astype(str).duplicated() & are_people
    if copies.any():
        table.note(f"left out {count(copies.sum(), 'row')} listed twice (first: row {copies.idxmax()}).")
    if (added := cells.boxes[shared][~copies].duplicated()).any():
        table.note(
            f"added {count(added.sum(), 'row')} to an earlier one of the same cell (first: row {added.idxmax()}). "
            "If they are other years or parts of a total, keep one row a cell."
        )
    return weight.mask(copies.reindex(weight.index, fill_value=False), 0.0)


def _from_cells(table: Table, cells: grids.Cells, weight: pd.Series, section: schema.Demand, spots: Spots) -> Sources:
    if cells.crs is None:
        raise InputError(f'{table.name}: the cells of {cells.origin} name no system. Name it with crs = "EPSG:…".')
    crs, placed = parse_crs(table.name, cells.crs), cells.boxes.notna().all(axis=1)
    # Eurostat gives each country a row for the people whom it could not place.
    unallocated = ~placed
    if unallocated.any():
        unallocated &= table.text(cells.origin).str.lower().str.endswith("unallocated")
    table.refuse(~placed & ~unallocated & (weight > 0), None, _UNREADABLE)
    if not placed.any():
        table.fail(placed.index[0], _UNREADABLE)
    if unallocated.any():
        table.notes.append(f"{table.name}: left out {count(unallocated.sum(), 'row')} allocated to no cell.")
    if section.crs and not crs.equals(parse_crs(table.name, section.crs), ignore_axis_order=True):
        table.notes.append(f"{table.name}: {cells.origin} names {cells.crs}, so crs had no effect.")
    boxes, (x, y) = cells.boxes[placed], (axis[placed].to_numpy() for axis in cells.centres)
    are_areas = section.cell_m != 0
    pairs = grids.boxes_holding(boxes, crs, spots) if are_areas else NO_PAIRS
    width, height = boxes["width"].min(), boxes["height"].min()
    size = _size(width, height, crs) + (" and larger" if boxes["width"].max() > width else "")
    table.notes.append(f"{table.name}: its rows were read as {size} grid cells in {cells.crs}, from {cells.origin}.")
    if (
        section.cell_m
        and crs.is_projected
        and abs(width * crs.axis_info[0].unit_conversion_factor - section.cell_m) > 1
    ):
        table.notes.append(f"{table.name}: {cells.origin} gives the cells' size, so cell_m had no effect.")
    return Sources(weight[placed].to_numpy(), x, y, crs, pairs, are_areas, False, [])


def _from_shapes(table: Table, shapes: GeoSeries, weight: pd.Series, section: schema.Demand, spots: Spots) -> Sources:
    import shapely

    placed = shapes.notna()
    table.refuse(~placed & (weight > 0), None, _UNREADABLE)
    shapes, crs = shapes[placed], shapes.crs
    centres = shapely.centroid(shapes.to_numpy())
    x, y = shapely.get_x(centres), shapely.get_y(centres)
    pairs, are_areas = NO_PAIRS, bool((shapely.get_dimensions(shapes.to_numpy()) == 2).any())
    if are_areas:
        pairs = _polygons_holding(shapes, spots, x, y)
        _note_overlaps(table, shapes, weight[placed].to_numpy(), pairs, spots)
    elif table.find("node"):
        pairs = _same_corners(table.text("node")[placed], x, y, crs, spots)
    elif section.cell_m and len(x):
        pairs, are_areas = grids.squares_holding(x, y, crs, section.cell_m, spots), True
    elif section.cell_m is None and (cell := grids.lattice(x, y)):
        pairs, are_areas = grids.lattice_holding(x, y, crs, cell, spots), True
        table.notes.append(
            f"{table.name}: its points were read as the centres of {_size(*cell, crs)} grid cells. "
            "If they are plain points, set cell_m = 0."
        )
        if crs.is_projected and min(cell) >= 100 and not (np.c_[x, y] % cell).any():
            table.note(
                "its points are whole multiples of the cells' size, as corners are. If they are the south-west "
                'corners, name their columns "x_ll" and "y_ll".'
            )
    return Sources(weight[placed].to_numpy(), x, y, crs, pairs, are_areas, False, [])


def _note_overlaps(table: Table, shapes: GeoSeries, weight: Floats, pairs: Pairs, spots: Spots) -> None:
    """Say so if polygons with a weight share more corners than borders and slivers explain."""
    import shapely

    held = pd.DataFrame({"source": pairs.source, "corner": pairs.corner})[weight[pairs.source] > 0]
    shared = held[held["corner"].duplicated(keep=False)]
    x, y = (axis[shared["corner"]] for axis in corners_in(shapes.crs, spots))
    inside = shared[shapely.contains_xy(shapes.to_numpy()[shared["source"]], x, y)].sort_values("source")
    again = inside[inside["corner"].duplicated()]
    if again["corner"].nunique() > _SLIVERS * held["corner"].nunique():
        table.note(
            f"added {count(again['source'].nunique(), 'row')} to an earlier polygon of the same ground (first: row "
            f"{shapes.index[again['source'].iloc[0]]}). If they are other years or parts of a total, keep one row a "
            "place."
        )


def _size(width: float, height: float, crs: CRS) -> str:
    return f"{width:.6g} × {height:.6g} {'degrees' if crs.is_geographic else 'm'}"


def _same_corners(nodes: pd.Series, x: Floats, y: Floats, crs: CRS, spots: Spots) -> Pairs:
    """Weights written per corner go back to the very same corners, even where two share a place."""
    corner = pd.Index(spots.table["node"].dropna().astype(str)).get_indexer(nodes)
    corner_x, corner_y = corners_in(crs, spots)
    same = (corner >= 0) & np.isclose(corner_x[corner], x, rtol=1e-6) & np.isclose(corner_y[corner], y, rtol=1e-6)
    return Pairs(np.flatnonzero(same), corner[same])


def _polygons_holding(shapes: GeoSeries, spots: Spots, x: Floats, y: Floats) -> Pairs:
    """The pairs. In `x` and `y`, a polygon without a corner moves to its point nearest to one."""
    import shapely

    corners = shapely.STRtree(shapely.points(*corners_in(shapes.crs, spots)))
    polygons = shapely.make_valid(shapes.to_numpy())
    pairs = Pairs(*corners.query(polygons, predicate="intersects"))
    around = shapely.multipoints(corners.geometries).envelope
    empty = np.setdiff1d(np.flatnonzero(shapely.dwithin(polygons, around, around.length / 10)), pairs.source)
    which, nearest = corners.query_nearest(polygons[empty], all_matches=False)
    lines = shapely.shortest_line(polygons[empty[which]], corners.geometries[nearest])
    x[empty[which]], y[empty[which]] = shapely.get_coordinates(lines)[::2].T
    return pairs
