"""Demand weights per corner, from points, grid cells, polygons or a raster.

An area's weight is shared equally among the corners inside it. One without a corner, or a point, goes to the nearest
corner if that is near enough. What is left lies outside the roads, and is reported.
"""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS, Transformer

from evagents.base import limits
from evagents.base.arrays import Floats, Ints
from evagents.base.errors import InputError, count
from evagents.files.reader import read_table
from evagents.files.source import existing, packing, read_bytes, unpacked
from evagents.files.table import Table, plain
from evagents.inputs.geography import COORDINATE_WORDS, LONLAT, native_shapes, parse_crs
from evagents.inputs.roads.roads import Roads
from evagents.inputs.stations.snapping import distance
from evagents.scenario import schema

_WEIGHTS = ("weight", "population", "demand", "pop", "einwohner", "inhabitants", "residents")


class _Sources(NamedTuple):
    """Weights with their centres in some CRS, and the pairs (source, corner) in which one holds the other."""

    weight: Floats
    x: Floats
    y: Floats
    crs: CRS
    holder: Ints
    held: Ints
    are_areas: bool


def corner_weights(section: schema.Demand, roads: Roads) -> tuple[Floats, list[str]]:
    """The file's weights moved to the corners, in the file's own unit, and notes on what did not get there."""
    assert section.file is not None
    path = existing(section.file)
    with unpacked(path) as stream:
        is_raster = stream.read(4) in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
    notes: list[str] = []
    sources = _raster(path, section, roads, notes) if is_raster else _vector(path, section, roads, notes)
    weight, size = sources.weight, len(roads.corners)
    if not weight.sum() > 0:
        raise InputError(
            f"{path.name} has no weight above 0 over the roads. Check the column, and that it covers the city."
        )
    shares = np.bincount(sources.holder, minlength=len(weight))
    result = np.bincount(sources.held, weight[sources.holder] / shares[sources.holder], size).astype(float)

    loose = np.flatnonzero((shares == 0) & (weight > 0))
    to_lonlat = Transformer.from_crs(sources.crs, LONLAT, always_xy=True).transform
    lon, lat = to_lonlat(sources.x[loose], sources.y[loose])
    xy = roads.plane.xy(lon, lat)
    metres, corner = roads.tree.query(xy, distance_upper_bound=section.max_snap_m)
    near = np.isfinite(metres)
    if sources.are_areas:
        # Or the people of the next district would pile up on the corners at the edge.
        near[near] = roads.covers(xy[near])
    result += np.bincount(corner[near], weight[loose[near]], size)
    if not result.any():
        swapped = roads.tree.query(roads.plane.xy(lat, lon))[0].min() <= section.max_snap_m
        advice = (
            "With lon and lat swapped it fits; check the two columns." if swapped else "Check its crs and its area."
        )
        gap = distance(roads.tree.query(xy)[0].min())
        raise InputError(f"{path.name}: all its weight lies outside the roads, the nearest {gap} away. {advice}")
    holders = np.flatnonzero(shares)
    overhanging = holders[~roads.covers(roads.plane.xy(*to_lonlat(sources.x[holders], sources.y[holders])))]
    if (share := weight[overhanging].sum() / result.sum()) > 0.05:
        notes.append(f"{path.name}: {share:.0%} of the demand comes from areas centred beyond the map, counted whole.")
    if outside := weight[loose[~near]].sum():
        digits = 0 if outside >= 10 else 2
        notes.append(
            f"{path.name}: of a total weight of {weight.sum():,.{digits}f}, {outside:,.{digits}f} "
            f"({outside / weight.sum():.1%}) falls outside the roads and was left out."
        )
    return result, notes


def _corners_in(crs: CRS, roads: Roads) -> tuple[Floats, Floats]:
    to_crs = Transformer.from_crs(LONLAT, crs, always_xy=True)
    x, y = to_crs.transform(roads.corners["lon"].to_numpy(copy=True), roads.corners["lat"].to_numpy(copy=True))
    return np.nan_to_num(x, posinf=1e15), np.nan_to_num(y, posinf=1e15)


def _cells_holding(column: Floats, row: Floats, corner_column: Floats, corner_row: Floats) -> tuple[Ints, Ints]:
    """The pairs (cell, corner), from the whole-number positions of both in a grid."""
    cells = pd.DataFrame({"column": column, "row": row}, dtype=float).reset_index(names="cell")
    corners = pd.DataFrame({"column": corner_column, "row": corner_row}, dtype=float).reset_index(names="corner")
    pairs = cells.merge(corners, on=["column", "row"])
    return pairs["cell"].to_numpy(), pairs["corner"].to_numpy()


