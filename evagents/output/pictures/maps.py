"""Maps in Matplotlib."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch

from evagents.base.arrays import Floats
from evagents.city import palette
from evagents.city.basemap import (
    add_legend,
    area_per_plug,
    draw_corners,
    draw_stations,
    draw_streets,
    extent,
    joined_path,
    legend_dot,
    map_axes,
)
from evagents.city.fonts import fit_fonts
from evagents.output.pictures import style
from evagents.output.pictures.map_labels import Labels
from evagents.output.store.results import our_places
from evagents.output.text.amounts import FIGURES
from evagents.output.text.focus import focus_of

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

Box = tuple[float, float, float, float]
_NAMES = 26


def frame(results: ResultSet) -> Box:
    """West, south, east and north of a map: our districts where only they count, and else everything."""
    return extent(*our_places(results))


def panel_size(results: ResultSet) -> tuple[float, float]:
    """Inches for one map of this city."""
    west, south, east, north = frame(results)
    tall = float(np.clip((north - south) / (east - west) / np.cos(np.radians(south)), 0.5, 1.5))
    return (7.5 / tall, 7.5) if tall > 1 else (7.5, 7.5 * tall)


def draw_base(ax: Axes, results: ResultSet, *, keep_clear: pd.DataFrame | None = None) -> None:
    """The streets, a scale, the districts' borders, and names that avoid the stations, or else `keep_clear`."""
    draw_streets(ax, results.layers["roads"].geometry.to_numpy(), frame(results))
    if (districts := results.layers.get("districts")) is not None:
        ours = districts.geometry[districts["ours"]].to_numpy()
        ax.add_artist(
            patch(ours, fill=False, edgecolor="#555555", linewidth=min(2 / len(ours) ** 0.5, 1.2), zorder=3.2)
        )
    labels = Labels(ax, results.stations if keep_clear is None else keep_clear)
    places, named = results.layers.get("places"), 0
    if districts is not None and 1 < districts["ours"].sum() <= _NAMES:
        named = labels.add(districts[districts["ours"]], _NAMES, 7.5)
    if places is not None:
        places = places.sort_values("rank")
        named += labels.add(places[places["kind"] != "street"], _NAMES - named, 7.5)
        if named < _NAMES // 2:
            labels.add(places[places["kind"] == "street"], 2 * _NAMES // 3 - named, 6.5, fontstyle="italic")


def patch(polygons: np.ndarray, **style: Any) -> PathPatch:
    """Polygons, with their holes, as one shape."""
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygons)))
    return PathPatch(joined_path(rings), in_layout=False, **style)


def class_legend(ax: Axes, limits: Floats, ramp: Sequence[str], title: str, top: float, **marks: Any) -> None:
    """A key to the colours of classes."""
    labels = palette.class_labels(limits)
    add_legend(ax, [legend_dot(70, *entry, **marks) for entry in zip(ramp, labels, strict=True)], title, top)


def plot_results(results: ResultSet, ax: Axes | None = None) -> Axes:
    """The stations by size and crowding: on their catchments, or with groups on the share that gets no plug."""
    stations, summary = results.stations, results.summary
    invented = "Invented stations" if summary["city"]["invented_stations"] else "Stations"
    with palette.styled():
        ax = map_axes(ax)
        draw_base(ax, results)
        if summary.get("worst_stations", {}).get("figure") == "found_full_share":
            values, title = 100 * stations["found_full_share"], "Station found full\n(% of arrivals)"
        else:
            values, title = stations["wait_min"], "Mean wait (min)"
        limits = style.breaks(values)
        colours = np.array([*style.WAITS, "white"])[palette.classes(values, limits)]
        class_legend(ax, limits, style.WAITS, title, 1)
        if focus_of(summary).on_failures:
            _draw_chances(ax, results)
            _draw_kinds(ax, stations, colours)
            ax.set_title(f"{invented}, and the chances of the drivers who start at each corner")
        else:
            _draw_catchments(ax, results)
            draw_stations(ax, stations, colours, legend_top=0.7)
            ax.set_title(f"{invented}, and the area that prefers each at the selfish equilibrium")
        fit_fonts(ax)
    return ax


