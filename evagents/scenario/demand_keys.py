"""The keys under [demand]."""

from __future__ import annotations

import re
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from evagents.scenario.driver_keys import Profile, Share, Weights
from evagents.scenario.fields import (
    File,
    Positive,
    Whole,
)

TOTALS = "per_hour (requests an hour), load (requests × stay ÷ plugs) and evs (electric cars)"
_FORMS = {
    "land_use": "give true, false, or the path of an OpenStreetMap extract in quotes",
    "no_driveway": 'give "buildings", a share from 0 to 1, the name of a column of file, or false',
}


class Demand(Weights):
    per_hour: Positive | None = None
    load: Positive | None = None
    evs: Positive | dict[str, Positive] | None = None
    year: Whole | None = None
    km_per_day: Positive = 40.0
    kwh_per_km: Annotated[float, Field(gt=0, le=5)] = 0.21
    public_share: Share = 0.3
    max_snap_m: Positive = 500.0
    profile: Profile = None
    calibrated: str | None = None
    land_use: bool | File = False
    no_driveway: Share | Annotated[str, Field(min_length=1)] | Literal[False] = False
    trim_edge: bool = False

    @field_validator("land_use", "no_driveway", mode="wrap")
    @classmethod
    def _is_one_of_its_forms(cls, value: object, check: ValidatorFunctionWrapHandler, info: ValidationInfo) -> object:
        try:
            is_whole = info.field_name == "no_driveway" and type(value) is int
            return check(float(str(value)) if is_whole else value)
        except ValueError:
            raise ValueError(_FORMS[str(info.field_name)]) from None

    @model_serializer(mode="wrap")
    def _keeps_a_stated_share(self, dump: SerializerFunctionWrapHandler, info: SerializationInfo):  # type: ignore[no-untyped-def]  # noqa: ANN202
        """With `no_driveway` the default is another, so a stated 0.3 must not be dropped as the default."""
        data = dump(self)
        if info.exclude_defaults and self.no_driveway is not False and "public_share" in self.model_fields_set:
            data["public_share"] = self.public_share
        return data

    @field_validator("evs", mode="wrap")
    @classmethod
    def _is_a_fleet(cls, value: Any, check: ValidatorFunctionWrapHandler) -> Any:
        advice = "give a number of EVs above 0, or one for each year, as in { 2026 = 6000, 2030 = 20000 }"
        try:
            value = check({str(year): evs for year, evs in value.items()} if isinstance(value, dict) else value)
        except ValueError:
            raise ValueError(advice) from None
        if isinstance(value, dict):
            if not value or not all(re.fullmatch("2[01][0-9][0-9]", year) for year in value):
                raise ValueError(advice)
            for earlier, later in pairwise(value):
                if later < earlier:
                    raise ValueError(f"the years are out of order: {later} follows {earlier}. List them rising")
        return value

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if sum(total is not None for total in (self.per_hour, self.load, self.evs)) > 1:
            raise ValueError(f"give exactly one of {TOTALS}")
        if self.public_share == 0:
            raise ValueError("public_share is 0, so nobody would come; give a share above 0")
        if self.column and not self.file:
            raise ValueError("column needs a file")
        if self.driveway_column and not self.file:
            raise ValueError(
                f'no_driveway = "{self.no_driveway}" names a column, which needs a file; or give "buildings"'
            )
        if self.years and self.year is not None and not self.years[0] <= self.year <= self.years[-1]:
            known = f"{self.years[0]} to {self.years[-1]}"
            raise ValueError(f"year is {self.year}, but evs covers {known}. Choose one of those, or add it to evs")
        return self

    @property
    def driveway_column(self) -> str | None:
        """The column of `file` that `no_driveway` names."""
        return self.no_driveway if isinstance(self.no_driveway, str) and self.no_driveway != "buildings" else None

    @property
    def needs_buildings(self) -> bool:
        return bool(self.land_use) or self.no_driveway == "buildings"

    @property
    def years(self) -> list[int]:
        """The years that `evs` lists."""
        return [int(year) for year in self.evs] if isinstance(self.evs, dict) else []

    def evs_in(self, year: int | None) -> float | None:
        """The EVs in a year, on a straight line between the listed ones; None stands for the first."""
        if not isinstance(self.evs, dict):
            return self.evs
        for earlier, later in pairwise(self.years):
            if year is not None and earlier < year <= later:
                along = (year - earlier) / (later - earlier)
                return (1 - along) * self.evs[str(earlier)] + along * self.evs[str(later)]
        return self.evs[str(self.years[-1] if year and year > self.years[-1] else self.years[0])]
