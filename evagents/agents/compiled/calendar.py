"""The group engine's cars and their next events.

Each car has one event at a time. Events sit in a calendar whose pages are short sorted lists, which is quicker than a
heap. A page serves every so many minutes again, like a day of a diary that has no year. Car 0 ends every list, and is
never due.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from evagents.agents.trips import enlarged
from evagents.base.arrays import Ints, Record, Records
from evagents.base.compiling import pasted

ARRIVE, LEAVE, COME_BACK = np.uint32(0), np.uint32(1), np.uint32(2)
_EVENT = np.dtype([("due", "f8"), ("next", "u4"), ("kind", "u4")])
_CLOCK = np.dtype([("pages_per_min", "f8"), ("page", "u8"), ("unused", "u8"), ("cars", "i8")])
_LAST_PAGE = 2.0**62


class Calendar(NamedTuple):
    pages: Ints
    """The first car on each page."""
    events: Records
    """By car. Cars that are not in use form one more list, from `clock.unused`."""
    clock: Records
    """One record."""


def empty_calendar(requests_per_min: float, cars_present: float) -> Calendar:
    """A calendar with about one event a page."""
    pages = np.zeros(2 ** int(np.log2(16 * cars_present + 64)), dtype=np.uint32)
    calendar = Calendar(pages, np.zeros(1, _EVENT), np.zeros(1, _CLOCK))
    calendar.events["due"] = np.inf
    calendar.clock["pages_per_min"] = 2 * requests_per_min
    return calendar


def with_room(calendar: Calendar, size: int) -> Calendar:
    """The calendar with room for `size` cars."""
    old, events = len(calendar.events), enlarged(calendar.events, size)
    events["due"][old:] = np.inf
    events["next"][old:] = np.r_[np.arange(old + 1, size), calendar.clock["unused"].astype(np.int64)]
    calendar.clock["unused"] = old
    return calendar._replace(events=events)


def skip_to_next_event(calendar: Calendar, latest: float) -> float:
    """Jump over the empty pages that a very long drive or stay leaves, up to `latest`; returns one calendar later."""
    soonest, pace = min(calendar.events["due"].min(), latest), calendar.clock["pages_per_min"][0]
    calendar.clock["page"] = int(min(soonest * pace, _LAST_PAGE))
    return float(soonest + len(calendar.pages) / pace)


@pasted
def _page_number(clock: Record, time: float) -> np.uint64:
    return np.uint64(np.int64(min(time * clock.pages_per_min, _LAST_PAGE)))


@pasted
def _place(calendar: Calendar, page_number: np.uint64) -> np.uint64:
    return page_number & np.uint64(len(calendar.pages) - 1)


@pasted
def new_car(calendar: Calendar) -> np.uint32:
    """Take a car into use."""
    clock = calendar.clock[0]
    car = np.uint32(clock.unused)
    clock.unused = calendar.events[car].next
    clock.cars += 1
    return car


@pasted
def retire(calendar: Calendar, car: np.uint32) -> None:
    """Take a car that has no event out of use."""
    clock, event = calendar.clock[0], calendar.events[car]
    event.due, event.next = np.inf, clock.unused
    clock.unused = car
    clock.cars -= 1


@pasted
def schedule(calendar: Calendar, car: np.uint32, due: float, kind: np.uint32) -> None:
    """Give a car its next event. Events at the same time keep the order in which they were scheduled."""
    events, page = calendar.events, _place(calendar, _page_number(calendar.clock[0], due))
    events[car].due, events[car].kind = due, kind
    before = calendar.pages[page]
    if events[before].due > due:
        events[car].next, calendar.pages[page] = before, car
        return
    while events[events[before].next].due <= due:
        before = events[before].next
    events[car].next, events[before].next = events[before].next, car


@pasted
def cancel(calendar: Calendar, car: np.uint32) -> None:
    """Take a car's event back."""
    events = calendar.events
    page = _place(calendar, _page_number(calendar.clock[0], events[car].due))
    before = calendar.pages[page]
    if before == car:
        calendar.pages[page] = events[car].next
        return
    while events[before].next != car:
        before = events[before].next
    events[before].next = events[car].next


@pasted
def take_due(calendar: Calendar, now: float) -> np.uint32:
    """Take out the earliest event that is due by `now`; returns its car, or 0 if there is none."""
    clock = calendar.clock[0]
    today = _page_number(clock, now)
    while True:
        page = _place(calendar, clock.page)
        car = calendar.pages[page]
        event = calendar.events[car]
        if event.due <= now and _page_number(clock, event.due) <= clock.page:
            calendar.pages[page] = event.next
            return car
        if clock.page >= today:
            return np.uint32(0)
        clock.page += np.uint64(1)
