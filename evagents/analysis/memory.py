"""Handing memory back between the stages of a large job, so that their peaks do not add up."""

from __future__ import annotations

import ctypes
from contextlib import suppress

from evagents.city.city import City, roads_of
from evagents.routing.travel import NetworkTimes
from evagents.system.derive import travel_times
from evagents.theory.needs import forget_attempts


def is_large(city: City) -> bool:
    """Whether the city is too large for a matrix of travel times."""
    return bool(_searched_times(city))


def _searched_times(city: City) -> list[NetworkTimes]:
    return [part.drive_times for part in city.systems.values() if isinstance(part.drive_times, NetworkTimes)]


def release_memory(city: City) -> None:
    """In a large city, drop what can be made again: the agents' tables, the theory's, and the streets' shapes."""
    for times in _searched_times(city):
        with times.lock:
            times.memo.clear()
    if is_large(city):
        for part in city.systems.values():
            forget_attempts(part)
            weighed = travel_times(part)
            with weighed.lock:
                weighed.memo.pop("shortlists", None)
        roads_of(city).forget_shapes()
        # Only glibc keeps freed memory for long, and only it has this function.
        with suppress(OSError, AttributeError, TypeError):
            ctypes.CDLL(None).malloc_trim(0)
