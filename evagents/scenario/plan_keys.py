"""The keys under [plan]. docs/scenario.md describes each."""

from __future__ import annotations

from contextlib import suppress
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, field_validator, model_validator

from evagents.scenario.fields import Crs, File, NonNegative, PointColumns, Positive, Section, Whole

Size = Annotated[Whole, Field(ge=1)]


def checked_years(years: Any) -> list[int]:
    """The years as numbers, if they are years and in order."""
    if not all(str(year).isascii() and str(year).isdigit() and 1900 < int(year) < 2200 for year in years) or not years:
        raise ValueError("give years such as 2030")
    numbers = [int(year) for year in years]
    for earlier, later in pairwise(numbers):
        if later <= earlier:
            raise ValueError(f"{later} comes after {earlier}; give each year once, in order")
    return numbers


class Product(Section):
    power_kw: Positive
    kind: Literal["ac", "dc"] | None = None
    plug_cost: Positive | None = None
    site_cost: NonNegative = 0.0
    min_size: Size | None = None
    max_size: Size | None = None

    @model_validator(mode="after")
    def _sizes_in_order(self) -> Self:
        if self.min_size and self.max_size and self.max_size < self.min_size:
            raise ValueError("max_size is below min_size")
        return self


class CandidateColumns(PointColumns):
    id: str | None = None
    name: str | None = None
    town: str | None = None
    kind: str | None = None
    max_plugs: str | None = None
    grid_kw: str | None = None
    cost: str | None = None
    power_kw: str | None = None
    site_limit_kw: str | None = None
    price: str | None = None
    attraction_min: str | None = None


class Plan(Section):
    budget: Positive | dict[str, NonNegative] | None = None
    max_subsidy: NonNegative | None = None
    min_benefit_ratio: NonNegative = 0.0
    return_cost: NonNegative | Literal["plug"] = 0.0
    years: list[Whole] | None = None
    currency: str | None = None
    products: dict[str, Product] = {}
    enlarge: bool = True
    sites: list[Literal["corners", "car-parks", "kerbside"]] = ["corners"]
    candidates: File | None = None
    candidates_crs: Crs | None = None
    candidates_layer: str | None = None
    candidates_encoding: str | None = None
    candidates_decimal: Literal[".", ","] | None = None
    candidates_columns: CandidateColumns = CandidateColumns()
    growth: list[Positive] = [0.7, 1.3]
    equity_by: Literal["areas", "districts"] | None = None

    @field_validator("budget", mode="wrap")
    @classmethod
    def _is_a_budget(cls, value: Any, check: Any) -> Any:
        if isinstance(value, dict):
            value = dict(zip(map(str, checked_years(list(value))), value.values(), strict=True))
        try:
            value = check(value)
        except ValueError:
            raise ValueError("give a sum above 0, or one by year, as in { 2026 = 100000, 2030 = 300000 }") from None
        if isinstance(value, dict) and not any(value.values()):
            raise ValueError("give some year a sum above 0")
        return value

    @field_validator("return_cost", mode="wrap")
    @classmethod
    def _is_a_cost(cls, value: object, check: ValidatorFunctionWrapHandler) -> object:
        with suppress(ValueError):
            return check(value)
        raise ValueError('give a sum of 0 or more, or "plug" for the cost of the cheapest plug')

    @field_validator("sites", mode="wrap")
    @classmethod
    def _are_sorts_of_site(cls, value: object, check: ValidatorFunctionWrapHandler) -> object:
        with suppress(ValueError):
            sorts = check([value] if isinstance(value, str) else value)
            if sorts and ("corners" not in sorts or len(sorts) == 1):
                return sorts
        raise ValueError('give ["car-parks", "kerbside"], one of the two, or ["corners"]')

    @field_validator("years")
    @classmethod
    def _years_in_order(cls, years: list[int] | None) -> list[int] | None:
        return None if years is None else checked_years(years)

    @field_validator("growth")
    @classmethod
    def _low_and_high(cls, growth: list[float]) -> list[float]:
        if len(growth) != 2 or not growth[0] <= 1 <= growth[1]:
            raise ValueError("give a low and a high factor on the demand, as in [0.7, 1.3]")
        return growth
