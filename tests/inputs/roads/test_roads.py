import bz2
import gzip

import geopandas as gpd
import networkx as nx
import numpy as np
import osmium
import osmnx as ox
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from towns import grid, load, metres, minutes, node, osm_xml, place, said, station_table

import evagents as ev
from evagents.city import inputs, routes
from evagents.inputs.roads import roads

ABBEY, FAR = node(1, 1), node(4, 3)
AROUND = (3 * metres(place(1, 3), place(2, 3)) + 2 * metres(place(1, 1), place(1, 2))) / 500
"""Minutes from FAR to the first station along the grid."""
ACROSS_KM = metres(place(4, 3), place(1, 1)) / 1000


def with_shortcut(town, refs=(FAR, ABBEY), changes=None, **tags):
    nodes, ways = grid()
    tags = {"highway": "residential", "maxspeed": "30", **tags}
    (town.parent / "roads.osm").write_text(osm_xml(nodes, [*ways, (refs, tags)]), encoding="utf-8")
    return ev.load(town, changes=changes)


@pytest.mark.parametrize(
    ("tags", "usable"),
    [
        ({}, True),
        ({"highway": "footway"}, False),
        ({"highway": "cycleway"}, False),
        ({"highway": "construction"}, False),
        ({"highway": None, "building": "yes"}, False),
        ({"area": "yes"}, False),
        ({"access": "private"}, False),
        ({"access": "no"}, False),
        ({"access": "destination"}, True),
        ({"motor_vehicle": "no"}, False),
        ({"motor_vehicle": "agricultural;forestry"}, False),
        ({"access": "no", "motor_vehicle": "yes"}, True),
        ({"motor_vehicle": "yes", "motorcar": "no"}, False),
        ({"oneway": "yes"}, True),
        ({"oneway": "-1"}, False),
        ({"highway": "service"}, False),
    ],
)
def test_only_what_a_car_may_drive_is_used(town, tags, usable):
    assert minutes(with_shortcut(town, **tags), FAR) == pytest.approx(2 * ACROSS_KM if usable else AROUND, rel=1e-3)


@pytest.mark.parametrize(
    ("tags", "usable"),
    [
        ({"oneway": "yes"}, False),
        ({"oneway": "-1"}, True),
        ({"junction": "roundabout"}, False),
        ({"junction": "roundabout", "oneway": "no"}, True),
        ({"highway": "motorway"}, False),
    ],
)
def test_a_way_is_driven_backwards_only_where_allowed(town, tags, usable):
    city = with_shortcut(town, (ABBEY, FAR), **tags)
    assert minutes(city, FAR) == pytest.approx(2 * ACROSS_KM if usable else AROUND, rel=1e-3)


def test_service_roads_can_be_included(town):
    city = with_shortcut(town, changes={"roads.service_roads": True}, highway="service")
    assert minutes(city, FAR) == pytest.approx(2 * ACROSS_KM)


@pytest.mark.parametrize(
    ("maxspeed", "kph"),
    [
        ("30 mph", 48.28032),
        ("50;80", 65),
        ("70|100", 85),
        ("DE:urban", 50),
        ("DE:zone30", 30),
        ("none", 130),
        ("walk", 7),
        ("0", None),
        ("signals", None),
        (None, None),
    ],
)
def test_speeds_are_read_or_imputed_and_reported(town, maxspeed, kph):
    city = with_shortcut(town, highway="primary", maxspeed=maxspeed)
    assert city.graph[FAR][ABBEY][0]["travel_time"] == pytest.approx(3600 * ACROSS_KM / (kph or 50))
    share = ACROSS_KM * 2000 / city.graph.size(weight="length")
    assert said(city, f"imputed, by kind of road, for {share:.1%}") == (kph is None)


def test_every_format_gives_the_same_times(town):
    expected, source = ev.load(town).system.travel_min, town.parent / "roads.osm"
    (town.parent / "a.osm.gz").write_bytes(gzip.compress(source.read_bytes()))
    (town.parent / "a.osm.bz2").write_bytes(bz2.compress(source.read_bytes()))
    (town.parent / "overpass.xml").write_text(osm_xml(*grid(), ways_first=True), encoding="utf-8")
    with osmium.SimpleWriter(str(town.parent / "a.osm.pbf")) as writer:
        for item in osmium.FileProcessor(str(source)):
            writer.add(item)
    for name in ("a.osm.gz", "a.osm.bz2", "overpass.xml", "a.osm.pbf"):
        assert_allclose(load(town, roads__file=name).system.travel_min, expected)


