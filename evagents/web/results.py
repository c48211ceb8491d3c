"""Results as users get them: with a page when they are saved."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from evagents.files.source import PathLike
from evagents.output.store.results import ResultSet, read_results


class Results(ResultSet):
    """What `run`, `plan` and `compare` return, and `open_results` reads back.

    Attributes
    ----------
    summary
        The content of summary.json.
    tables
        DataFrames by the name of their file: "stations", "timeseries", "trips", and so on.
    layers
        GeoDataFrames in lon/lat, by the name of their layer in results.gpkg.
    city
        The city that was run (for a plan, with its additions); None when read from a folder.
    """

    def plot(self, ax: Any = None) -> Any:
        """Draw the stations and their catchments on the streets; returns the Matplotlib axes."""
        from evagents.output.pictures.maps import plot_results

        return plot_results(self, ax)

    def save(self, folder: PathLike, *, geojson: bool = False) -> Path:
        """Write the results folder, with the layers also as GeoJSON if asked; returns its path.

        Earlier results there are replaced in one step. No other file is ever replaced or deleted.
        """
        from evagents.output.store.saving import save_results
        from evagents.web.report import report_html

        return save_results(self, folder, lambda: report_html(self), geojson=geojson)


def open_results(folder: PathLike) -> Results:
    """Read a results folder back."""
    return read_results(folder, Results)
