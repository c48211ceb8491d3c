"""The command that plans additions."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import evagents as ev
from evagents.cli.common import GeoJson, Out, ScenarioFile, option
from evagents.output import painter

_WRITTEN = ("scenario.toml", "scenario_stations.csv", "additions.csv", "build_list.xlsx")


def plan(
    scenario: ScenarioFile,
    out: Out = Path("evagents-plan"),
    add_plugs: Annotated[int | None, option("Place this many plugs.", metavar="N")] = None,
    budget: Annotated[float | None, option("Spend at most this.")] = None,
    site_cost: Annotated[float | None, option("The cost of opening a station.")] = None,
    plug_cost: Annotated[float | None, option("The cost of a plug; else the products' own.")] = None,
    target_min: Annotated[float | None, option("The cheapest plan that brings the objective to this.")] = None,
    target_wait_min: Annotated[float | None, option("The same for the mean wait.")] = None,
    target_served: Annotated[float | None, option("The same for the share that gets a plug, as 0.95.")] = None,
    target_coverage: Annotated[float | None, option("The same for the share with a plug in reach, as 0.8.")] = None,
    objective: Annotated[str, option("mean: time lost per request. equity: that of the worst-off tenth.")] = "mean",
    candidates: Annotated[Path | None, option("Sites for new stations; else street corners.", metavar="FILE")] = None,
    candidates_crs: Annotated[str | None, option("Their coordinates' system, if not lon/lat.")] = None,
    min_size: Annotated[int, option("The fewest plugs of a new station.")] = 2,
    max_size: Annotated[int | None, option("The most plugs that a station may grow to.")] = None,
    power_kw: Annotated[float | None, option("Power of the plugs; with groups, DC above 43 kW.")] = None,
    no_enlarge: Annotated[bool, option("Add no plugs to existing stations.", "--no-enlarge")] = False,
    effort: Annotated[float, option("Scales the work spent on the search.")] = 1.0,
    geojson: GeoJson = False,
) -> None:
    """Choose where and when the next plugs should go."""
    request = {name: value for name, value in locals().items() if name not in ("scenario", "out", "geojson")}
    request["enlarge"] = False if request.pop("no_enlarge") else None
    with painter.started():
        from evagents.files.folder import Destination
        from evagents.output import plan_terminal
        from evagents.output.results import ALWAYS_WRITTEN
        from evagents.scenario.read import input_files

        inputs = input_files(scenario) | ({candidates} if candidates else set())
        Destination(out, kind="plan", inputs=inputs).check([*ALWAYS_WRITTEN, *_WRITTEN])
        with ev.show_progress():
            results = ev.plan(scenario, **request)
            results.save(out, geojson=geojson)
    plan_terminal.show_plan(results, out)
