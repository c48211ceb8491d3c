"""Scenario files: reading and checking them, loading their city, and writing them back."""

from __future__ import annotations

import copy
import dataclasses
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evagents import limits
from evagents.errors import InputError
from evagents.files.source import PathLike, decode, existing, read_bytes
from evagents.schema import Scenario
from evagents.validation import checked

if TYPE_CHECKING:
    from evagents.city.city import City

Source = PathLike | Mapping[str, Any]
_PATH_KEY = re.compile(r'(\b(?:file|boundary|travel_times)\s*=\s*)"([^"\n]*\\[^"\n]*)"')


def demo_scenario() -> Path:
    """The scenario file of the bundled city, Coquimbo–La Serena, whose stations are invented."""
    package = Path(__file__).parent
    root = package / "bundled" if (package / "bundled").is_dir() else package.parent
    return root / "scenarios" / "coquimbo.toml"


def load(scenario: Source, *, graph: Any = None, changes: Mapping[str, Any] | None = None) -> City:
    """Build the city that a scenario describes.

    Parameters
    ----------
    scenario
        A TOML file, or a dict with the same keys, whose paths are relative to the working folder.
    graph
        An osmnx graph, in any CRS, to use as the roads.
    changes
        Values by dotted key that replace the scenario's, such as {"demand.load": 0.7}.
    """
    city = build(read_scenario(scenario, changes), graph)
    notes = [] if isinstance(scenario, Mapping) else _text(Path(scenario))[1]
    return dataclasses.replace(city, warnings=[*notes, *city.warnings])


def as_city(city: City | Source) -> City:
    """Accept a City, or a scenario to load."""
    from evagents.city.city import City

    if not isinstance(city, City | Mapping | str | os.PathLike):
        raise InputError(f"Expected a City or a scenario, not {type(city).__name__}.")
    return city if isinstance(city, City) else load(city)


def build(scenario: Scenario, graph: Any = None) -> City:
    """The city of a checked scenario, with the optimal tolls if it asks for them."""
    from evagents.city.build import build_city

    return with_tolls(build_city(scenario, graph))


def with_tolls(city: City) -> City:
    """The city with its tolls worked out, if its scenario asks for the optimal ones."""
    if not city.scenario.tolls.optimal:
        return city
    from evagents.system import vary
    from evagents.theory.optimum import smoothed_optimum

    return dataclasses.replace(city, system=vary(city.system, toll_min=smoothed_optimum(city.system)[0]))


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


def _text(path: Path) -> tuple[str, list[str]]:
    return decode(path.name, read_bytes(path, limits.SCENARIO_BYTES))


def _parse(path: Path) -> dict[str, Any]:
    # Text copied from a web page brings no-break spaces.
    text = re.sub(r"\r\n?", "\n", _text(path)[0]).replace("\u00a0", " ")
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
        return portable_path(value, folder) if isinstance(value, Path) else value

    return f"# {comment}\n" + tomli_w.dumps(portable(scenario.model_dump(exclude_defaults=True)))
