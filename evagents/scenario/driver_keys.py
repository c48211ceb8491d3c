"""The keys under [drivers] and [groups]."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, field_validator, model_validator

from evagents.scenario.fields import Crs, NonNegative, PointColumns, Positive, Section, Shape, TableSection, Whole


def _profile(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
    advice = 'give 24 or 168 numbers of 0 or more (not all 0), "log-day" or "log-week"'
    try:
        value = check(value)
    except ValueError:
        raise ValueError(advice) from None
    if isinstance(value, list) and (len(value) not in (24, 168) or not any(value)):
        raise ValueError(advice)
    return value


def _share(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
    try:
        return check(value)
    except ValueError:
        raise ValueError("give a share from 0 to 1, such as 0.3 for 30 %") from None


Profile = Annotated[list[NonNegative] | Literal["log-day", "log-week"] | None, WrapValidator(_profile)]
Share = Annotated[float, Field(ge=0, le=1), WrapValidator(_share)]


class Patience(Section):
    distribution: str = "uniform"
    max_min: Annotated[float, Field(gt=0, allow_inf_nan=True)] | None = None
    mean_min: Annotated[float, Field(gt=0, allow_inf_nan=True)] | None = None
    parameters: dict[str, float] | None = None

    @model_validator(mode="after")
    def _fitting_keys(self) -> Self:
        needed = {"uniform": "max_min", "exponential": "mean_min"}.get(self.distribution, "parameters")
        if [key for key in ("max_min", "mean_min", "parameters") if getattr(self, key) is not None] != [needed]:
            raise ValueError(f'distribution = "{self.distribution}" takes {needed}, and only that')
        return self


class Choice(Section):
    """How drivers choose. The defaults depend on the kind of plug, so a key that is not set stays None."""

    access: Literal["walk", "drive"] | None = None
    walk_kmh: Annotated[float, Field(ge=0.5, le=30)] | None = None
    max_walk_min: Positive | None = None
    usual_walk_min: Positive | Literal[False] | None = None
    queue_min: NonNegative | None = None
    failure_min: NonNegative | None = None
    epsilon_min: NonNegative | None = None
    move_on: Annotated[Whole, Field(ge=0)] | None = None
    informed_share: Share | None = None
    size_pull: float | None = None
    power_pull: float | None = None
    patience: Patience | None = None


class Drivers(Choice):
    sojourn_min: Positive | None = None
    travel: Literal["driven", "booked", "instant"] = "driven"
    signal: Literal["arrival", "paper"] = "arrival"
    stay: Shape = "exponential"
    stay_cv: Positive = 1.0
    without_dc: Literal["refuse", "beyond"] = "refuse"
    ac: Choice = Choice()
    dc: Choice = Choice()


class Weights(TableSection):
    """A file that says where drivers are."""

    column: str | None = None
    crs: Crs | None = None
    columns: PointColumns = PointColumns()
    cell_m: NonNegative | None = None


class GroupKeys(Weights):
    like: str | None = None
    share: Share | None = None
    per_hour: NonNegative | None = None
    profile: Profile = None
    stay_min: Positive | None = None
    stay: Shape | None = None
    stay_cv: Positive | None = None
    mean_kwh: Positive | None = None
    car_kw: Positive | Annotated[list[Positive], Field(min_length=1, max_length=100)] | None = None
    retries: Annotated[Whole, Field(ge=0, le=10)] = 0
    retry_hours: Annotated[float, Field(gt=0, le=100_000)] = 24.0
    otherwise: Literal["fast", "elsewhere", "nothing"] = "nothing"
    otherwise_min: NonNegative | None = None

    @field_validator("car_kw", mode="wrap")
    @classmethod
    def _are_powers(cls, value: Any, check: ValidatorFunctionWrapHandler) -> Any:
        try:
            return check(value)
        except ValueError:
            raise ValueError("give kilowatts above 0, or a list of up to 100 equally likely values") from None

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.share is not None and self.per_hour is not None:
            raise ValueError("give share (of the public energy) or per_hour (the group's own requests), not both")
        return self
