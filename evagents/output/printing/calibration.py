"""What `calibrate` and `backtest` print."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from evagents.output.printing.terminal import say, table, warn
from evagents.output.text.amounts import amount

if TYPE_CHECKING:
    from evagents.calibration.backtest import Backtest
    from evagents.calibration.calibrate import Calibration

_BASES = {"data": "the data", "both": "data and prior", "prior": "the prior", "kept": "your scenario"}
MEASURES = {"charges": "charges", "utilisation": "plug time"}
_MOST_EVENTS = 12
_OPENING_COLUMNS = (
    "observed_per_day",
    "forecast_median",
    "forecast_low",
    "forecast_high",
    "charges_per_day",
    "kernel_per_day",
)


def show_calibration(calibration: Calibration) -> None:
    """The log's events, the drivers' choice, the errors beside plain rules, and what the data cannot tell."""
    warn(calibration.warnings)
    _show_events(calibration.events)
    say("How drivers choose", title=True)
    rows = [["Key", "Rests on", "Fitted", "80% range"]]
    for row in calibration.choice.itertuples():
        key = row.key if row.kind == "all" else f"{row.kind}.{row.key}"
        rows.append([key, _BASES[row.basis], f"{row.value:.2f}", f"{row.low:.2f} to {row.high:.2f}"])
    table(rows, text_columns=2)
    say("Mean absolute error of utilisation per station", title=True)
    header = ["", "Agents", "Flat", "Kernel", "Own past", "Power class"]
    table(
        [header, *([test, *(amount(error, digits=3) for error in row)] for test, row in calibration.scores.iterrows())]
    )
    say(*calibration.findings, "")


def _show_events(events: pd.DataFrame) -> None:
    """Openings, closures and gaps, and as many of the longest outages as there is room for."""
    if events.empty:
        return
    length = (events["end"] - events["start"]).where(events["event"] == "outage")
    shown = events.loc[length.sort_values(ascending=False, na_position="first").index[:_MOST_EVENTS]].sort_index()
    say("Events" + (f" ({len(shown)} of {len(events)})" if len(shown) < len(events) else ""), title=True)
    rows = [
        [row.event, _station(row.name, row.station), row.source, _time(row.start), _time(row.end)]
        for row in shown.itertuples()
    ]
    table([["Event", "Station", "Source", "From", "To"], *rows], text_columns=5)


def _station(name: str, station: str) -> str:
    return name if name == station else f"{name} ({station})"


def _time(moment: pd.Timestamp) -> str:
    return "" if pd.isna(moment) else f"{moment:%Y-%m-%d %H:%M}"


def show_backtest(backtest: Backtest) -> None:
    """Each event's errors, the new stations' shares, and the verdict."""
    warn(backtest.warnings)
    if "forecast_median" in backtest.scores:
        _show_openings(backtest)
        return
    say("Error of the stations' shares: the part of the use that a forecast puts in the wrong place", title=True)
    rows = [["Date", "Event", "Station", "Charges", "Model", "In proportion", "Nearest"]]
    for row in backtest.scores.itertuples():
        errors = (f"{error:.3f}" for error in (row.model, row.proportional, row.nearest))
        rows.append([f"{row.time:%Y-%m-%d}", row.event, event_station(row.name, row.kind), f"{row.charges:,}", *errors])
    table(rows, text_columns=3)
    for row in backtest.scores[backtest.scores["event"] == "opening"].itertuples():
        own = backtest.shares.set_index(["number", "id"]).loc[row.number, row.station]
        say(
            f"{event_station(row.name, row.kind)} took {own['observed']:.0%} of the {MEASURES[row.measure]}. "
            f"The forecast was {own['model']:.0%} (80% range: {own['model_low']:.0%} to {own['model_high']:.0%})."
        )
    say(*backtest.findings, "")


def _show_openings(backtest: Backtest) -> None:
    say("Charges a day at each new station", title=True)
    rows = [["Opened", "Station", "Real", "Median", "80% range", "Expected", "Neighbours"]]
    for row in backtest.scores.itertuples():
        real, median, low, high, expected, kernel = (f"{getattr(row, name):.2f}" for name in _OPENING_COLUMNS)
        station = event_station(row.name, row.kind)
        rows.append([f"{row.time:%Y-%m-%d}", station, real, median, f"{low} to {high}", expected, kernel])
    table(rows, text_columns=2)
    say(*backtest.findings, "")


def event_station(name: str, kind: str) -> str:
    """A station's name, with its kind of plug if the city has groups."""
    return name if kind == "all" else f"{name}, {kind.upper()}"
