"""Measurements in the one form that fitting and scoring need, whether they are a log or samples in time."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from evagents.base.arrays import Bools, Floats, ratio
from evagents.calibration.measured.events import Stated, history_of
from evagents.calibration.measured.history import DAY, MONTH_DAYS, History
from evagents.calibration.measured.targets import (
    RECENT_MIN,
    Target,
    logged_target,
    recent_start,
    sampled_target,
    sampling_variance,
)
from evagents.city.city import City
from evagents.inputs.observations import Observations
from evagents.system.joint import station_slices

UNLIKE_STAYS = 0.15
"""If the stations' shares of the charges and of the plug time differ by more, the fit follows the plug time."""
NEVER = pd.Timestamp("2200-01-01")


class Measurements(ABC):
    """What was measured at the stations of `city`."""

    city: City
    stated: list[Stated]

    @property
    def gone(self) -> Bools:
        """The stations that the user says have closed for good."""
        closed = [event.station for event in self.stated if event.event == "closure"]
        return np.isin(np.arange(len(self.city.stations)), closed)

    def latest(self) -> Measurements:
        """The part whose level the fitted scenario has."""
        return self

    def with_energy(self) -> Measurements:
        """The same of a city whose drivers take the measured energy, where only that is known of them."""
        return self

    @property
    def ages_months(self) -> Floats:
        """Each station's age when it was measured; NaN if its opening is not known."""
        return np.full(len(self.city.stations), np.nan)

    @property
    def uptimes(self) -> Floats:
        """The share of the time in which each station worked, where the measurements state it."""
        return np.full(len(self.city.stations), np.nan)

    @property
    @abstractmethod
    def utilisation(self) -> Floats:
        """Per station, while it worked; NaN where that is unknown."""

    @property
    @abstractmethod
    def working(self) -> Bools:
        """The stations that drivers could use for most of the time."""

    @property
    @abstractmethod
    def hours(self) -> Floats:
        """The hours of the week at which snapshots were taken; empty for measurements of the whole day."""

    @abstractmethod
    def variance(self, utilisation: Floats) -> Floats:
        """How much the measured utilisation would vary by chance if these were the true ones."""

    @abstractmethod
    def split(self, periods: int, held: int) -> tuple[Measurements, Measurements]:
        """The earlier periods, and the last `held`."""

    @abstractmethod
    def without(self, stations: Bools) -> Measurements:
        """As if these stations had worked just the same, and nobody had measured them."""

    @abstractmethod
    def target(self, kind: str) -> Target:
        """What the fit of this kind of plug must match."""


@dataclass(frozen=True, eq=False)
class Samples(Measurements):
    """Snapshots, or a table of utilisation."""

    city: City
    observed: Observations
    up: Bools
    """Periods × stations."""
    stated: list[Stated]

    @property
    def utilisation(self) -> Floats:
        return self.observed.utilisation()

    @property
    def working(self) -> Bools:
        return (self.up.mean(axis=0) >= 0.5) | ~np.isnan(self.utilisation)

    @property
    def hours(self) -> Floats:
        return self.observed.hours[~np.isnan(self.observed.hours)]

    def variance(self, utilisation: Floats) -> Floats:
        slices = station_slices(self.city.system).values()
        return np.concatenate([sampling_variance(self.observed, rows, utilisation[rows]) for rows in slices])

    def split(self, periods: int, held: int) -> tuple[Measurements, Measurements]:
        return self._part(slice(periods - held)), self._part(slice(periods - held, None))

    def _part(self, periods: slice) -> Samples:
        old = self.observed
        observed = dataclasses.replace(old, busy=old.busy[periods], seen=old.seen[periods], hours=old.hours[periods])
        return dataclasses.replace(self, observed=observed, up=self.up[periods])

    def without(self, stations: Bools) -> Measurements:
        old = self.observed
        observed = dataclasses.replace(old, busy=old.busy * ~stations, seen=old.seen * ~stations)
        return dataclasses.replace(self, observed=observed, up=self.up | (stations & self.working))

    def target(self, kind: str) -> Target:
        rows = station_slices(self.city.system)[kind]
        return sampled_target(self.observed, rows, self.city.system.plugs[rows], self.working[rows])


