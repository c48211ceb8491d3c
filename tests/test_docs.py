"""The manual's examples run, and its reference pages are complete."""

import re
import runpy
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import numpy as np
import osmium
import osmnx as ox
import pytest
from towns import DLAT, DLON, STATIONS, grid, node, osm_xml, place, station_table, write_raster, write_town

import evagents as ev
from evagents.analysis import steady
from evagents.planning.appraisal.evaluation import Evaluator
from evagents.planning.options import table as options
from evagents.scenario.messages import dotted_keys

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def examples(page):
    return re.findall(r"```(sh|python|toml)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    """The precision of runs and plans is tested elsewhere, and would take minutes here."""
    monkeypatch.setattr(steady, "STEPS", (5,))
    duration = Evaluator._duration
    monkeypatch.setattr(Evaluator, "_duration", lambda self, requests: duration(self, min(requests, 10_000)))
    corners = options.street_corners
    monkeypatch.setattr(options, "street_corners", lambda city, kinds, density: corners(city, kinds, density / 20))


@pytest.fixture
def desk(tmp_path):
    """The files that the manual supposes a reader has, for an invented town."""
    for folder in ("scenarios", "data"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("downloads"))
    write_town(tmp_path, name="city")
    shutil.copy(tmp_path / "city.csv", tmp_path / "stations.csv")
    station_table([("Site", 2, 2, 1)]).to_csv(tmp_path / "sites.csv", index=False)
    (tmp_path / "observed.csv").write_text("station,utilisation\n1,0.5\n2,0.4\n3,0.6\n4,0.3", encoding="utf-8")
    (tmp_path / "log.csv").write_text("start,duration,kwh\n2024-01-12 15:00Z,1:00,5", encoding="utf-8")
    write_raster(tmp_path / "population.tif", np.ones((6, 6)), place(-0.5, 5.5), (DLON, DLAT), "EPSG:4326")
    ox.save_graphml(ox.graph_from_xml(tmp_path / "roads.osm"), tmp_path / "roads.graphml")
    chargers = {
        node(column, row): {"amenity": "charging_station", "capacity": str(plugs)} for _, column, row, plugs in STATIONS
    }
    (tmp_path / "extract.osm").write_text(osm_xml(*grid(), chargers), encoding="utf-8")
    for name in ("roads.osm", "extract.osm"):
        with osmium.SimpleWriter(str(tmp_path / f"{name}.pbf")) as writer:
            for item in osmium.FileProcessor(str(tmp_path / name)):
                writer.add(item)


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_the_examples_run(page, desk, cli):
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            changes = {
                f"{section}.{key}": v for section, keys in tomllib.loads(code).items() for key, v in keys.items()
            }
            assert ev.simulate(ev.load("city.toml", changes=changes).system, engine="compiled").summary["requests"]
        elif "pip install" not in code:
            for line in code.splitlines():
                program, *arguments = shlex.split(line)
                quick = ["--effort", "0.05"] * (arguments[0] == "plan")
                code, _, err = cli(*arguments, *quick)
                assert (program, code) == ("evagents", 0), err


@pytest.mark.parametrize(
    ("script", "more", "made"),
    [
        ("coquimbo", [], "report.html"),
        ("paper", [], "square.png"),
        ("coquimbo_study", ["0.02", "mean"], "mean/finance.csv"),
    ],
)
def test_the_scripts_run(script, more, made, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script, str(tmp_path), *more])
    runpy.run_path(str(ROOT / "scenarios" / f"{script}.py"), run_name="__main__")
    assert (tmp_path / made).stat().st_size > 100


def test_every_key_and_name_is_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [key for key in dotted_keys() if f"`{key.split('.')[-1]}`" not in manual] == []
    assert [name for name in ev.__all__ if f"`{name}`" not in text("api.md")] == []


def test_the_generated_tables_are_up_to_date():
    generator = runpy.run_path(str(ROOT / "docs" / "generate.py"))
    for path, wanted in generator["pages"]().items():
        assert path.read_text(encoding="utf-8") == wanted, "Run python docs/generate.py"


def test_every_output_is_documented(town):
    results = ev.plan(ev.load(town, changes={"demand.profile": [1] * 23 + [2]}), add_plugs=2, effort=0.02)
    columns = {column for table in (*results.tables.values(), *results.layers.values()) for column in table}
    names = {re.sub("_(low|high)$", "", name) for name in (*columns, *results.layers, *results.summary)}
    assert [name for name in names - {"geometry"} if f"`{name}`" not in text("outputs.md")] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
