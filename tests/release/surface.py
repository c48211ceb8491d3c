"""What users can see of evagents, gathered through its public interface alone.

`python tests/release/surface.py FOLDER` records it. Run that with a release installed, and never again afterwards.
"""

import hashlib
import inspect
import json
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pydantic
import typer

sys.path.insert(0, str(Path(__file__).parents[1]))
from systems import random_system
from towns import write_town

import evagents as ev
from evagents.cli import app

SEEDS = (1, 2, 3)
MODES = [(travel, signal) for travel in ("driven", "booked", "instant") for signal in ("arrival", "paper")]
TRIP_COLUMNS = ["corner", "station", "request_min", "arrive_min", "plug_min", "leave_min", "travel_min", "wait_min"]
ENERGY_COLUMNS = ["kwh_wanted", "kwh", "full_min"]


def arguments(function):
    """Name, kind and default of each public argument."""
    found = []
    for name, parameter in inspect.signature(function).parameters.items():
        if not name.startswith("_") and name != "self":
            default = parameter.default
            plain = default is None or isinstance(default, int | float | str)
            shown = "required" if default is parameter.empty else repr(default) if plain else "optional"
            found.append([name, parameter.kind.name, shown])
    return found


def signatures():
    """The arguments of every public function, class and method."""
    found = {}
    for name in ev.__all__:
        value = getattr(ev, name)
        if isinstance(value, type) and issubclass(value, Exception):
            found[name] = []
            continue
        found[name] = arguments(value)
        members = vars(value).items() if isinstance(value, type) else []
        for member, method in members:
            if inspect.isfunction(method) and not member.startswith("_"):
                found[f"{name}.{member}"] = arguments(method)
    return found


def flags():
    """Each command's arguments and options, with their defaults."""
    commands = typer.main.get_command(app).commands
    return {
        name: {
            spelling if spelling.startswith("-") else f"argument {place}": str(option.default)
            for place, option in enumerate(command.params)
            for spelling in option.opts
        }
        for name, command in commands.items()
    }


def scenario_keys(model, prefix=""):
    keys = []
    for name, field in model.model_fields.items():
        keys.append(prefix + name)
        for kind in (field.annotation, *getattr(field.annotation, "__args__", ())):
            if inspect.isclass(kind) and not hasattr(kind, "__origin__") and issubclass(kind, pydantic.BaseModel):
                keys += scenario_keys(kind, f"{prefix}{name}.")
    return keys


def json_keys(value, prefix=""):
    if not isinstance(value, dict):
        return []
    return [key for name, inner in value.items() for key in (prefix + name, *json_keys(inner, f"{prefix}{name}."))]


def folder_contents(folder):
    """The files of a results folder, and the columns and keys in them."""
    results = ev.open_results(folder)
    files = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    found = {"files": sorted(name for name in files if not name.startswith(".")), "summary": json_keys(results.summary)}
    found |= {f"table {name}": list(table.columns) for name, table in results.tables.items()}
    return found | {f"layer {name}": list(layer.columns) for name, layer in results.layers.items()}


def do_jobs(folder):
    """Run every job on an invented town, into `folder`; returns the objects that users get."""
    town = write_town(folder, demand=f"load = 0.9\nprofile = {[1] * 23 + [2]}")
    wider = write_town(folder, [("Abbey", 1, 1, 5), ("Dock", 4, 4, 6)], name="wider")
    city = ev.load(town)
    (folder / "seen.csv").write_text("station,utilisation\n1,0.5\n2,0.4\n3,0.6\n4,0.3", encoding="utf-8")
    (folder / "log.csv").write_text("start,duration,kwh\n2024-01-22 15:00,1:00,5", encoding="utf-8")
    results = ev.run(city)
    results.save(folder / "run")
    ev.plan(city, add_plugs=3, effort=0.02).save(folder / "plan")
    ev.compare(town, wider).save(folder / "compare")
    model = ev.ChargingModel(city.system, rng=1)
    while not (drivers := [agent for agent in model.agents if isinstance(agent, ev.Driver)]):
        model.step()
    return {
        "City": city,
        "System": city.system,
        "Results": results,
        "ChargingModel": model,
        "Station": model.stations[0],
        "Driver": drivers[0],
        "simulate": ev.simulate(city.system, engine="compiled"),
        "equilibrium": ev.equilibrium(city.system),
        "social_optimum": ev.social_optimum(city.system),
        "nearest_station": ev.nearest_station(city.system),
        "fluid": ev.fluid(city.system, [0, 10]),
        "check": ev.check(random_system(1), factors=[1, 2], replications=2),
        "calibrate": ev.calibrate(city, folder / "seen.csv", out=folder / "fitted.toml"),
        "read_log": ev.read_log(folder / "log.csv"),
        "read_stations": ev.read_stations(folder / "town.csv"),
        "sweep": ev.sweep(town, {"demand.load": [0.5]}, replications=2),
        "outages": ev.outages(city),
    }


