"""What a design may do: the sizes of stations, the limits of sites and substations, and the money of each year."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from evagents.base.arrays import Bools, Floats, Ints

Design = Ints
"""Years × options: the plugs added so far. A later year keeps what an earlier one has."""
_SLACK = 1 + 1e-12


class Feeders(NamedTuple):
    """The substations that limit a design."""

    serves: Bools
    """Substations × options."""
    most_kw: Floats
    """The power that may be installed under each. Agents find how much of it is drawn at once."""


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
    return_cost: float = 0.0
    """Paid in each later year in which a site is built at again. If `exact`, it only ranks the steps."""
    least_saving: float = 0.0
    """What a unit of money must take off the objective to be worth spending, if spent in the first year."""
    feeders: Feeders | None = None
    budget: Constraints | None = None
    """Where these constraints count the subsidy, those that count the money spent. Both must hold."""

    @classmethod
    def of(cls, options: pd.DataFrame, allowance: Floats, return_cost: float = 0.0) -> Constraints:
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
            return_cost=return_cost,
        )

    def counting_plugs(self) -> Constraints:
        """The same constraints with the allowance in plugs."""
        free = np.zeros(len(self.site))
        returning = self.return_cost / self.plug_cost.min()
        return dataclasses.replace(
            self, plug_cost=free + 1, opening_cost=free, site_cost=free, exact=True, return_cost=returning
        )

    def unbounded(self, years: int) -> Constraints:
        """The same sites and prices, with no end to the money."""
        return dataclasses.replace(self, allowance=np.full(years, np.inf), exact=False, least_saving=0.0, budget=None)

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

    def returns(self, design: Design) -> Ints:
        """By each year, how often the design has gone back to a site."""
        plugs = np.array([np.bincount(self.site, added) for added in (self.floor, *design)])
        return ((plugs[1:] > plugs[:-1]) & (plugs[:-1] > 0)).sum(axis=1).cumsum()

    def return_up(self, design: Design, year: int) -> Floats:
        """What going back would cost at each option, if it gained plugs in this year."""
        earlier = self._at_site(design[year - 1] if year else self.floor)
        return self.return_cost * ((earlier > 0) & (self._at_site(design[year]) == earlier))

    def spent(self, design: Design) -> Floats:
        """What a design has used of the allowance by each year."""
        building = np.array([self.cost(added) for added in design])
        return building + self.return_cost * self.returns(design) if self.return_cost and not self.exact else building

    def charge(self, design: Design) -> float:
        """What the design's money counts for beside the objective: 0, unless money may be left over."""
        return self.least_saving and self.least_saving * float((self.budget or self).spent(design).mean())

    def _spare_kw(self, added: Ints) -> Floats:
        """The power that each option's site and substations could still take."""
        installed = added * self.power_kw
        spare = self.grid_kw - self._at_site(installed)
        if self.feeders is None:
            return spare
        left = self.feeders.most_kw - self.feeders.serves @ installed
        return np.minimum(spare, np.where(self.feeders.serves, left[:, None], np.inf).min(axis=0))

    def overloading(self, added: Ints) -> Bools:
        """Which options have plugs at a site or under a substation that has too much installed."""
        return (added > 0) & (self._spare_kw(added) < -1e-7)

    def spare(self, added: Ints) -> Ints:
        """The most plugs that each option alone could still gain."""
        by_grid = np.floor(self._spare_kw(added) / self.power_kw + 1e-9)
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
        for purse in filter(None, (self, self.budget)):
            left, returning = purse.allowance * _SLACK - purse.spent(design), purse.return_up(design, year)
            for added, money in zip(design[year:], left[year:], strict=True):
                possible &= purse.cost_up(added, np.maximum(level - added, 0)) + returning * (not self.exact) <= money
        return possible

    def overspent(self, design: Design) -> Bools:
        """The years by which a design costs more than is allowed."""
        over = self.spent(design) > self.allowance * _SLACK
        return over if self.budget is None else over | self.budget.overspent(design)

    def allows(self, design: Design) -> bool:
        """Whether a design keeps every limit and allowance and, if `exact`, leaves room for the plugs to come."""
        last = design[-1]
        return bool(
            not self.overspent(design).any()
            and (last <= self.room).all()
            and (self._at_site(last) <= self.max_plugs).all()
            and not self.overloading(last).any()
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
        """Every design that is full, or may leave money over; ends with None if there are too many to visit."""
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
            if full or self.least_saving:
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
