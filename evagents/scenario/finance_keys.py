"""The keys under [finance]."""

from __future__ import annotations

from evagents.scenario.fields import Positive, Section


class Finance(Section):
    life_years: Positive = 10
