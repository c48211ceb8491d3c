"""A city's streets, corners and stations in Matplotlib. Maps of results draw on top of these."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from evagents.base.arrays import Floats
from evagents.city import palette
from evagents.city.fonts import fit_fonts
from evagents.city.palette import extent

if TYPE_CHECKING:
    from evagents.inputs.roads.roads import Roads

_BOX: dict[str, Any] = {
    "frameon": True,
    "framealpha": 0.9,
    "edgecolor": "none",
    "fontsize": 8,
    "title_fontsize": 8,
    "labelspacing": 0.9,
}


def joined_path(lines: np.ndarray) -> Path:
    """Many lines as one path, which draws far faster than a collection."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    return Path(points, np.where(np.diff(line, prepend=-1) > 0, Path.MOVETO, Path.LINETO))


def draw_streets(ax: Axes, lines: np.ndarray, box: tuple[float, float, float, float]) -> None:
    """The streets, the frame and a scale bar."""
    west, south, east, north = box
    width = float(np.clip(45 / np.sqrt(len(lines)), 0.1, 1.0))
    ax.add_artist(PathPatch(joined_path(lines), fill=False, edgecolor=palette.STREET, linewidth=width, zorder=2))
    shrink = np.cos(np.radians((south + north) / 2))
    ax.set(xlim=(west, east), ylim=(south, north), aspect=1 / shrink)
    ax.set_axis_off()
    km = min((0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50), key=lambda km: abs(km - (east - west) * shrink * 111.3 / 6))
    x, y = east - 0.04 * (east - west), south + 0.025 * (north - south)
    ax.plot([x - km / 111.3 / shrink, x], [y, y], color=palette.INK, linewidth=2, solid_capstyle="butt", zorder=6)
    ax.annotate(f"{km:g} km", (x, y), (0, 4), textcoords="offset points", ha="right", fontsize=8, zorder=6)


def legend_dot(size: float, colour: str, label: str, **options: Any) -> Line2D:
    marks = {"marker": "o", "markeredgecolor": palette.INK, "markeredgewidth": 0.6, **options}
    return Line2D([], [], linestyle="", markersize=np.sqrt(size), markerfacecolor=colour, label=label, **marks)


def add_legend(ax: Axes, handles: list[Line2D], title: str, top: float) -> None:
    legend = ax.legend(
        handles=handles, title=title, loc="upper left", bbox_to_anchor=(1, top), alignment="left", **_BOX
    )
    # Only the axes' last legend is kept and laid out, so keep this one as an artist too.
    ax.add_artist(legend)
    legend.set_clip_on(False)


def area_per_plug(stations: pd.DataFrame) -> float:
    return float(np.clip(1800 / np.sqrt(len(stations)), 40, 330) / stations["plugs"].max())


def draw_stations(ax: Axes, stations: pd.DataFrame, colours: Any, *, legend_top: float | None = None) -> None:
    """Circles whose area follows the plugs."""
    area = area_per_plug(stations)
    order = np.argsort(-stations["plugs"].to_numpy(), kind="stable")
    rows, colours = stations.iloc[order], np.broadcast_to(colours, len(stations))[order]
    ax.scatter(
        rows["lon"], rows["lat"], rows["plugs"] * area, list(colours), edgecolors=palette.INK, linewidths=0.7, zorder=4
    )
    if legend_top is not None:
        sizes = sorted({int(stations["plugs"].quantile(q)) for q in (0, 0.5, 1)})
        add_legend(ax, [legend_dot(size * area, "white", f"{size:,}") for size in sizes], "Plugs", legend_top)


def draw_corners(
    ax: Axes, corners: pd.DataFrame, column: str, limits: Floats, ramp: Sequence[str], title: str | None
) -> None:
    """Dots coloured by the class of a figure."""
    level, size = palette.classes(corners[column], limits), float(np.clip(260 / np.sqrt(len(corners)), 1.2, 9))
    for k, colour in enumerate(ramp):
        rows = corners[level == k]
        ax.plot(rows["lon"], rows["lat"], "o", color=colour, markersize=size, markeredgewidth=0, zorder=3)
    if title:
        labels = palette.class_labels(limits)
        add_legend(
            ax,
            [legend_dot(50, c, label, markeredgewidth=0) for c, label in zip(ramp, labels, strict=True)],
            title,
            1,
        )


def map_axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(8, 8), layout="constrained")[1]


def plot_city(roads: Roads, demand: Floats, stations: pd.DataFrame, title: str, ax: Axes | None = None) -> Axes:
    """Streets, demand and stations."""
    corners = roads.corners.assign(demand=np.where(demand > 0, demand / demand.mean(), np.nan))
    with palette.styled():
        ax = map_axes(ax)
        draw_streets(ax, roads.lines, extent(corners, stations))
        draw_corners(ax, corners, "demand", np.array([0.25, 0.5, 1.5, 3]), palette.TIMES, "Demand ÷ its mean")
        draw_stations(ax, stations, "white", legend_top=0.7)
        ax.set_title(title)
        fit_fonts(ax)
    return ax
