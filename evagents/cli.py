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


def _deliver(job: Any, out: Path, geojson: bool, *more_files: str) -> None:
    """Run a job that gives Results, once it is clear that they can be saved."""
    from evagents.files.folder import check_writable
    from evagents.output import terminal
    from evagents.output.results import ALWAYS_WRITTEN

    check_writable(out, [*ALWAYS_WRITTEN, *more_files])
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


def _caveats(city: Any) -> list[str]:
    from evagents.output.words import caveats_of

    return caveats_of(city.scenario.stations.invented, city.demand_basis, city.scenario.demand.calibrated)


def _numbers(flag: str, text: str | None, kind: type) -> Any:
    try:
        return None if text is None else [kind(part) for part in text.strip("[]").split(",")]
    except ValueError:
        raise InputError(
            f'{flag} is "{text}"; give {"whole " * (kind is int)}numbers with commas between them.'
        ) from None


@app.command()
def check(
    scenario: ScenarioFile,
    out: Annotated[Path, _option("The folder for the table and the figure.", metavar="DIR")] = Path("evagents-check"),
    factors: Annotated[str | None, _option("Factors on demand and plugs, such as 1,10,100.")] = None,
    replications: Annotated[int, _option("Runs at each factor.")] = 6,
) -> None:
    """Show that agents approach the theory as the system grows; exit with 1 if they do not."""
    from evagents.files.folder import check_writable, writing
    from evagents.files.table import to_csv
    from evagents.output import figures, terminal

    check_writable(out, ["check.png", "check.csv", "check_gap.csv"])
    with ev.show_progress():
        city = ev.load(scenario)
        outcome = ev.check(city, factors=_numbers("--factors", factors, int), replications=replications)
    with writing(out, beside=True) as draft:
        figures.write_check_figure(outcome, draft / "check.png", " ".join(_caveats(city)))
        for name, table in (("check", outcome.scaling), ("check_gap", outcome.gap)):
            (draft / f"{name}.csv").write_text(to_csv(table), encoding="utf-8")
    terminal.warn(city.warnings)
    terminal.show_check(outcome)
    terminal.say(*_caveats(city), f"The figure is {out / 'check.png'}")
    raise typer.Exit(0 if outcome.passed else 1)


@app.command()
def init(
    name: Annotated[str | None, typer.Argument(metavar="[PLACE]", help="Short for --place.")] = None,
    place: Annotated[str | None, _option('A place to download, such as "Heidelberg, Germany".')] = None,
    bbox: Annotated[str | None, _option("West,south,east,north: clips the roads, or downloads them.")] = None,
    roads: Annotated[Path | None, _option("An OpenStreetMap extract or a GraphML file.")] = None,
    stations: Annotated[Path | None, _option("A register or a list of chargers.")] = None,
    demand: Annotated[Path | None, _option("Population or other weights.")] = None,
    out: Annotated[Path, _option("The scenario file to write.", metavar="FILE")] = Path("scenario.toml"),
) -> None:
    """Write a commented scenario for a place or for given files."""
    import tomllib

    from evagents.files.folder import write_new
    from evagents.files.source import existing
    from evagents.output.draft import first_draft
    from evagents.scenario import read_scenario

    given = {"roads": roads, "stations": stations, "demand": demand}
    files = {role: path and existing(path) for role, path in given.items()}
    text = first_draft(out.parent, place or name, files, _numbers("--bbox", bbox, float))
    read_scenario(tomllib.loads(text))
    write_new({out: text})
    first = "Check its load" if place or name or bbox or roads else "Name the roads in it"
    typer.echo(f"Wrote {out}. {first}, then run: evagents run {out} --out results")


@app.command()
def stations(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A register or a list of chargers.")],
    min_power_kw: Annotated[float | None, _option("Leave out slower plugs.")] = None,
    max_power_kw: Annotated[float | None, _option("Leave out faster plugs.")] = None,
    column: Annotated[list[str] | None, _option("Name a column, as in plugs=Anzahl; may be repeated.")] = None,
    crs: Annotated[str | None, _option("The coordinates' system, such as EPSG:25832.")] = None,
    layer: Annotated[str | None, _option("The layer or sheet.")] = None,
    encoding: Annotated[str | None, _option("The text encoding, if not UTF-8.")] = None,
    decimal: Annotated[str | None, _option("The decimal mark, where the file leaves it open.")] = None,
) -> None:
    """Print the stations as read, as CSV; and on stderr what was left out and why."""
    from evagents.files.table import to_csv
    from evagents.output import terminal

    columns = {key: name for key, _, name in (pair.partition("=") for pair in column or [])}
    options = {"crs": crs, "layer": layer, "encoding": encoding, "decimal": decimal}
    found = ev.read_stations(file, columns=columns, min_power_kw=min_power_kw, max_power_kw=max_power_kw, **options)
    typer.echo(to_csv(found.drop(columns="geometry")).encode(), nl=False)
    terminal.warn([*found.attrs["warnings"], f"Stations: {len(found):,}. Plugs: {found['plugs'].sum():,}."])


