"""The stream of requests. It depends on the demand and the seed alone, so two designs can face the same drivers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from evagents.base.arrays import Floats, Ints
from evagents.base.compiling import compiled
from evagents.system.groups import Group, hourly_levels, request_shares
from evagents.system.patience import Patience
from evagents.system.system import System
from evagents.system.usage import Spread
from evagents.system.walks import longest_walks

Seed = int | Sequence[int]
_GAPS, _PLACES, _STAYS, _CHOICES, _PATIENCE, _KWH, _INFORMED, _GROUPS, _QUEUES, _CARS, _WALKS, _LATER = range(12)
"""Each kind of draw has a random stream of its own, so that adding one changes no other. Never renumber them."""


class Requests(NamedTuple):
    """Consecutive requests, with every random draw that each driver will need."""

    need: Ints
    time: Floats
    corner: Ints
    stay: Floats
    """NaN on DC, where it follows from the energy."""
    draw: Floats
    """Uniform on [0, 1); it settles the noisy choice."""
    patience: Floats
    kwh: Floats
    group: Ints
    informed: Ints
    queue_patience: Floats
    car_kw: Floats
    reach: Floats
    """The driver's longest walk."""
    earlier: Ints
    lag: Floats
    """For a need that comes from AC to DC: its attempts so far, and the minutes since it began."""


class Request(NamedTuple):
    """One of `Requests`."""

    need: int
    time: float
    corner: int
    stay: float
    draw: float
    patience: float
    kwh: float
    group: int
    informed: bool
    queue_patience: float
    car_kw: float
    reach: float
    earlier: int
    lag: float


def one_by_one(batches: Iterable[Requests]) -> Iterator[Request]:
    """The requests of these batches."""
    for batch in batches:
        yield from map(Request, *(column.tolist() for column in batch))


Draw = Callable[[System, float, Seed], Iterator[Requests]]


class _Wants(NamedTuple):
    """The draws that depend on a driver's group."""

    corner: Ints
    stay: Floats
    kwh: Floats
    car_kw: Floats


def no_requests() -> Requests:
    """An empty batch, of the same types as any other."""
    types = {"need": np.uint32, "corner": np.uint32, "group": np.uint8, "informed": bool, "earlier": np.uint8}
    return Requests(*(np.empty(0, types.get(name, float)) for name in Requests._fields))


class _Streams(dict[int, np.random.Generator]):
    """Independent generators, made when first used."""

    def __init__(self, seed: Seed, *prefix: int) -> None:
        self._seed, self._prefix = seed, prefix

    def __missing__(self, key: int) -> np.random.Generator:
        return self.setdefault(key, self._start(key))

    def _start(self, key: int) -> np.random.Generator:
        sequence = np.random.SeedSequence(self._seed, spawn_key=(*self._prefix, key))
        return np.random.Generator(np.random.SFC64(sequence))

    def for_kwh(self, stay: Spread, kwh: Spread) -> np.random.Generator:
        """A stay and an energy drawn from one log come from the same record, since long stays take more energy."""
        if _KWH not in self:
            self[_KWH] = self._start(_STAYS if stay.kind == kwh.kind == "log" else _KWH)
        return self[_KWH]

    def of_group(self, place: int) -> _Streams:
        return _Streams(self._seed, *self._prefix, place)


