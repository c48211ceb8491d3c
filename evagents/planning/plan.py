"""A plan: the design, and the tables that say what to build when, what it brings and how sure that is."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evagents.agents.run import PairedRuns
from evagents.analysis.supply import with_counted_plugs
from evagents.base.progress import task
from evagents.city.city import City
from evagents.planning import additions as listing
from evagents.planning.appraisal.best_buys import stopped_by
from evagents.planning.appraisal.impacts import BY_YEAR, WORST_DISTRICTS, Impacts, YearEvaluator
from evagents.planning.appraisal.robustness import tested
from evagents.planning.options.constraints import Design
from evagents.planning.request import Request
from evagents.planning.search.optimise import Watcher
from evagents.planning.search.problem import Problem, formulate
from evagents.planning.search.repair import answer
from evagents.planning.use import USE_COLUMNS, plan_use, with_use

COLUMNS = [
    *("rank", "id", "name", "lon", "lat", "kind", "plugs_before", "added_plugs", "plugs_after"),
    *("saved_min", "saved_min_low", "saved_min_high", "action", "product", "power_kw", "cost", "year"),
    *("district", "town", "near_edge", *USE_COLUMNS, "holds", "doubts"),
]
_CURVE_POINTS = 12


@dataclass(frozen=True)
class Plan:
    """A problem and the design that solves it, and the last year's city without and with that."""

    problem: Problem
    design: Design
    before: City
    after: City
    supply: pd.DataFrame | None = None


@dataclass(frozen=True)
class Description:
    """A plan's tables, its keys in summary.json, its notes, and its own figures for the comparison."""

    tables: dict[str, pd.DataFrame]
    summary: dict[str, Any]
    notes: list[str]
    comparison: dict[str, dict[str, float]]


def make_plan(city: City, request: Request) -> Plan:
    """Search for the design that answers the request."""
    problem = formulate(city, request)
    with _progress_bar(bounded=problem.target[1] is None) as watcher:
        found = answer(problem, watcher)
    planned = with_counted_plugs(problem.reduced.built(found.design[-1]))
    return Plan(found.problem, found.design, problem.reduced.city, planned, found.supply)


@contextmanager
def _progress_bar(*, bounded: bool) -> Iterator[Watcher]:
    with task("Searching for the plan", 1 if bounded else None) as advance:
        reached = 0.0

        def watcher(share: float, _: str) -> None:
            nonlocal reached
            advance(share - reached)
            reached = share

        yield watcher


def describe(plan: Plan, comparison: Mapping[str, Any], runs: PairedRuns, stations: pd.DataFrame) -> Description:
    """Describe a plan, given its last year's comparison and runs, and the planned city's table of stations.

    Figures that the comparison has are taken from it, so that each has one value.
    """
    problem, reduced = plan.problem, plan.problem.reduced
    last = Impacts(YearEvaluator(reduced, -1), runs)
    own = {
        side: {k: v for k, v in figures.items() if k.startswith(WORST_DISTRICTS)}
        for side, figures in last.sides.items()
    }
    sides = {side: comparison[side] | figures for side, figures in own.items()}
    requests = 1e6 * np.clip(problem.request.effort, 0.1, 4) * np.clip(len(stations) / 100, 1, 4)

    additions = listing.located(plan.before, listing.listed(problem, plan.design))
    figure, change = problem.objective_figure, sides["change"]
    ends = {"": "", "_low": "_high", "_high": "_low"}
    total = {f"saved_min{end}": 0.0 - _number(change[f"{figure}{other}"]) for end, other in ends.items()}
    each, curve = listing.shared_out(listing.savings(problem, additions, requests), total)

    holding, saved = tested(reduced.in_year(-1), problem.constraints, problem.objective, plan.design[-1], requests / 10)
    holding = holding.iloc[additions["option"]].reset_index(drop=True)
    doubts = pd.Series(["; ".join(holding.columns[~row]) for row in holding.to_numpy()], dtype=str)
    additions = additions.assign(**each, holds=holding.all(axis=1), doubts=doubts)

    notes = [*problem.notes, *listing.edge_notes(plan.before, additions)]
    summary = _summary(plan, additions)
    of_sites = [] if "corners" in plan.before.scenario.plan.sites else [*listing.SITE_COLUMNS, "survey"]
    tables = {
        "additions": with_use(plan.after, additions, stations)[[*COLUMNS, *of_sites]],
        "benefit": _benefit(additions, curve, _number(sides["before"][figure])),
        "sensitivity": pd.DataFrame(
            {"case": saved.index, "saved_share": saved.to_numpy(), "holding": holding.sum().to_numpy()}
        ),
        "gains": last.gains(),
    }
    if plan.supply is not None:
        tables["supply"] = plan.supply
    if problem.years:
        tables["years"] = _years(plan, additions, sides)
    summary["has_range"] = bool(tables["additions"]["charges_per_day_low"].notna().any())
    summary["use"] = plan_use(plan.after, tables["additions"])
    return Description(tables, summary, notes, own)


