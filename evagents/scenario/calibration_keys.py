"""The keys under [calibration]."""

from __future__ import annotations

from evagents.scenario.fields import Section


class Calibration(Section):
    pass
