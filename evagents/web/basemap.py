"""The data of assets/basemap.js: streets, borders and names. It is made from plain tables, of a City or of results."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from evagents.base.arrays import Floats
from evagents.city import palette
from evagents.output.pictures.style import credit
from evagents.output.store.results import jsonable

if TYPE_CHECKING:
    from evagents.city.city import City

Box = tuple[float, float, float, float]
"""West, south, east and north."""
Data = dict[str, Any]

MAX_STREETS, MAX_OUTLINE_POINTS, MAX_STREET_NAMES = 40_000, 80_000, 2_000
_IMPORTANCE = {"motorway": 4.0, "trunk": 4.0, "primary": 4.0, "secondary": 3.0, "tertiary": 2.0}
_NAME_EVERY = 0.012
"""Degrees after which a long street is named again."""


def asset(name: str) -> str:
    """The text of a file in the folder `assets`."""
    return resources.files("evagents.web").joinpath("assets", *name.split("/")).read_text(encoding="utf-8")


def basemap_data(
    streets: pd.DataFrame,
    box: Box,
    credit: str,
    *,
    places: pd.DataFrame | None = None,
    districts: pd.DataFrame | None = None,
) -> Data:
    """What `makeBasemap` takes, as plain JSON values.

    Parameters
    ----------
    streets
        `geometry`, `highway` and `name`. The `MAX_STREETS` most important are drawn, and `note` says so.
    box
        What the map shows at first.
    places
        `name`, `kind`, `rank`, `lon` and `lat`.
    districts
        `name`, `ours` and `geometry`, and optionally `lon` and `lat` for the name.
    """
    west, south, east, north = box
    importance = streets["highway"].astype(str).map(_IMPORTANCE).fillna(1.0).to_numpy(dtype=float)
    lines, note = streets["geometry"].to_numpy(), ""
    kept = np.arange(len(streets))
    if len(streets) > MAX_STREETS:
        in_view = shapely.intersects(shapely.envelope(lines), shapely.box(*box))
        kept = np.sort(np.lexsort((-shapely.length(lines), -(importance + 1.5 * in_view)))[:MAX_STREETS])
        note = f"The map shows the {MAX_STREETS:,} most important of {len(streets):,} street segments."
    lines, importance = lines[kept], importance[kept]
    simple = shapely.simplify(lines, 3e-5, preserve_topology=False)
    return {
        "bounds": [[float(south), float(west)], [float(north), float(east)]],
        "credit": credit,
        "note": note,
        "streets": {"main": packed(simple[importance > 1]), "minor": packed(simple[importance <= 1])},
        "streetNames": _street_names(lines, streets["name"].iloc[kept], importance),
        "places": [] if places is None else _places(places),
        "districts": [] if districts is None else _districts(districts),
    }


def city_basemap(city: City) -> Data:
    """The base map of a city, framed on its own districts."""
    from evagents.output.layers.bearings import city_layers

    streets, box, places, districts = city_layers(city)
    return basemap_data(streets, box, credit({"credit": city.scenario.credit}), places=places, districts=districts)


def packed(lines: ArrayLike) -> list[list[int]]:
    """Each line as lat, lon, lat, lon, … in steps of 0.00001° from the point before, across lines. See `unpack`."""
    shapes = np.asarray(lines, dtype=object)
    points, line = shapely.get_coordinates(shapes, return_index=True)
    steps = packed_points(points[:, 0], points[:, 1])
    ends = (2 * np.cumsum(np.bincount(line, minlength=len(shapes)))).tolist()
    return [steps[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def packed_points(lon: ArrayLike, lat: ArrayLike) -> list[int]:
    """Points, packed as one line."""
    whole = np.round(np.column_stack([np.asarray(lat), np.asarray(lon)]) * 1e5).astype(np.int64)
    return np.diff(whole, axis=0, prepend=[[0, 0]]).ravel().tolist()


def packed_outlines(polygons: np.ndarray) -> list[list[list[int]]]:
    """Each polygon's packed rings, simplified until all together are light enough to draw."""
    tolerance = 1e-4
    shapes = shapely.simplify(polygons, tolerance, preserve_topology=False)
    while shapely.get_num_coordinates(shapes).sum() > MAX_OUTLINE_POINTS and tolerance < 0.01:
        tolerance *= 2
        shapes = shapely.simplify(shapes, tolerance, preserve_topology=False)
    return [packed(shapely.get_rings(shapely.get_parts(shape))) for shape in shapes]


def scale(title: str, values: ArrayLike, limits: Floats, ramp: Sequence[str]) -> Data:
    """Values in coloured classes, for `scaleLegend` and `cornerDots`. `of` is each value's class, or −1."""
    classes = palette.classes(values, limits).tolist()
    return {"title": title, "colours": list(ramp), "labels": palette.class_labels(limits), "of": classes}


def _places(places: pd.DataFrame) -> list[Data]:
    # The streets among them are named along their course instead.
    named = places[places["kind"] != "street"].sort_values("rank")
    return jsonable(named[["name", "kind", "lon", "lat"]].round(5).to_dict("records"))


def _districts(districts: pd.DataFrame) -> list[Data]:
    polygons = districts["geometry"].to_numpy()
    if "lon" in districts:
        spots = districts[["lon", "lat"]].to_numpy(dtype=float)
    else:
        spots = shapely.get_coordinates(shapely.point_on_surface(polygons))
    rows = zip(districts["name"], districts["ours"], spots.round(5).tolist(), packed_outlines(polygons), strict=True)
    return [
        {"name": name, "ours": bool(ours), "lon": lon, "lat": lat, "rings": rings}
        for name, ours, (lon, lat), rings in rows
    ]


def _street_names(lines: np.ndarray, names: pd.Series, importance: Floats) -> list[tuple[str, float, float, int]]:
    """Name, lat, lon and slant in degrees of each stretch of a named street, the weightiest first."""
    named = (names.fillna("") != "").to_numpy()
    lines = lines[named]
    west, south, east, north = shapely.bounds(lines).T
    length = shapely.length(lines)
    pieces = pd.DataFrame(
        {
            "name": names.to_numpy()[named],
            "column": (west + east) // (2 * _NAME_EVERY),
            "row": (south + north) // (2 * _NAME_EVERY),
            "length": length,
            "weight": length * importance[named] ** 2,
        }
    )
    stretches = pieces.groupby(["name", "column", "row"], sort=False)
    weightiest = np.argsort(-stretches["weight"].sum().to_numpy(), kind="stable")[:MAX_STREET_NAMES]
    longest = stretches["length"].idxmax().to_numpy(dtype=int)[weightiest]
    start, middle, end = (
        shapely.get_coordinates(shapely.line_interpolate_point(lines[longest], share, normalized=True))
        for share in (0.2, 0.5, 0.8)
    )
    across, up = (end - start).T
    slant = (np.degrees(np.arctan2(-up, across * np.cos(np.radians(middle[:, 1])))) + 90) % 180 - 90
    lon, lat = middle.round(5).T.tolist()
    return list(zip(pieces["name"].to_numpy()[longest].tolist(), lat, lon, slant.astype(int).tolist(), strict=True))