def draw_requests(system: System, end_min: float, seed: Seed) -> Iterator[Requests]:
    """Poisson requests from minute 0 to `end_min`, in batches. A longer run begins with the same requests."""
    total = system.demand_per_min.sum()
    if total == 0:
        return
    streams, own_streams = _streams_of(system, seed)
    drivers = _Drivers(system, streams, own_streams)
    batch = _batch_size(total * system.sojourn_min, total * end_min)
    endless, none, everyone = np.full(batch, np.inf), np.zeros(batch), np.ones(batch, bool)
    clock, first_id = 0.0, 0
    while True:
        time = streams[_GAPS].standard_exponential(batch)
        clock = _accumulate(time, clock, 1 / total)
        if system.profile is not None:
            _follow_profile(time, np.array(system.profile), np.r_[0, np.cumsum(system.profile)] * 60)
        time = time[: np.searchsorted(time, end_min)]
        size = len(time)
        if not size:
            return
        patience, queue_patience, informed = endless[:size], none[:size], everyone[:size]
        if system.patience is not None:
            patience = patience_at(system.patience, streams[_PATIENCE].random(size))
        if system.queue_min:
            queue_patience = streams[_QUEUES].standard_exponential(size) * system.queue_min
        if system.informed_share < 1:
            informed = streams[_INFORMED].random(size) < system.informed_share
        reach = endless[:size]
        if system.walks is not None and system.usual_walk_min is not None:
            reach = longest_walks(system.usual_walk_min, streams[_WALKS].standard_normal(size))
        group, (corner, stay, kwh, car_kw) = drivers.draw(time)
        choice = streams[_CHOICES].random(size)
        need = np.arange(first_id, first_id + size).astype(np.uint32)
        draws = stay, choice, patience, kwh, group, informed, queue_patience, car_kw, reach
        yield Requests(need, time, corner, *draws, np.zeros(size, np.uint8), none[:size])
        if size < batch:
            return
        first_id += size


class SharedRequests:
    """`draw_requests` for designs that have the same demand, so that each stream is drawn once."""

    def __init__(self) -> None:
        self._drawn: dict[tuple[str | None, float, str], list[Requests]] = {}

    def __call__(self, system: System, end_min: float, seed: Seed) -> Iterator[Requests]:
        key = system.kind, end_min, repr(seed)
        if key not in self._drawn:
            self._drawn[key] = list(draw_requests(system, end_min, seed))
        return iter(self._drawn[key])


def patience_at(patience: Patience, uniform: Floats) -> Floats:
    """The patience of drivers with these draws. Below 0, they never set off."""
    minutes = patience.quantile(1 - uniform.clip(1e-16))
    return np.where(minutes < 0, -np.inf, minutes)


def later_key(system: System, seed: Seed) -> np.uint64:
    """What fixes, with a need's number, all the draws of its later attempts; see `rules.needs.luck`."""
    return _streams_of(system, seed)[0][_LATER].integers(2**64, dtype=np.uint64)


def _batch_size(cars_present: float, requests: float) -> int:
    """Small enough for the processor's cache, unless many cars must be carried from each batch to the next."""
    return int(min(max(cars_present / 4, 8192), 1.1 * requests + 100))


def _streams_of(system: System, seed: Seed) -> tuple[_Streams, list[_Streams]]:
    """The system's streams and each group's. The paper's drivers have the system's, as stored seeds require."""
    if not system.groups:
        streams = _Streams(seed)
        return streams, [streams]
    # AC and DC drivers of one seed must not be copies of each other.
    streams = _Streams(seed, int(system.kind == "dc"))
    return streams, [streams.of_group(place) for place in range(len(system.drivers))]


class _Drivers:
    """Draws each driver's group, by the hour, and then that group's needs."""

    def __init__(self, system: System, streams: _Streams, own_streams: list[_Streams]) -> None:
        self._system, self._streams, self._own_streams = system, streams, own_streams
        by_hour = np.cumsum(request_shares(system.drivers) * hourly_levels(system.drivers).T, axis=1)
        self._thresholds = np.ascontiguousarray(by_hour / np.maximum(by_hour[:, -1:], 1e-300))

    def draw(self, time: Floats) -> tuple[Ints, _Wants]:
        size, groups = len(time), self._system.drivers
        if len(groups) == 1:
            return np.zeros(size, np.uint8), self._needs_of(groups[0], self._own_streams[0], size)
        member = _draw_groups(self._streams[_GROUPS].random(size), time, self._thresholds)
        needs = _Wants(np.empty(size, np.uint32), np.empty(size), np.empty(size), np.empty(size))
        for place, (group, streams) in enumerate(zip(groups, self._own_streams, strict=True)):
            rows = np.flatnonzero(member == place)
            if len(rows):
                for column, values in zip(needs, self._needs_of(group, streams, len(rows)), strict=True):
                    column[rows] = values
        return member, needs

    def _needs_of(self, group: Group, streams: _Streams, size: int) -> _Wants:
        corner = _corners_of(group, streams[_PLACES].random(size))
        fast = self._system.kind == "dc"
        stay = np.full(size, np.nan) if fast else group.stay.draw(streams[_STAYS], size, group.stay_min)
        kwh = np.zeros(size)
        if self._system.energy is not None:
            kwh = group.spread.draw(streams.for_kwh(group.stay, group.spread), size, group.mean_kwh)
        car_kw = np.full(size, group.car_kw[0])
        if len(group.car_kw) > 1:
            car_kw = group.car_kw[(streams[_CARS].random(size) * len(group.car_kw)).astype(np.intp)]
        return _Wants(corner, stay, kwh, car_kw)


