"""When the agents' figures are steady, and which stations they allow to be called the worst."""

from __future__ import annotations

import numpy as np

from evagents.analysis.measures import Figures, Measures
from evagents.base.arrays import Bools, Ints, ratio

STEPS = (5, 10, 20, 40, 60, 80, 100, 150, 200)
"""The replications after which the figures are tested. They are fixed, so that threads cannot change a result."""
MOST_REQUESTS = {"compiled": 1_000_000, "mesa": 200_000}
"""No further step is taken if it would bring the simulated requests past this."""
HEADLINE = {
    "time_to_plug_min": (0.05, 0.05),
    "found_full_share": (0.005, 0.05),
    "failed_share": (0.005, 0.05),
    "kwh_per_day": (0.0, 0.02),
}
PER_STATION = {"utilisation": (0.03, 0.0), "found_full_share": (0.05, 0.0), "wait_min": (1.0, 0.2)}
"""A figure is steady if its interval's half-width is within the first amount, or the second share of the figure."""
STEADY_STATIONS = 0.95
"""The share of the stations at which each figure must be."""
MOST_NAMED, FEWEST_VISITS = 5, 30


def steps_for(requests: float, engine: str) -> list[int]:
    """The steps that a city with so many requests a replication can afford; always the first."""
    return [step for step in STEPS if step == STEPS[0] or step * requests <= MOST_REQUESTS[engine]]


def unsteady(measures: Measures, ours: Bools) -> list[str]:
    """Which of "headline" and "stations" are not steady yet. Only the stations marked `ours` matter."""
    wanted = {
        "headline": any(_too_wide(measures.agents, name, *room) for name, room in HEADLINE.items()),
        "stations": any(
            _too_wide(measures.stations, name, *room)[ours].sum() > (1 - STEADY_STATIONS) * ours.sum()
            for name, room in PER_STATION.items()
        ),
    }
    return [part for part, lacking in wanted.items() if lacking or measures.replications < 2]


def _too_wide(figures: Figures, name: str, amount: float, share: float) -> Bools:
    mean, margin = figures[name]
    return margin > np.maximum(amount, share * mean)


def worst_stations(stations: Figures, name: str, ours: Bools, days: float) -> tuple[Ints, Ints]:
    """What the intervals of one figure allow to be said of our stations, after so many measured `days`.

    Returns the few worst, named only if all their intervals lie above those of all the others; and those
    whose intervals lie above the mean, surest first.
    """
    mean, margin = stations[name]
    visits = stations["visits_per_day"].mean * days
    # A station with hardly any visits has no interval to trust.
    known = np.flatnonzero(ours & np.isfinite(margin) & (visits >= FEWEST_VISITS))
    ranked = known[np.argsort(-mean[known], kind="stable")]
    low, high = (mean - margin)[ranked], (mean + margin)[ranked]
    sizes = range(1, min(MOST_NAMED, len(ranked) // 2) + 1)
    named = max((size for size in sizes if low[:size].min() > high[size:].max()), default=0)
    surest = np.argsort(-low, kind="stable")
    average = ratio(mean[known] @ visits[known], visits[known].sum())
    return ranked[:named], ranked[surest[low[surest] > average]]
