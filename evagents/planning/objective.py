"""What a plan minimises, as weights on the things that happen to drivers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from evagents.agents.totals.tally import added_up
from evagents.analysis.areas import worst_tenth
from evagents.base.arrays import Floats, Records, ratio

Minutes = TypeVar("Minutes", float, np.ndarray)
_TIE_BREAK = 0.02
"""The weight of the mean beside the worst-off tenth, and of the other minutes beside the figure of a target."""


@dataclass(frozen=True)
class Objective:
    """Weights on a minute of travel, a minute in a queue, and going without: in all, and per minute of its cost."""

    equity: bool = False
    travel: float = 1.0
    wait: float = 1.0
    failure: float = 1.0
    per_failure: float = 0.0

    @classmethod
    def of(cls, figure: str, *, equity: bool) -> Objective:
        """The objective that lowers a figure."""
        if figure == "wait_min":
            return cls(equity, _TIE_BREAK, 1.0, _TIE_BREAK)
        if figure == "failed_share":
            return cls(equity, _TIE_BREAK, _TIE_BREAK, _TIE_BREAK, 30.0)
        return cls(equity)

    def failure_min(self, cost_min: Minutes) -> Minutes:
        """What a driver counts for who goes without, at this cost."""
        return self.failure * cost_min + self.per_failure

    def minutes(self, kinds: Iterable[Records], lost_min: Floats) -> Floats:
        """The objective in the kinds' totals with the fields of SUMS, in which drivers lost so many minutes in all."""
        sums = added_up(np.array(list(kinds)))
        travel, without = sums["travel"] + sums["walk"], sums["gave_up"] + sums["unserved"]
        by_failure = self.failure * (lost_min - travel - sums["wait"]) + self.per_failure * without
        return self.travel * travel + self.wait * sums["wait"] + by_failure

    def value(self, minutes: Floats, requests: Floats) -> float:
        """The objective per request, from sums by year and area. A year weighs as much as it has requests."""
        mean = float(ratio(minutes.sum(), requests.sum(), 0.0))
        if not self.equity:
            return mean
        years = [(own, weight) for own, weight in zip(minutes, requests, strict=True) if weight.any()]
        worst = sum(worst_tenth(ratio(own, weight), weight) * weight.sum() for own, weight in years)
        return float(ratio(worst, requests.sum(), 0.0)) + _TIE_BREAK * mean

    def area_weights(self, minutes: Floats, requests: Floats) -> Floats:
        """How much a request in each area matters at the margin, in one year.

        Areas just outside the worst-off tenth keep some weight, since a plug or two would make them part of it.
        """
        if not self.equity:
            return np.ones(len(requests))
        order = np.argsort(-ratio(minutes, requests, 0.0), kind="stable")
        share = requests[order] / requests.sum()
        taken = -np.diff(np.exp(-np.r_[0, np.cumsum(share)] / 0.12))
        weights = np.empty(len(requests))
        weights[order] = ratio(taken, share, 0.0)
        return weights + _TIE_BREAK
