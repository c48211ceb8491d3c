"""What the two compiled engines share: feeding them requests, and the choice of station."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from evagents.agents.requests import Requests, Seed
from evagents.agents.rules.choice import UNDECIDED, Chooser, pick, preload
from evagents.agents.rules.shortlists import Shortlists
from evagents.agents.rules.signs import Signs, tighten_bounds
from evagents.agents.trips import Batch
from evagents.base.arrays import Index, Record
from evagents.base.compiling import pasted, prefetch
from evagents.system.system import System

TRAVEL = ("driven", "booked", "instant")
DRIVEN, BOOKED, INSTANT = range(len(TRAVEL))
_AHEAD = 6
"""How many requests ahead a shortlist is fetched; waiting for memory would otherwise take most of the time."""


class Resume(NamedTuple):
    """Where in a batch of requests to go on, and how far."""

    request: int = 0
    station: int = UNDECIDED
    cost_min: float = 0.0
    """That request's choice, if it had to be made outside the compiled loop."""
    until: float = -1.0
    """After the last request, events are run up to this time, unless it is negative."""


class Undecided(NamedTuple):
    """A choice that the shortlists cannot settle, and the request at which to go on once it is made."""

    request: int
    corner: int
    draw: float
    patience: float
    informed: bool


class Engine(ABC):
    """One run of a compiled engine: the same trips as the Mesa model, without agent objects."""

    def __init__(self, system: System, travel: str, signal: str, seed: Seed, end_min: float) -> None:
        self.chooser, self.travel = Chooser(system, signal), TRAVEL.index(travel)
        rate = system.demand_per_min.sum()
        self.cars_present = rate * system.sojourn_min * (1 if system.profile is None else system.profile.max())

    @abstractmethod
    def run(self, batches: Iterable[Requests]) -> Iterator[Batch]:
        """Serve the requests, then let the last cars leave."""

    @abstractmethod
    def advance(self, requests: Requests, resume: Resume) -> Undecided | None:
        """Serve requests in compiled code, as far as it can decide."""

    def serve(self, requests: Requests, until: float = -1.0) -> None:
        """Serve a batch of requests, looking beyond the shortlists where one needs it."""
        resume = Resume(until=until)
        while (asked := self.advance(requests, resume)) is not None:
            choice = self.chooser.choose(asked.corner, asked.draw, asked.patience, asked.informed)
            resume = Resume(asked.request, *choice, until)


@pasted
def prepare_choices(lists: Shortlists, signs: Signs, requests: Requests, k: int) -> None:
    """Make the coming choices quick. It changes none of them."""
    if k + 2 * _AHEAD < len(requests.time):
        prefetch(lists.start, requests.corner[k + 2 * _AHEAD])
        preload(lists, requests.corner[k + _AHEAD])
    rule = signs.rule[0]
    rule.choices += 1
    if rule.choices > len(signs.station):
        rule.choices = 0
        tighten_bounds(signs)


@pasted
def choose_station(
    lists: Shortlists, signs: Signs, corner: Index, draw: float, patience: float, reach: float
) -> tuple[int, float]:
    """A driver's station and its κ; or GAVE_UP, TOO_FAR or UNDECIDED, and NaN."""
    slot = pick(lists, signs, corner, draw, patience, reach)
    if slot < 0:
        return slot, np.nan
    return int(np.int64(lists.station[np.uint64(slot)])), lists.minutes[np.uint64(slot)]


@pasted
def open_need(trip: Record, requests: Requests, k: int) -> None:
    """Begin the record of request k."""
    trip.need, trip.corner, trip.kwh, trip.request = (
        requests.need[k],
        requests.corner[k],
        requests.kwh[k],
        requests.time[k],
    )


@pasted
def open_trip(trip: Record, number: Index, station: int, drive_min: float) -> None:
    """Begin the record of an attempt."""
    trip.id, trip.station, trip.travel = number, station, drive_min
    trip.arrive = trip.plug = trip.leave = np.nan


@pasted
def note_charge(charge: Record, trip: Record, car_kw: float, limit_min: float) -> None:
    """Fill in the charge of a trip that has just got its plug."""
    charge.id, charge.corner, charge.station, charge.group = trip.id, trip.corner, trip.station, trip.group
    charge.request, charge.plug, charge.leave = trip.request - trip.lag, trip.plug, trip.leave
    charge.kwh, charge.car_kw, charge.limit = trip.kwh, car_kw, limit_min