def _raster(path: Path, section: schema.Demand, roads: Roads, notes: list[str]) -> _Sources:
    try:
        import rasterio
        from rasterio.windows import Window
    except ImportError:
        raise InputError(
            f'{path.name} is a raster, which needs rasterio: pip install ".[raster]" in the clone.'
        ) from None
    source = rasterio.MemoryFile(read_bytes(path, limits.TABLE_BYTES)) if packing(path) else path
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(source, driver="GTiff") as raster:
            if not (section.crs or raster.crs):
                raise InputError(f'{path.name} does not say where it lies. Name its system with crs = "EPSG:…".')
            crs, t = parse_crs(path.name, section.crs or raster.crs.to_wkt()), ~raster.transform
            x, y = _corners_in(crs, roads)
            columns, rows = np.floor(t.a * x + t.b * y + t.c), np.floor(t.d * x + t.e * y + t.f)
            left, top, right, bottom = 0, 0, raster.width, raster.height
            if right * bottom > 4_000_000:
                left, right = (int(v) for v in np.clip([columns.min() - 20, columns.max() + 21], 0, right))
                top, bottom = (int(v) for v in np.clip([rows.min() - 20, rows.max() + 21], 0, bottom))
                notes.append(f"{path.name}: only the part around the roads was read.")
            cells = (right - left) * (bottom - top)
            limits.enforce(f"{path.name}: cells over the city", cells, limits.RASTER_CELLS, "Use a coarser raster.")
            if raster.count > 1:
                notes.append(f"{path.name} has {raster.count} bands; the first was used.")
            band = raster.read(1, window=Window(left, top, right - left, bottom - top), masked=True)
            values, t = band.astype(float).filled(np.nan) * raster.scales[0] + raster.offsets[0], raster.transform
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path.name} cannot be read as a GeoTIFF ({error}). Download it again.") from None
    if missing := (~(np.isfinite(values) & (values >= 0))).sum():
        notes.append(f"{path.name}: {count(missing, 'cell')} without data counted as 0.")
    row, column = np.nonzero(np.isfinite(values) & (values > 0))
    weight, column, row = values[row, column], column + left, row + top
    x, y = t.a * (column + 0.5) + t.b * (row + 0.5) + t.c, t.d * (column + 0.5) + t.e * (row + 0.5) + t.f
    return _Sources(weight, x, y, crs, *_cells_holding(column, row, columns, rows), are_areas=True)


def _vector(path: Path, section: schema.Demand, roads: Roads, notes: list[str]) -> _Sources:
    words = [*COORDINATE_WORDS, *_WEIGHTS, *filter(None, [section.column, section.columns.lon, section.columns.lat])]
    table = read_table(path, words, layer=section.layer, encoding=section.encoding, decimal=section.decimal)
    table.refuse_ragged()
    shapes = native_shapes(table, section.columns, section.crs)
    weight = _weights(table, section)
    table.refuse(
        shapes.isna() & (weight > 0), None, "its coordinates are missing or unreadable. Mend or remove the row."
    )
    nodes = table.text("node")[shapes.notna()] if table.find("node") else None
    shapes, values = shapes.dropna(), weight[shapes.notna()].to_numpy()
    centres = shapely.centroid(shapes.to_numpy())
    x, y = shapely.get_x(centres), shapely.get_y(centres)
    holder = held = np.empty(0, dtype=np.int64)
    are_areas = bool((shapely.get_dimensions(shapes.to_numpy()) == 2).any())
    if are_areas:
        holder, held = _polygons_holding(shapes, roads, x, y)
    elif nodes is not None:
        # Weights written per corner go back to the very same corners, even where two share a place.
        corner = pd.Index(roads.corners["node"].astype(str)).get_indexer(nodes)
        corner_x, corner_y = _corners_in(shapes.crs, roads)
        same = (corner >= 0) & np.isclose(corner_x[corner], x, rtol=1e-6) & np.isclose(corner_y[corner], y, rtol=1e-6)
        holder, held = np.flatnonzero(same), corner[same]
    elif section.cell_m != 0 and len(x):
        cells = _grid_holding(x, y, shapes.crs, section.cell_m, roads, table)
        if cells is not None:
            (holder, held), are_areas = cells, True
    notes += table.notes
    return _Sources(values, x, y, shapes.crs, holder, held, are_areas)


