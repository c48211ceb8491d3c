"""Whole jobs, from a scenario to results."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from evagents.analysis.study import study
from evagents.city.city import City
from evagents.city.geography import as_layer
from evagents.files.folder import check_writable, refuse_existing, write_new, writing
from evagents.files.source import PathLike
from evagents.files.table import to_csv
from evagents.output import words
from evagents.output.layers import study_layers
from evagents.output.results import Results
from evagents.output.scenarios import scenario_files
from evagents.output.summary import jsonable, summarise
from evagents.progress import task
from evagents.scenario import Source, as_city, with_tolls

if TYPE_CHECKING:
    from evagents.agents.model import Driver
    from evagents.analysis.calibrate import Calibration


def run(city: City | Source, *, driver: type[Driver] | None = None) -> Results:
    """Simulate a city, solve its ODE, equilibrium and optimum, and set them side by side.

    Parameters
    ----------
    city
        A City, or a scenario to load.
    driver
        A subclass of `Driver` for the agents.
    """
    done = study(as_city(city), driver)
    names = ("stations", "timeseries", "city_timeseries", "areas", "hourly", "trips")
    with task("Tables and layers"):
        tables = {name: table for name in names if (table := getattr(done, name)) is not None}
        return Results(summarise(done), tables, study_layers(done), done.city)


def compare(first: City | Source, second: City | Source) -> Results:
    """Run two scenarios of one city on the same drivers.

    Returns the results of the second, with the paired changes in `summary["comparison"]` and in `corners`.
    If both give the same `load`, both get the demand that it means for the first.
    """
    from evagents.planning.compare import on_same_drivers

    before = as_city(first)
    after = on_same_drivers(before, as_city(second))
    labels = (before.name, after.name) if before.name != after.name else ("A", "B")
    return _compared(before, after, labels, "compare")


def _compared(before: City, after: City, labels: tuple[str, str], kind: str) -> Results:
    from evagents.planning.compare import compare_cities

    comparison, results = compare_cities(before, after, labels), run(after)
    results.summary.update(kind=kind, comparison=jsonable(comparison.summary))
    results.summary["warnings"] = list(dict.fromkeys([*before.warnings, *results.summary["warnings"]]))
    results.layers.update(
        corners=results.corners.join(comparison.corners),
        stations_before=before.stations[["id", "name", "lon", "lat", "plugs", "geometry"]],
        station_changes=as_layer(comparison.station_changes),
    )
    sides = {side: comparison.summary[side] for side in ("before", "after", "change")}
    rows = [
        {"figure": name, "before": sides["before"][name], "after": sides["after"][name]}
        | {f"change{end}": sides["change"][f"{name}{end}"] for end in ("", "_low", "_high")}
        for name in words.COMPARED
    ]
    results.tables["differences"] = pd.DataFrame(rows)
    return results


def plan(
    city: City | Source,
    *,
    add_plugs: int | None = None,
    budget: float | None = None,
    site_cost: float | None = None,
    plug_cost: float | None = None,
    target_min: float | None = None,
    target_wait_min: float | None = None,
    objective: str = "mean",
    candidates: PathLike | None = None,
    candidates_crs: str | None = None,
    min_size: int = 2,
    max_size: int | None = None,
    power_kw: float | None = None,
    effort: float = 1.0,
) -> Results:
    """Choose where to add plugs, by enlarging stations and opening new ones. The demand stays as it is.

    Returns the results of the planned city, with the tables "additions" and "benefit", and the gain in
    `summary["comparison"]`, measured on seeds that the search never saw. The scenario's seed fixes the plan.

    Parameters
    ----------
    add_plugs
        The plugs to place. Give this, or a budget, or a target.
    budget, site_cost, plug_cost
        Money to spend, and the cost of opening a station and of each plug.
    target_min, target_wait_min
        Find the fewest plugs that bring the objective, or the mean wait, down to this.
    objective
        "mean": drive plus wait per request. "equity": the same for the worst-off tenth of demand.
    candidates, candidates_crs
        A table or layer of sites for new stations; by default, street corners spread like the demand.
    min_size, max_size
        The fewest plugs of a new station, and the most that any station may grow to.
    power_kw
        Power of a new station's plugs; by default the city's median.
    effort
        Scales the simulation spent on the search.
    """
    from evagents.planning.plan import Request, make_plan

    request = Request(
        add_plugs, budget, site_cost, plug_cost, target_min, target_wait_min, objective, candidates, candidates_crs,
        min_size, max_size, power_kw, effort,
    )  # fmt: skip
    before = as_city(city)
    made = make_plan(before, request)
    results = _compared(before, made.city, ("Before", "After"), "plan")
    results.summary["plan"] = jsonable(made.summary)
    results.tables.update(additions=made.additions, benefit=made.benefit)
    results.layers["additions"] = as_layer(made.additions)
    files = scenario_files(
        made.city, "scenario.toml", "scenario_", "The city with the plan built. Written by evagents plan."
    )
    return dataclasses.replace(results, _files=files)


def sweep(
    scenario: Source,
    values: Mapping[str, Iterable[Any]],
    *,
    replications: int | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Run the agents for every combination of values; returns a row per combination and replication.

    Replication k has the same drivers in every combination with the same demand, however the work is shared out.

    Parameters
    ----------
    values
        Lists by dotted scenario key, such as {"demand.load": [0.7, 0.9], "drivers.signal": ["arrival", "paper"]}.
    out
        A folder for sweep.csv and sweep.png. An interrupted sweep resumes from the journal kept there.
    workers, scheduler
        Local threads (all cores by default), or the address of a Dask scheduler to use instead.
    """
    from evagents.analysis.sweep import JOURNAL, run_sweep
    from evagents.output.figures import write_sweep_figure

    if out is not None:
        check_writable(out, ["sweep.csv", "sweep.png"])
    table = run_sweep(scenario, values, replications, None if out is None else Path(out) / JOURNAL, workers, scheduler)
    if out is not None:
        with writing(out, beside=True) as draft:
            (draft / "sweep.csv").write_text(to_csv(table), encoding="utf-8", newline="")
            note = " ".join(words.caveats_of(table["invented_stations"].any(), table["demand_basis"].min()))
            write_sweep_figure(table, list(values), draft / "sweep.png", note)
    return table


