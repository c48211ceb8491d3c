"""Writing a results folder. Tables, layers, pictures and the page are made side by side."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from evagents.base.progress import task
from evagents.files.folder import Destination
from evagents.files.source import PathLike
from evagents.files.table import to_csv
from evagents.output.pictures import painter
from evagents.output.store.results import ALWAYS_WRITTEN, ResultSet
from evagents.scenario.read import input_files

_ROWS_AT_ONCE = 100_000


def save_results(results: ResultSet, folder: PathLike, page: Callable[[], str], *, geojson: bool) -> Path:
    """Write the results folder, with the text that `page` gives as its report."""
    inputs = results.inputs | (input_files(results.city.scenario) if results.city else frozenset())
    destination = Destination(folder, kind=results.summary["kind"], inputs=inputs)
    destination.check(ALWAYS_WRITTEN)
    with destination.writing() as draft, task("Writing the results"), ThreadPoolExecutor(1) as thread:
        with painter.painting(_for_pictures(results), draft / "figures"):
            # GDAL and Arrow release the GIL. The copies keep pandas' lazy caches apart.
            layers = {name: layer.copy(deep=False) for name, layer in results.layers.items()}
            tables = {name: table.copy(deep=False) for name, table in results.tables.items()}
            files = [thread.submit(_write_layers, layers, draft, geojson), thread.submit(_write_tables, tables, draft)]
            if "additions" in results.tables:
                from evagents.output.store.build_list import write_build_list

                write_build_list(results, draft / "build_list.xlsx")
            texts = {name: make(Path(folder)) for name, make in results.files.items()}
            summary = {**results.summary, "tables": list(results.tables), "extra_files": list(texts)}
            texts |= {"report.html": page(), "summary.json": json.dumps(summary, indent=2, allow_nan=False)}
            for name, text in texts.items():
                (draft / name).write_text(text, encoding="utf-8", newline="")
        for written in files:
            written.result()
    return Path(folder)


def _for_pictures(results: ResultSet) -> ResultSet:
    """The results without the large parts that no picture shows."""
    tables = {name: table for name, table in results.tables.items() if name != "trips"}
    unused = ("routes", "catchments_nearest", "catchments_optimal")
    return ResultSet(
        results.summary, tables, {name: each for name, each in results.layers.items() if name not in unused}
    )


def _write_tables(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    for name, table in tables.items():
        if name == "trips":
            table.to_parquet(folder / "trips.parquet", index=False)
        elif name == "timeseries":
            _write_long_csv(table, folder / f"{name}.csv")
        else:
            (folder / f"{name}.csv").write_text(to_csv(table), encoding="utf-8", newline="")


def _write_long_csv(table: pd.DataFrame, path: Path) -> None:
    """What `to_csv` gives, many times faster, for a long table whose texts repeat."""
    with path.open("wb") as file:
        file.write(to_csv(table.head(0)).encode())
        for first in range(0, len(table), _ROWS_AT_ONCE):
            cells = [_cells(column) for _, column in table.iloc[first : first + _ROWS_AT_ONCE].items()]
            rows = pc.binary_join_element_wise(*cells, ",")
            text = pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "\n")[0]
            file.writelines([text.as_buffer(), b"\n"])


def _cells(column: pd.Series) -> pa.Array:
    """A column as CSV text; numbers get ten digits, and floats keep their point so that they read back as floats."""
    if column.dtype.kind in "iu":
        return pa.array(column.to_numpy()).cast(pa.string())
    if column.dtype.kind != "f":
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        # Reading them back undoes the quotes of `to_csv`, and leaves its marking of formulas.
        marked = list(csv.reader(io.StringIO(to_csv(pd.DataFrame({"text": distinct})), newline="")))[1:]
        return pa.array([_quoted(text) for (text,) in marked], pa.string()).take(codes)
    # Means over a few runs repeat, and making a number's text takes far longer than finding its twins.
    codes, bits = pd.factorize(column.to_numpy(dtype=float).view(np.int64))
    values = bits.view(float)
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(9 - np.floor(np.log10(np.abs(values))), 0, 22)
    text = pa.array(np.round(values * scale) / scale, from_pandas=True).cast(pa.string())
    whole = pc.ascii_is_decimal(pc.ascii_ltrim(text, "-"))
    return pc.if_else(whole, pc.binary_join_element_wise(text, ".0", ""), text).fill_null("").take(codes)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',"\r\n') else text


def _write_layers(layers: dict[str, gpd.GeoDataFrame], folder: Path, geojson: bool) -> None:
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        for name, layer in layers.items():
            # Version 1.2 opens without a warning in older QGIS.
            options = {"dataset_options": {"VERSION": "1.2"}, "use_arrow": len(layer) > 0}
            layer.to_file(folder / "results.gpkg", layer=name, **options)
            if geojson:
                (folder / "geojson").mkdir(exist_ok=True)
                layer.to_file(folder / "geojson" / f"{name}.geojson", layer_options={"RFC7946": "YES"})
    except (DataLayerError, DataSourceError) as error:
        raise OSError(str(error)) from None
