"""The keys under [districts]."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import Field, model_validator

from evagents.scenario.fields import (
    Crs,
    Id,
    TableSection,
    Whole,
)


class Districts(TableSection):
    crs: Crs | None = None
    column: str | None = None
    admin_level: Annotated[Whole, Field(ge=1, le=12)] | None = None
    ours: Annotated[list[Id], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _has_its_file(self) -> Self:
        if self.file and self.admin_level:
            raise ValueError("give file or admin_level, not both")
        if self.file is None and (self.column or (self.ours and not self.admin_level)):
            raise ValueError('name the layer of polygons, with file = "…"')
        return self
