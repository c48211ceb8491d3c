"""A second process of the package's own."""

from __future__ import annotations

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path


def import_path() -> str:
    """Where this process finds its modules; the working folder only if this very package lies in it."""
    here, home = Path.cwd().resolve(), Path(__file__).resolve().parents[2]
    folders = [Path(entry).resolve() for entry in sys.path]
    return os.pathsep.join(str(folder) for folder in folders if folder != here or folder == home)


def start_module(name: str, *arguments: str) -> subprocess.Popen[bytes] | None:
    """Run a module silently beside this process, if there is a core for it.

    A plain `python -m` works without fork, and never runs the user's script again.
    """
    if not sys.executable or (os.cpu_count() or 1) < 2:
        return None
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", name, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            # OpenBLAS's idle threads spin for a while after loading, on the core that this process needs.
            env={**os.environ, "PYTHONPATH": import_path(), "OPENBLAS_NUM_THREADS": "1"},
        )
    except OSError:
        return None


def stop(process: subprocess.Popen[bytes] | None) -> None:
    """End such a process, whether or not it has finished."""
    if process is not None:
        process.kill()
        with suppress(OSError):
            process.communicate()
