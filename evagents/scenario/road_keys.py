"""The keys under [roads]."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from evagents.scenario.fields import Crs, File, NonNegative, Section, TableSection


class RoadColumns(Section):
    from_node: str | None = None
    to_node: str | None = None
    oneway: str | None = None
    speed: str | None = None
    road_class: str | None = None
    name: str | None = None

    @model_validator(mode="after")
    def _both_ends(self) -> Self:
        if bool(self.from_node) != bool(self.to_node):
            raise ValueError("give both from_node and to_node, or neither")
        return self


class Roads(TableSection):
    crs: Crs | None = None
    columns: RoadColumns = RoadColumns()
    speed_unit: Literal["km/h", "mph"] | None = None
    place: str | None = None
    bbox: list[float] | None = None
    boundary: File | None = None
    boundary_layer: str | None = None
    boundary_crs: Crs | None = None
    boundary_encoding: str | None = None
    speed_factor: Annotated[float, Field(ge=0.01, le=100)] = 1.0
    service_roads: bool = False
    footpaths: bool = False
    margin_m: NonNegative = 0.0
    travel_times: File | None = None

    @field_validator("bbox", mode="before")
    @classmethod
    def _as_list(cls, value: object) -> object:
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
