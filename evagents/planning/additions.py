"""A design as a list of additions: their order, costs, places and savings."""

from __future__ import annotations

import numpy as np
import pandas as pd
import shapely

from evagents.analysis.replications import estimate
from evagents.base.arrays import Floats, Ints, ratio
from evagents.base.errors import count
from evagents.base.progress import task
from evagents.city.city import City, roads_of
from evagents.planning.objective import Objective
from evagents.planning.options.constraints import Constraints, Design
from evagents.planning.request import return_cost
from evagents.planning.search.problem import Problem
from evagents.planning.search.screening import Screen
from evagents.planning.search.simulations import REPORTING, Simulations

_MUNICIPALITY = 8
_STAGES, _HEATS, _MOST_PREFIXES = 40, 5, 40
_WALK_REACH_M, _DRIVE_REACH_M = 1000.0, 2000.0
_NAMED_IN_NOTE = 12
SITE_COLUMNS = ("site_type", "spaces", "spaces_estimated")
_FROM_THE_MAP = ("car park", "kerbside")


def listed(problem: Problem, design: Design) -> pd.DataFrame:
    """A row per station and year, in an order to build them: within a year, the best buy that is left comes first.

    `option` is the row of the table of options, `stage` the position of the year, and `screen_min` the minutes per
    request that the screen expects the addition to save in the last year.
    """
    reduced, constraints = problem.reduced, problem.constraints
    screen = Screen(reduced.in_year(-1), Objective(problem.objective.equity))
    prices = Constraints.of(reduced.options, constraints.allowance, return_cost(reduced.city, problem.products))
    state, rows = screen.estimate(constraints.nothing[:1]), []
    batch = 1 + np.count_nonzero(np.diff(design, axis=0, prepend=0)) // _STAGES
    for stage, wanted in enumerate(design):
        while (more := wanted - state.design[0]).any():
            built, pending = state.design[0].copy(), np.flatnonzero(more)
            gain = screen.worth(state, 0, wanted) - screen.worth(state, 0, built)
            value = ratio(gain, constraints.cost_up(built, more), 0.0)
            for option in pending[np.argsort(-value[pending], kind="stable")][:batch]:
                cost = prices.cost_up(built, more) + prices.return_up(np.vstack([design[:stage], built]), stage)
                rows.append((option, stage, built[option], more[option], cost[option], gain[option]))
                built[option] = wanted[option]
            state = screen.estimate(built[None], state)
    steps = pd.DataFrame(rows, columns=["option", "stage", "earlier", "added_plugs", "cost", "screen_min"])
    steps = steps.astype(dict.fromkeys(steps.columns[:4], np.int64) | {"cost": float, "screen_min": float})
    own = reduced.options.iloc[steps["option"]].reset_index(drop=True)
    before = own["existing"] + steps["earlier"]
    return own[["id", "name", "lon", "lat", "kind", "product", "power_kw", "town", *SITE_COLUMNS]].assign(
        survey=pd.Series(np.where(own["site_type"].isin(_FROM_THE_MAP), "not surveyed", ""), dtype=str),
        rank=np.arange(1, len(own) + 1),
        action=pd.Series(np.where(before > 0, "enlarged", "new"), dtype=str),
        plugs_before=before,
        plugs_after=before + steps["added_plugs"],
        **steps.drop(columns=["earlier", "cost"]),
        cost=steps["cost"] if problem.priced else np.nan,
        year=pd.array([problem.years[k] if problem.years else None for k in steps["stage"]], dtype="Int64"),
    )


def savings(problem: Problem, additions: pd.DataFrame, requests: float) -> Floats:
    """Heats × (additions + 1): what the first so many additions save in the last year, by agents on fresh drivers.

    In a long list only some lengths are run, and the screen's figures share out the saving between them.
    """
    simulations = Simulations(problem.reduced.in_year(-1), Objective(problem.objective.equity), REPORTING)
    marks = np.unique(np.linspace(0, len(additions), _MOST_PREFIXES + 1).round().astype(int))
    options = len(problem.reduced.options)
    designs = [_added(additions.iloc[:mark], options)[None] for mark in marks]
    expected = np.r_[0, np.cumsum(additions["screen_min"].clip(lower=1e-9))]
    with task("Ranking"):
        heats = simulations.heats(designs, requests / _HEATS / len(designs), _HEATS)
    return np.array([np.interp(expected, expected[marks], heat[0] - heat) for heat in heats])


def _added(additions: pd.DataFrame, options: int) -> Ints:
    return np.bincount(additions["option"], additions["added_plugs"], options).astype(np.int64)


def shared_out(heats: Floats, total: dict[str, float]) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The columns of `saved_min` per addition and for the first so many, scaled to end on the final runs' `total`."""
    measured = heats[:, -1].mean()
    scaled = heats * (total["saved_min"] / measured) if measured * total["saved_min"] > 0 else heats
    curve = estimate(scaled).columns("saved_min", signed=True)
    for name, value in total.items():
        curve[name][-1] = value
    return estimate(np.diff(scaled, axis=1)).columns("saved_min", signed=True), curve


def located(city: City, additions: pd.DataFrame) -> pd.DataFrame:
    """The additions with their `district` and `town`, and whether they lie `near_edge` of the map."""
    roads, district = roads_of(city), ""
    xy = roads.plane.xy(additions["lon"].to_numpy(dtype=float), additions["lat"].to_numpy(dtype=float))
    if city.districts is not None and len(additions):
        position = city.districts.locate(additions["lon"].to_numpy(), additions["lat"].to_numpy())
        district = city.districts.table["name"].to_numpy()[position]
    # A register knows the municipality, so a station close by is a better guide than the name of a place.
    town, stations = additions["town"].fillna(""), city.stations[city.stations["town"].fillna("") != ""]
    if city.scenario.districts.admin_level == _MUNICIPALITY and len(additions):
        town = town.mask(town == "", district)
    for source, column, reach_m in ((stations, "town", 700), (roads.places, "name", 2500), (stations, "town", 5000)):
        if len(source) and len(xy):
            gaps = np.linalg.norm(xy[:, None] - roads.plane.xy(source["lon"], source["lat"]), axis=2)
            town = town.mask(
                (town == "") & (gaps.min(axis=1) <= reach_m), source[column].to_numpy()[gaps.argmin(axis=1)]
            )
    walking = additions["kind"].map({kind: part.walks is not None for kind, part in city.systems.items()}).astype(bool)
    reach = np.minimum(np.where(walking, _WALK_REACH_M, _DRIVE_REACH_M), 0.15 * roads.outline.area**0.5)
    near_edge = shapely.distance(shapely.points(xy), roads.outline.boundary) < reach
    return additions.assign(district=district, town=town, near_edge=near_edge)


def edge_notes(city: City, additions: pd.DataFrame) -> list[str]:
    """Without districts: a warning that names the additions near the map's edge."""
    near = additions[additions["near_edge"]].drop_duplicates("option")
    if city.districts is not None or near.empty:
        return []
    names = [row.name + (f" in {row.town}" if row.town not in row.name else "") for row in near.itertuples()]
    more = f"; and {len(names) - _NAMED_IN_NOTE} more in additions.csv" * (len(names) > _NAMED_IN_NOTE)
    return [
        f"{count(len(near), 'addition')} {'lies' if len(near) == 1 else 'lie'} near the map's edge, where chargers "
        f"beyond it are unseen: {'; '.join(names[:_NAMED_IN_NOTE])}{more}. To build only inside your own border, give "
        "it under [districts], on a map that reaches beyond it."
    ]
