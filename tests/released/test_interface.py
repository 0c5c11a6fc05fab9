"""Checks that the Python names, signatures, commands and flags of release 12ce3b5 still exist."""

import dataclasses
import json
import pkgutil

import pytest

import rigpipe
from tests.released.describe import describe_flags, describe_signature
from tests.released.stored import RELEASE

INTERFACE = json.loads((RELEASE / "interface.json").read_text())


def test_every_name_is_still_there():
    assert set(INTERFACE["exported"]) <= set(rigpipe.__all__)
    for name in INTERFACE["names"]:
        pkgutil.resolve_name(name)


def test_every_dataclass_keeps_its_fields():
    for name, released in INTERFACE["fields"].items():
        fields = dataclasses.fields(pkgutil.resolve_name(name))
        assert set(released) <= {field.name for field in fields}, name


def test_every_call_that_was_valid_still_is():
    for name, released in INTERFACE["signatures"].items():
        now = describe_signature(pkgutil.resolve_name(name))
        positional = [each for each in released if each[1].startswith("POSITIONAL")]
        assert now[: len(positional)] == positional, name
        assert all(each in now for each in released), name
        added = [each for each in now if each not in released]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


@pytest.mark.parametrize("name", INTERFACE["commands"])
def test_a_command_keeps_its_flags_and_their_choices(name):
    offered = describe_flags(name.split()[1:])
    for flag, choices in INTERFACE["commands"][name].items():
        assert flag in offered
        assert set(choices) <= set(offered[flag]), flag
