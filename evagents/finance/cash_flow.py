"""The arithmetic of a business case, on arrays with a row per step or site and a column per year.

Plugs are paid for in the year in which they open, and work for `life_years` from then on. The first column is not
discounted. Everything is linear in the use, the plugs and the cost, so a search can price a unit of each once.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from evagents.base.arrays import Bools, Floats, Ints, ratio
from evagents.finance.terms import Terms

DAYS = 365


def discount_factors(rate: float, years: int) -> Floats:
    """What a sum in each year is worth in the first."""
    return (1.0 + rate) ** -np.arange(years, dtype=float)


def npv(rate: float, flows: ArrayLike) -> Floats:
    """The net present value of flows whose last axis is the years."""
    sums = np.asarray(flows, dtype=float)
    return (sums * discount_factors(rate, sums.shape[-1])).sum(axis=-1)


def subsidy(values: ArrayLike) -> Floats:
    """What makes up for these net present values. A plan's is that of their sum: good sites carry the others."""
    return np.maximum(0.0 - np.asarray(values, dtype=float), 0.0)


def payback_year(net: ArrayLike) -> Floats:
    """The year, counted from 1, from which the undiscounted sum of `net` stays at or above 0; NaN if there is none."""
    behind = np.cumsum(np.asarray(net, dtype=float), axis=-1) < -1e-9
    last_behind = (behind * np.arange(1, behind.shape[-1] + 1)).max(axis=-1)
    return np.where(behind[..., -1], np.nan, last_behind + 1.0)


@dataclass(frozen=True)
class Steps:
    """Plugs that are built together at one station. Each field has a value per step, or one for all."""

    start: Ints
    """The column of the year in which they open."""
    cost: Floats
    kwh_per_day: Floats
    """Steps × years. Only the years of their life count."""
    paid_per_kwh: Floats
    """All that drivers pay, with VAT, over the kWh that they take."""
    energy_cost_per_kwh: Floats
    upkeep_per_year: Floats
    peak_kw: Floats


@dataclass(frozen=True)
class CashFlow:
    """Rows × years."""

    working: Bools
    kwh: Floats
    revenue: Floats
    """Without VAT."""
    energy_cost: Floats
    standing_cost: Floats
    """Upkeep, and the charge on the peak."""
    investment: Floats

    @property
    def running_cost(self) -> Floats:
        return self.energy_cost + self.standing_cost

    @property
    def net(self) -> Floats:
        return self.revenue - self.running_cost - self.investment

    def gathered(self, site: Ints) -> CashFlow:
        """The sums over the rows that have the same number in `site`."""
        sums = {}
        for field in fields(self):
            rows = getattr(self, field.name)
            sums[field.name] = np.zeros((site.max() + 1, rows.shape[1]), rows.dtype)
            np.add.at(sums[field.name], site, rows)
        return CashFlow(**sums)

    def npv(self, rate: float, use: ArrayLike = 1.0) -> Floats:
        """Each row's net present value, at this multiple of its use."""
        return np.asarray(use) * npv(rate, self.revenue - self.energy_cost) - self._fixed(rate)

    def _fixed(self, rate: float) -> Floats:
        return npv(rate, self.standing_cost + self.investment)

    def level_kwh_per_day(self, rate: float) -> Floats:
        """The steady use that is worth as much as the row's own, which changes with the years."""
        return ratio(npv(rate, self.kwh), DAYS * npv(rate, self.working))

    def break_even_kwh_per_day(self, rate: float) -> Floats:
        """The steady use at which the net present value is 0; NaN where a kWh earns nothing, or none is sold."""
        margin = npv(rate, self.revenue - self.energy_cost)
        return self.level_kwh_per_day(rate) * ratio(self._fixed(rate), np.maximum(margin, 0))

    def break_even_per_kwh(self, rate: float, vat: float) -> Floats:
        """The price, with VAT, at which the net present value is 0, if the use stayed as it is."""
        return (1 + vat) * ratio(self._fixed(rate) + npv(rate, self.energy_cost), npv(rate, self.kwh))


def cash_flow(terms: Terms, steps: Steps) -> CashFlow:
    """Each step's cash flow. `kwh_per_day` must have the columns up to the end of the last step's life."""

    def column(values: ArrayLike) -> Floats:
        return np.broadcast_to(np.asarray(values, dtype=float), len(steps.kwh_per_day))[:, None]

    age = np.arange(steps.kwh_per_day.shape[1]) - column(steps.start)
    working = (age >= 0) & (age < terms.life_years)
    kwh = DAYS * steps.kwh_per_day * working
    return CashFlow(
        working=working,
        kwh=kwh,
        revenue=kwh * column(steps.paid_per_kwh) / (1 + terms.vat),
        energy_cost=kwh * column(steps.energy_cost_per_kwh),
        standing_cost=working * (column(steps.upkeep_per_year) + terms.cost_per_kw_year * column(steps.peak_kw)),
        investment=(age == 0) * column(steps.cost),
    )
