"""A user's own list of stations, and stations on the roads."""

import gzip
import io
import subprocess
import sys
import zipfile

import geopandas as gpd
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from towns import load, place, said, station_table

import evagents as ev


def notes(stations):
    return " ".join(stations.attrs["warnings"])


def test_every_format_gives_the_same_stations(tmp_path):
    table = station_table()
    layer = gpd.GeoDataFrame(
        table[["name", "plugs", "power_kw"]], geometry=gpd.points_from_xy(table.lon, table.lat), crs=4326
    )
    table.to_csv(tmp_path / "a.csv", index=False)
    table.to_excel(tmp_path / "a.xlsx", index=False)
    layer.to_file(tmp_path / "a.geojson")
    layer.to_crs(25832).to_file(tmp_path / "utm.geojson")
    layer.to_crs(3857).to_file(tmp_path / "a.gpkg")
    layer.to_crs(3035).to_parquet(tmp_path / "a.parquet")
    layer.to_crs(25832).to_file(tmp_path / "shape.shp")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for part in tmp_path.glob("shape.*"):
            archive.write(part, f"folder/{part.name}")
    files = [*tmp_path.glob("a.*"), tmp_path / "utm.geojson"]
    for file in list(files):
        files.append(tmp_path / f"{file.name}.gz")
        files[-1].write_bytes(gzip.compress(file.read_bytes()))
    for file in [*files, tmp_path / "shape.shp"]:
        found = ev.read_stations(file)
        assert found.crs == "EPSG:4326"
        assert found[["id", "name", "plugs"]].values.tolist() == [
            [str(k + 1), r.name, r.plugs] for k, r in enumerate(table.itertuples())
        ]
        assert_allclose(found.get_coordinates(), table[["lon", "lat"]], atol=1e-7)


def test_users_name_their_own_columns_and_crs(read):
    found = read(
        "Ort;RW;HW;Anzahl\nMarkt;500000;5538630,7;3",
        columns={"name": "ort", "lon": "RW", "lat": "HW", "plugs": "Anzahl"},
        crs=25832,
    )
    assert found[["name", "plugs"]].values.tolist() == [["Markt", 3]]
    assert_allclose(found[["lon", "lat"]].iloc[0], [9, 50], atol=1e-5)
    with pytest.raises(ev.InputError, match='Did you mean "Anzahl"'):
        read("lon,lat,Anzahl\n8,50,3", columns={"plugs": "anzal"})


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,B,8,50,two", 'row 3: plugs is "two"'),
        ("b,B,8,50,-1", 'row 3: plugs is "-1"'),
        ("b,B,8,50,2.5", 'row 3: plugs is "2.5"'),
        ("b,B,8,,2", "row 3: its coordinates are missing"),
        ("b,B,8,1,50,1,2", "row 3: it has more cells"),
        ('b,"B,8,50,2\nc,C,8,50,2', "row 3: a quote is not closed"),
        ("a,B,9,51,2", "row 3.*that id at another place"),
    ],
)
def test_a_broken_row_in_a_users_own_list_is_an_error(read, row, message):
    with pytest.raises(ev.InputError, match=message):
        read(f"id,name,lon,lat,plugs\na,A,8,50,2\n{row}\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,x,y,plugs\nA,428000,5539000,2", "looks like metres"),
        ("name,lon,lat,plugs\nA,47.6,-122.3,2", "look swapped"),
        ("name,lon,lat\nA,8,50", "no column of plugs"),
        ("name,plugs\nA,8", "no coordinates"),
        ("name,lon,lat,plugs,Plugs\nA,8,50,1,2", "2 columns named"),
        ("name,lon,lat,plugs\n", "no rows"),
        ("<html>Not found</html>", "not a table"),
        ('{"type": "FeatureCollection", "features": [', "not valid JSON"),
    ],
)
def test_a_file_that_cannot_be_right_names_the_cause(read, text, message):
    with pytest.raises(ev.InputError, match=message):
        read(text)


