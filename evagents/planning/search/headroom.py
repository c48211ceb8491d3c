"""Keeping a design within the substations' headroom.

The search can only count the power installed. Agents measure how much of it is drawn at once, and where that is too
much, the power that may be installed is lowered in proportion.
"""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd

from evagents.analysis.supply import Supply
from evagents.base.arrays import Floats, ratio
from evagents.planning.options.constraints import Constraints, Design, Feeders
from evagents.planning.search.reduced_city import ReducedCity

_LEAST_CUT = 0.03
"""Each miss lowers a limit by at least this share, so that the repairs come to an end."""


class Headroom:
    """The substations over a plan's options, and what they carry in each year without the plan."""

    def __init__(self, reduced: ReducedCity) -> None:
        self._reduced, self._supply = reduced, Supply(reduced.cities[0])
        self._serves = self._supply.substations.serving(reduced.options["lon"], reduced.options["lat"]).T.toarray() > 0
        self._without = self._measured = self._supply.table(reduced.cities)
        self._most_kw = np.where((self._by_year(self._without) >= self._supply.room_kw).any(axis=0), 0.0, np.inf)

    def _by_year(self, table: pd.DataFrame) -> Floats:
        """Years × substations: the added peak, with a margin for chance."""
        return table["added_peak_kw_high"].to_numpy().reshape(len(self._reduced.cities), -1)

    def tightened(self, constraints: Constraints, design: Design) -> Constraints | None:
        """Stricter constraints if the design builds under a substation that is then over its headroom; else None."""
        installed = (design * constraints.power_kw) @ self._serves.T
        self._measured = self._supply.table(self._reduced.built(added, year) for year, added in enumerate(design))
        peak, given, room = self._by_year(self._measured), self._by_year(self._without), self._supply.room_kw
        over = (installed > 0) & (peak > room)
        if not over.any():
            return None
        fitting = np.clip(ratio(room - given, peak - given, 0.0), 0, 1 - _LEAST_CUT)
        self._most_kw = np.minimum(self._most_kw, np.where(over, installed[-1] * fitting, np.inf).min(axis=0))
        limited = np.isfinite(self._most_kw)
        return dataclasses.replace(constraints, feeders=Feeders(self._serves[limited], self._most_kw[limited]))

    def table(self, wanted: Design, design: Design) -> pd.DataFrame:
        """supply.csv of the design that was measured last; `wanted` is the one found without regard to the grid."""
        years, power = len(design), self._reduced.options["power_kw"].to_numpy(dtype=float)
        in_the_way = self._serves @ (wanted[-1] * power) > self._most_kw
        moved = self._serves @ np.maximum(wanted[-1] - design[-1], 0) * in_the_way
        return self._measured.assign(
            before_added_peak_kw=self._without["added_peak_kw"], plugs_moved=np.tile(moved, years)
        )
