"""The data behind the report's maps, packed small and thinned for large cities."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from evagents.city import palette
from evagents.output.layers.districts import CATCHMENTS
from evagents.output.pictures import style
from evagents.output.store.results import jsonable, our_places
from evagents.output.text import plan_words
from evagents.output.text.amounts import FIGURES
from evagents.output.text.focus import focus_of, in_units
from evagents.web.basemap import Box, Data, basemap_data, packed, packed_outlines, packed_points, scale
from evagents.web.series import series_data

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

MAX_CORNERS, MAX_BUSY_STREETS = 20_000, 12_000
_COVERED_LIMITS = np.array([25.0, 50.0, 75.0, 90.0])
_CATCHMENT_WORDS = {
    "catchments": ("selfish", "Each tint prefers one station once the queues have settled."),
    "catchments_nearest": ("nearest", "Each tint is nearest to one station."),
    "catchments_optimal": ("optimal", "A planner would send each tint to one station."),
}


def page_data(results: ResultSet) -> tuple[Data, list[str]]:
    """The page's data, and sentences on what was thinned."""
    layers, thinned = results.layers, list[str]()
    credit = style.credit(results.summary["scenario"])
    base = basemap_data(
        layers["roads"], _frame(results), credit, places=layers.get("places"), districts=layers.get("districts")
    )
    corners = _shown_corners(results.corners, thinned)
    changes = layers.get("station_changes", pd.DataFrame()).filter(["lon", "lat", "kind", "added_plugs"])
    stations = results.stations.filter(["name", "lon", "lat", "plugs", "kind", "ours", "equilibrium_occupancy"])
    data = {
        "base": base,
        "invented": bool(results.summary["city"]["invented_stations"]),
        "stations": jsonable(stations.round(6).to_dict("records")),
        "crowding": _crowding(results),
        "changes": jsonable(changes.to_dict("records")),
        "corners": packed_points(corners["lon"], corners["lat"]),
        "themes": [
            *_additions(results),
            *_corner_themes(results, corners),
            *_traffic(layers["roads"], thinned),
            {"type": "none", "label": "Stations only"},
        ],
        "catchments": _catchments(results),
        "districtThemes": _district_themes(results),
        **series_data(results, thinned),
    }
    return data, [note for note in dict.fromkeys([base["note"], *thinned]) if note]


def _frame(results: ResultSet) -> Box:
    """Our own districts; for a plan, its additions and the places where most of the demand is."""
    corners, stations = our_places(results)
    additions = results.tables.get("additions")
    if additions is not None and len(additions) and (corners["demand_per_hour"] > 0).any():
        dense = corners["demand_per_hour"] > 0
        for axis in ("lon", "lat"):
            ends = np.quantile(corners[axis], [0.02, 0.98], weights=corners["demand_per_hour"], method="inverted_cdf")
            dense &= corners[axis].between(*ends)
        return palette.extent(corners[dense], additions)
    return palette.extent(corners, stations)


def _shown_corners(corners: pd.DataFrame, thinned: list[str]) -> pd.DataFrame:
    """The corners that have demand: nobody meets the figures of the others."""
    corners = corners[corners["demand_per_hour"] > 0]
    if len(corners) > MAX_CORNERS:
        thinned.append(f"The map shows {MAX_CORNERS:,} of {len(corners):,} corners with demand.")
        return corners.iloc[np.linspace(0, len(corners) - 1, MAX_CORNERS).astype(int)]
    return corners


def _crowding(results: ResultSet) -> Data:
    if results.summary.get("worst_stations", {}).get("figure") == "found_full_share":
        title, values = "Station found full (% of arrivals)", 100 * results.stations["found_full_share"]
    else:
        title, values = "Station's mean wait (min)", results.stations["wait_min"]
    return scale(title, values, style.breaks(values), style.WAITS)


def _additions(results: ResultSet) -> list[Data]:
    if not len(results.tables.get("additions", ())):
        return []
    table = plan_words.additions_of(results)[["rank", "name", "lon", "lat", "kind", "action", "year", "doubts"]]
    theme = {"type": "additions", "label": "What to build", "years": results.summary["plan"].get("years") or []}
    before = results.layers["stations_before"].filter(["lon", "lat", "kind"])
    return [theme | jsonable({"additions": table.to_dict("records"), "before": before.round(6).to_dict("records")})]


def _corner_themes(results: ResultSet, corners: pd.DataFrame) -> list[Data]:
    summary, themes = results.summary, []

    def add(label: str, title: str, values: pd.Series, limits: np.ndarray, ramp: Sequence[str]) -> None:
        themes.append({"type": "corners", "label": label, "scale": scale(title, values, limits, ramp)})

    if "change_min" in corners:
        classes = _change_scale(f"{focus_of(summary).cost.capitalize()} (min)", corners["change_min"])
        themes.append({"type": "change", "label": "Who gains and loses", "scale": classes})
    if (focus := focus_of(summary)).on_failures:
        label = "Who cannot charge near home" if focus.lead == "away_share" else "Who gets no plug"
        add(
            label,
            f"{FIGURES[focus.lead][0]} (%)",
            100 * corners[focus.lead],
            style.share_limits(focus.lead),
            style.FAILURES,
        )
    minutes = corners["time_to_plug_min"]
    add("Time to a plug", "Drive plus wait (min)", minutes, style.breaks(minutes, from_zero=False), style.FAILURES)
    for column, way, kind, limits in (
        ("ac_walk_min", "Walk", "AC", [2.5, 5, 10, 15]),
        ("dc_drive_min", "Drive", "DC", [5, 10, 15, 20]),
    ):
        if column in corners and corners[column].notna().any():
            # Where no plug is in reach the time is blank, and belongs in the last class.
            minutes = corners[column].fillna(limits[-1]).clip(upper=limits[-1])
            title = f"{way} to the nearest {kind} plug (min)"
            add(f"{way} to {kind}", title, minutes, np.array(limits), style.FAILURES)
    return themes


