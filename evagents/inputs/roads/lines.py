"""From a GIS layer of lines to corners and streets. The ends of every line stay corners."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from evagents.base import limits
from evagents.base.errors import InputError, count
from evagents.files.cache import Prepared
from evagents.files.table import Table
from evagents.inputs.geography import LONLAT
from evagents.inputs.roads import tags as meaning
from evagents.inputs.roads.extracts import prepare_ways
from evagents.inputs.roads.junctions import Points, has_twin, joined_by_id, joined_by_place
from evagents.inputs.roads.layer_files import open_layer
from evagents.inputs.roads.line_columns import driving_tags, street_names
from evagents.inputs.roads.streets import no_roads, not_a_road_file
from evagents.inputs.roads.ways import CLIP_ADVICE, Ways, place_table
from evagents.scenario import road_keys

if TYPE_CHECKING:
    from networkx import MultiGraph

_NODE_COLUMNS = (
    *(("from_node", "to_node"), ("from_node_id", "to_node_id"), ("start_node", "end_node"), ("fnode", "tnode")),
    *(("source", "target"), ("from_id", "to_id"), ("a_node", "b_node"), ("from", "to"), ("u", "v"), ("a", "b")),
)


def prepare_lines(section: road_keys.Roads, area: shapely.Geometry | None) -> Prepared:
    """The corners and streets that a car may drive inside the area."""
    table, lines = _read_lines(section, area)
    is_osmnx = all(map(table.find, ("u", "v", "key", "osmid"))) and lines.index.is_unique
    if is_osmnx and section.columns == road_keys.RoadColumns() and section.speed_unit is None:
        from evagents.inputs.roads.graphs import prepare_graph

        tables, notes = prepare_graph(_osmnx_graph(table, lines), table.name, area)
        return tables, [*notes, *table.notes]

    tags = driving_tags(table, section).loc[lines.index]
    is_road = tags["highway"].isin(meaning.DEFAULT_KPH).to_numpy()
    if not is_road.any():
        raise InputError(f"{no_roads(table.name, clipped=False)} {' '.join(table.notes)}")
    if not is_road.all():
        table.note(f"left out {count((~is_road).sum(), 'line')} of a class that cars do not use.")
    tags, lines = tags[is_road], lines[is_road]
    points, ids = _joined(table, lines, section.columns)
    tags = _with_directions(table, tags, has_twin(points))
    style, styles = pd.MultiIndex.from_frame(tags).factorize()
    ways = Ways(
        styles=[{key: value for key, value in zip(tags.columns, row, strict=True) if value} for row in styles],
        style=style,
        name=street_names(table, section.columns.name)[lines.index].tolist(),
        way=points.line,
        node=points.node,
        lon=points.lonlat[:, 0],
        lat=points.lonlat[:, 1],
        pinned=np.unique(points.node[points.ends]).tolist(),
        places=place_table(),
        notes=table.notes,
    )
    tables, notes = prepare_ways(ways, table.name, area, service_roads=section.service_roads)
    if ids is not None:
        # Where the area cuts a line, its last point inside becomes a corner, which has no id.
        nodes = pd.Series([ids[node] if node >= 0 else f"-{10**15 - node}" for node in tables["corners"]["node"]])
        tables["corners"]["node"] = _as_ids(nodes)
    return tables, notes


def _read_lines(section: road_keys.Roads, area: shapely.Geometry | None) -> tuple[Table, pd.Series]:
    """The table, and the lines in lon/lat that reach into the area, by row. A row may have several."""
    assert section.file is not None
    table, shapes = open_layer(
        section.file, "Line", layer=section.layer, crs=section.crs, encoding=section.encoding, decimal=section.decimal
    )
    table.refuse_ragged()
    if shapes is not None:
        shapes = shapes[shapes.geom_type.isin(["LineString", "MultiLineString"]) & (shapely.length(shapes.array) > 0)]
    if shapes is None or shapes.empty:
        raise not_a_road_file(table.name, ": it has no lines")
    if skipped := len(table.frame) - len(shapes):
        table.note(f"left out {count(skipped, 'row')} without a line.")
    if area is not None:
        shapes = shapes[shapes.intersects(area)]
        if shapes.empty:
            raise no_roads(table.name, clipped=True)
        table.frame = table.frame.loc[shapes.index]
    whole = shapes.to_numpy().copy()
    in_parts = shapely.get_num_geometries(whole) > 1
    whole[in_parts] = shapely.line_merge(whole[in_parts], directed=True)
    parts, row = shapely.get_parts(whole, return_index=True)
    points = int(shapely.get_num_coordinates(parts).sum())
    limits.enforce(f"{table.name}: points of road", points, limits.ROAD_POINTS, CLIP_ADVICE)
    return table, pd.Series(parts, index=shapes.index[row])


def _as_ids(text: pd.Series) -> pd.Series:
    """Ids as whole numbers, if they all are."""
    return text.astype("int64") if text.str.fullmatch(r"0|-?[1-9]\d{0,17}").all() else text


def _osmnx_graph(table: Table, lines: pd.Series) -> MultiGraph:
    """The graph that osmnx saved. In an undirected one, the lines run from `from` to `to`."""
    import networkx as nx

    is_undirected = bool(table.find("from") and table.find("to"))
    graph = (nx.MultiGraph if is_undirected else nx.MultiDiGraph)(crs=LONLAT)
    columns = ("from", "to") if is_undirected else ("u", "v")
    for column in columns:
        table.refuse(table.blank(table.find(column)), None, f"its node {column} is missing.")
    ends = _as_ids(pd.concat([table.text(column)[lines.index] for column in columns])).to_numpy().reshape(2, -1)
    for nodes, position in zip(ends, (0, -1), strict=True):
        places = shapely.get_coordinates(shapely.get_point(lines.to_numpy(), position)).tolist()
        graph.add_nodes_from((node, {"x": x, "y": y}) for node, (x, y) in zip(nodes.tolist(), places, strict=True))
    cells = pd.DataFrame({name: table.text(name) for name in table.frame.columns if name not in ("u", "v", "key")})
    for name in cells.columns.intersection(["oneway", "reversed"]):
        # Some formats have no truth values.
        cells[name] = cells[name].replace({"0": "False", "1": "True"})
    rows = cells.loc[lines.index].to_dict("records")
    for tail, head, row, line in zip(*ends.tolist(), rows, lines, strict=True):
        data = {key: value for key, value in row.items() if value not in ("", "nan")}
        graph.add_edges_from([(tail, head, data | {"geometry": line})])
    return graph


def _joined(table: Table, lines: pd.Series, named: road_keys.RoadColumns) -> tuple[Points, pd.Index | None]:
    """The lines' points, and the ids that their nodes stand for if the layer has usable ones."""
    pairs = [(table.find(tail), table.find(head)) for tail, head in _NODE_COLUMNS]
    if named.from_node and named.to_node:
        pairs = [(table.require(named.from_node), table.require(named.to_node))]
    for tail, head in filter(all, pairs):
        cells = np.column_stack([table.text(column)[lines.index] for column in (tail, head)])
        codes, ids = pd.factorize(cells.ravel(), sort=True)
        is_complete = lines.index.is_unique and (cells != "").all()
        if is_complete and (points := joined_by_id(lines.to_numpy(), codes.reshape(-1, 2))):
            table.note(f'lines were joined by the node ids in "{tail}" and "{head}".')
            return points, pd.Index(ids)
        table.note(f'"{tail}" and "{head}" were not used as node ids, as they have gaps or do not fit the lines.')
    table.note(
        "lines were joined where they share a point, or where one ends within a metre of another. Lines that only "
        "cross are taken for bridges."
    )
    return joined_by_place(lines.to_numpy()), None


def _with_directions(table: Table, tags: pd.DataFrame, is_twin: np.ndarray) -> pd.DataFrame:
    """The tags with `oneway`. A street that has a line for each direction is driven along each."""
    if "oneway" in tags:
        return tags.assign(oneway=tags["oneway"].mask(is_twin & tags["oneway"].isin(["", "no"]), "yes"))
    if is_twin.mean() > 0.5:
        single = count((~is_twin).sum(), "line")
        table.note(f"most streets have a line for each direction, so lines are one-way; {single} had no way back.")
        return tags.assign(oneway="yes")
    table.note("every street can be driven both ways.")
    return tags.assign(oneway=np.where(is_twin, "yes", "no"))
