"""Restoring the directions of a graph that was saved without them: undirected, or with each way only once."""

from __future__ import annotations

from collections.abc import Hashable

import networkx as nx
import shapely

from evagents.base.errors import count
from evagents.inputs.roads import tags as meaning
from evagents.inputs.roads.tags import Tags

_TURNED = {"-1", "reverse", "T"}
"""osmnx turns such a way round, and may leave its tag as it was."""


def directed_copy(source: nx.Graph, name: str) -> tuple[nx.MultiDiGraph, list[str]]:
    """A copy with an edge for each direction that may be driven, and notes on how that was decided."""
    graph = nx.MultiDiGraph(source)
    if not source.is_directed():
        return graph, _restore_one_ways(graph, name)
    if _holds_ways_once(graph):
        return graph, _add_return_edges(graph, name)
    return graph, _remove_barred_sides(graph, name)


def _says(data: Tags, key: str, *words: str) -> bool:
    return any(value.lower() in words for value in meaning.values(data.get(key)))


def _directions(data: Tags) -> tuple[bool, bool]:
    """Whether a car may drive along an edge, and against it."""
    oneway = set(meaning.values(data.get("oneway")))
    if oneway & _TURNED:
        along, against = meaning.directions({**data, "oneway": "-1"})
        return against, along
    along, against = meaning.directions({**data, "oneway": "yes"} if "F" in oneway else data)
    return (against, along) if meaning.values(data.get("reversed")) == ["True"] else (along, against)


def _restore_one_ways(graph: nx.MultiDiGraph, name: str) -> list[str]:
    """osmnx's `to_undirected` writes each edge's former direction into `from` and `to`."""
    barred, unknown, is_tagged = [], 0.0, False
    for tail, head, key, data in graph.edges(keys=True, data=True):
        is_tagged |= "oneway" in data
        if tail == head or not meaning.is_open(data):
            continue
        along, against = _directions(data)
        ends = str(data.get("from")), str(data.get("to"))
        if ends == (str(head), str(tail)):
            _turn_line(data)
            along = against
        elif ends != (str(tail), str(head)):
            unknown += 0.5 * (along != against)
            continue
        if not along:
            barred.append((tail, head, key))
    graph.remove_edges_from(barred)
    advice = "Save the directed graph to keep one-way streets."
    notes = []
    if barred:
        notes.append(f"{name} is undirected; {count(len(barred), 'one-way street')} got the direction of from and to.")
    if unknown:
        streets = count(unknown, "one-way street")
        notes.append(f"{name} is undirected and lacks from and to, so {streets} can be driven both ways. {advice}")
    elif not is_tagged and not barred:
        notes.append(f"{name} is undirected, so every street can be driven both ways. {advice}")
    return notes


def _holds_ways_once(graph: nx.MultiDiGraph) -> bool:
    """Whether most two-way streets have a single edge, as osmnx's `all_oneway` leaves them."""
    edges = list(graph.edges(data=True))
    if any(_says(data, "reversed", "true") for *_, data in edges):
        return False
    keeps_raw_tags = any(_says(data, "oneway", "yes", "no", "-1") for *_, data in edges)

    def is_two_way(data: Tags) -> bool:
        # Only in OpenStreetMap's own tags does a missing oneway mean two-way.
        from_osm = "reversed" in data or (keeps_raw_tags and "osmid" in data)
        return ("oneway" in data or from_osm) and all(_directions(data))

    returns = [graph.has_edge(head, tail) for tail, head, data in edges if tail != head and is_two_way(data)]
    return sum(returns) < len(returns) / 2


def _add_return_edges(graph: nx.MultiDiGraph, name: str) -> list[str]:
    added: list[tuple[Hashable, Hashable, Tags]] = []
    for tail, head, key, data in list(graph.edges(keys=True, data=True)):
        if not meaning.is_open(data):
            continue
        along, against = _directions(data)
        if against:
            back = dict(meaning.facing(data, "backward"))
            _turn_line(back)
            added.append((head, tail, back))
        data.update(meaning.facing(data, "forward"))
        if not along:
            graph.remove_edge(tail, head, key)
    graph.add_edges_from(added)
    return [f"{name} holds each way once (all_oneway), so {count(len(added), 'two-way street')} got the way back."]


def _remove_barred_sides(graph: nx.MultiDiGraph, name: str) -> list[str]:
    """osmnx heeds only `oneway`, but a graph may have kept tags such as `oneway:motor_vehicle`."""
    barred = [
        (tail, head, key)
        for tail, head, key, data in graph.edges(keys=True, data=True)
        if meaning.values(data.get("oneway")) == ["False"]
        and len(meaning.values(data.get("reversed"))) == 1
        and meaning.is_open(data)
        and not _directions(data)[0]
    ]
    graph.remove_edges_from(barred)
    return [f"{name}: left out {count(len(barred), 'edge')} against the direction for cars."] if barred else []


def _turn_line(data: dict[str, object]) -> None:
    line = data.get("geometry")
    if isinstance(line, str):
        line = shapely.from_wkt(line, on_invalid="ignore")
    if isinstance(line, shapely.LineString):
        data["geometry"] = line.reverse()
