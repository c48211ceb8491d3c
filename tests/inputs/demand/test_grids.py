"""Census grids and rasters as they are published. All values are invented."""

import zipfile

import numpy as np
import pytest
from pyproj import Transformer
from towns import DLAT, DLON, grid, osm_xml, place, write_raster

import evagents as ev
from evagents.inputs.demand import corner_weights, describe_demand
from evagents.inputs.roads.roads import load_roads
from evagents.scenario import schema

CELLS = [(4178000, 2989000, 1200), (4179000, 2989000, 0), (4178000, 2990000, 300), (4300000, 2989000, 9000)]
"""West, south and people of 1 km cells in EPSG:3035. The last is far from the town."""


@pytest.fixture(scope="module")
def roads(tmp_path_factory):
    path = tmp_path_factory.mktemp("roads") / "roads.osm"
    path.write_text(osm_xml(*grid()), encoding="utf-8")
    return load_roads(schema.Roads(file=path))


def spread(roads, cells):
    """The weights of cells (west, south, size, people), shared among their corners."""
    x, y = Transformer.from_crs(4326, 3035, always_xy=True).transform(roads.corners["lon"], roads.corners["lat"])
    inside = [((w <= x) & (x < w + size) & (s <= y) & (y < s + size), people) for w, s, size, people in cells]
    return sum(held * people / held.sum() for held, people in inside)


def weigh(roads, path, lines=None, **keys):
    if lines:
        path.write_text("\n".join(lines), encoding="utf-8")
    return corner_weights(schema.Demand(file=path, load=1.0, **keys), roads)


LAYOUTS = {
    "GRD_ID,TOT_P_2018,TOT_P_2021": lambda w, s: f"CRS3035RES1000mN{s}E{w},1",
    "GRD_ID,X_LLC,Y_LLC,TOT_P_2021": lambda w, s: f"CRS3035RES1000mN{s}E{w},{w},{s}",
    "SPATIAL,T": lambda w, s: f"DE_CRS3035RES1000mN{s}E{w}",
    "idcar_nat,idcar_1km,ind": lambda w, s: f"CRS3035RES4000mN2988000E4176000,CRS3035RES1000mN{s}E{w}",
    "GRD_ID,TOT_P": lambda w, s: f"1kmN{s // 1000}E{w // 1000}",
    "CELLCODE,population": lambda w, s: f"1kmE{w // 1000}N{s // 1000}",
    "EOFORIGIN,NOFORIGIN,population": lambda w, s: f"{w},{s}",
    "id,population": lambda w, s: f"CRS3035RES1kmE{w}N{s}",
    "X_LLC,Y_LLC,population": lambda w, s: f"{w},{s}",
    "GRD_ID,x,y,population": lambda w, s: f"1kmN{s // 1000}E{w // 1000},{w},{s}",
    "x_mp_1km,y_mp_1km,Einwohner": lambda w, s: f"{w + 500},{s + 500}",
}


@pytest.mark.parametrize("header", LAYOUTS)
def test_a_european_grid_needs_no_key(roads, tmp_path, header):
    lines = [header, *(f"{LAYOUTS[header](w, s)},{people}" for w, s, people in CELLS)]
    weight, notes = weigh(roads, tmp_path / "g.csv", lines)
    assert weight == pytest.approx(spread(roads, [(w, s, 1000, people) for w, s, people in CELLS[:3]]))
    assert notes[0] == "g.csv: 1,500 people on the map, out of 10,500 in a file that covers a wider area."
    found = describe_demand(tmp_path / "g.csv")
    assert (found.kind, found.column, found.crs, found.missing) == ("grid", header.split(",")[-1], "EPSG:3035", {})


