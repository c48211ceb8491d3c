"""Finding gaps, openings, closures and outages: silences far too long to be chance.

A silence is measured on a clock that runs as fast as charges are expected, so nights, weekends and holidays count
little. It is compared with the longer intervals around it, which allows for growth and for cars that come in bursts.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats, ratio
from evagents.calibration.measured.history import DAY, EVERY_STATION, WEEK, History, Spell

SURPRISE = 12.0
"""A silence counts if chance would give it once in e to this power intervals."""
LEAST_SILENCE_MIN, LEAST_GAP_MIN = DAY, DAY / 2
LEAST_OPENING_MIN, LEAST_CLOSURE_MIN = WEEK, 4 * WEEK
"""A shorter silence at the log's start or end is taken for an outage."""
TRIAL_CHARGES = 10
"""So few charges before a station's first long silence were its commissioning."""
_NEIGHBOURS, _LEAST_RECORDS = 200, 5


def find_gaps(history: History) -> list[Spell]:
    """The spells in which no station recorded anything."""
    arrivals = history.records["minute"].to_numpy()
    pace = _weekly_pace(arrivals, history) * history.logged_min(_hours(history))
    silences = _silences(arrivals, arrivals, pace, history, LEAST_GAP_MIN)
    return [Spell("gap", EVERY_STATION, start, end, "detected") for start, end in silences]


def find_station_spells(history: History) -> list[Spell]:
    """The spells in which one station was silent while the others were not. The history must know its gaps."""
    hours, spells = _hours(history), []
    up, days = history.up_min(hours), hours[::24]
    daily, logged = history.charges(days), history.logged_min(days)
    for station, own in history.records.groupby("station"):
        arrivals = own["minute"].to_numpy()
        bustle = _bustle(daily.sum(axis=1) - daily[:, station], logged)
        pace = _weekly_pace(arrivals, history) * up[:, station] * np.repeat(bustle, 24)
        silences = _silences(arrivals, arrivals + own["stay_min"].to_numpy(), pace, history, LEAST_SILENCE_MIN)
        spells += _named(silences, station, arrivals, history)
    return spells


def _hours(history: History) -> Floats:
    """The edges of the hours of whole weeks from the origin."""
    return np.arange(168 * (history.end // WEEK + 1) + 1) * 60.0


def _weekly_pace(arrivals: Floats, history: History) -> Floats:
    """For each of those hours, how usual it is for these arrivals: by the hour of the day and the day of the week."""
    hour = (arrivals // 60).astype(int)
    by_hour, by_day = np.bincount(hour % 24, minlength=24) + 0.5, np.bincount(hour // 24 % 7, minlength=7) + 0.5
    if np.ptp(arrivals) < 2 * WEEK:
        by_day = np.ones(7)
    return np.resize(np.outer(by_day, by_hour), len(_hours(history)) - 1)


def _bustle(charges: Floats, logged_min: Floats) -> Floats:
    """Per day, the other stations' charges as a share of what is usual for that weekday, and at most 1."""
    rate = pd.Series(ratio(charges, logged_min))
    usual = rate.groupby(rate.index % 7).transform(lambda own: own.rolling(9, center=True, min_periods=1).median())
    return np.minimum((charges + 5) / (usual.fillna(0).to_numpy() * logged_min + 5), 1.0)


def _silences(
    arrivals: Floats, departures: Floats, pace: Floats, history: History, least_min: float
) -> list[tuple[float, float]]:
    """The improbable silences before, between and after these charges, given the pace in each hour."""
    if len(arrivals) < _LEAST_RECORDS:
        return []

    def clock(minutes: Floats) -> Floats:
        return np.interp(minutes, _hours(history), np.r_[0.0, np.cumsum(pace)])

    intervals = pd.Series(np.diff(clock(arrivals))).rolling(_NEIGHBOURS, center=True, min_periods=1)
    # A tenth of exponential intervals are longer than log(10) times their mean.
    mean = np.pad(intervals.quantile(0.9, interpolation="lower").to_numpy(), 1, mode="edge") / np.log(10)
    evidence = np.pad(intervals.count().to_numpy(), 1, mode="edge") / 2
    starts, ends = np.r_[history.start, np.maximum.accumulate(departures)], np.r_[arrivals, history.end]
    missed = ratio(np.maximum(clock(ends) - clock(starts), 0), mean, 0.0)
    # The mean is itself an estimate, which makes the tail that of a Lomax distribution.
    surprise = evidence * np.log1p(missed / evidence)
    found = (surprise > SURPRISE) & (ends - starts >= least_min)
    # A minute's margin leaves the charge that began the silence outside it.
    return list(zip(np.maximum(starts, np.r_[history.start, arrivals + 1])[found], ends[found], strict=True))


def _named(silences: list[tuple[float, float]], station: int, arrivals: Floats, history: History) -> list[Spell]:
    """A station's silences as an opening, outages and a closure."""
    spells: list[Spell] = []
    for start, end in silences:
        before = np.searchsorted(arrivals, start)
        logged_before, length = (history.logged_min(np.array([first, end]))[0] for first in (history.start, start))
        only_trials = before <= min(TRIAL_CHARGES, len(arrivals) / 20)
        if only_trials and logged_before >= LEAST_OPENING_MIN:
            spells = [Spell("opening", station, -np.inf, end, "detected")]
        elif before == len(arrivals) and length >= LEAST_CLOSURE_MIN:
            spells.append(Spell("closure", station, start, np.inf, "detected"))
        else:
            spells.append(Spell("outage", station, start, end, "detected"))
    return spells
