"""Reads TOML files, checks their tables against models, and explains mistakes to their author."""

import difflib
import re
import tomllib
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from rigpipe.core.errors import InputError
from rigpipe.core.limits import MAX_SIDE
from rigpipe.core.text import read_text

_DECIMAL_COMMA = re.compile(r"(?:=|^)\s*\"?([-+]?\d+,\d+(?:[eE][-+]?\d+)?)")
_NUMBER = re.compile(r"[-+]?(?:[0-9]{1,18}|([0-9]*\.[0-9]+|[0-9]+\.?)(?:[eE][-+]?[0-9]+)?)")
# TOML takes the 0,02 in a list for two numbers, and stumbles over the second.
_SPLIT_IN_LIST = re.compile(r"(?<![\d.])([-+]?\d{1,20},0\d{1,20})")
# Text pasted from a page or a chat often has no-break spaces, which only a string may keep.
_STRING_OR_ODD_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)|[\xa0\u202f\u3000]""")
# A string with any other backslash is no valid TOML, so it must be a path: "D:\Users\shots".
_ESCAPE = re.compile(r'\\(?:[btnfr"\\]|u[0-9A-Fa-f]{4}|U[0-9A-Fa-f]{8})')
# tomllib's time and memory grow with the square of a dotted key's length.
_KEY = r"""(?:[\w-]++|"[^"\n]{0,99}+"|'[^'\n]{0,99}+')"""
_DEEP_KEY = re.compile(rf"(?m)(?:^|[{{,])[ \t\[]{{0,99}}+(?:{_KEY}[ \t]*+\.[ \t]*+){{32}}")


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def one_or(count: int) -> BeforeValidator:
    """Lets a single value stand for a list of `count` equal ones."""

    def repeat(value: Any) -> object:
        several = hasattr(value, "__len__") and not isinstance(value, str | dict)
        return value if several or value is None else (value,) * count

    return BeforeValidator(repeat)


Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
Side = Annotated[int, BeforeValidator(_not_boolean), Field(gt=0, le=MAX_SIDE)]
Size = tuple[Side, Side]


class Settings(BaseModel):
    """Models a table in a user's file: immutable, with no unknown keys and no NaN.

    A choice may be in any letter case, and a number may be in quotes.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _respell_values(cls, table: object) -> object:
        if not isinstance(table, dict):
            return table
        accepted = _accepted_by_key(cls)
        return {key: _respell(value, accepted.get(key, ())) for key, value in table.items()}


def as_choice(word: str, choices: Iterable[str]) -> str:
    """Returns the choice that `word` is but for its letter case, or else `word`."""
    same = [choice for choice in choices if choice.casefold() == word.strip().casefold()]
    return same[0] if same and word not in same else word


def _respell(value: object, accepted: Collection[object]) -> object:
    if not isinstance(value, str) or str in accepted:
        return value
    if (int in accepted or float in accepted) and (number := _NUMBER.fullmatch(value.strip())):
        return float(value) if number[1] else int(value)
    return as_choice(value, [each for each in accepted if isinstance(each, str)])


@cache
def _accepted_by_key(model: type[BaseModel]) -> dict[str, list[object]]:
    return {f.alias or name: _accepted(f.annotation) for name, f in model.model_fields.items()}


def _accepted(annotation: object) -> list[object]:
    """Lists the types and the literal values that an annotation admits."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _accepted(arguments[0])
    if origin in (Union, UnionType):
        return [each for argument in arguments for each in _accepted(argument)]
    return list(arguments) if origin is Literal else [annotation]


Model = TypeVar("Model", bound=BaseModel)


def read_toml(path: Path) -> dict[str, Any]:
    """Parses a TOML file in any usual encoding. Raises InputError with the line at fault."""
    text = _STRING_OR_ODD_SPACE.sub(lambda found: found[1] or " ", read_text(path))
    if _DEEP_KEY.search(text):
        raise InputError(
            f"{path}: a key in it has dozens of dots, which no setting has. Remove it."
        )
    try:
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text)
        return tomllib.loads(_STRING_OR_ODD_SPACE.sub(_with_backslashes_kept, text))
    except RecursionError:
        raise InputError(f"{path}: its brackets are nested too deeply to be settings.") from None
    except ValueError as error:
        raise InputError(f"{path}: {_describe_syntax(error, text)}") from None


def _with_backslashes_kept(found: re.Match[str]) -> str:
    is_path = found[0].startswith('"') and "\\" in _ESCAPE.sub("", found[0])
    return found[0].replace("\\", "\\\\") if is_path else found[0]