def test_an_editors_new_nodes_with_negative_ids_are_used(town):
    nodes, ways = grid()
    nodes[-5] = place(2.5, 2)
    (town.parent / "roads.osm").write_text(osm_xml(nodes, [*ways, ([FAR, -5, ABBEY], ways[0][1])]), encoding="utf-8")
    assert minutes(ev.load(town), FAR) == pytest.approx(2 * ACROSS_KM, rel=1e-4)


def test_graphs_in_any_crs_give_the_same_times_and_lose_their_footways_and_buildings(town):
    expected = minutes(with_shortcut(town, highway="footway"), FAR)
    nodes, ways = grid()
    clutter = [([FAR, ABBEY], {"highway": "footway"}), ([FAR, ABBEY, node(2, 2), FAR], {"building": "yes"})]
    (town.parent / "all.osm").write_text(osm_xml(nodes, ways + clutter), encoding="utf-8")
    graph = ox.graph_from_xml(town.parent / "all.osm")
    edges = graph.number_of_edges()
    ox.save_graphml(ox.project_graph(graph), town.parent / "utm.graphml")
    (town.parent / "utm.graphml.gz").write_bytes(gzip.compress((town.parent / "utm.graphml").read_bytes()))
    for city in (
        ev.load(town, graph=graph),
        ev.load(town, graph=ox.project_graph(graph)),
        load(town, roads__file="utm.graphml.gz"),
    ):
        assert minutes(city, FAR) == pytest.approx(expected, rel=4e-3)  # osmnx measures on a sphere
        assert said(city, "that cars may not use")
    assert graph.number_of_edges() == edges


def test_simplification_changes_no_time(town):
    nodes = {k + 1: place(1 + k, 1) for k in range(4)}
    ways = [([k, k + 1], {"highway": "primary", "maxspeed": speed}) for k, speed in ((1, "10"), (2, "100"), (3, None))]
    (town.parent / "roads.osm").write_text(osm_xml(nodes, ways), encoding="utf-8")
    station_table()[:1].to_csv(town.parent / "town.csv", index=False)
    simple = ev.load(town)
    whole = ev.load(town, graph=ox.graph_from_xml(town.parent / "roads.osm", simplify=False))
    assert (len(simple.corners), len(whole.corners)) == (2, 4)
    block = 0.06 * metres(place(1, 1), place(2, 1))
    assert minutes(simple, 4) == pytest.approx(block * (1 / 10 + 1 / 100 + 0.5 * (1 / 10 + 1 / 100)))
    assert minutes(whole, 4) == pytest.approx(minutes(simple, 4), rel=4e-3)


def test_the_fastest_parallel_edge_counts_zero_length_edges_are_edges_and_dead_ends_are_reported(town):
    graph = nx.MultiDiGraph(crs="EPSG:4326")
    for name, (lon, lat) in {"a": place(1, 1), "b": place(2, 1), "c": place(2, 1), "trap": place(3, 1)}.items():
        graph.add_node(name, x=lon, y=lat)
    for tail, head, seconds in [("b", "a", 300), ("b", "a", 60), ("c", "b", 0), ("a", "c", 600), ("a", "trap", 5)]:
        graph.add_edge(tail, head, travel_time=seconds)
    station_table()[:1].to_csv(town.parent / "town.csv", index=False)
    city = ev.load(town, graph=graph, changes={"roads.speed_factor": 0.5})
    assert {name: minutes(city, name) for name in city.corners.index} == {"a": 0, "b": 2, "c": 2}
    assert said(city, "dropped 1 corner (25.0%)")


def test_roads_are_clipped_by_a_box_or_a_boundary(town):
    box = [*place(0.5, 0.5), *place(4.5, 4.5)]
    gpd.GeoSeries([shapely.box(*box)], crs=4326).to_crs(25832).to_file(town.parent / "edge.gpkg")
    by_box, by_layer = load(town, roads__bbox=box), load(town, roads__boundary="edge.gpkg")
    assert set(by_box.corners.index) == set(by_layer.corners.index)
    assert_allclose(by_box.corners.total_bounds, [*place(1, 1), *place(4, 4)])
    with pytest.raises(ev.InputError, match="west, south, east, north"):
        load(town, roads__bbox=[50, 8, 51, 9])