def members(value):
    """The columns or keys of a table, or the public attributes of an object, less those that Mesa supplies."""
    if isinstance(value, pd.DataFrame | dict):
        return [str(name) for name in value]
    import mesa

    model = mesa.Model()
    inherited = {*dir(model), *dir(mesa.Agent(model))} if isinstance(value, mesa.Model | mesa.Agent) else set()
    return [name for name in dir(value) if not name.startswith("_") and name not in inherited]


def outputs(folder):
    """Attributes, columns, keys and files, by where users find them."""
    objects = do_jobs(folder)
    found = {name: members(value) for name, value in objects.items()}
    tables = {
        "City": ("stations", "corners"),
        "simulate": ("summary", "stations", "corners", "trips"),
        "check": ("tests", "scaling", "gap"),
        "calibrate": ("scores", "stations"),
        "read_log": ("records",),
    }
    for owner, names in tables.items():
        found |= {f"{owner}.{name}": members(getattr(objects[owner], name)) for name in names}
    found["scenario keys"] = scenario_keys(type(objects["City"].scenario))
    for job in ("run", "plan", "compare"):
        found |= {f"{job}: {name}": inner for name, inner in folder_contents(folder / job).items()}
    return found


def seeded_system(seed):
    """The first is plain; the others have a profile, tolls, patience, ties and a site limit."""
    energy = ev.Energy([11, 22, 50, 7], site_limit_kw=[20, np.inf, 60, np.inf])
    extras = {
        1: {},
        2: {"profile": np.arange(1, 25), "stay": "lognormal", "toll_min": [0, 3, 1, 0]},
        3: {"patience": ev.UniformPatience(40), "awkward": True, "epsilon": 0},
    }
    return random_system(seed, energy=energy, **extras[seed])


def trips(seed, travel, signal, engine):
    options = {"seed": seed, "travel": travel, "signal": signal, "engine": engine}
    return ev.simulate(seeded_system(seed), 400, warmup_min=200, **options).trips[TRIP_COLUMNS + ENERGY_COLUMNS]


def scenario_trips(scenario):
    return ev.run(scenario).trips.query("replication == 0")[TRIP_COLUMNS + ENERGY_COLUMNS]


def hide_folder(results):
    """Take the recording machine's folder out of a summary, and keep the manifest true."""
    summary, manifest = results / "summary.json", results / ".evagents-files.json"
    summary.write_text(summary.read_text().replace(results.parent.as_posix(), "/study"))
    hashes = json.loads(manifest.read_text()) | {"summary.json": hashlib.sha256(summary.read_bytes()).hexdigest()}
    manifest.write_text(json.dumps(hashes, indent=1))


def record(target):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "study"
        folder.mkdir()
        surface = {"signatures": signatures(), "flags": flags(), "outputs": outputs(folder)}
        (target / "surface.json").write_text(json.dumps(surface, indent=1) + "\n", encoding="utf-8")
        cases = {f"{seed} {travel} {signal}": (seed, travel, signal) for seed in SEEDS for travel, signal in MODES}
        tables = [trips(*case, "compiled").assign(case=name) for name, case in cases.items()]
        for name in ("town.toml", "fitted.toml", "plan/scenario.toml"):
            tables.append(scenario_trips(folder / name).assign(case=name))
        pd.concat(tables, ignore_index=True).to_parquet(target / "trips.parquet", compression="zstd")
        shutil.rmtree(folder / "run")
        for job in ("plan", "compare"):
            hide_folder(folder / job)
        # The pictures and the page are redrawn from the rest, and would make the archive ten times as large.
        with zipfile.ZipFile(target / "stored.zip", "w", zipfile.ZIP_LZMA) as archive:
            for path in sorted(folder.rglob("*")):
                if path.is_file() and path.suffix not in (".png", ".html"):
                    archive.write(path, path.relative_to(folder))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
