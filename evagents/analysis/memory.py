"""Handing memory back between the stages of a large job, so that their peaks do not add up."""

from __future__ import annotations

import ctypes
from contextlib import suppress

from evagents.routing.travel import NetworkTimes
from evagents.system.joint import AnySystem, parts_of


def release_memory(system: AnySystem) -> None:
    """Drop the agents' tables of a city too large for a matrix, and return what has been freed to the system."""
    large = [part.drive_times for part in parts_of(system).values() if isinstance(part.drive_times, NetworkTimes)]
    for times in large:
        with times.lock:
            times.memo.clear()
    if large:
        # Only glibc keeps freed memory for long, and only it has this function.
        with suppress(OSError, AttributeError, TypeError):
            ctypes.CDLL(None).malloc_trim(0)
