"""The keys under [log]."""

from __future__ import annotations

from typing import Literal

from evagents.scenario.fields import (
    Positive,
    Section,
    TableSection,
)


class LogColumns(Section):
    start: str | None = None
    end: str | None = None
    duration: str | None = None
    kwh: str | None = None
    station: str | None = None
    start_time: str | None = None
    end_time: str | None = None
    kind: str | None = None
    power_kw: str | None = None
    plug: str | None = None
    group: str | None = None


class Log(TableSection):
    columns: LogColumns = LogColumns()
    dates: Literal["day-first", "month-first"] | None = None
    timezone: str | None = None
    max_stay_hours: Positive = 168.0
