"""What users can see of edition 2: needs, land use, operation, forecasts, the grid and a plan's money.

`python tests/release/edition_2.py FOLDER` records it. Run that with a release installed, and never again afterwards.
"""

import json
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))
from group_towns import write_group_town
from release import groups, surface
from towns import grid, osm_xml, place

import evagents as ev

SCENARIOS = groups.SCENARIOS
TRIP_COLUMNS = [*groups.TRIP_COLUMNS, "need", "attempt"]
_KEYS = """
[tariffs.ac]
per_kwh = 0.45
overstay = 10
[tariffs.dc]
per_kwh = 0.65
[operation.ac]
max_stay_min = 240
max_stay_hours = [8, 18]
[finance]
discount_rate = 0.05
[grid]
file = "substations.csv"
"""


def trips(scenario, engine="compiled"):
    return ev.simulate(ev.load(scenario).system, 2 * 1440, seed=1, engine=engine).trips[TRIP_COLUMNS]


def write_town(folder):
    """The invented town with groups, and with a building at each corner."""
    town = write_group_town(folder, demand="evs = { 2026 = 800, 2030 = 1000 }")
    town.write_text("edition = 2\n" + town.read_text(encoding="utf-8") + _KEYS, encoding="utf-8")
    nodes, ways = grid()
    for column, row in np.ndindex(6, 6):
        ring = [10_000 + 4 * len(ways) + k for k in range(4)]
        offsets = [(0.03, 0.03), (0.08, 0.03), (0.08, 0.08), (0.03, 0.08)]
        nodes |= {node: place(column + x, row + y) for node, (x, y) in zip(ring, offsets, strict=True)}
        ways.append(([*ring, ring[0]], {"building": ("apartments", "terrace", "retail")[column // 2]}))
    (folder / "roads.osm").write_text(osm_xml(nodes, ways), encoding="utf-8")
    substations = [("West", *place(1, 2), 500), ("East", *place(4, 2), 2000)]
    table = pd.DataFrame(substations, columns=["name", "lon", "lat", "Headroom (kW)"])
    table.to_csv(folder / "substations.csv", index=False)
    return town


def write_totals(town, path):
    stations = ev.load(town).stations
    months = [{"station": stations["id"], "month": f"2025-0{k}", "charges": 40 * stations["plugs"]} for k in (1, 2, 3)]
    pd.concat(map(pd.DataFrame, months)).to_csv(path, index=False)
    return path


def record(target):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "study"
        folder.mkdir()
        town = write_town(folder)
        ev.calibrate(town, write_totals(town, Path(scratch) / "totals.csv"), out=folder / "fitted.toml")
        ev.plan(folder / "fitted.toml", budget={2026: 40_000, 2030: 40_000}, effort=0.05).save(folder / "plan")
        plan = ev.open_results(folder / "plan")
        found = {
            "signatures": surface.signatures(),
            "flags": surface.flags(),
            "outputs": groups.outputs(town, Path(scratch) / "run"),
            "plan": surface.folder_contents(folder / "plan"),
            "npv": plan.tables["finance"]["npv"].tolist(),
        }
        (target / "surface.json").write_text(json.dumps(found, indent=1) + "\n", encoding="utf-8")
        tables = [trips(folder / name).assign(case=name) for name in SCENARIOS]
        pd.concat(tables, ignore_index=True).to_parquet(target / "trips.parquet", compression="zstd")
        surface.hide_folder(folder / "plan")
        with zipfile.ZipFile(target / "stored.zip", "w", zipfile.ZIP_LZMA) as archive:
            for path in sorted(folder.rglob("*")):
                if path.is_file() and path.suffix not in (".png", ".html"):
                    archive.write(path, path.relative_to(folder))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
