from itertools import combinations

from matplotlib.figure import Figure
from towns import write_town

import evagents as ev
from evagents.output import figures


def test_the_fixed_margins_of_the_occupancy_picture_hold_long_names_and_large_numbers(tmp_path, monkeypatch):
    name = "Parkhaus am Hauptbahnhof, Nordausgang {}, Neckargemünd"
    results = ev.run(write_town(tmp_path, [(name.format(k), k % 3 + 1, k // 3 + 1, 2) for k in range(6)]))
    results.summary["name"] = "The region around a town with a long name, " * 3
    results.summary["demand"] |= {"basis": "calibrated", "calibration": "on a log that takes many words, " * 8}
    results.stations["plugs"] *= 2000
    drawn = {}
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **_: drawn.update({path.name: figure}))
    figures.write_figures(results, tmp_path)

    figure = drawn["occupancy.png"]
    boxes = [part.get_tightbbox() for part in [*figure.axes, *figure.texts]]
    assert len(boxes) == 10
    assert all(figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1) for box in boxes)
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
