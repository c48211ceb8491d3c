"""Writing a scenario back as TOML."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from evagents.scenario.editions import without_defaults
from evagents.scenario.schema import Scenario


def portable_path(path: Path, folder: Path) -> str:
    """A resolved path as a scenario in `folder` should name it: relative if it lies near, as in one project."""
    home = folder.resolve()
    near = any(path.is_relative_to(root) for root in [home, *home.parents[:-1]][:3])
    return Path(os.path.relpath(path, home) if near else path).as_posix()


def to_toml(scenario: Scenario, folder: Path, comment: str) -> str:
    """The text of a scenario file that will lie in `folder`."""
    import tomli_w

    def portable(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: portable(inner) for key, inner in value.items()}
        if isinstance(value, list):
            return [portable(inner) for inner in value]
        return portable_path(value, folder) if isinstance(value, Path) else value

    return f"# {comment}\n" + tomli_w.dumps(portable(without_defaults(scenario)))