def test_corners_stay_corners_when_the_user_names_them(roads, tmp_path):
    lines = ["X_LLC,Y_LLC,jobs", "4178000,2989000,50"]
    keys = {"columns": {"lon": "X_LLC", "lat": "Y_LLC"}, "crs": "EPSG:3035", "column": "jobs"}
    weight, _ = weigh(roads, tmp_path / "g.csv", lines, cell_m=1000.0, **keys)
    assert weight == pytest.approx(spread(roads, [(4178000, 2989000, 1000, 50)]))
    with pytest.raises(ev.InputError, match="cells of unknown size"):
        weigh(roads, tmp_path / "g.csv", **keys)


def test_cells_may_differ_in_size_and_some_people_have_none(roads, tmp_path):
    lines = ["GRD_ID,T", "CRS3035RES2000mN2988000E4178000,80", "CRS3035RES1000mN2990000E4178000,20", "DE_unallocated,7"]
    weight, notes = weigh(roads, tmp_path / "g.csv", lines)
    assert weight == pytest.approx(spread(roads, [(4178000, 2988000, 2000, 80), (4178000, 2990000, 1000, 20)]))
    assert "g.csv: left out 1 row allocated to no cell." in notes
    with pytest.raises(ev.InputError, match="row 4: its coordinates are missing or unreadable"):
        weigh(roads, tmp_path / "g.csv", [*lines[:3], "CRS3035,7"])


def test_a_nordic_grid_is_not_taken_for_europes(roads, tmp_path):
    with pytest.raises(ev.InputError, match="Name it with crs"):
        weigh(roads, tmp_path / "g.csv", ["grd_id,population", "1kmN6675E0385,40"])
    assert list(describe_demand(tmp_path / "g.csv").missing) == ["crs"]


def test_class_codes_are_named_and_a_whole_census_of_them_refused(roads, tmp_path):
    def census(cells):
        return ["x_mp_1km;y_mp_1km;Einwohner", *(f"{4178500 + 1000 * k};2989500;{k % 6 + 1}" for k in range(cells))]

    assert any("class codes" in note for note in weigh(roads, tmp_path / "g.csv", census(4))[1])
    with pytest.raises(ev.InputError, match=r"class codes.*spitze Werte"):
        weigh(roads, tmp_path / "g.csv", census(200))


def test_a_point_between_thousands_is_no_decimal(roads, tmp_path):
    rows = zip([place(1.1, 1), place(3.1, 2), place(4.1, 4)], ["1.250", "830", "12.400"], strict=True)
    lines = ["lon;lat;Einwohner", *(f"{lon};{lat};{people}" for (lon, lat), people in rows)]
    with pytest.raises(ev.InputError, match="decimal or thousands"):
        weigh(roads, tmp_path / "d.csv", lines)
    assert list(describe_demand(tmp_path / "d.csv").missing) == ["decimal"]
    weight, _ = weigh(roads, tmp_path / "d.csv", decimal=",")
    assert sorted(weight[weight > 0]) == [830, 1250, 12400]


def test_a_zipped_raster_is_found_beside_its_documents(roads, tmp_path):
    write_raster(tmp_path / "d.tif", [[8, 0], [4, 2]], place(0.5, 4.5), (2 * DLON, 2 * DLAT), "EPSG:4326")
    expected, _ = weigh(roads, tmp_path / "d.tif")
    path = tmp_path / "Łódź.download"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "d.tif", "data/2020.TIF")
        for name in ("metadata.xlsx", "readme.txt", "__MACOSX/._2020.tif"):
            archive.writestr(name, "about")
    np.testing.assert_array_equal(weigh(roads, path)[0], expected)
    assert describe_demand(path)[::3] == ("raster", "EPSG:4326")
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("2030.tif", "broken")
    assert "2020, 2030" in describe_demand(path).missing["layer"]
    assert weigh(roads, path, layer="2020")[0].sum() == 14
    with pytest.raises(ev.InputError, match="cannot be read as a GeoTIFF"):
        weigh(roads, path, layer="2030")


