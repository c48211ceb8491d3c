"""Commands that test the theory and vary keys."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import evagents as ev
from evagents.cli.common import Out, ScenarioFile, caveats, numbers, option


def check(
    scenario: ScenarioFile,
    out: Annotated[Path, option("The folder for the table and the figure.", metavar="DIR")] = Path("evagents-check"),
    factors: Annotated[str | None, option("Factors on demand and plugs, such as 1,10,100.")] = None,
    replications: Annotated[int, option("Runs at each factor.")] = 6,
) -> None:
    """Show that agents approach the theory as the system grows; exit with 1 if they do not."""
    from evagents.files.folder import Destination
    from evagents.files.table import to_csv
    from evagents.output import checks, terminal
    from evagents.scenario.read import input_files

    target = Destination(out, kind="check", inputs=input_files(scenario), beside=True)
    target.check(["check.png", "check.csv", "check_gap.csv"])
    with ev.show_progress():
        city = ev.load(scenario)
        outcome = ev.check(city, factors=numbers("--factors", factors, int), replications=replications)
    with target.writing() as draft:
        checks.write_check_figure(outcome, draft / "check.png", " ".join(caveats(city)))
        for name, table in (("check", outcome.scaling), ("check_gap", outcome.gap)):
            (draft / f"{name}.csv").write_text(to_csv(table), encoding="utf-8", newline="")
    terminal.warn(city.warnings)
    checks.show_check(outcome)
    terminal.say(*caveats(city), f"The figure is {out / 'check.png'}")
    raise typer.Exit(0 if outcome.passed else 1)


def sweep(
    scenario: ScenarioFile,
    values: Annotated[list[str], option("A key and its values, as in demand.load=0.7,0.9; may be repeated.", "--set")],
    out: Out = Path("evagents-sweep"),
    replications: Annotated[int | None, option("Runs of each combination; by default the scenario's.")] = None,
    workers: Annotated[int | None, option("Local threads; by default one per core.")] = None,
    scheduler: Annotated[str | None, option("Run on this Dask scheduler.", metavar="ADDRESS")] = None,
) -> None:
    """Vary scenario keys over replications; write one table and a plot. Run it again to resume."""
    from evagents.analysis.sweep import parse_values
    from evagents.output import checks, terminal

    grid = parse_values(values)
    with ev.show_progress():
        table = ev.sweep(scenario, grid, replications=replications, out=out, workers=workers, scheduler=scheduler)
    checks.show_sweep(table, list(grid))
    terminal.say(f"The table is {out / 'sweep.csv'}, and the plot {out / 'sweep.png'}")
