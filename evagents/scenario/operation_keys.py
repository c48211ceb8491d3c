"""The keys under [operation] and [tariffs]."""

from __future__ import annotations

import re
from typing import Annotated, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, field_validator, model_validator

from evagents.scenario.driver_keys import Share
from evagents.scenario.fields import NonNegative, Positive, Section


def _by_hour(value: object, check: ValidatorFunctionWrapHandler) -> object:
    try:
        return check(value)
    except ValueError:
        raise ValueError("give a number of 0 or more, or 24 of them, for the hours from midnight") from None


ByHour = Annotated[
    NonNegative | Annotated[list[NonNegative], Field(min_length=24, max_length=24)], WrapValidator(_by_hour)
]


def clock_span(text: str) -> tuple[float, float] | None:
    """The two hours of a text such as "8-18" or "08:30–18:00"; None if it is no such span."""
    clock = r"\s*(\d\d?)(?::([0-5]\d))?\s*h?\s*"
    if not (found := re.fullmatch(f"{clock}(?:-|–|to){clock}", text)):
        return None
    start, stop = (int(found[k]) + int(found[k + 1] or 0) / 60 for k in (1, 3))
    return (start, stop) if _is_span([start, stop]) else None


def _is_span(hours: list[float]) -> bool:
    return len(hours) == 2 and all(0 <= hour <= 24 for hour in hours) and hours[0] != hours[1] and hours != [24, 0]


class KindOperation(Section):
    max_stay_min: Positive | None = None
    max_stay_hours: list[float] = [0, 24]
    obey_share: Share = 0.8
    kw_by_hour: ByHour | None = None
    uptime: Annotated[float, Field(gt=0, le=1)] | Literal["measured"] = 1.0
    repair_hours: Positive = 90.0

    @field_validator("max_stay_hours")
    @classmethod
    def _is_a_span(cls, hours: list[float]) -> list[float]:
        if not _is_span(hours):
            raise ValueError("give the hours at which the limit's clock starts and stops, as in [8, 18]")
        return hours

    @field_validator("uptime", mode="wrap")
    @classmethod
    def _is_an_uptime(cls, value: object, check: ValidatorFunctionWrapHandler) -> object:
        try:
            return check(value)
        except ValueError:
            raise ValueError('give a share above 0 and up to 1, such as 0.97, or "measured"') from None


class OperationKeys(Section):
    ac: KindOperation = KindOperation()
    dc: KindOperation = KindOperation()

    @model_validator(mode="after")
    def _only_ac_is_managed(self) -> Self:
        if self.dc.kw_by_hour is not None:
            raise ValueError("kw_by_hour is for AC plugs only; limit a DC site with site_limit_kw")
        return self


class TariffKeys(Section):
    per_kwh: ByHour = 0.0
    per_charge: NonNegative = 0.0
    per_hour: NonNegative = 0.0
    overstay: NonNegative = 0.0


class UsualPrices(Section):
    ac: NonNegative = 0.35
    dc: NonNegative = 0.5