def _weights(table: Table, section: schema.Demand) -> pd.Series:
    column = table.require(section.column) if section.column else table.find(*_WEIGHTS)
    if column is None:
        taken = {*map(plain, [*COORDINATE_WORDS, section.columns.lon, section.columns.lat]), "id", "fid", "node"}
        others = [
            c for c in table.frame.columns if plain(c) not in taken and table.numbers(c, small=True).notna().any()
        ]
        if others:
            raise InputError(f'{table.name}: say which of {", ".join(others[:12])} is the weight, with column = "…".')
        table.notes.append(f"{table.name} has no column of weights, so every row weighs the same.")
        return pd.Series(1.0, index=table.frame.index)
    weight = table.numbers(column)
    if weight.isna().any():
        table.refuse(weight.isna() & ~table.blank(column), column, "give a number, or leave the cell empty.")
    if missing := (~(weight >= 0)).sum():
        table.notes.append(f"{table.name}: {count(missing, 'row')} with an empty or negative {column} counted as 0.")
    return weight.where(weight >= 0, 0.0)


def _polygons_holding(shapes: gpd.GeoSeries, roads: Roads, x: Floats, y: Floats) -> tuple[Ints, Ints]:
    """The pairs (polygon, corner). In `x` and `y`, a polygon without a corner moves to its point nearest to one."""
    corners, polygons = (
        shapely.STRtree(shapely.points(*_corners_in(shapes.crs, roads))),
        shapely.make_valid(shapes.to_numpy()),
    )
    holder, held = corners.query(polygons, predicate="intersects")
    around = shapely.multipoints(corners.geometries).envelope
    empty = np.setdiff1d(np.flatnonzero(shapely.dwithin(polygons, around, around.length / 10)), holder)
    which, nearest = corners.query_nearest(polygons[empty], all_matches=False)
    lines = shapely.shortest_line(polygons[empty[which]], corners.geometries[nearest])
    x[empty[which]], y[empty[which]] = shapely.get_coordinates(lines)[::2].T
    return holder, held


def _grid_holding(x: Floats, y: Floats, crs: CRS, cell_m: float | None, roads: Roads, table: Table) -> Any:
    """The pairs (cell, corner) if the points are the centres of grid cells; None if they are plain points."""
    if cell_m:
        from scipy.spatial import KDTree

        centres = roads.plane.xy(*Transformer.from_crs(crs, LONLAT, always_xy=True).transform(x, y))
        if crs.is_projected:
            scale = crs.axis_info[0].unit_conversion_factor
            centres, corners = np.c_[x, y] * scale, np.column_stack(_corners_in(crs, roads)) * scale
        else:
            corners = roads.xy
        gap, cell = KDTree(centres).query(corners, p=np.inf)
        return cell[gap <= cell_m / 2], np.flatnonzero(gap <= cell_m / 2)
    width, height = _spacing(x), _spacing(y)
    if not (width and height and 0.3 < width / height < 3.4):
        return None
    column, row = np.round((x - x.min()) / width), np.round((y - y.min()) / height)
    key = column * (row.max() + 2) + row
    if len(x) < 4 or (np.isin(key + 1, key) | np.isin(key - 1, key)).mean() < 0.5:
        return None
    unit = "degrees" if crs.is_geographic else "m"
    table.notes.append(
        f"{table.name}: its points were read as the centres of {width:.6g} × {height:.6g} {unit} grid cells. "
        "If they are plain points, set cell_m = 0."
    )
    corner_x, corner_y = _corners_in(crs, roads)
    at = np.floor((corner_x - x.min()) / width + 0.5), np.floor((corner_y - y.min()) / height + 0.5)
    return _cells_holding(column, row, *at)


def _spacing(values: Floats) -> float:
    """The step of a regular axis, allowing for rounding and for missing cells; 0 if it is not regular."""
    gaps = np.diff(np.unique(values.round(9)))
    if not len(gaps):
        return 0.0
    steps = gaps / gaps.min()
    regular = (np.abs(steps - steps.round()) < 0.02 * steps).all() and np.median(steps) < 1.5
    return float(gaps.sum() / steps.round().sum()) if regular else 0.0
