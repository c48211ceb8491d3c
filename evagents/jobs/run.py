"""Running one scenario, or two side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from evagents.analysis.study import study
from evagents.base.progress import task
from evagents.city.city import City
from evagents.city.load import as_city
from evagents.inputs.geography import as_layer
from evagents.output import words
from evagents.output.layers import study_layers
from evagents.output.summary import jsonable, summarise
from evagents.scenario.read import Source
from evagents.web.results import Results

if TYPE_CHECKING:
    from evagents.agents.model import Driver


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
    return compared(before, after, labels, "compare")


def compared(before: City, after: City, labels: tuple[str, str], kind: str) -> Results:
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
