"""The planner's problem with groups, as the paper's model with a row for each group and corner.

Plugs are shared in plug-minutes, while costs count per request. So a row's demand is its group's times S_g/S, and its
costs are its group's times S/S_g, where S is the shortest stay. One more column takes the requests that go without.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from evagents.base.arrays import Floats, Ints
from evagents.base.compiling import without_arrays
from evagents.routing.listed import ListedTimes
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
        groups = [self._within_group(price, slack, scale) for scale in self.scale]
        sizes, column, minutes, floor = (np.concatenate(part) for part in zip(*groups, strict=True))
        return Candidates(np.r_[0, np.cumsum(sizes)].astype(np.uint64), column, minutes, floor)

    def _within_group(self, price: Floats, slack: float, scale: float) -> tuple[Ints, Ints, Floats, Floats]:
        """Of one group's lists: their lengths, their columns and minutes, and their floors."""
        base, corners = self.base, self.base.shape[0]
        pairs = base if isinstance(base, ListedTimes) else base.within(price[:-1] / scale + self.extra, slack / scale)
        room = len(pairs.station) + corners
        found = np.zeros(corners, np.int64), np.empty(room, np.uint16), np.empty(room), np.empty(corners)
        listed = pairs.start, pairs.station, pairs.minutes
        kept = _keep_within(*listed, self.extra, self._without, scale, np.array(price), slack, *found)
        sizes, column, minutes, floor = found
        return sizes, column[:kept], minutes[:kept], floor

    def rows(self, corners: Ints) -> Floats:
        group, corner = np.divmod(corners, self.base.shape[0])
        return self.scale[group, None] * np.c_[self.base.rows(corner) + self.extra, self._without[corner]]

    def row(self, corner: int) -> Floats:
        return self.rows(np.array([corner]))[0]

    def select(self, stations: Ints) -> TravelTimes:
        raise NotImplementedError("Select the system's stations, and stack it again.")


@without_arrays
def _keep_within(
    start: Ints,
    station: Ints,
    base_min: Floats,
    extra: Floats,
    without: Floats,
    scale: float,
    price: Floats,
    slack: float,
    sizes: Ints,
    column: Ints,
    minutes: Floats,
    floor: Floats,
) -> int:
    """Fill the last four arrays with each corner's options that cost at most `slack` more than its best."""
    kept = 0
    for corner in range(len(sizes)):
        first = end = kept
        for pair in range(start[corner], start[corner + 1]):
            column[end], minutes[end] = station[pair], scale * (base_min[pair] + extra[station[pair]])
            end += 1
        column[end], minutes[end] = len(price) - 1, scale * without[corner]
        floor[corner] = np.inf
        for k in range(first, end + 1):
            floor[corner] = min(floor[corner], minutes[k] + price[column[k]] + slack)
        for k in range(first, end + 1):
            if minutes[k] + price[column[k]] <= floor[corner] < np.inf:
                column[kept], minutes[kept] = column[k], minutes[k]
                kept += 1
        sizes[corner] = kept - first
    return kept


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