def _number(value: float | None) -> float:
    return np.nan if value is None else value


def _benefit(additions: pd.DataFrame, curve: dict[str, np.ndarray], before_min: float) -> pd.DataFrame:
    marks = np.unique(np.linspace(0, len(additions), _CURVE_POINTS + 1).round().astype(int))
    table = pd.DataFrame(
        {
            "additions": np.arange(len(additions) + 1),
            "plugs_added": np.r_[0, additions["added_plugs"].cumsum()],
            "objective_min": before_min - curve["saved_min"],
            **curve,
            "cost": np.r_[0 if additions["cost"].notna().all() else np.nan, additions["cost"].cumsum()],
        }
    )
    return table.iloc[marks].reset_index(drop=True)


def _years(plan: Plan, additions: pd.DataFrame, last: dict[str, dict[str, float]]) -> pd.DataFrame:
    reduced, rows = plan.problem.reduced, []
    for stage, year in enumerate(plan.problem.years):
        final = stage == len(plan.design) - 1
        sides = last if final else YearEvaluator(reduced, stage).impacts(plan.design[stage]).sides
        built = additions[additions["stage"] == stage]
        row = {"year": year, "evs": reduced.cities[stage].evs, "plugs_added": built["added_plugs"].sum()}
        row["cost"] = built["cost"].sum() if plan.problem.priced else np.nan
        for name in dict.fromkeys([*BY_YEAR, plan.problem.objective_figure, plan.problem.target[0]]):
            if name in sides["before"]:
                row |= {f"{name}_without": sides["before"][name], f"{name}_with": sides["after"][name]}
        rows.append(row)
    return pd.DataFrame(rows)


def _summary(plan: Plan, additions: pd.DataFrame) -> dict[str, Any]:
    problem, added = plan.problem, plan.design[-1]
    request, existing, (figure, target) = problem.request, problem.constraints.existing, problem.target
    return {
        "objective": request.objective,
        "plugs_added": added.sum(),
        "new_stations": ((added > 0) & (existing == 0)).sum(),
        "enlarged_stations": ((added > 0) & (existing > 0)).sum(),
        "cost": additions["cost"].sum() if problem.priced else None,
        "figure": figure,
        "target": target,
        "request": {**vars(request), "candidates": request.candidates and str(request.candidates)},
        "objective_figure": problem.objective_figure,
        "plugs_by_kind": {part.kind: added[part.rows].sum() for part in problem.reduced.parts},
        "budget": request.total_budget,
        "currency": plan.before.scenario.plan.currency,
        "costs_assumed": problem.costs_assumed(additions),
        "stopped_by": stopped_by(problem, plan.design),
        "products": [
            {key: value for key, value in dataclasses.asdict(product).items() if key != "any_power"}
            for product in problem.products
        ],
        "years": problem.years,
        "equity_by": "districts" if problem.reduced.by_district else "areas",
        "holding": additions["holds"].sum(),
        "near_edge": additions["near_edge"].sum(),
    }
