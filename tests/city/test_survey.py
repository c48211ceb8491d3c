"""`evagents init` looks into its files."""

import pandas as pd
import pytest
from mixed_town import block, write_districts, write_mixed_town
from pyproj import Transformer
from towns import place

import evagents as ev


def test_init_fills_in_groups_columns_systems_and_a_guess_of_the_evs(cli, tmp_path):
    write_mixed_town(tmp_path)
    x, y = Transformer.from_crs(4326, 32632, always_xy=True).transform(*zip(place(1, 1), place(4, 2), strict=True))
    pd.DataFrame({"x": x, "y": y, "area": 3, "pop_2021": [4000, 6000]}).to_csv(tmp_path / "people.csv", index=False)
    write_districts(tmp_path / "parts.gpkg", [("Old", block(-1, -1, 2.5, 6)), ("New", block(2.5, -1, 6, 6))])
    files = "--roads", "roads.osm", "--stations", "town.csv", "--demand", "people.csv", "--districts", "parts.gpkg"
    code, out, _ = cli("init", *files)
    assert code == 0
    for words in ("4 sites on the map, with 12 AC and 4 DC plugs", "10,000 inhabitants", "evs = 150 is a guess", "Old"):
        assert words in out
    city = ev.load(tmp_path / "scenario.toml")
    assert (city.evs, city.scenario.demand.crs, city.scenario.demand.column) == (150, "EPSG:32632", "pop_2021")
    assert (list(city.systems), len(city.districts.table)) == (["ac", "dc"], 2)
    assert "To do" not in cli("init", *files, "--evs", 900, "--out", "told.toml")[1]
    assert ev.load(tmp_path / "told.toml").evs == 900


def test_init_keeps_the_fast_group_in_a_city_without_dc(cli, town):
    assert cli("init", "--roads", "roads.osm", "--stations", "town.csv")[0] == 0
    city = ev.load(town.parent / "scenario.toml")
    assert (list(city.scenario.groups), city.evs) == (["resident", "worker", "visitor", "fast"], 150)


@pytest.mark.parametrize(
    ("flag", "text", "words"),
    [
        ("--stations", "name,lon,lat\nA,8.007,50.0045", "no column of plugs"),
        ("--stations", 'name,lon,lat,plugs\n"A\nB",50.0045,8.007,2', "With lon and lat swapped"),
        ("--demand", "lon,lat,jobs,cars\n8.007,50.0045,1,2", "which of jobs, cars is the weight"),
        ("--demand", "x,y,population\n111111,2222222,5", "crs"),
        ("--districts", "name\nNorth", "polygons"),
    ],
)
def test_init_names_what_a_file_lacks_and_still_writes_the_draft(cli, town, flag, text, words):
    (town.parent / "own.csv").write_text(text, encoding="utf-8")
    code, out, _ = cli("init", "--roads", "roads.osm", flag, "own.csv")
    assert (code, words in out) == (0, True)
    draft = town.parent / "scenario.toml"
    assert words in draft.read_text(encoding="utf-8")
    assert ev.load(draft, changes={"stations.file": "town.csv", "demand": {"evs": 5}, "districts": None})


def test_init_passes_on_the_readers_doubts_and_finds_the_system_of_cells(cli, town):
    (town.parent / "own.csv").write_text("lon,lat,plugs,Leistung\n8.007,50.0045,2,150", encoding="utf-8")
    (town.parent / "grid.csv").write_text("x_ll,y_ll,pop\n4178000,2989000,1\n4179000,2989000,6", encoding="utf-8")
    out = cli("init", "--roads", "roads.osm", "--stations", "own.csv", "--demand", "grid.csv")[1]
    assert '"Leistung" was not used' in out
    assert "class codes" in out
    assert ev.load(town.parent / "scenario.toml").scenario.demand.crs == "EPSG:3035"


def test_init_names_the_study_after_its_extract_and_its_examples_of_money_can_be_used(cli, town, tmp_path):
    (tmp_path / "roads.osm").rename(tmp_path / "north-vale-latest.osm")
    assert cli("init", "--roads", "north-vale-latest.osm", "--stations", "town.csv", "--evs", 100)[0] == 0
    draft = (tmp_path / "scenario.toml").read_text(encoding="utf-8")
    start, stop = draft.index("# [plan.products]"), draft.index("# The drivers")
    (tmp_path / "scenario.toml").write_text(draft[:start] + draft[start:stop].replace("# ", "") + draft[stop:], "utf-8")
    scenario = ev.load(tmp_path / "scenario.toml").scenario
    assert (scenario.name, scenario.tariffs["dc"].per_kwh, scenario.finance.vat) == ("North Vale", 0.69, 0.19)
