"""The keys under [grid]."""

from __future__ import annotations

from evagents.scenario.fields import TableSection


class Grid(TableSection):
    column: str | None = None
