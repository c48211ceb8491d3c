"""What a demand file tells about itself, and which keys it still needs. `evagents init` writes this down."""

from __future__ import annotations

from typing import NamedTuple

from evagents.base.errors import InputError
from evagents.files.source import PathLike, existing
from evagents.files.table import Table
from evagents.inputs.demand import columns, grids, rasters
from evagents.inputs.demand.tables import is_census_grid, open_table
from evagents.inputs.geography import LONLAT, coordinate_columns, native_shapes
from evagents.scenario import schema

_NAME_THE_SYSTEM = 'Name the system of its coordinates with crs = "EPSG:…".'


class DemandFile(NamedTuple):
    """What was found in a demand file.

    Attributes
    ----------
    kind
        "raster", "grid", "areas" or "points"; "" if it is not known.
    column
        The weights that need no key.
    candidates
        The columns that could be weights.
    crs
        The system, if the file tells it.
    missing
        By key of [demand], what to give.
    """

    kind: str
    column: str | None
    candidates: list[str]
    crs: str | None
    missing: dict[str, str]


def describe_demand(path: PathLike) -> DemandFile:
    """Open a demand file, without any roads. Only a file that cannot be opened at all is refused."""
    path = existing(path)
    section = schema.Demand.model_construct(file=path)
    try:
        if raster := rasters.find_raster(path, None):
            with rasters.opened(raster) as image:
                crs = image.crs.to_string() if image.crs else None
            return DemandFile("raster", None, [], crs, {} if crs else {"crs": _NAME_THE_SYSTEM})
        table = open_table(section)
    except InputError as error:
        if 'layer = "' not in str(error):
            raise
        return DemandFile("", None, [], None, {"layer": str(error)})

    missing: dict[str, str] = {}
    kind, crs = _layout(table, section, missing)
    is_grid = kind == "grid" or is_census_grid(table)
    column, candidates = columns.usual_column(table.trial(), is_grid=is_grid), columns.numeric_columns(table, section)
    if column is None and candidates:
        missing["column"] = f"Say {columns.which_weight(candidates)}"
    try:
        columns.read_weights(table, column)
    except InputError as error:
        missing["decimal" if "decimal =" in str(error) else "column"] = str(error)
    return DemandFile(kind, column, candidates, crs, missing)


def _layout(table: Table, section: schema.Demand, missing: dict[str, str]) -> tuple[str, str | None]:
    """The kind of the rows and their system. Adds to `missing`."""
    try:
        if cells := grids.stated_cells(table, section):
            if cells.crs is None:
                missing["crs"] = _NAME_THE_SYSTEM
            return "grid", cells.crs
    except InputError as error:
        missing["columns"] = str(error)
        return "grid", None
    try:
        shapes = native_shapes(table, section.columns, None).dropna()
    except InputError as error:
        x, y = coordinate_columns(table, section.columns)
        missing["crs" if "crs =" in str(error) else "columns"] = str(error)
        if not (x and y):
            return "", None
        places = table.frame.assign(x=table.numbers(x, small=True), y=table.numbers(y, small=True))[["x", "y"]].dropna()
        return "grid" if grids.lattice(*places.to_numpy().T) else "points", None
    crs = shapes.crs.to_string() if shapes.crs else LONLAT
    if (shapes.geom_type != "Point").any():
        return "areas" if shapes.geom_type.str.contains("Polygon").any() else "points", crs
    return "grid" if grids.lattice(shapes.x.to_numpy(), shapes.y.to_numpy()) else "points", crs