def test_swapped_and_far_stations_never_snap_silently(town):
    station_table().rename(columns={"lon": "lat", "lat": "lon"}).to_csv(town.parent / "town.csv", index=False)
    with pytest.raises(ev.InputError, match=r'row 2: "Abbey" lies [\d,]+ km .* swapped it is 0 m away'):
        ev.load(town)
    station_table([("Near", 1, 1, 2), ("Far", 30, 1, 5)]).to_csv(town.parent / "town.csv", index=False)
    with pytest.raises(ev.InputError, match=r'row 3: "Far" lies 12\.\d km'):
        ev.load(town)
    assert said(load(town, stations__clip=True), "left out 1 station (5 plugs)")


def test_a_national_register_is_clipped_to_the_city(town):
    rows = [f"Werke;{lat};{lon};2" for lon, lat in (place(2, 2), place(5.6, 2), (13.4, 52.5))]
    (town.parent / "town.csv").write_text(
        "\n".join(["Betreiber;Breitengrad;Längengrad;Anzahl Ladepunkte", *rows]), encoding="utf-8"
    )
    city = ev.load(town)
    assert len(city.stations) == 1
    assert said(city, "left out 2 stations (4 plugs)")


def test_a_file_with_several_layers_asks_which(tmp_path):
    for name, plugs in (("old", 1), ("new", 2)):
        gpd.GeoDataFrame({"plugs": [plugs]}, geometry=gpd.points_from_xy([8], [50]), crs=4326).to_file(
            tmp_path / "a.gpkg", layer=name
        )
    with pytest.raises(ev.InputError, match="2 layers: old, new"):
        ev.read_stations(tmp_path / "a.gpkg")
    assert ev.read_stations(tmp_path / "a.gpkg", layer="new")["plugs"][0] == 2


def test_the_stations_command_prints_csv_in_which_formulas_stay_text(cli, read, tmp_path):
    names = ["=1+1", "+49", "-x", "@home"]
    station_table().assign(name=names, lon=-8.5).to_csv(tmp_path / "list.csv", index=False)
    code, out, err = cli("stations", "list.csv")
    printed = pd.read_csv(io.StringIO(out))
    assert (code, printed["name"].tolist(), printed["lon"][0]) == (0, [f"'{name}" for name in names], -8.5)
    assert "Plugs: 15" in err
    assert read(out)["name"].tolist() == names


def test_rows_with_one_id_and_both_kinds_form_one_site(read):
    found = read("""id,lon,lat,plugs,kind,power_kw,town,price
hub,8,50,4,AC,11,Lee,1
hub,8,50,2,dc,25,Lee,6
kerb,8.1,50,2,,43,,1
fast,8.2,50,1,,44,,1""")
    assert found[["id", "plugs", "dc_plugs", "town"]].values.tolist() == [
        ["hub", 6, 2, "Lee"],
        ["kerb", 2, 0, ""],
        ["fast", 1, 1, ""],
    ]
    assert found.loc[0, ["ac_power_kw", "dc_power_kw", "ac_price", "dc_price"]].tolist() == [11, 25, 1, 6]
    assert "took 1 plug above 43 kW to be DC" in notes(found)


def test_the_printed_table_reads_back_the_same(cli, read):
    first = read("""id,name,lon,lat,plugs,kind,power_kw,town,site_limit_kw,price
a,Hub,8,50,4,ac,11,Lee,200,1
a,Hub,8,50,3,ac,,Lee,,
a,Hub,8,50,2,dc,150,Lee,,7
b,Half known,8.1,50,2,ac,,,,
b,Half known,8.1,50,1,dc,50,,,
c,Slow DC,8.2,50,1,dc,24,,,""")
    code, out, _ = cli("stations", "file.csv")
    again = read(out)
    assert code == 0
    pd.testing.assert_frame_equal(again, first)
    assert read(out, min_power_kw=50)[["plugs", "power_kw"]].values.tolist() == [[2, 150], [1, 50]]


