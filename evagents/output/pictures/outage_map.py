"""The map of `outages`."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats
from evagents.city import palette
from evagents.city.basemap import add_legend, draw_streets, legend_dot
from evagents.output.layers.bearings import CityLayers, city_layers
from evagents.output.pictures import maps, style
from evagents.output.pictures.map_labels import Labels
from evagents.output.text import outage_words, words

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from evagents.city.city import City

_NAMES, _MOST_NUMBERED = 24, 15


def write_outage_map(city: City, outages: pd.DataFrame, path: Path) -> None:
    """Draw the stations by the harm of closing each, with the worst by their numbers."""
    layers, scenario = city_layers(city), city.scenario
    numbered = numbered_stations(outages)
    west, south, east, north = box = frame(layers.box, numbered)
    tall = float(np.clip((north - south) / (east - west) / np.cos(np.radians(south)), 0.6, 1.3))
    caveats = words.caveats_of(scenario.stations.invented, city.demand_basis, scenario.demand.calibrated)
    note = f"{' '.join(caveats)} {style.credit({'credit': scenario.credit})}."
    title = f"{city.name}: the harm of closing each station"
    with style.picture(path, (7.5 / max(tall, 1) + 2.4, 7.5 * min(tall, 1) + 1), title, note) as figure:
        ax = figure.subplots()
        draw_streets(ax, layers.streets["geometry"].to_numpy(), box)
        _draw_bearings(ax, layers, numbered)
        _draw_stations(ax, outages, numbered)


def numbered_stations(outages: pd.DataFrame) -> pd.DataFrame:
    """The stations that get their number on a map."""
    return outage_words.missed(outages).head(_MOST_NUMBERED)


def harm_classes(outages: pd.DataFrame) -> tuple[pd.Series, Floats]:
    """The minutes lost a day, and the limits of a map's classes. A station that strands drivers is in the last."""
    limits = style.breaks(outages["harm_min_per_day"])
    return outages["harm_min_per_day"].clip(upper=limits[-1]), limits


def frame(box: tuple[float, float, float, float], numbered: pd.DataFrame) -> tuple[float, float, float, float]:
    """A map's box, widened to hold the numbered stations: one beyond the border may matter to our drivers."""
    west, south, east, north = box
    lon, lat = numbered["lon"].to_numpy(), numbered["lat"].to_numpy()
    pad = 0.03 * (east - west)
    return (
        float((lon - pad).min(initial=west)),
        float((lat - pad).min(initial=south)),
        float((lon + pad).max(initial=east)),
        float((lat + pad).max(initial=north)),
    )


def _short(name: str) -> str:
    return textwrap.wrap(name.strip() or "–", 22, max_lines=1, placeholder="…")[0]


def _draw_bearings(ax: Axes, layers: CityLayers, numbered: pd.DataFrame) -> None:
    labels, named, places = Labels(ax, numbered), 0, layers.places
    if layers.districts is not None:
        ours = layers.districts[layers.districts["ours"]]
        ax.add_artist(maps.patch(ours["geometry"].to_numpy(), fill=False, edgecolor="#555555", linewidth=0.7, zorder=3))
        named = labels.add(ours, _NAMES, 7.5)
    named += labels.add(places[places["kind"] != "street"], _NAMES - named, 7.5)
    labels.add(places[places["kind"] == "street"], _NAMES // 2 - named, 6.5, fontstyle="italic")


def _draw_stations(ax: Axes, outages: pd.DataFrame, numbered: pd.DataFrame) -> None:
    harm, limits = harm_classes(outages)
    table = outages.assign(level=palette.classes(harm, limits), fast=outages.get("kind", "") == "dc")
    table["colour"] = np.array([*style.WAITS, "white"])[table["level"]]
    for fast, rows in table.iloc[::-1].groupby("fast"):
        marks = {"marker": "D" if fast else "o", "edgecolors": palette.INK, "linewidths": 0.6}
        ax.scatter(rows["lon"], rows["lat"], 26, list(rows["colour"]), zorder=4, **marks)  # type: ignore[arg-type]
    for row in table.loc[numbered.index].to_dict("records"):
        place, above = (row["lon"], row["lat"]), 5 + 1 / row["rank"]
        marker, size = ("D", 11) if row["fast"] else ("o", 13)
        ax.plot(*place, marker, color=row["colour"], markersize=size, markeredgecolor=palette.INK, zorder=above)
        colour = "white" if row["level"] >= 3 else palette.INK
        ax.text(
            *place,
            str(row["rank"]),
            color=colour,
            size=7,
            weight="bold",
            ha="center",
            va="center_baseline",
            zorder=above,
        )
    maps.class_legend(ax, limits, style.WAITS, "Minutes that drivers\nlose a day", 1)
    if table["fast"].any():
        add_legend(ax, [legend_dot(50, "white", "AC"), legend_dot(40, "white", "DC", marker="D")], "Kind", 0.68)
    names = [f"{row['rank']}  {_short(row['name'])}" for row in numbered.to_dict("records")]
    ax.text(1.02, 0.52, "\n".join(names), transform=ax.transAxes, va="top", fontsize=7, linespacing=1.5)
