"""A plan's sites and its business case, as summary.json holds them. Pages and the workbook are drawn from these."""

from __future__ import annotations

import numpy as np
import pandas as pd

from evagents.city.city import City
from evagents.finance import use
from evagents.finance.case import Case
from evagents.finance.cash_flow import DAYS, npv, payback_year, subsidy
from evagents.finance.terms import KINDS, terms_of

Facts = dict[str, object]
_OF_STEP = ("rank", "site", "current", "year", "added_plugs", "cost", "peak_kw")
_PRICES = ("paid_per_kwh", "energy_cost_per_kwh", "upkeep_key")


def site_facts(planned: City, additions: pd.DataFrame, stations: pd.DataFrame) -> list[Facts]:
    """For each site: the `ranks` of its steps, their plugs and power, and the kWh that they give in each year."""
    steps, life = use.steps_of(planned, additions, stations), terms_of(planned.scenario).life_years
    years = use.years_of(steps, life)
    age = years - steps[["year"]].to_numpy()
    kwh = DAYS * steps[["kwh_per_day"]].to_numpy() * use.growth(planned, steps, years) * ((age >= 0) & (age < life))
    return [
        {
            "site": site,
            "ranks": own["rank"].tolist(),
            **{f"{kind}_plugs": own["added_plugs"][own["current"] == kind].sum() for kind in KINDS},
            "connection_kw": (own["added_plugs"] * own["power_kw"]).sum(),
            "peak_kw": own["peak_kw"].sum(),
            "kwh_by_year": dict(zip(years.tolist(), kwh[own.index].sum(axis=0), strict=True)),
        }
        for site, own in steps.groupby("site", sort=False)
    ]


def case_facts(case: Case) -> Facts:
    """The whole plan's figures, those of each kind of plug, the terms, and what the workbook's formulas start from."""
    terms, rate, whole, steps = case.terms, case.terms.discount_rate, case.whole, case.steps
    values, (low, high) = case.sites.npv(rate), np.sort(whole.npv(rate, case.plan_range))
    workings = steps[[*_OF_STEP, *_PRICES]].to_dict("records")
    return {
        **_figures(case, np.ones(len(steps), dtype=bool)),
        "npv_low": low,
        "npv_high": high,
        "subsidy": case.subsidy,
        "subsidy_low": subsidy(high),
        "subsidy_high": subsidy(low),
        "subsidy_site_by_site": subsidy(values).sum(),
        "paying_sites": (values >= 0).sum(),
        "years": case.years,
        "calibrated": use.is_calibrated(steps),
        "use_range": case.plan_range,
        "kinds": {
            kind: _figures(case, (steps["current"] == kind).to_numpy()) for kind in sorted(set(steps["current"]))
        },
        "assumed": case.assumed,
        "terms": {
            "vat": terms.vat,
            "cost_per_kw_year": terms.cost_per_kw_year,
            "upkeep_per_plug_year": {key: terms.upkeep_per_plug_year[key] for key in steps["upkeep_key"]},
            "life_years": terms.life_years,
            "discount_rate": rate,
        },
        "site_use_ranges": case.site_ranges.T,
        "site_kwh_per_day": case.sites.level_kwh_per_day(rate),
        "steps": [row | {"kwh": kwh} for row, kwh in zip(workings, case.flows.kwh, strict=True)],
    }


def _figures(case: Case, chosen: np.ndarray) -> Facts:
    """Those of some steps together. Sums but `cost` are discounted."""
    terms, rate, own = case.terms, case.terms.discount_rate, case.steps[chosen]
    flow = case.flows.gathered(np.where(chosen, 0, 1))
    weights = _shares(case.flows.kwh[chosen].sum(axis=1))
    payback = payback_year(flow.net[0])
    return {
        "plugs": own["added_plugs"].sum(),
        "cost": flow.investment[0].sum(),
        **{name: npv(rate, getattr(flow, name)[0]) for name in ("revenue", "running_cost", "investment")},
        "margin": npv(rate, flow.revenue[0] - flow.energy_cost[0]),
        "npv": flow.npv(rate)[0],
        "payback_year": None if np.isnan(payback) else int(case.years[int(payback) - 1]),
        "kwh_per_day": flow.level_kwh_per_day(rate)[0],
        "break_even_kwh_per_day": flow.break_even_kwh_per_day(rate)[0],
        "paid_per_kwh": own["paid_per_kwh"] @ weights,
        "energy_cost_per_kwh": own["energy_cost_per_kwh"] @ weights,
        "break_even_per_kwh": flow.break_even_per_kwh(rate, terms.vat)[0],
    }


def _shares(kwh: np.ndarray) -> np.ndarray:
    """Shares of the energy; equal ones if there is none."""
    return kwh / kwh.sum() if kwh.sum() > 0 else np.full(len(kwh), 1 / len(kwh))
