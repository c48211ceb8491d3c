"""Where the next plugs should go: the three forms of the question, the ranking and the curve of benefit."""

from __future__ import annotations

import bisect
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from evagents.analysis.replications import estimate
from evagents.base import limits
from evagents.base.errors import InputError, count, number, one_of, whole
from evagents.base.progress import task, track
from evagents.city.city import City
from evagents.files.source import PathLike
from evagents.planning.judge import Judge
from evagents.planning.search import Search
from evagents.planning.sites import Design, Rules, Workbench, candidate_sites

OBJECTIVES = {"mean": "cost_min", "equity": "worst_tenth_min"}
_CURVE_POINTS, _STAGES = 8, 8


@dataclass(frozen=True)
class Request:
    """The arguments of `plan`."""

    add_plugs: int | None = None
    budget: float | None = None
    site_cost: float | None = None
    plug_cost: float | None = None
    target_min: float | None = None
    target_wait_min: float | None = None
    objective: str = "mean"
    candidates: PathLike | None = None
    candidates_crs: str | None = None
    min_size: int = 2
    max_size: int | None = None
    power_kw: float | None = None
    effort: float = 1.0

    def __post_init__(self) -> None:
        if sum(v is not None for v in (self.add_plugs, self.budget, self.target_min, self.target_wait_min)) != 1:
            raise InputError("Give exactly one of add_plugs, budget, target_min and target_wait_min.")
        if (self.budget is None) != (self.plug_cost is None) or (self.budget is None and self.site_cost is not None):
            raise InputError("A budget needs plug_cost (and may have site_cost), and the costs need a budget.")
        one_of("objective", self.objective, OBJECTIVES)
        for name in ("budget", "plug_cost", "site_cost", "target_min", "target_wait_min", "power_kw", "effort"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name), zero=name == "site_cost")
        for name, least in (("add_plugs", 1), ("min_size", 1), ("max_size", self.min_size)):
            if getattr(self, name) is not None:
                whole(name, getattr(self, name), least)


@dataclass(frozen=True)
class Plan:
    """The city as planned, the ranked additions, the curve of benefit, and the plan's keys in summary.json."""

    city: City
    additions: pd.DataFrame
    benefit: pd.DataFrame
    summary: dict[str, Any]


def find_design(city: City, request: Request) -> tuple[Search, Design]:
    """Search for the design that answers the request."""
    with task("Travel times to the candidate sites"):
        bench = Workbench(city, candidate_sites(city, request.candidates, request.candidates_crs), request.power_kw)
    rules = Rules(
        bench.existing, request.min_size, request.max_size, request.site_cost or 0.0, request.plug_cost or 1.0
    )
    search = Search(bench, rules, Judge(city), OBJECTIVES[request.objective], request.effort)
    sizes = f"new stations of {rules.min_size} or more plugs" + (
        f" and none above {rules.max_size}" if rules.max_size else ""
    )
    step = rules.step_up(search.nothing)
    if not step.any():
        raise InputError(f"No site can take a plug with {sizes}. Raise max_size, or give candidates.")
    # The matrices are small, and the cores are busy with agents.
    with threadpool_limits(1, "blas"):
        if request.add_plugs is not None:
            limits.enforce("Plugs to add", request.add_plugs, limits.PLANNED_PLUGS, "Plan a district at a time.")
            if not rules.can_place(search.nothing, request.add_plugs):
                raise InputError(
                    f"{count(request.add_plugs, 'plug')} cannot be placed at "
                    f"{count((step > 0).sum(), 'site')} with {sizes}"
                    f"{f' (there is room for {rules.room.sum():,})' * bool(rules.max_size)}. Change the "
                    "number or the sizes."
                )
            return search, search.best(request.add_plugs, exact=True)
        if request.budget is not None:
            cheapest = rules.cost_up(search.nothing, step)[step > 0].min()
            if cheapest > request.budget:
                raise InputError(
                    f"A budget of {request.budget:,g} buys nothing: the cheapest addition costs {cheapest:,g}."
                )
            affordable = min(request.budget / rules.plug_cost, rules.room.sum())
            limits.enforce("Plugs that the budget buys", affordable, limits.PLANNED_PLUGS, "Check the costs.")
            return search, search.best(request.budget, exact=False)
        return search, _fewest(search, *_target(request))


def _target(request: Request) -> tuple[str, float]:
    if request.target_wait_min is not None:
        return "wait_min", request.target_wait_min
    return OBJECTIVES[request.objective], request.target_min or 0.0


