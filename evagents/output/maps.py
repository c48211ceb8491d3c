"""Maps in Matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from matplotlib.patches import PathPatch

from evagents.city import look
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
from evagents.output import style

if TYPE_CHECKING:
    from evagents.output.results import ResultSet


def panel_size(results: ResultSet) -> tuple[float, float]:
    """Inches for one map of this city."""
    west, south, east, north = extent(results.corners, results.stations)
    tall = float(np.clip((north - south) / (east - west) / np.cos(np.radians(south)), 0.5, 1.5))
    return (7.5 / tall, 7.5) if tall > 1 else (7.5, 7.5 * tall)


def plot_results(results: ResultSet, ax: Any = None) -> Any:
    """Stations by size and wait, on their selfish catchments."""
    stations = results.stations
    with look.styled():
        ax, tint = map_axes(ax), style.tints(stations["id"], [results.layers["catchments"]])
        for row in results.layers["catchments"].itertuples():
            rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(row.geometry)))
            ax.add_artist(
                PathPatch(joined_path(rings), facecolor=tint[row.id], edgecolor="white", linewidth=0.8, zorder=1)
            )
        draw_streets(ax, results.layers["roads"].geometry.to_numpy(), extent(results.corners, stations))
        limits = style.breaks(stations["wait_min"])
        draw_stations(
            ax, stations, np.array([*style.WAITS, "white"])[look.classes(stations["wait_min"], limits)], legend_top=0.7
        )
        labels = look.class_labels(limits)
        add_legend(
            ax, [legend_dot(70, c, label) for c, label in zip(style.WAITS, labels, strict=True)], "Mean wait (min)", 1
        )
        invented = "Invented stations" if results.summary["city"]["invented_stations"] else "Stations"
        ax.set_title(f"{invented}, and the area that prefers each at the selfish equilibrium")
    return ax


def plot_before_after(results: ResultSet, axes: Any) -> None:
    """Time to a plug under both designs, on one scale."""
    corners, stations = results.corners, results.stations
    limits = style.breaks(corners[["before_min", "after_min"]].to_numpy(), from_zero=False)
    designs = results.layers["stations_before"], stations
    for k, (ax, label, design) in enumerate(zip(axes, results.summary["comparison"]["labels"], designs, strict=True)):
        draw_streets(ax, results.layers["roads"].geometry.to_numpy(), extent(corners, stations))
        draw_corners(ax, corners, ("before_min", "after_min")[k], limits, look.TIMES, "Drive plus wait (min)" * k)
        ax.scatter(
            design["lon"],
            design["lat"],
            design["plugs"] * area_per_plug(stations) / 2,
            "white",
            edgecolors=look.INK,
            zorder=4,
        )
        ax.set_title(label)
    _draw_differences(axes[1], results)


def plot_change(results: ResultSet, ax: Any) -> None:
    """Who gains and who loses."""
    corners = results.corners
    draw_streets(ax, results.layers["roads"].geometry.to_numpy(), extent(corners, results.stations))
    limits = style.change_breaks(corners["change_min"])
    draw_corners(ax, corners, "change_min", limits, style.CHANGES, "Change in drive\nplus wait (min)")
    _draw_differences(ax, results)


def _draw_differences(ax: Any, results: ResultSet) -> None:
    """Mark the stations that differ between the designs, each with its change in plugs."""
    changed, handles = results.layers["station_changes"], []
    for kind, marker, colour in (
        ("new", "s", style.ODE),
        ("enlarged", "^", "#F0E442"),
        ("reduced", "v", "white"),
        ("closed", "X", look.INK),
    ):
        rows = changed[changed["kind"] == kind]
        if len(rows):
            ax.scatter(
                rows["lon"], rows["lat"], 55, colour, marker=marker, edgecolors=look.INK, linewidths=0.8, zorder=5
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
