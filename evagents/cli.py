"""The command line: parse, call the library, print. Heavy libraries load inside the commands."""

from __future__ import annotations

import atexit
import gc
import os
import re
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import evagents as ev
from evagents.analysis.precompile import compiling_ahead
from evagents.base.errors import ConvergenceError, InputError
from evagents.base.notices import showing_notices
from evagents.files.source import watching_inputs
from evagents.output.pictures import painter

if TYPE_CHECKING:
    from evagents.city.city import City
    from evagents.web.results import Results

ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario file (TOML).")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
GeoJson = Annotated[bool, typer.Option("--geojson", help="Also write the layers as GeoJSON, in lon/lat.")]


def _option(text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, **settings)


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
    version: Annotated[bool, _option("Print the version.", "--version", callback=_version, is_eager=True)] = False,
) -> None:
    pass


def _deliver(
    job: Callable[[], Results],
    out: Path,
    geojson: bool,
    *more_files: str,
    kind: str,
    scenarios: Iterable[Path] = (),
) -> None:
    """Run a job of this kind on these scenarios, once it is clear that its Results can be saved."""
    from evagents.files.folder import Destination
    from evagents.output.printing import terminal
    from evagents.output.store.results import ALWAYS_WRITTEN
    from evagents.scenario.read import input_files

    Destination(out, kind=kind, inputs=input_files(*scenarios)).check([*ALWAYS_WRITTEN, *more_files])
    with ev.show_progress():
        results = job()
        results.save(out, geojson=geojson)
    terminal.show_results(results)
    terminal.say(f"The results are in {out}. Open {out / 'report.html'}")


def _caveats(city: City) -> list[str]:
    from evagents.output.text.words import caveats_of

    return caveats_of(city.scenario.stations.invented, city.demand_basis, city.scenario.demand.calibrated)


def _numbers(flag: str, text: str | None, kind: type) -> Any:
    try:
        return None if text is None else [kind(part) for part in text.strip("[]").split(",")]
    except ValueError:
        raise InputError(
            f'{flag} is "{text}"; give {"whole " * (kind is int)}numbers with commas between them.'
        ) from None


@app.command()
def demo(
    out: Out = Path("evagents-demo"),
    geojson: GeoJson = False,
    paper: Annotated[bool, _option("Run the paper's drivers, on all plugs alike.", "--paper")] = False,
) -> None:
    """Run the bundled city, Coquimbo–La Serena, with its invented stations. Works offline."""
    scenario = ev.demo_scenario(edition=1 if paper else 2)
    with painter.started(), compiling_ahead(scenario):
        _deliver(lambda: ev.run(scenario), out, geojson, kind="run")


@app.command()
def run(scenario: ScenarioFile, out: Out = Path("results"), geojson: GeoJson = False) -> None:
    """Show who finds a plug, where and when; set the theory beside it, and write the results."""
    with painter.started(), compiling_ahead(scenario):
        _deliver(lambda: ev.run(scenario), out, geojson, kind="run", scenarios=[scenario])


@app.command()
def compare(
    first: Annotated[Path, typer.Argument(metavar="A", help="The scenario before.")],
    second: Annotated[Path | None, typer.Argument(metavar="[B]", help="The scenario after; by default A.")] = None,
    out: Out = Path("evagents-compare"),
    geojson: GeoJson = False,
    values: Annotated[
        list[str] | None, _option("Change B, as in operation.ac.uptime=0.99; may be repeated.", "--set")
    ] = None,
) -> None:
    """Run two scenarios on the same drivers, and show who gains and loses."""
    if second is None and not values:
        raise InputError(
            "Give a second scenario, or what to change in the first, as in --set operation.ac.uptime=0.99."
        )
    after = second or first

    def job() -> Results:
        from evagents.analysis.sweep import parse_changes

        return ev.compare(first, ev.load(after, changes=parse_changes(values)) if values else after)

    with painter.started(), compiling_ahead(first):
        _deliver(job, out, geojson, kind="compare", scenarios=[first, after])


@app.command()
def outages(scenario: ScenarioFile, out: Out = Path("evagents-outages")) -> None:
    """Rank the stations by the harm of closing each."""
    from evagents.files.folder import Destination
    from evagents.output.printing import checks, terminal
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
    terminal.say(*_caveats(city), f"The whole table is {out / 'outages.csv'}. Open {out / 'outages.html'}")


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]) -> None:
    """Draw report.html again from a results folder."""
    from evagents.files.folder import Destination
    from evagents.web.report import report_html

    page = report_html(ev.open_results(folder))
    with Destination(folder, kind="report", inputs=(), beside=True).writing() as draft:
        (draft / "report.html").write_text(page, encoding="utf-8", newline="")
    typer.echo(f"Wrote {folder / 'report.html'}")


