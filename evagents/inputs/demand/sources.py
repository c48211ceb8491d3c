"""What every kind of demand file is read into."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats, Ints
from evagents.inputs.geography import LONLAT, Plane, transformer

if TYPE_CHECKING:
    from pyproj import CRS


class Spots(NamedTuple):
    """The points that a file's areas are asked about: the corners, and after them any others.

    `table` has their `lon` and `lat`, and a corner's `node`. `xy` is in metres on the `plane`.
    """

    table: pd.DataFrame
    xy: Floats
    plane: Plane


class Pairs(NamedTuple):
    """Which sources hold which corners, or other spots."""

    source: Ints
    corner: Ints


NO_PAIRS = Pairs(np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64))


class Sources(NamedTuple):
    """Weights with their centres in some CRS, the corners that they hold, and notes on how they were read."""

    weight: Floats
    x: Floats
    y: Floats
    crs: CRS
    pairs: Pairs
    are_areas: bool
    are_people: bool
    notes: list[str]


def corners_in(crs: CRS, spots: Spots) -> tuple[Floats, Floats]:
    """The corners' x and y in another system; far away where it has no place for them."""
    lon, lat = (spots.table[axis].to_numpy(copy=True) for axis in ("lon", "lat"))
    x, y = transformer(LONLAT, crs).transform(lon, lat)
    return np.nan_to_num(x, posinf=1e15), np.nan_to_num(y, posinf=1e15)


def cells_holding(column: Floats, row: Floats, corner_column: Floats, corner_row: Floats) -> Pairs:
    """The pairs, from the whole-number positions of cells and corners in a grid."""
    cells = pd.DataFrame({"column": column, "row": row}, dtype=float).reset_index(names="cell")
    corners = pd.DataFrame({"column": corner_column, "row": corner_row}, dtype=float).reset_index(names="corner")
    pairs = cells.merge(corners, on=["column", "row"])
    return Pairs(pairs["cell"].to_numpy(), pairs["corner"].to_numpy())
