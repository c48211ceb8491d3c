"""`calibrate` and `backtest`: a city against its measurements."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from evagents.city.city import City, roads_of
from evagents.city.load import as_city
from evagents.files.folder import Destination, refuse_existing, write_new
from evagents.files.source import PathLike
from evagents.files.table import to_csv
from evagents.inputs.observations import Known, Observations, read_observations
from evagents.output.store.scenarios import scenario_files
from evagents.scenario.read import Source, input_files

if TYPE_CHECKING:
    from evagents.calibration.backtest import Backtest
    from evagents.calibration.calibrate import Calibration


BACKTEST_FILES = ("backtest.csv", "backtest_shares.csv", "backtest_events.csv", "backtest.png")


def calibrate(
    city: City | Source, observed: PathLike, *, out: PathLike | None = None, holdout: int | None = None
) -> Calibration:
    """Fit the demand and the drivers' choice so that the agents use each station as much as was measured.

    Parameters
    ----------
    observed
        Totals of charges or kWh by station and period, a table of station and utilisation, a charging log, or a file
        or folder of status snapshots.
    out
        A new scenario file to write. Its demand, its stations and the scores go beside it, under the same name.
    holdout
        How many of the last periods to score on, by default a third. The scenario is always fitted to them all.
    """
    from evagents.calibration.calibrate import fit_and_score

    target = None if out is None else Path(out)
    if target is not None:
        ends = ("demand", "stations", "scores", "fit", "choice", "events")
        refuse_existing([target, *(target.with_name(f"{target.stem}_{end}.csv") for end in ends)])
    loaded = as_city(city)
    fit = fit_and_score(loaded, _observations(observed, loaded), holdout)
    if target is not None:
        prefix = f"{target.stem}_"
        files = scenario_files(fit.city, target.name, prefix, "Fitted by evagents calibrate.", with_demand=True)
        tables = {"scores": fit.scores.reset_index(names="test"), "fit": fit.stations, "choice": fit.choice}
        tables |= {} if fit.events.empty else {"events": fit.events}
        texts = {f"{prefix}{end}.csv": to_csv(table) for end, table in tables.items()}
        texts |= {name: make(target.parent) for name, make in files.items()}
        write_new({target.with_name(name): text for name, text in texts.items()})
    return fit


def backtest(city: City | Source, observed: PathLike, *, out: PathLike | None = None, events: int = 30) -> Backtest:
    """Forecast each opening, closure and outage in a log, or each opening in totals, and score the forecasts.

    Parameters
    ----------
    city
        The city with every station of the log, also those that open or close during it.
    out
        A folder for the tables and the figure.
    events
        The most to forecast. Openings come first, then the events that moved most charges.
    """
    from evagents.calibration.backtest import run_backtest
    from evagents.output.pictures.calibration_figure import draw_backtest

    loaded, target = as_city(city), None
    if out is not None:
        target = Destination(out, kind="backtest", inputs=input_files(loaded.scenario) | {Path(observed)}, beside=True)
        target.check(BACKTEST_FILES)
    result = run_backtest(loaded, _observations(observed, loaded), events)
    if target is not None:
        with target.writing() as draft:
            for name, table in zip(BACKTEST_FILES, (result.scores, result.shares, result.events), strict=False):
                (draft / name).write_text(to_csv(table), encoding="utf-8", newline="")
            draw_backtest(result, loaded.scenario, draft / BACKTEST_FILES[-1])
    return result


def _observations(path: PathLike, city: City) -> Observations:
    scenario = city.scenario
    return read_observations(path, Known(city.stations, roads_of(city).plane, scenario.log, register=scenario.stations))
