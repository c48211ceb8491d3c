"""Maps of the districts, with their borders and names."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from evagents.base.arrays import Floats
from evagents.city import palette
from evagents.city.basemap import draw_streets
from evagents.output.pictures import maps, style
from evagents.output.pictures.map_labels import Labels
from evagents.output.text.amounts import FIGURES, amount
from evagents.output.text.focus import focus_of, in_units

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

_COVERED_LIMITS = np.array([25.0, 50.0, 75.0, 90.0])
_MAIN_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")
_MOST_NAMES = 30


class _Panel(NamedTuple):
    values: pd.Series
    unit: str
    ramp: tuple[str, ...]
    limits: Floats | None = None
    """Of the classes; by default round numbers that suit the values."""


def plot_districts(results: ResultSet, figure: Figure) -> None:
    """Four maps: how drivers fare, the reach of AC and of DC, and the power. Dark is always worse."""
    table, cover, dark = results.layers["districts"], results.summary["coverage"], style.FAILURES
    lead = focus_of(results.summary).lead
    panels = {FIGURES[lead][0]: _Panel(*in_units(table[lead], lead), dark)}
    for name, title in (
        ("ac_walk_share", f"Demand within a {cover['walk_min']:g}-minute walk of AC"),
        ("dc_drive_share", f"Demand within a {cover['drive_min']:g}-minute drive of DC"),
    ):
        if cover[name] is not None:
            panels[title] = _Panel(100 * table[name], "%", dark[::-1], _COVERED_LIMITS)
    if cover["kw_per_ev"] is not None:
        limits = np.array([0.5, cover["eu_kw_per_ev"], 2, 3])
        title = f"Public power per EV (EU: {cover['eu_kw_per_ev']:g})"
        panels[title] = _Panel(table["kw_per_ev"], "kW", dark[::-1], limits)
    panels["Find a station full"] = _Panel(100 * table["found_full_share"], "%", dark)
    for place, (title, panel) in zip(range(1, 5), panels.items(), strict=False):
        _draw(figure.add_subplot(2, 2, place, title=title), results, panel)


def plot_district_change(results: ResultSet, ax: Axes) -> None:
    """The change in how each district's drivers fare."""
    table = results.layers["districts"]
    lead = focus_of(results.summary).lead
    values, unit = in_units(table[f"change_{lead}"], lead)
    title = f"{FIGURES[lead][0]}:\nchange ({unit.replace('%', 'points')})"
    _draw(ax, results, _Panel(values, title, style.CHANGES, style.change_breaks(values[table["ours"]])))
    ax.set_title(" → ".join(results.summary["comparison"]["labels"]))


def _draw(ax: Axes, results: ResultSet, panel: _Panel) -> None:
    """Our districts in the colours of their classes, and the others blank."""
    table, roads = results.layers["districts"], results.layers["roads"]
    values, unit, ramp, _ = panel
    limits = style.breaks(values[table["ours"]]) if panel.limits is None else panel.limits
    main = roads["highway"].isin(_MAIN_ROADS)
    draw_streets(ax, roads.geometry[main if main.any() else ~main].to_numpy(), maps.frame(results))
    colours = np.array([*ramp, "white"])[np.where(table["ours"], palette.classes(values, limits), -1)]
    for colour, rows in table.groupby(colours):
        ax.add_artist(maps.patch(rows.geometry.to_numpy(), facecolor=colour, edgecolor="none", zorder=1))
    ax.add_artist(maps.patch(table.geometry.to_numpy(), fill=False, edgecolor=palette.INK, linewidth=0.5, zorder=3))
    figures = [amount(value, digits=0) + " %" if unit == "%" else amount(value, digits=1) for value in values]
    table = table.assign(
        name=table["name"].where(~table["ours"], table["name"] + "\n" + pd.Series(figures, table.index))
    )
    labels, by_size = Labels(ax), table.sort_values("requests_per_day", ascending=False)
    named = labels.add(by_size[by_size["ours"]], _MOST_NAMES, 6.5)
    labels.add(by_size[~by_size["ours"]], min(_MOST_NAMES - named, 10), 6.5, color="#666666")
    maps.class_legend(ax, limits, ramp, unit, 1, marker="s")