@pytest.mark.parametrize("tags", [{"highway": "motorway"}, {"highway": "primary", "tunnel": "yes"}])
def test_a_station_does_not_snap_to_a_motorway_or_a_tunnel(town, tags):
    nodes, ways = grid()
    nodes[9] = place(1.4, 1.3)
    ways += [([node(0, 1), 9, node(5, 1)], tags), ([9, node(5, 3)], tags)]
    (town.parent / "roads.osm").write_text(osm_xml(nodes, ways), encoding="utf-8")
    station_table([("Over it", 1.4, 1.3, 2)]).to_csv(town.parent / "town.csv", index=False)
    city = ev.load(town)
    assert 9 in city.corners.index
    assert city.stations["node"][0] == ABBEY


def test_stations_snap_in_metres_not_degrees(town):
    # 0.3 of a block east is further in degrees, and nearer in metres, than 0.4 of a block north.
    station_table([("Between", 1.3, 1.4, 2)]).to_csv(town.parent / "town.csv", index=False)
    assert ev.load(town).stations["snap_m"][0] == pytest.approx(metres(place(1.3, 1.4), place(1, 1.4)), abs=0.5)


def test_a_users_own_matrix_replaces_ours(town):
    city = ev.load(town)
    own = pd.DataFrame(
        np.arange(city.system.travel_min.size).reshape(-1, 4) / 8, city.corners.index, city.stations["id"]
    )
    own.iloc[0, 0] = np.inf
    own.iloc[::-1, ::-1].replace(np.inf, np.nan).to_csv(town.parent / "wide.csv")
    own.stack().iloc[1:].rename("travel_min").rename_axis(["node", "station"]).to_csv(town.parent / "long.csv")
    np.save(town.parent / "own.npy", own.to_numpy())
    for name in ("wide.csv", "long.csv", "own.npy"):
        assert_allclose(load(town, roads__travel_times=name).system.travel_min, own)
    assert ev.run(load(town, roads__travel_times="long.csv")).layers["roads"]["charging_trips_per_day"].sum() > 0
    own[1:].to_csv(town.parent / "short.csv")
    with pytest.raises(ev.InputError, match=f"no time from node {own.index[0]}"):
        load(town, roads__travel_times="short.csv")


def test_the_cache_goes_by_content_and_survives_damage(town, monkeypatch, tmp_path):
    monkeypatch.setenv("EVAGENTS_CACHE", str(tmp_path / "cache"))
    first = ev.load(town)
    with monkeypatch.context() as patch:
        for module, name in ((roads, "_prepare"), (inputs, "open_stations")):
            patch.setattr(module, name, lambda *_: pytest.fail("prepared again"))
        again = ev.load(town)
    assert again.warnings == first.warnings
    pd.testing.assert_frame_equal(again.stations, first.stations)
    for path in (tmp_path / "cache").rglob("*.parquet"):
        path.write_bytes(b"damaged")
    assert_allclose(ev.load(town).system.travel_min, first.system.travel_min)
    assert minutes(with_shortcut(town), FAR) < minutes(first, FAR)


def test_a_city_too_large_for_a_matrix_runs_alike(town, monkeypatch):
    expected = ev.run(town).summary["agents"]
    monkeypatch.setattr(routes, "MATRIX_PAIRS", 0)
    results = ev.run(town)
    assert not isinstance(results.city.system.travel_min, np.ndarray)
    assert results.summary["agents"] == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"name,lon,lat", "not a road file"),
        (b'<osm version="0.6"><node id="1" lon="8"', "not valid OpenStreetMap data"),
        (b"<graphml><graph", "not valid GraphML"),
        (gzip.compress(b"<osm " * 9999, mtime=0)[:40], "damaged or cut short"),
        (b'<osm version="0.6"></osm>', "no road that a car may drive"),
        (b"", "is empty"),
    ],
    ids=["table", "cut OSM", "cut GraphML", "cut gzip", "no roads", "empty"],
)
def test_a_broken_road_file_is_named(town, content, message):
    (town.parent / "roads.osm").write_bytes(content)
    with pytest.raises(ev.InputError, match=f"roads.osm.*{message}"):
        ev.load(town)
