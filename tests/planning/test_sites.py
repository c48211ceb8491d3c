import pytest
from towns import grid, node, osm_xml, write_town

import evagents as ev
from evagents.planning.request import Request
from evagents.planning.search.problem import formulate


def site_names(folder, named):
    """The candidates' names by id, in a town where only these streets have one."""
    town = write_town(folder)
    nodes, ways = grid()
    ways = [(refs, tags if tags.get("name") in named else tags | {"name": None}) for refs, tags in ways]
    (folder / "roads.osm").write_text(osm_xml(nodes, ways), encoding="utf-8")
    return formulate(ev.load(town), Request(add_plugs=2)).reduced.options.set_index("id")["name"]


@pytest.mark.parametrize(
    ("named", "corner", "name"),
    [
        (["Row 2", "Column 3"], (3, 2), {"Row 2 / Column 3", "Column 3 / Row 2"}),
        (["Row 2"], (3, 5), {"1.5 km north of Row 2"}),
        (["Column 3"], (2, 3), {"0.5 km west of Column 3"}),
        ([], (3, 2), {f"Corner {node(3, 2)}"}),
    ],
)
def test_a_new_site_is_named_by_its_streets_or_by_its_way_from_the_nearest_named_one(tmp_path, named, corner, name):
    assert site_names(tmp_path, named)[f"new-{node(*corner)}"] in name
