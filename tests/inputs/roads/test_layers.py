"""Roads as layers of lines, boundaries, and stations on streets that were dropped. The cases are invented."""

from pathlib import Path

import geopandas as gpd
import osmnx as ox
import pytest
import shapely
from towns import grid, node, osm_xml

import evagents as ev
from evagents.inputs.roads import tags
from evagents.inputs.roads.roads import load_roads
from evagents.inputs.roads.stranded import stranded_notes
from evagents.scenario.road_keys import Roads

CASES = Path(__file__).parents[2] / "cases"
A, B, C, D = (0, 0), (1000, 0), (1000, 1000), (0, 1000)
RING = [(A, B), (B, C), (C, D), (D, A)]


def layer(path, lines=RING, crs="EPSG:25832", **columns):
    """Lines in metres, at a place where the grid's scale is 1."""
    shapes = [shapely.LineString([(680_000 + x, 5_500_000 + y) for x, y in line]) for line in lines]
    frame = gpd.GeoDataFrame(columns, geometry=shapes, crs=crs)
    frame.to_parquet(path) if path.suffix == ".parquet" else frame.to_file(path)
    return path


def read(path, **keys):
    return load_roads(Roads(file=path, **keys))


def noted(roads, text):
    return any(text in note for note in roads.notes)


def minutes(roads):
    return sorted(roads.streets["minutes"].round(2))


@pytest.mark.parametrize("name", ["city.toml", "links.toml"])
def test_a_geopackage_and_geoparquet_give_the_lattice(name):
    city = ev.load(CASES / "roads-layers" / name)
    assert (len(city.corners), city.graph.number_of_edges()) == (6 * 4, 2 * (5 * 4 + 6 * 3))
    assert [kph for *_, kph in city.graph.edges(data="speed_kph")] == pytest.approx([30] * 76)


@pytest.mark.parametrize("directed", [True, False])
def test_the_geopackage_of_osmnx_gives_the_roads_of_its_graph(tmp_path, directed):
    nodes, ways = grid()
    ways.append(([node(4, 3), node(1, 1)], {"highway": "primary", "oneway": "yes", "maxspeed": "70"}))
    ways.append(([node(1, 2), node(3, 4)], {"highway": "primary", "oneway": "yes"}))
    (tmp_path / "a.osm").write_text(osm_xml(nodes, ways), encoding="utf-8")
    graph = ox.graph_from_xml(tmp_path / "a.osm")
    ox.save_graph_geopackage(graph, tmp_path / "a.gpkg", directed=directed)
    saved, expected = read(tmp_path / "a.gpkg"), load_roads(Roads(), graph)
    assert saved.corners.equals(expected.corners)
    columns = ["tail", "head", "minutes"]
    assert saved.streets[columns].to_numpy() == pytest.approx(expected.streets[columns].to_numpy())


@pytest.mark.parametrize(
    ("suffix", "column", "values"),
    [
        (".shp", "ONEWAY", ["F", "T", "B", "B"]),
        (".geojson", "One_Way", ["FT", "TF", None, None]),
        (".gpkg", "oneway", [1, -1, 0, 0]),
        (".parquet", "SENS", ["Sens direct", "Sens inverse", "Double sens", "Double sens"]),
    ],
)
def test_one_way_streets_run_along_or_against_their_lines(tmp_path, suffix, column, values):
    ends = {"source": list("accd"), "target": list("bbda")}
    roads = read(layer(tmp_path / f"a{suffix}", [(A, B), (C, B), (C, D), (D, A)], **ends, **{column: values}))
    assert sorted(map("".join, roads.graph().edges())) == ["ab", "ad", "bc", "cd", "da", "dc"]
    assert noted(roads, f'one-way streets are "{column}"')


def test_speeds_have_their_unit_and_their_rivals_are_named(tmp_path):
    path = layer(
        tmp_path / "a.gpkg", speed_limit=[60, 60, 30, 30], avg_speed_mph=[10] * 4, v85=["2e1", "20,0", "20 km/h", "20"]
    )
    assert minutes(read(path)) == [1] * 4 + [2] * 4
    assert noted(read(path), '"avg_speed_mph" could be the column for speed')
    assert minutes(read(path, speed_unit="mph")) == [0.62] * 4 + [1.24] * 4
    assert minutes(read(path, columns={"speed": "avg_speed_mph"})) == [3.73] * 8
    assert minutes(read(path, columns={"speed": "v85"})) == [3] * 8


def test_classes_set_the_speed_and_keep_cars_off_paths(tmp_path):
    roads = read(layer(tmp_path / "a.gpkg", road_function=["A Road", "Local Road", "Z9", "Footpath"]))
    assert minutes(roads) == [1.2] * 2 + [2] * 4
    assert noted(roads, 'not understood in 1 row ("Z9")') and noted(roads, "left out 1 line of a class")
    assert noted(roads, "both ways")


