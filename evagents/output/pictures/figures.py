"""The pictures of a results folder."""

from __future__ import annotations

import textwrap
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evagents.city import palette
from evagents.output.pictures import district_maps, maps, style
from evagents.output.pictures.plan_figures import write_plan_figures
from evagents.output.store.records import Summary
from evagents.output.text import words
from evagents.output.text.amounts import amount
from evagents.output.text.focus import focus_of, load_parts
from evagents.output.text.rows import station_label

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet


def write_figures(results: ResultSet, folder: Path) -> None:
    """Draw every picture that the results allow."""
    summary = results.summary
    name, note = summary["name"], " ".join(words.caveats(summary))
    map_note, (width, height) = f"{note} {style.credit(summary['scenario'])}.", maps.panel_size(results)
    one_map, two_maps = (width + 1.8, height + 1), (2 * width + 2, height + 1)
    subject = focus_of(summary).subject
    with style.picture(folder / "map.png", one_map, f"{name}: {subject}", map_note) as figure:
        maps.plot_results(results, figure.subplots())
    title = f"{name}: agents beside the fluid model"
    with style.picture(folder / "occupancy.png", (10, 7.5), title, note, fitted=False) as figure:
        _occupancy(results, figure)
    with style.picture(folder / "load.png", (8, 6.2), f"{name}: power drawn by the stations", note) as figure:
        _load(results, figure)
    if "districts" in results.layers:
        size = (1.6 * width + 3, 1.6 * height + 1.2)
        with style.picture(folder / "districts.png", size, f"{name}: by district", map_note) as figure:
            district_maps.plot_districts(results, figure)
    if "comparison" in summary:
        with style.picture(folder / "before_after.png", two_maps, f"{name}: before and after", map_note) as figure:
            maps.plot_before_after(results, figure.subplots(1, 2))
        title = f"{name}: who gains (blue) and loses (red)"
        with style.picture(folder / "change.png", one_map, title, map_note) as figure:
            maps.plot_change(results, figure.subplots())
    if "comparison" in summary and "districts" in results.layers:
        with style.picture(folder / "districts_change.png", one_map, f"{title}, by district", map_note) as figure:
            district_maps.plot_district_change(results, figure.subplots())
    if "additions" in results.tables:
        write_plan_figures(results, folder)


def _load(results: ResultSet, figure: Figure) -> None:
    """The power by hour, and below it the course of a run."""
    summary, series, by_hour = results.summary, results.tables["city_timeseries"], results.tables.get("load_by_hour")
    if by_hour is None:
        course = figure.subplots()
    else:
        hours, course = figure.subplots(2, height_ratios=[3, 2])
        _load_by_hour(hours, by_hour, summary)
    _band(course, series, "our_load_kw" if "our_load_kw" in series else "load_kw", summary)
    if "first_run_load_kw" in series:
        one_run = series["first_run_load_kw"]
        course.plot(series["time_min"] / 60, one_run, color=palette.STREET, linewidth=0.5, zorder=1, label="One run")
        course.set_ylim(0, 1.25 * max(one_run.fillna(0).max(), course.get_ylim()[1], 1))
    course.legend(loc="upper left", fontsize=8, borderaxespad=0, ncols=2)
    course.set(title="Step by step, where single runs swing higher", xlabel="Hours from an empty start (grey: warm-up)")
    course.set_ylabel("kW")


def _load_by_hour(ax: Axes, table: pd.DataFrame, summary: Summary) -> None:
    parts = load_parts(summary, table)
    edges, below = np.arange(len(table) + 1), np.zeros(len(table))
    for (label, column), colour in zip(parts.items(), cycle(style.GROUPS)):
        above = below + table[column].fillna(0).to_numpy()
        ax.stairs(above, edges, baseline=below, fill=True, color=colour, linewidth=0, label=label)
        below = above
    if len(parts) > 1:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, reverse=True)
    hour, kw = summary["agents"]["busiest_hour"], summary["agents"]["busiest_hour_kw"]
    if kw:
        ax.axhline(kw, color=palette.INK, linestyle="--", linewidth=1)
        text = f"{f'Busiest hour, from {hour}' if hour else 'Mean'}: {amount(kw, 'kw')}"
        ax.annotate(text, (0, kw), (4, 5), textcoords="offset points", fontsize=8)
    ticks = table.iloc[:: 3 if len(table) == 24 else 24]
    ax.set_xticks(ticks["hour"], ticks["label"])
    inside = " inside the border" * ("whole_map" in summary)
    title = f"By hour{inside}" if summary["demand"]["profile_hours"] else f"By hour{inside}; demand has no daily rhythm"
    ax.set(title=title, ylabel="kW", xlim=(0, len(table)), ylim=(0, 1.15 * max(below.max(), 1)))


