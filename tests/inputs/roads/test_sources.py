"""One town as editors, Overpass and osmnx save it."""

import gzip
import json
import lzma
import re
import subprocess
import sys

import networkx as nx
import osmium
import osmnx as ox
import pytest
from numpy.testing import assert_allclose
from towns import grid, node, osm_xml, place

import evagents as ev
from evagents.inputs.roads import osm, tags
from evagents.inputs.roads.roads import load_roads
from evagents.scenario.road_keys import Roads

STREET = {"highway": "residential", "maxspeed": "30"}
CHARGER = '<tag k="amenity" v="charging_station"/>'


def town():
    nodes, ways = grid()
    ways += [([node(1, 1), node(4, 3)], {**STREET, "oneway": "yes"})]
    ways += [([node(1, 2), node(3, 4)], {**STREET, "oneway": "-1"})]
    return nodes, ways


def read(path, content=None):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_roads(Roads(file=path))


def streets(roads):
    """Each street as the places of its ends, and its minutes."""
    places = roads.corners[["lon", "lat"]].to_numpy()
    return sorted((*places[s.tail], *places[s.head], s.minutes) for s in roads.streets.itertuples())


def noted(roads, text):
    return any(text in note for note in roads.notes)


def as_json(*, geometry=False, ids=True, **more):
    nodes, ways = town()
    elements = [] if geometry else [{"type": "node", "id": k, "lon": x, "lat": y} for k, (x, y) in nodes.items()]
    for k, (refs, tagged) in enumerate(ways, 1):
        way = {"type": "way", "id": k, "tags": tagged, **({"nodes": refs} if ids else {})}
        drawn = {"geometry": [{"lon": nodes[ref][0], "lat": nodes[ref][1]} for ref in refs]}
        elements.append(way | drawn if geometry else way)
    return json.dumps({"version": 0.6, "elements": elements[::-1], **more})


def out_geom(ids=True):
    nodes, ways = town()

    def located(found):
        lon, lat = nodes[int(found[1])]
        return f'{found[0] if ids else "<nd"} lat="{lat}" lon="{lon}"'

    return re.sub(r'<nd ref="(\d+)"', located, osm_xml({}, ways))


def plus(text):
    return osm_xml(*town()).replace("</osm>", f"{text}</osm>")


@pytest.fixture
def expected(tmp_path):
    return streets(read(tmp_path / "plain.osm", osm_xml(*town())))


