"""The business case of a plan's additions, site by site and as a whole."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from evagents.base.arrays import Floats, Ints, ratio
from evagents.base.errors import InputError
from evagents.city.city import City
from evagents.city.tariffs import Tariff
from evagents.finance import currency, use
from evagents.finance.cash_flow import CashFlow, Steps, cash_flow, subsidy
from evagents.finance.prices import Prices
from evagents.finance.terms import Terms, terms_of

_SUMS = ("energy_cost_per_kwh", "cost_per_kw_year", "upkeep_per_plug_year")


class NoCase(InputError):
    """The scenario lacks something that a business case needs. The message says what to give."""


class MixedCurrencies(NoCase):
    """What is assumed is not in the scenario's currency."""


@dataclass(frozen=True)
class Case:
    """The steps of `use.steps_of` with their prices, and their cash flows over `years`."""

    terms: Terms
    steps: pd.DataFrame
    years: Ints
    flows: CashFlow
    plan_range: Floats
    assumed: list[str]
    """The scenario's keys that the case rests on, and that were left to their defaults."""

    @cached_property
    def site_of_step(self) -> Ints:
        return pd.factorize(self.steps["site"])[0]

    @cached_property
    def sites(self) -> CashFlow:
        return self.flows.gathered(self.site_of_step)

    @cached_property
    def whole(self) -> CashFlow:
        """One row, for the plan."""
        return self.flows.gathered(np.zeros(len(self.steps), dtype=int))

    @cached_property
    def site_ranges(self) -> Floats:
        """2 × sites: the low and the high use, as multiples of the expected."""
        kwh, site = self.steps["kwh_per_day"].to_numpy(dtype=float), self.site_of_step
        ends = [np.bincount(site, kwh * factors) for factors in use.use_ranges(self.steps)]
        return ratio(ends, np.bincount(site, kwh), 1.0)

    @property
    def subsidy(self) -> float:
        """What the plan as a whole loses, in today's money."""
        return float(subsidy(self.sites.npv(self.terms.discount_rate).sum()))

    def finance_table(self) -> pd.DataFrame:
        """finance.csv. Where a kWh is sold at a loss, it is the high use that gives the low value."""
        rate, sites = self.terms.discount_rate, self.sites
        low, high = np.sort(sites.npv(rate, self.site_ranges), axis=0)
        return pd.DataFrame(
            {
                "site": self.steps["site"].unique(),
                "cost": sites.investment.sum(axis=1),
                "npv": sites.npv(rate),
                "npv_low": low,
                "npv_high": high,
                "subsidy": subsidy(sites.npv(rate)),
                "break_even_kwh_per_day": sites.break_even_kwh_per_day(rate),
            }
        )

    def cash_flow_table(self) -> pd.DataFrame:
        """cash_flow.csv. Every site has every year, so that each is discounted to the same one."""
        names = self.steps["site"].unique()
        rows = {"site": np.repeat(names, len(self.years)), "year": np.tile(self.years, len(names))}
        sums = ("kwh", "revenue", "running_cost", "investment", "net")
        return pd.DataFrame(rows | {name: getattr(self.sites, name).ravel() for name in sums})


