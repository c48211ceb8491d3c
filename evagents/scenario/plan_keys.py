"""The keys under [plan]."""

from __future__ import annotations

from evagents.scenario.fields import Section


class Plan(Section):
    pass
