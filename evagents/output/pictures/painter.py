"""A second process that draws the pictures while the first writes everything else.

Matplotlib holds the GIL, so a thread would gain nothing. A command starts the process first of all, so that its
imports cost no time.
"""

from __future__ import annotations

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

from evagents.base.processes import start_module, stop

if TYPE_CHECKING:
    from evagents.output.store.results import ResultSet

_waiting: ContextVar[subprocess.Popen[bytes] | None] = ContextVar("painter", default=None)


@contextmanager
def started() -> Iterator[None]:
    """Have a process ready for the first results that are saved inside this block."""
    # A program that has Matplotlib already would gain less than the process costs.
    process = None if "matplotlib.figure" in sys.modules else start_module(__name__)
    token = _waiting.set(process)
    try:
        yield
    finally:
        _waiting.reset(token)
        stop(process)


@contextmanager
def painting(results: ResultSet, folder: Path) -> Iterator[None]:
    """Draw the pictures into `folder`: in the waiting process while the block runs, or else here after it."""
    process = _waiting.get()
    _waiting.set(None)
    if process is not None:
        assert process.stdin is not None
        with suppress(OSError), process.stdin:
            pickle.dump((results, folder), process.stdin, pickle.HIGHEST_PROTOCOL)
        process.stdin = None
    try:
        yield
    finally:
        drawn = process is not None and process.wait() == 0
    # Whatever stopped the other process is either no obstacle here, or is raised here with its own message.
    if not drawn:
        from evagents.output.pictures import figures

        figures.write_figures(results, folder)


def _serve() -> None:
    gc.disable()
    from evagents.output.pictures import figures, style
    from evagents.output.store import results  # noqa: F401 (unpickling would import it later)

    style.load_fonts()
    figures.write_figures(*pickle.load(sys.stdin.buffer))
    # The files are closed, and tearing the interpreter down would keep the command waiting.
    os._exit(0)


if __name__ == "__main__":
    _serve()
