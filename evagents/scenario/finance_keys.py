"""The keys under [finance]. docs/money.md describes each; one that is left out is assumed, and results say so."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field, ValidationInfo, ValidatorFunctionWrapHandler, field_validator

from evagents.scenario.fields import NonNegative, Section, Whole

_ADVICE = {
    "vat": "give a share from 0 to below 1, such as 0.19 for 19 %",
    "energy_cost_per_kwh": "give a sum of 0 or more, or 24 of them, one for each hour",
    "upkeep_per_plug_year": "give a sum of 0 or more, or one for each kind or product, as in { ac = 500, dc = 2000 }",
    "life_years": "give a whole number of years from 1 to 50",
    "discount_rate": "give a share from 0 to below 1, such as 0.035 for 3.5 %",
}
Rate = Annotated[float, Field(ge=0, lt=1)]


class Finance(Section):
    vat: Rate | None = None
    energy_cost_per_kwh: NonNegative | Annotated[list[NonNegative], Field(min_length=24, max_length=24)] | None = None
    cost_per_kw_year: NonNegative | None = None
    upkeep_per_plug_year: NonNegative | dict[str, NonNegative] | None = None
    life_years: Annotated[Whole, Field(ge=1, le=50)] | None = None
    discount_rate: Rate | None = None

    @field_validator(*_ADVICE, mode="wrap")
    @classmethod
    def _with_advice(cls, value: object, check: ValidatorFunctionWrapHandler, info: ValidationInfo) -> object:
        try:
            return check(value)
        except ValueError:
            raise ValueError(_ADVICE[str(info.field_name)]) from None