LAYOUTS = {
    "json": as_json(),
    "json, a list of replies": f"[{as_json()}, {as_json()}]",
    "json, bare elements": json.dumps(json.loads(as_json())["elements"]),
    "json in UTF-16": as_json().encode("utf-16"),
    "json, out geom": gzip.compress(as_json(geometry=True).encode()),
    "json, out tags geom": as_json(geometry=True, ids=False),
    "out geom": out_geom(),
    "out tags geom": out_geom(ids=False),
    "UTF-16 that calls itself UTF-8": osm_xml(*town()).encode("utf-16"),
    "ids as text": re.sub(r'"id": (\d+)', r'"id": "\1"', as_json()),
    "xz": lzma.compress(osm_xml(*town()).encode()),
    "ways twice": plus("".join(re.findall("<way.*</way>", osm_xml(*town())))),
    "harmless remark": plus("<remark>runtime remark: Timeout is 180</remark>"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_streets(tmp_path, expected, layout):
    assert_allclose(streets(read(tmp_path / "export", LAYOUTS[layout])), expected)


@pytest.mark.parametrize("kind", ["pbf", "pbf,locations_on_ways=true", "osm", "osm.bz2"])
def test_osmium_is_never_handed_a_path_that_windows_would_garble(tmp_path, expected, kind):
    with osmium.SimpleWriter(osmium.io.File(str(tmp_path / "out"), kind)) as writer:
        for item in osmium.FileProcessor(str(tmp_path / "plain.osm")).with_locations():
            if item.is_way() or "locations" not in kind:
                writer.add(item)
    path = (tmp_path / "out").rename(tmp_path / "Łódź")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(osmium.io.File, "__init__", lambda *_: pytest.fail("opened by name"))
        assert_allclose(streets(read(path)), expected)


@pytest.mark.parametrize("mark", ["action='delete'", 'visible="false"'])
@pytest.mark.parametrize("located", [False, True])
def test_a_deleted_way_is_not_driven_and_leaves_its_corners(tmp_path, mark, located):
    nodes = {1: (5, 47), 2: (5.01, 47), 3: (5.01, 47.01), 4: (5, 47.01), 5: (4.999, 47), 6: (4.999, 47.01)}
    text = osm_xml(nodes, [([5, 1, 2, 3, 4, 6], STREET), ([1, 4], STREET)]).replace(
        '<way id="2"', f'<way {mark} id="2"'
    )
    if located:
        text = text.replace('<nd ref="5"', '<nd ref="5" lon="4.999" lat="47"')
    roads = read(tmp_path / "edited.osm", text)
    assert nx.shortest_path_length(roads.graph(), 6, 1, "travel_time") / 60 == pytest.approx(5.42, abs=0.005)
    assert noted(roads, "1 road marked as deleted")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (plus("<remark> runtime error: Query timed out </remark>"), "incomplete.*timed out"),
        (plus("<error>Mismatch in tags</error>"), "incomplete"),
        (as_json(remark="runtime error: Query ran out of memory"), "incomplete.*memory"),
        (as_json()[:-40], "cut short"),
        (out_geom()[:-40], "not valid"),
        ('{"elements": [{"type": "node", "id": 1, "lon": 8}]}', "not valid"),
        (osm_xml({}, town()[1]), "roads but not their nodes"),
    ],
    ids=["remark", "error", "json remark", "cut json", "cut out geom", "no lat", "no nodes"],
)
def test_a_partial_export_is_refused(tmp_path, content, message):
    with pytest.raises(ev.InputError, match=message):
        read(tmp_path / "export", content)


@pytest.mark.parametrize(
    ("tagged", "along", "against"),
    [
        ({"oneway:motor_vehicle": "yes"}, True, False),
        ({"oneway": "no", "oneway:motorcar": "-1"}, False, True),
        ({"oneway": "yes", "oneway:motor_vehicle": "no"}, True, True),
        ({"oneway:bicycle": "yes"}, True, True),
        ({"vehicle:backward": "no"}, True, False),
        ({"motor_vehicle:forward": "agricultural"}, False, True),
        ({"vehicle:backward": "no", "motorcar": "yes"}, True, True),
        ({"access": "no", "motor_vehicle:forward": "destination"}, True, False),
        ({"oneway": "yes", "vehicle:forward": "no"}, False, False),
    ],
)
def test_the_most_specific_tag_decides_each_direction(tmp_path, tagged, along, against):
    nodes, ways = grid()
    one, other = node(1, 1), node(4, 3)
    graph = read(tmp_path / "a.osm", osm_xml(nodes, [*ways, ([one, other], STREET | tagged)])).graph()
    assert (graph.has_edge(one, other), graph.has_edge(other, one)) == (along, against)


@pytest.mark.parametrize(
    ("zone", "kph"),
    [("BE-VLG:rural", 70), ("BE-WAL:rural", 90), ("BE-BRU:urban", 30), ("BE-VLG:zone30", 30), ("DE-BW:rural", 100)],
)
def test_regions_have_their_own_limits(zone, kph):
    assert tags.tagged_kph({"maxspeed": zone}) == tags.tagged_kph({"source:maxspeed": zone}) == kph


