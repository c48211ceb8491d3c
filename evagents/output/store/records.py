"""The records of summary.json. docs/outputs.md says what each key means.

A key that is `NotRequired` is missing from some jobs, or from folders of the first release. A figure that could not be
measured is None, as JSON has no NaN.
"""

from __future__ import annotations

from typing import Any, NotRequired, TypedDict

Values = dict[str, Any]
"""Figures by name, many with the ends of an interval under NAME_low and NAME_high; and a few labels."""
Settings = dict[str, Any]
"""A section of a scenario, or the whole, by its keys."""


class CityFacts(TypedDict):
    corners: int
    stations: int
    plugs: int
    invented_stations: bool
    sites: NotRequired[int]
    has_groups: NotRequired[bool]


class DemandFacts(TypedDict):
    basis: str
    calibration: str | None
    per_hour: float
    load: float
    elastic: bool
    profile_hours: int | None
    evs: NotRequired[float | None]
    year: NotRequired[int | None]


class DistrictFacts(TypedDict):
    count: int
    ours: list[str]
    demand_share: float


class WorstStations(TypedDict):
    figure: str
    ids: list[str]
    above_average: list[str]


class Steadiness(TypedDict):
    replications: int
    fixed: bool
    cap: int
    reached: bool
    unsteady: list[str]


class OptimalTolls(TypedDict):
    highest_toll_min: float
    equilibrium: Values
    agents: Values
    agents_change: Values


class Agreement(TypedDict):
    occupancy_error: float
    ode_occupancy_error: float
    wait_gap_min: float
    median_plugs: float
    fluid_trusted: bool
    exact_wait_formula: bool
    failed_gap_share: NotRequired[float]
    ode_accuracy: NotRequired[dict[str, dict[str, float]]]


class Sides(TypedDict):
    before: Values
    after: Values
    change: Values


class ComparisonFacts(Sides):
    labels: list[str]
    gaining_share: float
    losing_share: float
    lost_driver_min: float
    replications: int
    requests: float
    before_demand_basis: str
    before_input_hashes: dict[str, str]
    before_scenario: Settings
    cost_per: NotRequired[str]
    years: NotRequired[list[int | None]]
    residents: NotRequired[dict[str, Values]]
    groups: NotRequired[dict[str, Sides]]
    kinds: NotRequired[dict[str, Sides]]
    coverage: NotRequired[dict[str, Values]]


class SiteFacts(TypedDict):
    site: str
    ranks: list[int]
    ac_plugs: int
    dc_plugs: int
    connection_kw: float
    peak_kw: float
    kwh_by_year: dict[str, float]


class CaseFigures(TypedDict):
    plugs: int
    cost: float
    revenue: float
    running_cost: float
    investment: float
    margin: float
    npv: float
    payback_year: int | None
    kwh_per_day: float
    break_even_kwh_per_day: float | None
    paid_per_kwh: float
    energy_cost_per_kwh: float
    break_even_per_kwh: float | None


class FinanceFacts(CaseFigures):
    currency: str
    npv_low: float
    npv_high: float
    subsidy: float
    subsidy_low: float
    subsidy_high: float
    subsidy_site_by_site: float
    paying_sites: int
    taken_share: float | None
    years: list[int]
    calibrated: bool
    use_range: list[float]
    kinds: dict[str, CaseFigures]
    assumed: list[str]
    terms: Settings
    site_use_ranges: list[list[float]]
    site_kwh_per_day: list[float]
    steps: list[Values]


class PlanFacts(TypedDict):
    objective: str
    plugs_added: int
    new_stations: int
    enlarged_stations: int
    cost: float | None
    figure: str
    target: float | None
    request: Settings
    objective_figure: NotRequired[str]
    plugs_by_kind: NotRequired[dict[str, int]]
    budget: NotRequired[float | None]
    currency: NotRequired[str | None]
    costs_assumed: NotRequired[bool]
    products: NotRequired[list[Settings]]
    years: NotRequired[list[int]]
    equity_by: NotRequired[str]
    holding: NotRequired[int]
    near_edge: NotRequired[int]
    has_range: NotRequired[bool]
    use: NotRequired[dict[str, float | None]]
    stopped_by: NotRequired[str | None]
    best_buys: NotRequired[dict[str, Values]]
    sites: NotRequired[list[SiteFacts]]
    no_case: NotRequired[str]


class Summary(TypedDict):
    format_version: int
    kind: str
    name: str
    city: CityFacts
    demand: DemandFacts
    agents: Values
    equilibrium: Values
    optimum: Values
    nearest: Values
    price_of_anarchy: float | None
    price_of_anarchy_parts: dict[str, float]
    optimal_tolls: OptimalTolls
    agreement: Agreement
    warnings: list[str]
    scenario: Settings
    input_hashes: dict[str, str]
    versions: dict[str, str]
    districts: NotRequired[DistrictFacts | None]
    groups: NotRequired[dict[str, Values]]
    kinds: NotRequired[dict[str, Values]]
    coverage: NotRequired[Values]
    residents: NotRequired[Values]
    worst_stations: NotRequired[WorstStations]
    steady: NotRequired[Steadiness]
    whole_map: NotRequired[dict[str, Values]]
    peak: NotRequired[Values]
    comparison: NotRequired[ComparisonFacts]
    plan: NotRequired[PlanFacts]
    finance: NotRequired[FinanceFacts]
