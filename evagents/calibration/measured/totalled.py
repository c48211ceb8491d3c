"""Totals as measurements: each station's charges a day while it worked, at the level of the latest periods."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from evagents.base.arrays import Bools, Floats, ratio
from evagents.base.errors import InputError, count
from evagents.calibration.measured.events import Stated
from evagents.calibration.measured.habits import with_energy
from evagents.calibration.measured.history import DAY, EVERY_STATION, MONTH_DAYS
from evagents.calibration.measured.measurements import Measurements, stays_min
from evagents.calibration.measured.targets import Target
from evagents.city.city import City
from evagents.inputs.observations import Observations
from evagents.system.joint import station_slices

HALF_LIFE_DAYS, RECENT_DAYS = 91.0, 56.0
"""Older periods count less for a station's share. Those that reach into the last so many days set the level."""
_SCATTER, _LEAST = 0.05, 0.02
"""A station's rate is known to this share of itself at best, and to this share of the mean rate."""
ORIGIN = pd.Timestamp("2000-01-01")


@dataclass(frozen=True, eq=False)
class Totalled(Measurements):
    """Arrays of periods × stations. Times are days from ORIGIN."""

    city: City
    stated: list[Stated]
    starts: Floats
    days: Floats
    charges: Floats
    kwh: Floats
    plugs: Floats
    uptime: Floats
    up_days: Floats
    """The days that each row stands for; 0 where there is none."""
    opened: Floats
    """Per station: −inf if it is older than the table, and inf if it is only planned."""

    @property
    def end(self) -> float:
        """When the last period ends."""
        return float(self.starts[-1] + self.days[-1])

    @cached_property
    def exposure(self) -> Floats:
        """`up_days`, counted as days of the plugs that the station has in the city."""
        # The opening's day is seldom exact, so its own period counts only until there is another.
        is_first = (self.starts[:, None] <= self.opened) & (self.up_days > 0)
        has_later = ((self.up_days > 0) & ~is_first).any(axis=0)
        return self.up_days * ~(is_first & has_later) * self.plugs / self.city.system.plugs

    @cached_property
    def weights(self) -> Floats:
        """Each period's weight for a station's share."""
        return 0.5 ** np.minimum((self.starts[-1] - self.starts) / HALF_LIFE_DAYS, 30)

    @cached_property
    def per_day(self) -> Floats:
        """Each station's charges a day; NaN where unknown. Seasons and tariffs move all of a kind's stations alike."""
        rates, is_recent = np.full(len(self.opened), np.nan), self.starts + self.days > self.end - RECENT_DAYS
        for rows in station_slices(self.city.system).values():
            exposure = self.exposure[:, rows]
            charges, level = np.where(exposure > 0, self.charges[:, rows], 0.0), np.ones(len(self.days))
            for _ in range(20):
                usual = ratio(self.weights @ charges, self.weights * level @ exposure, 0.0)
                level = ratio(charges.sum(axis=1), exposure @ usual, 0.0)
            scale = (exposure @ usual) * np.where(is_recent, 1.0, 1e-9 * self.weights)
            rates[rows] = np.where(exposure.any(axis=0), usual * ratio(level @ scale, scale.sum(), 0.0), np.nan)
        return rates

    @property
    def utilisation(self) -> Floats:
        return np.minimum(self.per_day / DAY * stays_min(self.city) / self.city.system.plugs, 1.0)

    @property
    def working(self) -> Bools:
        return self.opened < self.end

    @property
    def hours(self) -> Floats:
        return np.zeros(0)

    @property
    def ages_months(self) -> Floats:
        middle = ratio(self.weights * (self.starts + self.days / 2) @ self.exposure, self.weights @ self.exposure)
        return np.where(np.isfinite(self.opened), np.maximum(middle - self.opened, 0) / MONTH_DAYS, np.nan)

    @property
    def uptimes(self) -> Floats:
        days = self.days[:, None] * ~np.isnan(self.uptime)
        return ratio(np.nansum(self.uptime * days, axis=0), days.sum(axis=0))

    def variance(self, utilisation: Floats) -> Floats:
        plug_min = self.exposure.sum(axis=0) * DAY * self.city.system.plugs
        return ratio(utilisation * stays_min(self.city), plug_min)

    def split(self, periods: int, held: int) -> tuple[Measurements, Measurements]:
        return self.part(slice(periods - held)), self.part(slice(periods - held, None))

    def part(self, periods: slice) -> Totalled:
        """These periods alone."""
        names = ("starts", "days", "charges", "kwh", "plugs", "uptime", "up_days")
        return dataclasses.replace(self, **{name: getattr(self, name)[periods] for name in names})

    def without(self, stations: Bools) -> Measurements:
        return dataclasses.replace(self, up_days=self.up_days * ~stations)

    def events(self) -> pd.DataFrame:
        """The openings within the table's periods, in the form of `event_table`."""
        stated = [event.station for event in self.stated if event.event == "opening"]
        new = np.flatnonzero((self.opened > self.starts[0]) & self.working)
        ids, names = self.city.stations[["id", "name"]].to_numpy()[new].T
        table = pd.DataFrame({"event": "opening", "station": ids, "name": names})
        start = pd.DatetimeIndex([time_of(day) for day in self.opened[new]])
        table = table.assign(start=start, end=pd.NaT, source=np.where(np.isin(new, stated), "stated", "detected"))
        return table.sort_values("start", kind="stable", ignore_index=True)

    @property
    def kwh_per_charge(self) -> dict[str, float]:
        """By kind of plug, mostly in the latest periods; only where the table has both figures."""
        both = (self.charges > 0) & (self.kwh > 0)
        charges, kwh = (self.weights**2 @ np.where(both, amounts, 0.0) for amounts in (self.charges, self.kwh))
        slices = station_slices(self.city.system).items()
        return {kind: kwh[rows].sum() / charges[rows].sum() for kind, rows in slices if charges[rows].any()}

    def with_energy(self) -> Totalled:
        return dataclasses.replace(self, city=with_energy(self.city, self.kwh_per_charge))

    def target(self, kind: str) -> Target:
        rows = station_slices(self.city.system)[kind]
        rate, days = self.per_day[rows], (self.weights @ self.exposure)[rows]
        # Agents whose plugs break lose that time again, so it is taken off the rate while working.
        breaking = self.city.systems[kind].operated.terms["uptime"]
        rate = rate * np.where(np.isnan(self.uptimes[rows]), 1.0, breaking)
        least = max(_LEAST * np.nanmean(rate), 1e-6)
        typical = np.fmax(rate, least)
        variance = typical / np.maximum(days, 1) + (_SCATTER * typical) ** 2 + least**2
        return Target(
            match="charges",
            use=np.atleast_2d(rate / DAY),
            typical=np.atleast_2d(typical / DAY),
            variance=np.atleast_2d(variance / DAY**2),
            up=np.atleast_2d(self.working[rows] * 1.0),
            edges=np.zeros((1, 2)),
            minutes=np.zeros(1),
            recent=np.ones(1),
            hours=np.zeros(0),
        )


