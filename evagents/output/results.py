"""Results in memory, and the results folder that holds them."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import geopandas as gpd
import pandas as pd

from evagents.base.errors import InputError
from evagents.base.progress import task
from evagents.files.folder import check_writable, finish_pending, writing
from evagents.files.source import PathLike
from evagents.files.table import restore, to_csv
from evagents.output.summary import FORMAT_VERSION

if TYPE_CHECKING:
    from evagents.city.city import City

ALWAYS_WRITTEN = ("summary.json", "stations.csv", "timeseries.csv", "results.gpkg", "report.html", "figures/map.png")
_TEXT_COLUMNS = ("id", "name", "station", "street", "label", "kind", "figure")


@dataclass(frozen=True, eq=False, repr=False)
class ResultSet:
    """The summary, tables and layers of a job. `web.results.Results` adds the page, and is what users get."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    layers: dict[str, gpd.GeoDataFrame]
    city: City | None = None
    files: dict[str, Any] = field(default_factory=dict)
    """Further text files by name: each a function from the folder's path to the text."""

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


def save_results(results: ResultSet, folder: PathLike, page: Callable[[], str], *, geojson: bool) -> Path:
    """Write the results folder, with the text that `page` gives as its report."""
    from evagents.output.figures import write_figures

    check_writable(folder, ALWAYS_WRITTEN)
    with writing(folder) as draft, task("Writing the results"):
        for name, table in results.tables.items():
            if name == "trips":
                table.to_parquet(draft / "trips.parquet", index=False)
            else:
                (draft / f"{name}.csv").write_text(to_csv(table), encoding="utf-8", newline="")
        _write_layers(results.layers, draft, geojson)
        write_figures(results, draft / "figures")
        texts = {name: make(Path(folder)) for name, make in results.files.items()}
        summary = {**results.summary, "tables": list(results.tables), "extra_files": list(texts)}
        texts |= {"report.html": page(), "summary.json": json.dumps(summary, indent=2, allow_nan=False)}
        for name, text in texts.items():
            (draft / name).write_text(text, encoding="utf-8", newline="")
    return Path(folder)


def _write_layers(layers: dict[str, gpd.GeoDataFrame], folder: Path, geojson: bool) -> None:
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        for name, layer in layers.items():
            # Version 1.2 opens without a warning in older QGIS.
            layer.to_file(
                folder / "results.gpkg", layer=name, dataset_options={"VERSION": "1.2"}, use_arrow=len(layer) > 0
            )
            if geojson:
                (folder / "geojson").mkdir(exist_ok=True)
                layer.to_file(folder / "geojson" / f"{name}.geojson", layer_options={"RFC7946": "YES"})
    except (DataLayerError, DataSourceError) as error:
        raise OSError(str(error)) from None


Read = TypeVar("Read", bound=ResultSet)


def read_results(folder: PathLike, kind: type[Read]) -> Read:
    """Read a results folder back, as this kind of ResultSet."""
    import pyogrio

    folder = Path(folder)
    finish_pending(folder)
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
