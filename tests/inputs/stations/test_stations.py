"""Lists and registers of stations. Every row here is invented, in the layout of the real register."""

import gzip
import io
import json
import zipfile

import geopandas as gpd
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from towns import load, place, said, station_table

import evagents as ev


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "file.csv").write_text(
            content if isinstance(content, str) else json.dumps(content), encoding="utf-8"
        )
        return ev.read_stations(tmp_path / "file.csv", **options)

    return read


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


def test_afdc_keeps_open_public_electric_rows_and_filters_plugs_by_power(read):
    text = """Fuel Type Code,Station Name,Status Code,Access Code,EV Level1 EVSE Num,EV Level2 EVSE Num,EV DC Fast Count,Latitude,Longitude,ID
ELEC,Mall,E,public,1,4,2,47.1,-122.1,1
ELEC,Mall 2,E,public,,2,,47.10001,-122.1,2
LPG,Gas,E,public,,,,47.2,-122.1,3
ELEC,Depot,E,private,,9,,47.3,-122.1,4
ELEC,Soon,P,public,,9,,47.4,-122.1,5"""
    found = read(text)
    assert found[["name", "plugs"]].values.tolist() == [["Mall", 9]]
    assert all(f"1 row {reason}" in notes(found) for reason in ("not electric", "not public", "not in service"))
    assert read(text, min_power_kw=40)[["plugs", "power_kw"]].values.tolist() == [[2, 50]]


def test_bundesnetzagentur_adds_the_units_of_a_site_and_skips_broken_rows(read):
    found = read("""Ladesäulenregister;;;;;;;;
;;;;;;;;
Betreiber;Status;Straße;Hausnummer;Breitengrad;Längengrad;Anzahl Ladepunkte;P1 [kW];P2 [kW]
Werke;In Betrieb;Weg;1;50,1;8,1;2;22;11
Werke;In Betrieb;Weg;1;50,1;8,1;1;3,0;
Werke;In Wartung;Weg;2;50,2;8,1;2;22;22
Werke;In Betrieb;Weg;3;50,3.;8,1;2;22;22
Werke;In Betrieb;Weg;4;50,4;8,1;zwei;22;22""")
    assert found[["name", "plugs", "power_kw", "lat"]].values.tolist() == [["Weg 1", 3, 12, 50.1]]
    assert "1 row without readable coordinates (first: row 7)" in notes(found)
    assert "1 row without a readable number of plugs" in notes(found)


def test_irve_v1_counts_a_row_as_a_plug_or_a_site(read):
    found = read("""id_station;n_station;Xlongitude;Ylatitude;nbre_pdc;id_pdc;puiss_max
A;By plug;2.1;48.1;2;A1;22 kW
A;By plug;2.1;48.1;2;A2;22.000
B;By site;2.2;48.2;4;B;3,7kW
C;No count;2.3;48.3;;C1;22 kva""")
    assert found[["plugs", "power_kw"]].values.tolist() == [[2, 22], [4, 3.7], [1, 22]]


def test_irve_v2_drops_repeats_two_wheelers_and_reserved_plugs(read):
    found = read("""id_station_itinerance,nom_station,coordonneesXY,nbre_pdc,id_pdc_itinerance,puissance_nominale,station_deux_roues,condition_acces
A,Gare,"[2.1, 48.1]",3,A1,22000,false,Accès libre
A,Gare,"[2.1, 48.1]",3,A1,22,false,Accès libre
A,Gare,"[2.1, 48.1]",3,A2,22,FALSE,Accès libre
A,Gare,"[2.1, 48.1]",3,A3,3,true,Accès libre
B,Usine,"[2.2, 48.2]",1,B1,22,false,Accès réservé
Non concerné,Nord,"[3.0, 50.0]",1,Non concerné,7,false,Accès libre
Non concerné,Sud,"[3.0, 43.0]",1,Non concerné,7,false,Accès libre""")
    assert found[["name", "lon", "plugs", "power_kw"]].values.tolist() == [
        ["Gare", 2.1, 2, 22],
        ["Nord", 3, 1, 7],
        ["Sud", 3, 1, 7],
    ]


def test_belib_counts_rows_and_not_their_repeated_count(read):
    found = read("""ID PDC local;Statut du Point de charge;ID Station local;Nom station;Nombre point de recharge;Coordonnées géographiques;Stationnement 2 roues
1;En service;P1;Rue;4;48.8,2.3;False
2;En service;P1;Rue;4;48.8,2.3;
3;En service;P1;Rue;4;48.8,2.3;True
4;En test;P1;Rue;4;48.8,2.3;False""")
    assert found[["id", "lon", "lat", "plugs"]].values.tolist() == [["P1", 2.3, 48.8, 2]]


def test_open_charge_map_falls_back_on_its_connections(read):
    def record(k, connections, **more):
        return {
            "ID": k,
            "AddressInfo": {"Title": f"S{k}", "Latitude": 30 + k / 10, "Longitude": -97},
            "Connections": connections,
            **more,
        }

    two = [{"Quantity": 2, "PowerKW": 7}, {"Quantity": None, "PowerKW": 22}]
    found = read(
        [
            record(1, two),
            record(2, two, NumberOfPoints=2),
            record(3, []),
            record(4, two, StatusTypeID=150),
            record(5, two, UsageTypeID=2),
        ]
    )
    assert found["plugs"].tolist() == [3, 2, 1]
    assert found["power_kw"][0] == 12
    assert "each was given 1" in notes(found)


def test_osm_tags_give_plugs_power_and_exclusions(read):
    tags = [
        {"capacity": "4", "socket:type2:output": "11 kW;22 kW"},
        {"socket:type2": "2", "socket:typee": "2"},
        {},
        {"access": "private"},
        {"bicycle": "yes"},
        {"motorcar": "no"},
    ]
    found = read(
        {
            "elements": [
                {"type": "node", "id": k, "lat": 50 + k / 10, "lon": 8, "tags": {"amenity": "charging_station", **t}}
                for k, t in enumerate(tags, 1)
            ]
        }
    )
    assert found["plugs"].tolist() == [4, 2, 1]
    assert found["power_kw"][0] == 22
    assert "2 rows not for cars" in notes(found)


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
        ("b,B,8,50,0", 'row 3: plugs is "0"'),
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
