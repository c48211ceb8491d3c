"""What the two compiled engines share: feeding them requests, and the choice of station."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from evagents.agents.requests import Requests
from evagents.agents.rules.choice import UNDECIDED, Chooser, pick, preload
from evagents.agents.rules.shortlists import Shortlists
from evagents.agents.rules.signs import Signs, tighten_bounds
from evagents.agents.trips import Batch
from evagents.base.arrays import Record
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


class Engine(ABC):
    """One run of a compiled engine: the same trips as the Mesa model, without agent objects."""

    def __init__(self, system: System, travel: str, signal: str) -> None:
        self.chooser, self.travel = Chooser(system, signal), TRAVEL.index(travel)
        rate = system.demand_per_min.sum()
        self.cars_present = rate * system.sojourn_min * (1 if system.profile is None else system.profile.max())

    @abstractmethod
    def run(self, batches: Iterable[Requests]) -> Iterator[Batch]:
        """Serve the requests, then let the last cars leave."""

    @abstractmethod
    def advance(self, requests: Requests, resume: Resume) -> int:
        """Serve requests in compiled code. Returns the first that the shortlists cannot settle."""

    def serve(self, requests: Requests) -> None:
        """Serve a batch of requests, looking beyond the shortlists where one needs it."""
        done = self.advance(requests, Resume())
        while done < len(requests.time):
            corner, informed = int(requests.corner[done]), requests.informed[done]
            choice = self.chooser.choose(corner, requests.draw[done], requests.patience[done], informed)
            done = self.advance(requests, Resume(done, *choice))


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
def choose_station(lists: Shortlists, signs: Signs, requests: Requests, k: int, resume: Resume) -> tuple[int, float]:
    """Request k's station and its κ; or GAVE_UP, TOO_FAR or UNDECIDED, and NaN."""
    if k == resume.request and resume.station != UNDECIDED:
        return resume.station, resume.cost_min
    slot = pick(lists, signs, np.int64(requests.corner[k]), requests.draw[k], requests.patience[k])
    if slot < 0:
        return slot, np.nan
    return int(np.int64(lists.station[np.uint64(slot)])), lists.minutes[np.uint64(slot)]


@pasted
def open_trip(trip: Record, requests: Requests, k: int, station: int, drive_min: float) -> None:
    """Begin the record of request k."""
    trip.id, trip.corner, trip.kwh = requests.first_id + k, requests.corner[k], requests.kwh[k]
    trip.station, trip.request, trip.travel = station, requests.time[k], drive_min
    trip.arrive = trip.plug = trip.leave = np.nan


@pasted
def note_charge(charge: Record, trip: Record, car_kw: float) -> None:
    """Fill in the charge of a trip that has just got its plug."""
    charge.id, charge.corner, charge.station, charge.group = trip.id, trip.corner, trip.station, trip.group
    charge.request, charge.plug, charge.leave = trip.request, trip.plug, trip.leave
    charge.kwh, charge.car_kw = trip.kwh, car_kw
