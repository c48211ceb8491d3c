import pytest

import evagents as ev


def test_a_scenario_of_endless_brackets_is_refused_in_one_line(tmp_path):
    (tmp_path / "deep.toml").write_text("name = " + "[" * 5000 + "]" * 5000, encoding="utf-8")
    with pytest.raises(ev.InputError, match="too deeply"):
        ev.load(tmp_path / "deep.toml")
