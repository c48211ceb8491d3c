"""Needs that go from AC to DC. Nothing flows back, so the AC engine runs ahead and the DC engine is fed from it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import cast

import numpy as np

from evagents.agents.requests import Requests, Seed, later_key, no_requests, patience_at
from evagents.agents.rules import needs
from evagents.agents.trips import began
from evagents.base.arrays import Floats, Records
from evagents.system.system import System
from evagents.system.walks import longest_walks

_luck = cast(Callable[..., Floats], getattr(needs.luck, "py_func", needs.luck))
"""Uncompiled, it takes whole arrays."""


class Transfers:
    """The DC requests of AC drivers, from the time that they fail until the DC engine takes them."""

    def __init__(self, ac: System, dc: System, seed: Seed) -> None:
        self._dc, self._key, self._waiting = dc, later_key(ac, seed), no_requests()
        guests = {group.name: place for place, group in enumerate(dc.drivers) if group.guest}
        self._guest_of = np.array([guests.get(group.name, -1) for group in ac.drivers])

    def collect(self, trips: Records) -> None:
        """Take the needs among these AC trips that go on to DC."""
        failed = trips.take(np.flatnonzero(np.isnan(trips["plug"]) & ~trips["comes_back"]))
        going = failed.take(np.flatnonzero(self._guest_of[failed["group"]] >= 0))
        if len(going):
            self._waiting = _in_order(self._waiting, self._requests(going))

    def merged(self, own: Iterable[Requests], run_ac_past: Callable[[float], float]) -> Iterator[Requests]:
        """The DC drivers' own requests with these. `run_ac_past` runs AC beyond a time, and says how far."""
        reached = 0.0
        for batch in own:
            reached = run_ac_past(batch.time[-1])
            yield _in_order(batch, self._take_before(batch.time[-1]))
        while reached < np.inf or len(self._waiting.time):
            reached = run_ac_past(reached)
            if len((rest := self._take_before(reached)).time):
                yield rest

    def _take_before(self, time: float) -> Requests:
        due, waiting = np.searchsorted(self._waiting.time, time), self._waiting
        self._waiting = Requests(*(column[due:] for column in waiting))
        return Requests(*(column[:due] for column in waiting))

    def _requests(self, trips: Records) -> Requests:
        """The same cars, with the same energy wanted, from the same corners."""
        from scipy.special import ndtri

        dc, size, guest = self._dc, len(trips), self._guest_of[trips["group"]]
        numbers = trips["need"].astype(np.uint64)

        def draw(what: np.uint64) -> Floats:
            # As attempt 0, which no retry is, so that a need meets the same luck on DC however often it tried AC.
            return _luck(self._key, numbers, np.uint64(0), what)

        car_kw, cars = np.empty(size), draw(needs.CAR)
        for place in np.unique(guest):
            peaks = dc.drivers[place].car_kw
            car_kw[guest == place] = peaks[(cars[guest == place] * len(peaks)).astype(np.intp)]
        time, endless = np.where(trips["station"] < 0, trips["request"], trips["leave"]), np.full(size, np.inf)
        usual_walk_min = None if dc.walks is None else dc.usual_walk_min
        return Requests(
            need=trips["need"],
            time=time,
            corner=trips["corner"],
            stay=np.full(size, np.nan),
            draw=draw(needs.CHOICE),
            patience=endless if dc.patience is None else patience_at(dc.patience, draw(needs.PATIENCE)),
            kwh=trips["kwh"],
            group=guest.astype(np.uint8),
            informed=draw(needs.INFORMED) < dc.informed_share,
            queue_patience=-dc.queue_min * np.log1p(-draw(needs.QUEUE)),
            car_kw=car_kw,
            reach=endless if usual_walk_min is None else longest_walks(usual_walk_min, ndtri(draw(needs.WALK))),
            earlier=trips["earlier"] + np.uint8(1),
            lag=time - began(trips),
        )


def _in_order(one: Requests, other: Requests) -> Requests:
    order = np.argsort(np.concatenate([one.time, other.time]), kind="stable")
    return Requests(*(np.concatenate(columns)[order] for columns in zip(one, other, strict=True)))