def totalled(city: City, observed: Observations, stated: list[Stated], notes: list[str]) -> Totalled:
    """The totals with the stated events, and with the openings that the first charges show."""
    assert observed.totals is not None
    totals, days, source = observed.totals, observed.totals.days, observed.source
    is_dated = not observed.times.hasnans
    starts = np.asarray(_days(observed.times) if is_dated else days.cumsum() - days, dtype=float)
    if not is_dated and any(np.isfinite([_days(event.start), _days(event.end)]).any() for event in stated):
        notes.append(f"{source} has periods without a date, in which the stated events play no part.")
    charges = _charges(city, observed, notes)
    plugs = np.where(totals.plugs > 0, totals.plugs, city.system.plugs)
    opened = _openings(city, charges, starts, stated, is_dated=is_dated)
    up_days = np.clip((starts + days)[:, None] - np.maximum(starts[:, None], opened), 0, None)
    # A station that opened at some time in a period had half of it.
    up_days = np.where(starts[:, None] == opened, up_days / 2, up_days)
    for event in stated if is_dated else []:
        if event.event != "opening":
            first, last = np.nan_to_num(_days(event.start), nan=-np.inf), np.nan_to_num(_days(event.end), nan=np.inf)
            lost = np.clip(np.minimum(starts + days, last) - np.maximum(starts, first), 0, None)
            up_days[:, slice(None) if event.station == EVERY_STATION else [event.station]] -= lost[:, None]
    # The table's uptime may already count a stated outage.
    up_days = np.minimum(up_days.clip(0), days[:, None] * np.nan_to_num(totals.uptime, nan=1.0)) * ~np.isnan(charges)
    if dropped := ((charges > 0) & (up_days == 0)).sum():
        notes.append(f"{source}: left out {count(dropped, 'total')} of periods in which the station did not work.")
    if not (np.nan_to_num(charges) * up_days).any():
        raise InputError(f"{source} has no charge at a working station. Check its figures, and any stated dates.")
    return Totalled(
        city, stated, starts, days, np.nan_to_num(charges), totals.kwh, plugs, totals.uptime, up_days, opened
    )


def time_of(day: float) -> pd.Timestamp:
    """The time of a day from ORIGIN."""
    return ORIGIN + pd.Timedelta(days=day)


def _days(times: pd.DatetimeIndex | pd.Timestamp) -> Floats:
    return np.asarray(np.nan if times is pd.NaT else (times - ORIGIN) / pd.Timedelta(days=1), dtype=float)


def _charges(city: City, observed: Observations, notes: list[str]) -> Floats:
    """The charges; where only kWh are given, those over the kWh of a charge."""
    assert observed.totals is not None
    charges, kwh = observed.totals.charges.copy(), observed.totals.kwh
    for kind, rows in station_slices(city.system).items():
        own, energy = charges[:, rows], kwh[:, rows]
        if not (missing := np.isnan(own) & ~np.isnan(energy)).any():
            continue
        drivers, both = city.systems[kind].drivers, (own > 0) & (energy > 0)
        rates = [group.demand_per_min.sum() + 1e-12 for group in drivers]
        usual = np.average([group.mean_kwh for group in drivers], weights=rates)
        each = float(ratio(energy[both].sum(), own[both].sum(), usual))
        own[missing] = energy[missing] / each
        notes.append(f"{observed.source}: {count(missing.sum(), 'total')} in kWh became charges of {each:.3g} kWh.")
    return charges


def _openings(city: City, charges: Floats, starts: Floats, stated: list[Stated], *, is_dated: bool) -> Floats:
    """As stated; else the start of a station's first period with a charge, if the table has others' before."""
    used = charges > 0
    first, opened = used.argmax(axis=0), np.full(charges.shape[1], -np.inf)
    for rows in station_slices(city.system).values() if city.scenario.calibration.detect else ():
        earliest = used[:, rows].any(axis=1).argmax()
        # In short periods a quiet station is often idle by chance.
        waited = starts[first[rows]] - starts[earliest] >= 28
        opened[rows] = np.where(used[:, rows].any(axis=0) & waited, starts[first[rows]], -np.inf)
    for event in stated:
        if event.event == "opening" and (is_dated or not used[:, event.station].any()):
            opened[event.station] = _days(event.end)
    return opened