def _fewest(search: Search, figure: str, target: float) -> Design:
    """The fewest plugs that bring a figure to the target: bisect along a greedy order, refine, take back spares."""
    rules, bench, requests = search.rules, search.bench, search.unit / 8

    def level(design: Design) -> float:
        """The figure in the whole city, plus a margin for chance, so that fresh seeds will meet the target too."""
        system = bench.built(design).system
        values = [search.judge.score(run)[figure] for run in search.judge.trial(system, requests)]
        return float(sum(estimate(values)))

    if level(search.nothing) <= target:
        return search.nothing
    most = int(
        min(
            rules.room.sum(),
            max(4 * rules.existing.sum(), 4 * rules.existing.sum() * bench.city.system.load, 50),
            limits.PLANNED_PLUGS,
        )
    )
    sample = min(max(rules.existing.sum() // 5, 3 * rules.min_size), most)
    screen = search.screened(sample, lambda design: design.sum() <= sample)[0]
    with task("Looking for the fewest plugs"):
        path, reached = [search.nothing], np.inf
        growth = screen.grow(search.nothing, lambda design: design.sum() <= most, max(most // 300, 1))
        while reached > target:
            more = [design for _, design in zip(range(max(len(path), 4)), growth, strict=False)]
            if not more:
                raise InputError(
                    f"The target of {target:g} min is out of reach: with {count(path[-1].sum(), 'more plug')} the best "
                    f"found is {level(path[-1]):.2f} min. Raise the target, or allow more sites or larger stations."
                )
            path += more
            reached = level(path[-1])
        design = path[min(bisect.bisect_left(path, True, 1, key=lambda step: level(step) <= target), len(path) - 1)]
    for _ in range(2):
        refined = search.best(int(design.sum()), exact=True)
        if level(refined) > target:
            break
        # A better design may have plugs to spare: take back the least useful for as long as the target holds.
        path = [refined]
        for site in np.argsort(search.worth(refined, screen)[1] / np.maximum(rules.step_down(refined), 1)):
            if refined[site]:
                path.append(path[-1] - rules.step_down(refined) * (np.arange(len(refined)) == site))
        design = path[bisect.bisect_left(path, True, 1, key=lambda step: level(step) > target) - 1]
        if design is refined or not design.any():
            break
    return design


def make_plan(city: City, request: Request) -> Plan:
    """Find the design, rank its additions, and measure their benefit on seeds that the search never saw."""
    search, design = find_design(city, request)
    additions = _ranked(search, design)
    stations = len(city.stations)
    figure, target = _target(request)
    summary = {
        "objective": request.objective,
        "plugs_added": design.sum(),
        "new_stations": (design[stations:] > 0).sum(),
        "enlarged_stations": (design[:stations] > 0).sum(),
        "cost": None if request.budget is None else search.rules.cost(design),
        "figure": figure,
        "target": target or None,
        "request": {**vars(request), "candidates": request.candidates and str(request.candidates)},
    }
    return Plan(
        search.bench.built(design), additions.reset_index(drop=True), _benefit(search, design, additions.index), summary
    )


def _ranked(search: Search, design: Design) -> pd.DataFrame:
    """The additions in an order to build them: at each stage, those that then save most per plug."""
    everywhere, order, rows = np.arange(len(design)), np.empty(0, dtype=np.int64), [np.empty((0, 3))]
    stages = [len(stage) for stage in np.array_split(np.flatnonzero(design), _STAGES) if len(stage)]
    for size in track(stages, "Ranking the additions", len(stages)):
        rest, built = np.setdiff1d(np.flatnonzero(design), order), np.isin(everywhere, order)
        designs = [design * built, *(design * (built | (everywhere == site)) for site in rest)]
        heats = [search.scores(designs, min(search.unit / 20 / len(designs), 1e5)) for _ in range(5)]
        saving = estimate([heat[0] - heat[1:] for heat in heats])
        best = np.argsort(-saving.mean / design[rest], kind="stable")[:size]
        order = np.r_[order, rest[best]]
        rows.append(np.column_stack(list(saving.columns("saved_min", signed=True).values()))[best])
    sites, saved = (
        order,
        dict(zip(("saved_min", "saved_min_low", "saved_min_high"), np.concatenate(rows).T, strict=True)),
    )
    table = search.bench.sites.iloc[sites][["id", "name", "lon", "lat"]].assign(
        kind=np.where(search.rules.existing[sites] > 0, "enlarged", "new"),
        plugs_before=search.rules.existing[sites],
        added_plugs=design[sites],
        plugs_after=(search.rules.existing + design)[sites],
        **saved,
    )
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    return table


def _benefit(search: Search, design: Design, order: pd.Index) -> pd.DataFrame:
    judge, rows, before = search.judge, [], None
    marks = np.unique(np.linspace(0, len(order), _CURVE_POINTS + 1).round().astype(int))
    for mark in track(marks, "The curve of benefit", len(marks)):
        part = design * np.isin(np.arange(len(design)), order[:mark])
        values = np.array(
            [judge.score(run)[search.objective] for run in judge.verdict(search.bench.built(part).system)]
        )
        before = values if before is None else before
        saved = estimate(before - values).columns("saved_min", signed=True)
        rows.append(
            {
                "additions": mark,
                "plugs_added": part.sum(),
                "objective_min": values.mean(),
                **{k: float(v) for k, v in saved.items()},
            }
        )
    return pd.DataFrame(rows)
