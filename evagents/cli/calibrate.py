"""Commands that fit and score against measurements."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import evagents as ev
from evagents.cli.common import Out, ScenarioFile, option


def calibrate(
    scenario: ScenarioFile,
    observed: Annotated[Path, option("Utilisation per station, a log, or snapshots.", metavar="FILE_OR_FOLDER")],
    out: Annotated[Path, option("The scenario file to write.", metavar="NEW_SCENARIO")],
    holdout: Annotated[int | None, option("The last periods to score on; by default a third.")] = None,
) -> None:
    """Fit the demand and the drivers' choice to measurements, and write a scenario with them."""
    from evagents.output import terminal
    from evagents.output.calibration import show_calibration

    with ev.show_progress():
        fit = ev.calibrate(scenario, observed, out=out, holdout=holdout)
    show_calibration(fit)
    terminal.say(f"The calibrated scenario is {out}")


def backtest(
    scenario: ScenarioFile,
    observed: Annotated[Path, option("A charging log.", metavar="LOG")],
    out: Out = Path("evagents-backtest"),
    events: Annotated[int, option("The most events to forecast; openings and the largest come first.")] = 30,
) -> None:
    """Forecast each opening and outage in a log from what came before it, and score that."""
    from evagents.output import terminal
    from evagents.output.calibration import show_backtest

    with ev.show_progress():
        result = ev.backtest(scenario, observed, out=out, events=events)
    show_backtest(result)
    terminal.say(f"The tables are in {out}. Open {out / 'backtest.png'}")