def _band(ax: Axes, series: pd.DataFrame, column: str, summary: Summary) -> None:
    hours = series["time_min"] / 60
    ax.axvspan(0, summary["scenario"]["simulation"]["warmup_hours"], color="#f0f0f0", linewidth=0)
    ax.fill_between(
        hours, series[f"{column}_low"], series[f"{column}_high"], color=style.AGENTS, alpha=0.2, linewidth=0
    )
    ax.plot(hours, series[column], color=style.AGENTS, linewidth=1, label="Agents, with 95 % interval")
    # After a week the days only repeat, and would blur together.
    end = min(hours.max(), summary["scenario"]["simulation"]["warmup_hours"] + 168)
    ax.set(xlim=(0, max(end, 0.1)), ylim=(0, None))


def _occupancy(results: ResultSet, figure: Figure) -> None:
    """The whole city, agents against equilibrium per station, and six stations from the fullest to the emptiest."""
    stations, summary = results.stations, results.summary
    room = figure.subplotpars
    margins = {"left": 0.07, "right": 0.985, "top": room.top - 0.06, "bottom": room.bottom + 0.065}
    grid = figure.add_gridspec(3, 3, height_ratios=[1.5, 1, 1], wspace=0.25, hspace=0.45, **margins)
    ranked = stations.iloc[
        np.argsort(-(stations["equilibrium_occupancy"] / stations["plugs"]).to_numpy(), kind="stable")
    ]
    chosen = ranked.iloc[np.unique(np.linspace(0, len(ranked) - 1, 6).round().astype(int))]
    panels = [(grid[0, :2], "All stations", results.tables["city_timeseries"], stations["plugs"].sum())]
    for k, row in enumerate(chosen.to_dict("records")):
        short = textwrap.shorten(row["name"], 38, placeholder="…") if " " in row["name"][:36] else row["name"][:38]
        series = results.timeseries[results.timeseries["station"] == row["id"]]
        panels.append((grid[1 + k // 3, k % 3], station_label(row | {"name": short}, summary), series, row["plugs"]))
    for k, (place, title, series, plugs) in enumerate(panels):
        ax = figure.add_subplot(place)
        _band(ax, series, "agents_occupancy", summary)
        ax.plot(series["time_min"] / 60, series["ode_occupancy"], color=style.ODE, linewidth=1.6, label="Fluid ODE")
        level = "Equilibrium" + " at mean demand" * ("peak" in summary)
        ax.axhline(
            series["equilibrium_occupancy"].iloc[0], color=style.EQUILIBRIUM, linestyle="--", linewidth=1, label=level
        )
        ax.axhline(plugs, color=palette.STREET, linestyle=":", linewidth=1.2, label="Plugs")
        ax.set_title(title, fontsize=9 if k else 10)
        ax.locator_params(nbins=4 if k else 8, steps=[1, 2, 5, 10])
        ax.set_ylim(0, 1.08 * max(ax.get_ylim()[1], plugs, series["ode_occupancy"].max()))
        ax.set(
            xlabel="Hours from an empty start (grey: warm-up)" if k == 0 else "Hours" * (k > 3),
            ylabel="Cars" * (k in (0, 1, 4)),
        )
        if k == 0:
            ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, fontsize=8, borderaxespad=0)
    ax = figure.add_subplot(grid[0, 2])
    margin = (stations["occupancy_high"] - stations["occupancy"]).fillna(0)
    ax.errorbar(
        stations["equilibrium_occupancy"],
        stations["occupancy"],
        margin,
        fmt="o",
        color=style.AGENTS,
        markersize=3,
        linewidth=0.8,
    )
    ax.axline((0, 0), slope=1, color=style.EQUILIBRIUM, linestyle="--", linewidth=1)
    top = max(ax.get_xlim()[1], ax.get_ylim()[1])
    ax.set(xlim=(0, top), ylim=(0, top))
    gap = amount(summary["agreement"]["occupancy_error"], "share")
    ax.set(title=f"Each station's mean (gap {gap})", xlabel="Cars at equilibrium", ylabel="Cars, agents")
