"""Parses JSON, YAML and XML, as OpenCV and people write them, into one kind of tree.

Leaves stay text, so that no parser guesses at a number. Depth and size are bounded, and nothing
is expanded or fetched.
"""

import contextlib
import json
import re
from typing import Any, TypeAlias
from xml.parsers import expat

import yaml

from rigpipe.core.errors import InputError

Tree: TypeAlias = dict[str, Any] | list[Any] | str

_MAX_DEPTH = 32
_MAX_KEYS = 1000
_MAX_VALUES = 500_000
_STRING_OR_LAST_COMMA = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|,(?=\s*+[]}])')
_DECIMAL_COMMA = re.compile(r"(?<![\d.,])\d{1,20},\d{1,30}(?![\d.,]\d|\.)")


def parse_tree(text: str, where: str) -> Tree:
    if text.lstrip().startswith("<"):
        return _parse_xml(text.lstrip(), where)
    text = re.sub(r"(?m)^[ \t]*//.*", "", text)
    if re.match(r'\s*\{\s*["“]', text):
        return _parse_json(_STRING_OR_LAST_COMMA.sub(r"\1", text), where)
    return _parse_yaml(text, where)


class _TreeBuilder:
    """Counts what a streaming parser hands over, and holds the containers that are still open."""

    def __init__(self, where: str) -> None:
        self.where = where
        self.open: list[list[Any]] = [[]]
        self._values = 0

    def begin(self) -> None:
        if len(self.open) > _MAX_DEPTH:
            raise _too_deep(self.where)
        self.open.append([])

    def add(self, value: object) -> None:
        self._values += 1
        if self._values > _MAX_VALUES:
            raise InputError(
                f"{self.where}: it holds more than {_MAX_VALUES} values, the limit for a "
                "calibration. Remove the lists of image points."
            )
        self.open[-1].append(value)


def _too_deep(where: str) -> InputError:
    return InputError(f"{where}: it is nested too deeply to be a calibration. Check the path.")


def _table(pairs: list[tuple[Any, Any]], where: str) -> dict[str, Any]:
    if len(pairs) > _MAX_KEYS:
        raise InputError(f"{where}: a table has over {_MAX_KEYS} keys. Keep only the calibration.")
    table: dict[str, Any] = {}
    for key, value in pairs:
        if not isinstance(key, str):
            raise InputError(f"{where}: a list or table stands where a key should. Correct it.")
        if value == "" and key[:1].isdigit():
            raise InputError(
                f"{where}: {key:.40} stands alone, as if cut off by a decimal comma. Write a point."
            )
        if key in table:
            raise InputError(f'{where}: the key "{key:.60}" is given twice. Remove one.')
        table[key] = value
    return table


def _syntax_error(where: str, kind: str, problem: object, text: str, line: int) -> InputError:
    """Builds an error that quotes the line, which counts from 1."""
    shown = "".join(text.split("\n")[line - 1 : line]).strip()[:200]
    advice = f"Correct this line: {shown}" if shown else "It may have been cut short."
    if comma := _DECIMAL_COMMA.search(shown):
        advice = f"If {comma[0]} has a decimal comma, write a point. {advice}"
    return InputError(f"{where}: not valid {kind} at line {line}: {problem!s:.200}. {advice}")


def _parse_json(text: str, where: str) -> Tree:
    try:
        tree: Tree = json.loads(
            text,
            parse_float=str,
            parse_int=str,
            parse_constant=str,
            object_pairs_hook=lambda pairs: _table(pairs, where),
        )
    except RecursionError:
        raise _too_deep(where) from None
    except json.JSONDecodeError as error:
        # OpenCV writes numbers such as `0.`, which JSON forbids and YAML takes.
        if "opencv-matrix" in text:
            return _parse_yaml(text, where)
        raise _syntax_error(where, "JSON", error.msg, text, error.lineno) from None
    return tree


def _parse_yaml(text: str, where: str) -> Tree:
    """Replaces tabs, which YAML forbids, by the file's own indent or a usual tab stop."""
    if "\t" in text:
        step = min(map(len, re.findall(r"(?m)^ +(?=[-\w])", text)), default=4)
        for width in dict.fromkeys((min(step, 8), 4, 2, min(2 * step, 16))):
            with contextlib.suppress(InputError):
                return _parse_spaced_yaml(text.expandtabs(width), where)
    return _parse_spaced_yaml(text.expandtabs(8), where)


def _parse_spaced_yaml(text: str, where: str) -> Tree:
    # OpenCV's first line is not YAML, and it lets `key:value` pass.
    text = re.sub(r"(?m)^ *%YAML.*", "", text)
    text = re.sub(r"(?m)^( *[A-Za-z_][\w.]*):(?=[-+\d\[!])", r"\1: ", text)
    builder = _TreeBuilder(where)
    anchors: dict[str, Any] = {}
    names: list[str | None] = []
    try:
        for event in yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader)):
            if isinstance(event, yaml.CollectionStartEvent):
                builder.begin()
                names.append(event.anchor)
            elif isinstance(event, yaml.CollectionEndEvent):
                items = builder.open.pop()
                is_table = isinstance(event, yaml.MappingEndEvent)
                value = _yaml_table(items, where) if is_table else items
                anchors[names.pop() or ""] = value
                builder.add(value)
            elif isinstance(event, yaml.ScalarEvent):
                anchors[event.anchor or ""] = event.value
                builder.add(event.value)
            elif isinstance(event, yaml.AliasEvent):
                builder.add(anchors.get(event.anchor or "", f"*{event.anchor}"))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise _syntax_error(where, "YAML", error.problem, text, line) from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError(f"{where}: it holds characters that YAML forbids. Remove them.") from None
    # OpenCV appends further documents, and `rostopic echo` repeats its one.
    documents = [document for document in builder.open[0] if isinstance(document, dict)]
    unique = {id(document): document for document in reversed(documents)}
    merged = {key: value for document in unique.values() for key, value in document.items()}
    return _table(list(merged.items()), where)


def _yaml_table(items: list[Any], where: str) -> dict[str, Any]:
    table = _table(list(zip(items[::2], items[1::2], strict=True)), where)
    base = table.get("<<")
    return base | table if isinstance(base, dict) and len(base) <= _MAX_DEPTH else table


def _parse_xml(text: str, where: str) -> Tree:
    builder = _TreeBuilder(where)

    def end(name: str) -> None:
        parts = builder.open.pop()
        children = [part for part in parts if isinstance(part, tuple)]
        value: Tree
        if not children:
            value = "".join(parts).strip().strip('"')
        elif all(key == "_" for key, _ in children):
            value = [child for _, child in children]
        else:
            value = _table(children, where)
        builder.add((name, value))

    def refuse_doctype(*_: object) -> None:
        raise InputError(f"{where}: a DOCTYPE has no place in a calibration file. Remove it.")

    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler = lambda *_: builder.begin()
    parser.EndElementHandler = end
    parser.CharacterDataHandler = builder.add
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        problem = expat.ErrorString(error.code)
        raise _syntax_error(where, "XML", problem, text, error.lineno) from None
    root: Tree = builder.open[0][0][1]
    return root
