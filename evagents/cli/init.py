"""The command that drafts a scenario."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import evagents as ev
from evagents.cli.common import numbers, option


def init(
    name: Annotated[str | None, typer.Argument(metavar="[PLACE]", help="Short for --place.")] = None,
    place: Annotated[str | None, option('A place to download, such as "Heidelberg, Germany".')] = None,
    bbox: Annotated[str | None, option("West,south,east,north: clips the roads, or downloads them.")] = None,
    roads: Annotated[Path | None, option("An OpenStreetMap extract or a GraphML file.")] = None,
    stations: Annotated[Path | None, option("A register or a list of chargers.")] = None,
    demand: Annotated[Path | None, option("Population or other weights.")] = None,
    out: Annotated[Path, option("The scenario file to write.", metavar="FILE")] = Path("scenario.toml"),
    districts: Annotated[Path | None, option("Polygons, for results by district.")] = None,
    evs: Annotated[int | None, option("The electric cars on the map.", min=1)] = None,
) -> None:
    """Look into the given files, and write a commented scenario for them or for a place."""
    from evagents.city.survey import survey
    from evagents.files.folder import refuse_existing, write_new
    from evagents.files.source import existing
    from evagents.output.terminal import say
    from evagents.scenario.draft import first_draft

    files = {"roads": roads, "stations": stations, "demand": demand, "districts": districts}
    given = {f"{section}.file": existing(path) for section, path in files.items() if path}
    area = {"roads.place": place or name, "roads.bbox": numbers("--bbox", bbox, float)}
    refuse_existing([out])
    with ev.show_progress():
        seen = survey({**given, **area, "demand.evs": evs})
    write_new({out: first_draft(out.parent, seen.values, seen.kinds, seen.missing)})
    for line in [*seen.found, *(f"To do: {sentence}" for sentence in seen.missing)]:
        say(line)
    advice = "See to the points above, then run" if seen.missing else "Run"
    say(f"Wrote {out}. {advice}: evagents run {out} --out results")
