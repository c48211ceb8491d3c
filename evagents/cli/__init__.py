"""The command line: parse, call the library, print. Heavy libraries load inside the commands."""

from __future__ import annotations

import atexit
import gc
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

import evagents as ev
from evagents.base.errors import ConvergenceError, InputError
from evagents.base.notices import showing_notices
from evagents.cli import calibrate, check, explore, init, plan, run, stations
from evagents.cli.common import option
from evagents.files.source import watching_inputs

app = typer.Typer(
    help="Where charging queues form in a city, what selfish choice costs, and where the next plugs should go.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"evagents {ev.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, option("Print the version.", "--version", callback=_version, is_eager=True)] = False,
) -> None:
    pass


COMMANDS: list[Callable[..., None]] = [
    run.demo,
    init.init,
    stations.stations,
    run.run,
    explore.explore,
    run.compare,
    run.outages,
    plan.plan,
    calibrate.calibrate,
    calibrate.backtest,
    check.check,
    check.sweep,
    run.report,
]
for command in COMMANDS:
    app.command()(command)


@contextmanager
def _collecting_rarely() -> Iterator[None]:
    """Imports make many objects and little garbage. Searching them again and again, and at exit, takes a while."""
    usual = gc.get_threshold()
    gc.set_threshold(200_000, *usual[1:])
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def main() -> None:
    """Run a command. Bad input exits with 2 and a solver's failure with 1, each with one message."""
    # Arrow's own allocator reserves a gigabyte of addresses, which `ulimit -v` counts as used.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        with watching_inputs(), showing_notices(), _collecting_rarely():
            app(prog_name="evagents")
    except (InputError, ConvergenceError) as error:
        message = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(error))
        typer.echo(f"error: {message}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        advice = "Use a smaller area, table or demand, or fewer hours; or give evagents more memory."
        typer.echo(f"error: This job needs more memory than is free. {advice}", err=True)
        sys.exit(2)
