"""The keys under [grid]. docs/grid.md describes each."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, field_validator

from evagents.scenario.fields import Crs, Id, PointColumns, TableSection, Whole


class SubstationColumns(PointColumns):
    name: str | None = None
    upstream: str | None = None
    level: str | None = None


class Grid(TableSection):
    column: str | None = None
    unit: Literal["kW", "kVA", "MW", "MVA"] | None = None
    crs: Crs | None = None
    columns: SubstationColumns = SubstationColumns()
    year: Whole | None = None
    counted_plugs: dict[Id, Annotated[Whole, Field(ge=0)]] = {}
    peak_hours: list[Whole] = [0, 24]

    @field_validator("peak_hours")
    @classmethod
    def _is_a_span(cls, hours: list[int]) -> list[int]:
        if len(hours) != 2 or not (0 <= hours[0] < 24 and 0 <= hours[1] <= 24) or hours[0] == hours[1]:
            raise ValueError("give the hours from and until which the grid is busiest, as in [16, 20]")
        return hours


READING_KEYS = set(Grid.model_fields) - {"year", "counted_plugs", "peak_hours"}
"""The keys that say how the file is read."""
