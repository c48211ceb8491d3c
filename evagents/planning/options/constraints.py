"""What a design may do: the sizes of stations, the limits of sites, and the money of each year."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats, Ints

Design = Ints
"""Years × options: the plugs added so far. A later year keeps what an earlier one has."""
_SLACK = 1 + 1e-12


@dataclass(frozen=True)
class Constraints:
    """Arrays over the rows of `table.options_table`, and the allowance."""

    existing: Ints
    room: Ints
    min_size: Ints
    power_kw: Floats
    site: Ints
    rivals: Ints
    """Options with the same number are products of one kind at one site, of which only one can be built."""
    max_plugs: Floats
    grid_kw: Floats
    plug_cost: Floats
    opening_cost: Floats
    site_cost: Floats
    """Paid once, whatever is built at the site."""
    allowance: Floats
    """The most that may have been spent by each year."""
    floor: Ints
    """What an earlier stage has built."""
    exact: bool = False
    """Whether the allowance counts plugs, all of which must be placed."""

    @classmethod
    def of(cls, options: pd.DataFrame, allowance: Floats) -> Constraints:
        """The constraints of a table of options."""
        whole = {name: options[name].to_numpy(dtype=np.int64) for name in ("existing", "room", "min_size", "site")}
        real = {name: options[name].to_numpy(dtype=float) for name in ("power_kw", "max_plugs", "grid_kw", "plug_cost")}
        return cls(
            **whole,
            **real,
            rivals=options.groupby(["site", "kind"], sort=False).ngroup().to_numpy(),
            opening_cost=options["site_cost"].to_numpy(dtype=float) * (whole["existing"] == 0),
            site_cost=options["cost"].to_numpy(dtype=float),
            allowance=np.asarray(allowance, dtype=float),
            floor=np.zeros(len(options), dtype=np.int64),
            exact=False,
        )

    def counting_plugs(self) -> Constraints:
        """The same constraints with the allowance in plugs."""
        free = np.zeros(len(self.site))
        return dataclasses.replace(self, plug_cost=free + 1, opening_cost=free, site_cost=free, exact=True)

    @cached_property
    def nothing(self) -> Design:
        """The design that adds nothing to the floor."""
        return np.tile(self.floor, (len(self.allowance), 1))

    def _at_site(self, values: Floats) -> Floats:
        return np.bincount(self.site, values)[self.site]

    def cost(self, added: Ints) -> float:
        """The cost of one year's row of a design."""
        used = np.flatnonzero(added)
        once = used[np.unique(self.site[used], return_index=True)[1]]
        return float(self.plug_cost[used] @ added[used] + self.opening_cost[used].sum() + self.site_cost[once].sum())

    def cost_up(self, added: Ints, step: Ints) -> Floats:
        """What `step` more plugs would cost, at each option alone."""
        opening = self.opening_cost * (added == 0) + self.site_cost * (self._at_site(added) == 0)
        return self.plug_cost * step + opening * (step > 0)

    def spare(self, added: Ints) -> Ints:
        """The most plugs that each option alone could still gain."""
        by_grid = np.floor((self.grid_kw - self._at_site(added * self.power_kw)) / self.power_kw + 1e-9)
        spare = np.minimum(np.minimum(self.room - added, self.max_plugs - self._at_site(added)), by_grid)
        shut_out = np.bincount(self.rivals, added)[self.rivals] > added
        return np.where(shut_out | (spare < self.least(added)), 0, spare).astype(np.int64)

    def least(self, added: Ints) -> Ints:
        """The smallest step up at each option."""
        return np.where(self.existing + added == 0, self.min_size, 1)

    def step_down(self, added: Ints) -> Ints:
        """The least that can be taken back at each option; 0 where nothing can."""
        whole_station = (self.existing == 0) & (added == self.min_size)
        return np.where(whole_station, added, 1) * (added > self.floor)

    def can_raise(self, design: Design, year: int, step: Ints) -> np.ndarray:
        """Which options could gain `step` plugs in a year. Plugs that the design builds later are brought forward."""
        level = design[year] + step
        possible = (step > 0) & (level - design[-1] <= self.spare(design[-1]))
        for added, allowance in zip(design[year:], self.allowance[year:], strict=True):
            possible &= self.cost(added) + self.cost_up(added, np.maximum(level - added, 0)) <= allowance * _SLACK
        return possible

    def overspent(self, added: Ints, year: int) -> bool:
        """Whether a year's row costs more than its allowance."""
        return self.cost(added) > self.allowance[year] * _SLACK

    def allows(self, design: Design) -> bool:
        """Whether a design keeps every limit and allowance and, if `exact`, leaves room for the plugs to come."""
        last = design[-1]
        return bool(
            not any(self.overspent(added, year) for year, added in enumerate(design))
            and (last <= self.room).all()
            and (self._at_site(last) <= self.max_plugs).all()
            and (self._at_site(last * self.power_kw) <= self.grid_kw * _SLACK + 1e-9).all()
            and np.bincount(self.rivals, last > 0).max() <= 1
            and (not self.exact or self.can_place(last, round(self.allowance[-1]) - last.sum()))
        )

    def complete(self, design: Design) -> bool:
        """Whether a design is an answer: allowed and, if `exact`, with every plug placed."""
        return self.allows(design) and (not self.exact or design[-1].sum() == round(self.allowance[-1]))

    def can_place(self, added: Ints, plugs: int) -> bool:
        """Whether exactly this many more plugs fit the sizes, as far as a quick count can tell."""
        spare, closed = self.spare(added), self.existing + added == 0
        if plugs <= spare[~closed].sum():
            return plugs >= 0
        fitting = np.flatnonzero(closed & (spare > 0) & (self.min_size <= plugs))
        if not len(fitting):
            return False
        largest = np.zeros(self.rivals.max() + 1)
        np.maximum.at(largest, self.rivals[fitting], spare[fitting])
        opened = plugs // self.min_size[fitting].min()
        return bool(plugs <= spare[~closed].sum() + np.sort(largest)[::-1][:opened].sum())

    def all_designs(self, most_visits: int) -> Iterator[Design | None]:
        """Every design to which nothing can be added; ends with None if there are too many to visit."""
        seen, pending = set(), [self.nothing]
        while pending:
            design, full = pending.pop(), True
            for year, added in enumerate(design):
                step = self.least(added)
                for option in np.flatnonzero(self.can_raise(design, year, step)):
                    larger, full = raised(design, year, int(option), step[option]), False
                    if larger.tobytes() not in seen:
                        seen.add(larger.tobytes())
                        pending.append(larger)
                    if len(seen) > most_visits:
                        yield None
                        return
            if full:
                yield design


def raised(design: Design, year: int, option: int, plugs: int) -> Design:
    """A copy in which an option has so many more plugs in a year, and no fewer afterwards."""
    larger = design.copy()
    larger[year:, option] = np.maximum(design[year:, option], design[year, option] + plugs)
    return larger


def lowered(design: Design, year: int, option: int, plugs: int) -> Design:
    """A copy in which an option has so many fewer plugs in a year, and no more before it."""
    smaller = design.copy()
    smaller[: year + 1, option] = np.minimum(design[: year + 1, option], design[year, option] - plugs)
    return smaller
