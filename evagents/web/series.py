"""The data behind the report's charts and its replay."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from evagents.base.arrays import Bools, Floats, Ints
from evagents.output.pictures import style
from evagents.output.store.results import jsonable
from evagents.output.text.focus import focus_of, load_parts, shows_needs
from evagents.web.basemap import Data, packed

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

MAX_SERIES_POINTS = 120_000
"""Times × stations, for the chart of the theory and again for the replay."""
_MOST_CHARTED = 1200
_OCCUPANCY = {
    "agents": "agents_occupancy",
    "low": "agents_occupancy_low",
    "high": "agents_occupancy_high",
    "ode": "ode_occupancy",
}
_SKIPPED = "The chart of the theory and the replay's stations skip some time steps."


def series_data(results: ResultSet, thinned: list[str]) -> Data:
    """`hourly`, `series` and `replay`. Sentences on what was left out are added to `thinned`."""
    return {"hourly": _hourly(results), "series": _occupancy(results, thinned), "replay": _replay(results, thinned)}


def _hourly(results: ResultSet) -> list[Data]:
    """A chart of the load and one of the drivers' chances; none if demand is the same at every hour."""
    summary, hourly = results.summary, results.tables.get("hourly")
    if hourly is None:
        return []
    load = results.tables.get("load_by_hour", hourly)
    power = {label: load[column].to_numpy(dtype=float) for label, column in load_parts(summary, load).items()}
    charts = [_chart("Power drawn by the stations", "kW", list(load["label"]), power, stacked=True)]
    if focus_of(summary).on_failures:
        shares = {
            "Find a station full": "found_full_share",
            "Attempts that get no plug" if shows_needs(summary) else "Get no plug": "failed_share",
        }
        percent = {label: 100 * hourly[column].to_numpy(dtype=float) for label, column in shares.items()}
        return [*charts, _chart("Drivers' chances", "%", list(hourly["label"]), percent)]
    waits = {"Mean wait": hourly["wait_min"].to_numpy(dtype=float)}
    return [*charts, _chart("The wait", "min", list(hourly["label"]), waits)]


def _chart(title: str, unit: str, labels: list[str], parts: dict[str, Floats], *, stacked: bool = False) -> Data:
    colours = style.GROUPS if stacked else ("#cc4c02", "#4d004b")
    series = [
        {"name": name, "colour": colour, "values": jsonable(values.round(2))}
        for (name, values), colour in zip(parts.items(), colours, strict=False)
    ]
    return {"title": title, "unit": unit, "labels": labels, "parts": series, "stacked": stacked}


def _some(rows: Ints, results: ResultSet, thinned: list[str]) -> Ints:
    """Evenly spaced rows of the time series, as many as the page can bear for every station."""
    most = max(MAX_SERIES_POINTS // len(results.stations), 12)
    if len(rows) > most:
        thinned.append(_SKIPPED)
    return rows[:: max(-(-len(rows) // most), 1)]


def _by_station(results: ResultSet, column: str, rows: Ints) -> Floats:
    """Stations × times."""
    return results.timeseries[column].to_numpy().reshape(-1, len(results.stations))[rows].T


def _occupancy(results: ResultSet, thinned: list[str]) -> Data:
    city = results.tables["city_timeseries"]
    every = np.arange(0, len(city), -(-len(city) // _MOST_CHARTED))
    some, hours = _some(every, results, thinned), (city["time_min"].to_numpy() / 60).round(3)
    together = {key: city[name].to_numpy()[every].round(2) for key, name in _OCCUPANCY.items()}
    apart = {key: _by_station(results, name, some).round(2) for key, name in _OCCUPANCY.items()}
    return jsonable(
        {
            "warmup": results.summary["scenario"]["simulation"]["warmup_hours"],
            "city": {"hours": hours[every], **together},
            "stations": {"hours": hours[some], **apart},
        }
    )


def _replay(results: ResultSet, thinned: list[str]) -> Data | None:
    """The first measured day of the first replication; None if no route was recorded."""
    summary, routes = results.summary, results.layers["routes"]
    if routes.empty:
        return None
    simulation, period = summary["scenario"]["simulation"], summary["demand"]["profile_hours"]
    times = results.tables["city_timeseries"]["time_min"].to_numpy()
    begin = 60 * simulation["warmup_hours"]
    end = begin + 60 * min(simulation["hours"], 24)
    day = _some(np.flatnonzero((times >= times[times <= begin].max()) & (times <= end)), results, thinned)
    moves = (routes["leg"] > 0).to_numpy() if "leg" in routes else np.zeros(len(routes), dtype=bool)
    drawn = int((~moves).sum())
    if summary["demand"]["per_hour"] * (end - begin) / 60 > 1.25 * drawn + 1000:
        thinned.append(f"The replay draws {drawn:,} of the day's cars; its stations count them all.")
    replay = {
        "begin": begin,
        "end": end,
        "midnight": 0 if period else begin,
        "weekly": period == 168,
        "times": times[day],
        "occupancy": _by_station(results, "first_run_occupancy", day).astype(int),
        "starts": routes["request_min"].to_numpy(dtype=float).round(2),
        "minutes": routes["travel_min"].to_numpy(dtype=float).round(2),
        "moves": np.flatnonzero(moves),
        **_later_attempts(results, moves),
    }
    return {**jsonable(replay), "routes": packed(routes.geometry.to_numpy())}


def _later_attempts(results: ResultSet, moves: Bools) -> dict[str, Ints]:
    """The first drives of those who came back, and of those who go to DC instead of AC."""
    routes = results.layers["routes"]
    later = (routes["attempt"] > 1).to_numpy() & ~moves if "attempt" in routes else np.zeros(len(routes), dtype=bool)
    if not later.any():
        return {"again": np.zeros(0, dtype=int), "instead": np.zeros(0, dtype=int)}
    own_kind = routes["group"].map({name: row["kind"] for name, row in results.summary["groups"].items()})
    other_kind = (routes["kind"] != own_kind).to_numpy()
    return {"again": np.flatnonzero(later & ~other_kind), "instead": np.flatnonzero(later & other_kind)}
