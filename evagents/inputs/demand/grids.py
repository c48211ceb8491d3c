"""Tables whose rows are the cells of a grid: named by INSPIRE ids, by their corners, or by their centres."""

from __future__ import annotations

import re
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats
from evagents.base.errors import InputError
from evagents.files.table import Table, plain
from evagents.inputs.demand.sources import Pairs, Spots, cells_holding, corners_in
from evagents.inputs.geography import LONLAT, coordinate_columns, parse_crs, transformer
from evagents.scenario import schema

if TYPE_CHECKING:
    from pyproj import CRS

EUROPE = "EPSG:3035"
_EUROPE_NORTH_M = 5_500_000
"""Beyond the North Cape in Europe's grid. The Nordic countries' own grids have ids alike, with larger northings."""
_SIZE = r"(?P<size>\d+)(?P<unit>K?M)"
_PLACES = (r"_?N(?P<north>-?\d+)_?E(?P<east>-?\d+)", r"_?E(?P<east>-?\d+)_?N(?P<north>-?\d+)")
_LONG_IDS = tuple(re.compile(rf"(?:[A-Z]{{2}}_)?CRS(?P<epsg>\d+)RES{_SIZE}{place}") for place in _PLACES)
_SHORT_IDS = tuple(re.compile(_SIZE + place) for place in _PLACES)
_CORNER_COLUMNS = {
    ("x_llc", "y_llc"): EUROPE,
    ("eoforigin", "noforigin"): EUROPE,
    ("xllcorner", "yllcorner"): None,
    ("x_ll", "y_ll"): None,
    ("x_sw", "y_sw"): None,
    ("xmin", "ymin"): None,
    ("minx", "miny"): None,
    ("left", "bottom"): None,
}
"""The columns of a cell's south-west corner, and the system that their publishers use."""
_FAR_CORNERS = {"xmin": ("xmax", "ymax"), "minx": ("maxx", "maxy"), "left": ("right", "top")}
"""The columns of the north-east corner, by the column of the west side."""
_SWISS_COLUMNS = {("e_koord", "n_koord"): "EPSG:2056", ("x_koord", "y_koord"): "EPSG:21781"}
"""These are corners of hectares where a column RELI stands beside them."""
GRID_WORDS = ("grd_id", "cellcode", "reli", *chain(*_CORNER_COLUMNS, *_FAR_CORNERS.values(), *_SWISS_COLUMNS))


class Cells(NamedTuple):
    """Per row: `west`, `south`, `width` and `height`, NaN if unreadable. `crs` is None if nothing tells it."""

    boxes: pd.DataFrame
    crs: str | None
    origin: str

    @property
    def centres(self) -> tuple[pd.Series, pd.Series]:
        return self.boxes["west"] + self.boxes["width"] / 2, self.boxes["south"] + self.boxes["height"] / 2


def stated_cells(table: Table, section: schema.Demand) -> Cells | None:
    """The cells, if the table names them by ids, by corners, or by the centres of the German census."""
    if table.geometry is not None and not section.columns.lon and (table.geometry.geom_type.dropna() != "Point").any():
        return None
    corner_columns = _corner_columns(table, section)
    x, y = corner_columns[:2] if corner_columns else coordinate_columns(table, section.columns)
    places = None
    if table.geometry is not None and table.geometry.notna().any() and not (section.columns.lon or corner_columns):
        places = table.geometry.x, table.geometry.y
    elif x and y:
        places = table.numbers(x, small=True), table.numbers(y, small=True)
    cells = _cells_by_id(table, section.crs)
    if cells is not None and (places is None or _agree(cells, *places)):
        return cells
    if places is None:
        return None
    if corner_columns:
        return _cells_by_corner(table, section, *corner_columns)
    if x and (census := re.fullmatch(r"xmp(\d+)(k?)m", plain(x))) and table.geometry is None:
        size = section.cell_m or int(census[1]) * (1000 if census[2] else 1)
        east, north = table.numbers(x), table.numbers(y)
        return Cells(_boxes(east - size / 2, north - size / 2, size, size), section.crs or EUROPE, f"{x} and {y}")
    return None


