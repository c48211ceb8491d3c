"""When the counts of the paper's stations change.

Only a request reads the signs, so the order of the changes between two requests does not matter. Each change is
therefore filed, unsorted, under the first request that must see it. Change 0 ends every list.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.agents.trips import enlarged
from evagents.base.arrays import Floats, Index, Ints, Records
from evagents.base.compiling import pasted, without_arrays

_CHANGE = np.dtype([("due", "f8"), ("next", "u4"), ("station", "u2"), ("cars", "i2")])
"""`cars` is 1 or −1, and 0 once the change is made."""


class Agenda(NamedTuple):
    """The changes that are still to come, for one batch of requests."""

    changes: Records
    size: Ints
    """One number: the changes in use."""
    first: Ints
    """Per request, its first change. One more list takes those after the last request."""
    times: Floats
    """The requests' times, and a few of inf."""
    grid: Ints
    """For equal steps of time, the first request that is not before the step."""
    steps_per_min: float


def empty_agenda() -> Agenda:
    """An agenda without changes or requests."""
    none = np.zeros(0, np.uint32)
    return Agenda(np.zeros(1, _CHANGE), np.ones(1, np.uint64), none, np.zeros(0), none, 0.0)


def agenda_for(times: Floats, earlier: Agenda) -> Agenda:
    """The agenda for requests at these times, with the changes that the earlier one has left over."""
    changes, needed, steps = earlier.changes, int(earlier.size[0]) + 2 * len(times), 2 * len(times)
    if len(changes) < needed:
        changes = enlarged(changes, int(1.5 * needed))
    first, grid = np.zeros(len(times) + 1, np.uint32), np.zeros(steps + 2, np.uint32)
    padded = np.concatenate([times, np.full(3, np.inf)])
    agenda = Agenda(changes, earlier.size, first, padded, grid, steps / max(times[-1] - times[0], 1e-9))
    _carry_over(agenda)
    return agenda


@without_arrays
def _carry_over(agenda: Agenda) -> None:
    for k in range(len(agenda.first) - 1):
        agenda.grid[min(_step_of(agenda, agenda.times[k]) + np.uint32(1), np.uint32(len(agenda.grid) - 1))] += 1
    passed = np.uint32(0)
    for step in range(len(agenda.grid)):
        passed += agenda.grid[step]
        agenda.grid[step] = passed
    earlier = agenda.size[0]
    agenda.size[0] = 1
    for slot in range(1, earlier):
        change = agenda.changes[slot]
        if change.cars:
            file_change(agenda, change.due, np.int64(change.station), np.int64(change.cars), np.int64(0))


@pasted
def _step_of(agenda: Agenda, time: float) -> np.uint32:
    step = (time - agenda.times[0]) * agenda.steps_per_min
    return np.uint32(np.int64(min(max(step, 0.0), len(agenda.grid) - 1.0)))


@pasted
def file_change(agenda: Agenda, due: float, station: Index, cars: Index, earliest: Index) -> None:
    """File a change under the first request at or after `due`, but not before request `earliest`."""
    request = np.uint64(agenda.grid[_step_of(agenda, due)])
    # Two steps without a branch nearly always suffice, which makes the loop's test easy to predict.
    request += np.uint64(agenda.times[request] < due)
    request += np.uint64(agenda.times[request] < due)
    while agenda.times[request] < due:
        request += np.uint64(1)
    request, slot = max(request, np.uint64(earliest)), agenda.size[0]
    change = agenda.changes[slot]
    change.due, change.station, change.cars = due, station, cars
    change.next, agenda.first[request] = agenda.first[request], slot
    agenda.size[0] = slot + np.uint64(1)
