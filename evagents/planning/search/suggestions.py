"""Quick answers for the live map: where the next plug is worth most, and a suggestion without the final run."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from evagents.city.city import City
from evagents.planning.additions import listed
from evagents.planning.request import Request
from evagents.planning.search.problem import Problem, formulate
from evagents.planning.search.repair import answer
from evagents.planning.search.screening import Screen

_DENSITY = 0.6
"""Fewer cells and candidates than a plan has."""


class Cancelled(Exception):
    """The caller no longer wants the suggestion."""


def _minutes_a_day(problem: Problem, per_request: np.ndarray) -> np.ndarray:
    return per_request * problem.reduced.area_demand.sum() * 1440


def plug_worth(city: City) -> pd.DataFrame:
    """A row per kind and place: the drivers' minutes a day that a plug of the smallest step there would save."""
    problem = formulate(city, Request(target_min=1), by_year=False, density=_DENSITY)
    constraints, screen = problem.constraints, Screen(problem.reduced, problem.objective)
    state, step = screen.estimate(constraints.nothing), constraints.least(constraints.floor)
    saved = (screen.worth(state, 0, step) - screen.worth(state, 0, constraints.floor)) / step
    table = problem.reduced.options[["id", "name", "lon", "lat", "kind", "power_kw"]].assign(
        action=np.where(constraints.existing > 0, "enlarged", "new"),
        plugs=step,
        saved_min_per_day=_minutes_a_day(problem, saved),
    )
    table = table[constraints.spare(constraints.floor) > 0].sort_values(
        "saved_min_per_day", ascending=False, kind="stable"
    )
    return table.drop_duplicates(["id", "kind"]).reset_index(drop=True)


def suggest(
    city: City,
    plugs: int,
    *,
    kind: str | None = None,
    power_kw: float | None = None,
    effort: float = 0.2,
    progress: Callable[[float, str], None] | None = None,
    cancelled: Callable[[], bool] | None = None,
) -> pd.DataFrame:
    """Where so many more plugs should go in the city's own year, best first.

    `progress` is told the share done and a few words. Once `cancelled` says so, `Cancelled` is raised. Either may be
    called from other threads.
    """
    told = None

    def watcher(share: float, doing: str) -> None:
        nonlocal told
        if cancelled is not None and cancelled():
            raise Cancelled
        if progress is not None and told != share:
            told = share
            progress(share, doing)

    watcher(0.0, "Finding sites")
    request = Request(add_plugs=plugs, power_kw=power_kw, effort=effort)
    problem = formulate(city, request, by_year=False, density=_DENSITY, kind=kind)
    table = listed(problem, answer(problem, watcher).design)
    watcher(1.0, "Done")
    columns = ["rank", "id", "name", "lon", "lat", "kind", "action", "power_kw", "plugs_before", "added_plugs"]
    saved = _minutes_a_day(problem, table["screen_min"].to_numpy())
    return table[[*columns, "plugs_after", "cost"]].assign(saved_min_per_day=saved)
