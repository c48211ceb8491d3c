"""Commands that run scenarios and write their results."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import evagents as ev
from evagents.cli.common import GeoJson, Out, ScenarioFile, caveats, deliver, option
from evagents.output import painter


def demo(
    out: Out = Path("evagents-demo"),
    geojson: GeoJson = False,
    paper: Annotated[bool, option("Run the paper's drivers, on all plugs alike.", "--paper")] = False,
) -> None:
    """Run the bundled city, Coquimbo–La Serena, with its invented stations. Works offline."""
    with painter.started():
        from evagents.scenario.demo import demo_scenario

        deliver(lambda: ev.run(demo_scenario(groups=not paper)), out, geojson, kind="run")


def run(scenario: ScenarioFile, out: Out = Path("results"), geojson: GeoJson = False) -> None:
    """Show who finds a plug, where and when; set the theory beside it, and write the results."""
    with painter.started():
        deliver(lambda: ev.run(scenario), out, geojson, kind="run", scenarios=[scenario])


def compare(
    first: Annotated[Path, typer.Argument(metavar="A", help="The scenario before.")],
    second: Annotated[Path, typer.Argument(metavar="B", help="The scenario after.")],
    out: Out = Path("evagents-compare"),
    geojson: GeoJson = False,
) -> None:
    """Run two scenarios on the same drivers, and show who gains and loses."""
    with painter.started():
        deliver(lambda: ev.compare(first, second), out, geojson, kind="compare", scenarios=[first, second])


def outages(scenario: ScenarioFile, out: Out = Path("evagents-outages")) -> None:
    """Rank the stations by the harm of closing each."""
    from evagents.files.folder import Destination
    from evagents.output import checks, terminal
    from evagents.scenario.read import input_files
    from evagents.web.outages import OUTAGE_FILES, write_outages

    target = Destination(out, kind="outages", inputs=input_files(scenario), beside=True)
    target.check(OUTAGE_FILES)
    with ev.show_progress():
        city = ev.load(scenario)
        table = ev.outages(city)
    with target.writing() as draft:
        write_outages(city, table, draft)
    terminal.warn(city.warnings)
    checks.show_outages(table)
    terminal.say(*caveats(city), f"The whole table is {out / 'outages.csv'}. Open {out / 'outages.html'}")


def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]) -> None:
    """Draw report.html again from a results folder."""
    from evagents.files.folder import Destination
    from evagents.web.report import report_html

    page = report_html(ev.open_results(folder))
    with Destination(folder, kind="report", inputs=(), beside=True).writing() as draft:
        (draft / "report.html").write_text(page, encoding="utf-8", newline="")
    typer.echo(f"Wrote {folder / 'report.html'}")
