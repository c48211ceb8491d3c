"""The data behind the report's map, replay and charts, packed small and thinned for large cities."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from evagents.city import basemap, look
from evagents.output import style
from evagents.output.layers import CATCHMENTS
from evagents.output.summary import jsonable

if TYPE_CHECKING:
    from evagents.output.results import ResultSet

MAX_STREETS, MAX_CORNERS, MAX_OUTLINE_POINTS = 40_000, 20_000, 80_000
MAX_SERIES_POINTS = 120_000
"""Times × stations, for the charts and again for the replay."""
_MAJOR = ("motorway", "trunk", "primary", "secondary", "tertiary")


def page_data(results: ResultSet) -> tuple[dict[str, Any], list[str]]:
    """The page's data, and sentences on what was thinned."""
    thinned: list[str] = []
    stations, summary = results.stations, results.summary
    west, south, east, north = basemap.extent(results.corners, stations)
    tints = style.tints(stations["id"], [results.layers[name] for name in CATCHMENTS])
    waits = _scale("Station's mean wait (min)", stations["wait_min"], style.breaks(stations["wait_min"]), style.WAITS)
    columns = [
        "id",
        "name",
        "lon",
        "lat",
        "plugs",
        "wait_min",
        "utilisation",
        "unserved_share",
        "equilibrium_occupancy",
    ]
    changes = results.layers.get("station_changes", pd.DataFrame())
    data = {
        "bounds": [[south, west], [north, east]],
        "credit": style.credit(summary["scenario"]),
        "colours": {"agents": style.AGENTS, "ode": style.ODE, "street": look.STREET, "ink": look.INK},
        "stations": stations[columns].round(6).to_dict("records"),
        "waits": waits,
        "changes": changes.drop(columns="geometry", errors="ignore").to_dict("records"),
        "streets": _streets(results.layers["roads"], thinned),
        "corners": _corners(results.corners, thinned),
        "catchments": {name: _catchments(results.layers[name], tints, thinned) for name in CATCHMENTS},
        **_series(results, thinned),
    }
    return jsonable(data), list(dict.fromkeys(thinned))


def _scale(title: str, values: Any, limits: Any, palette: Any) -> dict[str, Any]:
    return {
        "title": title,
        "colours": palette,
        "labels": look.class_labels(limits),
        "of": look.classes(values, limits),
    }


def _packed(lines: Any) -> list[list[int]]:
    """Each line as lat, lon, lat, lon, … in steps of 0.00001° from the point before, across lines."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    steps = np.diff(np.round(points[:, ::-1] * 1e5).astype(np.int64), axis=0, prepend=[[0, 0]]).ravel().tolist()
    ends = (2 * np.cumsum(np.bincount(line, minlength=len(lines)))).tolist()
    return [steps[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def _streets(roads: pd.DataFrame, thinned: list[str]) -> dict[str, Any]:
    traffic = roads["charging_trips_per_day"].astype(float).fillna(0)
    if len(roads) > MAX_STREETS:
        thinned.append(f"The map shows the {MAX_STREETS:,} busiest of {len(roads):,} street segments.")
        weight = traffic + roads["highway"].isin(_MAJOR) * traffic.quantile(0.9)
        keep = np.sort(np.argsort(-weight.to_numpy(), kind="stable")[:MAX_STREETS])
        roads, traffic = roads.iloc[keep], traffic.iloc[keep]
    used = traffic.where(traffic > 0)
    scale = _scale("Charging trips a day", used, style.breaks(used), style.TRAFFIC)
    return {"lines": _packed(shapely.simplify(roads.geometry.to_numpy(), 3e-5)), "traffic": scale}


def _corners(corners: pd.DataFrame, thinned: list[str]) -> dict[str, Any]:
    if len(corners) > MAX_CORNERS:
        thinned.append(f"The map shows {MAX_CORNERS:,} of {len(corners):,} corners.")
        corners = corners.iloc[np.linspace(0, len(corners) - 1, MAX_CORNERS).astype(int)]
    minutes = corners["time_to_plug_min"]
    scales = {"time": _scale("Drive plus wait (min)", minutes, style.breaks(minutes, from_zero=False), look.TIMES)}
    if "change_min" in corners:
        change = corners["change_min"]
        scales["change"] = _scale("Change in drive plus wait (min)", change, style.change_breaks(change), style.CHANGES)
    return {"points": _packed([shapely.multipoints(corners.geometry.to_numpy())])[0], "scales": scales}


def _catchments(layer: pd.DataFrame, tints: dict[str, str], thinned: list[str]) -> list[dict[str, Any]]:
    tolerance = 1e-4
    shapes = shapely.simplify(layer.geometry.to_numpy(), tolerance)
    while shapely.get_num_coordinates(shapes).sum() > MAX_OUTLINE_POINTS and tolerance < 0.01:
        tolerance *= 2
        shapes = shapely.simplify(shapes, tolerance, preserve_topology=False)
        thinned.append("The catchments' outlines are simplified.")
    return [
        {"colour": tints[name], "rings": _packed(shapely.get_rings(shapely.get_parts(shape)))}
        for name, shape in zip(layer["id"], shapes, strict=True)
    ]


def _series(results: ResultSet, thinned: list[str]) -> dict[str, Any]:
    """The charts' series, and the first measured day of the first replication."""
    table, city, plugs = results.timeseries, results.tables["city_timeseries"], results.stations["plugs"].to_numpy()
    times, most = city["time_min"].to_numpy(), max(MAX_SERIES_POINTS // len(plugs), 12)
    simulation = results.summary["scenario"]["simulation"]
    begin = 60 * simulation["warmup_hours"]
    end = begin + 60 * min(simulation["hours"], 24)

    def some(rows: Any, limit: int) -> Any:
        if len(rows) > most:
            thinned.append("The charts and the replay's queues skip some time steps.")
        return rows[:: max(-(-len(rows) // limit), 1)]

    def column(name: str, rows: Any) -> Any:
        return table[name].to_numpy().reshape(len(times), -1)[rows].T

    charted = some(np.arange(len(times)), min(most, 1200))
    day = some(np.flatnonzero((times >= times[times <= begin].max()) & (times <= end)), most)
    names = {
        "agents": "agents_occupancy",
        "low": "agents_occupancy_low",
        "high": "agents_occupancy_high",
        "ode": "ode_occupancy",
    }
    routes, period = results.layers["routes"], results.summary["demand"]["profile_hours"]
    if results.summary["agents"]["requests"] * min(24 / simulation["hours"], 1) > 1.25 * len(routes) + 200:
        thinned.append(f"The replay draws {len(routes):,} of the day's cars; its queues count them all.")
    return {
        "series": {
            "hours": (times[charted] / 60).round(3),
            "warmup": begin / 60,
            "stations": {key: column(name, charted).round(2) for key, name in names.items()},
            "city": {key: city[name].to_numpy()[charted].round(2) for key, name in names.items()},
        },
        "replay": {
            "begin": begin,
            "end": end,
            "midnight": 0 if period else begin,
            "weekly": period == 168,
            "times": times[day],
            "queues": np.maximum(column("first_run_occupancy", day) - plugs[:, None], 0).astype(int),
            "routes": _packed(routes.geometry.to_numpy()),
            "starts": routes["request_min"].astype(float).round(2).to_numpy(),
            "minutes": routes["travel_min"].astype(float).round(2).to_numpy(),
        },
    }
