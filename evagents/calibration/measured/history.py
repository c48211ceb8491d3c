"""A log in time: its charges, and the spells in which a station or the log itself was out of action."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from evagents.base.arrays import Bools, Floats, ratio

DAY = 1440.0
WEEK = 7 * DAY
MONTH_DAYS = 30.44
EVERY_STATION = -1


class Spell(NamedTuple):
    """Minutes in which nothing can have been recorded: before an opening, after a closure, in an outage or a gap."""

    event: str
    station: int
    start: float
    end: float
    source: str


@dataclass(frozen=True, eq=False)
class History:
    """Times are minutes from `origin`, a Monday's midnight, and the log runs from `start` to `end`.

    `records` has `station`, `minute`, `stay_min` and `kwh`, in order of time.
    """

    records: pd.DataFrame
    spells: list[Spell]
    stations: int
    origin: pd.Timestamp
    start: float
    end: float

    def time(self, minute: float) -> pd.Timestamp:
        """The local time of a minute; NaT for an endless one."""
        return (self.origin + pd.Timedelta(minutes=minute)).round("s") if np.isfinite(minute) else pd.NaT

    @cached_property
    def recorded(self) -> Bools:
        """Per station, whether the log has any charge of it."""
        return np.bincount(self.records["station"], minlength=self.stations) > 0

    @cached_property
    def _down(self) -> dict[int, Floats]:
        """The merged spells of the log itself, and of each station that has spells of its own."""
        own: dict[int, list[Spell]] = {EVERY_STATION: []}
        for spell in self.spells:
            own.setdefault(spell.station, []).append(spell)
        return {station: _merged(spells + own[EVERY_STATION], self.start, self.end) for station, spells in own.items()}

    def _up_until(self, station: int, minutes: Floats) -> Floats:
        """The minutes from the log's start until each of these in which the station worked and the log ran."""
        down = self._down.get(station, self._down[EVERY_STATION])
        minutes = np.clip(minutes, self.start, self.end)
        if not len(down):
            return minutes - self.start
        lost = np.r_[0.0, np.repeat(np.cumsum(down[:, 1] - down[:, 0]), 2)[:-1]]
        return minutes - self.start - np.interp(minutes, down.ravel(), lost)

    def logged_min(self, edges: Floats) -> Floats:
        """The minutes between each two edges that are in no gap."""
        return np.diff(self._up_until(EVERY_STATION, edges))

    def up_min(self, edges: Floats) -> Floats:
        """Periods × stations: the logged minutes in which each station worked."""
        return np.column_stack([np.diff(self._up_until(j, edges)) for j in range(self.stations)]).round(6)

    def after_logging(self, minutes: Floats | float) -> Floats:
        """The times by which the log has run for so many minutes."""
        knots = np.r_[self.start, self._down[EVERY_STATION].ravel(), self.end]
        return np.asarray(np.interp(minutes, self._up_until(EVERY_STATION, knots), knots))

    def last(self, minutes: float) -> Floats:
        """The edges of the log's last so many logged minutes."""
        whole = self.logged_min(np.array([self.start, self.end]))[0]
        return np.array([float(self.after_logging(max(whole - minutes, 0.0))), self.end])

    def charges(self, edges: Floats) -> Floats:
        """Periods × stations: the charges that began."""
        bins = [edges, np.arange(self.stations + 1) - 0.5]
        return np.histogram2d(self.records["minute"], self.records["station"], bins)[0]

    def plug_min(self, edges: Floats) -> Floats:
        """Periods × stations: the minutes that cars spent on the plugs, while the station worked and the log ran."""
        used = np.zeros((len(edges), self.stations))
        for station, own in self.records.groupby("station"):
            arrivals = self._up_until(station, own["minute"].to_numpy())
            departures = self._up_until(station, (own["minute"] + own["stay_min"]).to_numpy())
            used[:, station] = (np.clip(self._up_until(station, edges)[:, None], arrivals, departures) - arrivals).sum(
                1
            )
        return np.diff(used, axis=0)

    def amounts(self, edges: Floats, match: str) -> Floats:
        """Periods × stations: charges, or minutes on the plugs if `match` is "utilisation"."""
        return self.charges(edges) if match == "charges" else self.plug_min(edges)

    def rates(self, edges: Floats, match: str) -> Floats:
        """Per station between two edges: the amount per minute that it worked; NaN if it never did or has no record."""
        return np.where(self.recorded, ratio(self.amounts(edges, match)[0], self.up_min(edges)[0]), np.nan)


def _merged(spells: list[Spell], start: float, end: float) -> Floats:
    """The union of the spells within the log, as rows of start and end."""
    rows: list[list[float]] = []
    for first, last in sorted((max(spell.start, start), min(spell.end, end)) for spell in spells):
        if last <= first:
            continue
        if rows and first <= rows[-1][1]:
            rows[-1][1] = max(rows[-1][1], last)
        else:
            rows.append([first, last])
    return np.array(rows).reshape(-1, 2)
