import pytest
from group_towns import write_group_town

import evagents as ev
from evagents.base import limits
from evagents.output.text.notes import weighed


def test_notes_that_could_change_a_conclusion_come_first_and_routine_ones_are_folded():
    size, few, most = (
        f"roads.osm: {text}."
        for text in (
            "40 corners and 128 street segments on the map",
            "speeds were imputed, by kind of road, for 30.3% of the length",
            "speeds were imputed, by kind of road, for 93.3% of the length",
        )
    )
    unknown, rival = "A note that nobody has foreseen.", 'log.csv: the stay was taken from "Idle".'
    assert weighed([size, few, most, unknown, rival]) == ([rival, most, unknown], [size, few])


def test_the_limit_on_stations_counts_both_kinds_together(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "STATIONS", 5)
    with pytest.raises(ev.InputError, match="Stations: 6 is past the limit of 5"):
        ev.load(write_group_town(tmp_path))
