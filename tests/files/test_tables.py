import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evagents import InputError
from evagents.base import limits
from evagents.files import delimited
from evagents.files.mojibake import repaired
from evagents.files.reader import read_table


@pytest.fixture
def table(tmp_path):
    def read(text, **options):
        (tmp_path / "t.csv").write_bytes(text.encode())
        return read_table(tmp_path / "t.csv", ["name", "lon"], **options)

    return read


@pytest.mark.parametrize(("ending", "stray"), [("\n", "\r"), ("\r\n", "\r"), ("\r\n", "\n"), ("\r", "\n")])
def test_a_stray_line_break_stays_in_its_cell_unless_it_ends_a_row(table, ending, stray):
    lines = ["name,note,plugs", f"Mill,behind the{stray}library,2", f"Kiln,,3{stray}Dock,,4", "Yard,,5", ""]
    found = table(ending.join(lines))
    assert found.numbers("plugs").to_dict() == {2: 2, 3: 3, 4: 4, 5: 5}
    assert found.text("note")[2] == "behind the library"


def test_cells_under_an_unnamed_column_are_noted_and_slipped_ones_are_still_found(table):
    found = table("name,plugs,,\nMill,2,,\nKiln,3,,checked\nDock, East,4,,\n")
    assert (found.ragged, "1 row" in found.notes[0], "row 3" in found.notes[0]) == ([4], True, True)
    assert table("name,plugs,\nMill,2\nKiln,3\nDock, East,4\n").ragged == [4]


@pytest.mark.parametrize("separator", [";", ",", "\t"])
def test_thousands_beside_coordinates_with_points_are_refused_until_the_user_says(table, separator):
    text = "lon;people\n8.6671;1.250\n8.6812;830\n8.7003;12.400".replace(";", separator)
    found = table(text)
    found.numbers("lon", small=True)
    with pytest.raises(InputError, match=r'row 2: people is "1\.250", which could be a decimal or thousands'):
        found.numbers("people")
    assert table(text, decimal=",").numbers("people").tolist() == [1250, 830, 12400]
    assert table(text, decimal=".").numbers("people").tolist() == [1.25, 830, 12.4]


def test_a_column_of_three_decimals_throughout_is_read_as_decimals(table):
    found = table("lon,weight\n8.6671,1.250\n8.6812,0\n8.7003,12.400")
    assert (found.numbers("weight").tolist(), found.notes) == ([1.25, 0, 12.4], [])


@pytest.mark.parametrize("codecs", [["cp1252"], ["latin-1"], ["mac_roman"], ["latin-1", "latin-1"]])
def test_text_decoded_twice_is_repaired_and_reported(table, codecs):
    text = "name,Accès\nBrücke d’été,réservé à\nKöln,"
    for codec in codecs:
        text = text.encode().decode(codec)
    found = table(text)
    assert (found.text("name").tolist(), found.text("acces")[2]) == (["Brücke d’été", "Köln"], "réservé à")
    assert found.notes == ["t.csv: repaired text that had been decoded twice."]


@pytest.mark.parametrize(
    "name", ["SÃO JOÃO", "Âge", "«CAFÉ»", "Åre Älv", "È’", "ESPAÑA", "Maß² ", "√2", "Łódź", "Москва"]
)
def test_sound_text_is_left_alone(name):
    assert repaired(name) == name
    assert repaired(name.encode().decode("latin-1")) == name


def test_an_option_that_a_file_has_no_use_for_is_named(table):
    assert table("name\nMill", layer="sites").notes == ['t.csv: layer = "sites" has no effect on this kind of file.']


def test_a_stray_nul_is_dropped_but_a_picture_is_no_table(table):
    found = table("name,lon\nMi\0ll,8")
    assert (found.text("name")[2], found.notes) == ("Mill", ["t.csv: dropped 1 NUL character."])
    with pytest.raises(InputError, match="not a table"):
        table("\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01" + "x" * 100)


def test_a_reply_with_one_record_is_one_row(table):
    location = {"name": "Mill", "coordinates": {"latitude": "50"}, "evses": [{"uid": "1"}, {"uid": "2"}]}
    for reply in (location, {"data": location, "status_code": 1000}):
        assert table(json.dumps(reply)).text("name").tolist() == ["Mill"]


CELLS = st.sampled_from(["", " ", "1", "2.5", " x", "Köln", '"a;b"', '"a\nb"', '"q', "#", "name", "lon"])


@given(
    st.lists(st.lists(CELLS, min_size=3, max_size=3) | st.just([]), min_size=1, max_size=5),
    st.sampled_from(["", "\ufeff", "Title\n\n", '"Two\nlines"\n']),
    st.sampled_from(["\n", "\r\n"]),
)
def test_the_reader_of_large_files_gives_the_same_table_or_none(rows, top, ending):
    text = (top + "\n".join(["name;lon;", "a;1;", *map(";".join, rows), ""])).replace("\n", ending)
    words = frozenset(["name", "lon"])
    large = delimited.from_large_utf8("t", text.encode(), words)
    assert large is not None or any(mark in text for mark in ('"q', "#", "Two"))
    if large is not None:
        small = delimited.from_text("t", text.lstrip("\ufeff"), words)
        for column in words:
            pd.testing.assert_series_equal(large.text(column), small.text(column))
            pd.testing.assert_series_equal(large.numbers(column), small.numbers(column), check_names=False)
        assert large.notes == small.notes


def test_a_table_that_cannot_fit_is_refused_before_it_is_parsed(table, monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 40 * limits.MB)
    with pytest.raises(InputError, match=r"t\.csv needs about \d+ MB of memory, and 40 MB is free\. Cut"):
        table("name,lon\n" + "a,1\n" * 300_000)