def business_case(planned: City, additions: pd.DataFrame, stations: pd.DataFrame, *, costs_assumed: bool) -> Case:
    """The case for one or more additions, or `NoCase`.

    Parameters
    ----------
    planned
        The city with all of them built, in the plan's last year.
    additions
        As in additions.csv: `id`, `product`, `power_kw`, `plugs_before`, `added_plugs`, `cost`, `year`, and
        `kwh_per_day` with its `_low` and `_high`.
    stations
        As in stations.csv, in the city's order: `utilisation` and `peak_kw`.
    costs_assumed
        Whether any `cost` holds an assumed price, which is in US dollars.
    """
    terms, steps = terms_of(planned.scenario), use.steps_of(planned, additions, stations)
    prices = Prices(planned, steps["position"].to_numpy())
    tariffs = _every(prices.tariffs, steps)
    if steps["cost"].isna().any():
        raise NoCase("The cost of building is unknown. Give plug_cost, or products under [plan].")
    upkeep_keys = [terms.upkeep_key(*row) for row in zip(steps["current"], steps["product"], strict=True)]
    assumed = _assumed_keys(terms, steps, tariffs, upkeep_keys)
    if planned.scenario.plan.return_cost == "plug" and (steps.groupby("site")["year"].nunique() > 1).any():
        assumed.append("plan.return_cost")
    _check_currency(planned, terms, steps, tariffs, assumed, costs_assumed)

    steps = steps.assign(
        paid_per_kwh=prices.paid_per_kwh(stations),
        energy_cost_per_kwh=prices.energy_cost_per_kwh(terms.energy_cost_per_kwh),
        upkeep_key=upkeep_keys,
    )
    years = use.years_of(steps, terms.life_years)
    arrays = Steps(
        start=steps["year"].to_numpy() - years[0],
        cost=steps["cost"].to_numpy(),
        kwh_per_day=steps[["kwh_per_day"]].to_numpy() * use.growth(planned, steps, years),
        paid_per_kwh=steps["paid_per_kwh"].to_numpy(),
        energy_cost_per_kwh=steps["energy_cost_per_kwh"].to_numpy(),
        upkeep_per_year=steps["added_plugs"].to_numpy() * [terms.upkeep_per_plug_year[key] for key in upkeep_keys],
        peak_kw=steps["peak_kw"].to_numpy(),
    )
    return Case(terms, steps, years, cash_flow(terms, arrays), use.plan_range(planned, steps), assumed)


def plan_subsidy(planned: City, additions: pd.DataFrame, stations: pd.DataFrame, *, costs_assumed: bool) -> float:
    """The subsidy of the whole plan: minus the sum of `npv` in finance.csv, or 0. See `business_case`."""
    return business_case(planned, additions, stations, costs_assumed=costs_assumed).subsidy if len(additions) else 0.0


def _every(found: list[Tariff | None], steps: pd.DataFrame) -> list[Tariff]:
    if lacking := sorted(set(steps["current"][[tariff is None for tariff in found]])):
        sections = " and ".join(f"[tariffs.{current}]" for current in lacking)
        raise NoCase(f"No tariff is set. Give what drivers pay, as in per_kwh = 0.49, under {sections}.")
    return [tariff for tariff in found if tariff is not None]


def _assumed_keys(terms: Terms, steps: pd.DataFrame, tariffs: list[Tariff], upkeep_keys: list[str]) -> list[str]:
    unused = {f"upkeep_per_plug_year.{key}" for key in terms.upkeep_per_plug_year if key not in upkeep_keys}
    currents = {current for current, tariff in zip(steps["current"], tariffs, strict=True) if tariff.assumed}
    keys = [f"tariffs.{current}" for current in sorted(currents)]
    return keys + [f"finance.{key}" for key in sorted(terms.assumed - unused)]


def _check_currency(
    planned: City, terms: Terms, steps: pd.DataFrame, tariffs: list[Tariff], assumed: list[str], costs_assumed: bool
) -> None:
    per_kwh = [float(np.mean(prices)) for prices in (terms.energy_cost_per_kwh, *(one.per_kwh for one in tariffs))]
    per_plug_kw = steps["cost"].sum() / (steps["added_plugs"] * steps["power_kw"]).sum()
    problem = currency.mismatch(
        planned.scenario.plan.currency,
        costs_assumed=costs_assumed,
        assumed_keys=[key for key in assumed if key.startswith("tariffs") or key.split(".")[1] in _SUMS],
        foreign=currency.looks_foreign(per_kwh, [per_plug_kw]),
    )
    if problem:
        raise MixedCurrencies(problem)
