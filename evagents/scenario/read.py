"""Reading and checking scenario files."""

from __future__ import annotations

import copy
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evagents.base import limits
from evagents.base.errors import InputError
from evagents.files.source import PathLike, decode, existing, read_bytes
from evagents.scenario.messages import checked
from evagents.scenario.schema import Scenario

Source = PathLike | Mapping[str, Any]
_PATH_KEY = re.compile(r'(\b(?:file|boundary|travel_times)\s*=\s*)"([^"\n]*\\[^"\n]*)"')


def demo_scenario() -> Path:
    """The scenario file of the bundled city, Coquimbo–La Serena, whose stations are invented."""
    package = Path(__file__).parents[1]
    root = package / "bundled" if (package / "bundled").is_dir() else package.parent
    return root / "scenarios" / "coquimbo.toml"


def read_scenario(source: Source, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario, without touching the files that it names."""
    if isinstance(source, Mapping):
        name, folder, data = "The scenario", Path.cwd(), copy.deepcopy(dict(source))
    else:
        path = existing(source)
        name, folder, data = path.name, path.absolute().parent, {"name": path.stem, **_parse(path)}
    for key, value in (changes or {}).items():
        _set(data, key, value)
    return checked(Scenario, data, name, folder)


def changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """A copy with other values for some dotted keys; None removes a key."""
    return read_scenario(scenario.model_dump(exclude_defaults=True), changes)


def scenario_text(path: Path) -> tuple[str, list[str]]:
    """The file's text, and notes on its encoding."""
    return decode(path.name, read_bytes(path, limits.SCENARIO_BYTES))


def _parse(path: Path) -> dict[str, Any]:
    # Text copied from a web page brings no-break spaces.
    text = re.sub(r"\r\n?", "\n", scenario_text(path)[0]).replace("\u00a0", " ")
    # In TOML "data\new.csv" holds a line break; in a path it means a Windows folder.
    text = _PATH_KEY.sub(lambda m: m[0] if _is_escaped(m[2]) else m[1] + '"' + m[2].replace("\\", "\\\\") + '"', text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()[:100]
        advice = 'Write text in plain quotes (key = "value"), and numbers with a decimal point.'
        raise InputError(f"{path.name} is not valid TOML: {error}: {line!r}. {advice}") from None


def _is_escaped(path: str) -> bool:
    return "\\" not in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", path)


def _set(data: dict[str, Any], key: str, value: Any) -> None:
    *sections, last = key.split(".")
    for section in sections:
        data = data.setdefault(section, {})
        if not isinstance(data, dict):
            raise InputError(f'"{key}" is not a scenario key: {section} has no keys inside it.')
    if value is None:
        data.pop(last, None)
        return
    if key in ("demand.load", "demand.per_hour"):
        data.pop("per_hour" if last == "load" else "load", None)
    data[last] = value.item() if hasattr(value, "item") else value