def _draw_catchments(ax: Axes, results: ResultSet) -> None:
    layer = results.layers["catchments"]
    for tint, rows in layer.groupby(layer["id"].map(style.tints(results.stations["id"], [layer]))):
        ax.add_artist(patch(rows.geometry.to_numpy(), facecolor=tint, edgecolor="white", linewidth=0.8, zorder=1))


def _draw_chances(ax: Axes, results: ResultSet) -> None:
    corners = results.corners[results.corners["demand_per_hour"] > 0]
    lead = focus_of(results.summary).lead
    corners, limits = corners.assign(percent=100 * corners[lead]), style.share_limits(lead)
    draw_corners(ax, corners, "percent", limits, style.FAILURES, None)
    class_legend(ax, limits, style.FAILURES, textwrap.fill(f"{FIGURES[lead][0]} (%)", 20), 0.66, markeredgewidth=0)


def _draw_kinds(ax: Axes, stations: pd.DataFrame, colours: np.ndarray) -> None:
    """AC as circles and DC as diamonds, with areas that follow the plugs."""
    area, handles = area_per_plug(stations), []
    for kind, marker, scale in (("ac", "o", 1.0), ("dc", "D", 0.7)):
        own = np.flatnonzero(stations["kind"] == kind)
        own = own[np.argsort(-stations["plugs"].to_numpy()[own], kind="stable")]
        rows = stations.iloc[own]
        ax.scatter(
            rows["lon"],
            rows["lat"],
            rows["plugs"] * area * scale,
            list(colours[own]),
            marker=marker,
            edgecolors=palette.INK,
            linewidths=0.7,
            zorder=4,
        )
        for plugs in sorted({int(rows["plugs"].quantile(share)) for share in (0.5, 1)} if len(rows) else []):
            handles.append(legend_dot(plugs * area * scale, "white", f"{plugs:,} {kind.upper()}", marker=marker))
    add_legend(ax, handles, "Plugs", 0.34)


def _compared(results: ResultSet) -> str:
    """What the corners' before_min and after_min are, on two lines."""
    return textwrap.fill(f"{focus_of(results.summary).cost} (min)", 15)


def plot_before_after(results: ResultSet, axes: Sequence[Axes]) -> None:
    """Time to a plug under both designs, on one scale."""
    corners, stations = results.corners, results.stations
    limits = style.breaks(corners[["before_min", "after_min"]].to_numpy(), from_zero=False)
    designs = results.layers["stations_before"], stations
    for k, (ax, label, design) in enumerate(zip(axes, results.summary["comparison"]["labels"], designs, strict=True)):
        draw_base(ax, results)
        draw_corners(
            ax, corners, ("before_min", "after_min")[k], limits, palette.TIMES, _compared(results).capitalize() * k
        )
        ax.scatter(
            design["lon"],
            design["lat"],
            design["plugs"] * area_per_plug(stations) / 2,
            "white",
            edgecolors=palette.INK,
            zorder=4,
        )
        ax.set_title(label)
    _draw_differences(axes[1], results)


def plot_change(results: ResultSet, ax: Axes) -> None:
    """Who gains and who loses."""
    corners = results.corners
    draw_base(ax, results)
    limits = style.change_breaks(corners["change_min"])
    draw_corners(ax, corners, "change_min", limits, style.CHANGES, f"Change in {_compared(results)}")
    _draw_differences(ax, results)


def _draw_differences(ax: Axes, results: ResultSet) -> None:
    """Mark the stations that differ between the designs, each with its change in plugs."""
    changed, handles = results.layers["station_changes"], []
    for kind, marker, colour in (
        ("new", "s", style.ODE),
        ("enlarged", "^", "#F0E442"),
        ("reduced", "v", "white"),
        ("closed", "X", palette.INK),
    ):
        rows = changed[changed["kind"] == kind]
        if len(rows):
            ax.scatter(
                rows["lon"], rows["lat"], 55, colour, marker=marker, edgecolors=palette.INK, linewidths=0.8, zorder=5
            )
            handles.append(legend_dot(55, colour, kind, marker=marker))
    box = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    for row in changed.itertuples() if len(changed) <= 60 else []:
        ax.annotate(
            f"{row.added_plugs:+d}",
            (row.lon, row.lat),
            (6, 3),
            textcoords="offset points",
            fontsize=7.5,
            bbox=box,
            zorder=6,
        )
    if handles:
        add_legend(ax, handles, "Stations (± plugs)", 0.68)
