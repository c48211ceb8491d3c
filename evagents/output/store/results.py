"""Results in memory, and the results folder that holds them."""

from __future__ import annotations

import json
import math
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd

from evagents.base.errors import InputError
from evagents.files.folder import reading
from evagents.files.source import PathLike
from evagents.files.table import restore
from evagents.output.store.records import Summary

if TYPE_CHECKING:
    from evagents.city.city import City

FORMAT_VERSION = 2
"""Results with groups or districts have this format. The others have format 1, which it only adds to."""
ALWAYS_WRITTEN = ("summary.json", "stations.csv", "timeseries.csv", "results.gpkg", "report.html", "figures/map.png")
_TEXT_COLUMNS = (
    *("id", "name", "station", "street", "label", "kind", "figure", "site", "town", "district", "place", "group"),
    *("action", "product", "doubts", "case"),
)


@dataclass(frozen=True, eq=False, repr=False)
class ResultSet:
    """The summary, tables and layers of a job. `web.results.Results` adds the page, and is what users get."""

    summary: Summary
    tables: dict[str, pd.DataFrame]
    layers: dict[str, gpd.GeoDataFrame]
    city: City | None = None
    files: dict[str, Any] = field(default_factory=dict)
    """Further text files by name: each a function from the folder's path to the text."""
    inputs: frozenset[Path] = frozenset()
    """Files that the job read, besides those of `city`. Saving never replaces them."""

    @property
    def stations(self) -> gpd.GeoDataFrame:
        """A row per station."""
        return self.layers["stations"]

    @property
    def corners(self) -> gpd.GeoDataFrame:
        """A row per corner."""
        return self.layers["corners"]

    @property
    def timeseries(self) -> pd.DataFrame:
        """Agents beside the ODE: a row per time and station."""
        return self.tables["timeseries"]

    @property
    def trips(self) -> pd.DataFrame | None:
        """A row per request; None if the run was too large to record."""
        return self.tables.get("trips")

    def __repr__(self) -> str:
        agents, wait = self.summary["agents"], self.summary["agents"]["wait_min"]
        return (
            f"<Results of {self.summary['kind']} {self.summary['name']!r}: {len(self.stations)} stations, "
            f"{agents['replications']} replications, mean wait {'unknown' if wait is None else f'{wait:.1f} min'}, "
            f"demand {self.summary['demand']['basis']}>"
        )


def jsonable(value: Any) -> Any:
    """Plain JSON values; what is not finite becomes null."""
    if isinstance(value, dict):
        return {str(key): jsonable(inner) for key, inner in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        finite = np.isfinite(value)
        return (value if finite.all() else np.where(finite, value, np.array(None))).tolist()
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, list | tuple):
        # The page's long lists of whole numbers would otherwise take a call each.
        return [inner if type(inner) is int else jsonable(inner) for inner in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.as_posix() if isinstance(value, Path) else value


Read = TypeVar("Read", bound=ResultSet)


def read_results(folder: PathLike, kind: type[Read]) -> Read:
    """Read a results folder back, as this kind of ResultSet."""
    with reading(folder):
        return _read(Path(folder), kind)


def _read(folder: Path, kind: type[Read]) -> Read:
    import pyogrio

    if not (folder / "summary.json").is_file():
        raise InputError(f"{folder} is not a results folder: it has no summary.json. Give the --out folder of a run.")
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        if summary["format_version"] > FORMAT_VERSION:
            raise InputError(f"{folder} has format version {summary['format_version']}; upgrade evagents to read it.")
        tables = {name: _read_table(folder, Path(name).name) for name in summary.pop("tables")}
        texts = {
            Path(name).name: (folder / Path(name).name).read_text(encoding="utf-8")
            for name in summary.pop("extra_files")
        }
        with warnings.catch_warnings(action="ignore"):
            names = [name for name, shape in pyogrio.list_layers(folder / "results.gpkg") if shape is not None]
            layers = {name: gpd.read_file(folder / "results.gpkg", layer=name) for name in names}
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{folder} is damaged or incomplete ({error}). Run the scenario again.") from None
    return kind(summary, tables, layers, None, {name: lambda _, text=text: text for name, text in texts.items()})


def _read_table(folder: Path, name: str) -> pd.DataFrame:
    if name == "trips":
        return pd.read_parquet(folder / "trips.parquet")
    # An id such as "007" or "NA" is text.
    text = dict.fromkeys(_TEXT_COLUMNS, str)
    table = pd.read_csv(folder / f"{name}.csv", dtype=text, keep_default_na=False, na_values=[""])
    return table.assign(**{column: table[column].fillna("").map(restore) for column in text if column in table})


def our_places(results: ResultSet) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The corners and stations that a map should frame: those of our districts where only they count."""
    corners, stations, districts = results.corners, results.stations, results.summary.get("districts")
    if districts is None or "whole_map" not in results.summary:
        return corners, stations
    corners = corners[corners["district"].isin(districts["ours"])]
    return corners, stations[stations["ours"]] if stations["ours"].any() else corners
