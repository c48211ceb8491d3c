"""Commands that fit and score against measurements."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import evagents as ev
from evagents.cli.common import ScenarioFile, option


def calibrate(
    scenario: ScenarioFile,
    observed: Annotated[Path, option("Utilisation per station, a log, or snapshots.", metavar="FILE_OR_FOLDER")],
    out: Annotated[Path, option("The scenario file to write.", metavar="NEW_SCENARIO")],
    holdout: Annotated[int | None, option("The last periods to score on; by default a third.")] = None,
) -> None:
    """Fit the demand to measurements, and write a scenario with it."""
    from evagents.output import terminal

    with ev.show_progress():
        fit = ev.calibrate(scenario, observed, out=out, holdout=holdout)
    terminal.show_calibration(fit)
    terminal.say(f"The calibrated scenario is {out}")
