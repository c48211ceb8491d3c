"""The command that drafts a scenario."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from evagents.cli.common import numbers, option


def init(
    name: Annotated[str | None, typer.Argument(metavar="[PLACE]", help="Short for --place.")] = None,
    place: Annotated[str | None, option('A place to download, such as "Heidelberg, Germany".')] = None,
    bbox: Annotated[str | None, option("West,south,east,north: clips the roads, or downloads them.")] = None,
    roads: Annotated[Path | None, option("An OpenStreetMap extract or a GraphML file.")] = None,
    stations: Annotated[Path | None, option("A register or a list of chargers.")] = None,
    demand: Annotated[Path | None, option("Population or other weights.")] = None,
    out: Annotated[Path, option("The scenario file to write.", metavar="FILE")] = Path("scenario.toml"),
) -> None:
    """Write a commented scenario for a place or for given files."""
    import tomllib

    from evagents.files.folder import write_new
    from evagents.files.source import existing
    from evagents.scenario.draft import first_draft
    from evagents.scenario.read import read_scenario

    given = {"roads": roads, "stations": stations, "demand": demand}
    files = {role: path and existing(path) for role, path in given.items()}
    text = first_draft(out.parent, place or name, files, numbers("--bbox", bbox, float))
    read_scenario(tomllib.loads(text))
    write_new({out: text})
    first = "Check its load" if place or name or bbox or roads else "Name the roads in it"
    typer.echo(f"Wrote {out}. {first}, then run: evagents run {out} --out results")
