"""Formats TOML by the line, for rig files that people go on to read and edit."""

from collections.abc import Mapping
from typing import Any

import tomlkit


def toml_value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{k} = {toml_value(inner)}" for k, inner in value.items()) + " }"
    if isinstance(value, str):
        # tomlkit writes this one character in a way that only a later TOML allows.
        parts = (tomlkit.string(part).as_string()[1:-1] for part in value.split("\x1b"))
        return '"' + "\\u001b".join(parts) + '"'
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return str(tomlkit.item(value).as_string())


def assignments(table: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {toml_value(value)}" for key, value in table.items()]


def comment(text: str) -> str:
    return "# " + "".join(each if each.isprintable() else "?" for each in text)
