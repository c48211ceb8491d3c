"""Maps in Matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from evagents.arrays import Floats
from evagents.city.city import City, roads_of
from evagents.output import style

if TYPE_CHECKING:
    from evagents.output.results import Results

_BOX: dict[str, Any] = {
    "frameon": True,
    "framealpha": 0.9,
    "edgecolor": "none",
    "fontsize": 8,
    "title_fontsize": 8,
    "labelspacing": 0.9,
}


def _path(lines: Any) -> Path:
    """Many lines as one path, which draws far faster than a collection."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    return Path(points, np.where(np.diff(line, prepend=-1) > 0, Path.MOVETO, Path.LINETO))


def extent(corners: pd.DataFrame, stations: pd.DataFrame) -> tuple[float, float, float, float]:
    """West, south, east and north of the stations and of nearly all corners, so that a long lone road sets no scale."""
    box = []
    for axis in ("lon", "lat"):
        low, high = np.quantile(corners[axis], [0.002, 0.998])
        low, high = min(low, stations[axis].min()), max(high, stations[axis].max())
        pad = max(0.05 * (high - low), 0.002)
        box.append((low - pad, high + pad))
    return box[0][0], box[1][0], box[0][1], box[1][1]


def panel_size(results: Results) -> tuple[float, float]:
    """Inches for one map of this city."""
    west, south, east, north = extent(results.corners, results.stations)
    tall = float(np.clip((north - south) / (east - west) / np.cos(np.radians(south)), 0.5, 1.5))
    return (7.5 / tall, 7.5) if tall > 1 else (7.5, 7.5 * tall)


def draw_streets(ax: Any, lines: Any, box: tuple[float, float, float, float]) -> None:
    """The streets, the frame and a scale bar."""
    west, south, east, north = box
    width = float(np.clip(45 / np.sqrt(len(lines)), 0.1, 1.0))
    ax.add_artist(PathPatch(_path(lines), fill=False, edgecolor=style.STREET, linewidth=width, zorder=2))
    shrink = np.cos(np.radians((south + north) / 2))
    ax.set(xlim=(west, east), ylim=(south, north), aspect=1 / shrink)
    ax.set_axis_off()
    km = min((0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50), key=lambda km: abs(km - (east - west) * shrink * 111.3 / 6))
    x, y = east - 0.04 * (east - west), south + 0.025 * (north - south)
    ax.plot([x - km / 111.3 / shrink, x], [y, y], color=style.INK, linewidth=2, solid_capstyle="butt", zorder=6)
    ax.annotate(f"{km:g} km", (x, y), (0, 4), textcoords="offset points", ha="right", fontsize=8, zorder=6)


def _dot(size: float, colour: str, label: str, **options: Any) -> Line2D:
    look = {"marker": "o", "markeredgecolor": style.INK, "markeredgewidth": 0.6, **options}
    return Line2D([], [], linestyle="", markersize=np.sqrt(size), markerfacecolor=colour, label=label, **look)


def _legend(ax: Any, handles: list[Line2D], title: str, top: float) -> None:
    legend = ax.legend(
        handles=handles, title=title, loc="upper left", bbox_to_anchor=(1, top), alignment="left", **_BOX
    )
    # Only the axes' last legend is kept and laid out, so keep this one as an artist too.
    ax.add_artist(legend)
    legend.set_clip_on(False)


def _area_per_plug(stations: pd.DataFrame) -> float:
    return float(np.clip(1800 / np.sqrt(len(stations)), 40, 330) / stations["plugs"].max())


def draw_stations(ax: Any, stations: pd.DataFrame, colours: Any, *, legend_top: float | None = None) -> None:
    """Circles whose area follows the plugs."""
    area = _area_per_plug(stations)
    order = np.argsort(-stations["plugs"].to_numpy(), kind="stable")
    rows, colours = stations.iloc[order], np.broadcast_to(colours, len(stations))[order]
    ax.scatter(
        rows["lon"], rows["lat"], rows["plugs"] * area, list(colours), edgecolors=style.INK, linewidths=0.7, zorder=4
    )
    if legend_top is not None:
        sizes = sorted({int(stations["plugs"].quantile(q)) for q in (0, 0.5, 1)})
        _legend(ax, [_dot(size * area, "white", f"{size:,}") for size in sizes], "Plugs", legend_top)


