"""What a fit must match: the use of one kind's stations in each period, and how noisy that is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.base.arrays import Bools, Floats, Ints, ratio
from evagents.calibration.measured.history import EVERY_STATION, WEEK, History
from evagents.inputs.observations import Observations

RECENT_MIN = 4 * WEEK
_LEAST_NOISE, _FULL, _MOST_PERIODS = 0.008, 0.9, 60


class Target(NamedTuple):
    """Arrays of periods × stations, in charges a minute or in plugs in use, as `match` says."""

    match: str
    use: Floats
    """NaN where it was not measured."""
    typical: Floats
    """About what `use` would be without noise."""
    variance: Floats
    """That of counting or sampling alone."""
    up: Floats
    """The share of each period in which each station worked."""
    edges: Floats
    """Of the periods, as rows of start and end in a log's minutes; all 0 for other measurements."""
    minutes: Floats
    """Each period's logged length."""
    recent: Floats
    """Each period's weight in the level of the fitted scenario."""
    hours: Floats
    """The hours of the week at which snapshots were taken; else empty."""

    @property
    def existing(self) -> Bools:
        """The stations that worked at some time."""
        return np.asarray((self.up > 0).any(axis=0))

    @property
    def measured(self) -> Bools:
        """The stations whose use is known at some time."""
        return np.asarray(~np.isnan(self.use).all(axis=0))


def sampled_target(observed: Observations, rows: slice, plugs: Ints, present: Bools) -> Target:
    """One period: the mean of all the snapshots, or rows of a table."""
    busy, seen = observed.busy[:, rows], observed.seen[:, rows]
    mean = ratio(busy.sum(axis=0), seen.sum(axis=0))
    typical = (busy.sum(axis=0) + np.nanmean(mean)) / (seen.sum(axis=0) + 1)
    variance = sampling_variance(observed, rows, typical) + _LEAST_NOISE**2
    # No finite demand keeps a station always full, so such a figure must not outweigh the others.
    variance, mean = variance + np.fmax(mean - _FULL, 0) ** 2, np.minimum(mean, (1 + _FULL) / 2)
    use, typical = (np.atleast_2d(share * plugs) for share in (mean, np.maximum(typical, 0.01)))
    return Target(
        match="utilisation",
        use=use,
        typical=typical,
        variance=np.atleast_2d(variance * plugs**2),
        up=np.atleast_2d(present * 1.0),
        edges=np.zeros((1, 2)),
        minutes=np.zeros(1),
        recent=np.ones(1),
        hours=observed.hours[~np.isnan(observed.hours)],
    )


def sampling_variance(observed: Observations, rows: slice, utilisation: Floats) -> Floats:
    """The variance of each station's measured mean if these were the true ones: binomial, scaled to the swings seen."""
    busy, seen = observed.busy[:, rows], observed.seen[:, rows]
    looked, mean = seen > 0, ratio(busy.sum(axis=0), seen.sum(axis=0), 0.0)
    swing = np.where(looked, ratio(busy, seen, 0.0) - mean, 0.0)
    # What all stations share in a period is the time of day, not their own noise.
    swing = np.where(looked, swing - ratio(swing.sum(axis=1), looked.sum(axis=1), 0.0)[:, None], 0.0)
    looks = looked.sum(axis=0)
    binomial = ratio(mean * (1 - mean) * (1 - 1 / np.maximum(looks, 1)), seen, 0.0).sum()
    scale = float(ratio((swing**2).sum(), binomial, float(observed.kind == "snapshots")))
    # A car that stays long is seen in several snapshots, which then tell less.
    echo = np.clip(ratio((swing[1:] * swing[:-1]).sum(), (swing**2).sum(), 0.0) + 1 / max(looks.max(), 1), 0, 0.8)
    repeats = np.minimum((1 + echo) / (1 - echo), np.maximum(looks, 1))
    share = np.clip(utilisation, 0.01, 0.99)
    return scale * repeats * share * (1 - share) / np.maximum(seen.sum(axis=0), 1)


