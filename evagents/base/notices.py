"""Remarks on why a command takes its time. The library makes them here, and stays silent unless a command listens."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_said: list[set[str]] = []
"""For each listener, what it has been told."""
_before_compiling: list[Callable[[], object]] = []
_turn = threading.Lock()


@contextmanager
def showing_notices() -> Iterator[None]:
    """Print the notices that any thread gives inside this block on stderr, each once."""
    _said.append(set())
    try:
        yield
    finally:
        _said.pop()


def notice(text: str) -> None:
    """Tell the user, if a command is running."""
    with _turn:
        if _said and text not in _said[-1]:
            _said[-1].add(text)
            print(text, file=sys.stderr, flush=True)


@contextmanager
def when_compiling(action: Callable[[], object]) -> Iterator[None]:
    """Call `action` once, if and when anything inside this block has to be compiled for the cache."""
    _before_compiling.append(action)
    try:
        yield
    finally:
        _before_compiling.clear()


def announce_compiling() -> None:
    """Say that compiling begins."""
    notice("Compiling for this machine. Later runs start sooner.")
    prepare_compiling()


def prepare_compiling() -> None:
    """Call the actions of `when_compiling` now, unless they have been called."""
    with _turn:
        while _before_compiling:
            _before_compiling.pop()()
