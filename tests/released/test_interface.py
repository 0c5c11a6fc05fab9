"""Checks that the Python names, signatures, commands and flags of each release still exist."""

import dataclasses
import functools
import pkgutil

import pytest

import rigpipe
from tests.released.describe import describe_flags, describe_signature
from tests.released.stored import RELEASES, stored_json

INTERFACES = {release: stored_json(release, "interface.json") for release in RELEASES}
COMMANDS = [(release, name) for release in RELEASES for name in INTERFACES[release]["commands"]]


@pytest.fixture(params=RELEASES)
def interface(request):
    return INTERFACES[request.param]


@functools.cache
def flags_of(command):
    return describe_flags(command.split()[1:])


def test_every_name_is_still_there(interface):
    assert set(interface["exported"]) <= set(rigpipe.__all__)
    for name in interface["names"]:
        pkgutil.resolve_name(name)


def test_every_dataclass_keeps_its_fields(interface):
    for name, released in interface["fields"].items():
        fields = dataclasses.fields(pkgutil.resolve_name(name))
        assert set(released) <= {field.name for field in fields}, name


def test_every_call_that_was_valid_still_is(interface):
    for name, released in interface["signatures"].items():
        now = describe_signature(pkgutil.resolve_name(name))
        positional = [each for each in released if each[1].startswith("POSITIONAL")]
        assert now[: len(positional)] == positional, name
        assert all(each in now for each in released), name
        added = [each for each in now if each not in released]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


@pytest.mark.parametrize(("release", "name"), COMMANDS)
def test_a_command_keeps_its_flags_and_their_choices(release, name):
    offered = flags_of(name)
    for flag, choices in INTERFACES[release]["commands"][name].items():
        assert flag in offered
        assert set(choices) <= set(offered[flag]), flag