def _boxes(west: pd.Series, south: pd.Series, width: pd.Series | float, height: pd.Series | float) -> pd.DataFrame:
    return pd.DataFrame({"west": west, "south": south, "width": width, "height": height}, dtype=float)


def _cells_by_id(table: Table, crs: str | None) -> Cells | None:
    """A file may also name the coarser cells that hold each of its own, so take the finest ids."""
    found = []
    for column in table.frame.columns[~table.frame.columns.duplicated(keep=False)]:
        sample = [cell.strip().upper() for cell in table.frame[column].head(20) if isinstance(cell, str)]
        for pattern in (*_LONG_IDS, *_SHORT_IDS):
            if matches := list(filter(None, map(pattern.fullmatch, sample))):
                size = int(matches[0]["size"]) * (1000 if matches[0]["unit"] == "KM" else 1)
                found.append((size, pattern in _SHORT_IDS, column, pattern))
    if not found:
        return None
    *_, column, pattern = min(found, key=lambda candidate: candidate[:2])
    parts = _id_parts(table.frame[column], pattern)
    sizes = parts["size"] * np.where(parts["unit"].isin(["KM"]), 1000, 1)
    sizes = sizes.where(sizes > 0)
    east, north = parts["east"], parts["north"]
    if pattern in _LONG_IDS:
        codes = parts["epsg"].dropna()
        table.refuse(codes != codes.iloc[0], column, "its system is not that of the first row. Keep one system.")
        return Cells(_boxes(east, north, sizes, sizes), f"EPSG:{codes.iloc[0]:.0f}", column)
    # A short id drops as many zeros from its coordinates as the size ends in.
    scale = sizes.map({size: 10 ** (len(f"{size:.0f}") - len(f"{size:.0f}".rstrip("0"))) for size in sizes.unique()})
    usual = EUROPE if (north * scale).median() < _EUROPE_NORTH_M else None
    return Cells(_boxes(east * scale, north * scale, sizes, sizes), crs or usual, column)


def _id_parts(ids: pd.Series, pattern: re.Pattern[str]) -> pd.DataFrame:
    """A column per group of the pattern. Arrow does this for a country's millions of cells in little memory."""
    import pyarrow

    text = ids.astype("string[pyarrow]").astype(pd.ArrowDtype(pyarrow.string())).str.strip().str.upper()
    parts = text.str.extract(f"^{pattern.pattern}$")
    numbers = parts.drop(columns="unit").astype("float64[pyarrow]").astype(float)
    return numbers.assign(unit=parts["unit"])


def _agree(cells: Cells, x: pd.Series, y: pd.Series) -> bool:
    """Whether the table's own coordinates are just the cells' corners or centres, where it has both."""
    both = x.notna() & y.notna() & cells.boxes["west"].notna()
    choices = (cells.boxes["west"], cells.boxes["south"]), cells.centres
    return any(np.allclose(np.c_[x, y][both], np.c_[place][both], rtol=0, atol=1) for place in choices)


def _corner_columns(table: Table, section: schema.Demand) -> tuple[str, str, str | None] | None:
    """The columns of the cells' corners and their usual system, unless the user has named other coordinates."""
    for (east, north), crs in (_CORNER_COLUMNS | (_SWISS_COLUMNS if table.find("reli") else {})).items():
        x, y = table.find(east), table.find(north)
        own = coordinate_columns(table, section.columns)[0]
        if x and y and (own == x or (own in (None, table.find("x_mp")) and table.geometry is None)):
            return x, y, crs
    return None


