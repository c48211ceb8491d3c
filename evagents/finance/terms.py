"""The terms of a business case: those under [finance], and what is assumed for the rest."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from evagents.base.arrays import Floats
from evagents.base.errors import InputError, suggest
from evagents.scenario.schema import Scenario

KINDS = ("ac", "dc")
ASSUMED_UPKEEP = {"ac": 500.0, "dc": 2000.0}
ASSUMED = {"vat": 0.2, "energy_cost_per_kwh": 0.25, "cost_per_kw_year": 44.0, "life_years": 10, "discount_rate": 0.035}
"""The sums are round figures that serve for dollars, euros and pounds alike. docs/money.md gives the sources."""


@dataclass(frozen=True)
class Terms:
    """[finance] with its gaps filled. Costs are without VAT, in today's money."""

    vat: float
    energy_cost_per_kwh: Floats
    """By hour of the day."""
    cost_per_kw_year: float
    upkeep_per_plug_year: Mapping[str, float]
    """By kind of plug, and by product for those that have their own."""
    life_years: int
    discount_rate: float
    assumed: frozenset[str] = frozenset()
    """The keys that the scenario left out; upkeep as in "upkeep_per_plug_year.ac"."""

    def upkeep_key(self, kind: str, product: str) -> str:
        """The entry of `upkeep_per_plug_year` that holds for a plug of this kind and product."""
        return product if product in self.upkeep_per_plug_year and product not in KINDS else kind

    def upkeep_of(self, kind: str, product: str = "") -> float:
        """A plug's upkeep a year."""
        return self.upkeep_per_plug_year[self.upkeep_key(kind, product)]


def terms_of(scenario: Scenario) -> Terms:
    """The scenario's terms."""
    given = scenario.finance.model_dump(exclude_none=True)
    upkeep = _given_upkeep(scenario)
    assumed = {key for key in ASSUMED if key not in given}
    assumed |= {f"upkeep_per_plug_year.{kind}" for kind in KINDS if kind not in upkeep}
    values = ASSUMED | given
    return Terms(
        vat=values["vat"],
        energy_cost_per_kwh=np.full(24, values["energy_cost_per_kwh"], dtype=float),
        cost_per_kw_year=values["cost_per_kw_year"],
        upkeep_per_plug_year=ASSUMED_UPKEEP | upkeep,
        life_years=int(values["life_years"]),
        discount_rate=values["discount_rate"],
        assumed=frozenset(assumed),
    )


def _given_upkeep(scenario: Scenario) -> dict[str, float]:
    upkeep, products = scenario.finance.upkeep_per_plug_year, scenario.plan.products
    if not isinstance(upkeep, dict):
        return {} if upkeep is None else dict.fromkeys(KINDS, upkeep)
    for name in upkeep:
        if name not in (*KINDS, *products):
            raise InputError(
                f'finance.upkeep_per_plug_year: "{name}" is neither a kind of plug nor a product under [plan]. '
                + suggest(name, [*KINDS, *products])
            )
    return dict(upkeep)
