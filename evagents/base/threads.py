"""Work on every core. Compiled code releases the GIL, and threads share its tables."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parallel(job: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Map in order, on threads."""
    pool = ThreadPoolExecutor(cores())
    try:
        yield from pool.map(job, items)
    finally:
        pool.shutdown(cancel_futures=True)
