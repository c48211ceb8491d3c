"""Refresh the tables that come from the code: python docs/generate.py

It rewrites the table of commands, the table of edition 2, and the defaults of the scenario's keys. A test fails if the
pages are behind.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import tomli_w
import typer

from evagents.cli import app
from evagents.scenario.editions import DEFAULTS
from evagents.scenario.fields import Section
from evagents.scenario.messages import section_in
from evagents.scenario.schema import Scenario

DOCS = Path(__file__).parent


def as_toml(value: Any) -> str:
    """A default as it would stand in a scenario; nothing if there is none."""
    if isinstance(value, Section):
        value = value.model_dump(exclude_none=True)
    if value is None or value == [] or value == {}:
        return ""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {as_toml(inner)}" for key, inner in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").strip().removesuffix(".0")


def default_of(section: str, key: str) -> str:
    """`section` is as in a heading, such as "plan.products.NAME"."""
    model: type[Section] = Scenario
    for name in filter(None, section.replace(".NAME", "").split(".")):
        model = section_in(model.model_fields[name].annotation) or model
    field = model.model_fields[key]
    if field.is_required():
        return "required"
    text = as_toml(field.get_default(call_default_factory=True))
    return f"`{text}`" if text else ""


def with_defaults(page: str) -> str:
    """Fill the second column of each table of keys, for the section in the heading above it."""
    lines, section, in_table = [], "", False
    for line in page.splitlines():
        if line.startswith("#") and (named := re.search(r"\[+([\w.]+)\]", line)):
            section = named[1]
        in_table = line.startswith("| Key | Default |") or (in_table and line.startswith("|"))
        if in_table and line.startswith("| `"):
            keys, _, meaning = line[1:].split("|", 2)
            defaults = [default_of(section, key) for key in re.findall(r"`(\w+)`", keys)]
            cell = ", ".join(default or "none" for default in defaults) if any(defaults) else ""
            line = f"|{keys}| {cell} |{meaning}".replace("|  |", "| |")
        lines.append(line)
    return "\n".join(lines) + "\n"


def edition_rows() -> list[str]:
    return [f"| `{key}` | `{as_toml(value)}` |" for key, value in DEFAULTS[2].items()]


def command_rows() -> list[str]:
    rows = []
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        usage = [name, *(each.name.upper() if each.required else f"[{each.name.upper()}]" for each in arguments)]
        options = {each.opts[0]: each for each in command.params if each not in arguments}
        out = options.pop("--out", None)
        folder = "" if out is None else "required" if out.required else f"`{out.default}`"
        flags = ", ".join(f"`{flag}`" for flag in options)
        rows.append(f"| `{' '.join(usage)}` | {command.help.splitlines()[0]} | {flags} | {folder} |")
    return rows


def with_rows(page: str, header: str, rows: list[str]) -> str:
    """Replace the rows of the table whose header starts so."""
    table = re.compile(rf"^({re.escape(header)}.*\n\|-.*\n)(\|.*\n)*", re.MULTILINE)
    return table.sub(lambda found: found[1] + "\n".join(rows) + "\n", page)


def pages() -> dict[Path, str]:
    """What the pages should hold."""
    keys, commands = DOCS / "scenario.md", DOCS / "commands.md"
    return {
        keys: with_rows(with_defaults(keys.read_text(encoding="utf-8")), "| Key | In edition 2", edition_rows()),
        commands: with_rows(commands.read_text(encoding="utf-8"), "| Command |", command_rows()),
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
