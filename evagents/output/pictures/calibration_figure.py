"""The figure of a backtest: every event's errors, and the stations' shares in the main ones."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evagents.output.pictures.style import AGENTS, ODE, picture
from evagents.output.printing.calibration import MEASURES, event_station
from evagents.scenario.schema import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from evagents.calibration.backtest import Backtest

_FORECASTS = {
    "model": ("Model", AGENTS, "o"),
    "proportional": ("In proportion (a new station gets its share of the plugs)", ODE, "D"),
    "nearest": ("Like the nearest station", "#777777", "x"),
}
_PANELS, _MOST_STATIONS, _MOST_EVENTS = 4, 8, 40


def draw_backtest(backtest: Backtest, scenario: Scenario, path: Path) -> None:
    """Save the figure."""
    scores = backtest.scores
    if "forecast_median" in scores:
        _draw_openings(backtest, scenario, path)
        return
    ranked = scores.assign(other=scores["event"] != "opening").sort_values(
        ["other", "charges"], ascending=[True, False]
    )
    listed, detailed = ranked.head(_MOST_EVENTS).sort_index(), ranked.head(_PANELS)
    heights = [0.9 + 0.24 * len(listed), *[2.7] * ((len(detailed) + 1) // 2)]
    footnote = "Each forecast knows only the log before its event. " + " ".join(backtest.findings)
    footnote += " The stations are invented." * scenario.stations.invented + f" {scenario.credit or ''}"
    with picture(
        path, (11, sum(heights) + 1.3), f"{scenario.name}: forecasts against what happened", footnote
    ) as figure:
        top, *bands = figure.subfigures(len(heights), 1, height_ratios=heights)
        _errors(top.subplots(), listed)
        panels = [axes for band in bands for axes in band.subplots(1, min(len(detailed), 2), squeeze=False)[0]]
        for axes, (_, event) in zip(panels, detailed.iterrows(), strict=False):
            _shares(axes, event, backtest.shares[backtest.shares["number"] == event["number"]])
        for axes in panels[len(detailed) :]:
            axes.set_axis_off()
        top.legend(
            *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False, fontsize=8
        )


def _draw_openings(backtest: Backtest, scenario: Scenario, path: Path) -> None:
    """Each new station's real use beside its forecast."""
    shown = backtest.scores.tail(_MOST_EVENTS)
    footnote = "Each forecast knows only the periods before its opening. " + " ".join(backtest.findings)
    footnote += " The stations are invented." * scenario.stations.invented + f" {scenario.credit or ''}"
    title, places = f"{scenario.name}: new stations against their forecasts", np.arange(len(shown))
    with picture(path, (9, 2.6 + 0.24 * len(shown)), title, footnote) as figure:
        axes = figure.subplots()
        axes.hlines(places, shown["forecast_low"], shown["forecast_high"], color=AGENTS, label="80% range")
        axes.plot(shown["forecast_median"], places, "o", color=AGENTS, markersize=5, label="Median forecast")
        axes.plot(shown["kernel_per_day"], places, "x", color="#777777", label="Like its neighbours, per plug")
        axes.plot(shown["observed_per_day"], places, "D", color=ODE, markersize=5, label="Real", clip_on=False)
        axes.set_yticks(places, [_label(event) for _, event in shown.iterrows()], fontsize=8)
        axes.set_xscale("symlog", linthresh=0.1, linscale=0.3)
        axes.xaxis.set_major_formatter(lambda charges, _: f"{charges:g}")
        axes.set(xlim=(0, None), ylim=(len(shown) - 0.5, -0.5), xlabel="Charges a day")
        axes.legend(loc="lower center", bbox_to_anchor=(0.4, 1), ncols=4, frameon=False, fontsize=8)


def _short(text: str, letters: int) -> str:
    return text if len(text) <= letters else text[: letters - 1] + "…"


def _label(event: pd.Series) -> str:
    return f"{event_station(_short(event['name'], 32), event['kind'])}: {event['event']}, {event['time']:%d %b %Y}"


def _marks(axes: Axes, table: pd.DataFrame, labels: list[str]) -> None:
    """A row of marks for each row of the table, from the top."""
    places = np.arange(len(table))
    for column, (label, colour, marker) in _FORECASTS.items():
        axes.plot(
            table[column],
            places,
            marker,
            color=colour,
            label=label,
            markersize=5,
            zorder=4 if column == "model" else 3,
            clip_on=False,
        )
    axes.set_yticks(places, labels, fontsize=8)
    axes.set_ylim(len(table) - 0.5, -0.5)
    axes.set_xlim(left=0)


def _errors(axes: Axes, scores: pd.DataFrame) -> None:
    _marks(axes, scores, [_label(event) for _, event in scores.iterrows()])
    axes.grid(axis="y", color="#eeeeee")
    axes.set_xlabel("Error: the part of the use put in the wrong place (less is better)")


def _shares(axes: Axes, event: pd.Series, shares: pd.DataFrame) -> None:
    shares = shares.assign(own=shares["id"] == event["station"], most=shares[["observed", "model"]].max(axis=1))
    shown = shares.sort_values(["own", "most"], ascending=False).head(_MOST_STATIONS)
    places = np.arange(len(shown))
    axes.barh(places, shown["observed"], height=0.7, color="#d9d9d9", label="Observed")
    axes.hlines(places, shown["model_low"], shown["model_high"], color=AGENTS, linewidth=1.5, label="80% range")
    _marks(axes, shown, [_short(name, 26) for name in shown["name"]])
    axes.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])
    axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    some = f" ({len(shown)} of {len(shares)} stations)" if len(shown) < len(shares) else ""
    axes.set_xlabel(f"Share of the {MEASURES[event['measure']]}{some}")
    axes.set_title(textwrap.fill(_label(event), 48), loc="left", fontsize=9)