@compiled
def _follow_profile(time: Floats, profile: Floats, edges: Floats) -> None:
    """Move the times of a steady stream so that each hour gets its share. `edges` are the hours' bounds in it."""
    hour = 0
    for k in range(len(time)):
        cycle, rest = divmod(time[k], edges[-1])
        if rest < edges[hour]:
            hour = 0
        while rest >= edges[hour + 1]:
            hour += 1
        time[k] = (cycle * len(profile) + hour) * 60 + (rest - edges[hour]) / profile[hour]


@compiled
def _draw_groups(uniform: Floats, time: Floats, thresholds: Floats) -> Ints:
    member = np.empty(len(time), dtype=np.uint8)
    for k in range(len(time)):
        hour, passed = int(time[k] / 60) % len(thresholds), 0
        for place in range(thresholds.shape[1] - 1):
            passed += uniform[k] >= thresholds[hour, place]
        member[k] = passed
    return member


@compiled
def _accumulate(gaps: Floats, clock: float, scale: float) -> float:
    for k in range(len(gaps)):
        clock += gaps[k] * scale
        gaps[k] = clock
    return clock


_corner_tables: WeakKeyDictionary[Group, tuple[Floats, Ints]] = WeakKeyDictionary()


def _corners_of(drivers: Group, uniform: Floats) -> Ints:
    """Where the requests with these draws start. The table is made once for all runs."""
    if drivers not in _corner_tables:
        _corner_tables[drivers] = _alias_table(drivers.demand_per_min)
    return _draw_corners(uniform, *_corner_tables[drivers])


def _alias_table(demand: Floats) -> tuple[Floats, Ints]:
    """Walker's table over the corners with demand: slot k gives corners[k, 0] with chance keep[k], else [k, 1]."""
    live = np.flatnonzero(demand)
    # Added in order: NumPy's sum rounds differently, which would change the corners that a seed gives.
    keep = demand[live] * (len(live) / np.cumsum(demand)[-1])
    corners = np.empty((len(live), 2), dtype=np.uint32)
    _pair_slots(live, keep, corners, np.empty_like(live), np.empty_like(live))
    return keep, corners


@compiled
def _pair_slots(live: Ints, keep: Floats, corners: Ints, small: Ints, large: Ints) -> None:
    """Fill up each slot that keeps less than 1 from one that keeps more. `small` and `large` are room for the two."""
    smalls = larges = 0
    for k in range(len(live)):
        corners[k, 0] = corners[k, 1] = live[k]
        if keep[k] < 1:
            small[smalls] = k
            smalls += 1
        else:
            large[larges] = k
            larges += 1
    while smalls and larges:
        short, rich = small[smalls - 1], large[larges - 1]
        corners[short, 1] = live[rich]
        keep[rich] -= 1 - keep[short]
        if keep[rich] < 1:
            small[smalls - 1] = rich
            larges -= 1
        else:
            smalls -= 1


@compiled
def _draw_corners(uniform: Floats, keep: Floats, corners: Ints) -> Ints:
    drawn = np.empty(len(uniform), dtype=np.uint32)
    for k in range(len(uniform)):
        spot = uniform[k] * len(keep)
        slot = np.uint32(spot)
        drawn[k] = corners[slot, np.uint32(spot - slot >= keep[slot])]
    return drawn