@pytest.mark.parametrize("saved", ["undirected", "all_oneway"])
def test_a_graph_saved_without_directions_gets_them_back(tmp_path, monkeypatch, saved):
    (tmp_path / "a.osm").write_text(osm_xml(*town()), encoding="utf-8")
    usual = load_roads(Roads(), ox.graph_from_xml(tmp_path / "a.osm"))
    monkeypatch.setattr(ox.settings, "all_oneway", saved == "all_oneway")
    graph = ox.graph_from_xml(tmp_path / "a.osm")
    graph = ox.convert.to_undirected(graph) if saved == "undirected" else graph
    ox.save_graphml(graph, tmp_path / "a.graphml")
    wide = read(tmp_path / "b.graphml", (tmp_path / "a.graphml").read_text("utf-8").encode("utf-16"))
    for roads in (read(tmp_path / "a.graphml"), wide, load_roads(Roads(), graph)):
        assert_allclose(streets(roads), streets(usual))
        assert noted(roads, saved)
        starts = [line.coords[0] for line in roads.lines]
        assert_allclose(starts, roads.corners[["lon", "lat"]].to_numpy()[roads.streets["tail"]])


def test_one_way_streets_that_cannot_be_restored_are_counted(tmp_path):
    (tmp_path / "a.osm").write_text(osm_xml(*town()), encoding="utf-8")
    graph = ox.graph_from_xml(tmp_path / "a.osm")
    assert noted(load_roads(Roads(), nx.MultiGraph(graph)), "2 one-way streets can be driven both ways")


def test_a_direction_that_the_user_removed_stays_removed(tmp_path):
    (tmp_path / "a.osm").write_text(osm_xml(*town()), encoding="utf-8")
    graph = ox.graph_from_xml(tmp_path / "a.osm")
    graph.remove_edge(node(2, 2), node(3, 2))
    assert not load_roads(Roads(), graph).graph().has_edge(node(2, 2), node(3, 2))


def test_places_near_the_map_are_collected(tmp_path):
    nodes, ways = town()
    nodes |= {7: place(2, 2.5), 8: place(90, 2), 9: place(3, 2.5)}
    named = {k: {"place": kind, "name": f"N{k}"} for k, kind in {7: "suburb", 8: "town", 9: "farm"}.items()}
    roads = read(tmp_path / "a.osm", osm_xml(nodes, ways, named))
    assert roads.places.to_numpy().tolist() == [["N7", "suburb", *place(2, 2.5)]]
    assert load_roads(Roads(), roads.graph()).places.empty


def test_chargers_are_nodes_areas_and_relations_unless_deleted(tmp_path):
    ring = "".join(f'<nd ref="{node(*at)}"/>' for at in [(1, 1), (2, 1), (2, 2), (1, 2), (1, 1)])
    members = f'<member type="node" ref="{node(3, 3)}" role=""/><member type="node" ref="{node(5, 3)}" role=""/>'
    more = (
        f'<node id="50" action="delete" lon="8" lat="50">{CHARGER}</node>'
        f'<way id="51">{ring}{CHARGER}</way><relation id="52">{members}{CHARGER}</relation>'
    )
    (tmp_path / "a.osm").write_text(plus(more), encoding="utf-8")
    found = osm.charger_table(tmp_path / "a.osm").frame
    assert found["id"].tolist() == ["way/51", "relation/52"]
    assert_allclose(found[["lon", "lat"]], [place(1.5, 1.5), place(4, 3)])
    assert found["wkt"].iloc[0].startswith("POLYGON")


def test_an_extract_needs_no_graph_library_and_its_cache_no_reader(tmp_path):
    (tmp_path / "a.osm").write_text(osm_xml(*town(), {1: {"note": str(tmp_path)}}), encoding="utf-8")
    program = """
import sys
from evagents.inputs import demand
from evagents.inputs.roads.roads import load_roads, road_keys
load_roads(road_keys.Roads(file=sys.argv[1], bbox=[7, 49, 9, 51]))
print(*sorted({"osmium", "osmnx", "networkx", "requests", "rasterio", "shapely", "geopandas"} & set(sys.modules)))
"""
    command = [sys.executable, "-c", program, tmp_path / "a.osm"]
    cold, warm = (subprocess.run(command, capture_output=True, text=True, check=True).stdout for _ in range(2))
    assert not {"osmnx", "networkx"} & set(cold.split())
    assert warm.split() == []