def test_a_file_names_the_keys_that_it_needs(tmp_path):
    (tmp_path / "d.csv").write_text("x,y,jobs,homes\n477000,5473000,1,2", encoding="utf-8")
    found = describe_demand(tmp_path / "d.csv")
    assert (found.candidates, found.crs, sorted(found.missing)) == (["jobs", "homes"], None, ["column", "crs"])


CORNERS = {
    "xllcorner,yllcorner": lambda w, s: f"{w},{s}",
    "x_sw,y_sw,x_mp,y_mp": lambda w, s: f"{w},{s},{w + 500},{s + 500}",
    "xmin,ymin,xmax,ymax": lambda w, s: f"{w},{s},{w + 1000},{s + 1000}",
    "left,top,right,bottom": lambda w, s: f"{w},{s + 1000},{w + 1000},{s}",
}


@pytest.mark.parametrize("header", CORNERS)
def test_corners_of_no_usual_system_need_only_the_crs(roads, tmp_path, header):
    lines = [f"{header},population", *(f"{CORNERS[header](w, s)},{people}" for w, s, people in CELLS)]
    weight, _ = weigh(roads, tmp_path / "g.csv", lines, crs="EPSG:3035")
    assert weight == pytest.approx(spread(roads, [(w, s, 1000, people) for w, s, people in CELLS[:3]]))
    with pytest.raises(ev.InputError, match="name no system"):
        weigh(roads, tmp_path / "g.csv")


@pytest.mark.parametrize(("header", "epsg"), [("E_KOORD,N_KOORD", 2056), ("X_KOORD,Y_KOORD", 21781)])
def test_a_swiss_hectare_lies_north_east_of_its_coordinates(roads, tmp_path, header, epsg):
    x, y = Transformer.from_crs(4326, epsg, always_xy=True).transform(roads.corners["lon"], roads.corners["lat"])
    lines = [f"RELI,{header},B22BTOT", *(f"{k},{x[k] // 100 * 100:.0f},{y[k] // 100 * 100:.0f},{k}0" for k in (8, 15))]
    # Without the reach to a nearby corner, only a cell that holds its corner gives it any weight.
    weight, _ = weigh(roads, tmp_path / "g.csv", lines, max_snap_m=0.001)
    assert {k: weight[k] for k in np.flatnonzero(weight)} == {8: 80, 15: 150}


def test_a_repeated_census_row_counts_once_and_a_cell_on_a_border_adds_up(roads, tmp_path):
    lines = ["GRD_ID,CNTR_CODE,TOT_P", *(f"1kmN2989E4178,{row}" for row in ("DE,1000", "FR,200", "DE,1000"))]
    weight, notes = weigh(roads, tmp_path / "g.csv", lines)
    assert weight.sum() == pytest.approx(1200)
    assert "left out 1 row listed twice" in " ".join(notes)
    assert "added 1 row to an earlier one of the same cell" in " ".join(notes)


def test_centres_that_look_like_corners_get_a_note(roads, tmp_path):
    for shift, is_doubted in ((0, True), (500, False)):
        cells = [f"{x + shift},{y + shift},70" for x in (4178000, 4179000) for y in (2989000, 2990000)]
        _, notes = weigh(roads, tmp_path / "g.csv", ["x,y,population", *cells], crs="EPSG:3035")
        assert ("as corners are" in " ".join(notes)) == is_doubted


def test_a_table_that_describes_a_zipped_raster_is_passed_over(roads, tmp_path):
    write_raster(tmp_path / "people.tif", [[1200]], (4178000, 2990000), (1000, 1000), "EPSG:3035")
    with zipfile.ZipFile(tmp_path / "people.zip", "w") as archive:
        archive.write(tmp_path / "people.tif", "people.tif")
        archive.writestr("metadata.csv", "key,value\nyear,2021")
    assert weigh(roads, tmp_path / "people.zip")[0] == pytest.approx(spread(roads, [(4178000, 2989000, 1000, 1200)]))
