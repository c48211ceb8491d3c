"""The commented scenario that `evagents init` writes."""

from __future__ import annotations

import json
from pathlib import Path

from evagents.scenario.write import portable_path


def first_draft(folder: Path, place: str | None, files: dict[str, Path | None], bbox: list[float] | None) -> str:
    """A commented scenario for a place, a box or the given roads, stations and demand."""

    def line(key: str, value: object, example: str, note: str) -> str:
        if isinstance(value, Path):
            value = portable_path(value.resolve(), folder)
        text = f"{key} = {json.dumps(value, ensure_ascii=False)}" if value else f"# {key} = {example}"
        return f"{text:<40}  # {note}"

    name = (place or "My city").split(",")[0]
    return f"""# Run with: evagents run THIS_FILE --out results
# Paths are relative to this file. Every key is described in docs/scenario.md.
name = {json.dumps(name, ensure_ascii=False)}

[roads]
{line("file", files["roads"], '"roads.osm.pbf"', ".osm.pbf, .osm or GraphML")}
{line("place", place, '"Heidelberg, Germany"', "in place of a file: download from OpenStreetMap")}
{line("bbox", bbox, "[8.6, 49.37, 8.73, 49.44]", "west, south, east, north: clips a file, or downloads")}
{line("speed_factor", 1.0, "", "on the speed limits; below 1 for traffic")}

[stations]
{line("file", files["stations"], '"stations.csv"', "name, lon, lat, plugs; or a public register; else OpenStreetMap's")}
{line("min_power_kw", None, "7", "leave out slower plugs")}

[demand]
{line("load", 0.6, "", "a guess: requests × stay ÷ plugs. Or give per_hour")}
{line("file", files["demand"], '"population.tif"', "points, cells, polygons or a raster; else all corners alike")}
{line("column", None, '"population"', "the weights, if the file has several columns")}
{line("crs", None, '"EPSG:3035"', "if the file's x and y are not lon and lat")}

[drivers]
{line("sojourn_min", 90, "", "the mean stay")}
{line("epsilon_min", 0.5, "", "the noise in the choice of station")}

[simulation]
hours = 24
replications = 5
seed = 1
"""
