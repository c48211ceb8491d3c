"""Reading districts, and refusing those that cannot be right."""

import pytest
import shapely
from mixed_town import block, write_districts
from towns import load, node, place, said

import evagents as ev
from evagents.city.city import counted, evs_by_corner

WEST, EAST = ("Altstadt", block(-1, -1, 1.5, 6)), ("Südstadt", block(1.5, -1, 3.5, 6))
FAR = ("Elsewhere", block(50, 50, 60, 60))


def with_districts(town, shapes, name="parts.gpkg", crs="EPSG:4326", column="name", **keys):
    path = write_districts(town.parent / name, shapes, crs, column)
    return load(town, districts__file=path, **{f"districts__{key}": value for key, value in keys.items()})


@pytest.mark.parametrize(
    ("name", "crs"), [("a.gpkg", "EPSG:25832"), ("a.geojson", "EPSG:4326"), ("a.shp", "EPSG:3035")]
)
def test_corners_and_points_find_their_district_and_only_ours_count(town, name, crs):
    city = with_districts(town, [WEST, FAR, EAST], name, crs, "Bezirk", ours=["Su\u0308dstadt"])
    assert city.districts.table[["name", "ours"]].to_numpy().tolist() == [["Altstadt", False], ["Südstadt", True]]
    corners = city.corners.index.get_indexer([node(1, 2), node(2, 2), node(4, 2)])
    assert city.districts.of_corner[corners].tolist() == [0, 1, -1]
    assert counted(city)[corners].tolist() == [False, True, False]
    assert counted(city).sum() == 12
    assert city.districts.locate(*zip(place(0, 0), place(3, 3), place(9, 9), strict=True)).tolist() == [0, 1, -1]
    assert said(city, "left out 1 without a corner (Elsewhere)")
    assert (city.system.demand_per_min == ev.load(town).system.demand_per_min).all()


def test_without_districts_everything_counts(town):
    city = load(town, demand__evs=80)
    assert city.districts is None
    assert counted(city).all()
    assert evs_by_corner(city).sum() == pytest.approx(80)


def test_parts_of_one_name_are_joined_and_slivers_and_bow_ties_pass(town):
    bow_tie = shapely.Polygon([place(3.6, -1), place(5.5, 6), place(3.6, 6), place(5.5, -1)])
    halves = [("Altstadt", block(-1, -1, 1.51, 3)), ("Altstadt", block(-1, 3, 1.51, 6))]
    city = with_districts(town, [*halves, EAST, ("Knot", bow_tie), ("Altstadt", FAR[1])])
    assert city.districts.table["name"].tolist() == ["Altstadt", "Südstadt", "Knot"]
    assert city.districts.locate(*place(55, 55)).tolist() == [-1]


def test_a_district_that_the_map_cuts_is_noted(town):
    assert said(with_districts(town, [("Long", block(0, 0, 5, 20))]), "only part of 1 district (Long 26%)")


@pytest.mark.parametrize(
    ("shapes", "keys", "message"),
    [
        ([WEST, ("Ring", block(0.5, -1, 3, 6))], {}, '"Altstadt" and "Ring" overlap, by 40%'),
        ([WEST, EAST, ("City", block(-1, -1, 6, 6))], {}, "overlap, by 100% of the smaller (1 more pair too)"),
        ([FAR], {}, "its districts miss the map"),
        ([("Turned", shapely.transform(WEST[1], lambda points: points[:, ::-1]))], {}, "lon and lat swapped"),
        ([WEST, FAR], {"ours": ["Elsewhere"]}, '"Elsewhere" misses the map'),
        ([WEST, EAST], {"ours": ["sudstadt"]}, 'has no district "sudstadt". Did you mean "Südstadt"?'),
        ([WEST, EAST], {"ours": []}, "districts.ours"),
        ([FAR, ("", EAST[1])], {}, "its district has no name"),
        ([("Spot", shapely.Point(place(1, 1)))], {}, "has no polygon"),
    ],
)
def test_districts_that_cannot_be_right_are_refused(town, shapes, keys, message):
    with pytest.raises(ev.InputError) as refusal:
        with_districts(town, shapes, **keys)
    assert message in str(refusal.value)


def test_numbered_districts_can_be_ours(town):
    path = write_districts(town.parent / "wards.gpkg", [(1, WEST[1]), (2, EAST[1])], column="nr")
    city = load(town, districts__file=path, districts__column="nr", districts__ours=[2])
    assert city.districts.table["ours"].tolist() == [False, True]