def _cells_by_corner(table: Table, section: schema.Demand, x: str, y: str, usual_crs: str | None) -> Cells:
    is_degrees = not (table.numbers(x, small=True).abs() > 360).any()
    crs = section.crs or (LONLAT if is_degrees else usual_crs)
    west, south = table.numbers(x, small=is_degrees), table.numbers(y, small=is_degrees)
    east, north = (table.numbers(name, small=is_degrees) for name in _FAR_CORNERS.get(plain(x), (None, None)))
    if east.notna().any() and north.notna().any():
        width, height = (east - west).median(), (north - south).median()
        unequal = ((east - west - width).abs() > 0.01 * width) | ((north - south - height).abs() > 0.01 * height)
        table.refuse(unequal, None, "its box differs in size from the others. Give such areas as polygons.")
    elif is_degrees:
        width, height = spacing(west.dropna().to_numpy()), spacing(south.dropna().to_numpy())
    elif section.cell_m:
        width = height = section.cell_m / (parse_crs(table.name, crs).axis_info[0].unit_conversion_factor if crs else 1)
    elif table.find("reli"):
        width = height = 100.0
    else:
        # However few cells there are, the steps between them are multiples of their size.
        steps = np.concatenate([np.diff(np.unique(axis.dropna())) for axis in (west, south)])
        width = height = float(np.gcd.reduce(steps.round().astype(np.int64)))
    if not (width > 0 and height > 0):
        raise InputError(f"{table.name}: {x} and {y} are the corners of cells of unknown size. Set cell_m, in metres.")
    return Cells(_boxes(west, south, width, height), crs, f"the corners {x} and {y}")


def boxes_holding(boxes: pd.DataFrame, crs: CRS, spots: Spots) -> Pairs:
    """The pairs for cells that may be of several sizes."""
    x, y = corners_in(crs, spots)
    cells, corners = [], []
    for (width, height), alike in boxes.reset_index(drop=True).groupby(["width", "height"]):
        west, south = alike["west"].to_numpy(), alike["south"].to_numpy()
        column, row = np.round((west - west.min()) / width), np.round((south - south.min()) / height)
        pairs = cells_holding(column, row, np.floor((x - west.min()) / width), np.floor((y - south.min()) / height))
        cells.append(alike.index.to_numpy()[pairs.source])
        corners.append(pairs.corner)
    return Pairs(np.concatenate(cells), np.concatenate(corners))


def squares_holding(x: Floats, y: Floats, crs: CRS, cell_m: float, spots: Spots) -> Pairs:
    """The pairs for points that the user declares to be the centres of squares."""
    from scipy.spatial import KDTree

    if crs.is_projected:
        scale = crs.axis_info[0].unit_conversion_factor
        centres, corners = np.c_[x, y] * scale, np.column_stack(corners_in(crs, spots)) * scale
    else:
        centres, corners = spots.plane.xy(*transformer(crs, LONLAT).transform(x, y)), spots.xy
    gap, cell = KDTree(centres).query(corners, p=np.inf)
    return Pairs(cell[gap <= cell_m / 2], np.flatnonzero(gap <= cell_m / 2))


def lattice(x: Floats, y: Floats) -> tuple[float, float] | None:
    """The width and height of a cell, if the points lie on a lattice and most have a neighbour on it."""
    width, height = spacing(x), spacing(y)
    if len(x) < 4 or not (width and height and 0.3 < width / height < 3.4):
        return None
    column, row = np.round((x - x.min()) / width), np.round((y - y.min()) / height)
    key = column * (row.max() + 2) + row
    return (width, height) if (np.isin(key + 1, key) | np.isin(key - 1, key)).mean() >= 0.5 else None


def lattice_holding(x: Floats, y: Floats, crs: CRS, cell: tuple[float, float], spots: Spots) -> Pairs:
    """The pairs for points that are the centres of a lattice's cells."""
    (width, height), (corner_x, corner_y) = cell, corners_in(crs, spots)
    column, row = np.round((x - x.min()) / width), np.round((y - y.min()) / height)
    at = np.floor((corner_x - x.min()) / width + 0.5), np.floor((corner_y - y.min()) / height + 0.5)
    return cells_holding(column, row, *at)


def spacing(values: Floats) -> float:
    """The step of a regular axis, allowing for rounding and for missing cells; 0 if it is not regular."""
    gaps = np.diff(np.unique(values.round(9)))
    if not len(gaps):
        return 0.0
    steps = gaps / gaps.min()
    regular = (np.abs(steps - steps.round()) < 0.02 * steps).all() and np.median(steps) < 1.5
    return float(gaps.sum() / steps.round().sum()) if regular else 0.0
