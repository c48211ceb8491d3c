import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from towns import DLAT, DLON, load, node, place, said, write_raster

import evagents as ev


def weights(town, total, **changes):
    """The city, and its corners' demand scaled to a total."""
    city = load(town, **{f"demand__{key}": value for key, value in changes.items()})
    demand = city.corners["demand_per_hour"]
    return city, (demand / demand.sum() * total)[demand > 0].round(6).to_dict()


def block(column, row, value):
    return {node(column + c, row + r): value for c in (0, 1) for r in (0, 1)}


def test_without_a_file_corners_weigh_the_same_and_the_load_sets_the_rate(town):
    system = ev.load(town).system
    assert_allclose(system.demand_per_min, 0.9 * 15 / 90 / 40)
    assert load(town, demand__per_hour=30).system.demand_per_min.sum() == pytest.approx(0.5)


def test_closing_or_adding_plugs_leaves_the_demand_alone(town):
    rate = ev.load(town).system.demand_per_min.sum()
    for city, plugs in ((load(town, stations__closed=[4]), 9), (load(town, stations__plug_factor=1.2), 18)):
        assert (city.system.plugs.sum(), city.system.demand_per_min.sum()) == (plugs, pytest.approx(rate))


def test_points_go_to_their_nearest_corner_and_the_rest_is_reported(town):
    rows = [(*place(1.1, 1.2), 30), (*place(3, 2.1), 50), (*place(40, 2), 20), (*place(2, 2), -1), (*place(4, 4), None)]
    pd.DataFrame(rows, columns=["lon", "lat", "jobs"]).to_csv(town.parent / "d.csv", index=False)
    city, found = weights(town, 80, file="d.csv", column="jobs")
    assert found == {node(1, 1): 30, node(3, 2): 50}
    assert said(city, "total weight of 100, 20 (20.0%) falls outside")
    assert said(city, "2 rows with an empty or negative jobs")


def test_a_polygon_is_spread_over_its_corners_or_goes_to_the_nearest(town):
    zones = [shapely.box(*place(0.5, 0.5), *place(2.5, 2.5)), shapely.box(*place(3.1, 3.1), *place(3.3, 3.3))]
    gpd.GeoDataFrame({"population": [100, 7]}, geometry=zones, crs=4326).to_crs(3035).to_file(town.parent / "d.gpkg")
    assert weights(town, 107, file="d.gpkg")[1] == {**block(1, 1, 25), node(3, 3): 7}


def test_grid_centres_are_recognised_and_each_cell_is_spread(town):
    cells = [(*place(1.5 + 2 * c, 1.5 + 2 * r), value) for (c, r), value in np.ndenumerate([[4, 8], [-1, 12]])]
    pd.DataFrame(cells, columns=["x", "y", "Einwohner"]).to_parquet(town.parent / "d.parquet")
    city, found = weights(town, 24, file="d.parquet")
    assert found == {**block(1, 1, 1), **block(1, 3, 2), **block(3, 3, 3)}
    assert said(city, "grid cells")
    assert len(weights(town, 24, file="d.parquet", cell_m=0)[1]) == 3


def test_a_stated_cell_size_works_in_a_projected_crs(town):
    centre = gpd.GeoSeries([shapely.Point(place(1.5, 1.5))], crs=4326).to_crs(3035)[0]
    (town.parent / "d.csv").write_text(f"x;y;population\n{centre.x:.0f};{centre.y:.0f};8", encoding="utf-8")
    assert weights(town, 8, file="d.csv", crs=3035, cell_m=1000)[1] == block(1, 1, 2)
    with pytest.raises(ev.InputError, match="looks like metres"):
        load(town, demand__file="d.csv")


def test_a_coarse_raster_is_spread_and_its_no_data_ignored(town):
    write_raster(town.parent / "d.tif", [[8, 9999], [4, np.nan]], place(0.5, 4.5), (2 * DLON, 2 * DLAT), "EPSG:4326")
    city, found = weights(town, 12, file="d.tif")
    assert found == {**block(1, 3, 2), **block(1, 1, 1)}
    assert said(city, "2 cells without data")


def test_a_fine_projected_raster_conserves_its_total(town):
    centre = gpd.GeoSeries([shapely.Point(place(2.5, 2.5))], crs=4326).to_crs(25832)[0]
    write_raster(town.parent / "d.tif", np.ones((20, 20)), (centre.x - 500, centre.y + 500), (50, 50), "EPSG:25832")
    city, found = weights(town, 400, file="d.tif")
    assert not said(city, "outside")
    assert found == pytest.approx(block(2, 2, 100), abs=3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lon,lat,population\n50.01,8.01,5", "With lon and lat swapped it fits"),
        ("lon,lat,population\n9,51,5", "all its weight lies outside"),
        ("lon,lat,population\n8.01,50.01,0", "no weight above 0"),
        ("lon,lat,population\n8.01,50.01,many", 'row 2: population is "many"'),
        ("lon,lat,jobs,homes\n8.01,50.01,1,2", "which of jobs, homes"),
    ],
)
def test_unusable_demand_names_the_cause(town, text, message):
    (town.parent / "d.csv").write_text(text, encoding="utf-8")
    with pytest.raises(ev.InputError, match=message):
        load(town, demand__file="d.csv")
