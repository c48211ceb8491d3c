"""What users can see of groups, districts and years, which `surface.py` leaves out.

`python tests/release/groups.py FOLDER` records it. Run that with a release installed, and never again afterwards.
"""

import json
import sys
import tempfile
import zipfile
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))
from group_towns import write_group_town
from histories import invented_log
from release import surface

import evagents as ev

SCENARIOS = ("town.toml", "fitted.toml", "plan/scenario.toml")
TRIP_COLUMNS = [*surface.TRIP_COLUMNS, *surface.ENERGY_COLUMNS, "moves", "walk_min"]


def trips(scenario, engine="compiled"):
    return ev.simulate(ev.load(scenario).system, 2 * 1440, seed=1, engine=engine).trips[TRIP_COLUMNS]


def outputs(town, folder):
    """Attributes, columns, keys and files, by where users find them. The run is saved in `folder`."""
    city = ev.load(town)
    run = ev.simulate(city.system, engine="compiled")
    objects = {"City": city, "system": city.system, "ac": city.systems["ac"], "Group": city.system.groups[0]}
    objects |= {"City.stations": city.stations, "simulate": run}
    objects |= {f"simulate.{name}": getattr(run, name) for name in ("summary", "stations", "groups", "trips", "moves")}
    found = {name: surface.members(value) for name, value in objects.items()}
    found["scenario keys"] = surface.scenario_keys(type(city.scenario))
    contents = surface.folder_contents(ev.run(city).save(folder))
    return found | {f"run: {name}": inner for name, inner in contents.items()}


def record(target):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "study"
        folder.mkdir()
        town = write_group_town(folder, demand="evs = { 2026 = 800, 2030 = 1000 }")
        ev.plan(town, budget={2026: 40_000, 2030: 40_000}, effort=0.05).save(folder / "plan")
        invented_log(ev.load(town), 28).to_csv(Path(scratch) / "log.csv", index=False)
        ev.calibrate(town, Path(scratch) / "log.csv", out=folder / "fitted.toml")
        found = {
            "signatures": surface.signatures(),
            "flags": surface.flags(),
            "outputs": outputs(town, Path(scratch) / "run"),
            "plan": surface.folder_contents(folder / "plan"),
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
