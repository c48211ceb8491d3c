"""What a plan's results gain from its business case."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from evagents.agents.run import PairedRuns, station_figures
from evagents.base.arrays import ratio
from evagents.city.city import City
from evagents.finance.case import Case, MixedCurrencies, NoCase, business_case
from evagents.finance.currency import cost_currency
from evagents.finance.facts import Facts, case_facts, site_facts


@dataclass(frozen=True)
class Business:
    """Keys for `summary["plan"]`; and with a case, `summary["finance"]` and its tables."""

    plan: Facts = field(default_factory=dict)
    finance: Facts | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def business_of(
    after: City, runs: PairedRuns, additions: pd.DataFrame, stations: pd.DataFrame, *, costs_assumed: bool
) -> Business:
    """The sites of a plan, and its business case or what that lacks."""
    if additions.empty:
        return Business()
    sites = {"sites": site_facts(after, additions, stations)}
    try:
        case = business_case(after, additions, stations, costs_assumed=costs_assumed)
    except NoCase as lack:
        is_a_surprise = isinstance(lack, MixedCurrencies) or bool(after.scenario.tariffs)
        return Business(sites | {"no_case": str(lack)}, notes=[f"There is no business case. {lack}"] * is_a_surprise)
    more = {
        "currency": cost_currency(after.scenario.plan.currency, assumed=costs_assumed, given=False),
        "taken_share": taken_share(after, runs, case),
    }
    tables = {"finance": case.finance_table(), "cash_flow": case.cash_flow_table()}
    return Business(dict(sites), case_facts(case) | more, tables)


def taken_share(after: City, runs: PairedRuns, case: Case) -> float:
    """The share of the new plugs' energy that the existing ones lose, on the whole map and on the same drivers."""
    kwh = [np.sum([station_figures(run)["kwh"] for run in side], axis=0) for side in runs]
    positions = case.steps["position"].to_numpy()
    new = kwh[1][positions] @ (case.steps["added_plugs"] / after.system.plugs[positions])
    return float(np.clip(1 - ratio(kwh[1].sum() - kwh[0].sum(), new), 0, 1))
