"""The command that shows a register as read."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated

import typer

from evagents.cli.common import option


def stations(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A register or a list of chargers.")],
    min_power_kw: Annotated[float | None, option("Leave out slower plugs.")] = None,
    max_power_kw: Annotated[float | None, option("Leave out faster plugs.")] = None,
    column: Annotated[list[str] | None, option("Name a column, as in plugs=Anzahl; may be repeated.")] = None,
    crs: Annotated[str | None, option("The coordinates' system, such as EPSG:25832.")] = None,
    layer: Annotated[str | None, option("The layer or sheet.")] = None,
    encoding: Annotated[str | None, option("The text encoding, if not UTF-8.")] = None,
    decimal: Annotated[str | None, option("The decimal mark, where the file leaves it open.")] = None,
) -> None:
    """Print the stations as read, as CSV; and on stderr what was left out and why."""
    from evagents.files.table import to_csv
    from evagents.inputs.stations.read import read_sites

    columns = {key: name for key, _, name in (pair.partition("=") for pair in column or [])}
    options = {"crs": crs, "layer": layer, "encoding": encoding, "decimal": decimal}
    powers = {"min_power_kw": min_power_kw, "max_power_kw": max_power_kw}
    sites, notes = read_sites(file, {"columns": columns, **options, **powers})
    typer.echo(to_csv(sites).encode(), nl=False)
    for note in [f"Stations: {len(sites):,}. Plugs: {sites['plugs'].sum():,}.", *notes]:
        # Control characters in a file's text would steer the terminal.
        typer.secho("note: " + re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", note), err=True, dim=True)
