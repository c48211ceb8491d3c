"""Checking values against the schema, with messages meant for a person."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from evagents.base.errors import InputError, suggest
from evagents.scenario.fields import Section
from evagents.scenario.schema import Scenario


def checked(model: Any, data: Mapping[str, Any], name: str, folder: Path | None = None) -> Any:
    """Validate a scenario or one of its sections, and word the first problem for a person."""
    try:
        return model.model_validate(data, context={"folder": folder or Path.cwd()})
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    place = [str(part) for part in problem["loc"]]
    key, message = _shown(problem["loc"]), problem["msg"].removeprefix("Value error, ")
    stop = "" if message.endswith("?") else "."
    if problem["type"] == "extra_forbidden":
        raise InputError(f'{name}: unknown key "{key}". {_hint(model, place)}')
    if problem["type"] == "missing":
        raise InputError(f"{name}: {key} is missing. Add it, as in {place[-1]} = ….")
    if problem["type"] == "model_type" and isinstance(problem["loc"][-1] if place else "", str):
        raise InputError(f"{name}: {key} is {problem['input']!r}; it must be a section, [{key}], with keys under it.")
    if problem["type"] == "model_type":
        raise InputError(f"{name}: {key} is {problem['input']!r}; give its keys in braces, as in {{ key = value }}.")
    if problem["type"] == "dict_type" and key == "groups":
        raise InputError(f"{name}: give each group a section with its name, as in [groups.resident].")
    if isinstance(problem["input"], dict) and problem["type"] == "value_error":
        raise InputError(f"{name}{f', [{key}]' if key else ''}: {message}{stop}")
    raise InputError(f"{name}: {key} is {str(problem['input'])[:80]!r}; {message[0].lower()}{message[1:]}{stop}")


def _shown(place: tuple[int | str, ...]) -> str:
    """A key as users know it. An entry of a list that has keys of its own is counted from 1."""
    parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place]
    return "".join(parts).removeprefix(".")


def _hint(model: type[Section], place: list[str]) -> str:
    """What an unknown key may have meant."""
    *sections, last = place
    section = model
    for part in sections:
        # What is no field is a group's name or a place in a list.
        if part in section.model_fields:
            section = section_in(section.model_fields[part].annotation) or section
    hint = suggest(last, sorted(section.model_fields))
    homes = [key.rpartition(".")[0] for key in dotted_keys(model) if key.endswith(f".{last}")]
    homes = [home for home in homes if "." not in home] or homes
    plain_homes = [home for home in homes if home != "groups"] or homes
    if len(plain_homes) == 1 and not hint.startswith("Did"):
        return f"It belongs under [{'groups.NAME' if plain_homes == ['groups'] else plain_homes[0]}]."
    return hint


def section_in(annotation: object) -> type[Section] | None:
    """The section that a field holds, alone or in a list or a table."""
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(section_in, get_args(annotation))), None)


def dotted_keys(model: type[Section] = Scenario) -> list[str]:
    """Every key of the schema, such as "demand.load". A group's keys show without its name, as in "groups.share"."""
    keys = []
    for name, field in model.model_fields.items():
        inner = section_in(field.annotation)
        keys += [f"{name}.{key}" for key in dotted_keys(inner)] if inner else [name]
    return keys
