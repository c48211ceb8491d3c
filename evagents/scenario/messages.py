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
    *sections, last = [str(part) for part in problem["loc"]] or [""]
    key, message = ".".join([*sections, last]), problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        keys = dotted_keys(model)
        prefix = key.removesuffix(last)
        siblings = {k.removeprefix(prefix).split(".")[0] for k in keys if k.startswith(prefix)}
        hint, homes = suggest(last, sorted(siblings)), [k for k in keys if k.endswith(f".{last}")]
        if len(homes) == 1 and not hint.startswith("Did"):
            hint = f"It belongs under [{homes[0].rpartition('.')[0]}]."
        raise InputError(f'{name}: unknown key "{key}". {hint}')
    if problem["type"] == "missing":
        raise InputError(f"{name}: [demand] is missing. Add it, with per_hour = … or load = ….")
    if problem["type"] == "model_type":
        raise InputError(f"{name}: {key} is {problem['input']!r}; it must be a section, [{key}], with keys under it.")
    if isinstance(problem["input"], dict) and problem["type"] == "value_error":
        raise InputError(f"{name}{f', [{key}]' if key else ''}: {message}.")
    raise InputError(f"{name}: {key} is {str(problem['input'])[:80]!r}; {message[0].lower()}{message[1:]}.")


def dotted_keys(model: Any = Scenario) -> list[str]:
    """Every key of the schema, such as "demand.load"."""
    keys = []
    for name, field in model.model_fields.items():
        kinds = [field.annotation, *get_args(field.annotation)]
        inner = [kind for kind in kinds if isinstance(kind, type) and not get_args(kind) and issubclass(kind, Section)]
        keys += [f"{name}.{key}" for key in dotted_keys(inner[0])] if inner else [name]
    return keys