def test_a_column_named_kind_may_mean_something_else(read):
    text = "lon,lat,plugs,kind\n8,50,2,garage"
    assert 'neither "ac" nor "dc" in 1 row' in notes(read(text))
    with pytest.raises(ev.InputError, match='row 2: kind is "garage"'):
        read(text, columns={"kind": "kind"})


@pytest.mark.parametrize("row", ["8,50,2,3,", "8,50,2,0.5,", "8,50,2,some,", "8,50,2,1,ac"])
def test_dc_plugs_must_fit_their_row(read, row):
    with pytest.raises(ev.InputError, match="row 2: dc_plugs is"):
        read(f"lon,lat,plugs,dc_plugs,kind\n{row}")


@pytest.mark.parametrize(
    ("header", "cell", "kw"),
    [("power", "22 kW", 22), ("power", "900 W", 0.9), ("power", "1.2 MW", 1200), ("Power (W)", "1400", 1.4)],
)
def test_powers_follow_their_unit(read, header, cell, kw):
    assert read(f"lon,lat,plugs,{header}\n8,50,2,{cell}")["power_kw"][0] == pytest.approx(kw)


def test_implausible_powers_and_counts_are_noted(read):
    found = read("lon,lat,plugs,power\n8,50,2,22000\n8.1,50,350,0.022")
    assert found["power_kw"].tolist() == [22, 0.022]
    assert all(words in notes(found) for words in ("2 plugs as watts", "below 1 kW", "1 site with over 100 plugs"))
    with pytest.raises(ev.InputError, match='power is "32 A"'):
        read("lon,lat,plugs,power\n8,50,2,32 A")


def test_prices_lose_their_currency_and_tariffs_are_noted(read):
    cells = ["$5", "£2", "3,50 €", "CHF 4", "free", "", "0.39 €/kWh"]
    found = read("lon;lat;plugs;price\n" + "\n".join(f"8;50;2;{cell}" for cell in cells))
    assert_allclose(found["price"], [5, 2, 3.5, 4, 0, 0, float("nan")])
    assert 'no plain price of a charge in 1 row (first: row 8, "0.39 €/kWh")' in notes(found)
    assert "not converted" in notes(found)


def test_columns_that_look_useful_are_not_ignored_in_silence(read):
    found = read("lon,lat,plugs,Max power,status\n8,50,2,22,open\n8.1,50,2,22,planned")
    assert 'columns = { power_kw = "Max power" }' in notes(found)
    assert 'ignored the column "status"' in notes(found)


def test_the_stations_command_loads_no_heavy_library(tmp_path):
    (tmp_path / "s.csv").write_text("id,lon,lat,plugs\na,8,50,2\na,8,50,1", encoding="utf-8")
    script = "import sys; from evagents.cli import app; app(standalone_mode=False); print(*sys.modules)"
    command = [sys.executable, "-c", script, "stations", str(tmp_path / "s.csv")]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "pandas" in loaded
    assert not {"geopandas", "scipy", "pyproj", "shapely", "numba", "osmium", "matplotlib"} & set(loaded)


@pytest.mark.parametrize(
    "text",
    [
        "lon,lat,plugs,type,power\n8,50,2,DC,25\n8.1,50,4,ac,44",
        "lon,lat,ac_plugs,dc_plugs,Power (MW)\n8,50,,2,0.025\n8.1,50,4,,0.044",
    ],
)
def test_a_list_may_state_its_kinds_in_other_ways(read, text):
    assert read(text)[["plugs", "dc_plugs", "power_kw"]].to_numpy().tolist() == [[2, 2, 25], [4, 0, 44]]


def test_a_repeated_row_of_a_list_counts_with_a_note(read):
    stations = read("id,lon,lat,plugs\na,8,50,2\nb,8.1,50,2\na,8,50,2")
    assert stations["plugs"].tolist() == [4, 2]
    assert "equals in every cell (first: row 4)" in stations.attrs["warnings"][0]