@dataclass(frozen=True, eq=False)
class Logged(Measurements):
    """A charging log, from the minute `since` on."""

    city: City
    history: History
    records: pd.DataFrame
    stated: list[Stated]
    since: float = -np.inf

    @property
    def _window(self) -> Floats:
        return np.array([max(self.since, self.history.start), self.history.end])

    @cached_property
    def utilisation(self) -> Floats:
        shares = np.minimum(self.history.rates(self._window, "utilisation") / self.city.system.plugs, 1.0)
        return shares if self.since == -np.inf else np.where(self.working, shares, np.nan)

    @cached_property
    def working(self) -> Bools:
        return self.history.up_min(self._window)[0] >= self.history.logged_min(self._window)[0] / 2

    @property
    def hours(self) -> Floats:
        return np.zeros(0)

    @property
    def ages_months(self) -> Floats:
        ages, middle = super().ages_months, self.history.last(RECENT_MIN).mean()
        for spell in self.history.spells:
            if spell.event == "opening":
                ages[spell.station] = max(middle - spell.end, 0) / DAY / MONTH_DAYS
        return ages

    def variance(self, utilisation: Floats) -> Floats:
        plug_min = self.city.system.plugs * self.history.up_min(self._window)[0]
        logged = ratio(self.history.plug_min(self._window)[0], self.history.charges(self._window)[0])
        return ratio(2 * utilisation * (1 - utilisation) * np.where(logged > 0, logged, stays_min(self.city)), plug_min)

    def split(self, periods: int, held: int) -> tuple[Measurements, Measurements]:
        cut = self.history.last(self.history.logged_min(self._window)[0] * held / periods)[0]
        return self.before(cut), dataclasses.replace(self, since=cut)

    def latest(self) -> Measurements:
        return dataclasses.replace(self, since=recent_start(self.history))

    def before(self, minute: float) -> Logged:
        """The log as it stood at that minute, read afresh. It also knows which stations do not yet exist."""
        end = self.history.time(minute)
        unbuilt = [
            Stated("opening", spell.station, pd.NaT, NEVER)
            for spell in self.history.spells
            if spell.event == "opening" and spell.end >= minute
        ]
        stated = [event for event in self.stated if pd.isna(event.start) or event.start < end] + unbuilt
        return Logged(self.city, history_of(self.records, self.city, stated, end), self.records, stated)

    def without(self, stations: Bools) -> Measurements:
        records = self.history.records
        history = dataclasses.replace(self.history, records=records[~stations[records["station"]]])
        return dataclasses.replace(self, history=history)

    def match(self, kind: str) -> str:
        """Fit "charges" or "utilisation"? Agents can meet both only if all stations' stays are alike."""
        if stated := self.city.scenario.calibration.match:
            return stated
        rows = station_slices(self.city.system)[kind]
        charges, minutes = (self.history.amounts(self._window, what)[0, rows] for what in ("charges", "utilisation"))
        apart = np.abs(ratio(charges, charges.sum(), 0.0) - ratio(minutes, minutes.sum(), 0.0)).sum() / 2
        fast = kind == "dc" or (self.city.stations["power_kw"][rows] > 43).all()
        return "charges" if fast or apart <= UNLIKE_STAYS else "utilisation"

    def target(self, kind: str) -> Target:
        return logged_target(self.history, station_slices(self.city.system)[kind], self.match(kind))


def stays_min(city: City) -> Floats:
    """The mean stay at each station."""
    return np.concatenate([part.sojourn_min * part.stay_factors for part in city.systems.values()])
