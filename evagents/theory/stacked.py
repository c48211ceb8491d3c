"""The planner's problem with groups, as the paper's model with a row for each group and corner.

Plugs are shared in plug-minutes, while costs count per request. So a row's demand is its group's times S_g/S, and its
costs are its group's times S/S_g, where S is the shortest stay. One more column takes the requests that go without.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from evagents.base.arrays import Floats, Ints
from evagents.routing.travel import Candidates, TravelTimes
from evagents.system.derive import slowness_min, travel_times
from evagents.system.patience import Patience
from evagents.system.system import System
from evagents.theory.problem import Problem, group_stays, reachable_demand


class StackedTimes(TravelTimes):
    """The costs of row g·corners + i, worked out from the corners' own on demand.

    A station costs κ_ij + `extra`_j, and going without costs the least of those plus `failure`; all times `scale`_g.
    """

    def __init__(self, base: TravelTimes, scale: Floats, extra: Floats, failure: float) -> None:
        super().__init__()
        self.base, self.scale, self.extra = base, scale, extra
        self.shape, self.usual_crowd = (len(scale) * base.shape[0], base.shape[1] + 1), base.usual_crowd
        self.least, self.closest = base.best(extra)
        self._without = self.least + failure
        self.nearest_min = np.outer(scale, self.least).ravel()

    def best(self, price: Floats) -> tuple[Floats, Ints]:
        costs, columns = [], []
        for scale in self.scale:
            cost, station = self.base.best(price[:-1] / scale + self.extra)
            without = self._without + price[-1] / scale
            costs.append(scale * np.minimum(cost, without))
            columns.append(np.where(without < cost, len(price) - 1, station))
        return np.concatenate(costs), np.concatenate(columns)

    def within(self, price: Floats, slack: float) -> Candidates:
        corners, found = self.base.shape[0], []
        for group, scale in enumerate(self.scale):
            pairs = self.base.within(price[:-1] / scale + self.extra, slack / scale)
            row = group * corners + np.r_[pairs.corner, np.arange(corners)]
            column = np.r_[pairs.station, np.full(corners, len(price) - 1)]
            found.append((row, column, scale * np.r_[pairs.minutes + self.extra[pairs.station], self._without]))
        row, column, minutes = (np.concatenate(part) for part in zip(*found, strict=True))
        costs, floor = minutes + price[column], np.full(self.shape[0], np.inf)
        np.minimum.at(floor, row, costs + slack)
        kept = np.flatnonzero(np.isfinite(costs) & (costs <= floor[row]))
        kept = kept[np.argsort(row[kept], kind="stable")]
        start = np.r_[0, np.cumsum(np.bincount(row[kept], minlength=len(floor)))]
        return Candidates(start.astype(np.uint64), column[kept].astype(np.uint16), minutes[kept], floor)

    def rows(self, corners: Ints) -> Floats:
        group, corner = np.divmod(corners, self.base.shape[0])
        return self.scale[group, None] * np.c_[self.base.rows(corner) + self.extra, self._without[corner]]

    def row(self, corner: int) -> Floats:
        return self.rows(np.array([corner]))[0]

    def select(self, stations: Ints) -> TravelTimes:
        raise NotImplementedError("Select the system's stations, and stack it again.")


@dataclass(frozen=True, eq=False)
class _RowPatience(Patience):
    """The drivers' patience in the units of each row, whose delays are (minutes − `shift`) × `scale`."""

    patience: Patience
    scale: Floats
    shift: float

    def survival(self, delay: Floats) -> Floats:
        return self.patience.survival(delay / self.scale + self.shift)

    def density(self, delay: Floats) -> Floats:
        return self.patience.density(delay / self.scale + self.shift) / self.scale

    def integral(self, delay: Floats) -> Floats:
        return self.patience.integral(delay / self.scale + self.shift) * self.scale

    _survival, _density, _integral = survival, density, integral

    def quantile(self, share: Floats) -> Floats:
        return (self.patience.quantile(share) - self.shift) * self.scale

    @property
    def mean_min(self) -> float:
        return self.patience.mean_min


class Stacked:
    """A system with groups as a `problem` for the planner's solvers, and the way back from its rows."""

    def __init__(self, system: System) -> None:
        stays, slowness = group_stays(system), slowness_min(system)
        failure, corners = system.queue_min + system.failure_min, len(system.demand_per_min)
        # The simplex wants no negative costs, so minutes are counted from the quickest plug.
        self.shift = float(slowness.min())
        self.travel = StackedTimes(travel_times(system), stays.min() / stays, slowness - self.shift, failure)
        self.scale = np.repeat(self.travel.scale, corners)
        """Per row: times its rate gives requests, and its cost over this gives minutes."""
        demand = reachable_demand(system).ravel() / self.scale
        room = np.r_[system.working_plugs / system.held_factors / stays.min(), 2 * demand.sum() + 1e-9]
        patience = None if system.patience is None else _RowPatience(system.patience, self.scale, self.shift)
        # Overfilling a station is priced above going without, so that only the last column takes failures.
        ceiling = 1.1 * failure
        self.problem = Problem(self.travel, demand, room * ceiling, ceiling, patience)