def _change_scale(title: str, change: pd.Series) -> Data:
    """Classes of the change in a figure of which less is better."""
    limits = style.change_breaks(change)
    small, large = (f"{limit:g}" for limit in limits[2:])
    labels = [f"better by over {large}", f"better by {small} to {large}", "no real change"]
    labels += [f"worse by {small} to {large}", f"worse by over {large}"]
    return scale(title, change, limits, style.CHANGES) | {"labels": labels}


def _traffic(roads: pd.DataFrame, thinned: list[str]) -> list[Data]:
    used = roads[roads["charging_trips_per_day"].astype(float) > 0]
    if used.empty:
        return []
    limits = style.breaks(used["charging_trips_per_day"])
    if len(used) > MAX_BUSY_STREETS:
        thinned.append(f"Traffic shows on the {MAX_BUSY_STREETS:,} busiest of {len(used):,} segments that carry any.")
        used = used.nlargest(MAX_BUSY_STREETS, "charging_trips_per_day").sort_index()
    lines = packed(shapely.simplify(used.geometry.to_numpy(), 3e-5, preserve_topology=False))
    classes = scale("Charging trips a day", used["charging_trips_per_day"], limits, style.TRAFFIC)
    return [{"type": "traffic", "label": "Charging traffic", "lines": lines, "scale": classes}]


def _catchments(results: ResultSet) -> list[Data]:
    """A theme for each rule of choice and each kind of plug, as the catchments of two kinds overlap."""
    themes, stations = [], results.stations
    kinds = list(results.summary.get("kinds", ["all"]))
    for kind in kinds:
        layers = {name: results.layers[name] for name in CATCHMENTS}
        ids, prefix = stations["id"], ""
        if len(kinds) > 1:
            layers = {name: layer[layer["kind"] == kind] for name, layer in layers.items()}
            ids, prefix = ids[stations["kind"] == kind], f"{kind.upper()}, "
        tints = style.tints(ids, list(layers.values()))
        for name, layer in layers.items():
            rule, meaning = _CATCHMENT_WORDS[name]
            themes.append(
                {
                    "type": "catchments",
                    "label": prefix + rule,
                    "meaning": meaning,
                    "colours": [tints[station] for station in layer["id"]],
                    "outlines": packed_outlines(layer.geometry.to_numpy()),
                }
            )
    return themes


def _district_themes(results: ResultSet) -> list[Data]:
    """Our districts in classes, with dark for worse; nothing unless there are two to tell apart."""
    summary, table = results.summary, results.layers.get("districts")
    if table is None or table["ours"].sum() < 2:
        return []
    themes, cover, dark = [], summary["coverage"], style.FAILURES
    ours = pd.DataFrame(table.select_dtypes("number")).where(table["ours"])

    def add(label: str, title: str, values: pd.Series, limits: np.ndarray | None, ramp: Sequence[str]) -> None:
        if values.notna().any():
            limits = style.breaks(values) if limits is None else limits
            themes.append({"label": label, "scale": scale(title, values, limits, ramp)})

    lead = focus_of(summary).lead
    if f"change_{lead}" in ours:
        change, unit = in_units(ours[f"change_{lead}"], lead)
        title = f"{FIGURES[lead][0]} ({unit.replace('%', 'points')})"
        themes.append({"label": "The change", "scale": _change_scale(title, change)})
    if focus_of(summary).on_failures:
        add(FIGURES[lead][0], f"{FIGURES[lead][0]} (%)", 100 * ours[lead], None, dark)
    add("Time to a plug", "Drive plus wait (min)", ours["time_to_plug_min"], None, dark)
    add("Find a station full", "Drivers who find a station full (%)", 100 * ours["found_full_share"], None, dark)
    for label, name, reach in (
        ("Near AC", "ac_walk_share", f"{cover['walk_min']:g}-minute walk of AC"),
        ("Near DC", "dc_drive_share", f"{cover['drive_min']:g}-minute drive of DC"),
    ):
        if cover[name] is not None:
            add(label, f"Demand within a {reach} (%)", 100 * ours[name], _COVERED_LIMITS, dark[::-1])
    if cover["kw_per_ev"] is not None:
        title = f"kW of public power per EV (the EU asks for {cover['eu_kw_per_ev']:g})"
        add("kW per EV", title, ours["kw_per_ev"], np.array([0.5, cover["eu_kw_per_ev"], 2, 3]), dark[::-1])
    return themes
