"""The scenarios of the real cities, pointed at the shared data."""

from pathlib import Path


def real_scenario(name, data, folder):
    """A scenario of scenarios/, with its downloads taken from the test data."""
    text = (Path(__file__).parents[1] / "scenarios" / f"{name}.toml").read_text(encoding="utf-8")
    assert len(text.splitlines()) <= 20
    (folder / f"{name}.toml").write_text(text.replace('"downloads/', f'"{data.as_posix()}/'), encoding="utf-8")
    return folder / f"{name}.toml"
