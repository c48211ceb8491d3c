"""The command that plans additions."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import evagents as ev
from evagents.cli.common import GeoJson, Out, ScenarioFile, deliver, option


def plan(
    scenario: ScenarioFile,
    out: Out = Path("evagents-plan"),
    add_plugs: Annotated[int | None, option("Place this many plugs.", metavar="N")] = None,
    budget: Annotated[float | None, option("Spend at most this; needs --plug-cost.")] = None,
    site_cost: Annotated[float | None, option("The cost of opening a station.")] = None,
    plug_cost: Annotated[float | None, option("The cost of a plug.")] = None,
    target_min: Annotated[float | None, option("Find the fewest plugs that bring the objective to this.")] = None,
    target_wait_min: Annotated[float | None, option("Find the fewest plugs that bring the mean wait to this.")] = None,
    objective: Annotated[str, option("mean: drive plus wait. equity: that of the worst-off tenth.")] = "mean",
    candidates: Annotated[Path | None, option("Sites for new stations; else street corners.", metavar="FILE")] = None,
    candidates_crs: Annotated[str | None, option("Their coordinates' system, if not lon/lat.")] = None,
    min_size: Annotated[int, option("The fewest plugs of a new station.")] = 2,
    max_size: Annotated[int | None, option("The most plugs that a station may grow to.")] = None,
    power_kw: Annotated[float | None, option("Power of new stations' plugs; else the city's median.")] = None,
    effort: Annotated[float, option("Scales the simulation spent on the search.")] = 1.0,
    geojson: GeoJson = False,
) -> None:
    """Choose where the next plugs should go."""
    request = {name: value for name, value in locals().items() if name not in ("scenario", "out", "geojson")}
    deliver(lambda: ev.plan(scenario, **request), out, geojson, "scenario.toml", "scenario_stations.csv")
