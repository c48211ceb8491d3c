"""Commands that run scenarios and write their results."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import evagents as ev
from evagents.cli.common import GeoJson, Out, ScenarioFile, caveats, deliver


def demo(out: Out = Path("evagents-demo"), geojson: GeoJson = False) -> None:
    """Run the bundled city, Coquimbo–La Serena, with its invented stations. Works offline."""
    deliver(lambda: ev.run(ev.demo_scenario()), out, geojson)


def run(scenario: ScenarioFile, out: Out = Path("results"), geojson: GeoJson = False) -> None:
    """Run agents, ODE, equilibrium and optimum; print the comparison and write the results."""
    deliver(lambda: ev.run(scenario), out, geojson)


def compare(
    first: Annotated[Path, typer.Argument(metavar="A", help="The scenario before.")],
    second: Annotated[Path, typer.Argument(metavar="B", help="The scenario after.")],
    out: Out = Path("evagents-compare"),
    geojson: GeoJson = False,
) -> None:
    """Run two scenarios on the same drivers, and show who gains and loses."""
    deliver(lambda: ev.compare(first, second), out, geojson)


def outages(scenario: ScenarioFile, out: Out = Path("evagents-outages")) -> None:
    """Rank the stations by the harm of closing each."""
    from evagents.files.folder import check_writable, writing
    from evagents.files.table import to_csv
    from evagents.output import terminal

    check_writable(out, ["outages.csv"])
    with ev.show_progress():
        city = ev.load(scenario)
        table = ev.outages(city)
    with writing(out, beside=True) as draft:
        (draft / "outages.csv").write_text(to_csv(table), encoding="utf-8")
    terminal.warn(city.warnings)
    terminal.show_outages(table)
    terminal.say(*caveats(city), f"The whole table is {out / 'outages.csv'}")


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]) -> None:
    """Draw report.html again from a results folder."""
    from evagents.files.folder import writing
    from evagents.web.report import report_html

    page = report_html(ev.open_results(folder))
    with writing(folder, beside=True) as draft:
        (draft / "report.html").write_text(page, encoding="utf-8", newline="")
    typer.echo(f"Wrote {folder / 'report.html'}")