def logged_target(history: History, rows: slice, match: str) -> Target:
    """A log in periods that end where a station opens, closes or breaks."""
    edges = _edges(history, rows)
    minutes, charges = history.logged_min(edges), history.charges(edges)[:, rows]
    kept = (minutes > 0) & (charges.sum(axis=1) > 0)
    minutes, charges = minutes[kept, None], charges[kept]
    amounts, up = history.amounts(edges, match)[kept, rows], history.up_min(edges)[kept, rows] / minutes
    measured = (up > 0) & history.recorded[rows]

    # Each station's usual share, were the periods alike but for their level and for who worked in them.
    level = amounts.sum(axis=1, keepdims=True)
    for _ in range(10):
        usual = ratio(amounts.sum(axis=0), (level * up).sum(axis=0), 0.0)
        level = ratio(amounts.sum(axis=1), up @ usual, 0.0)[:, None]
    # A charge adds its stay to the minutes on the plugs, and stays vary about as much as their mean.
    each = ratio(amounts.sum(axis=0), charges.sum(axis=0), 1.0)
    typical = np.maximum(level * up * usual, 0.5 * each)
    variance = typical * each * (1 if match == "charges" else 2)

    spans = np.column_stack([edges[:-1], edges[1:]])[kept]
    since = recent_start(history, rows)
    recent = np.array([history.logged_min(np.maximum(span, since))[0] for span in spans])
    recent = recent if recent.any() else np.arange(len(spans)) == len(spans) - 1
    return Target(
        match=match,
        use=np.where(measured, amounts / minutes, np.nan),
        typical=typical / minutes,
        variance=variance / minutes**2,
        up=up.clip(0, 1),
        edges=spans,
        minutes=minutes[:, 0],
        recent=recent / recent.sum(),
        hours=np.zeros(0),
    )


def recent_start(history: History, rows: slice = slice(None)) -> float:
    """Where the time begins that sets the level: four weeks back, or at a later opening with a week of log after it."""
    stations, latest = range(history.stations)[rows], history.last(WEEK)[0]
    openings = [spell.end for spell in history.spells if spell.event == "opening" and spell.station in stations]
    return float(max([history.last(RECENT_MIN)[0], *(minute for minute in openings if minute <= latest)]))


def _edges(history: History, rows: slice) -> Floats:
    """Cuts at the events that moved most charges, and then into weeks, as far as the size of the city allows."""
    stations = np.arange(history.stations)[rows]
    most = int(np.clip(2e5 / len(stations) ** 2, 3, _MOST_PERIODS))
    whole = np.array([history.start, history.end])
    rates = np.nan_to_num(history.rates(whole, "charges"))

    def moved(start: float, end: float, station: int) -> float:
        return float(min(end - start, RECENT_MIN) * (rates.sum() if station == EVERY_STATION else rates[station]))

    spells = [
        (max(spell.start, history.start), min(spell.end, history.end), spell.station)
        for spell in history.spells
        if spell.station in stations or (spell.station == EVERY_STATION and spell.end - spell.start > WEEK)
    ]
    cuts = set(whole)
    for start, end, _ in sorted(spells, key=lambda spell: -moved(*spell)):
        if end > start and len(cuts | {start, end}) <= 2 * most // 3 + 1:
            cuts |= {start, end}
    edges = np.array(sorted(cuts))
    while len(edges) <= most:
        minutes = history.logged_min(edges)
        # Recent weeks say most about the present, so they are cut first.
        urgency = np.where(minutes > 1.5 * WEEK, minutes / (history.end - edges[1:] + RECENT_MIN), 0.0)
        if not urgency.any():
            break
        k = int(urgency.argmax())
        cut = minutes[: k + 1].sum() - WEEK * round(minutes[k] / WEEK / 2)
        edges = np.insert(edges, k + 1, history.after_logging(cut))
    return edges
