"""The shapes of OpenStreetMap's chargers, in the several forms that extracts and Overpass give them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from evagents.files.table import Table
from evagents.inputs.geography import checked_lonlat, in_lonlat
from evagents.inputs.stations import cells

_BOUNDS = ("bounds.minlon", "bounds.minlat", "bounds.maxlon", "bounds.maxlat")
_EDGE_DEGREES = 2e-5
"""A post this close to an area, about 2 m, is in it."""
_WIDEST_DEGREES = 0.01
"""An area wider than this, about a kilometre, is a network of sites."""


def places(table: Table) -> pd.DataFrame | None:
    """Each row's `lon` and `lat`, if Overpass has given ways an outline and no centre; else None."""
    outlines = _outlines(table)
    if table.geometry is not None or not outlines:
        return None
    lon, lat = table.numbers("lon", small=True), table.numbers("lat", small=True)
    middles = pd.DataFrame([np.unique(points, axis=0).mean(axis=0) for points in outlines.values()])
    middles.index = table.frame.index[list(outlines)]
    return checked_lonlat(table, lon.fillna(middles[0]), lat.fillna(middles[1]))


def contents(table: Table, spots: pd.DataFrame, considered: Sequence[bool]) -> Iterator[tuple[int, list[int]]]:
    """The position of each area, the smallest first, with those of the smaller objects that lie in it."""
    outlines = _outlines(table)
    if table.geometry is None and not outlines and not table.find("wkt", "geometry"):
        return
    import shapely

    if table.geometry is not None and table.geometry.crs is not None:
        shapes = in_lonlat(table.geometry).to_numpy().copy()
    else:
        shapes = shapely.from_wkt([cell or None for cell in table.text("wkt", "geometry")], on_invalid="ignore")
    for k, points in outlines.items():
        if shapes[k] is None:
            shapes[k] = shapely.multipoints(points)
    is_outline = ~np.isin(shapely.get_type_id(shapes), (3, 6))
    shapes[is_outline] = shapely.convex_hull(shapes[is_outline])
    sizes = np.nan_to_num(shapely.length(shapes))
    tree = shapely.STRtree(shapely.points(spots[["lon", "lat"]].fillna(0).to_numpy()))
    for area in np.argsort(sizes, kind="stable").tolist():
        if considered[area] and 0 < sizes[area] < 4 * _WIDEST_DEGREES:
            inside = tree.query(shapes[area], predicate="dwithin", distance=_EDGE_DEGREES).tolist()
            yield area, [k for k in sorted(inside) if considered[k] and sizes[k] < sizes[area]]


def _outlines(table: Table) -> dict[int, list[tuple[float, float]]]:
    """By position, the points that outline a way or a relation: its geometry, else its nodes, else its bounds."""
    outlines = {}
    if table.find(_BOUNDS[0]):
        boxes = zip(*(table.numbers(name, small=True) for name in _BOUNDS), strict=True)
        for k, (west, south, east, north) in enumerate(boxes):
            outlines[k] = [(west, south), (east, south), (east, north), (west, north)]
    if table.find("type") and table.find("lon") and (table.find("nodes") or table.find("members")):
        outlines |= _by_reference(table)
    for k, points in enumerate(cells.nested(table, "geometry")):
        if points:
            outlines[k] = [(cells.number(point.get("lon")), cells.number(point.get("lat"))) for point in points]
    return {k: points for k, points in outlines.items() if points and np.isfinite(points).all()}


def _by_reference(table: Table) -> dict[int, list[tuple[float, float]]]:
    """Outlines of the ways and relations whose nodes have rows of their own."""
    objects = list(zip(table.text("type"), table.text("id"), strict=True))
    spots = zip(table.numbers("lon", small=True), table.numbers("lat", small=True), strict=True)
    known = {name: [spot] for name, spot in zip(objects, spots, strict=True) if name[0] == "node"}
    outlines = {}
    column = table.find("nodes")
    for k, nodes in enumerate(table.frame[column] if column else []):
        if isinstance(nodes, list) and (points := [p for node in nodes for p in known.get(("node", str(node)), [])]):
            outlines[k] = known[objects[k]] = points
    for k, members in enumerate(cells.nested(table, "members")):
        names = [(cells.field(member, "type"), cells.field(member, "ref")) for member in members]
        if points := [point for name in names for point in known.get(name, [])]:
            outlines[k] = points
    return outlines
