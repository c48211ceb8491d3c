"""The pictures of a plan."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from evagents.city import palette
from evagents.city.basemap import add_legend, legend_dot, map_axes
from evagents.output.pictures import maps, style
from evagents.output.text import plan_words, words

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

_YEARS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")
_MOST_NUMBERED = 80


def write_plan_figures(results: ResultSet, folder: Path) -> None:
    """Draw plan.png, benefit.png and, for a plan over several years, years.png."""
    summary = results.summary
    name, note, (width, height) = summary["name"], " ".join(words.caveats(summary)), maps.panel_size(results)
    title, credit = f"{name}: what to build", f"{note} {style.credit(summary['scenario'])}."
    with style.picture(folder / "plan.png", (width + 1.8, height + 1), title, credit) as figure:
        plot_additions(results, figure.subplots())
    with style.picture(folder / "benefit.png", (7, 4.2), f"{name}: time saved as plugs are added", note) as figure:
        _benefit(results, figure.subplots())
    if len(results.tables.get("years", ())) > 1:
        with style.picture(
            folder / "years.png", (8, 3.8), f"{name}: each year with and without the plan", note
        ) as figure:
            _years(results.tables["years"], figure.subplots(1, 2))


def plot_additions(results: ResultSet, ax: Any) -> None:
    """The additions by their numbers in the build list, coloured by year, beside the existing stations."""
    table, old, ax = plan_words.additions_of(results), results.layers["stations_before"], map_axes(ax)
    maps.draw_base(ax, results, keep_clear=table)
    # The title starts at the map's left edge, which for a tall map lies far to the right.
    is_tall = ax.get_data_ratio() * ax.get_aspect() > 1.2
    ax.set_title(textwrap.fill(plan_words.headline(results), 45 if is_tall else 70), parse_math=False)
    ax.scatter(old["lon"], old["lat"], 12, "#777777", linewidths=0, zorder=4)
    years = results.summary["plan"].get("years") or []
    colours = {year: _YEARS[k % len(_YEARS)] for k, year in enumerate(years)}
    # A station that grows in several years is drawn once, as it is first built.
    first, numbered = table.drop_duplicates("id"), table["id"].nunique() <= _MOST_NUMBERED
    for row in first.iloc[::-1].itertuples():
        colour, new = colours.get(row.year, _YEARS[0]), row.action == "new"
        marks = {"marker": "D" if row.kind == "dc" else "o", "edgecolors": "white" if new else colour}
        size, level = (135 if row.kind == "dc" else 170) if numbered else 35, 5 + 1 / row.rank
        ax.scatter(
            row.lon, row.lat, size, colour if new else "white", linewidths=0.6 if new else 1.6, zorder=level, **marks
        )
        if numbered:
            font = {
                "fontsize": 7,
                "fontweight": "bold",
                "color": "white" if new and colour == _YEARS[0] else palette.INK,
            }
            ax.text(row.lon, row.lat, str(row.rank), ha="center", va="center_baseline", zorder=level, **font)
    handles = [
        legend_dot(70, _YEARS[0], "new station", markeredgewidth=0),
        legend_dot(70, "white", "enlarged", markeredgecolor=_YEARS[0], markeredgewidth=1.6),
        legend_dot(14, "#777777", "existing", markeredgewidth=0),
    ]
    if (table["kind"] == "dc").any():
        handles.insert(2, legend_dot(50, _YEARS[0], "fast (DC)", marker="D", markeredgewidth=0))
    add_legend(ax, handles, "Numbers as in\nthe build list" if numbered else "Stations", 1)
    if len(years) > 1:
        add_legend(
            ax, [legend_dot(70, colours[year], str(year), markeredgewidth=0) for year in years], "First built in", 0.66
        )


def _benefit(results: ResultSet, ax: Any) -> None:
    curve, plan = results.tables["benefit"], results.summary["plan"]
    by_cost = bool(plan.get("budget")) and "cost" in curve
    spent = curve["cost" if by_cost else "plugs_added"]
    ax.fill_between(spent, curve["saved_min_low"], curve["saved_min_high"], color=style.AGENTS, alpha=0.2, linewidth=0)
    ax.plot(spent, curve["saved_min"], "o-", color=style.AGENTS, markersize=4)
    whom = "worst-off tenth" if plan["objective"] == "equity" else "all drivers"
    year = f" in {plan['years'][-1]}" if plan.get("years") else ""
    what = (
        f"Money spent{f' ({currency})' if (currency := plan_words.currency_of(plan)) else ''}"
        if by_cost
        else "Plugs added"
    )
    ax.set(xlabel=f"{what}, in the order of the build list", ylabel=f"Minutes saved per request{year} ({whom})")
    ax.xaxis.get_major_locator().set_params(integer=True, nbins=6)
    ax.xaxis.set_major_formatter("{x:,.0f}")


def _years(table: pd.DataFrame, axes: Any) -> None:
    panels = (("failed_share", 100, "Drivers who get no plug (%)"), ("cost_min", 1, "Minutes lost per request"))
    for ax, (name, scale, title) in zip(axes, panels, strict=True):
        for side, line, colour in (("without", "s--", style.ODE), ("with", "o-", style.AGENTS)):
            ax.plot(
                table["year"],
                scale * table[f"{name}_{side}"],
                line,
                color=colour,
                label=f"{side.capitalize()} the plan",
            )
        ax.set(title=title, xticks=table["year"][:: int(np.ceil(len(table) / 6))], ylim=(0, 1.1 * ax.get_ylim()[1]))
    axes[0].legend(frameon=False)
