"""Coverage as a screen: by how much each kind of plug falls short of being within reach of a share of the demand."""

from __future__ import annotations

import numpy as np

from evagents.analysis import coverage
from evagents.base.arrays import Floats, Ints
from evagents.city.city import counted
from evagents.planning.options.constraints import Design
from evagents.planning.request import kind_of_power
from evagents.planning.search.reduced_city import ReducedCity
from evagents.planning.search.screening import Estimate


class Covering:
    """The shortfall of one year's reduced city, summed over the kinds of plug that may be built."""

    def __init__(self, reduced: ReducedCity, kinds: set[str], target: float) -> None:
        from scipy.sparse import csr_array

        city, options, self.target = reduced.city, reduced.options, target
        of_option = options["kind"].where(options["kind"] != "all", options["power_kw"].map(kind_of_power))
        nearest = coverage.nearest_min(city)
        self._parts = {}
        for kind in sorted(kinds):
            weight = coverage.weights(city, kind) * counted(city)
            if not weight.any():
                continue
            covered = nearest[kind] <= (coverage.WALK_MIN if kind == "ac" else coverage.DRIVE_MIN) + 1e-9
            rows = np.flatnonzero((of_option == kind) & (options["existing"] == 0))
            reach = csr_array((len(options), len(weight)))
            if len(rows):
                pairs = coverage.covered_by(city, options["corner"].to_numpy()[rows], kind)
                fresh = ~covered[pairs.corner] & (weight[pairs.corner] > 0)
                reach = csr_array(
                    (np.ones(fresh.sum()), (rows[pairs.station[fresh]], pairs.corner[fresh])), reach.shape
                )
            self._parts[kind] = reach, weight / weight.sum(), weight @ covered / weight.sum()

    def shares(self, added: Ints) -> dict[str, float]:
        """The coverage of each kind with these plugs added."""
        return {
            kind: given + weight @ ((added > 0) @ reach > 0) for kind, (reach, weight, given) in self._parts.items()
        }

    def estimate(self, design: Design, near: Estimate | None = None) -> Estimate:
        """The design's shortfall."""
        shares = self.shares(design[-1])
        return Estimate(design, sum(max(self.target - share - 1e-12, 0.0) for share in shares.values()), shares)

    def worth(self, estimate: Estimate, year: int, added: Ints) -> Floats:
        """What opening each option alone takes off the shortfall, or closing it would add."""
        built, saved = estimate.design[-1] > 0, np.zeros(len(added))
        for kind, (reach, weight, _) in self._parts.items():
            times, short = built @ reach, self.target - estimate.states[kind]
            gain = np.clip(reach @ (weight * (times == 0)), 0, max(short, 0))
            # The small term orders the stations that could each be spared.
            alone = reach @ (weight * (times == 1))
            saved += np.where(built, np.maximum(alone + min(short, 0), 1e-3 * alone), gain)
        return saved * (added > 0)
