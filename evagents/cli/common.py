"""What the commands share."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import evagents as ev
from evagents.base.errors import InputError

if TYPE_CHECKING:
    from evagents.city.city import City
    from evagents.web.results import Results

ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario file (TOML).")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
GeoJson = Annotated[bool, typer.Option("--geojson", help="Also write the layers as GeoJSON, in lon/lat.")]


def option(text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, **settings)


def deliver(
    job: Callable[[], Results],
    out: Path,
    geojson: bool,
    *more_files: str,
    kind: str,
    scenarios: Iterable[Path] = (),
) -> None:
    """Run a job of this kind on these scenarios, once it is clear that its Results can be saved."""
    from evagents.files.folder import Destination
    from evagents.jobs.precompile import compiling_ahead
    from evagents.output import terminal
    from evagents.output.results import ALWAYS_WRITTEN
    from evagents.scenario.read import input_files

    Destination(out, kind=kind, inputs=input_files(*scenarios)).check([*ALWAYS_WRITTEN, *more_files])
    with ev.show_progress(), compiling_ahead():
        results = job()
        results.save(out, geojson=geojson)
    terminal.show_results(results)
    terminal.say(f"The results are in {out}. Open {out / 'report.html'}")


def caveats(city: City) -> list[str]:
    from evagents.output.words import caveats_of

    return caveats_of(city.scenario.stations.invented, city.demand_basis, city.scenario.demand.calibrated)


def numbers(flag: str, text: str | None, kind: type) -> Any:
    try:
        return None if text is None else [kind(part) for part in text.strip("[]").split(",")]
    except ValueError:
        raise InputError(
            f'{flag} is "{text}"; give {"whole " * (kind is int)}numbers with commas between them.'
        ) from None
