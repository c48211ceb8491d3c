"""The command line: parse, call the library, print. Heavy libraries load inside the commands."""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import evagents as ev
from evagents.errors import ConvergenceError, InputError

app = typer.Typer(
    help="Where charging queues form in a city, what selfish choice costs, and where the next plugs should go.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario file (TOML).")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
GeoJson = Annotated[bool, typer.Option("--geojson", help="Also write the layers as GeoJSON, in lon/lat.")]


def _option(text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, **settings)


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"evagents {ev.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, _option("Print the version.", "--version", callback=_version, is_eager=True)] = False,
) -> None:
    pass


def _deliver(job: Any, out: Path, geojson: bool) -> None:
    """Run a job that gives Results, once it is clear that they can be saved."""
    from evagents.files.folder import check_writable
    from evagents.output import terminal
    from evagents.output.results import ALWAYS_WRITTEN

    check_writable(out, ALWAYS_WRITTEN)
    with ev.show_progress():
        results = job()
        results.save(out, geojson=geojson)
    terminal.show_results(results)
    terminal.say(f"The results are in {out}. Open {out / 'report.html'}")


@app.command()
def demo(out: Out = Path("evagents-demo"), geojson: GeoJson = False) -> None:
    """Run the bundled city, Coquimbo–La Serena, with its invented stations. Works offline."""
    _deliver(lambda: ev.run(ev.demo_scenario()), out, geojson)


@app.command()
def run(scenario: ScenarioFile, out: Out = Path("results"), geojson: GeoJson = False) -> None:
    """Run agents, ODE, equilibrium and optimum; print the comparison and write the results."""
    _deliver(lambda: ev.run(scenario), out, geojson)


def main() -> None:
    """Run a command. Bad input exits with 2 and a solver's failure with 1, each with one message."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="evagents")
    except (InputError, ConvergenceError) as error:
        message = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(error))
        typer.echo(f"error: {message}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