def test_lines_meet_at_shared_points_and_near_ends_but_not_where_they_only_cross(tmp_path):
    lines = [(A, (400, 0), B), ((400, -300), (400, 0), (400, 300)), ((700, 0.3), (700, 300)), ((1000.3, 0), C)]
    roads = read(layer(tmp_path / "a.gpkg", [*lines, ((200, -300), (200, 300))]))
    assert (len(roads.corners), len(roads.streets)) == (8, 14)
    assert noted(roads, "dropped 2 corners")


def test_ids_are_used_only_if_they_fit_the_lines(tmp_path):
    turned = read(layer(tmp_path / "a.gpkg", from_node=[2, 2, 3, 4], to_node=[1, 3, 4, 1]))
    assert (sorted(turned.corners["node"]), minutes(turned)) == ([1, 2, 3, 4], [2] * 8)
    wrong = read(layer(tmp_path / "b.gpkg", source=["survey"] * 4, target=["2030"] * 4))
    assert minutes(wrong) == [2] * 8 and noted(wrong, "not used as node ids")


def test_the_tags_of_gdal_and_the_rules_of_overture_count(tmp_path):
    other = ['"oneway"=>"yes","maxspeed"=>"60"', None, None, '"access"=>"private"']
    lines = [*RING, (A, C)]
    gdal = read(layer(tmp_path / "a.gpkg", lines[:2] + lines[4:] + lines[2:3], highway=["road"] * 4, other_tags=other))
    backward = [{"access_type": "denied", "when": {"heading": "backward", "mode": None}}]
    bicycles = [{"access_type": "denied", "when": {"heading": None, "mode": ["bicycle"]}}]
    rules = {
        "access_restrictions": [backward, bicycles, None, [{"access_type": "denied", "when": None}]],
        "speed_limits": [[{"max_speed": {"value": 60, "unit": "km/h"}}], None, None, None],
        "names": [{"primary": "High Street"}, None, None, None],
    }
    overture = read(layer(tmp_path / "a.parquet", lines[:2] + lines[4:] + lines[2:3], **rules))
    for roads in (gdal, overture):
        assert (len(roads.corners), len(roads.streets), minutes(roads)[0]) == (3, 5, 1)
    assert "High Street" in set(overture.streets["name"])


def test_a_layer_without_lines_is_no_road_file(tmp_path):
    (tmp_path / "plain.csv").write_text("a,b\n1,2\n", encoding="utf-8")
    for path in (tmp_path / "plain.csv", CASES / "roads-layers" / "stations.csv"):
        with pytest.raises(ev.InputError, match="not a road file: it has no lines"):
            read(path)


@pytest.mark.parametrize("key", ["crs", "layer"])
def test_the_advice_on_a_boundary_can_be_followed(key):
    folder = CASES / "boundary-keys"
    with pytest.raises(ev.InputError, match=f"with {key} = "):
        ev.load(folder / f"{key}.toml")
    city = ev.load(folder / f"{key}-as-told.toml")
    polygons = gpd.read_file(folder / "levels.zip", layer="town")
    if key == "crs":
        polygons = gpd.read_file(folder / "border.shp").set_crs(27700)
    assert city.corners.within(polygons.to_crs(4326).union_all()).all()


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_beside_a_layer_of_lines_the_boundary_has_keys_of_its_own(tmp_path):
    path, border = layer(tmp_path / "a.shp", crs=None), tmp_path / "border.shp"
    gpd.GeoSeries([shapely.box(679_900, 5_499_900, 681_100, 5_500_500)]).to_file(border)
    with pytest.raises(ev.InputError, match=r"a\.shp.* crs = "):
        read(path)
    with pytest.raises(ev.InputError, match=r"border\.shp.* boundary_crs = "):
        read(path, crs=25832, boundary=border)
    assert minutes(read(path, crs=25832, boundary=border, boundary_crs=25832)) == [2, 2]


def test_a_key_without_a_layer_is_noted():
    assert noted(read(CASES / "ferry-island" / "roads.osm", crs=27700), "roads.crs has no effect")


def test_a_station_on_an_island_is_named():
    city = ev.load(CASES / "ferry-island" / "city.toml")
    (note,) = stranded_notes(read(CASES / "ferry-island" / "roads.osm"), city.stations)
    assert "1 station (6 plugs)" in note and '"Island quay" by 37' in note and "Mainland" not in note


@pytest.mark.parametrize("name", ["extract.osm", "same.geojson"])
def test_the_posts_of_a_station_give_it_its_plugs(name):
    stations = ev.read_stations(CASES / "osm-charge-points" / name)
    assert stations[["plugs", "dc_plugs", "dc_power_kw"]].values.tolist() == [[8, 8, 300]]


def test_zones_have_the_limits_of_their_countries():
    limits = {"ES:urban": 30, "FR:living_street": 20, "CH:living_street": 20, "SE:motorway": 110, "LU:motorway": 130}
    limits |= {"AR:urban:primary": 60, "CZ:urban_motorway": 80, "JP:nsl": 60, "TR:motorway": 130, "FR:urban": 50}
    assert {zone: tags.tagged_kph({"maxspeed": zone}) for zone in limits} == limits
