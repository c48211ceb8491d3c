"""The keys under [districts]."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import Field, model_validator

from evagents.scenario.fields import (
    Crs,
    Id,
    TableSection,
)


class Districts(TableSection):
    crs: Crs | None = None
    column: str | None = None
    ours: Annotated[list[Id], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _has_its_file(self) -> Self:
        if self.file is None and (self.column or self.ours):
            raise ValueError('name the layer of polygons, with file = "…"')
        return self
