"""The keys under [roads]."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from evagents.scenario.fields import (
    File,
    Section,
)


class Roads(Section):
    file: File | None = None
    place: str | None = None
    bbox: list[float] | None = None
    boundary: File | None = None
    speed_factor: Annotated[float, Field(ge=0.01, le=100)] = 1.0
    service_roads: bool = False
    travel_times: File | None = None

    @field_validator("bbox", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        return list(value) if isinstance(value, tuple) else value

    @field_validator("bbox")
    @classmethod
    def _is_a_box(cls, box: list[float] | None) -> list[float] | None:
        if box is not None and not (len(box) == 4 and -180 <= box[0] < box[2] <= 180 and -90 <= box[1] < box[3] <= 90):
            raise ValueError("give [west, south, east, north] in degrees, with west < east and south < north")
        return box

    @model_validator(mode="after")
    def _one_area(self) -> Self:
        if self.place and (self.file or self.bbox or self.boundary):
            raise ValueError("place downloads the roads, so give it alone; to clip a file, use bbox or boundary")
        if self.bbox and self.boundary:
            raise ValueError("give bbox or boundary, not both")
        return self