@app.command()
def init(
    name: Annotated[str | None, typer.Argument(metavar="[PLACE]", help="Short for --place.")] = None,
    place: Annotated[str | None, _option('A place to download, such as "Heidelberg, Germany".')] = None,
    bbox: Annotated[str | None, _option("West,south,east,north: clips the roads, or downloads them.")] = None,
    roads: Annotated[Path | None, _option("An OpenStreetMap extract or a GraphML file.")] = None,
    stations: Annotated[Path | None, _option("A register or a list of chargers.")] = None,
    demand: Annotated[Path | None, _option("Population or other weights.")] = None,
    out: Annotated[Path, _option("The scenario file to write.", metavar="FILE")] = Path("scenario.toml"),
    districts: Annotated[Path | None, _option("Polygons, for results by district.")] = None,
    evs: Annotated[int | None, _option("The electric cars on the map.", min=1)] = None,
) -> None:
    """Look into the given files, and write a commented scenario for them or for a place."""
    from evagents.city.survey import survey
    from evagents.files.folder import refuse_existing, write_new
    from evagents.files.source import existing
    from evagents.output.printing.terminal import say
    from evagents.scenario.draft import first_draft

    files = {"roads": roads, "stations": stations, "demand": demand, "districts": districts}
    given = {f"{section}.file": existing(path) for section, path in files.items() if path}
    area = {"roads.place": place or name, "roads.bbox": _numbers("--bbox", bbox, float)}
    refuse_existing([out])
    with ev.show_progress():
        seen = survey({**given, **area, "demand.evs": evs})
    write_new({out: first_draft(out.parent, seen.values, seen.kinds, seen.missing)})
    for line in [*seen.found, *(f"To do: {sentence}" for sentence in seen.missing)]:
        say(line)
    advice = "See to the points above, then run" if seen.missing else "Run"
    say(f"Wrote {out}. {advice}: evagents run {out} --out results")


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
    from evagents.inputs.stations.read import read_sites

    columns = {key: name for key, _, name in (pair.partition("=") for pair in column or [])}
    options = {"crs": crs, "layer": layer, "encoding": encoding, "decimal": decimal}
    powers = {"min_power_kw": min_power_kw, "max_power_kw": max_power_kw}
    sites, notes = read_sites(file, {"columns": columns, **options, **powers})
    typer.echo(to_csv(sites).encode(), nl=False)
    for note in [f"Stations: {len(sites):,}. Plugs: {sites['plugs'].sum():,}.", *notes]:
        # Control characters in a file's text would steer the terminal.
        typer.secho("note: " + re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", note), err=True, dim=True)


@app.command()
def explore(
    scenario: Annotated[
        Path | None, typer.Argument(metavar="[SCENARIO]", help="A scenario file (TOML); by default, the demo.")
    ] = None,
    port: Annotated[
        int, _option("The port on 127.0.0.1; by default a free one.", metavar="N", min=0, max=65535, show_default=False)
    ] = 0,
    no_browser: Annotated[bool, _option("Only print the address.", "--no-browser")] = False,
    out: Annotated[Path, _option("The folder for saved scenarios and reports.", metavar="DIR")] = Path(
        "evagents-explore"
    ),
) -> None:
    """Open a live map: add, move, resize or close stations, and watch the city respond. Works offline."""
    import webbrowser

    from evagents.web.explorer.server import listen, prepare, serve

    def ready(address: str) -> None:
        typer.echo(address)
        typer.echo("The map is at this address. Stop it with Ctrl-C; your edits are kept.", err=True)
        if not no_browser:
            # Opening some browsers returns only when they are closed.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    scenario = scenario or ev.demo_scenario(edition=2)
    with listen(port) as listener:
        with ev.show_progress(), compiling_ahead(scenario):
            explorer = prepare(scenario, out)
        serve(explorer, listener, ready)


_WRITTEN = ("scenario.toml", "scenario_stations.csv", "additions.csv", "build_list.xlsx")


@app.command()
def plan(
    scenario: ScenarioFile,
    out: Out = Path("evagents-plan"),
    add_plugs: Annotated[int | None, _option("Place this many plugs.", metavar="N")] = None,
    budget: Annotated[float | None, _option("Spend at most this.")] = None,
    site_cost: Annotated[float | None, _option("The cost of opening a station.")] = None,
    plug_cost: Annotated[float | None, _option("The cost of a plug; else the products' own.")] = None,
    target_min: Annotated[float | None, _option("The cheapest plan that brings the objective to this.")] = None,
    target_wait_min: Annotated[float | None, _option("The same for the mean wait.")] = None,
    target_served: Annotated[float | None, _option("The same for the share that gets a plug, as 0.95.")] = None,
    target_coverage: Annotated[float | None, _option("The same for the share with a plug in reach, as 0.8.")] = None,
    target_kw_per_ev: Annotated[float | None, _option("The same for the public power per EV, as 1.3.")] = None,
    max_subsidy: Annotated[float | None, _option("The most that the plan may lose over its life.")] = None,
    objective: Annotated[str, _option("mean: time lost per charge. equity: that of the worst-off tenth.")] = "mean",
    candidates: Annotated[Path | None, _option("Sites for new stations; else street corners.", metavar="FILE")] = None,
    candidates_crs: Annotated[str | None, _option("Their coordinates' system, if not lon/lat.")] = None,
    min_size: Annotated[int, _option("The fewest plugs of a new station.")] = 2,
    max_size: Annotated[int | None, _option("The most plugs that a station may grow to.")] = None,
    power_kw: Annotated[float | None, _option("Power of the plugs; with groups, DC above 43 kW.")] = None,
    no_enlarge: Annotated[bool, _option("Add no plugs to existing stations.", "--no-enlarge")] = False,
    effort: Annotated[float, _option("Scales the work spent on the search.")] = 1.0,
    geojson: GeoJson = False,
) -> None:
    """Choose where and when the next plugs should go."""
    request = {name: value for name, value in locals().items() if name not in ("scenario", "out", "geojson")}
    request["enlarge"] = False if request.pop("no_enlarge") else None
    with painter.started(), compiling_ahead(scenario):
        from evagents.files.folder import Destination
        from evagents.output.printing import plans
        from evagents.output.store.results import ALWAYS_WRITTEN
        from evagents.scenario.read import input_files

        inputs = input_files(scenario) | ({candidates} if candidates else set())
        Destination(out, kind="plan", inputs=inputs).check([*ALWAYS_WRITTEN, *_WRITTEN])
        with ev.show_progress():
            results = ev.plan(scenario, **request)
            results.save(out, geojson=geojson)
    plans.show_plan(results, out)


@app.command()
def calibrate(
    scenario: ScenarioFile,
    observed: Annotated[Path, _option("Utilisation per station, a log, or snapshots.", metavar="FILE_OR_FOLDER")],
    out: Annotated[Path, _option("The scenario file to write.", metavar="NEW_SCENARIO")],
    holdout: Annotated[int | None, _option("The last periods to score on; by default a third.")] = None,
) -> None:
    """Fit the demand and the drivers' choice to measurements, and write a scenario with them."""
    from evagents.output.printing import terminal
    from evagents.output.printing.calibration import show_calibration

    with ev.show_progress():
        fit = ev.calibrate(scenario, observed, out=out, holdout=holdout)
    show_calibration(fit)
    terminal.say(f"The calibrated scenario is {out}")


@app.command()
def backtest(
    scenario: ScenarioFile,
    observed: Annotated[Path, _option("A charging log.", metavar="LOG")],
    out: Out = Path("evagents-backtest"),
    events: Annotated[int, _option("The most events to forecast; openings and the largest come first.")] = 30,
) -> None:
    """Forecast each opening and outage in a log or in totals from what came before it, and score that."""
    from evagents.output.printing import terminal
    from evagents.output.printing.calibration import show_backtest

    with ev.show_progress():
        result = ev.backtest(scenario, observed, out=out, events=events)
    show_backtest(result)
    terminal.say(f"The tables are in {out}. Open {out / 'backtest.png'}")


@app.command()
def check(
    scenario: ScenarioFile,
    out: Annotated[Path, _option("The folder for the table and the figure.", metavar="DIR")] = Path("evagents-check"),
    factors: Annotated[str | None, _option("Factors on demand and plugs, such as 1,10,100.")] = None,
    replications: Annotated[int, _option("Runs at each factor.")] = 6,
) -> None:
    """Show that agents approach the theory as the system grows; exit with 1 if they do not."""
    from evagents.files.folder import Destination
    from evagents.files.table import to_csv
    from evagents.output.printing import checks, terminal
    from evagents.scenario.read import input_files

    target = Destination(out, kind="check", inputs=input_files(scenario), beside=True)
    target.check(["check.png", "check.csv", "check_gap.csv"])
    with ev.show_progress():
        city = ev.load(scenario)
        outcome = ev.check(city, factors=_numbers("--factors", factors, int), replications=replications)
    with target.writing() as draft:
        checks.write_check_figure(outcome, draft / "check.png", " ".join(_caveats(city)))
        for name, table in (("check", outcome.scaling), ("check_gap", outcome.gap)):
            (draft / f"{name}.csv").write_text(to_csv(table), encoding="utf-8", newline="")
    terminal.warn(city.warnings)
    checks.show_check(outcome)
    terminal.say(*_caveats(city), f"The figure is {out / 'check.png'}")
    raise typer.Exit(0 if outcome.passed else 1)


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
    from evagents.output.printing import checks, terminal

    grid = parse_values(values)
    with ev.show_progress():
        table = ev.sweep(scenario, grid, replications=replications, out=out, workers=workers, scheduler=scheduler)
    checks.show_sweep(table, list(grid))
    terminal.say(f"The table is {out / 'sweep.csv'}, and the plot {out / 'sweep.png'}")


@contextmanager
def _collecting_rarely() -> Iterator[None]:
    """Imports make many objects and little garbage. Searching them again and again, and at exit, takes a while."""
    usual = gc.get_threshold()
    gc.set_threshold(500_000, *usual[1:])
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        # This counts the objects as old. The usual threshold would otherwise have them all searched at once.
        gc.freeze()
        gc.unfreeze()
        gc.set_threshold(*usual)


def main() -> None:
    """Run a command. Bad input exits with 2 and a solver's failure with 1, each with one message."""
    # Arrow's own allocator reserves a gigabyte of addresses, which `ulimit -v` counts as used.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # OpenBLAS's idle threads would spin after each product, on the cores that the agents need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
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
