import zipfile
from itertools import combinations
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from towns import write_town

import evagents as ev
from evagents.output.pictures import figures


@pytest.fixture
def draw(tmp_path, monkeypatch):
    """Gives the figures of some results by the names of their files."""
    drawn = {}
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **_: drawn.update({path.name: figure}))
    return lambda results: figures.write_figures(results, tmp_path) or drawn


def is_inside(box, figure):
    return figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1)


def test_no_picture_of_a_plan_cuts_off_a_legend(tmp_path, draw):
    zipfile.ZipFile(Path(__file__).parents[1] / "release" / "0.2.0" / "stored.zip").extractall(tmp_path)
    drawn = draw(ev.open_results(tmp_path / "plan"))
    assert {"map.png", "change.png", "districts_change.png", "plan.png"} <= set(drawn)
    for name, figure in drawn.items():
        assert all(is_inside(ax.get_tightbbox(), figure) for ax in figure.axes), name


def test_the_fixed_margins_of_the_occupancy_picture_hold_long_names_and_large_numbers(tmp_path, draw):
    name = "Parkhaus am Hauptbahnhof, Nordausgang {}, Neckargemünd"
    results = ev.run(write_town(tmp_path, [(name.format(k), k % 3 + 1, k // 3 + 1, 2) for k in range(6)]))
    results.summary["name"] = "The region around a town with a long name, " * 3
    results.summary["demand"] |= {"basis": "calibrated", "calibration": "on a log that takes many words, " * 8}
    results.stations["plugs"] *= 2000

    figure = draw(results)["occupancy.png"]
    boxes = [part.get_tightbbox() for part in [*figure.axes, *figure.texts]]
    assert len(boxes) == 10
    assert all(is_inside(box, figure) for box in boxes)
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
