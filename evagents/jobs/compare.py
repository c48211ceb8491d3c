"""`compare`: two cities on the same drivers."""

from __future__ import annotations

import dataclasses
from typing import Any

import pandas as pd

from evagents.agents.run import PairedRuns
from evagents.analysis import changes
from evagents.analysis.coverage import coverage
from evagents.analysis.measures import measure
from evagents.analysis.residents import resident_figures, residents_of
from evagents.analysis.supply import compared_supply, has_grid
from evagents.city.city import City, inputs_of
from evagents.city.edits import edited
from evagents.city.load import as_city
from evagents.inputs.geography import as_layer
from evagents.jobs.run import results_of
from evagents.output.store.results import jsonable
from evagents.output.text.amounts import FIGURES
from evagents.scenario.read import Source, input_files
from evagents.web.results import Results


def compare(first: City | Source, second: City | Source) -> Results:
    """Run two scenarios of one city on the same drivers.

    Returns the results of the second, with the paired changes in `summary["comparison"]` and in `corners`.
    If both give the same `load`, both get the demand that it means for the first. A first scenario that leaves its
    year open takes the second's.
    """
    from evagents.planning.appraisal.compare import on_same_drivers

    before, given = as_city(first), as_city(second)
    labels, before = _labels(before, given), _in_year_of(before, given)
    first_label, second_label = (_dated(label, city) for label, city in zip(labels, (before, given), strict=True))
    after = on_same_drivers(before, given)
    supply = {"supply": compared_supply(before, after)} if has_grid(before) or has_grid(after) else {}
    results, _ = compared(before, after, (first_label, second_label), "compare")
    results.tables.update(supply)
    return results


def _in_year_of(city: City, other: City) -> City:
    """The city in the other's year, if it names none of its own and has the EVs of that year."""
    year, known = other.scenario.demand.year, city.scenario.demand.years
    if "demand.year" not in inputs_of(city).filled or "demand.year" in inputs_of(other).filled or year is None:
        return city
    return edited(city, changes={"demand.year": year}) if known[0] < year <= known[-1] else city


def _dated(label: str, city: City) -> str:
    demand = city.scenario.demand
    return f"{label} in {demand.year}" if demand.years else label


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


def compared(before: City, after: City, labels: tuple[str, str], kind: str) -> tuple[Results, PairedRuns]:
    """The results of the second city, with what changes from the first; and the runs that measured that.

    The long paired runs supply the second city's own figures too, so that each figure has one value.
    """
    from evagents.planning.appraisal.compare import compare_cities

    before, after = changes.with_same_districts(before, after)
    comparison = compare_cities(before, after, labels)
    old, new = measure(before, comparison.runs[0]), measure(after, comparison.runs[1], comparison.where)
    results = results_of(after, measures=new)
    summary = results.summary

    paired = comparison.summary | changes.part_changes(old, new)
    for side, figures in changes.sides(old.agents, new.agents).items():
        # If only one city costs needs, the evaluator's cost per request is the one that can be compared.
        paired[side] |= {name: value for name, value in figures.items() if not name.startswith("cost_min")}
    if residents_of(before.system) and "residents" in summary:
        paired["residents"] = {"before": resident_figures(before, old), "after": summary["residents"]}
    paired["coverage"] = {"before": coverage(before), "after": summary["coverage"]}
    summary["kind"], summary["comparison"] = kind, jsonable(paired)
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
    return dataclasses.replace(results, inputs=input_files(before.scenario, after.scenario)), comparison.runs


def _differences(paired: dict[str, Any]) -> pd.DataFrame:
    rows = [
        {"figure": name, "before": paired["before"][name], "after": paired["after"][name]}
        | {f"change{end}": paired["change"][f"{name}{end}"] for end in ("", "_low", "_high")}
        for name in FIGURES
    ]
    return pd.DataFrame(rows)
