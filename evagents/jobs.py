"""Whole jobs, from a scenario to results."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd

from evagents.analysis import changes, tables
from evagents.analysis.coverage import coverage
from evagents.analysis.measures import Measures, measure
from evagents.analysis.memory import is_large, release_memory
from evagents.analysis.place_names import bearings
from evagents.analysis.study import Study, study
from evagents.base.progress import task
from evagents.city.city import City, roads_of
from evagents.city.load import as_city
from evagents.files.folder import Destination, refuse_existing, write_new
from evagents.files.source import PathLike
from evagents.files.table import to_csv
from evagents.inputs.geography import as_layer
from evagents.inputs.observations import Known, Observations, read_observations
from evagents.output.layers.catchments import Catchments
from evagents.output.layers.districts import district_layer
from evagents.output.layers.traffic import traffic_layers
from evagents.output.store.results import jsonable
from evagents.output.store.scenarios import scenario_files
from evagents.output.store.summary import summarise
from evagents.output.text import words
from evagents.output.text.amounts import FIGURES
from evagents.scenario.read import Source, input_files
from evagents.web.results import Results

if TYPE_CHECKING:
    from evagents.agents.mesa_model.model import Driver
    from evagents.calibration.backtest import Backtest
    from evagents.calibration.calibrate import Calibration


def run(city: City | Source, *, driver: type[Driver] | None = None) -> Results:
    """Simulate a city, solve its ODE, equilibrium and optimum, and set them side by side.

    Parameters
    ----------
    city
        A City, or a scenario to load.
    driver
        A subclass of `Driver` for the agents.
    """
    return _results(as_city(city), driver)


def _results(city: City, driver: type[Driver] | None = None, measures: Measures | None = None) -> Results:
    with Catchments(city) as catchments:
        # In a large city, this would add to the theory's peak of memory.
        if not is_large(city):
            catchments.prepare()
        done = study(city, driver, measures)
        with task("Tables and layers"):
            summary, found, layers = _outputs(done, catchments)
    del done, catchments
    release_memory(city)
    return Results(summary, found, layers, city)


def _outputs(
    done: Study, catchments: Catchments
) -> tuple[dict[str, Any], dict[str, pd.DataFrame], dict[str, gpd.GeoDataFrame]]:
    """The summary, the tables and the layers of a study."""
    city, stations, corners = done.city, tables.station_table(done), tables.corner_table(done)
    polygons = catchments.layers(corners, stations)
    series, trips = tables.city_timeseries(done), tables.trip_table(done)
    load_by_hour, busiest_kw = done.sample.series.load_by_hour()
    made = {
        "stations": stations,
        "timeseries": tables.timeseries(done),
        "city_timeseries": series,
        "areas": tables.area_table(done),
        "hourly": tables.hourly_table(done, series),
        "trips": trips,
        "load_by_hour": load_by_hour,
        "districts": tables.district_table(done),
    }
    found = {name: table for name, table in made.items() if table is not None}
    summary = summarise(done, found, busiest_kw)
    found["groups"] = _group_table(summary)
    traffic = traffic_layers(city, trips, tables.move_table(done), len(done.sample.recorded))
    places = as_layer(bearings(city))
    layers = {"stations": as_layer(stations), "corners": as_layer(corners), **polygons.result(), **traffic}
    if city.districts is not None:
        layers["districts"] = district_layer(found["districts"], city.districts, corners)
    return summary, found, layers | {"places": places}


def _group_table(summary: dict[str, Any]) -> pd.DataFrame:
    table = pd.DataFrame([{"group": name, **figures} for name, figures in summary["groups"].items()])
    return table.astype(dict.fromkeys(table.columns.drop(["group", "kind"]), float))


def compare(first: City | Source, second: City | Source) -> Results:
    """Run two scenarios of one city on the same drivers.

    Returns the results of the second, with the paired changes in `summary["comparison"]` and in `corners`.
    If both give the same `load`, both get the demand that it means for the first.
    """
    from evagents.planning.appraisal.compare import on_same_drivers

    before, given = as_city(first), as_city(second)
    return _compared(before, on_same_drivers(before, given), _labels(before, given), "compare")


def _labels(before: City, after: City) -> tuple[str, str]:
    """The scenarios' names; where they share one, with as much of their files' paths as tells them apart."""
    if before.name != after.name:
        return before.name, after.name
    one, other = (city.input_paths.get("scenario") for city in (before, after))
    if one is not None and other is not None:
        for mine, theirs in ((one.stem, other.stem), (one.resolve().parent.name, other.resolve().parent.name)):
            if mine != theirs:
                return f"{before.name} ({mine})", f"{after.name} ({theirs})"
    return f"{before.name} (before)", f"{after.name} (after)"


def _compared(before: City, after: City, labels: tuple[str, str], kind: str) -> Results:
    """The results of the second city, with what changes from the first.

    The long paired runs supply the second city's own figures too, so that each figure has one value.
    """
    from evagents.planning.appraisal.compare import compare_cities

    before, after = changes.with_same_districts(before, after)
    comparison = compare_cities(before, after, labels)
    old, new = measure(before, comparison.runs[0]), measure(after, comparison.runs[1], comparison.where)
    results = _results(after, measures=new)
    summary = results.summary

    paired = comparison.summary | changes.part_changes(old, new)
    paired |= {side: paired[side] | figures for side, figures in changes.sides(old.agents, new.agents).items()}
    paired["coverage"] = {"before": coverage(before), "after": summary["coverage"]}
    summary.update(kind=kind, comparison=jsonable(paired))
    summary["agents"] |= summary["comparison"]["after"]
    only_before = [f"{labels[0]}: {note}" for note in before.warnings if note not in summary["warnings"]]
    summary["warnings"] += only_before

    results.tables["differences"] = _differences(paired)
    results.layers.update(
        corners=results.corners.join(comparison.corners),
        stations_before=before.stations.filter(["id", "name", "lon", "lat", "plugs", "kind", "geometry"]),
        station_changes=as_layer(comparison.station_changes),
    )
    if after.districts is not None:
        by_district = changes.district_changes(results.tables["districts"], before, old, new)
        results.tables["districts"] = results.tables["districts"].join(by_district)
        results.layers["districts"] = results.layers["districts"].join(by_district)
    return dataclasses.replace(results, inputs=input_files(before.scenario, after.scenario))


def _differences(paired: dict[str, Any]) -> pd.DataFrame:
    rows = [
        {"figure": name, "before": paired["before"][name], "after": paired["after"][name]}
        | {f"change{end}": paired["change"][f"{name}{end}"] for end in ("", "_low", "_high")}
        for name in FIGURES
    ]
    return pd.DataFrame(rows)


def plan(
    city: City | Source,
    *,
    add_plugs: int | None = None,
    budget: float | Mapping[int, float] | None = None,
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
    target_served: float | None = None,
    target_coverage: float | None = None,
    enlarge: bool | None = None,
) -> Results:
    """Choose where and when to add plugs, by enlarging stations and opening new ones in the user's districts.

    Returns the results of the planned city in the plan's last year, with the tables "additions", "benefit", "gains",
    "sensitivity" and "years", and the gain in `summary["comparison"]`, measured on seeds that the search never saw.
    Plugs bring no demand of their own. The scenario's seed fixes the plan, and its [plan] gives the products.

    Parameters
    ----------
    add_plugs
        The plugs to place. Give this, or a budget, or a target; or none of them, if [plan] has a budget.
    budget, site_cost, plug_cost
        Money to spend, in all or by year; and the cost of opening a station and of each plug.
    target_min, target_wait_min
        Find the cheapest plan that brings the objective, or the mean wait, down to this.
    target_served, target_coverage
        The same for the share of requests that get a plug, or the share of demand with a plug in reach.
    objective
        "mean": the minutes that a request loses to driving, walking, queueing and going without. "equity": the same
        for the worst-off tenth of demand.
    candidates, candidates_crs
        A table or layer of sites for new stations; by default, street corners spread like the demand.
    min_size, max_size
        The fewest plugs of a new station, and the most that any station may grow to.
    power_kw
        The power of the plugs to add. With groups of drivers it picks the kind too: DC above 43 kW.
    enlarge
        False forbids adding plugs to existing stations.
    effort
        Scales the work spent on the search.
    """
    arguments = {name: value for name, value in locals().items() if name != "city"}
    from evagents.planning.plan import describe, make_plan
    from evagents.planning.request import Request

    request = Request(**arguments)
    made = make_plan(as_city(city), request)
    results = _compared(made.before, made.after, ("Without the plan", "With the plan"), "plan")
    summary = results.summary
    described = describe(made, summary["comparison"], results.stations)
    summary["plan"] = jsonable(described.summary)
    summary["warnings"] += described.notes
    for side, figures in described.comparison.items():
        summary["comparison"][side] |= jsonable(figures)
    results.tables.update(described.tables)
    results.layers["additions"] = as_layer(described.tables["additions"])

    # The question has been answered, so a plan of the planned city must be given its own.
    section = made.after.scenario.plan.model_copy(update={"budget": None, "years": None})
    planned = dataclasses.replace(made.after, scenario=made.after.scenario.model_copy(update={"plan": section}))
    comment = "The city with the plan built. Written by evagents plan."
    files = scenario_files(planned, "scenario.toml", "scenario_", comment)
    read = {Path(candidates)} if candidates is not None else set()
    return dataclasses.replace(results, files=files, inputs=results.inputs | read)


BACKTEST_FILES = ("backtest.csv", "backtest_shares.csv", "backtest_events.csv", "backtest.png")


def calibrate(
    city: City | Source, observed: PathLike, *, out: PathLike | None = None, holdout: int | None = None
) -> Calibration:
    """Fit the demand and the drivers' choice so that the agents use each station as much as was measured.

    Parameters
    ----------
    observed
        A table of station and utilisation, a charging log, or a file or folder of status snapshots.
    out
        A new scenario file to write. Its demand, its stations and the scores go beside it, under the same name.
    holdout
        How many of the last periods to score on, by default a third. The scenario is always fitted to them all.
    """
    from evagents.calibration.calibrate import fit_and_score

    target = None if out is None else Path(out)
    if target is not None:
        ends = ("demand", "stations", "scores", "fit", "choice", "events")
        refuse_existing([target, *(target.with_name(f"{target.stem}_{end}.csv") for end in ends)])
    loaded = as_city(city)
    fit = fit_and_score(loaded, _observations(observed, loaded), holdout)
    if target is not None:
        prefix = f"{target.stem}_"
        files = scenario_files(fit.city, target.name, prefix, "Fitted by evagents calibrate.", with_demand=True)
        tables = {"scores": fit.scores.reset_index(names="test"), "fit": fit.stations, "choice": fit.choice}
        tables |= {} if fit.events.empty else {"events": fit.events}
        texts = {f"{prefix}{end}.csv": to_csv(table) for end, table in tables.items()}
        texts |= {name: make(target.parent) for name, make in files.items()}
        write_new({target.with_name(name): text for name, text in texts.items()})
    return fit


def backtest(city: City | Source, observed: PathLike, *, out: PathLike | None = None, events: int = 30) -> Backtest:
    """Forecast each opening, closure and outage in a charging log from the log before it, and score the forecasts.

    Parameters
    ----------
    city
        The city with every station of the log, also those that open or close during it.
    out
        A folder for the tables and the figure.
    events
        The most to forecast. Openings come first, then the events that moved most charges.
    """
    from evagents.calibration.backtest import run_backtest
    from evagents.output.pictures.calibration_figure import draw_backtest

    loaded, target = as_city(city), None
    if out is not None:
        target = Destination(out, kind="backtest", inputs=input_files(loaded.scenario) | {Path(observed)}, beside=True)
        target.check(BACKTEST_FILES)
    result = run_backtest(loaded, _observations(observed, loaded), events)
    if target is not None:
        with target.writing() as draft:
            for name, table in zip(BACKTEST_FILES, (result.scores, result.shares, result.events), strict=False):
                (draft / name).write_text(to_csv(table), encoding="utf-8", newline="")
            draw_backtest(result, loaded.scenario, draft / BACKTEST_FILES[-1])
    return result


def _observations(path: PathLike, city: City) -> Observations:
    scenario = city.scenario
    return read_observations(path, Known(city.stations, roads_of(city).plane, scenario.log, register=scenario.stations))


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
    With groups, `group_NAME_…` columns give each group's figures. With districts, only our own requests count.

    Parameters
    ----------
    values
        Lists by dotted scenario key, such as {"demand.load": [0.7, 0.9], "groups.fast.share": [0.2, 0.4]}.
    out
        A folder for sweep.csv and sweep.png. An interrupted sweep resumes from the journal kept there.
    workers, scheduler
        Local threads (all cores by default), or the address of a Dask scheduler to use instead.
    """
    from evagents.analysis.sweep import JOURNAL, run_sweep
    from evagents.output.printing.checks import write_sweep_figure

    target = None if out is None else Destination(out, kind="sweep", inputs=input_files(scenario), beside=True)
    if target is not None:
        target.check(["sweep.csv", "sweep.png"])
    table = run_sweep(scenario, values, replications, None if out is None else Path(out) / JOURNAL, workers, scheduler)
    if target is not None:
        with target.writing() as draft:
            (draft / "sweep.csv").write_text(to_csv(table), encoding="utf-8", newline="")
            note = " ".join(words.caveats_of(table["invented_stations"].any(), table["demand_basis"].min()))
            write_sweep_figure(table, list(values), draft / "sweep.png", note)
    return table
