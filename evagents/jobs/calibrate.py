"""Fitting a city to measurements."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

from evagents.city.city import City, roads_of
from evagents.city.load import as_city, with_tolls
from evagents.files.folder import check_writable, refuse_existing, write_new
from evagents.files.source import PathLike
from evagents.files.table import to_csv
from evagents.inputs.observations import Known
from evagents.output.scenarios import scenario_files
from evagents.scenario.read import Source

if TYPE_CHECKING:
    from evagents.calibration.calibrate import Calibration


def calibrate(
    city: City | Source, observed: PathLike, *, out: PathLike | None = None, holdout: int | None = None
) -> Calibration:
    """Fit the demand so that the agents' utilisation matches measurements.

    Parameters
    ----------
    observed
        A table of station and utilisation, a charging log, or a file or folder of status snapshots.
    out
        A new scenario file to write. Its demand, its stations and the scores go beside it, under the same name.
    holdout
        How many of the last periods to score on, by default a third. The scenario is always fitted to them all.
    """
    from evagents.calibration.calibrate import fit_and_score
    from evagents.inputs.observations import read_observations

    target = None if out is None else Path(out)
    if target is not None:
        check_writable(target.parent, [])
        ends = ("demand", "stations", "scores", "fit")
        refuse_existing([target, *(target.with_name(f"{target.stem}_{end}.csv") for end in ends)])
    loaded = as_city(city)
    fit = fit_and_score(
        loaded,
        read_observations(observed, Known(loaded.stations, roads_of(loaded).plane, loaded.scenario.log)),
        holdout,
    )
    fit = dataclasses.replace(fit, city=with_tolls(fit.city))
    if target is not None:
        files = scenario_files(
            fit.city, target.name, f"{target.stem}_", "Demand fitted by evagents calibrate.", with_demand=True
        )
        texts = {
            f"{target.stem}_scores.csv": to_csv(fit.scores.reset_index(names="test")),
            f"{target.stem}_fit.csv": to_csv(fit.stations),
        }
        texts |= {name: make(target.parent) for name, make in files.items()}
        write_new({target.with_name(name): text for name, text in texts.items()})
    return fit
