"""Snapping looks only at nearby streets, and finds what a search of all would."""

import networkx as nx
import numpy as np
import pytest
import shapely

from evagents.inputs.roads.roads import load_roads
from evagents.scenario import schema


@pytest.mark.parametrize("stated_length", [{}, {"length": 1.0}])
def test_the_nearest_street_is_found_among_short_long_and_bent_ones(stated_length):
    rng = np.random.default_rng(1)
    places = [8, 50] + rng.random((15, 15, 2)) / 1000 + np.indices((15, 15)).transpose(1, 2, 0) ** 1.5 / 1500
    graph = nx.MultiDiGraph()
    graph.add_nodes_from((k, {"x": x, "y": y}) for k, (x, y) in enumerate(places.reshape(-1, 2)))
    for one, other in nx.grid_2d_graph(15, 15).edges:
        bend = (places[one] + places[other]) / 2 + rng.normal(size=2) / 1000
        tags = {"highway": "motorway" if one[0] == 7 else "residential", **stated_length}
        line = shapely.LineString([places[one], bend, places[other]])
        graph.add_edge(15 * one[0] + one[1], 15 * other[0] + other[1], geometry=line, **tags)
        graph.add_edge(15 * other[0] + other[1], 15 * one[0] + one[1], geometry=line.reverse(), **tags)
    roads = load_roads(schema.Roads(), graph)
    kerbs = shapely.multilinestrings(roads.plane.project(roads.lines[roads.stoppable]))
    for lon, lat in [7.99, 49.99] + rng.random((60, 2)) * 0.055:
        nearest_m = kerbs.distance(shapely.Point(roads.plane.xy([lon], [lat])[0]))
        assert roads.snap([lon], [lat])[1][0] == pytest.approx(nearest_m)
