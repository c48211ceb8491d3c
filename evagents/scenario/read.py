"""Reading and checking scenario files."""

from __future__ import annotations

import copy
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import PrivateAttr

from evagents.base import limits
from evagents.base.errors import InputError
from evagents.files.source import PathLike, decode, existing, read_bytes
from evagents.scenario.changes import set_key
from evagents.scenario.editions import with_defaults, without_defaults
from evagents.scenario.messages import checked
from evagents.scenario.schema import Scenario

Source = PathLike | Mapping[str, Any]
_PATH_KEY = re.compile(r'(\b(?:file|boundary|travel_times)\s*=\s*)"([^"\n]*\\[^"\n]*)"')


@dataclass(frozen=True)
class _Origin:
    """The file that a scenario came from. It is no setting, so scenarios are equal whatever their origins."""

    path: Path | None = field(default=None, compare=False)


class _TracedScenario(Scenario):
    """A scenario that knows its file, as do its copies."""

    _origin: _Origin = PrivateAttr(default=_Origin())

    def traced_to(self, path: Path | None) -> Scenario:
        self._origin = _Origin(path)
        return self

    def origin(self) -> Path | None:
        return self._origin.path

    def __repr_name__(self) -> str:
        return Scenario.__name__


def read_scenario(source: Source, changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario, without touching the files that it names."""
    if isinstance(source, Mapping):
        return _checked(copy.deepcopy(dict(source)), changes, "The scenario", Path.cwd(), None)
    path = existing(source).absolute()
    return _checked({"name": path.stem, **_parse(path)}, changes, path.name, path.parent, path)


def changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """A copy with other values for some dotted keys; None removes a key."""
    return _checked(without_defaults(scenario), changes, "The scenario", Path.cwd(), _origin(scenario))


def _checked(
    data: dict[str, Any], changes: Mapping[str, Any] | None, name: str, folder: Path, origin: Path | None
) -> Scenario:
    for key, value in (changes or {}).items():
        set_key(data, key, value)
    stated = checked(Scenario, data, name, folder)
    scenario: _TracedScenario = checked(_TracedScenario, with_defaults(data, stated), name, folder)
    return scenario.traced_to(origin)


def _origin(scenario: Scenario) -> Path | None:
    return scenario.origin() if isinstance(scenario, _TracedScenario) else None


def input_files(*scenarios: Scenario | Source) -> frozenset[Path]:
    """The files that these scenarios came from, and all that they name."""
    found: set[Path] = set()
    for given in scenarios:
        scenario = given if isinstance(given, Scenario) else read_scenario(given)
        found.update(_paths_in([_origin(scenario), scenario.model_dump()]))
    return frozenset(found)


def _paths_in(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, dict | list | tuple):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _paths_in(inner)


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
    except RecursionError:
        raise InputError(
            f"{path.name} nests brackets too deeply to be a scenario. Look for a run of [ or {{."
        ) from None
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()[:100]
        advice = 'Write text in plain quotes (key = "value"), and numbers with a decimal point.'
        raise InputError(f"{path.name} is not valid TOML: {error}: {line!r}. {advice}") from None


def _is_escaped(path: str) -> bool:
    return "\\" not in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", path)
