"""Extracts are simplified on arrays; osmnx does the same on a graph."""

import networkx as nx
import numpy as np
import osmnx as ox
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from evagents.inputs.roads.roads import load_roads
from evagents.inputs.roads.simplify import chains
from evagents.scenario.road_keys import Roads

WAYS = st.lists(st.tuples(st.lists(st.integers(0, 24), min_size=2, max_size=7), st.booleans()), min_size=1, max_size=6)


@settings(max_examples=150)
@given(WAYS)
def test_streets_are_those_of_osmnx(ways):
    graph = nx.MultiDiGraph()
    for nodes, two_way in ways:
        for tail, head in nx.utils.pairwise(nodes):
            if tail != head and not graph.has_edge(tail, head) and not graph.has_edge(head, tail):
                graph.add_edges_from([(tail, head), (head, tail)][: 1 + two_way])
    graph = nx.convert_node_labels_to_integers(graph)
    if not graph:
        graph.add_edge(0, 1)
    for node, data in graph.nodes(data=True):
        data.update(x=node, y=0)
    tail, head = np.array(list(graph.edges())).T
    found = chains(tail, head, np.zeros(len(graph), dtype=bool))
    streets = [[tail[run[0]], *head[run]] for run in np.split(found.segment, found.start[1:-1])]

    simple = ox.simplify_graph(graph, remove_rings=False)
    expected = [list(line.xy[0]) if line else [u, v] for u, v, line in simple.edges(data="geometry")]
    assert sorted(streets) == sorted(expected)
    assert list(found.corners) == sorted(simple)


def test_a_real_extract_has_the_corners_and_lengths_of_osmnx(data, tmp_path):
    osmium = pytest.importorskip("osmium")
    plain = tmp_path / "plain.osm"
    streets = osmium.FileProcessor(data / "heidelberg" / "roads.osm.pbf", osmium.osm.WAY)
    with osmium.BackReferenceWriter(plain, data / "heidelberg" / "roads.osm.pbf") as writer:
        for way in streets.with_filter(osmium.filter.TagFilter(("highway", "secondary"), ("highway", "tertiary"))):
            if way.tags.get("oneway", "no") in ("yes", "no"):
                writer.add_way(way.replace(tags={"highway": "tertiary", "oneway": way.tags.get("oneway", "no")}))
    graph = ox.truncate.largest_component(ox.graph_from_xml(plain, retain_all=True), strongly=True)
    roads = load_roads(Roads(file=plain))
    assert sorted(roads.corners["node"]) == sorted(graph)
    lengths = [length for *_, length in graph.edges(data="length")]
    assert_allclose(sorted(roads.streets["length_m"]), sorted(lengths), rtol=4e-3)  # osmnx measures on a sphere