def calibrate(
    city: City | Source, observed: PathLike, *, out: PathLike | None = None, holdout: int | None = None
) -> Calibration:
    """Fit the demand so that the agents' utilisation matches measurements.

    Parameters
    ----------
    observed
        A table of station and utilisation, a charging log, or a file or folder of status snapshots.
    out
        A new scenario file to write. Its demand, its stations and the scores go beside it, under the same name.
    holdout
        How many of the last periods to score on, by default a third. The scenario is always fitted to them all.
    """
    from evagents.analysis.calibrate import fit_and_score
    from evagents.city.observations import read_observations

    target = None if out is None else Path(out)
    if target is not None:
        check_writable(target.parent, [])
        ends = ("demand", "stations", "scores", "fit")
        refuse_existing([target, *(target.with_name(f"{target.stem}_{end}.csv") for end in ends)])
    loaded = as_city(city)
    fit = fit_and_score(loaded, read_observations(observed, loaded), holdout)
    fit = dataclasses.replace(fit, city=with_tolls(fit.city))
    if target is not None:
        files = scenario_files(
            fit.city, target.name, f"{target.stem}_", "Demand fitted by evagents calibrate.", with_demand=True
        )
        texts = {
            f"{target.stem}_scores.csv": to_csv(fit.scores.reset_index(names="test")),
            f"{target.stem}_fit.csv": to_csv(fit.stations),
        }
        texts |= {name: make(target.parent) for name, make in files.items()}
        write_new({target.with_name(name): text for name, text in texts.items()})
    return fit
