"""Once a map is known, the notes on stations speak of it alone."""

from towns import load, place, write_town

import evagents as ev

HEADER = "Betreiber;Status;Straße;Ort;Längengrad;Breitengrad;Anzahl Ladepunkte;Steckertypen1;P1 [kW]"


def test_a_registers_notes_count_only_its_rows_on_the_map(tmp_path):
    near, far = ("{};{}".format(*place(k, k)) for k in (1, 400))
    rows = [
        f"Werke;In Betrieb;Weit;Wolfsau;{far};220;AC Typ 2;150",
        f"Werke;In Wartung;Weit;Wolfsau;{far};1;AC Typ 2;22",
        "Werke;In Betrieb;Weit;Wolfsau;;;1;AC Typ 2;22",
        f"Werke;In Betrieb;Nah;Au;{near};1;AC Typ 2;50",
        f"Werke;In Wartung;Nah;Au;{near};1;AC Typ 2;22",
        "Werke;In Betrieb;Nah;Au;;;1;AC Typ 2;22",
    ]
    town = write_town(tmp_path)
    (tmp_path / "town.csv").write_text("\n".join([HEADER, *rows]), encoding="utf-8")
    first, *others = (note for note in load(town).warnings if note.startswith("town.csv"))
    assert first.startswith("town.csv: 1 station (1 plug) on the map; left out 1 station (220 plugs)")
    assert "read as Bundesnetzagentur" in first
    assert others == [
        "town.csv: left out 1 row not in service, 1 row without readable coordinates (first: row 7).",
        "town.csv: check the power of 1 plug, which is too high for AC (first: row 5).",
    ]
    whole = " ".join(ev.read_stations(tmp_path / "town.csv").attrs["warnings"])
    assert all(words in whole for words in ("2 rows not in service", "Weit, Wolfsau", "(first: row 2)"))


def test_a_clipped_own_list_has_no_note_on_a_far_station(tmp_path):
    town = write_town(tmp_path, [("Abbey", 1, 1, 2), ("Far", 40, 40, 600)])
    assert not any("over 100 plugs" in note for note in load(town, stations__clip=True).warnings)
