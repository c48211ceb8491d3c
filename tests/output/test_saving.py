import os
import subprocess
import sys

import numpy as np
import pandas as pd

from evagents.files.table import to_csv
from evagents.output.store import saving


def test_a_long_table_is_written_as_a_short_one_would_be(tmp_path):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {
            "whole": [480.0, 0.0, -3.0, np.nan, 2e9, 5.0],
            "text": ["=SUM(A1)", 'a "b", c', "007", "two\nlines", "東京", "007"],
            "fraction": rng.normal(size=6) * [1, 1e-3, 1e-9, 1e4, 0.1, np.nan],
            "count": [1, 2, 3, -4, 5, 6],
        }
    )
    saving._write_long_csv(table, tmp_path / "long.csv")
    (tmp_path / "short.csv").write_text(to_csv(table), encoding="utf-8", newline="")
    long, short = (pd.read_csv(tmp_path / f"{name}.csv", dtype={"text": str}) for name in ("long", "short"))
    pd.testing.assert_frame_equal(long, short, rtol=1e-12)
    assert (tmp_path / "long.csv").read_text(encoding="utf-8").splitlines()[1].startswith("480.0,'=SUM(A1),")


def test_a_command_has_its_pictures_drawn_by_a_second_process(town):
    # Its first process could not draw them; nor may a file in the working folder pass for a library.
    (town.parent / "matplotlib.py").write_text("raise SystemExit(9)", encoding="utf-8")
    script = (
        "import os, sys; os.cpu_count = lambda: 2; sys.modules['evagents.output.pictures.figures'] = None; "
        "from evagents.cli import main; main()"
    )
    command = [sys.executable, "-P", "-c", script, "run", town.name, "--out", "out"]
    paths = {"PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path)}  # noqa: PTH100
    done = subprocess.run(command, cwd=town.parent, env=os.environ | paths, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert {path.name for path in (town.parent / "out" / "figures").iterdir()} == {
        "map.png",
        "occupancy.png",
        "load.png",
    }