@app.command()
def sweep(
    scenario: ScenarioFile,
    values: Annotated[list[str], _option("A key and its values, as in demand.load=0.7,0.9; may be repeated.", "--set")],
    out: Out = Path("evagents-sweep"),
    replications: Annotated[int | None, _option("Runs of each combination; by default the scenario's.")] = None,
    workers: Annotated[int | None, _option("Local threads; by default one per core.")] = None,
    scheduler: Annotated[str | None, _option("Run on this Dask scheduler.", metavar="ADDRESS")] = None,
) -> None:
    """Vary scenario keys over replications; write one table and a plot. Run it again to resume."""
    from evagents.analysis.sweep import parse_values
    from evagents.output import terminal

    grid = parse_values(values)
    with ev.show_progress():
        table = ev.sweep(scenario, grid, replications=replications, out=out, workers=workers, scheduler=scheduler)
    terminal.show_sweep(table, list(grid))
    terminal.say(f"The table is {out / 'sweep.csv'}, and the plot {out / 'sweep.png'}")


@app.command()
def calibrate(
    scenario: ScenarioFile,
    observed: Annotated[Path, _option("Utilisation per station, a log, or snapshots.", metavar="FILE_OR_FOLDER")],
    out: Annotated[Path, _option("The scenario file to write.", metavar="NEW_SCENARIO")],
    holdout: Annotated[int | None, _option("The last periods to score on; by default a third.")] = None,
) -> None:
    """Fit the demand to measurements, and write a scenario with it."""
    from evagents.output import terminal

    with ev.show_progress():
        fit = ev.calibrate(scenario, observed, out=out, holdout=holdout)
    terminal.show_calibration(fit)
    terminal.say(f"The calibrated scenario is {out}")


@app.command()
def plan(
    scenario: ScenarioFile,
    out: Out = Path("evagents-plan"),
    add_plugs: Annotated[int | None, _option("Place this many plugs.", metavar="N")] = None,
    budget: Annotated[float | None, _option("Spend at most this; needs --plug-cost.")] = None,
    site_cost: Annotated[float | None, _option("The cost of opening a station.")] = None,
    plug_cost: Annotated[float | None, _option("The cost of a plug.")] = None,
    target_min: Annotated[float | None, _option("Find the fewest plugs that bring the objective to this.")] = None,
    target_wait_min: Annotated[float | None, _option("Find the fewest plugs that bring the mean wait to this.")] = None,
    objective: Annotated[str, _option("mean: drive plus wait. equity: that of the worst-off tenth.")] = "mean",
    candidates: Annotated[Path | None, _option("Sites for new stations; else street corners.", metavar="FILE")] = None,
    candidates_crs: Annotated[str | None, _option("Their coordinates' system, if not lon/lat.")] = None,
    min_size: Annotated[int, _option("The fewest plugs of a new station.")] = 2,
    max_size: Annotated[int | None, _option("The most plugs that a station may grow to.")] = None,
    power_kw: Annotated[float | None, _option("Power of new stations' plugs; else the city's median.")] = None,
    effort: Annotated[float, _option("Scales the simulation spent on the search.")] = 1.0,
    geojson: GeoJson = False,
) -> None:
    """Choose where the next plugs should go."""
    request = {name: value for name, value in locals().items() if name not in ("scenario", "out", "geojson")}
    _deliver(lambda: ev.plan(scenario, **request), out, geojson, "scenario.toml", "scenario_stations.csv")


@app.command()
def compare(
    first: Annotated[Path, typer.Argument(metavar="A", help="The scenario before.")],
    second: Annotated[Path, typer.Argument(metavar="B", help="The scenario after.")],
    out: Out = Path("evagents-compare"),
    geojson: GeoJson = False,
) -> None:
    """Run two scenarios on the same drivers, and show who gains and loses."""
    _deliver(lambda: ev.compare(first, second), out, geojson)


@app.command()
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
    terminal.say(*_caveats(city), f"The whole table is {out / 'outages.csv'}")


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]) -> None:
    """Draw report.html again from a results folder."""
    from evagents.files.folder import writing
    from evagents.output.report import report_html

    page = report_html(ev.open_results(folder))
    with writing(folder, beside=True) as draft:
        (draft / "report.html").write_text(page, encoding="utf-8", newline="")
    typer.echo(f"Wrote {folder / 'report.html'}")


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