def draw_corners(ax: Any, corners: pd.DataFrame, column: str, limits: Floats, palette: Any, title: str | None) -> None:
    """Dots coloured by the class of a figure."""
    level, size = style.classes(corners[column], limits), float(np.clip(260 / np.sqrt(len(corners)), 1.2, 9))
    for k, colour in enumerate(palette):
        rows = corners[level == k]
        ax.plot(rows["lon"], rows["lat"], "o", color=colour, markersize=size, markeredgewidth=0, zorder=3)
    if title:
        labels = style.class_labels(limits)
        _legend(ax, [_dot(50, c, label, markeredgewidth=0) for c, label in zip(palette, labels, strict=True)], title, 1)


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(8, 8), layout="constrained")[1]


def plot_results(results: Results, ax: Any = None) -> Any:
    """Stations by size and wait, on their selfish catchments."""
    stations = results.stations
    with style.styled():
        ax, tint = _axes(ax), style.tints(stations["id"], [results.layers["catchments"]])
        for row in results.layers["catchments"].itertuples():
            rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(row.geometry)))
            ax.add_artist(PathPatch(_path(rings), facecolor=tint[row.id], edgecolor="white", linewidth=0.8, zorder=1))
        draw_streets(ax, results.layers["roads"].geometry.to_numpy(), extent(results.corners, stations))
        limits = style.breaks(stations["wait_min"])
        draw_stations(
            ax, stations, np.array([*style.WAITS, "white"])[style.classes(stations["wait_min"], limits)], legend_top=0.7
        )
        labels = style.class_labels(limits)
        _legend(ax, [_dot(70, c, label) for c, label in zip(style.WAITS, labels, strict=True)], "Mean wait (min)", 1)
        invented = "Invented stations" if results.summary["city"]["invented_stations"] else "Stations"
        ax.set_title(f"{invented}, and the area that prefers each at the selfish equilibrium")
    return ax


def plot_city(city: City, ax: Any = None) -> Any:
    """Streets, demand and stations."""
    roads = roads_of(city)
    demand = city.system.demand_per_min
    corners = roads.corners.assign(demand=np.where(demand > 0, demand / demand.mean(), np.nan))
    with style.styled():
        ax = _axes(ax)
        draw_streets(ax, roads.lines, extent(corners, city.stations))
        draw_corners(ax, corners, "demand", np.array([0.25, 0.5, 1.5, 3]), style.TIMES, "Demand ÷ its mean")
        draw_stations(ax, city.stations, "white", legend_top=0.7)
        ax.set_title(city.name + (" (invented stations)" if city.scenario.stations.invented else ""))
    return ax


def plot_before_after(results: Results, axes: Any) -> None:
    """Time to a plug under both designs, on one scale."""
    corners, stations = results.corners, results.stations
    limits = style.breaks(corners[["before_min", "after_min"]].to_numpy(), from_zero=False)
    designs = results.layers["stations_before"], stations
    for k, (ax, label, design) in enumerate(zip(axes, results.summary["comparison"]["labels"], designs, strict=True)):
        draw_streets(ax, results.layers["roads"].geometry.to_numpy(), extent(corners, stations))
        draw_corners(ax, corners, ("before_min", "after_min")[k], limits, style.TIMES, "Drive plus wait (min)" * k)
        ax.scatter(
            design["lon"],
            design["lat"],
            design["plugs"] * _area_per_plug(stations) / 2,
            "white",
            edgecolors=style.INK,
            zorder=4,
        )
        ax.set_title(label)
    _draw_differences(axes[1], results)


def plot_change(results: Results, ax: Any) -> None:
    """Who gains and who loses."""
    corners = results.corners
    draw_streets(ax, results.layers["roads"].geometry.to_numpy(), extent(corners, results.stations))
    limits = style.change_breaks(corners["change_min"])
    draw_corners(ax, corners, "change_min", limits, style.CHANGES, "Change in drive\nplus wait (min)")
    _draw_differences(ax, results)


def _draw_differences(ax: Any, results: Results) -> None:
    """Mark the stations that differ between the designs, each with its change in plugs."""
    changed, handles = results.layers["station_changes"], []
    for kind, marker, colour in (
        ("new", "s", style.ODE),
        ("enlarged", "^", "#F0E442"),
        ("reduced", "v", "white"),
        ("closed", "X", style.INK),
    ):
        rows = changed[changed["kind"] == kind]
        if len(rows):
            ax.scatter(
                rows["lon"], rows["lat"], 55, colour, marker=marker, edgecolors=style.INK, linewidths=0.8, zorder=5
            )
            handles.append(_dot(55, colour, kind, marker=marker))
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
        _legend(ax, handles, "Stations (± plugs)", 0.68)