def validate(model: type[Model], table: object, where: str) -> Model:
    """Checks a table against `model`. `where` starts an error, as in `rig.toml: camera "a"`."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        # A mistyped key also shows up as a missing one, and is the better thing to be told.
        first = min(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        raise InputError(f"{where}: {_describe(model, first)}") from None


def suggest(word: str, known: Iterable[str]) -> str:
    """Returns a sentence that names the known word near to `word` or, if none is, all of them."""
    choices = {choice.lower(): choice for choice in known}
    if not choices:
        return "Remove it."
    wanted = word[:100].lower()
    # One wrong letter of three scores 0.67, and "saturation" scores 0.7 against "aberration".
    near = difflib.get_close_matches(wanted, choices, 1, 0.65 if len(wanted) <= 3 else 0.75)
    near += [each for each in choices if _is_short_for(wanted, each) or _is_short_for(each, wanted)]
    if near:
        return f'Did you mean "{choices[near[0]]}"?'
    return f"Choose from {', '.join(choices.values())}."


def _is_short_for(short: str, full: str) -> bool:
    """Whether `short` starts one of the words of `full`, as "offset" does in "time_offset"."""
    return len(short) > 3 and any(part.startswith(short) for part in re.split(r"[\W_]", full))


def check_keys(table: Iterable[object], known: Collection[str], where: str) -> None:
    """Raises InputError, with a suggestion, for the first key that is not known."""
    for key in map(str, table):
        if key not in known:
            raise InputError(f'{where}: unknown key "{key:.100}". {suggest(key, known)}')


def check_version(version: object, newest: int, where: str) -> None:
    version = _respell(version, [int])
    if isinstance(version, int) and not 1 <= version <= newest:
        raise InputError(
            f"{where}: format = {version} is not one that this rigpipe reads (it knows up to "
            f"{newest}). Upgrade rigpipe, or correct the number."
        )


def _describe_syntax(error: ValueError, text: str) -> str:
    found = re.search(r"line (\d+)", str(error))
    lines = text.split("\n")
    line = lines[min(int(found[1]), len(lines)) - 1].strip()[:400] if found else ""
    advice = f"Correct this line: {line}" if line else "Close what is left open."
    if comma := _DECIMAL_COMMA.search(line) or _SPLIT_IN_LIST.search(line):
        advice = _decimal_comma(comma[1])
    elif re.search("[“”‘’]", line):
        advice = f"Type straight quotes in place of the curly ones: {line}"
    elif "\\" in line:
        advice = f"Write paths with / or between 'single quotes': {line}"
    return f"not valid TOML: {str(error)[:200]}. {advice}"


def _decimal_comma(number: str) -> str:
    return f"{number} has a decimal comma: write {number.replace(',', '.')}."


def _describe(model: type[BaseModel], detail: ErrorDetails) -> str:
    names = [part for part in detail["loc"] if isinstance(part, str)]
    key, value = ".".join(names)[:100] or "the table", detail["input"]
    shown = f"{key} = {str(value) if isinstance(value, Path) else value!r:.120}"
    match detail["type"]:
        case "extra_forbidden":
            return f'unknown key "{key}". {suggest(names[-1], _keys_at(model, names[:-1]))}'
        case "missing" if isinstance(detail["loc"][-1], int):
            return f"{shown} has too few values. Add what is missing."
        case "missing":
            return f'the key "{key}" is missing. Add it.'
        case "too_long" if isinstance(value, list) and _all_numbers(value):
            limit = detail.get("ctx", {}).get("max_length")
            return (
                f"{shown} has {len(value)} values, not {limit}. "
                "A decimal comma splits a number in two: write a point."
            )
        case "model_type" | "dict_type":
            return f"{shown} should be a table, such as {{ key = value }}."
        case "int_type" | "float_type" if isinstance(value, str) and _NUMBER.fullmatch(value):
            return f"{shown} is text. Drop the quotes."
        case "tuple_type" | "list_type":
            return f"{shown} should be a list, in square brackets."
    if isinstance(value, str) and (comma := _DECIMAL_COMMA.match(value)):
        return f"{key}: {_decimal_comma(comma[1])}"
    reason = detail["msg"].removeprefix("Value error, ").removeprefix("Input ").rstrip(".")
    if isinstance(value, dict):
        return f"{key}: {reason}." if names else f"{reason}."
    return f"{shown}: {reason}."


def _all_numbers(values: list[object]) -> bool:
    return all(isinstance(value, int | float) for value in values)


def _keys_at(model: type[BaseModel], names: list[str]) -> list[str]:
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    if names and names[0] in fields:
        return [
            key
            for inner in _models_in(fields[names[0]].annotation)
            for key in _keys_at(inner, names[1:])
        ]
    return list(fields)


def _models_in(annotation: object) -> list[type[BaseModel]]:
    inner = [model for argument in get_args(annotation) for model in _models_in(argument)]
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return inner
